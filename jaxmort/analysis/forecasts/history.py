"""The past of a series as a forecast needs it, from a law or from Lee and Carter's model."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.analysis.forecasts.counts import Counts
from jaxmort.analysis.tables.fitted import first_ages
from jaxmort.analysis.tables.reading import FromRates, Layout
from jaxmort.analysis.tables.span import NEVER_CLOSES, Span
from jaxmort.engine.status import Status
from jaxmort.errors import InputError
from jaxmort.fitting.state import FitState
from jaxmort.fitting.ties.structure import is_tied
from jaxmort.runtime.devices import Placement


class Past(NamedTuple):
    """Some years of one series, on the single years of age of its life table."""

    layout: Layout
    rows: int  # of the table that a user sees
    log_rate: np.ndarray  # (years, ages), as fitted
    error: np.ndarray  # (directions, ages): one standard error of the last year's log rates
    #: The data: intervals, and (years, intervals) with NaN where a cell is missing.
    age: np.ndarray
    width: np.ndarray
    deaths: np.ndarray
    exposure: np.ndarray
    #: The rates stand for probabilities, as −ln(1 − q), and so does deaths over exposure.
    keeps_q: bool
    person_years: np.ndarray | None  # the exposure without any weights; None for bare rates
    has_closed_tail: bool = True
    #: For Lee–Carter: the age from which the rates close data that end too young, and the age from
    #: which they are one open group's.
    unseen_from: float = np.inf
    open_from: float = np.inf
    #: For a law: theta by year, one standard error of the last, and the rates of any theta.
    theta: np.ndarray | None = None
    theta_error: np.ndarray | None = None
    rates: Callable[[np.ndarray], np.ndarray] | None = None

    @property
    def end(self) -> float:
        """The age at which the data stop."""
        has_data = np.isfinite(self.deaths).any(axis=0)
        return np.max(self.age + self.width, where=has_data, initial=0)


class History(NamedTuple):
    keys: pd.DataFrame  # a row a schedule
    is_sound: np.ndarray
    past: Callable[[np.ndarray], Past]  # of some sound schedules, in order of time
    make_table: FromRates
    placement: Placement
    name: str
    #: How the data were read: the kind of exposure, and any column of weights.
    exposure: str
    weights: str | None = None
    #: Lee and Carter's index drifts as it did over the whole period.
    is_classical: bool = False
    is_tied: bool = False
    is_spline: bool = False


def history_of_fits(state: FitState) -> History:
    estimates, first = state.estimates, first_ages(state.prepared)
    if state.model.target not in ("rate", "probability"):
        raise InputError(
            f"A forecast needs fits to rates or probabilities, not to {state.model.target}."
        )
    settings, (lower, upper) = state.settings, state.problem.box
    has_curves = estimates.status.min() < Status.no_data
    if settings.is_regression and has_curves and not estimates.used.any():
        raise InputError(
            "These fits have no deaths of their own, like any that `at` gives from covariates, so "
            "they cannot be forecast. To follow the formula's trend, give `at` the future years. "
            "For a forecast with intervals, fit the data without `covariates`."
        )
    counts = Counts.of(state.schedules, settings.exposure)
    make_table = Span(state.problem, 0).make_table

    @np.errstate(all="ignore")
    def past(rows: np.ndarray) -> Past:
        span, theta = Span(state.problem, float(first[rows[-1]])), estimates.theta[rows]
        (rate, _, tail), last = span.rates(theta), span.rates(theta[-1:], slopes=True)
        covariance = np.nan_to_num(estimates.covariance[rows[-1]])
        scale = np.sqrt(np.diag(covariance)) + 1e-300
        values, axes = np.linalg.eigh(np.nan_to_num(covariance / scale / scale[:, None]))
        root = (axes * np.sqrt(np.maximum(values, 0))).T * scale
        is_regular = estimates.status[rows[-1]] <= Status.boundary
        error = np.nan_to_num(root @ last.slopes[0] / last.rate)
        return Past(
            *(span.layout, span.rows, np.log(rate), error),
            *(state.schedules.age, state.schedules.width, *_as_fitted(state, counts, rows)),
            keeps_q=make_table.keeps_q,
            person_years=None if counts.is_bare else counts.exposure[rows],
            has_closed_tail=tail[-1] != NEVER_CLOSES,
            theta=theta,
            theta_error=root * is_regular,
            rates=lambda theta: (
                Span(state.problem.for_job(len(theta)), span.first)
                .rates(np.clip(theta, lower, upper))
                .rate
            ),
        )

    is_sound = estimates.status <= Status.unidentified
    return History(
        *(state.keys, is_sound, past, make_table, state.problem.placement, settings.label),
        exposure=settings.exposure,
        weights=settings.weights,
        is_tied=is_tied(settings),
        is_spline=state.law.spline is not None,
    )


@np.errstate(all="ignore")
def _as_fitted(state: FitState, counts: Counts, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The deaths and exposure of one series, in the terms of the fit's target and weights."""
    own, width = counts.take(rows), state.schedules.width
    if state.settings.weights is None:
        weight = np.ones(1)
    else:
        weight = own.schedules.values[state.settings.weights]
        # Only in a likelihood does a weight count evidence. Elsewhere it sets the loss's scale.
        is_evidence = state.model.loss.is_likelihood and not own.is_bare
        weight = np.where(weight > 0, weight if is_evidence else 1.0, np.nan)
    deaths, exposure = replace(own, deaths=own.deaths + 0 * weight).of_series()
    if state.model.target == "probability" and not own.is_bare:
        half = width * deaths / exposure / 2  # −ln(1 − q) is 2·artanh of this
        exposure = exposure * np.where((half > 0) & (half < 1 - 1e-9), half / np.arctanh(half), 1.0)
    return deaths * weight, exposure * weight


def overlaps(year: np.ndarray, age: np.ndarray, width: np.ndarray) -> np.ndarray:
    """(single years of age, intervals): the part of each year that lies in each interval."""
    shared = np.minimum(year[:, None] + 1, age + width) - np.maximum(year[:, None], age)
    return np.where(shared > 1e-6, shared, 0.0)


@np.errstate(all="ignore")
def interval_rates(
    layout: Layout, rate: np.ndarray, age: np.ndarray, width: np.ndarray, keeps_q: bool
) -> np.ndarray:
    """Deaths over person-years in some intervals, from rates by single year on the last axis. With
    `keeps_q`, a closed interval gets the constant hazard that gives its probability. An interval
    that starts outside the table gets NaN."""
    parts = overlaps(layout.age, age, width)
    is_inside = (age > layout.age[0] - 1e-6) & parts.any(axis=0)
    first = np.argmax(parts > 0, axis=0)
    found, count = rate[..., first], np.count_nonzero(parts, axis=0)
    for place in np.flatnonzero(is_inside & (count > 1)):
        years = slice(first[place], first[place] + count[place])
        own, length = rate[..., years], parts[years, place]
        hazard = own * length
        if keeps_q and np.isfinite(width[place]):
            found[..., place] = hazard.sum(axis=-1) / length.sum()
            continue
        alive = np.exp(hazard - np.cumsum(hazard, axis=-1))
        died = alive * -np.expm1(-hazard)
        died[..., -1] = alive[..., -1] if np.isinf(width[place]) else died[..., -1]
        found[..., place] = died.sum(axis=-1) / (died / own).sum(axis=-1)
    found[..., ~is_inside] = np.nan
    return found
