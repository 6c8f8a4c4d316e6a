"""`jaxmort.graduate`: from raw counts to a smoothed life table, with a law for its oldest ages."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from jaxmort.analysis.arguments import check_count
from jaxmort.analysis.graduation.tail import fitted_tail, king_hardy_tail
from jaxmort.analysis.graduation.yearly import yearly_rates
from jaxmort.analysis.tables.fitted import table_frame
from jaxmort.analysis.tables.observed import tabulate
from jaxmort.analysis.tables.rows import observed_rows, observed_schedules
from jaxmort.analysis.tables.statuses import STATUSES
from jaxmort.analysis.tables.support import row_statuses
from jaxmort.errors import InputError
from jaxmort.fitting.intake import checked_schedules
from jaxmort.fitting.results import keyed
from jaxmort.fitting.settings import Settings, age_range
from jaxmort.io.keys import Keys
from jaxmort.io.limits import MAX_AGE
from jaxmort.kernels.definition import Bounds, Params
from jaxmort.kernels.law import Law
from jaxmort.kernels.losses import LossLike
from jaxmort.kernels.tables.separation import LAST_AGE
from jaxmort.schedules.trouble import warn_of_schedules

#: The middle value of a least-squares cubic through seven points.
_WEIGHTS = np.array([-2, 3, 6, 7, 6, 3, -2]) / 21
_REACH = len(_WEIGHTS) // 2
#: By default the splice is sought in so many of the first fitted ages.
_WINDOW = 10
#: An average below this share of the plain mean of the same values is as good as zero.
_NEAR_ZERO = 0.1
_KEEP_ZEROS = (
    "keep a q of zero, or nearly, since a moving average cannot smooth sparse deaths or a sudden "
    "jump; use jaxmort.graduate(data, 'spline')"
)
#: From this age on, a q below this share of an earlier one is suspect.
_OLD, _FALL = 70, 0.95
_FALLS = (
    "have rates that fall in old age, as they do where ages are overstated or heaped; end the "
    "fitted `ages` before that"
)
_REMEDY = "set `close` to a force, and `close_from` to the age named here"


def graduate(
    data: pd.DataFrame,
    law: str | Law = "kannisto",
    *,
    by: Keys | None = None,
    ages: tuple[float, float] | None = None,
    loss: LossLike | None = None,
    exposure: str = "central",
    fixed: Params | None = None,
    bounds: Bounds | None = None,
    anchor: Mapping[str, Any] | None = None,
    penalty: float | None = None,
    passes: int = 2,
    splice: float | tuple[float, float] | None = None,
    method: str | None = None,
    close: float | str | None = None,
    close_from: float | None = None,
) -> pd.DataFrame:
    """A graduated, closed life table of every schedule, by single years.

    Crude q are smoothed by a moving average up to the splice age, and a law takes over after it.
    A spline takes over from its first age, and so by default gives the whole table.

    Args:
        law: the law of the oldest ages, or "king_hardy". It is fitted with `ages`, `loss`, `fixed`,
            `bounds`, `anchor` and `penalty`, as by `fit`.
        passes: how often the seven-point cubic moving average is applied.
        splice: the last age that is smoothed; or `(first, last)`, to switch at the age in that
            window where the two curves are closest. By default, the first ten fitted ages.
        method: the life table's rule for `ax`, as for `life_table`.
        close: a constant force, or "limit", from the age `close_from`. By default the law runs on
            to 110+.

    The result has the columns of `life_table`, then the three q that `qx` comes from (`crude`,
    `smoothed` and `fitted`), `splice_age` and `status`.
    """
    check_count("passes", passes, 100)
    _check_closing(close, close_from)
    is_given = isinstance(splice, numbers.Real) and float(splice) % 1 == 0
    window = None if is_given else _window(splice)
    schedules = observed_schedules(data, by)
    keys, start = schedules.keys, np.ceil(schedules.age[schedules.present.argmax(axis=1)])
    end = np.max(schedules.present * schedules.age, axis=1, initial=max(LAST_AGE, close_from or 0))
    end = np.ceil(end)[:, None]
    age = np.arange(start.min(), end.max() + 1)
    crude_rate = yearly_rates(schedules, exposure, age)
    crude = np.where(crude_rate < 0, np.nan, -np.expm1(-crude_rate))
    smoothed = _smoothed(crude, age, passes)

    if law == "king_hardy":
        if any(option is not None for option in (loss, fixed, bounds, anchor, penalty)):
            raise InputError(
                "King–Hardy is a closed form: it takes no loss, bounds, anchor or penalty."
            )
        tail = king_hardy_tail(schedules, ages, exposure, age)
    else:
        tail = fitted_tail(schedules, Settings.of_call(graduate, locals()), age)
    with np.errstate(over="ignore"):
        fitted = -np.expm1(-tail.rate)
    first, last = window or (tail.first_age[:, None], tail.first_age[:, None] + _WINDOW - 1)
    gap = np.abs(smoothed - fitted)
    gap = np.where((age >= first) & (age <= last) & np.isfinite(gap), gap, np.inf)
    splice_age = np.full(len(keys), splice, float) if is_given else age[gap.argmin(axis=1)] - 1
    has_splice = np.isfinite(gap).any(axis=1) | is_given
    is_spline = splice is None and tail.follows_until is not None
    if is_spline:
        splice_age, has_splice = np.ceil(tail.first_age) - 1, np.ones_like(has_splice)
    is_smoothed, is_row = age <= splice_age[:, None], (age >= start[:, None]) & (age <= end)
    q = np.where(is_smoothed, smoothed, fitted)

    is_needed = is_row & (
        age <= (np.inf if close_from is None else close_from - (close is not None))
    )
    has_fallen = _has_fallen(q, is_needed, is_smoothed)
    status, message = tail.status.copy(), tail.message.copy()
    for found, outcome, cause in [
        (np.any(crude_rate < 0, axis=1), "invalid", "a cell is impossible"),
        (~has_splice, "no_data", "no data in `splice`"),
        (np.any(is_needed & is_smoothed & np.isnan(q), axis=1), "no_data", "a rate is missing"),
        (np.any(is_needed & ~(q >= 0), axis=1), "invalid", "the law is negative or undefined"),
        (has_fallen, "invalid", "the law falls to half its peak; give an `anchor` or `close_from`"),
    ]:
        found = found & (status == "ok")
        status[found], message[found] = outcome, cause
    is_ok = status == "ok"

    # Failed schedules go through as a constant, so that they keep their rows.
    is_sound = is_ok[:, None] & is_needed
    is_open = (age == end) & (close is None)
    cells = {
        "age": age,
        "width": np.where(is_open, np.inf, 1.0),
        "probability": np.where(is_sound, q, 0.5),
        "rate": np.where(is_open, np.where(is_sound, tail.rate, 0.5), np.nan),
    }
    if is_spline and tail.is_of_rates:  # infants die too early in the year for q = 1 − exp(−m)
        with np.errstate(divide="ignore"):
            rate = np.where(is_smoothed, -np.log1p(-cells.pop("probability")), tail.rate)
        cells["rate"] = np.where(is_sound, rate, 0.5)
    cells = {name: np.broadcast_to(values, q.shape)[is_row] for name, values in cells.items()}
    frame = keyed(keys, cells, is_row.sum(axis=1))
    made, tables, endings = tabulate(
        checked_schedules(frame, list(keys.columns)), method, close, close_from
    )

    schedule, columns = np.arange(len(keys)).repeat(tables.size), tables.columns
    place = schedule, np.searchsorted(age, columns["age"])
    for name in columns.keys() - {"age", "width"}:
        columns[name][~is_ok[schedule]] = np.nan
    columns |= {"crude": crude[place], "smoothed": smoothed[place], "fitted": fitted[place]}
    columns["splice_age"] = np.where(is_ok, splice_age, np.nan)[schedule]

    seen = observed_rows(schedules, exposure == "initial", use_ax=False)
    seen.status = np.where(is_ok, made.status, pd.Categorical(status, STATUSES).codes)
    seen.notes = made.notes
    if passes:
        is_zero = is_needed & _is_near_zero(q, np.where(age > 0, crude, 0), is_smoothed)
        seen.note(is_zero, _KEEP_ZEROS, np.broadcast_to(age, q.shape))
    if tail.follows_until is not None:
        old = np.where(is_needed & (age >= _OLD), q, 0)
        falls = old < np.where(old > 0, _FALL * np.fmax.accumulate(old, axis=1), 0)
        seen.note(falls, _FALLS, np.broadcast_to(age, q.shape))
    last_own = splice_age if tail.follows_until is None else np.fmax(splice_age, tail.follows_until)
    endings = endings._replace(patched=np.minimum(endings.patched, last_own + 1))
    columns["status"] = pd.Categorical.from_codes(
        row_statuses(seen, tables, endings, _REMEDY), STATUSES
    )
    warn_of_schedules(keys, {"have no graduated table": ~is_ok}, message.item)
    seen.warn()
    return table_frame(keys, tables)


def _check_closing(close: object, close_from: float | None) -> None:
    if not isinstance(close, numbers.Real | None) and close != "limit":
        raise InputError(f"close must be a force of mortality or 'limit', not {close!r}.")
    if close_from is not None and not (
        isinstance(close_from, numbers.Real) and close_from < MAX_AGE
    ):
        raise InputError(f"close_from must be an age, not {close_from!r}.")


def _window(splice: Any) -> tuple[float, float] | None:
    try:
        return age_range(splice)
    except InputError:
        raise InputError(f"splice must be a whole age or (first, last), not {splice!r}.") from None


def _smoothed(crude: np.ndarray, age: np.ndarray, passes: int) -> np.ndarray:
    """Age 0 is left out: it lies on no smooth curve through the later ages."""
    q = crude.copy()
    for _ in range(passes):
        q[:, age > 0] = _moving_average(q[:, age > 0])
    return q


def _moving_average(q: np.ndarray) -> np.ndarray:
    """A value stays as it is near an end or a hole, or if its average is no probability."""
    if q.shape[1] < len(_WEIGHTS):
        return q
    mean = sliding_window_view(q, len(_WEIGHTS), axis=1) @ _WEIGHTS
    mean = np.pad(mean, [(0, 0), (_REACH, _REACH)], constant_values=np.nan)
    return np.where((mean >= 0) & (mean < 1), mean, q)


def _is_near_zero(q: np.ndarray, crude: np.ndarray, is_smoothed: np.ndarray) -> np.ndarray:
    """The average has negative weights, so among sparse deaths it can all but cancel."""
    around = np.pad(np.nan_to_num(crude), [(0, 0), (_REACH, _REACH)])
    plain = sliding_window_view(around, len(_WEIGHTS), axis=1).mean(axis=2)
    return q <= np.where(is_smoothed, _NEAR_ZERO * plain, 0)


def _has_fallen(q: np.ndarray, is_needed: np.ndarray, is_smoothed: np.ndarray) -> np.ndarray:
    """A polynomial may plunge beyond the data, and the last survivors would then live for ever."""
    last_q = q[np.arange(len(q)), np.max(is_needed * np.arange(q.shape[1]), axis=1)]
    return np.any(is_needed & ~is_smoothed & (q > 2 * last_q[:, None]), axis=1)
