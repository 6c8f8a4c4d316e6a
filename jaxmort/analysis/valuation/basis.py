"""The mortality that each life meets: a fitted law, times a surface, or either alone."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxmort.analysis.forecasts.projection import Projection
from jaxmort.analysis.inference.formulas import Extension, formulas_of, naming_keys
from jaxmort.analysis.tables.fitted import first_ages
from jaxmort.analysis.tables.reading import FromRates
from jaxmort.analysis.tables.sexes import sex_codes, sex_column
from jaxmort.analysis.tables.span import CONTINUED, LINGERS, NEVER_CLOSES, TAIL_TROUBLES, Span
from jaxmort.analysis.valuation.lives import Lives
from jaxmort.analysis.valuation.matching import covariates_of, matched
from jaxmort.analysis.valuation.surfaces import Surfaces
from jaxmort.engine.status import Status
from jaxmort.errors import FitWarning, InputError, warn
from jaxmort.fitting.state import FitState
from jaxmort.fitting.ties.structure import alike, covariate_keys, is_tied, tied_keys
from jaxmort.kernels.tables.separation import LAST_AGE
from jaxmort.schedules.keys import describe


class Curves(NamedTuple):
    """The law of each life: that of a `schedule` of the `state`, or one that its formulas give."""

    state: FitState
    schedule: np.ndarray
    extension: Extension | None = None
    covariates: pd.DataFrame | None = None

    def theta(self, lives: np.ndarray) -> np.ndarray:
        if self.extension is not None:
            return self.extension.theta[lives]
        return self.state.estimates.theta[self.schedule[lives]]


class Basis(NamedTuple):
    """Arrays have a value for each life."""

    make_table: FromRates
    sex: np.ndarray
    youngest: np.ndarray  # the first age that the basis has seen
    open_age: np.ndarray  # where its tables' open group starts
    oldest: np.ndarray  # the age from which the law is level
    curves: Curves | None = None
    surfaces: Surfaces | None = None
    series: np.ndarray | None = None  # of the surfaces, and of any projection
    projection: Projection | None = None
    scales_q: bool = False  # the surfaces multiply the law's q, and not its rate


def of_fits(state: FitState, lives: Lives, needed: np.ndarray) -> Basis:
    """Each life is followed up to a `needed` age."""
    curves = through_formulas(state, lives, {}) or Curves(state, matched(lives, state.keys))
    return of_curves(curves, lives, needed)


def through_formulas(state: FitState, lives: Lives, given: Mapping[Hashable, Any]) -> Curves | None:
    """`given` has the lives' values of some keys."""
    if (formulas := formulas_of(state)) is None:
        return None
    whole, chosen = state.origin or (state, np.arange(len(state)))
    naming = whole.keys[naming_keys(whole)]
    is_fitted = np.isin(chosen, formulas.rows)
    among = chosen[np.argsort(~is_fitted, kind="stable")]
    like = matched(lives, naming, among, given)
    _refuse_failures(whole, like, lives)
    used = list(dict.fromkeys(covariate_keys(whole.settings)))
    keys = covariates_of(lives, formulas.keys[used], state.keys, given)
    return Curves(whole, like, formulas.at(keys, like, lives.name), keys)


def of_curves(curves: Curves, lives: Lives, needed: np.ndarray) -> Basis:
    state, schedule = curves.state, curves.schedule
    _refuse_failures(state, schedule, lives)
    place, used = pd.factorize(schedule)
    span = Span(state.problem, float(np.floor(lives.age.min())))
    rate, _, tail = span.rates(state.estimates.theta[used])
    end = span.rows - 1
    rising = np.logical_and.accumulate(rate[:, end + 1 :] > rate[:, end:-1], axis=1).sum(axis=1)
    _judge_tails(state, used, np.where(needed > LAST_AGE, tail[place], 0), place, lives)
    sex = sex_codes(state.keys)[schedule]
    if curves.covariates is not None and sex_column(curves.covariates) is not None:
        sex = sex_codes(curves.covariates)
    open_age = np.full(len(schedule), float(LAST_AGE))
    oldest = (span.first + end + rising)[place]
    return Basis(span.make_table, sex, _youngest(state)[schedule], open_age, oldest, curves)


def _youngest(state: FitState) -> np.ndarray:
    """By schedule. Tied ones have the ages of their group."""
    if not is_tied(state.settings):
        return first_ages(state.prepared)
    whole, chosen = state.origin or (state, np.arange(len(state)))
    groups = alike(whole.keys, tied_keys(whole.settings))
    return pd.Series(first_ages(whole.prepared)).groupby(groups).transform("min").to_numpy()[chosen]


def _refuse_failures(state: FitState, schedule: np.ndarray, lives: Lives) -> None:
    for life in np.flatnonzero(state.estimates.status[schedule] >= Status.not_converged):
        row = state.table.iloc[schedule[life]]
        raise InputError(
            f"The fit for {describe(state.keys, schedule[life])}, which {lives.name(life)} needs, "
            f"has the status {row['status']}: {row['message']} Mend it, or tie it to other fits."
        )


def _judge_tails(
    state: FitState, used: np.ndarray, tail: np.ndarray, place: np.ndarray, lives: Lives
) -> None:
    for life in np.flatnonzero(tail == NEVER_CLOSES):
        raise InputError(
            f"The law's hazard falls with age for {describe(state.keys, used[place[life]])}, so "
            f"{lives.name(life)} would live for ever. Choose another law, or give a `term`."
        )
    for code in (LINGERS, CONTINUED):
        if len(found := np.flatnonzero(tail == code)):
            warn(
                f"The values of {len(found):,} lives {TAIL_TROUBLES[code]} (first: "
                f"{lives.name(found[0])}).",
                FitWarning,
            )
