"""`jaxmort.standardize`: the ratios at which a standard gives the deaths that were counted."""

import numpy as np
import pandas as pd

from jaxmort.analysis.arrays import rates
from jaxmort.analysis.relational.law import Ages, StandardLike, tabulated
from jaxmort.engine.status import Status
from jaxmort.errors import FitWarning, InputError, warn
from jaxmort.fitting.intake import checked_schedules
from jaxmort.fitting.observations import impossible_counts, observations
from jaxmort.fitting.results import keyed, status_names
from jaxmort.io.keys import Keys
from jaxmort.kernels.laws.relational.relations import Standard, relational_law
from jaxmort.schedules.packing import Schedules

_MOST_STEPS, _TOLERANCE = 200, 1e-13


def standardize(
    data: pd.DataFrame,
    standard: StandardLike,
    *,
    by: Keys | None = None,
    ages: Ages | None = None,
    exposure: str = "central",
) -> pd.DataFrame:
    """Indirect standardisation: each schedule's deaths against those a standard would give.

    `hazard_ratio` is deaths over `expected`, the standardised mortality ratio. `odds_ratio` is the
    factor on the standard's odds of having died, at the middle of each age group, that gives the
    same total. Each has its Poisson deviance: the lower marks the better relation. `standard` and
    `ages` are as in `relational`; `exposure` holds for the data and an observed standard alike.

    >>> data = pd.DataFrame({"age": [60, 61], "deaths": [30, 30], "exposure": 1000})
    >>> standard = pd.DataFrame({"age": [60, 61], "rate": [0.01, 0.02]})
    >>> standardize(data, standard)[["expected", "hazard_ratio"]]
       expected  hazard_ratio
    0      30.0           2.0
    """
    table, ages = tabulated(standard, ages, exposure)
    schedules = checked_schedules(data, by)
    schedules = schedules.between(*ages)
    if len(schedules.age) == 0:
        raise InputError(f"The data have none of the standard's ages, {ages[0]:g} to {ages[1]:g}.")
    counts = observations(schedules, "poisson", exposure)
    if not counts.has_counts:
        raise InputError("Standardising compares counts, so it needs 'deaths' and 'exposure'.")
    deaths, years = np.asarray(counts.data.deaths), np.asarray(counts.data.exposure)
    is_bad = impossible_counts(deaths, years)
    used = (deaths >= 0) & (years > 0) & ~is_bad.any(axis=1, keepdims=True)
    rate, alive = _at_midpoints(table, ages, schedules)
    deaths, expected = np.where(used, deaths, 0.0), np.where(used, years * rate, 0.0)

    # As the odds ratio grows without end, the hazard tends to the standard's over F.
    is_endless = deaths.sum(axis=1) >= np.sum(expected / (1 - alive), axis=1)
    status = np.where(is_endless | ~deaths.any(axis=1), Status.boundary, Status.converged)
    status = np.where(used.any(axis=1), status, Status.no_data)
    status = np.where(is_bad.any(axis=1), Status.invalid, status)
    blank = np.where(status >= Status.no_data, np.nan, 0.0)
    with np.errstate(all="ignore"):
        hazard_ratio = deaths.sum(axis=1) / expected.sum(axis=1)
        inverse = _inverse_odds_ratio(deaths.sum(axis=1), expected, alive)
        columns = {
            "deaths": deaths.sum(axis=1),
            "expected": expected.sum(axis=1),
            "hazard_ratio": hazard_ratio,
            "hazard_deviance": _deviance(deaths, expected * hazard_ratio[:, None]),
            "odds_ratio": 1 / inverse,
            "odds_deviance": _deviance(deaths, expected / (1 - alive + alive * inverse[:, None])),
        }
    message = np.select(
        [status == Status.invalid, status == Status.no_data, is_endless, status == Status.boundary],
        [
            np.array([f"impossible cell at age {x:g}" for x in schedules.age])[is_bad.argmax(1)],
            "no usable ages",
            "no odds ratio gives this many deaths",
            "no deaths",
        ],
        "",
    )
    if failed := np.count_nonzero(status >= Status.no_data):
        warning = f"Of {len(status):,} schedules, {failed:,} have no ratios. See `message`."
        warn(warning, FitWarning)
    results = {name: values + blank for name, values in columns.items()}
    verdict = {"n_ages": used.sum(axis=1), "status": status_names(status), "message": message}
    return keyed(schedules.keys, results | verdict)


def _at_midpoints(table: Standard, ages: Ages, groups: Schedules) -> tuple[np.ndarray, np.ndarray]:
    """The standard's rate in each group, and its survival to the middle of the group. The middle
    of an open group is where half have died."""
    law = relational_law("proportional_hazards", table, ages)
    rate = np.asarray(rates(law, {"hazard_ratio": 1.0}, groups.age, widths=groups.width))
    is_open = np.isinf(groups.width)
    hazard = table.cumulative_hazard(groups.age + np.where(is_open, 0.0, groups.width / 2))
    return rate, np.exp(-hazard) / np.where(is_open, 2.0, 1.0)


def _inverse_odds_ratio(deaths: np.ndarray, expected: np.ndarray, alive: np.ndarray) -> np.ndarray:
    """Solve Σ expected/(F + (1 − F)·u) = deaths for u ≥ 0.

    The reciprocal of the sum is concave in u, so Newton's steps rise from 0 to the root.
    """
    inverse = np.zeros(len(deaths))
    for _ in range(_MOST_STEPS):
        factor = 1 / (1 - alive + alive * inverse[:, None])
        total = np.sum(expected * factor, axis=1)
        step = total * (total / deaths - 1) / np.sum(expected * alive * factor**2, axis=1)
        is_moving = step > _TOLERANCE * inverse
        if not is_moving.any():
            break
        inverse = np.where(is_moving, inverse + step, inverse)
    return inverse


def _deviance(deaths: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    surprise = np.where(deaths > 0, deaths * np.log(deaths / fitted), 0.0)
    return 2 * np.sum(surprise + fitted - deaths, axis=1)
