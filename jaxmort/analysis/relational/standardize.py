"""`jaxmort.standardize`: the ratios at which a standard gives the deaths that were counted."""

from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import jaxmort
from jaxmort.analysis.arguments import check_share
from jaxmort.analysis.arrays import rates
from jaxmort.analysis.bands import result_rows
from jaxmort.analysis.relational.law import Ages, StandardLike, tabulated, tabulated_schedule
from jaxmort.engine.status import Status
from jaxmort.errors import DataWarning, InputError, warn
from jaxmort.fitting.amounts import AMOUNTS
from jaxmort.fitting.intake import checked_schedules, pack
from jaxmort.fitting.observations import impossible_counts, observations
from jaxmort.fitting.results import keyed, status_names
from jaxmort.fitting.settings import age_range
from jaxmort.fitting.state import state_of
from jaxmort.io.keys import Keys, key_names
from jaxmort.kernels.laws.relational.relations import Standard, relational_law
from jaxmort.schedules.keys import describe, partners
from jaxmort.schedules.packing import Schedules
from jaxmort.schedules.trouble import warn_of_schedules

_MOST_STEPS, _TOLERANCE = 200, 1e-13


class _Cells(NamedTuple):
    """The cells that are used, flat, with the row of the result that each adds to."""

    row: np.ndarray
    rows: int
    deaths: np.ndarray
    expected: np.ndarray
    alive: np.ndarray  # under the standard

    def total(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.row, values, self.rows)


@np.errstate(all="ignore")
def standardize(
    data: pd.DataFrame,
    standard: "pd.DataFrame | jaxmort.Fits | tuple[str | jaxmort.Law, Any]",
    *,
    by: Keys | None = None,
    ages: Ages | None = None,
    exposure: str = "central",
    age_groups: Iterable[float] | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Indirect standardisation: actual deaths against those that a standard would give.

    `hazard_ratio` is deaths over `expected`, with exact Poisson limits. Data with amounts also get
    `amount_ratio` and its limits. `odds_ratio` is the factor on the standard's odds of having died,
    at the middle of each age group, that gives the same total. Each of the two relations has its
    Poisson deviance, and the lower marks the better.

    Args:
        data: deaths and exposure.
        standard: as in `relational`. One of several schedules is matched by the keys that it
            shares with the data.
        by: the keys of the result. Schedules that differ in other keys are added up.
        ages: `(first, last)`; by default the standard's.
        exposure: the kind in the data, and in an observed standard.
        age_groups: the ages at which bands start, for a row a band with its `age` and `width`.
        level: the coverage of the limits.

    >>> data = pd.DataFrame({"age": [60, 61], "deaths": [30, 30], "exposure": 1000})
    >>> standard = pd.DataFrame({"age": [60, 61], "rate": [0.01, 0.02]})
    >>> standardize(data, standard)[["expected", "hazard_ratio"]]
       expected  hazard_ratio
    0      30.0           2.0
    """
    check_share("level", level, 0.95)
    several = pack(standard) if isinstance(standard, pd.DataFrame) else state_of(standard)
    matched = [] if several is None or len(several) == 1 else list(several.keys.columns)
    schedules = _with_keys(data, by, matched).between(*age_range(ages) or (0, np.inf))
    rate, alive, is_within = _expected_of(schedules, standard, several, ages, exposure)
    counts = observations(schedules, "poisson", exposure)
    if not counts.has_counts:
        raise InputError("Standardising compares counts, so it needs 'deaths' and 'exposure'.")
    deaths, years = np.asarray(counts.data.deaths), np.asarray(counts.data.exposure)
    used = (deaths >= 0) & (years > 0) & is_within & (rate >= 0)
    if np.any(is_lost := (deaths > 0) & ~used & np.isfinite(deaths) & ~(years < 0)):
        schedule, interval = np.argwhere(is_lost)[0]
        warn(
            f"{deaths[is_lost].sum():,.10g} of {np.nansum(deaths):,.10g} deaths are left out, in "
            f"cells with no exposure or no standard rate (first: "
            f"{describe(schedules.keys, schedule)}, age {schedules.age[interval]:g}). Narrow "
            "`ages`, or extend the standard.",
            DataWarning,
        )
    keys, row = result_rows(schedules, by, age_groups, np.any(is_within, axis=0))
    is_bad = impossible_counts(deaths, years) & is_within
    first_bad = np.full(len(keys), np.inf)
    np.minimum.at(first_bad, row[is_bad], np.broadcast_to(schedules.age, row.shape)[is_bad])
    used &= np.isinf(first_bad)[row]
    cells = _Cells(row[used], len(keys), deaths[used], (years * rate)[used], alive[used])
    actual, expected, count = map(cells.total, (cells.deaths, cells.expected, 0 * cells.row + 1))
    # As the odds ratio grows without end, the hazard tends to the standard's over F.
    is_endless = actual >= cells.total(cells.expected / (1 - cells.alive))
    status = np.where(is_endless | (actual == 0), Status.boundary, Status.converged)
    status = np.where(first_bad < np.inf, Status.invalid, np.where(count, status, Status.no_data))
    inverse, ratio = _inverse_odds_ratio(cells), actual / expected
    columns = {
        "deaths": actual,
        "expected": expected,
        "hazard_ratio": ratio,
        "hazard_deviance": _deviance(cells, ratio[cells.row]),
        "odds_ratio": 1 / inverse,
        "odds_deviance": _deviance(cells, 1 / (1 - cells.alive + cells.alive * inverse[cells.row])),
    }
    limits = _limits("hazard_ratio", actual, expected, level)
    if set(AMOUNTS[:2]) <= set(schedules.values):
        limits |= _by_amounts(schedules, cells, used, level, exposure)
    message = np.select(
        [status == Status.invalid, status == Status.no_data, is_endless, status == Status.boundary],
        [
            np.array(
                [f"impossible cell at age {age:g}" if age < np.inf else "" for age in first_bad]
            ),
            "no usable ages",
            "no odds ratio gives this many deaths",
            "no deaths",
        ],
        "",
    )
    is_shown = np.bincount(row[schedules.present & is_within.any(axis=0)], None, len(keys)) > 0
    is_shown |= age_groups is None
    warn_of_schedules(
        keys, {"have no ratios": is_shown & (status >= Status.no_data)}, see="`message`"
    )
    blank = np.where(status >= Status.no_data, np.nan, 0.0)
    verdict = {"n_ages": count.astype(int), "status": status_names(status), "message": message}
    result = (
        {n: v + blank for n, v in columns.items()}
        | verdict
        | {n: v + blank for n, v in limits.items()}
    )
    return keyed(keys, result)[is_shown].reset_index(drop=True)


def _with_keys(data: pd.DataFrame, by: Keys | None, matched: list[Hashable]) -> Schedules:
    """The data by the keys of the result and of the standard; or by all, if ages then repeat."""
    if by is not None:
        try:
            return checked_schedules(data, by, keys=matched)
        except InputError:
            matched = [*key_names(by, list(getattr(data, "columns", ()))), *matched]
    return checked_schedules(data, None, keys=matched)


def _expected_of(
    schedules: Schedules, standard: StandardLike, several: Any, ages: Ages | None, exposure: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each cell's standard rate and survival, and whether the standard is meant for its age."""
    match = np.zeros(len(schedules), int)
    if several is not None and len(several) > 1:
        shared = [name for name in several.keys.columns if name in schedules.keys.columns]
        match = partners(schedules.keys, several.keys, "The standard")
        if np.any(match < 0):
            place = describe(schedules.keys[shared], int(np.argmax(match < 0)))
            raise InputError(
                f"The standard has no schedule with {place}. Add one, or drop those rows."
            )
    rate, alive = np.full((2, match.max() + 1, len(schedules.age)), np.nan)
    for number in np.unique(match):
        if isinstance(several, Schedules):
            table, span = tabulated_schedule(several.take(np.array([number])), ages, exposure)
        else:
            own = standard if several is None else several.take(np.array([number]))
            table, span = tabulated(own, ages, exposure)
        if np.any(within := (schedules.age >= span[0]) & (schedules.age <= span[1])):
            rate[number, within], alive[number, within] = _at_midpoints(
                table, span, schedules.intervals(within)
            )
    if np.isnan(rate).all():
        raise InputError(f"The data have none of the standard's ages, {span[0]:g} to {span[1]:g}.")
    return rate[match], alive[match], ~np.isnan(rate[match])


def _limits(
    name: str, actual: np.ndarray, expected: np.ndarray, level: float
) -> dict[str, np.ndarray]:
    from scipy.special import gammaincinv

    lower = np.where(actual > 0, gammaincinv(actual, (1 - level) / 2), 0.0)
    upper = gammaincinv(actual + 1, (1 + level) / 2)
    return {f"{name}_lower": lower / expected, f"{name}_upper": upper / expected}


def _by_amounts(
    schedules: Schedules, cells: _Cells, used: np.ndarray, level: float, exposure: str
) -> dict[str, np.ndarray]:
    """The amounts that die vary as a Poisson count of units does, where the unit is the mean of the
    squared amounts over the mean amount among the expected deaths."""
    values = schedules.values
    if exposure != "central":
        raise InputError("Amounts need central exposure, as jaxmort.from_records gives it.")
    rate = cells.expected / values["exposure"][used]
    actual = cells.total(values["amount_deaths"][used])
    expected = cells.total(values["amount_exposure"][used] * rate)
    squares = values.get("amount_exposure_squared", np.nan * used)[used]
    if "amount_exposure_squared" not in values:
        warn(
            "The limits of `amount_ratio` are NaN: they need `amount_exposure_squared`.",
            DataWarning,
        )
    unit = cells.total(squares * rate) / expected
    ratio = {
        "amount_deaths": actual,
        "amount_expected": expected,
        "amount_ratio": actual / expected,
    }
    return ratio | _limits("amount_ratio", actual / unit, expected / unit, level)


def _at_midpoints(table: Standard, ages: Ages, groups: Schedules) -> tuple[np.ndarray, np.ndarray]:
    """The standard's rate in each group, and its survival to the middle of the group. The middle
    of an open group is where half have died."""
    law = relational_law("proportional_hazards", table, ages)
    rate = np.asarray(rates(law, {"hazard_ratio": 1.0}, groups.age, widths=groups.width))
    is_open = np.isinf(groups.width)
    hazard = table.cumulative_hazard(groups.age + np.where(is_open, 0.0, groups.width / 2))
    return rate, np.exp(-hazard) / np.where(is_open, 2.0, 1.0)


def _inverse_odds_ratio(cells: _Cells) -> np.ndarray:
    """Solve Σ expected/(F + (1 − F)·u) = deaths for u ≥ 0.

    The reciprocal of the sum is concave in u, so Newton's steps rise from 0 to the root.
    """
    inverse, deaths, alive = np.zeros(cells.rows), cells.total(cells.deaths), cells.alive
    for _ in range(_MOST_STEPS):
        factor = 1 / (1 - alive + alive * inverse[cells.row])
        total = cells.total(cells.expected * factor)
        step = total * (total / deaths - 1) / cells.total(cells.expected * alive * factor**2)
        is_moving = step > _TOLERANCE * inverse
        if not is_moving.any():
            break
        inverse = np.where(is_moving, inverse + step, inverse)
    return inverse


def _deviance(cells: _Cells, ratio: np.ndarray) -> np.ndarray:
    deaths, fitted = cells.deaths, cells.expected * ratio
    surprise = np.where(deaths > 0, deaths * np.log(deaths / fitted), 0.0)
    return 2 * cells.total(surprise + fitted - deaths)
