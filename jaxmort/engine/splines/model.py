"""The penalised model of some schedules' splines, and what follows from its optimum."""

from dataclasses import replace
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmort.engine.cells import prepare
from jaxmort.engine.model import Data, Model
from jaxmort.engine.objective import fitted_values, terms
from jaxmort.engine.penalised.batch import Batch
from jaxmort.engine.penalised.model import Deviance
from jaxmort.engine.splines.extent import extent
from jaxmort.engine.splines.single_years import deviance_of
from jaxmort.engine.splines.structure import Curves
from jaxmort.engine.ties.groups import Groups
from jaxmort.engine.ties.members import Members, Window
from jaxmort.engine.ties.summary import Optimum
from jaxmort.kernels.grid import Grid
from jaxmort.runtime.blocks import begin_schedules, map_schedules


class SplineModel:
    """The penalised model of some splines. The caller has left out any schedule that cannot be
    fitted."""

    def __init__(self, members: Members, data: Data, curves: Curves) -> None:
        problem, self.curves = members.problem, curves
        self.extent = extent(problem, curves.spline, data, Groups(curves.groups))
        fixed = members.fixed.copy()
        fixed[:, curves.spline.size] = self.extent.last
        self.members = replace(members, fixed=fixed)
        self.deviance = deviance_of(self.members, curves.spline)
        self.declared = curves.declare(len(members.free), *self.extent[:2])
        self.batch = Batch(self.declared.model, problem.placement)

    @property
    def is_learnt(self) -> bool:
        return any(each.is_learnt for each in self.declared.model.penalties)

    @property
    def has_scale(self) -> bool:
        """Whether the errors have a variance to be learnt."""
        model = self.members.problem.model
        return not (model.loss.is_likelihood and model.has_counts)


class SplineOptimum(Optimum):
    def __init__(self, model: SplineModel, theta: np.ndarray, roots: tuple[np.ndarray, ...]):
        super().__init__(model.members, model.declared.groups, model.batch, theta, roots)
        self.model = model

    @cached_property
    def count(self) -> np.ndarray:
        if self.joint.is_held.any() or not self.is_plain:
            return self.joint.effective_parameters(self.curvature)
        return np.einsum("nij,nij->n", self.inverse.blocks, self.curvature)

    def begin_derivatives(self) -> None:
        """Have the programs of `hessian` and `slopes` made meanwhile."""
        begin_schedules(*self._for_hessian(), is_repeated=True)
        begin_schedules(*self._for_slopes(self.theta, self.theta, self.curvature))

    @cached_property
    def hessian(self) -> np.ndarray:
        free = self.members.free
        return map_schedules(*self._for_hessian(), is_repeated=True).take(free, 1).take(free, 2)

    def slopes(
        self, theta: np.ndarray, of_gradient: np.ndarray, of_curvature: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `ties.derivatives.Slopes` describes."""
        found = map_schedules(*self._for_slopes(theta, of_gradient, of_curvature))
        return found[0], np.array(found[1:])

    def _for_hessian(self) -> tuple:
        problem, rows = (
            self.members.problem,
            (self.members.data, self.members.with_fixed(self.theta)),
        )
        return _the_hessian, problem.model, problem.grid, rows, problem.placement

    def _for_slopes(self, *rows: np.ndarray) -> tuple:
        deviance, common, cells = self.model.deviance
        return _the_slopes, deviance, common, (cells, *rows), self.members.problem.placement


def _the_hessian(model: Model, grid: Grid, row: tuple[Data, Array]) -> Array:
    """The exact Hessian. A spline has so many coefficients that reverse mode is the cheaper way to
    its gradient."""
    cells = prepare(model, grid, row[0])

    def objective(theta: Array) -> Array:
        return terms(model, cells, theta, fitted_values(model, grid, cells, theta)).sum()

    return jax.hessian(objective)(row[1])


def _the_slopes(
    deviance: Deviance, common: object, row: tuple[Window, Array, Array, Array]
) -> tuple[Array, Array, Array]:
    (data, *rest), theta, of_gradient, of_curvature = row

    def weighted_sum(theta: Array, deaths: Array, exposure: Array) -> Array:
        cells = Data(deaths, exposure, data.weights), *rest
        found = deviance.function(deviance.static, common, (cells, theta))
        return of_gradient @ found.gradient + jnp.sum(of_curvature * found.curvature)

    return jax.grad(weighted_sum, (0, 1, 2))(theta, data.deaths, data.exposure)
