"""Fit a batch of schedules held in NumPy arrays."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from .blocks import Progress, map_blocks
from .model import Data
from .problem import Problem
from .search import search
from .summary import Estimates


def fit_batch(
    problem: Problem,
    data: Data,
    *,
    starts: Sequence[np.ndarray] | None = None,
    progress: Progress | None = None,
) -> Estimates:
    """Fit every row of `data`. `starts`, each (schedules, parameters) in theta, replace the
    law's own."""

    def fit_block(block: tuple[Data, Any], count: int, lanes: int) -> Estimates:
        return search(problem, on_grid(problem, block[0]), count, lanes, block[1])

    return map_blocks(fit_block, (data, starts), progress=progress)


def on_grid(problem: Problem, data: Data) -> Data:
    """The data with empty cells in the padding of the problem's grid."""

    def pad(values: Any) -> Any:
        xp = values.__array_namespace__()
        missing = len(problem.grid.age) - values.shape[-1]
        return xp.concatenate([values, xp.zeros((*values.shape[:-1], missing))], axis=-1)

    return jax.tree.map(pad, data)
