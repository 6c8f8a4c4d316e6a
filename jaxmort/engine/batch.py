"""Fit a batch of schedules held in NumPy arrays."""

from typing import Any

import jax
import numpy as np

from jaxmort.engine.model import Data
from jaxmort.engine.problem import Problem
from jaxmort.engine.search.rounds import search
from jaxmort.engine.summary import Estimates
from jaxmort.runtime.blocks import as_block, map_blocks
from jaxmort.runtime.progress import Progress


def fit_batch(
    problem: Problem,
    data: Data,
    *,
    start: np.ndarray | None = None,
    progress: Progress | None = None,
) -> Estimates:
    """Fit every row of `data`. A `start` for each, in theta, replaces the law's own."""
    placement = problem.placement.sized(len(data.deaths))

    def fit_block(part: tuple[Data, Any]) -> Estimates:
        block = as_block(part[0], placement, len(problem.grid.age))
        starts = as_block(part[1], placement)
        return search(problem, block, len(part[0].deaths), placement, starts)

    return map_blocks(fit_block, (data, start), placement, progress)


def on_grid(problem: Problem, data: Data) -> Data:
    """The data with empty cells in the padding of the problem's grid."""

    def pad(values: Any) -> Any:
        xp = values.__array_namespace__()
        missing = len(problem.grid.age) - values.shape[-1]
        return xp.concatenate([values, xp.zeros((*values.shape[:-1], missing))], axis=-1)

    return jax.tree.map(pad, data)
