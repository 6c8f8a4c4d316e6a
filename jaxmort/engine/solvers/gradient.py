"""Gradient optimisers from other libraries, behind the solver's interface.

On these ill-conditioned problems they stall unless the parameters are whitened. So a descent is a
series of legs: each whitens at the best point so far, and runs the optimiser afresh from there.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmort.engine.cells import prepare
from jaxmort.engine.model import Box, Data, Model
from jaxmort.engine.objective import Quadratic, linearise, quadratic, scores
from jaxmort.engine.solvers.descent import Descents, Race, gain_unit
from jaxmort.engine.solvers.scoring import is_held
from jaxmort.kernels import linear
from jaxmort.kernels.loss import Cells
from jaxmort.runtime.lanes import over_lanes

#: `optimiser(function, box)` minimises from zero, and gives its best point and its steps.
Optimiser = Callable[[Callable[[Array], Array], Box], tuple[Array, Array]]

#: A leg counts for this many of the effort's steps.
_STEPS_A_LEG = 10
#: Bounds further off than this are only guards against overflow.
_FAR = 100.0


class _Leg(NamedTuple):
    theta: Array
    value: Array
    steps: Array
    number: Array
    failures: Array  # legs in a row that gained nothing
    is_done: Array


@dataclass(frozen=True)
class GradientSolver:
    optimiser: Optimiser

    def __call__(self, model: Model, width: int, race: Race) -> Descents:
        descend = jax.vmap(partial(self._descend, model, race))

        def fill(slot: Array, ends: Descents) -> Descents:
            found = over_lanes(descend, width, race.filled, race.data, race.starts[:, slot])
            return jax.tree.map(lambda whole, part: whole.at[:, slot].set(part), ends, found)

        steps = jnp.zeros(race.starts.shape[:2])
        is_job = (jnp.arange(len(steps))[:, None] < race.filled) & ~jnp.isnan(race.starts).any(
            axis=2
        )
        tries = jnp.max(jnp.where(is_job, jnp.arange(1, steps.shape[1] + 1), 0))
        return lax.fori_loop(0, tries, fill, Descents(race.starts, steps + jnp.inf, steps))

    def _descend(self, model: Model, race: Race, data: Data, start: Array) -> Descents:
        cells = prepare(model, race.grid, data)
        box, objective = race.box, _objective(model, race, cells)

        def run(leg: _Leg) -> _Leg:
            here = quadratic(model, race.grid, cells, leg.theta)
            unit = gain_unit(here)
            basis = _whitening(leg.theta, here, unit, box, model.is_log)
            # In units of the expected gain, the optimum is about one away: that suits any
            # learning rate. A leg that gains nothing is tried again on a finer scale.
            gain = jnp.sum((here.gradient @ basis) ** 2)
            is_needed = gain > race.effort.tolerance * unit
            size = jnp.where(is_needed, gain * 0.01**leg.failures, 1.0)
            basis *= jnp.sqrt(size) * is_needed

            def place(z: Array) -> Array:
                theta = leg.theta + basis @ z
                return jnp.where(
                    theta < box.lower, box.lower, jnp.where(theta > box.upper, box.upper, theta)
                )

            scale = jnp.where(jnp.diag(basis) > 0, jnp.diag(basis), 1.0)
            room = (
                jnp.where(_is_bounded(box), (end - leg.theta) / scale, sign * jnp.inf)
                for end, sign in zip(box, (-1, 1), strict=True)
            )
            z, steps = self.optimiser(
                lambda z: (objective(place(z)) - here.value) / size, Box(*room)
            )
            theta = _snapped(place(z), box, scale)
            value = objective(theta)
            is_better = is_needed & (value < here.value)
            failures = jnp.where(is_better, 0, leg.failures + 1)
            number = leg.number + 1
            return _Leg(
                jnp.where(is_better, theta, leg.theta),
                jnp.where(is_better, value, here.value),
                leg.steps + steps * is_needed,
                number,
                failures,
                ~is_needed | (failures > 2) | (number * _STEPS_A_LEG >= race.effort.max_steps),
            )

        zero = jnp.zeros(())
        end = lax.while_loop(
            lambda leg: ~leg.is_done, run, _Leg(start, zero, zero, zero, zero, zero > 0)
        )
        return Descents(
            end.theta, jnp.where(jnp.isfinite(end.value), end.value, jnp.inf), end.steps
        )


def _objective(model: Model, race: Race, cells: Cells) -> Callable[[Array], Array]:
    """The objective, with a gradient made in forward mode, which unused cells cannot spoil with a
    NaN."""

    @jax.custom_jvp
    def objective(theta: Array) -> Array:
        return jnp.sum(linearise(model, race.grid, cells, theta).term)

    @objective.defjvp
    def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        fit = linearise(model, race.grid, cells, primals[0])
        gradient = jnp.sum(scores(model, cells, primals[0], fit), axis=1)
        return jnp.sum(fit.term), gradient @ tangents[0]

    return objective


def _is_bounded(box: Box) -> Array:
    return jnp.asarray((box.lower > -_FAR) | (box.upper < _FAR))


def _snapped(theta: Array, box: Box, scale: Array) -> Array:
    """Put on its bound a parameter that missed it only by the rounding of the change of basis."""
    theta = jnp.where(theta - box.lower < 1e-12 * scale, box.lower, theta)
    return jnp.where(box.upper - theta < 1e-12 * scale, box.upper, theta)


def _whitening(
    theta: Array, here: Quadratic, unit: Array, box: Box, is_log: tuple[bool, ...]
) -> Array:
    """A basis in which the curvature is near the identity, and the box is still a box: bounded
    parameters are only scaled, and the others follow them. Held parameters do not move."""
    restraint = np.array(is_log) * (jnp.abs(here.gradient) + 1e-6 * unit)
    matrix = here.curvature + jnp.diag(1e-10 * jnp.diag(here.curvature) + restraint + 1e-200)
    moves = ~is_held(theta, here.gradient, box)
    is_open, is_boxed = moves & ~_is_bounded(box), moves & _is_bounded(box)
    inverse = linear.ridge_inverse(matrix, is_open, 0.0)
    following = jnp.eye(len(theta)) - inverse @ matrix
    scale = jnp.where(is_boxed, jnp.diag(following.T @ matrix @ following) ** -0.5, 0.0)
    root = jnp.linalg.cholesky(linear.restrict(inverse, is_open))
    return following * scale + root * is_open
