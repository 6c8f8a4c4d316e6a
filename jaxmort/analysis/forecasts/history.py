"""The past of a series as a forecast needs it, from a law or from Lee and Carter's model."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.analysis.tables.fitted import first_ages
from jaxmort.analysis.tables.reading import FromRates, Layout
from jaxmort.analysis.tables.span import NEVER_CLOSES, Span
from jaxmort.engine.status import Status
from jaxmort.errors import InputError
from jaxmort.fitting.observations import observations
from jaxmort.fitting.state import FitState
from jaxmort.runtime.devices import Placement
from jaxmort.schedules.packing import Schedules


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
    has_closed_tail: bool = True
    #: For a law: theta by year, one standard error of the last, and the rates of any theta.
    theta: np.ndarray | None = None
    theta_error: np.ndarray | None = None
    rates: Callable[[np.ndarray], np.ndarray] | None = None


class History(NamedTuple):
    keys: pd.DataFrame  # a row a schedule
    is_sound: np.ndarray
    past: Callable[[np.ndarray], Past]  # of some sound schedules, in order of time
    make_table: FromRates
    placement: Placement
    name: str
    #: Lee and Carter's index drifts as it did over the whole period.
    is_classical: bool = False


#: Bare rates are taken to rest on so many deaths a cell.
_BARE_DEATHS = 1000.0


def history_of_fits(state: FitState) -> History:
    estimates, first = state.estimates, first_ages(state.prepared)
    if state.model.target not in ("rate", "probability"):
        raise InputError(
            f"A forecast needs fits to rates or probabilities, not to {state.model.target}."
        )
    deaths, exposure = central_counts(state.schedules, state.settings.exposure)
    lower, upper = state.problem.box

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
            *(state.schedules.age, state.schedules.width, deaths[rows], exposure[rows]),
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
    make_table = Span(state.problem, 0).make_table
    name = state.settings.label
    return History(state.keys, is_sound, past, make_table, state.problem.placement, name)


@np.errstate(all="ignore")
def central_counts(schedules: Schedules, exposure: str) -> tuple[np.ndarray, np.ndarray]:
    observed = observations(schedules, "poisson", exposure)
    deaths, years = map(np.asarray, observed.data[:2])
    if not observed.has_counts:
        deaths, years = _BARE_DEATHS * (deaths > 0), _BARE_DEATHS / deaths
    is_used = (deaths >= 0) & (years > 0) & np.isfinite(years)
    return np.where(is_used, deaths, np.nan), np.where(is_used, years, np.nan)


def interval_rates(
    layout: Layout, rate: np.ndarray, age: np.ndarray, width: np.ndarray
) -> np.ndarray:
    """Deaths over person-years in some intervals, from rates by single year on the last axis. An
    interval that starts outside the table gets NaN."""
    start = np.round(age - layout.age[0], 6)
    is_inside = (start >= 0) & (start < len(layout.age))
    first = np.where(is_inside, start, 0).astype(int)
    found = rate[..., first]
    for place in np.flatnonzero(is_inside & (width > 1)):
        own = rate[..., first[place] : int(min(first[place] + width[place], len(layout.age)))]
        alive = np.exp(own - np.cumsum(own, axis=-1))
        died = alive * -np.expm1(-own)
        died[..., -1] = alive[..., -1] if np.isinf(width[place]) else died[..., -1]
        found[..., place] = died.sum(axis=-1) / (died / own).sum(axis=-1)
    return np.where(is_inside, found, np.nan)
