"""The search for the best optimum of each schedule in a block, as one compiled program.

Rough descents race from each round of starts, and the winner is then finished exactly. The rounds
are a loop, so the solver is compiled once however many there are.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...kernels.grid import Grid, Numbers
from ..model import Box, Data, Model
from ..problem import Problem
from ..runtime.program import Program
from ..solvers.descent import EXACT, ROUGH, Descents, Effort, Race, Solver
from ..summary import Estimates, summarise
from .starts import arranged, opening, restarts

#: Starts of a schedule that run together. Later ones have a rival, and may be dropped early.
_HEAT = 8
#: So few starts, the user's among them, are all finished exactly: a rough round first would cost
#: more than it saves.
_FEW = 6

#: From the best theta so far to a round's starts: (schedules, starts, parameters); NaN for none.
_Source = Callable[[Array], Array]


def search(
    problem: Problem, data: Data, count: int, width: int, start: Numbers | None = None
) -> Estimates:
    """Fit the first `count` schedules of a block, `width` at a time.

    A `start` for each schedule, in theta, replaces all the law's own rounds.
    """
    free = np.bool_(problem.may_arrange)
    arrays = (problem.grid, problem.box, problem.guess, free, data, np.int32(count), start)
    return search_block((problem.model, width, problem.solver), *arrays)


@partial(Program, is_hot=True)
def search_block(
    static: tuple[Model, int, Solver],
    grid: Grid,
    box: Box,
    guess: Array,
    may_arrange: Array,
    data: Data,
    count: Array,
    start: Array | None,
) -> Estimates:
    model, width, solver = static
    first = opening(model, width, grid, data, guess, count)
    rules = model.fitted_law.restarts
    if start is not None:
        first, rules = start[:, None], ()
    further = {r: partial(restarts, model, width, r, grid, data, box, count) for r in rules}
    sources: list[_Source] = [lambda _: first, *(further[rule] for rule in rules)]
    if rules or first.shape[1] > _FEW:
        sources.append(lambda winner: winner[:, None])

    def race(starts: Array, effort: Effort, rival: Descents) -> Descents:
        inside = jnp.clip(starts, box.lower, box.upper)
        return solver(model, width, Race(grid, data, box, inside, count, effort, rival))

    best = _run_rounds(sources, race, first[:, 0])
    if model.fitted_law.arrange is not None:
        best = best._replace(theta=arranged(model, best.theta, box, may_arrange))
    return summarise(model, width, grid, data, box, best, count)


def _run_rounds(
    sources: Sequence[_Source], race: Callable[[Array, Effort, Descents], Descents], theta: Array
) -> Descents:
    """The winner of the last round, which alone is exact. `theta` stands where no descent finds a
    finite objective."""
    distinct = {source: jax.jit(source) for source in sources}  # each is traced and compiled once
    most = max(source.eval_shape(theta).shape[1] for source in distinct.values())
    heat, heats = min(most, _HEAT), -(-most // _HEAT)

    def padded(source: _Source, theta: Array) -> Array:
        starts = source(theta)
        missing = heat * heats - starts.shape[1]
        return jnp.pad(starts, [(0, 0), (0, missing), (0, 0)], constant_values=jnp.nan)

    def run_round(best: Descents, plan: tuple[Any, Any]) -> tuple[Descents, None]:
        branch, is_last = plan
        starts = lax.switch(branch, [partial(padded, s) for s in distinct.values()], best.theta)
        effort = jax.tree.map(partial(jnp.where, is_last), EXACT, ROUGH)

        def run_heat(index: Array, best: Descents) -> Descents:
            own = lax.dynamic_slice_in_dim(starts, index * heat, heat, axis=1)
            return _better(best, race(own, effort, best))

        best = best._replace(value=jnp.where(is_last, jnp.inf, best.value))
        return lax.fori_loop(0, heats, run_heat, best), None

    branches = np.array([list(distinct).index(source) for source in sources])
    plans = branches, np.arange(len(sources)) == len(sources) - 1
    unbeaten = Descents(theta, jnp.full(len(theta), jnp.inf), jnp.zeros(len(theta)))
    return lax.scan(run_round, unbeaten, plans)[0]


def _better(best: Descents, ends: Descents) -> Descents:
    """The better of `best` and the best of a heat, with the steps added up."""
    slots, lowest = ends.value.shape[1], jnp.min(ends.value, axis=1)
    # Not argmin, which cannot be lowered in float64 from within a float32 caller's jit.
    slot = jnp.min(jnp.where(ends.value == lowest[:, None], jnp.arange(slots), slots - 1), axis=1)
    theta = jnp.take_along_axis(ends.theta, slot[:, None, None], axis=1, mode="clip")[:, 0]
    return Descents(
        jnp.where((lowest < best.value)[:, None], theta, best.theta),
        jnp.minimum(lowest, best.value),
        best.steps + jnp.sum(ends.steps, axis=1),
    )
