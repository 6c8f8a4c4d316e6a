"""The history of a law's fits, and the trend of its parameters."""

from dataclasses import replace

import numpy as np
import pandas as pd

from jaxmort.analysis.forecasts.chance import Kind, Source
from jaxmort.analysis.forecasts.counts import Counts
from jaxmort.analysis.forecasts.history import History, Past, Trend
from jaxmort.analysis.forecasts.plan import Plan
from jaxmort.analysis.forecasts.series import years_of
from jaxmort.analysis.forecasts.steps import steps_of
from jaxmort.analysis.inference.joint import PartialGroupError, joint_fit
from jaxmort.analysis.tables.fitted import first_ages
from jaxmort.analysis.tables.span import NEVER_CLOSES, Span
from jaxmort.engine.status import Status
from jaxmort.errors import FitWarning, InputError, warn
from jaxmort.fitting.state import FitState
from jaxmort.fitting.ties.structure import alike, is_tied, tied_keys

#: Where a fit knows next to nothing of a log rate, its standard error is taken to be this.
_LARGEST_ERROR = 1.0


def history_of_fits(state: FitState, plan: Plan) -> History:
    _check(state, plan)
    _warn_of_absent_series(state, plan)
    asked, state = len(state), _with_companions(state, plan)
    keys, settings, estimates = _dated(state.keys, plan), state.settings, state.estimates
    year, first = years_of(keys, plan.over), first_ages(state.prepared)
    counts = Counts.of(state.schedules, settings.exposure)
    make_table, (lower, upper) = Span(state.problem, 0).make_table, state.problem.box

    @np.errstate(all="ignore")
    def past(rows: np.ndarray) -> Past:
        span = Span(state.problem, float(first[rows[-1]]))
        rate, _, tail = span.rates(estimates.theta[rows])
        return Past(
            *(year[rows], span.layout, span.rows, np.log(rate)),
            *(state.schedules.age, state.schedules.width, *_as_fitted(state, counts, rows)),
            keeps_q=make_table.keeps_q,
            person_years=None if counts.is_bare else counts.exposure[rows],
            has_closed_tail=tail[-1] != NEVER_CLOSES,
        )

    @np.errstate(all="ignore")
    def trend(rows: np.ndarray, past: Past, shared: np.ndarray) -> Trend:
        span, theta = Span(state.problem, past.layout.age[0]), estimates.theta[rows]
        last, covariance = span.rates(theta[-1:], slopes=True), estimates.covariance[rows[-1]]
        root = np.vstack([shared, _root(np.nan_to_num(covariance) - shared.T @ shared)])
        error = np.nan_to_num(root @ last.slopes[0] / last.rate, posinf=0, neginf=0)
        error /= np.maximum(np.linalg.norm(error, axis=0) / _LARGEST_ERROR, 1)

        @np.errstate(all="ignore")
        def logs(theta: np.ndarray, _: np.ndarray) -> np.ndarray:
            own = Span(state.problem.for_job(len(theta)), span.first)
            return np.log(own.rates(np.clip(theta, lower, upper)).rate)

        return Trend(
            *(past, theta[-1], (theta[-1] - theta[0]) / (np.ptp(past.year) or 1)),
            backcast=past.log_rate - past.log_rate[-1],
            steps=steps_of(past.year, past.log_rate),
            own=(Source(error[len(shared) :, None], kind=Kind.THETA),),
            shared=(Source(error[: len(shared), None], kind=Kind.THETA),),
            logs=logs,
        )

    def trends(members: list[np.ndarray], pasts: list[Past], _: float) -> list[Trend]:
        return list(
            map(trend, members, pasts, _shared_roots(state, [rows[-1] for rows in members]))
        )

    tied = [name for name in tied_keys(settings) if name in keys] if is_tied(settings) else None
    if tied is not None and state.origin and not estimates.used.any():
        tied += [name for name in state.keys if name not in state.origin[0].keys]  # added by `at`
    return History(
        *(keys, estimates.status, past, trends, make_table, state.problem.placement),
        *(settings.label, settings.exposure, settings.weights),
        tied=tied,
        asked=asked,
        fits=state,
    )


def _check(state: FitState, plan: Plan) -> None:
    if state.model.target not in ("rate", "probability"):
        raise InputError(
            f"A forecast needs fits to rates or probabilities, not to {state.model.target}."
        )
    if state.law.spline is not None and plan.method == "parameters":
        raise InputError(
            f"{state.settings.label} has no named parameters to project. Leave `method` out."
        )
    has_curves = state.estimates.status.min() < Status.no_data
    is_derived = state.settings.is_regression and has_curves and not state.estimates.used.any()
    if is_derived and plan.trend is None:
        raise InputError(
            "These fits have no deaths of their own, like any that `at` gives from covariates, so "
            "they have no trend. Give the forecast a `trend`, or forecast the fits that `at` was "
            "called on. To follow the formula's own trend, give `at` the future years."
        )


def _warn_of_absent_series(state: FitState, plan: Plan) -> None:
    whole = state.origin[0] if state.origin else state
    sizes, across = whole.estimates.group_size, set(tied_keys(whole.settings)) - {plan.over}
    if not across or sizes is None or not whole.estimates.used.any() or plan.base_year is not None:
        return
    groups = alike(whole.keys, [name for name in tied_keys(whole.settings) if name in whole.keys])
    if np.any(np.bincount(groups)[groups] < sizes):
        warn(
            "These fits were saved without the rest of their group, so their trend comes from "
            "their own deaths alone. Save all the fits, and select after loading.",
            FitWarning,
        )


def _dated(keys: pd.DataFrame, plan: Plan) -> pd.DataFrame:
    if plan.over in keys and plan.base_year is not None:
        raise InputError(f"These fits have their own {plan.over!r}. Leave `base_year` out.")
    if plan.over == "year" and plan.over not in keys and plan.base_year is None:
        raise InputError(
            "These fits have no key 'year'. Name the key that holds their years with `over`. If "
            "they are of one period, give its `base_year` and a `trend`."
        )
    return keys if plan.base_year is None else keys.assign(**{str(plan.over): plan.base_year})


def _with_companions(state: FitState, plan: Plan) -> FitState:
    """The selected fits, followed by the other series of their tied groups in the same years."""
    if state.origin is None or plan.over not in state.keys or not state.estimates.used.any():
        return state
    whole, chosen = state.origin
    if list(whole.keys) != list(state.keys):
        return state
    series, year = alike(whole.keys, [plan.over]), years_of(whole.keys, plan.over)
    family = alike(whole.keys, [plan.over, *tied_keys(whole.settings)])
    is_companion = np.isin(family, family[chosen]) & np.isin(year, year[chosen])
    others = np.flatnonzero(is_companion & ~np.isin(series, series[chosen]))
    return whole.take(np.append(chosen, others)) if len(others) else state


def _shared_roots(state: FitState, rows: list[int]) -> np.ndarray:
    """(schedules, draws, theta): the part of each one's error that it has in common with its
    group, as a regression on the error of their mean."""
    size = state.estimates.theta.shape[1]
    if len(rows) < 2 or not is_tied(state.settings):
        return np.zeros((len(rows), 0, size))
    try:
        joint = joint_fit(state)
    except PartialGroupError:
        return np.zeros((len(rows), 0, size))
    place, free = joint.place[rows], len(joint.free)
    group = joint.groups.index[place]
    if np.bincount(group).max() < 2:
        return np.zeros((len(rows), 0, size))
    weight = np.nansum(joint.data.deaths[place], axis=1) + 1e-3
    vectors = np.zeros((len(joint.theta), free, free))
    np.add.at(vectors, place, weight[:, None, None] * np.eye(free))
    moved = joint.optimum.times_inverse(vectors)[0] * joint.optimum.factor[:, None, None]
    moved, roots = np.nan_to_num(moved[place]), np.zeros((len(rows), free, size))
    for number in np.unique(group):
        among = np.flatnonzero(group == number)
        root = _root(np.tensordot(weight[among], moved[among], 1))
        scale = np.linalg.norm(root, axis=0) + 1e-150
        whitening = np.linalg.pinv(root / scale, 1e-6).T / scale
        roots[np.ix_(among, np.arange(free), joint.free)] = whitening @ moved[among]
    return roots


def _root(covariance: np.ndarray) -> np.ndarray:
    """Rows whose outer products add up to the covariance. The symmetric root has no arbitrary
    signs."""
    scale = np.sqrt(np.abs(np.diag(covariance))) + 1e-150
    values, axes = np.linalg.eigh(np.nan_to_num(covariance / scale / scale[:, None]).clip(-1, 1))
    return axes * np.sqrt(np.maximum(values, 0)) @ axes.T * scale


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
        # The weights are scaled to a mean of 1, since their unit says nothing of the evidence.
        mean = np.nansum(weight * own.deaths) / np.nansum(own.deaths + 0 * weight)
        weight /= mean if mean > 0 else 1
    deaths, exposure = replace(own, deaths=own.deaths + 0 * weight).as_population()
    if state.model.target == "probability" and not own.is_bare:
        half = width * deaths / exposure / 2  # −ln(1 − q) is 2·artanh of this
        exposure = exposure * np.where((half > 0) & (half < 1 - 1e-9), half / np.arctanh(half), 1.0)
    return deaths * weight, exposure * weight
