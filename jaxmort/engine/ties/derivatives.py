"""The part of a derivative in the data that passes through the covariance of a pool or a path."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmort.engine.batch import on_grid
from jaxmort.engine.cells import prepare
from jaxmort.engine.implicit import the_sensitivity
from jaxmort.engine.model import Data, Model
from jaxmort.engine.objective import expected_curvature, linearise, scores
from jaxmort.engine.penalised.derivatives import responses
from jaxmort.engine.penalised.reml import Prior
from jaxmort.engine.ties.members import Members
from jaxmort.engine.ties.priors import Priors
from jaxmort.engine.ties.summary import Optimum, TiedOptimum
from jaxmort.kernels.grid import Grid
from jaxmort.runtime.blocks import map_schedules

#: `slopes(theta, of_gradient, of_curvature)` gives the derivatives of a weighted sum of each
#: schedule's gradient and curvature: in θ, and in deaths and exposure (2, schedules, intervals).
Slopes = Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


class Learnt:
    """Derivatives through the precisions that REML has learnt. `least` is the `least_information`
    that it was given."""

    def __init__(
        self, optimum: Optimum, slopes: Slopes, priors: tuple[Prior, ...], least: np.ndarray
    ) -> None:
        self._optimum, self._slopes = optimum, slopes
        curvature = optimum.curvature + np.eye(least.shape[1]) * least[:, None]
        self._responses = responses(
            *(optimum.joint, priors, optimum.coefficients, lambda: optimum.hessian),
            *(curvature, partial(self._curvature_slopes, optimum.theta)),
        )

    def pull_back(self, gradient: np.ndarray, sources: np.ndarray) -> np.ndarray:
        """The derivatives of some quantities in each schedule's deaths and exposure: (2, schedules,
        intervals). For each schedule, `sources` names the schedule in its group whose quantity is
        meant, and `gradient` holds each quantity's gradient in its own θ."""
        return self._along(np.einsum("ndp,np->nd", self._responses.theta, gradient)[sources])

    def pull_back_total(self, by_row: np.ndarray, by_coefficient: np.ndarray | None) -> np.ndarray:
        """As `pull_back`, for one quantity of all the schedules, given its gradients in each θ and
        in the coefficients. `by_coefficient` is a column."""
        optimum, found = self._optimum, self._responses
        along = optimum.groups.sum(np.einsum("ndp,np->nd", found.theta, by_row))
        if by_coefficient is not None:
            np.add.at(along, optimum.joint.batch.owners, by_coefficient * found.coefficients)
        return self._along(along[optimum.groups.index])

    def _along(self, slopes: np.ndarray) -> np.ndarray:
        """The derivatives in the data, given those of each quantity along each direction."""
        inverse = self._responses.inverse[self._optimum.groups.index]
        weights = np.einsum("nd,nds->ns", slopes, inverse)
        return self._of_scores(partial(np.einsum, "ns,ns...->n...", weights))

    def _of_scores(self, weighed: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The slopes of a weighted sum of each group's REML scores."""
        found, theta = self._responses, self._optimum.theta
        return self._slopes(theta, weighed(found.in_gradient), weighed(found.in_curvature))[1]

    def _curvature_slopes(self, theta: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The gradients in θ of some weighted sums of each curvature: (schedules, sums, size)."""
        return np.stack(
            [self._slopes(theta, 0 * theta, own)[0] for own in weights.swapaxes(0, 1)], 1
        )


class LearntTies(Learnt):
    """`Learnt` for pools and paths. Their priors depend on the data too, through each class's
    information and deaths at the fit to the summed data."""

    def __init__(self, optimum: TiedOptimum, data: Data, smoothness: float | None) -> None:
        self._start = optimum.members.fit_summed(optimum.groups)
        self._priors = Priors(
            optimum.members, optimum.declared, optimum.structure.departs, self._start, smoothness
        )
        self._data = on_grid(optimum.members.problem, data)
        slopes = partial(_of_law, optimum.members, self._data)
        super().__init__(optimum, slopes, self._priors.priors, self._priors.least_information)

    def _of_scores(self, weighed: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        optimum, start = self._optimum, self._start
        members, groups, problem = optimum.members, optimum.groups, optimum.members.problem
        in_curvature, in_deaths = self._priors.score_slopes(
            optimum.joint.roots, self._responses.directions
        )
        # Each schedule has its own weights, so they come after the sum over its group.
        in_start = weighed(groups.total(self._curvature_slopes(start, in_curvature)))
        total = self._slopes(start, 0 * start, weighed(in_curvature))[1]
        summed = jax.tree.map(lambda values: values[groups.index], members.summed(groups))
        rows = summed, members.with_fixed(start), members.widened(in_start), None
        common = problem.grid, problem.box
        in_sums = np.array(
            map_schedules(the_sensitivity, problem.model, common, rows, problem.placement)
        )
        in_sums[0] += weighed(in_deaths)[:, None]
        deaths, exposure, counts = self._data
        in_sums = in_sums * (1 if counts is None else counts)
        in_sums = np.where((deaths >= 0) & (exposure > 0), in_sums, 0)
        return super()._of_scores(weighed) + total + in_sums


def _of_law(
    members: Members, data: Data, theta: np.ndarray, *weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    problem, rows = (
        members.problem,
        (data, members.with_fixed(theta), *map(members.widened, weights)),
    )
    found = map_schedules(_the_slopes, problem.model, problem.grid, rows, problem.placement)
    return found[0][:, members.free], np.array(found[1:])


def _the_slopes(model: Model, grid: Grid, row: tuple[Data, Array, Array, Array]) -> tuple:
    """The derivatives in θ, deaths and exposure of a weighted sum of the gradient and the expected
    curvature."""
    data, theta, of_gradient, of_curvature = row

    def weighted_sum(theta: Array, deaths: Array, exposure: Array) -> Array:
        cells = prepare(model, grid, Data(deaths, exposure, data.weights))
        fit = linearise(model, grid, cells, theta)
        gradient = jnp.sum(scores(model, cells, theta, fit), axis=1)
        return of_gradient @ gradient + jnp.sum(
            of_curvature * expected_curvature(model, cells, theta, fit)
        )

    return jax.grad(weighted_sum, (0, 1, 2))(theta, data.deaths, data.exposure)
