"""The loop that fits a block of groups side by side: descents, between rounds of REML."""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmort.engine.objective import Quadratic
from jaxmort.engine.penalised import descent, reml
from jaxmort.engine.penalised.descent import Limits, Point
from jaxmort.engine.penalised.model import Common, Deviance, Group, Rows
from jaxmort.engine.penalised.rows import raised
from jaxmort.runtime.lanes import over_lanes

#: A descent ends when the gain that it expects, divided by the rows, is below this share of the
#: mean deviance of a cell.
_TOLERANCE = 1e-12
_MOST_STEPS, _STEPS_A_ROUND = 400, 4
#: A nearly linear model is finished once REML expects less gain than this, after a short step.
_LAST_GAIN = 1e-8
#: Where rows switch between local optima, a covariance would never converge. So as the count of
#: stalled rounds rises through the range `_EASING`, REML's tolerance widens, until it accepts a
#: step within the covariance's own standard error.
_EASING, _MOST_ROUNDS = (4, 12), 100


class Fitted(NamedTuple):
    point: Point
    roots: tuple[Array, ...]
    has_settled: Array  # whether REML has converged


class _Round(NamedTuple):
    point: Point
    roots: tuple[Array, ...]
    history: reml.History
    has_settled: Array
    is_done: Array
    number: Array


def fit(
    deviance: Deviance[Common, Rows],
    common: Common,
    data: Rows,
    groups: Group,
    limits: Limits,
    start: Array,
    priors: tuple[reml.Prior, ...] = (),
    least_information: Array | None = None,
    most_steps: Array | int = _MOST_STEPS,
) -> Fitted:
    """Arrays have a group on their first axis, and `data` its rows on the second.

    `least_information` is added to the diagonal of each row's curvature, for REML alone.
    """
    rows = jnp.sum(groups.is_row, axis=1)
    descend = partial(_descend, deviance, common, data, limits)
    point = jax.vmap(descent.begin, (0, 0, None))(groups, start, limits)
    if not any(penalty.is_learnt for penalty in groups.penalties):
        point = descend(groups, point, _TOLERANCE * rows, jnp.full(len(rows), most_steps))
        return Fitted(point, groups.roots, rows > 0)
    least = jnp.zeros_like(start) if least_information is None else least_information
    exact = jnp.minimum(_TOLERANCE * rows**2, 1e-4)
    loosest = jnp.max(jnp.concatenate([prior.weight for prior in priors], axis=1), axis=1)
    loosest = jnp.clip(loosest**2, 1, 36)

    def run_round(state: _Round) -> _Round:
        own, gain = groups._replace(roots=state.roots), jnp.minimum(state.history.gain, 10)
        tolerance = jnp.maximum(_TOLERANCE * rows, 0.01 * gain * ~state.has_settled)
        steps = 1 + 2 * (state.number == 0) if deviance.is_nearly_linear else _STEPS_A_ROUND
        steps = jnp.where(state.has_settled, _MOST_STEPS, steps) * ~state.is_done
        point = state.point._replace(remaining=jnp.full(len(rows), jnp.inf))
        point = descend(own, point, tolerance, steps)
        curvature = jax.vmap(partial(raised, ridge=0))(point.here.curvature, least)
        scaled = jax.vmap(partial(_in_units, deviance.unpenalised))(own, priors, point)
        spring = point.spring if deviance.has_bounds else None
        roots, history = jax.vmap(reml.learn)(own, *scaled, curvature, spring, state.history)
        eased = jnp.clip((history.stalls - _EASING[0]) / (_EASING[1] - _EASING[0]), 0, 1)
        # REML's convergence is checked again after a full descent, unless its tolerance has
        # widened.
        has_settled = history.gain <= exact ** (1 - eased) * loosest**eased * (
            1 + 9 * state.has_settled
        )
        has_settled |= state.has_settled & (state.history.stalls > _EASING[0])
        is_done = (has_settled & state.has_settled) | ~jnp.isfinite(history.gain)
        if deviance.is_nearly_linear:
            is_last = (history.gain < _LAST_GAIN) & (point.remaining < 100 * _LAST_GAIN)
            has_settled, is_done = has_settled | is_last, is_done | is_last
        roots = _where(has_settled, state.roots, roots)
        found = _where(state.is_done, state[:4], (point, roots, history, has_settled))
        return _Round._make([*found, state.is_done | is_done, state.number + 1])

    first = _Round(
        point, groups.roots, jax.vmap(reml.begin)(groups), rows < 0, rows == 0, rows[0] * 0
    )
    last = lax.while_loop(
        lambda state: ~state.is_done.all() & (state.number <= _MOST_ROUNDS), run_round, first
    )
    return Fitted(last.point, last.roots, last.has_settled)


def _in_units(
    unpenalised: int | None, group: Group, priors: tuple[reml.Prior, ...], point: Point
) -> tuple[tuple[reml.Prior, ...], Array]:
    """The priors and coefficients as REML sees them, once it has learnt the errors' variance."""
    if unpenalised is None:
        return priors, point.coefficients
    here, coefficients = point.here, point.coefficients
    total = here.value.sum() + jnp.sum(coefficients * group.penalty_gradient(coefficients)) / 2
    variance = (total + 1e-12 * here.magnitude.sum()) / jnp.maximum(
        here.used.sum() - unpenalised, 1
    )
    priors = tuple(prior._replace(precision=prior.precision * variance) for prior in priors)
    return priors, coefficients / jnp.sqrt(variance)


def has_ended(point: Point, most_steps: Array | int = _MOST_STEPS) -> Array:
    """Whether a fit without REML converged, and did not hit the limit on steps or damping."""
    return (point.steps < most_steps) & (point.damping.max(axis=1) < descent.MOST_DAMPING)


def _descend(
    deviance: Deviance[Common, Rows],
    common: Common,
    data: Rows,
    limits: Limits,
    groups: Group,
    point: Point,
    tolerance: Array,
    steps: Array,
) -> Point:
    penalty, last = jax.vmap(Group.penalty_hessian)(groups), point.steps + steps
    propose = partial(jax.vmap(descent.propose, (0, 0, 0, None)), groups, penalty)
    judge = partial(descent.judge, limits=limits, has_secant=deviance.has_secant)

    def goes_on(point: Point) -> Array:
        return (point.remaining > tolerance) & (point.steps < last)

    def step(point: Point) -> Point:
        trial = lax.cond(
            point.steps[0] > 0, lambda: propose(point, limits), lambda: descent.stay(point)
        )
        is_wanted = groups.is_row & goes_on(point)[:, None]
        there = _evaluate(deviance, common, data, trial.theta, is_wanted)
        judged = jax.vmap(judge)(groups.is_row, point, trial, there)
        return Point._make(_where(goes_on(point), judged, point))

    return lax.while_loop(lambda point: goes_on(point).any(), step, point)


def _evaluate(
    deviance: Deviance[Common, Rows], common: Common, data: Rows, theta: Array, is_wanted: Array
) -> Quadratic:
    """The deviances of all the groups' rows in one pass, which stops at the last wanted row."""
    rows = jax.tree.map(
        lambda values: values.reshape(is_wanted.size, *values.shape[2:]), (data, theta.mT)
    )
    count = jnp.max(jnp.where(is_wanted.ravel(), jnp.arange(is_wanted.size, dtype=jnp.int32), -1))
    one = jax.vmap(partial(deviance.function, deviance.static, common))
    found = over_lanes(one, math.gcd(is_wanted.size, deviance.lanes), count + 1, rows)
    return jax.tree.map(
        lambda values: jnp.moveaxis(values.reshape(*is_wanted.shape, *values.shape[1:]), 1, -1),
        found,
    )


def _where(condition: Array, chosen: tuple, otherwise: tuple) -> tuple:
    """Group by group."""
    return jax.tree.map(
        jax.vmap(jnp.where, (0, 0, 0)), jax.tree.map(lambda _: condition, chosen), chosen, otherwise
    )
