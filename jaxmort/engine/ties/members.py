"""The engine's objective for the members of some groups, in the parameters that are not fixed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmort.engine.batch import fit_batch, on_grid
from jaxmort.engine.cells import Census, prepare, take_census
from jaxmort.engine.model import Box, Data, Model
from jaxmort.engine.objective import (
    ROUNDING_SLACK,
    Quadratic,
    exact_hessian,
    linearise,
    quadratic,
    scores,
    summed,
)
from jaxmort.engine.penalised.model import Deviance
from jaxmort.engine.problem import Problem
from jaxmort.engine.summary import measure
from jaxmort.engine.ties.groups import Groups
from jaxmort.kernels.grid import STRAIGHT_FROM, TIGHT, Grid, Numbers
from jaxmort.kernels.special import log
from jaxmort.runtime.blocks import begin_schedules, map_schedules

#: A schedule's data, the interval of the grid at which they begin, and a θ with its fixed values.
Window = tuple[Data, Numbers | None, Numbers]
#: So many cells, with their Jacobians, stay in a core's cache.
_CELLS_AT_A_TIME = 4096


class Examined(NamedTuple):
    """What is needed of a schedule once, at the optimum."""

    gradient: np.ndarray
    curvature: np.ndarray  # expected
    hessian: np.ndarray | None  # exact; a spline's is large, and waits until it is needed
    meat: np.ndarray | None  # of the sandwich
    bread: np.ndarray | None  # the curvature for standard errors, if it is not the solver's
    log_weights: np.ndarray
    objective: np.ndarray
    deviance: np.ndarray
    loglik: np.ndarray
    pearson: np.ndarray


class Tally(NamedTuple):
    """The `Census` of each schedule."""

    used: np.ndarray
    dropped: np.ndarray
    with_deaths: np.ndarray
    invalid: np.ndarray


@dataclass(frozen=True)
class Members:
    problem: Problem
    data: Data  # on the problem's grid, from the interval `first` on
    census: Tally
    first: np.ndarray | None
    fixed: np.ndarray  # for each schedule, a θ with the values that are fixed

    @classmethod
    def of(cls, problem: Problem, data: Data) -> "Members":
        first, data = _windows(problem, data) or (None, on_grid(problem, data))
        fixed = np.tile(problem.box.lower, (len(data.deaths), 1))
        return cls(problem, data, Tally(*_map(_census, problem, data, first)), first, fixed)

    def take(self, rows: np.ndarray) -> "Members":
        """The `rows` are in order."""
        if len(rows) == len(self.census.used):
            return self
        data, census, first = jax.tree.map(lambda v: v[rows], (self.data, self.census, self.first))
        return replace(self, data=data, census=census, first=first, fixed=self.fixed[rows])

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
        whole = self.fixed.copy()
        whole[:, self.free] = theta
        return whole

    def widened(self, values: np.ndarray, among: np.ndarray | None = None) -> np.ndarray:
        """Each schedule's vector or matrix, with zeros for the parameters that it is not `among`:
        by default, those that are fixed."""
        among, size = self.free if among is None else among, self.fixed.shape[1]
        whole = np.zeros((len(values), *[size] * (values.ndim - 1)))
        whole[np.ix_(np.arange(len(values)), *[among] * (values.ndim - 1))] = values
        return whole

    def deviance(self, *, has_secant: bool) -> tuple[Deviance[Grid, Window], Grid, Window]:
        """The deviance, the arrays that all schedules share, and the arrays of each schedule."""
        problem, lanes = self.problem, _CELLS_AT_A_TIME // self.data.deaths.shape[1]
        static = problem.model, tuple(self.free.tolist())
        own = Deviance(_quadratic, static, 1 << max(lanes.bit_length() - 1, 0), has_secant)
        return own, problem.grid, (self.data, self.first, self.fixed)

    def examine(self, theta: np.ndarray) -> Examined:
        gradient, matrices, *rest = _map(
            _examine, self.problem, self.data, self.first, self.with_fixed(theta)
        )
        narrowed = jax.tree.map(lambda own: own.take(self.free, 1).take(self.free, 2), matrices)
        return Examined._make([gradient[:, self.free], *narrowed, *rest])

    def spread_of_gradient(self, theta: np.ndarray) -> np.ndarray:
        """The gradient's variance if the counts follow the likelihood, whatever their weights."""
        squared = self.data._replace(weights=np.square(np.asarray(self.data.weights)))
        return 2 * replace(self, data=squared).examine(theta).curvature

    def begin_examining(self) -> None:
        problem, rows = self.problem, (self.data, self.first, self.fixed)
        begin_schedules(
            _examine, problem.model, problem.grid, rows, problem.placement, is_repeated=True
        )

    def fit_alone(self) -> np.ndarray:
        """Each schedule's own fit; NaN where it has none."""
        return self._fit(
            self.summed(Groups(np.arange(len(self.census.used))))
            if self.first is not None
            else self.data
        )

    def fit_summed(self, groups: Groups) -> np.ndarray:
        """For each schedule, the fit to its group's summed data."""
        return self._fit(self.summed(groups))[groups.index]

    def summed(self, groups: Groups) -> Data:
        size, columns = len(self.problem.grid.age), np.arange(self.data.deaths.shape[1])
        place = (groups.index * size + (0 if self.first is None else self.first))[:, None] + columns
        deaths, exposure = (
            np.bincount(place.ravel(), self._counted(part).ravel(), len(groups) * size).reshape(
                -1, size
            )
            for part in self.data[:2]
        )
        return Data(deaths, exposure, None if self.data.weights is None else np.ones_like(deaths))

    def _counted(self, values: Numbers) -> np.ndarray:
        deaths, exposure, weights = self.data
        share = ((deaths >= 0) & (exposure > 0)) * (1.0 if weights is None else weights)
        return np.where(share > 0, share * values, 0.0)

    def _fit(self, data: Data) -> np.ndarray:
        return fit_batch(self.problem, data).theta[:, self.free]


def _map(kernel: Callable[..., tuple], problem: Problem, *rows: Data | np.ndarray | None) -> tuple:
    model, grid, placement = problem.model, problem.grid, problem.placement
    return map_schedules(kernel, model, grid, rows, placement, is_repeated=True)


def _windows(problem: Problem, data: Data) -> tuple[np.ndarray, Data] | None:
    """If each of many schedules spans only a few ages, as one life does, this gives the first
    interval of a short window around each, and its cells in that window. Otherwise it gives
    None."""
    is_plain = problem.grid.groups is None and problem.model.target in ("rate", "probability")
    is_plain &= problem.model.loss.own is None  # a user's loss may index cells from the first age
    is_plain &= problem.model.law.spline is None
    if not (problem.placement.is_tuned and is_plain and problem.age[0] >= STRAIGHT_FROM):
        return None
    is_filled = ~(np.isnan(data.deaths) & np.isnan(data.exposure))
    count = is_filled.shape[1]
    first, after = is_filled.argmax(axis=1), count - is_filled[:, ::-1].argmax(axis=1)
    size = TIGHT * -(-int(np.max((after - first) * is_filled.any(axis=1), initial=1)) // TIGHT)
    if 2 * size > count:
        return None
    first = np.minimum(first, count - size)
    place = (first + count * np.arange(len(first)))[:, None] + np.arange(size)
    return first, jax.tree.map(lambda values: np.take(values, place), data)


def _within(grid: Grid, data: Data, first: Numbers | None) -> Grid:
    if first is None:
        return grid
    own = (lax.dynamic_slice_in_dim(values, first, len(data.deaths)) for values in grid[:4])
    return Grid._make([*own, grid.offset, None, None])


def _census(model: Model, grid: Grid, row: tuple[Data, Array | None]) -> Census:
    grid, data = _within(grid, *row), row[0]
    return take_census(model, grid, data, prepare(model, grid, data))


def _quadratic(
    static: tuple[Model, tuple[int, ...]], grid: Grid, row: tuple[Window, Array]
) -> Quadratic:
    (model, free), ((data, first, fixed), theta) = static, row
    grid, own = _within(grid, data, first), np.array(free)
    if len(free) < len(fixed):
        theta = jnp.asarray(fixed).at[own].set(theta)
    found = quadratic(model, grid, prepare(model, grid, data), theta, ROUNDING_SLACK / 10)
    if len(free) == len(fixed):
        return found
    return found._replace(
        gradient=found.gradient[own], curvature=found.curvature[own[:, None], own]
    )


def _examine(model: Model, grid: Grid, row: tuple[Data, Array | None, Array]) -> tuple:
    """The fields of `Examined`, with its matrices together."""
    grid = _within(grid, row[0], row[1])
    cells, theta = prepare(model, grid, row[0]), row[2]
    hessian = meat = bread = None
    if model.law.spline is None:
        hessian, fit = exact_hessian(model, grid, cells, theta, ROUNDING_SLACK)
        by_cell = scores(model, cells, theta, fit)
        meat = jnp.inner(by_cell, by_cell)
    else:
        fit = linearise(model, grid, cells, theta)
    if model.loss.sampling_curvature is not None:
        curvature = model.loss.sampling_curvature(fit.fitted, cells)
        bread = summed(model, cells, theta, fit._replace(curvature=curvature)).curvature
    log_weights = jnp.sum(jnp.where(cells.weight > 0, log(cells.weight), 0.0))
    here = summed(model, cells, theta, fit)
    matrices = here.curvature, hessian, meat, bread
    return here.gradient, matrices, log_weights, *measure(model, cells, theta, fit)
