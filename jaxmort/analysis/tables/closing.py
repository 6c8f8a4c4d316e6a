"""How an observed table ends: where its data give out, and what takes over there."""

import numpy as np

from jaxmort.analysis.tables.rows import CERTAIN_DEATH, Rows
from jaxmort.analysis.tables.span import MOST_YEARS_IN_OLD_AGE
from jaxmort.errors import InputError
from jaxmort.schedules.conversions import sum_from

#: Real data thin out from here on. A hole below it is a fault in the data.
OLD_AGE = 80
#: A pool of thin ages reaches down until it has this many deaths, or without counts this hazard.
_ENOUGH_DEATHS, _ENOUGH_HAZARD = 10, 1
#: A last rate this low, this late and from few deaths is an accident of a thin cell.
_VERY_OLD_AGE, _LOWEST_VERY_OLD_RATE = 100, 0.2
SAME_AGE = 1e-6


def first_hole(rows: Rows) -> np.ndarray:
    """The first row without a rate, or followed by a gap in the ages; `size` if there is none."""
    hole = np.isnan(rows.rate) | ~rows.used
    hole[:, :-1] |= rows.used[:, 1:] & (np.diff(rows.age) > rows.width[:, :-1] + SAME_AGE)
    return np.where(hole.any(axis=1), hole.argmax(axis=1), rows.size)


def first_thin_row(rows: Rows, count_deaths: bool) -> np.ndarray:
    """The first hole in old age or, with `count_deaths`, old age with few deaths; else `size`."""
    is_thin = (rows.column == first_hole(rows)[:, None]) | (
        count_deaths & (rows.deaths < _ENOUGH_DEATHS)
    )
    is_thin &= rows.used & (rows.age >= OLD_AGE) & ~rows.is_smoothed[:, None]
    return np.where(is_thin.any(axis=1), is_thin.argmax(axis=1), rows.size)


def row_at(rows: Rows, age: float) -> np.ndarray:
    """The row of each schedule that starts at `age`, or would follow its last if that is closed."""
    starts = rows.used & (np.abs(rows.age - age) < SAME_AGE)
    follows = np.abs(rows.age[rows.last] + rows.width[rows.last] - age) < SAME_AGE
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
    is_cut = (start < rows.size - 1) & ~is_pooled
    rows.size = start + 1
    is_few = (rows.deaths[rows.last] < _ENOUGH_DEATHS) & ~rows.is_smoothed
    rows.mark_patched(is_cut | is_few, rows.age[rows.last])
    is_assumed = np.isnan(rows.rate[rows.last]) & rows.keeps_q & np.isnan(rows.exposure[rows.last])
    open_row = _pool_thin_ages(rows, is_open=True)
    rows.note(
        is_assumed,
        "do not give the rate of their open group, so the last known hazard is carried on; "
        "set `close` to a rate, a law or 'limit'",
    )
    rows.note(
        (rows.age[rows.last] >= OLD_AGE) & (rows.rate[rows.last] < 1 / MOST_YEARS_IN_OLD_AGE),
        f"leave their oldest more than {MOST_YEARS_IN_OLD_AGE} years to live; set `close_from` "
        "to a lower age, or `close` to a law",
    )
    return open_row


def close_by_rates(rows: Rows, start: np.ndarray, rate: np.ndarray, count: np.ndarray) -> None:
    """From row `start` on, `count` single years at the given rates."""
    age = start_age(rows, start)
    rows.size = np.maximum(start, 1)
    _pool_thin_ages(rows, is_open=False, among=start > 0)
    rows.splice(start, age, rate, count)


def close_at_limit(rows: Rows, end: np.ndarray) -> None:
    """Keep the rows before `end`, so that nothing is lived from there on."""
    rows.fail(end == 0, "no_data", "they start at the limit age")
    size, rows.size = rows.size, np.maximum(end, 1)
    rows.fail(
        np.isinf(rows.width[rows.last]),
        "invalid",
        "an open group has no limit age; give one in `close_from`",
    )
    # A last q of 1 is no hole here: all die within the row, as the limit says.
    rows.rate[rows.last] = np.where(
        rows.ends_all & (end == size), CERTAIN_DEATH / rows.width[rows.last], rows.rate[rows.last]
    )
    is_certain = np.flatnonzero(rows.ends_all & (end == size) & np.isnan(rows.ax[rows.last]))
    place = is_certain, rows.size[is_certain] - 1
    rows.ax[place] = rows.width[place] / 2
    _pool_thin_ages(rows, is_open=False)
    rows.deaths[rows.last] = 0.0


def start_age(rows: Rows, start: np.ndarray) -> np.ndarray:
    """The age at which row `start` begins, also where it follows the last."""
    inside = rows.age[np.arange(len(start)), np.minimum(start, rows.size - 1)]
    return np.where(start < rows.size, inside, inside + rows.width[rows.last])


def _pool_thin_ages(rows: Rows, is_open: bool, among: np.ndarray | bool = True) -> np.ndarray:
    """Give the oldest ages one pooled hazard where the data give out, and keep their rows.

    `is_open` says that the last rate will hold for ever, so that it must rest on deaths.
    Returns the first row of the pool, or else the last row.
    """
    (schedule, last), hole = rows.last, first_hole(rows)
    age, rate, died = rows.age[rows.last], rows.rate[rows.last], rows.deaths[rows.last]
    is_fluke = (age >= _VERY_OLD_AGE) & (rate < _LOWEST_VERY_OLD_RATE) & (died < _ENOUGH_DEATHS)
    lacks_deaths = (rate == 0) | (is_fluke & ~rows.is_smoothed)
    is_thin = among & ((hole <= last) | (is_open & lacks_deaths))
    if not is_thin.any():
        return last
    deaths, exposure = _counts(rows)
    later_deaths, at_hole = sum_from(deaths), (schedule, np.minimum(hole, last))
    nobody_left = (rows.exposure[at_hole] == 0) & (later_deaths[at_hole] == 0)
    is_old = rows.age[at_hole] + rows.width[at_hole] > OLD_AGE
    is_fault = is_thin & (hole < last) & ~is_old & ~nobody_left
    rows.fail(is_thin & (later_deaths[:, 0] == 0), "no_data", "they have no deaths")
    rows.fail(
        is_fault[:, None] & (rows.column == hole[:, None]),
        "no_data",
        f"a rate is missing, or the ages have a gap, below age {OLD_AGE}",
    )
    is_thin &= rows.status == 0

    is_counted = (rows.exposure > 0).any(axis=1, keepdims=True)
    is_enough = later_deaths >= np.where(is_counted, _ENOUGH_DEATHS, _ENOUGH_HAZARD)
    # A table of q is a finished table, whose known rows stand.
    is_enough |= (rows.age <= OLD_AGE) | (rows.keeps_q[:, None] & ~is_counted)
    highest = np.max(rows.column * (is_enough & (later_deaths > 0)), axis=1)
    first = np.where(is_thin, np.minimum(hole, highest), last)
    rows.mark_patched(is_thin, rows.age[schedule, first])
    pool = is_thin[:, None] & (rows.column >= first[:, None]) & rows.used
    total, years = (np.sum(v, axis=1, where=pool, keepdims=True) for v in (deaths, exposure))
    np.divide(total, years, out=rows.rate, where=pool)
    np.copyto(rows.width[:, :-1], np.diff(rows.age), where=pool[:, :-1] & rows.used[:, 1:])
    hazard = np.minimum(rows.width[pool] * rows.rate[pool], CERTAIN_DEATH)
    rows.ax[pool] = (1 - hazard / np.expm1(hazard)) / rows.rate[pool]
    if is_open:
        np.copyto(rows.deaths, total, where=pool & is_counted)
        rows.width[schedule[is_thin], last[is_thin]] = np.inf
    return first


def _counts(rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """What each row adds to a pool. Without counts, the pool is the mean of the rates."""
    counted = rows.used & (rows.exposure > 0) & (rows.deaths >= 0)
    bare = rows.used & (rows.rate >= 0) & ~counted.any(axis=1, keepdims=True)
    deaths = np.where(counted, rows.deaths, np.where(bare, rows.rate, 0.0))
    return deaths, np.where(counted, rows.exposure, bare)
