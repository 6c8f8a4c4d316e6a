"""A forecast as a basis."""

import re

import numpy as np
import pandas as pd

from jaxmort.analysis.forecasts.borrowing import together
from jaxmort.analysis.forecasts.projection import STATUSES, Projection
from jaxmort.analysis.forecasts.reach import warn_of_closings
from jaxmort.analysis.forecasts.representatives import trend_keys
from jaxmort.analysis.forecasts.series import years_of
from jaxmort.analysis.forecasts.walk import Walk
from jaxmort.analysis.inference.formulas import formulas_of
from jaxmort.analysis.tables.sexes import sex_codes
from jaxmort.analysis.valuation.basis import Basis, Curves, of_curves, through_formulas
from jaxmort.analysis.valuation.lives import Lives
from jaxmort.analysis.valuation.matching import covariates_of, matched, nearest
from jaxmort.analysis.valuation.of_table import OLD
from jaxmort.analysis.valuation.surfaces import Surfaces, stacked
from jaxmort.errors import DataWarning, InputError, warn
from jaxmort.fitting.state import FitState
from jaxmort.fitting.ties.structure import covariate_keys
from jaxmort.io.keys import group_rows
from jaxmort.kernels.course import HIGHEST_LOG_RATE
from jaxmort.kernels.tables.separation import LAST_AGE
from jaxmort.schedules.keys import describe

_OF_BIRTH = re.compile("cohort|birth|born|generation|yob", re.IGNORECASE)
#: Series with fewer deaths than this differ from their neighbours mostly by chance.
_FEWEST_DEATHS = 500


def of_forecast(projection: Projection, lives: Lives, needed: np.ndarray) -> Basis:
    """Where a law was fitted, each life has its own curve, which changes as its series does."""
    if _OF_BIRTH.search(str(over := projection.plan.over)):
        raise InputError(
            f"This forecast runs over {over!r}, and not over calendar years. Value on its "
            f"predict(), and give the members a column {over!r}."
        )
    if lives.year is None:
        raise InputError("A forecast needs the `year` of the valuation, such as year=2025.")
    history, plan = projection.history, projection.plan
    state = history.stands_for or history.fits
    has_formulas = state is not None and formulas_of(state) is not None
    chosen = (
        _like(projection, state, lives)
        if state and has_formulas
        else matched(lives, projection.keys)
    )
    for life in np.flatnonzero(projection.status[chosen]):
        raise InputError(
            f"The forecast for {describe(projection.keys, chosen[life])}, which {lives.name(life)} "
            f"needs, has the status {STATUSES[projection.status[chosen[life]]]}. See its `table`."
        )
    series, used = pd.factorize(chosen, sort=True)
    projection = together(projection.take(used), list(projection.keys))
    walks, sex = [walk for walk in projection.walks if walk], sex_codes(projection.keys)
    scales_q = has_formulas and isinstance(plan.trend, pd.DataFrame)
    first_age = np.array([walk.past.layout.age[0] for walk in walks])
    surfaces = Surfaces(
        stacked([_values(projection, *each, scales_q) for each in zip(walks, sex, strict=True)]),
        first_age,
        open_age=first_age + [walk.past.rows - 1 for walk in walks],
        first_year=np.array([walk.year[0] - 1 for walk in walks]),
        years=np.array([len(walk.year) + 1 for walk in walks]),
    )
    if state is None:
        warn_of_closings(projection.take(np.unique(series[needed > _unseen(walks)[series]])))
        _warn_of_open_groups(np.array([w.past.open_from for w in walks])[series], lives, needed)
        open_age = np.full(len(series), float(LAST_AGE))
        basis = Basis(history.make_table, sex[series], first_age[series], open_age, needed)
    else:
        year = years_of(history.keys, plan.over)
        starts = zip(projection.members, walks, strict=True)
        schedule = np.array([rows[year[rows] == walk.origin][0] for rows, walk in starts])[series]
        given = {plan.over: history.keys[plan.over].to_numpy()[schedule]}
        curves = through_formulas(state, lives, given) or Curves(state, schedule)
        basis = of_curves(curves, lives, needed)
    return basis._replace(
        surfaces=surfaces, series=series, projection=projection, scales_q=scales_q
    )


def _warn_of_open_groups(open_from: np.ndarray, lives: Lives, needed: np.ndarray) -> None:
    if len(found := np.flatnonzero((open_from < OLD) & (needed > open_from + 1))):
        warn(
            f"The model has one rate for all ages from {open_from[found[0]]:g}, so the values of "
            f"the oldest are too high (first: {lives.name(found[lives.age[found].argmax()])}). Fit "
            "it to single ages below that group, or to data that jaxmort.ungroup has split.",
            DataWarning,
        )


def _unseen(walks: list[Walk]) -> np.ndarray:
    return np.array([walk.past.unseen_from for walk in walks])


@np.errstate(all="ignore")
def _values(projection: Projection, walk: Walk, sex: int, scales_q: bool) -> np.ndarray:
    """From the jump-off on: the rates of a surface model, or factors on a law's curve."""
    rate = np.exp(np.minimum(np.vstack([walk.start, walk.central]), HIGHEST_LOG_RATE))
    if projection.history.fits is None:
        return rate
    rate = np.vstack([np.exp(walk.past.log_rate[-1]), rate])
    if scales_q:
        rate = projection.history.make_table(walk.past.layout, rate, sex).qx[:, :-1]
    return rate[1:] / rate[0]


def _like(projection: Projection, state: FitState, lives: Lives) -> np.ndarray:
    """The series of a regression whose changes each life takes."""
    plan, keys, walks = projection.plan, projection.keys, projection.walks
    ends = [(-w.origin, w.past.layout.age[0]) if w else (np.inf, 0) for w in walks]
    among = np.array(sorted(range(len(keys)), key=ends.__getitem__))
    is_corrected = any(np.any(walk.start != walk.past.log_rate[-1]) for walk in walks if walk)
    if plan.trend is not None and plan.target is None and not is_corrected:
        return matched(lives, keys[trend_keys(state, plan)], among)
    numbers = [name for name in keys if name in covariate_keys(state.settings)]
    numbers = [name for name in numbers if keys[name].dtype.kind in "iuf"]
    others = keys.drop(columns=numbers)
    found = matched(lives, others, among)
    if not numbers or projection.status[found].any():
        return found
    kinds, sound = (
        group_rows(others, list(others)).row_schedule,
        np.flatnonzero(projection.status == 0),
    )
    deaths = np.median([np.nansum(walk.past.deaths) for walk in walks if walk])
    if state.model.has_counts and 0 < deaths < _FEWEST_DEATHS:
        raise InputError(
            f"This forecast has a series for each {numbers[0]!r}, with about {deaths:.0f} deaths, "
            "so members who are alike would differ by chance. Give it a `trend`, such as a "
            f"nation's forecast, and jump_off='fitted'; or put {numbers[0]!r} in a few bands."
        )
    ours = covariates_of(lives, keys[numbers], keys, {}).to_numpy(float)
    return sound[nearest(ours, keys[numbers].to_numpy(float)[sound], (kinds[found], kinds[sound]))]
