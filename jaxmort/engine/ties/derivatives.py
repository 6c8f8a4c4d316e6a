"""The part of a derivative in the data that passes through the covariance of a pool or a path."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmort.engine.batch import on_grid
from jaxmort.engine.cells import prepare
from jaxmort.engine.implicit import the_sensitivity
from jaxmort.engine.model import Data, Model
from jaxmort.engine.objective import expected_curvature, linearise, scores, with_loss
from jaxmort.engine.penalised.derivatives import responses
from jaxmort.engine.ties.priors import Priors
from jaxmort.engine.ties.summary import Optimum
from jaxmort.kernels.grid import Grid
from jaxmort.runtime.blocks import map_schedules


class Learnt:
    """`data` are those of the optimum's schedules."""

    def __init__(self, optimum: Optimum, data: Data, smoothness: float | None) -> None:
        members, groups = optimum.members, optimum.groups
        self._optimum, self._data = optimum, on_grid(members.problem, data)
        self._start = members.fit_summed(groups)
        self._priors = priors = Priors(
            members, optimum.declared, optimum.structure.departs, self._start, smoothness
        )
        least = np.eye(len(members.free)) * priors.least_information[:, None]
        self._responses = responses(
            *(optimum.joint, priors.priors, optimum.coefficients, optimum.found.hessian),
            *(optimum.curvature + least, self._curvature_slopes(optimum.theta)),
        )

    def pull_back(self, gradient: np.ndarray, sources: np.ndarray) -> np.ndarray:
        """In the deaths and the exposure of each schedule: (2, schedules, intervals). The quantity
        is that of its source, a schedule of its group, and has that schedule's `gradient` in θ."""
        optimum, found, members = self._optimum, self._responses, self._optimum.members
        groups, problem = optimum.groups, members.problem
        along = np.einsum("ndp,np->nd", found.theta, gradient)[sources]
        weights = np.einsum("nd,nds->ns", along, found.inverse[groups.index])

        def weighed(slopes: np.ndarray) -> np.ndarray:
            return np.einsum("ns,ns...->n...", weights, slopes)

        total = self._in_cells(
            optimum.theta, weighed(found.in_gradient), weighed(found.in_curvature)
        )
        # The priors rest on each class's information and deaths, at the fit to the summed data.
        in_curvature, in_deaths = self._priors.score_slopes(optimum.joint.roots, found.directions)
        total += self._in_cells(self._start, 0 * gradient, weighed(in_curvature))
        in_start = np.einsum("nsij,nijk->nsk", in_curvature, self._curvature_slopes(self._start))
        summed = jax.tree.map(lambda values: values[groups.index], members.summed(groups))
        rows = (
            summed,
            members.with_fixed(self._start),
            self._widened(weighed(groups.total(in_start))),
            None,
        )
        common = problem.grid, problem.box
        in_sums = np.array(
            map_schedules(the_sensitivity, problem.model, common, rows, problem.placement)
        )
        in_sums[0] += weighed(in_deaths)[:, None]
        deaths, exposure, counts = self._data
        return total + np.where((deaths >= 0) & (exposure > 0), in_sums, 0) * (
            1 if counts is None else counts
        )

    def _curvature_slopes(self, theta: np.ndarray) -> np.ndarray:
        free = self._optimum.members.free
        return self._map(_the_curvature_slopes, theta)[:, free][:, :, free][..., free]

    def _in_cells(self, theta: np.ndarray, *weights: np.ndarray) -> np.ndarray:
        return np.array(self._map(_the_data_slopes, theta, *map(self._widened, weights)))

    def _widened(self, values: np.ndarray) -> np.ndarray:
        """With zeros for the parameters that are fixed."""
        members = self._optimum.members
        places = np.eye(len(members.problem.model.names))[members.free]
        return values @ places if values.ndim == 2 else places.T @ values @ places

    def _map(
        self, kernel: Callable[..., object], theta: np.ndarray, *others: np.ndarray
    ) -> np.ndarray:
        members = self._optimum.members
        rows, problem = (self._data, members.with_fixed(theta), *others), members.problem
        return map_schedules(kernel, problem.model, problem.grid, rows, problem.placement)


def _the_curvature_slopes(model: Model, grid: Grid, row: tuple[Data, Array]) -> Array:
    cells = prepare(model, grid, row[0])

    def curvature(theta: Array) -> Array:
        return expected_curvature(model, cells, theta, linearise(model, grid, cells, theta))

    return jax.jacfwd(curvature)(row[1])


def _the_data_slopes(
    model: Model, grid: Grid, row: tuple[Data, Array, Array, Array]
) -> tuple[Array, Array]:
    """Of a weighted sum of the gradient and the expected curvature."""
    data, theta, of_gradient, of_curvature = row
    law = linearise(model, grid, prepare(model, grid, data), theta)

    def weighted_sum(deaths: Array, exposure: Array) -> Array:
        cells = prepare(model, grid, Data(deaths, exposure, data.weights))
        fit = with_loss(model, cells, theta, law.fitted, law.jacobian)
        gradient = jnp.sum(scores(model, cells, theta, fit), axis=1)
        return of_gradient @ gradient + jnp.sum(
            of_curvature * expected_curvature(model, cells, theta, fit)
        )

    return jax.grad(weighted_sum, (0, 1))(data.deaths, data.exposure)
