"""Derivatives of a quantity with respect to the parameters and, through the fit, to the data."""

from dataclasses import replace

import numpy as np
import pandas as pd
from jax import Array

from jaxmort.analysis.inference import values
from jaxmort.analysis.tables.fitted import first_ages
from jaxmort.analysis.tables.quantity import Quantities, one_quantity
from jaxmort.analysis.tables.sexes import sex_codes
from jaxmort.engine.batch import on_grid
from jaxmort.engine.implicit import pull_back
from jaxmort.engine.model import Box, Data, Model
from jaxmort.engine.problem import Problem
from jaxmort.engine.status import Status
from jaxmort.engine.summary import Estimates
from jaxmort.errors import InputError, unknown
from jaxmort.fitting.results import keyed, natural_scale
from jaxmort.fitting.settings import Prepared
from jaxmort.fitting.state import FitState
from jaxmort.io.ages import whole_if_possible
from jaxmort.kernels.grid import Grid
from jaxmort.runtime.blocks import map_schedules
from jaxmort.schedules.conversions import exposure_slopes

VARIABLES = ("parameters", "deaths", "exposure", "rate", "probability")


def sensitivity(
    state: FitState,
    quantity: Quantities,
    *,
    wrt: str,
    extrapolate: bool = False,
) -> pd.DataFrame:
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
    if wrt == "parameters":
        names = prepared.problem.model.law.parameters
        derivative, variable = gradient[:, 0, : len(names)], theta[:, : len(names)]
        labels, present = {"parameter": np.array(names)}, np.ones(derivative.shape, bool)
    else:
        derivative, variable = _through_fit(prepared, estimates, gradient[:, 0], wrt, exposure)
        age, width = prepared.schedules.age, prepared.schedules.width
        labels = {"age": whole_if_possible(age)} | ({"width": width} if np.any(width != 1) else {})
        present = prepared.schedules.present

    is_finite = np.isfinite(value[:, 0]) & np.isfinite(derivative).all(axis=1)
    worst = Status.not_converged if wrt == "parameters" else Status.boundary
    outcome = values.outcomes(estimates.status, below, is_finite | (estimates.status > worst))
    derivative[outcome > worst] = np.nan
    with np.errstate(all="ignore"):
        elasticity = derivative * variable / value
    values.warn_of_gaps(keys, outcome, tail[:, 0], needs_optimum=wrt != "parameters")
    rows = slice(None) if present.all() else present.ravel()
    counts = present.sum(axis=1)
    columns = {name: np.tile(label, len(keys))[rows] for name, label in labels.items()}
    columns |= {"derivative": derivative.ravel()[rows], "elasticity": elasticity.ravel()[rows]}
    return keyed(keys, columns | {"status": values.status_column(outcome.repeat(counts))}, counts)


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


def _through_fit(
    prepared: Prepared, estimates: Estimates, gradient: np.ndarray, wrt: str, exposure: str
) -> tuple[np.ndarray, np.ndarray]:
    """The derivative in each cell, by one adjoint solve a schedule, and the cell's own value."""
    problem, schedules, data = prepared.problem, prepared.schedules, prepared.observations.data
    is_converted = problem.model.has_counts and (problem.model.target == "rate") != (
        exposure == "central"
    )
    rows = (on_grid(problem, data), estimates.theta, gradient, estimates.response)
    found = map_schedules(
        _the_sensitivity, problem.model, (problem.grid, problem.box), rows, problem.placement
    )
    in_deaths, in_exposure = (part[:, : len(schedules.age)] for part in found)
    if is_converted:
        by_deaths, by_exposure = exposure_slopes(
            problem.model.target, schedules.width, data.deaths, data.exposure
        )
        in_deaths, in_exposure = in_deaths + by_deaths * in_exposure, by_exposure * in_exposure
    variable = schedules.values["exposure"] if wrt == "exposure" else data.deaths
    derivative = in_exposure if wrt == "exposure" else in_deaths
    return np.array(derivative), np.where(np.isnan(variable), 0.0, variable)


def _the_sensitivity(
    model: Model, common: tuple[Grid, Box], row: tuple[Data, Array, Array, Array | None]
) -> tuple[Array, Array]:
    return pull_back(model, *common, *row)
