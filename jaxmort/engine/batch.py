"""Fit a batch of schedules held in NumPy arrays."""

from typing import Any

import jax
import numpy as np

from jaxmort.engine.model import Data
from jaxmort.engine.problem import Problem
from jaxmort.engine.search.rounds import scout, search
from jaxmort.engine.solvers.descent import Descents, Effort
from jaxmort.engine.summary import Estimates
from jaxmort.runtime.blocks import as_block, map_blocks
from jaxmort.runtime.devices import Placement
from jaxmort.runtime.progress import Progress


def fit_batch(
    problem: Problem,
    data: Data,
    *,
    start: np.ndarray | None = None,
    progress: Progress | None = None,
    is_followed: bool = False,
) -> Estimates:
    """Fit every row of `data`, as `search` describes."""
    placement = _plan(problem, data)

    def fit_block(part: tuple[Data, Any]) -> Estimates:
        block = as_block(part[0], placement, len(problem.grid.age))
        starts = as_block(part[1], placement)
        return search(
            problem, block, len(part[0].deaths), placement, starts, is_followed=is_followed
        )

    return map_blocks(fit_block, (data, start), placement, progress)


def scout_batch(
    problem: Problem, data: Data, start: np.ndarray | None, rival: Descents, effort: Effort
) -> Descents[np.ndarray]:
    """One rough round for every row of `data`, as `scout` describes."""
    placement = _plan(problem, data)

    def scout_block(part: tuple[Data, Any, Descents]) -> Descents:
        block = as_block(part[0], placement, len(problem.grid.age))
        starts, rivals = as_block(part[1:], placement)
        return scout(problem, block, len(part[0].deaths), placement, starts, rivals, effort)

    return map_blocks(scout_block, (data, start, rival), placement, None)


def _plan(problem: Problem, data: Data) -> Placement:
    numbers = len(problem.grid.step_age) * len(problem.model.names)
    return problem.placement.sized(len(data.deaths)).widened(numbers)


def on_grid(problem: Problem, data: Data) -> Data:
    """The data with empty cells in the padding of the problem's grid."""

    def pad(values: Any) -> Any:
        xp = values.__array_namespace__()
        missing = len(problem.grid.age) - values.shape[-1]
        return xp.concatenate([values, xp.zeros((*values.shape[:-1], missing))], axis=-1)

    return jax.tree.map(pad, data)
