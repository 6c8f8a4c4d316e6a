"""`jaxmort.crude_rates`: rates and probabilities with their intervals, from counts or stocks."""

import numbers
from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxmort.analysis.arguments import check_share
from jaxmort.analysis.graduation.counts import from_stocks, require_counts
from jaxmort.errors import DataWarning, InputError, unknown, warn
from jaxmort.fitting.intake import pack
from jaxmort.fitting.observations import check_exposure, impossible_counts
from jaxmort.fitting.results import keyed
from jaxmort.io.ages import whole_if_possible
from jaxmort.io.cells import TABLE_STATUSES
from jaxmort.io.keys import Keys
from jaxmort.schedules.conversions import years_in
from jaxmort.schedules.keys import describe
from jaxmort.schedules.packing import Schedules
from jaxmort.schedules.scale import check_scale

_INTERVALS = ("exact", "normal")


def crude_rates(
    data: pd.DataFrame,
    *,
    by: Keys | None = None,
    exposure: str = "central",
    stocks: str | None = None,
    ax: float | Mapping[float, float] | None = None,
    level: float = 0.95,
    interval: str = "exact",
) -> pd.DataFrame:
    """The crude `rate` and `probability` of every cell, each with a `_lower` and `_upper` end.

    Args:
        by: the columns that tell schedules apart; by default, all that do.
        exposure: "central" or "initial": the kind in the data, or the kind to make from stocks.
        stocks: the column of calendar years, where `population` is counted on 1 January. A year
            is exposed for the mean of its count and the next. Years are pooled, unless `by` has
            this column.
        ax: years lived in an interval by those who die in it: one number, or a dict by age with
            half the width elsewhere. By default the hazard is constant: q = 1 − exp(−n·m).
        level: the coverage of the intervals.
        interval: "exact" (Poisson or binomial), or the "normal" approximation.

    The result keeps `deaths` and `exposure`, so it can be fitted, and has a `status` for each cell.
    An open group's probability is that of dying within a year.

    >>> data = pd.DataFrame({"age": [60], "deaths": [10], "exposure": [1000]})
    >>> crude_rates(data)[["rate", "rate_lower", "rate_upper"]].round(4)
       rate  rate_lower  rate_upper
    0  0.01      0.0048      0.0184
    """
    check_exposure(exposure)
    if interval not in _INTERVALS:
        raise unknown("`interval`", interval, _INTERVALS)
    check_share("level", level, 0.95)
    schedules = require_counts(pack(data, by)) if stocks is None else from_stocks(data, by, stocks)
    check_scale(schedules)
    rows, cells = np.nonzero(schedules.present)
    deaths, at_risk = (schedules.values[name][rows, cells] for name in ("deaths", "exposure"))
    n = years_in(schedules.width)
    n, lived = n[cells], _years_lived(schedules, n, ax)[cells]
    is_initial = exposure == "initial"
    is_invalid = impossible_counts(deaths, at_risk)
    if is_initial and stocks is not None:
        is_exposed = (at_risk > 0) & ~is_invalid
        at_risk = np.where(is_exposed, (at_risk + (n - lived) * deaths) / n, at_risk)
    is_invalid |= is_initial & (deaths > at_risk) & (at_risk > 0)
    status = np.where(is_invalid, 2, np.where((deaths >= 0) & (at_risk > 0), 0, 1))

    with np.errstate(all="ignore"):
        sound_deaths = np.where(status == 0, deaths, np.nan)
        given = _with_ends(sound_deaths, at_risk, is_initial, level, interval)
        if is_initial:
            q, m = given, -np.log1p(-given) / n if ax is None else given / (n - (n - lived) * given)
        else:
            m = given
            q = -np.expm1(-n * m) if ax is None else np.minimum(n * m / (1 + (n - lived) * m), 1)
    columns = {"age": whole_if_possible(schedules.age)[cells], "width": schedules.width[cells]}
    columns |= {"deaths": deaths, "exposure": at_risk}
    for name, values in {"rate": m, "probability": q}.items():
        columns |= dict(zip([name, f"{name}_lower", f"{name}_upper"], values, strict=True))
    if is_invalid.any():
        first = int(np.argmax(is_invalid))
        warn(
            f"{is_invalid.sum():,} cells are invalid: negative, infinite, or with more deaths than "
            f"lives (first: {describe(schedules.keys, rows[first])}, age {columns['age'][first]}).",
            DataWarning,
        )
    columns["status"] = pd.Categorical.from_codes(status, TABLE_STATUSES)
    return keyed(schedules.keys, columns, schedules.present.sum(axis=1))


def _years_lived(
    schedules: Schedules, n: np.ndarray, ax: float | Mapping[float, float] | None
) -> np.ndarray:
    lived = n / 2
    by_age = {} if ax is None else ax if isinstance(ax, Mapping | pd.Series) else {None: ax}
    for age, years in by_age.items():
        chosen = np.full(len(n), True) if age is None else schedules.age == age
        if not chosen.any():
            raise InputError(f"`ax` names age {age!r}, but no age group starts there.")
        if not isinstance(years, numbers.Real) or not 0 <= float(years) <= n[chosen].min():
            raise InputError(f"`ax` must be years, from 0 to the group's width, not {years!r}.")
        lived[chosen] = years
    return lived


def _with_ends(
    deaths: np.ndarray, at_risk: np.ndarray, is_initial: bool, level: float, interval: str
) -> np.ndarray:
    """Deaths over exposure, and its lower and upper end: Garwood's, or Clopper and Pearson's."""
    from scipy import special

    value, tail = deaths / at_risk, (1 - level) / 2
    if interval == "normal":
        margin = -special.ndtri(tail) * np.sqrt(value * (1 - is_initial * value) / at_risk)
        lower, upper = np.maximum(value - margin, 0), value + margin
    elif is_initial:
        lower = special.betaincinv(deaths, at_risk - deaths + 1, tail)
        upper = np.where(value == 1, 1, special.betaincinv(deaths + 1, at_risk - deaths, 1 - tail))
    else:
        lower = special.gammaincinv(deaths, tail) / at_risk
        upper = special.gammaincinv(deaths + 1, 1 - tail) / at_risk
    upper = np.minimum(upper, 1) if is_initial else upper
    return np.stack([value, np.where(value == 0, 0, lower), upper])
