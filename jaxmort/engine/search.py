"""The search for the best optimum of each schedule in a block.

Rough descents race from each round of starts, and the winner is then finished exactly. This is
plain Python over compiled programs, so it runs from the host or traces into a caller's `jit`.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..kernels.grid import Grid, Numbers
from ..kernels.loss import Cells
from .descent import EXACT, ROUGH, Descents, Effort, Race, Solver
from .model import Box, Data, Model
from .problem import Problem
from .program import Program
from .starts import arranged, opening, restarts
from .summary import Estimates, summarise

#: Starts that one run of the solver takes for each schedule.
_SLOTS = 8
#: So few starts are all finished exactly: a rough round first would cost more than it saves.
_FEW = 5


def search(
    problem: Problem, data: Data, count: int, width: int, starts: Sequence[Numbers] | None = None
) -> Estimates:
    """Fit the first `count` schedules of a block, `width` at a time.

    `starts`, each (schedules, parameters) in theta, replace all the law's own rounds.
    """
    model, grid, box = problem.model, problem.grid, problem.box
    static, filled = (model, width), np.int32(count)
    rules = () if starts is not None else model.fitted_law.restarts
    if opening.is_new(static, grid, data, problem.guess, filled):
        _compile_ahead(problem, data, width, rules)
    first = opening(static, grid, data, problem.guess, filled)
    cells, best = first.cells, _unbeaten(first.guessed)
    if starts is None:
        starts = first.starts if np.isnan(problem.guess).all() else [first.guessed, *first.starts]

    def race(best: Descents, starts: Sequence[Numbers], effort: Effort) -> Descents:
        for index in range(0, len(starts), _SLOTS):
            heat = list(starts[index : index + _SLOTS])
            padded = heat + heat[:1] * (_SLOTS - len(heat))
            arrays = (grid, cells, box, padded, filled, np.int32(len(heat)), effort, best)
            best = run_race((*static, problem.solver), *arrays)
        return best

    if rules or len(starts) > _FEW:
        best = race(best, starts, ROUGH)
        for rule in rules:
            further = restarts((*static, rule), grid, cells, box, best.theta, filled)
            best = race(best, further, ROUGH)
        starts = [best.theta]
    best = race(_unbeaten(best.theta)._replace(steps=best.steps), starts, EXACT)
    if model.fitted_law.arrange is not None:
        best = best._replace(theta=arranged(model, best.theta, box, np.bool_(problem.may_arrange)))
    return summarise(static, grid, cells, first.census, box, best, filled)


def _unbeaten(theta: Any) -> Descents:
    """A place that any descent with a finite objective will take."""
    value: Any = np.full(len(theta), np.inf)
    return Descents(theta, value, np.zeros_like(value))


def _compile_ahead(problem: Problem, data: Data, width: int, rules: Sequence[Any]) -> None:
    """Start on every later program at once, with empty arguments: the first call is what users
    feel, and one compilation does not fill the cores."""
    grid, box, static, zero = problem.grid, problem.box, (problem.model, width), np.int32(0)
    shapes = opening.traceable.eval_shape(static, grid, data, problem.guess, zero)
    cells, census, _, theta = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes)
    best, starts = _unbeaten(theta), [theta] * _SLOTS
    run_race.compile_ahead(
        (*static, problem.solver), grid, cells, box, starts, zero, zero + 1, EXACT, best
    )
    for rule in dict.fromkeys(rules):
        restarts.compile_ahead((*static, rule), grid, cells, box, theta, zero)
    summarise.compile_ahead(static, grid, cells, census, box, best, zero)


@partial(Program, is_hot=True)
def run_race(
    static: tuple[Model, int, Solver],
    grid: Grid,
    cells: Cells,
    box: Box,
    starts: list[Array],
    count: Array,
    tries: Array,
    effort: Effort,
    best: Descents,
) -> Descents:
    """The better of `best` and the best descent from these starts, with the steps added up."""
    model, width, solver = static
    inside = jnp.clip(jnp.stack(starts, axis=1), box.lower, box.upper)
    ends = solver(model, width, Race(grid, cells, box, inside, count, tries, effort, best))
    lowest = jnp.min(ends.value, axis=1)
    # Not argmin, which cannot be lowered in float64 from within a float32 caller's jit.
    slot = jnp.min(jnp.where(ends.value == lowest[:, None], jnp.arange(_SLOTS), _SLOTS - 1), axis=1)
    theta = jnp.take_along_axis(ends.theta, slot[:, None, None], axis=1, mode="clip")[:, 0]
    return Descents(
        jnp.where((lowest < best.value)[:, None], theta, best.theta),
        jnp.minimum(lowest, best.value),
        best.steps + jnp.sum(ends.steps, axis=1),
    )
