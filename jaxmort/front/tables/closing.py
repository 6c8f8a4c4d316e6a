"""How an observed table ends: where its data give out, and what takes over there."""

import numpy as np

from ...errors import InputError
from .rows import Rows, sum_from

#: Real data thin out from here on. A hole below it is a fault in the data.
OLD_AGE = 80
_SAME_AGE = 1e-6


def first_hole(rows: Rows) -> np.ndarray:
    """The first row without a rate, or followed by a gap in the ages; `size` if there is none."""
    hole = np.isnan(rows.rate) | ~rows.used
    hole[:, :-1] |= rows.used[:, 1:] & (np.diff(rows.age) > rows.width[:, :-1] + _SAME_AGE)
    return np.where(hole.any(axis=1), hole.argmax(axis=1), rows.size)


def first_old_hole(rows: Rows) -> np.ndarray:
    """As `first_hole`, but only where the data thin out with age."""
    hole = first_hole(rows)
    return np.where(start_age(rows, hole) >= OLD_AGE, hole, rows.size)


def row_at(rows: Rows, age: float) -> np.ndarray:
    """The row of each schedule that starts at `age`, or would follow its last if that is closed."""
    starts = rows.used & (np.abs(rows.age - age) < _SAME_AGE)
    follows = np.abs(rows.age[rows.last] + rows.width[rows.last] - age) < _SAME_AGE
    found = starts.any(axis=1) | follows
    if not found.any():
        raise InputError(
            f"No age group starts or ends at close_from={age:g}. Give an age at which one does."
        )
    rows.fail(~found, "no_data", f"no age group starts or ends at close_from={age:g}")
    return np.where(starts.any(axis=1), starts.argmax(axis=1), rows.size)


def close_by_own_rate(rows: Rows, start: np.ndarray) -> np.ndarray:
    """Open the table at `start`, and return the row from which one hazard holds."""
    start = np.minimum(start, rows.size - 1)
    is_pooled = (start < rows.size - 1) & (rows.exposure > 0).any(axis=1)
    if is_pooled.any():
        place = np.flatnonzero(is_pooled), start[is_pooled]
        rows.deaths[place], rows.exposure[place] = (sum_from(v)[place] for v in _counts(rows))
        with np.errstate(invalid="ignore"):
            rows.rate[place], rows.width[place] = rows.deaths[place] / rows.exposure[place], np.inf
    rows.size = start + 1
    is_assumed = np.isnan(rows.rate[rows.last]) & rows.keeps_q & np.isnan(rows.exposure[rows.last])
    open_row = fill_thin_ages(rows, needs_last_rate=True)
    rows.note(
        is_assumed,
        "do not give the rate of their open group, so the last known hazard is carried on; "
        "set `close` to a rate, a law or 'limit'",
    )
    return open_row


def close_by_rates(rows: Rows, start: np.ndarray, rate: np.ndarray, count: np.ndarray) -> None:
    """From row `start` on, `count` single years at the given rates."""
    age = start_age(rows, start)
    rows.size = np.maximum(start, 1)
    fill_thin_ages(rows, needs_last_rate=False, among=start > 0)
    rows.splice(start, age, rate, count)


def close_at_limit(rows: Rows, end: np.ndarray) -> None:
    """Keep the rows before `end`, so that nothing is lived from there on."""
    rows.fail(end == 0, "no_data", "they start at the limit age")
    rows.size = np.maximum(end, 1)
    rows.fail(
        np.isinf(rows.width[rows.last]),
        "invalid",
        "an open group has no limit age; give one in `close_from`",
    )
    fill_thin_ages(rows, needs_last_rate=False)
    rows.deaths[rows.last] = 0.0


def start_age(rows: Rows, start: np.ndarray) -> np.ndarray:
    """The age at which row `start` begins, also where it follows the last."""
    inside = rows.age[np.arange(len(start)), np.minimum(start, rows.size - 1)]
    return np.where(start < rows.size, inside, inside + rows.width[rows.last])


def fill_thin_ages(
    rows: Rows, needs_last_rate: bool, among: np.ndarray | bool = True
) -> np.ndarray:
    """Pool the oldest ages into one constant hazard where the data give out, keeping their rows.

    The pool starts at the first hole, or lower until it holds a death. Returns its first row.
    """
    schedule, last = rows.last
    hole = first_hole(rows)
    deaths, exposure = _counts(rows)
    has_deaths = deaths > 0
    at_hole = schedule, np.minimum(hole, last)
    nobody_left = (rows.exposure[at_hole] == 0) & ~(
        has_deaths & (rows.column >= hole[:, None])
    ).any(1)
    is_old = rows.age[at_hole] + rows.width[at_hole] > OLD_AGE
    is_fault = (hole < last) & ~is_old & ~nobody_left
    is_thin = among & ((hole <= last) | (needs_last_rate & (rows.rate[rows.last] == 0)))
    if not is_thin.any():
        return last
    rows.fail(is_thin & ~has_deaths.any(axis=1), "no_data", "they have no deaths")
    rows.fail(
        is_fault[:, None] & (rows.column == hole[:, None]),
        "no_data",
        f"a rate is missing, or the ages have a gap, below age {OLD_AGE}",
    )
    is_thin &= rows.status == 0
    last_death = rows.column[-1] - has_deaths[:, ::-1].argmax(axis=1)
    first = np.where(is_thin, np.minimum(hole, last_death), last)
    pool = is_thin[:, None] & (rows.column >= first[:, None])
    pooled_deaths = np.sum(deaths, axis=1, where=pool, keepdims=True)
    pooled_exposure = np.sum(exposure, axis=1, where=pool, keepdims=True)
    np.divide(pooled_deaths, pooled_exposure, out=rows.rate, where=pool)
    np.copyto(rows.width[:, :-1], np.diff(rows.age), where=pool[:, :-1] & rows.used[:, 1:])
    hazard = rows.width[pool] * rows.rate[pool]
    rows.ax[pool] = (1 - np.minimum(hazard, 80) / np.expm1(np.minimum(hazard, 80))) / rows.rate[
        pool
    ]
    if needs_last_rate:
        np.copyto(rows.deaths, pooled_deaths, where=pool & (rows.exposure > 0).any(1)[:, None])
        rows.width[schedule[is_thin], last[is_thin]] = np.inf
    return first


def _counts(rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """What each row adds to a pool. Without counts, the pool is the mean of the rates."""
    counted = rows.used & (rows.exposure > 0) & (rows.deaths >= 0)
    bare = rows.used & (rows.rate >= 0) & ~counted.any(axis=1, keepdims=True)
    deaths = np.where(counted, rows.deaths, np.where(bare, rows.rate, 0.0))
    return deaths, np.where(counted, rows.exposure, bare)
