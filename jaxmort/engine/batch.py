"""Fit a batch of schedules held in NumPy arrays."""

from typing import Any

import jax
import numpy as np

from jaxmort.engine.model import Data, Model
from jaxmort.engine.problem import Problem
from jaxmort.engine.search.rounds import search
from jaxmort.engine.summary import Estimates
from jaxmort.kernels.grid import Grid
from jaxmort.runtime.blocks import Progress, as_block, map_blocks, map_schedules


def fit_batch(
    problem: Problem,
    data: Data,
    *,
    start: np.ndarray | None = None,
    progress: Progress | None = None,
) -> Estimates:
    """Fit every row of `data`. A `start` for each, in theta, replaces the law's own."""
    placement = problem.placement

    def fit_block(part: tuple[Data, Any]) -> Estimates:
        block = as_block(part[0], placement, len(problem.grid.age))
        starts = as_block(part[1], placement)
        return search(problem, block, len(part[0].deaths), placement.lanes, starts)

    return map_blocks(fit_block, (data, start), placement, progress)


def fitted_rates(problem: Problem, theta: np.ndarray) -> np.ndarray:
    """The rates of each row of theta on the problem's grid, padding included."""
    return map_schedules(_rates, problem.model, problem.grid, theta, problem.placement)


def _rates(model: Model, grid: Grid, theta: jax.Array) -> jax.Array:
    return model.predict(theta, grid)


def on_grid(problem: Problem, data: Data) -> Data:
    """The data with empty cells in the padding of the problem's grid."""

    def pad(values: Any) -> Any:
        xp = values.__array_namespace__()
        missing = len(problem.grid.age) - values.shape[-1]
        return xp.concatenate([values, xp.zeros((*values.shape[:-1], missing))], axis=-1)

    return jax.tree.map(pad, data)
