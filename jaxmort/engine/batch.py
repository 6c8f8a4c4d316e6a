"""Fit a batch of schedules held in NumPy arrays."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxmort.engine.model import Data
from jaxmort.engine.problem import Problem
from jaxmort.engine.search.rounds import scout, search
from jaxmort.engine.solvers.descent import Descents, Effort
from jaxmort.engine.summary import Estimates
from jaxmort.runtime.blocks import as_block, map_blocks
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
    return _in_blocks(partial(search, is_followed=is_followed), problem, data, [start], progress)


def scout_batch(
    problem: Problem, data: Data, start: np.ndarray | None, rival: Descents, effort: Effort
) -> Descents[np.ndarray]:
    """One rough round for every row of `data`, as `scout` describes."""
    return _in_blocks(partial(scout, effort=effort), problem, data, [start, rival], None)


def _in_blocks(
    job: Callable[..., Any], problem: Problem, data: Data, others: list, progress: Progress | None
) -> Any:
    numbers = len(problem.grid.step_age) * len(problem.model.names)
    plan = problem.placement.sized(len(data.deaths), numbers)

    def run(part: tuple[Data, list]) -> Any:
        block = as_block(part[0], plan, len(problem.grid.age))
        return job(problem, plan, len(part[0].deaths), block, *as_block(part[1], plan))

    return map_blocks(run, (data, others), plan, progress)


def on_grid(problem: Problem, data: Data) -> Data:
    """The data with empty cells in the padding of the problem's grid."""

    def pad(values: Any) -> Any:
        xp = values.__array_namespace__()
        missing = len(problem.grid.age) - values.shape[-1]
        return xp.concatenate([values, xp.zeros((*values.shape[:-1], missing))], axis=-1)

    return jax.tree.map(pad, data)
