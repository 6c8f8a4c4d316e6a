"""`jaxmort.life_table`: period life tables from observed data."""

import math
import numbers
from collections.abc import Iterable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

import jaxmort
from jaxmort.analysis.tables import closing
from jaxmort.analysis.tables.abridge import Stacked, as_ages, merge_rows, standard_groups
from jaxmort.analysis.tables.fitted import first_ages, fitted_cells, table_frame
from jaxmort.analysis.tables.hmd import apply_protocol
from jaxmort.analysis.tables.rows import Rows, observed_rows, observed_schedules
from jaxmort.analysis.tables.sexes import sex_codes
from jaxmort.analysis.tables.span import NEVER_CLOSES, TAIL_TROUBLES, Span
from jaxmort.analysis.tables.support import Endings, blank_unclosed, end_of_data, row_statuses
from jaxmort.analysis.tables.unseen import close_unseen_tails
from jaxmort.engine.status import Status
from jaxmort.errors import DataWarning, InputError, unknown, warn
from jaxmort.fitting.observations import check_exposure
from jaxmort.fitting.run import fit_schedules
from jaxmort.fitting.settings import Settings
from jaxmort.fitting.state import FitState, state_of
from jaxmort.io.causes import key_of_single_causes
from jaxmort.io.cells import TABLE_STATUSES
from jaxmort.io.keys import Keys
from jaxmort.kernels.law import Law
from jaxmort.kernels.laws import get_law
from jaxmort.kernels.tables import life_table as kernel
from jaxmort.kernels.tables.separation import (
    INFANT_RULES,
    LAST_AGE,
    METHODS,
    InfantRule,
    Separation,
    with_given,
    with_infants,
)
from jaxmort.runtime.blocks import map_on_host
from jaxmort.schedules.conversions import sum_from
from jaxmort.schedules.packing import Schedules

_SWEEPS = 60
#: Tables are built so many at a time, which keeps the working arrays small.
_PART = 16_384
#: A law of old age holds for about so many years below the ages to which it was fitted.
_MOST_YEARS_BELOW = 10
_REMEDY = (
    "set `close` to a force or to a fit of fuller data, and `close_from` to the age named here"
)


class _Recipe(NamedTuple):
    rule: Separation
    infant: InfantRule | None
    closing: kernel.Closing
    has_errors: bool
    sweeps: int = 0


def life_table(
    data: pd.DataFrame,
    method: str | None = None,
    *,
    by: Keys | None = None,
    exposure: str = "central",
    infant: str | None = None,
    sex: str | None = None,
    ax: float | Mapping[float, float] | None = None,
    close: "float | str | jaxmort.Law | jaxmort.Fits | None" = None,
    close_from: float | None = None,
    abridge: bool | Iterable[float] = False,
    se: bool = False,
) -> pd.DataFrame:
    """The life table of every schedule: keys, age, width, mx, qx, ax, lx, dx, Lx, Tx, ex, status.

    Args:
        data: key columns, `age`, optionally `width`, and then `deaths` and `exposure`, or `rate`,
            `probability`, `survivors` or `dx`.
        method: "midpoint", "hmd", "un", "constant_hazard" or "uniform". By default, the data's
            own `ax` column where they have one, and otherwise "midpoint".
        by: the columns that tell schedules apart; by default, all that do.
        exposure: "central" (person-years) or "initial" (lives at the start of the interval).
        infant: "andreev_kingkade" or "coale_demeny", in place of the method's rule at age 0.
        sex: for the infant rule, where the data have no `sex` key.
        ax: years lived in an interval by those who die in it: one number, or a dict by age.
        close: what holds at the end: a constant force, a law to fit, a `Fits`, or "limit" for an
            age past which nothing is lived. By default, the last group's own rate; but a law,
            with a warning, where the data stop short of the oldest ages.
        close_from: the age at which the closing takes over.
        abridge: True for the groups 0, 1–4, 5–9, ..., or the ages at which groups start.
        se: add `ex_se`, Chiang's standard error of `ex`.

    >>> data = pd.DataFrame({"age": [84, 85], "rate": [0.1, 0.2]})
    >>> life_table(data)["ex"].round(4).tolist()
    [5.4762, 5.0]
    """
    starts = None if isinstance(abridge, bool) else as_ages(abridge, "abridge")
    schedules = observed_schedules(data, by)
    _warn_of_causes(schedules.keys)
    seen, tables, endings = tabulate(
        schedules,
        method,
        close,
        close_from,
        exposure=exposure,
        infant=infant,
        sex=sex,
        ax=ax,
        se=se,
    )
    return finished(seen, tables, endings, abridge is True, starts)


def _warn_of_causes(keys: pd.DataFrame) -> None:
    if (name := key_of_single_causes(keys)) is not None:
        warn(
            f"The key {name!r} looks like a cause of death. Each cause gets a table of its own, as "
            "if nobody died of anything else. Use jaxmort.causes, or keep the rows of all causes "
            "together. If it is no cause, rename it.",
            DataWarning,
        )


def finished(
    seen: Rows,
    tables: Stacked,
    endings: Endings,
    is_abridged: bool = False,
    starts: np.ndarray | None = None,
) -> pd.DataFrame:
    """The results of `tabulate` as a frame with statuses, and the warning about them."""
    tables.columns["status"] = row_statuses(seen, tables, endings, _REMEDY)
    if is_abridged:
        starts = standard_groups(tables.columns["age"].max())
    elif starts is not None and (strays := np.setdiff1d(starts, tables.columns["age"])).size:
        raise InputError(f"`abridge` holds {strays[0]:g}, but no age group starts there.")
    if starts is not None:
        tables = merge_rows(tables, starts)
    if seen.is_unclosed.any():
        blank_unclosed(tables, seen.is_unclosed)
    status = pd.Categorical.from_codes(tables.columns["status"], TABLE_STATUSES)
    frame = table_frame(seen.keys, Stacked(tables.size, tables.columns | {"status": status}))
    seen.warn()
    return frame


def tabulate(
    schedules: Schedules,
    method: str | None,
    close: object,
    close_from: float | None,
    *,
    exposure: str = "central",
    infant: str | None = None,
    sex: str | None = None,
    ax: float | Mapping[float, float] | None = None,
    se: bool = False,
) -> tuple[Rows, Stacked, Endings]:
    """The data as they were read, with their statuses and notes; their tables; how those end."""
    for kind, name, known in [
        ("method", method, tuple(METHODS)),
        ("`infant` rule", infant, tuple(INFANT_RULES)),
    ]:
        if name is not None and name not in known:
            raise unknown(kind, name, known)
    check_exposure(exposure)
    if close_from is not None and not isinstance(close_from, numbers.Real):
        raise InputError(f"close_from must be an age, not {close_from!r}.")
    rule, usual_infant = METHODS[method or "midpoint"]
    infant_rule = usual_infant if infant is None else INFANT_RULES[infant]
    if se and not {"deaths", "exposure"} <= set(schedules.values):
        raise InputError("Standard errors need the columns 'deaths' and 'exposure'.")

    rows = observed_rows(schedules, exposure == "initial", use_ax=method is None and infant is None)
    _set_own_ax(rows, ax)
    seen = rows.snapshot()
    if method == "hmd" and infant_rule is not None:
        apply_protocol(rows, infant_rule)
    ending, open_row, *own = _close(rows, schedules, close, close_from, exposure)
    recipe = _Recipe(rule, infant_rule, ending, se)
    tables = _compute(rows, recipe, sex_codes(rows.keys, sex), open_row)
    return seen, tables, Endings(rows.patched_from, *own)


def _set_own_ax(rows: Rows, ax: float | Mapping[float, float] | None) -> None:
    if ax is not None:
        by_age = ax if isinstance(ax, Mapping | pd.Series) else {None: ax}
        for age, years in by_age.items():
            if not isinstance(years, numbers.Real) or not isinstance(age, numbers.Real | None):
                raise InputError("ax must be a number of years, or a dict of them by age.")
            chosen = rows.used if age is None else rows.age == age
            if not chosen.any():
                raise InputError(f"`ax` names age {age:g}, but no age group starts there.")
            rows.ax[chosen] = years
    is_inner = rows.column < rows.size[:, None] - 1
    is_outside = (rows.ax < 0) | (rows.ax > rows.width)
    rows.fail(is_inner & is_outside, "invalid", "`ax` is not between 0 and the group's width")
    rows.ax[is_outside] = np.nan
    rows.note(
        is_inner & (rows.ax * rows.rate > 1) & ~rows.keeps_q[:, None],
        "have an `ax` that would make q > 1, and take a constant hazard there",
    )


def _close(
    rows: Rows, schedules: Schedules, close: object, age: float | None, exposure: str
) -> tuple[kernel.Closing, np.ndarray, np.ndarray, np.ndarray]:
    """Edit the last rows. Returns the closing, the row from which each table counts as open, and
    the `given` and `backed` of `Endings`."""
    backed = never = np.full(len(rows.size), np.inf)
    start = rows.size - 1 if age is None else closing.row_at(rows, age)
    if close is None:
        if age is None:
            close_unseen_tails(rows)
        return kernel.open_ended, closing.close_by_own_rate(rows, start), never, never
    if isinstance(close, str) and close == "limit":
        closing.close_at_limit(rows, rows.size if age is None else start)
        return kernel.limit_age, rows.size - 1, rows.age[rows.last], never
    fits = state_of(close)
    if isinstance(close, str | Law):
        fits = fit_schedules(schedules, Settings(get_law(close), exposure=exposure))
    if fits is not None:
        start = np.minimum(start, closing.first_thin_row(rows, count_deaths=age is None))
    given_from = never if isinstance(close, str | Law) else closing.start_age(rows, start)
    if fits is not None:
        backed = np.maximum(given_from, _close_by_fits(rows, fits, start))
    elif isinstance(close, numbers.Real) and close is not True and 0 < float(close) <= 10:
        one = np.ones(len(start), int)
        closing.close_by_rates(rows, start, float(close) * one[:, None], one)
    else:
        raise InputError(
            f"close must be a force of mortality above 0 and up to 10, a law, a Fits or 'limit', "
            f"not {close!r}. The age at which to close is `close_from`."
        )
    return kernel.open_ended, rows.size - 1, given_from, backed


def _close_by_fits(rows: Rows, fits: FitState, start: np.ndarray) -> np.ndarray:
    """Returns the age at which the data of each schedule's fit end."""
    match = _matching_fits(rows.keys, fits.keys)
    cause = f"they have no {fits.law.name} fit to close with"
    rows.fail(match < 0, "no_data", f"{cause}; leave any key that differs out of the fit's data")
    rows.fail(fits.estimates.status[match] > Status.unidentified, "no_data", cause)
    age = closing.start_age(rows, start)
    rows.note(
        age < first_ages(fits.prepared)[match] - _MOST_YEARS_BELOW,
        f"are closed from more than {_MOST_YEARS_BELOW} years below the ages of their fit, so life "
        "expectancy may be a year out; fit the law from a lower age",
    )
    age = np.where(np.isfinite(age), age, LAST_AGE)
    rate = np.full((len(start), LAST_AGE + 1), np.nan)
    for first in np.unique(age):
        span, chosen = Span(fits.problem, first), age == first
        own, _, tail = span.rates(fits.estimates.theta[match[chosen]])
        count = math.ceil(max(LAST_AGE - first, 0))
        rate[chosen, : count + 1] = own[:, : count + 1]
        rate[chosen, count] = 1 / span.make_table(span.layout, own, 0).ex[:, count]
        for code, words in TAIL_TROUBLES.items():
            found = np.isin(np.arange(len(start)), np.flatnonzero(chosen)[tail == code])
            if code == NEVER_CLOSES:
                rows.fail(found, "no_data", f"they {words}")
            else:
                rows.note(found, words)
    closing.close_by_rates(
        rows, start, rate, np.ceil(np.maximum(LAST_AGE - age, 0)).astype(int) + 1
    )
    # A schedule that has no data of its own takes its curve from the others.
    cells = fitted_cells(fits.prepared)
    ends = end_of_data(fits.schedules.age, fits.schedules.width, cells)
    return np.where(cells.any(axis=1), ends, ends.max())[match]


def _matching_fits(data: pd.DataFrame, fits: pd.DataFrame) -> np.ndarray:
    """From the keys of both, the fit for each schedule of the data, or −1."""
    shared = [name for name in fits.columns if name in data.columns]
    if fits.duplicated(shared).any() if shared else len(fits) > 1:
        name = fits.drop(columns=shared).nunique(dropna=False).idxmax()
        raise InputError(
            f"The fits in `close` have the key {name!r}, but the data do not. Choose one value of "
            f"it, as by fits.select({name}={fits[name].tolist()[-1]!r})."
        )
    if not shared:
        return np.zeros(len(data), int)
    known, wanted = (pd.MultiIndex.from_frame(keys[shared]) for keys in (fits, data))
    return known.get_indexer(wanted)


def _compute(rows: Rows, recipe: _Recipe, sex: np.ndarray, open_row: np.ndarray) -> Stacked:
    length = rows.size.max()
    used = rows.used[:, :length]
    cells = [
        np.where(used, values[:, :length], blank)
        for values, blank in [
            (rows.age, 0),
            (rows.width, np.inf),
            (rows.rate, 1),
            (rows.ax, np.nan),
        ]
    ]
    deaths = np.where(used & (rows.deaths[:, :length] > 0), rows.deaths[:, :length], 0.0)
    arrays = (*cells, deaths, sex[:, None], rows.size[:, None], open_row[:, None])
    names = [*kernel.COLUMNS[2:], *["ex_se"] * recipe.has_errors]
    columns = {"age": cells[0][used], "width": cells[1][used]}
    columns |= {name: np.empty(rows.size.sum()) for name in names}
    ends = np.cumsum(rows.size)
    for start in range(0, len(ends), _PART):
        part = slice(start, start + _PART)
        stretch = slice(ends[start] - rows.size[start], ends[part][-1])
        for keeps_q in np.unique(rows.keeps_q[part]):
            chosen = rows.keeps_q[part] == keeps_q
            static = recipe._replace(sweeps=_SWEEPS if keeps_q else 0)
            found = map_on_host(partial(_table, static), *(each[part][chosen] for each in arrays))
            place, filled = np.repeat(chosen, rows.size[part]), used[part][chosen]
            for name in names:
                columns[name][stretch][place] = found[name][filled]
    if recipe.closing is kernel.open_ended:
        columns["width"][ends - 1] = np.inf
    if recipe.has_errors:  # rows that rest on the closing alone have no error to state
        columns["ex_se"][sum_from(deaths)[used] == 0] = np.nan
    is_broken = ~np.isfinite(columns["ex"][ends - rows.size])
    rows.fail(is_broken, "invalid", "a rate is undefined, or the open group's is zero")
    for name in names:
        columns[name][np.repeat(rows.status > 0, rows.size)] = np.nan
    return Stacked(rows.size, columns)


def _table(recipe: _Recipe, *row: np.ndarray) -> dict[str, np.ndarray]:
    age, width, rate, ax, deaths, sex, size, open_row = row
    separation = with_given(with_infants(recipe.rule, recipe.infant, sex), ax)
    table = kernel.life_table(
        age, width, rate, separation, recipe.closing, sweeps=recipe.sweeps, size=size
    )
    columns = {name: table[name] for name in kernel.COLUMNS[2:]}
    if recipe.has_errors:
        columns["ex_se"] = kernel.chiang_variance(table, deaths, open_row) ** 0.5
    return columns
