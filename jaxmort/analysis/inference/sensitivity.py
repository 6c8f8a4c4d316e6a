"""Derivatives of a quantity with respect to the parameters and, through the fit, to the data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.analysis.inference import values
from jaxmort.analysis.inference.joint import (
    JointFit,
    PartialGroupError,
    SplineFit,
    TiedFit,
    joint_fit,
)
from jaxmort.analysis.tables.fitted import first_ages
from jaxmort.analysis.tables.quantity import Quantities, one_quantity
from jaxmort.analysis.tables.sexes import sex_codes
from jaxmort.engine.batch import on_grid
from jaxmort.engine.implicit import the_sensitivity
from jaxmort.engine.problem import Problem
from jaxmort.engine.status import Status
from jaxmort.engine.summary import Estimates
from jaxmort.errors import InputError, unknown
from jaxmort.fitting.results import is_filled, keyed, natural_scale
from jaxmort.fitting.settings import Prepared
from jaxmort.fitting.state import FitState
from jaxmort.fitting.ties.structure import is_tied
from jaxmort.io.ages import whole_if_possible
from jaxmort.runtime.blocks import map_schedules
from jaxmort.schedules.conversions import exposure_slopes
from jaxmort.schedules.keys import describe

VARIABLES = ("parameters", "deaths", "exposure", "rate", "probability")
_MOVES = "the change in the covariance that sets the amount of pooling or smoothing is included"
_PENALTY_MOVES = "the change in the learnt penalty is included"
_PENALTY_HELD = "the penalty is held at its estimate, since this loss is no likelihood of counts"
_HELD = (
    "the covariance that sets the amount of pooling or smoothing is held at its estimate, since "
    "the saved fits lack what it was learnt from"
)


def sensitivity(
    state: FitState,
    quantity: Quantities,
    *,
    wrt: str,
    extrapolate: bool = False,
    of: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    if wrt == "parameters":
        state.law.refuse_spline(
            "wrt='parameters'", "Choose wrt='deaths', or 'rate' without counts."
        )
    target = None if of is None else _one_schedule(state, of)
    if target is None and wrt != "parameters" and is_filled(state.estimates).all():
        target = state
        if len(state) > 1:
            raise InputError(
                "These schedules have no data of their own. Choose one with `of`, for its "
                "derivatives in the data of the schedules that were fitted."
            )
    if target is not None and (wrt == "parameters" or not is_tied(state.settings)):
        state, target = target, None  # nothing else bears on it
    if target is not None:
        _check_variable(state.prepared, wrt)
        return _across_group(target, quantity, wrt, extrapolate)
    prepared, estimates = state.prepared, state.estimates
    exposure = state.settings.exposure
    _check_variable(prepared, wrt)
    quantities, keys, first = one_quantity(quantity), prepared.schedules.keys, first_ages(prepared)
    below = values.too_young(first, quantities, extrapolate)[:, 0]
    problem, theta = prepared.problem, estimates.theta
    if wrt == "parameters":
        problem, theta = on_natural_scale(state)
    value, gradient, tail = values.evaluate(
        problem, quantities, theta, first, sex_codes(keys), extrapolate=extrapolate
    )
    outcome = values.outcomes(
        estimates.status, below, np.isfinite(value[:, 0]) | (estimates.status > Status.boundary)
    )
    if wrt == "parameters":
        size = len(state.law.parameters)
        return _frame(state, wrt, gradient[:, 0, :size], theta[:, :size], value, outcome, tail)
    through = _of_laws if state.law.spline is None else _of_splines
    found, message = through(state, gradient[:, 0])
    derivative, variable = _in_variable(prepared, found, wrt, exposure)
    outcome[is_filled(estimates)] = Status.no_data
    return _frame(state, wrt, derivative, variable, value, outcome, tail, message)


def _of_laws(state: FitState, gradient: np.ndarray) -> tuple[np.ndarray, str | None]:
    """Each schedule's derivatives in its own deaths and exposure, and what they include."""
    found = _through_fit(state.prepared, state.estimates, gradient)
    if not (state.settings.pool or state.settings.smooth):
        return found, None
    try:
        joint = TiedFit(state)
    except PartialGroupError:
        return found, _HELD
    learnt = _through_covariance(joint, gradient, np.arange(len(joint.rows)))
    return found + learnt[:, joint.place], _MOVES


@np.errstate(all="ignore")
def _of_splines(state: FitState, gradient: np.ndarray) -> tuple[np.ndarray, str | None]:
    if not np.any(state.estimates.status < Status.no_data):
        return np.zeros((2, len(state), len(state.problem.age))), None
    joint = SplineFit(state)
    joint.optimum.begin_derivatives()
    found = _through_covariance(joint, gradient, np.arange(len(joint.rows)))
    response = joint.optimum.joint.inverse(joint.optimum.hessian).blocks
    found += joint.through_fit(np.einsum("nij,nj->ni", response, joint.placed(gradient)))
    return found[:, joint.place], _message(joint)


@np.errstate(all="ignore")
def _through_covariance(joint: JointFit, gradient: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """As `Learnt.pull_back`, from the gradients of the schedules that have a `place`."""
    if (learnt := joint.learnt()) is None:
        return np.zeros((2, len(sources), len(joint.whole.problem.grid.age)))
    return learnt.pull_back(joint.placed(gradient), sources)


def _one_schedule(state: FitState, of: Mapping[str, Any]) -> FitState:
    if not isinstance(of, Mapping):
        raise InputError(f"`of` selects a schedule by its keys, as {{'sex': 'male'}}, not {of!r}.")
    if len(chosen := state.select(of)) > 1:
        names = ", ".join(str(name) for name in chosen.keys if chosen.keys[name].nunique() > 1)
        raise InputError(
            f"`of` must select one schedule, not {len(chosen):,}. Give its {names} too."
        )
    return chosen


@np.errstate(all="ignore")
def _across_group(one: FitState, quantity: Quantities, wrt: str, extrapolate: bool) -> pd.DataFrame:
    """The derivatives of one schedule's quantity in the data of its whole group."""
    quantities, first, joint = one_quantity(quantity), first_ages(one.prepared), joint_fit(one)
    below = values.too_young(first, quantities, extrapolate)[:, 0]
    value, gradient, tail = values.evaluate(
        one.problem,
        quantities,
        one.estimates.theta,
        first,
        sex_codes(one.keys),
        extrapolate=extrapolate,
    )
    (place,), groups = joint.place, joint.groups.index
    if place < 0:
        raise InputError(f"{describe(one.keys, 0)} has no fit: {one.table['message'][0]}.")
    members = np.flatnonzero(
        (groups == groups[place]) & (joint.rows < (joint.whole.fitted or np.inf))
    )
    group = joint.whole.take(joint.rows[members])
    moved, _ = joint.optimum.joint.solve(
        joint.optimum.hessian, joint.placed(gradient[:, 0])[:, None]
    )
    found = joint.through_fit(moved[:, 0])
    found += _through_covariance(joint, gradient[:, 0], np.full(len(groups), place))
    derivative, variable = _in_variable(
        group.prepared, found[:, members], wrt, one.settings.exposure
    )
    status = np.maximum(group.estimates.status, one.estimates.status)
    outcome = values.outcomes(status, below, np.isfinite(value[:, 0]) | (status > Status.boundary))
    tail = tail.repeat(len(group), axis=0)
    return _frame(group, wrt, derivative, variable, value, outcome, tail, _message(joint))


def of_separate_fits(state: FitState, gradient: np.ndarray, total: float) -> pd.DataFrame:
    """The derivatives of a total in the deaths, from its gradient in each schedule's θ."""
    _check_variable(state.prepared, "deaths")
    rows = np.flatnonzero(gradient.any(axis=1) | (not gradient.any()))
    own = state.take(rows)
    found, message = (_of_laws if state.law.spline is None else _of_splines)(own, gradient[rows])
    return _of_total(own, found, total, message)


@np.errstate(all="ignore")
def of_joint_fit(
    joint: JointFit, by_row: np.ndarray, by_coefficient: np.ndarray | None, total: float
) -> pd.DataFrame:
    """As `of_separate_fits`, for tied fits, from one gradient in the form `Joint.solve` takes."""
    _check_variable(joint.whole.prepared, "deaths")
    moved, _ = joint.optimum.joint.solve(joint.optimum.hessian, by_row, by_coefficient)
    found, groups = joint.through_fit(moved[:, 0]), joint.groups.index
    if (learnt := joint.learnt()) is not None:
        found += learnt.pull_back_total(by_row[:, 0], by_coefficient)
    is_used = np.isin(groups, groups[by_row.any(axis=(1, 2))]) | (not by_row.any())
    members = np.flatnonzero(is_used & (joint.rows < (joint.whole.fitted or np.inf)))
    return _of_total(
        joint.whole.take(joint.rows[members]), found[:, members], total, _message(joint)
    )


def _of_total(
    state: FitState, found: np.ndarray, total: float, message: str | None
) -> pd.DataFrame:
    derivative, deaths = _in_variable(state.prepared, found, "deaths", state.settings.exposure)
    value, outcome = np.full((len(state), 1), total), state.estimates.status.astype(np.int8)
    return _frame(state, "deaths", derivative, deaths, value, outcome, 0 * value, message)


def _message(joint: JointFit) -> str | None:
    if not isinstance(joint, SplineFit):
        return _MOVES if joint.whole.settings.pool or joint.whole.settings.smooth else None
    if not joint.optimum.model.is_learnt:
        return None
    return _PENALTY_HELD if joint.optimum.model.has_scale else _PENALTY_MOVES


def _frame(
    state: FitState,
    wrt: str,
    derivative: np.ndarray,
    variable: np.ndarray,
    value: np.ndarray,
    outcome: np.ndarray,
    tail: np.ndarray,
    message: str | None = None,
) -> pd.DataFrame:
    keys, schedules = state.keys, state.schedules
    worst, present = Status.boundary, schedules.present
    labels = {"age": whole_if_possible(schedules.age)}
    labels |= {"width": schedules.width} if np.any(schedules.width != 1) else {}
    if wrt == "parameters":
        worst, present = Status.not_converged, np.ones(derivative.shape, bool)
        labels = {"parameter": np.array(state.law.parameters)}
    is_finite = np.isfinite(derivative).all(axis=1) & np.isfinite(value[:, 0])
    is_judged = outcome <= min(worst, Status.unidentified)
    outcome = np.where(is_judged & ~is_finite, values.UNDEFINED, outcome)
    derivative[outcome > worst] = np.nan
    with np.errstate(all="ignore"):
        elasticity = derivative * variable / value
    values.warn_of_gaps(keys, outcome, tail[:, 0], needs_optimum=wrt != "parameters")
    rows, counts = slice(None) if present.all() else present.ravel(), present.sum(axis=1)
    columns = {name: np.tile(label, len(keys))[rows] for name, label in labels.items()}
    columns |= {"derivative": derivative.ravel()[rows], "elasticity": elasticity.ravel()[rows]}
    columns["status"] = values.status_column(outcome.repeat(counts))
    if message is not None:
        columns["message"] = pd.Categorical.from_codes(np.zeros(counts.sum(), int), [message])
    return keyed(keys, columns, counts)


def on_natural_scale(state: FitState) -> tuple[Problem, np.ndarray]:
    """The same curves with the reported parameters as theta. Only for evaluating, not fitting."""
    problem = state.problem
    is_log = (False,) * len(problem.model.reported_names)
    natural = replace(problem, model=replace(problem.model, working=None, is_log=is_log))
    return natural, natural_scale(problem, state.estimates)[0]


def _check_variable(prepared: Prepared, wrt: str) -> None:
    if wrt not in VARIABLES:
        raise unknown("`wrt`", wrt, VARIABLES)
    observed = prepared.observations
    fitted = ("deaths", "exposure") if observed.has_counts else (observed.target,)
    offered = ["parameters", *(name for name in fitted if name in VARIABLES[1:])]
    if observed.target == "deaths":  # a life table's shares of deaths are not counts
        offered = ["parameters"]
    if wrt not in offered:
        raise InputError(
            f"These fits were not made from {wrt!r}. Choose `wrt` from: {', '.join(offered)}."
        )


def _through_fit(prepared: Prepared, estimates: Estimates, gradient: np.ndarray) -> np.ndarray:
    """The derivatives in each cell's deaths and exposure, by one adjoint solve a schedule."""
    problem, data = prepared.problem, prepared.observations.data
    rows = (on_grid(problem, data), estimates.theta, gradient, estimates.response)
    common = problem.grid, problem.box
    return np.array(map_schedules(the_sensitivity, problem.model, common, rows, problem.placement))


def _in_variable(
    prepared: Prepared, found: np.ndarray, wrt: str, exposure: str
) -> tuple[np.ndarray, np.ndarray]:
    """The derivative in each cell as the user gave it, and the cell's own value."""
    problem, schedules, data = prepared.problem, prepared.schedules, prepared.observations.data
    is_converted = problem.model.has_counts and (problem.model.target == "rate") != (
        exposure == "central"
    )
    in_deaths, in_exposure = found[:, :, : len(schedules.age)]
    if is_converted:
        by_deaths, by_exposure = exposure_slopes(
            problem.model.target, schedules.width, data.deaths, data.exposure
        )
        in_deaths, in_exposure = in_deaths + by_deaths * in_exposure, by_exposure * in_exposure
    variable = schedules.values["exposure"] if wrt == "exposure" else data.deaths
    derivative = in_exposure if wrt == "exposure" else in_deaths
    return np.array(derivative), np.where(np.isnan(variable), 0.0, variable)
