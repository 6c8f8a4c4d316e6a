"""The engine's objective for the members of some groups, in the parameters that are not fixed."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmort.engine.batch import fit_batch
from jaxmort.engine.cells import Census, prepare, take_census
from jaxmort.engine.model import Box, Data, Model
from jaxmort.engine.objective import Quadratic, linearise, quadratic, scores, summed
from jaxmort.engine.problem import Problem
from jaxmort.engine.summary import measure
from jaxmort.engine.ties.algebra import Groups
from jaxmort.kernels.grid import Grid
from jaxmort.kernels.special import log
from jaxmort.runtime.blocks import map_schedules

#: The engine's records, which are typed for JAX, here hold NumPy arrays with a row a schedule.
HostQuadratic: TypeAlias = Any
HostCensus: TypeAlias = Any
HostMeasures: TypeAlias = Any


class Examined(NamedTuple):
    """What is needed of a schedule once, at the optimum."""

    hessian: Any  # exact
    meat: Any  # of the sandwich
    bread: Any  # the curvature for standard errors, if it is not the solver's
    measures: HostMeasures
    log_weights: Any


@dataclass(frozen=True)
class Members:
    problem: Problem
    data: Data  # on the problem's grid
    census: HostCensus

    @classmethod
    def of(cls, problem: Problem, data: Data) -> "Members":
        return cls(
            problem,
            data,
            map_schedules(_census, problem.model, problem.grid, data, problem.placement),
        )

    def take(self, rows: np.ndarray) -> "Members":
        data, census = jax.tree.map(lambda values: values[rows], (self.data, self.census))
        return replace(self, data=data, census=census)

    @property
    def free(self) -> np.ndarray:
        return np.flatnonzero(~self.problem.is_fixed)

    @property
    def box(self) -> Box:
        return Box(*(np.asarray(bound)[self.free] for bound in self.problem.box))

    @property
    def is_log(self) -> np.ndarray:
        return np.array(self.problem.model.is_log)[self.free]

    @property
    def deaths(self) -> np.ndarray:
        """Each schedule's deaths, as its likelihood weights them."""
        return np.sum(self._counted(self.data.deaths), axis=1)

    def with_fixed(self, theta: np.ndarray) -> np.ndarray:
        whole = np.tile(self.problem.box.lower, (len(theta), 1))
        whole[:, self.free] = theta
        return whole

    def quadratic(self, theta: np.ndarray) -> HostQuadratic:
        found = self._map(_quadratic, theta)
        gradient, curvature = found.gradient[:, self.free], self._narrow(found.curvature)
        return found._replace(gradient=gradient, curvature=curvature)

    def examine(self, theta: np.ndarray) -> Examined:
        found = self._map(_examine, theta)
        return Examined(*jax.tree.map(self._narrow, found[:3]), *found[3:])

    def fit_alone(self) -> np.ndarray:
        """Each schedule's own fit; NaN where it has none."""
        return self._fit(self.data)

    def fit_summed(self, groups: Groups) -> np.ndarray:
        """For each schedule, the fit to its group's summed data."""
        deaths, exposure = (groups.sum(self._counted(part)) for part in self.data[:2])
        ones = None if self.data.weights is None else np.ones_like(deaths)
        return self._fit(Data(deaths, exposure, ones))[groups.index]

    def _counted(self, values: Any) -> np.ndarray:
        deaths, exposure, weights = self.data
        share = ((deaths >= 0) & (exposure > 0)) * (1.0 if weights is None else weights)
        return np.where(share > 0, share * values, 0.0)

    def _fit(self, data: Data) -> np.ndarray:
        return fit_batch(self.problem, data).theta[:, self.free]

    def _map(self, kernel: Any, theta: np.ndarray) -> Any:
        rows = (self.data, self.with_fixed(theta))
        return map_schedules(
            kernel,
            self.problem.model,
            self.problem.grid,
            rows,
            self.problem.placement,
            is_repeated=True,
        )

    def _narrow(self, matrices: np.ndarray) -> np.ndarray:
        return matrices.take(self.free, axis=1).take(self.free, axis=2)


def _census(model: Model, grid: Grid, data: Data) -> Census:
    return take_census(model, grid, data, prepare(model, grid, data))


def _quadratic(model: Model, grid: Grid, row: tuple[Data, Array]) -> Quadratic:
    return quadratic(model, grid, prepare(model, grid, row[0]), row[1])


def _examine(model: Model, grid: Grid, row: tuple[Data, Array]) -> Examined:
    cells, theta = prepare(model, grid, row[0]), row[1]

    def gradient(theta: Array) -> tuple[Array, Any]:
        fit = linearise(model, grid, cells, theta)
        by_cell = scores(model, cells, theta, fit)
        return jnp.sum(by_cell, axis=1), (fit, by_cell)

    hessian, (fit, by_cell) = jax.jacfwd(gradient, has_aux=True)(theta)
    meat = jnp.inner(by_cell, by_cell)
    bread = None
    if model.loss.sampling_curvature is not None:
        curvature = model.loss.sampling_curvature(fit.fitted, cells)
        bread = summed(model, cells, theta, fit._replace(curvature=curvature)).curvature
    log_weights = jnp.sum(jnp.where(cells.weight > 0, log(cells.weight), 0.0))
    return Examined(hessian, meat, bread, measure(model, cells, theta, fit), log_weights)
