"""The laws that a law contains: their problems, and their fits as starts for its own."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from jax import Array

from jaxmort.engine.model import SMALLEST, Model
from jaxmort.engine.problem import Problem, make_problem
from jaxmort.errors import InputError
from jaxmort.kernels.definition import Definition, Params
from jaxmort.kernels.laws import get_law
from jaxmort.kernels.own_laws import pinned
from jaxmort.runtime.blocks import map_schedules
from jaxmort.tracing import own_arithmetic


def nested_law(name: str | Definition) -> Definition:
    return pinned(name if isinstance(name, Definition) else get_law(name))


def nested_problem(problem: Problem, law: Definition, schedules: int) -> Problem:
    model = problem.model
    own = make_problem(
        *(law, model.loss, model.target, problem.age, problem.width),
        age_offset=problem.offset,
        has_counts=model.has_counts,
        placement=problem.placement._replace(work=0),
    )
    return replace(own, invented_deaths=problem.invented_deaths).for_job(schedules)


def parameters(problem: Problem, theta: np.ndarray) -> Params:
    model = problem.model
    if model.working is None:
        values = model.natural(theta)
    else:
        values = map_schedules(_the_parameters, model, None, theta, problem.placement)
    return dict(zip(model.reported_names, values.T, strict=True))


def embedded(
    problem: Problem, name: str, params: Params, embedding: Params | Callable[[Params], Params]
) -> np.ndarray:
    """The theta at which the problem's law gives the curves of the law `name` with `params`."""
    model = problem.model
    with np.errstate(all="ignore"), own_arithmetic():
        own = {n: params[n] for n in model.loss.nuisance}
        own |= embedding(params) if callable(embedding) else {**params, **embedding}
    if missing := [each for each in model.law.parameters if each not in own]:
        raise InputError(f"`contains` gives no value of {missing[0]} for the law {name}.")
    columns = (np.asarray(own[n], float) for n in model.reported_names)
    values = np.stack(np.broadcast_arrays(*columns), 1)
    if model.working is not None:
        return map_schedules(_the_start, model, None, values, problem.placement)
    return np.where(model.is_log, np.log(np.maximum(values, SMALLEST)), values)


def _the_start(model: Model, _: None, values: Array) -> Array:
    return model.from_reported(values)


def _the_parameters(model: Model, _: None, theta: Array) -> Array:
    return model.reported(theta)
