"""The search for the best optimum of each schedule in a block, as one compiled program.

Rough descents race from each round of starts, and the winner is then finished exactly. The rounds
are a loop, so the solver is compiled once however many there are.
"""

from collections.abc import Callable, Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmort.engine.model import Box, Data, Model
from jaxmort.engine.problem import Problem
from jaxmort.engine.search.starts import arranged, opening, restarts
from jaxmort.engine.solvers.descent import EXACT, ROUGH, Descents, Effort, Race, Solver
from jaxmort.engine.summary import ERRORS, Estimates, summarise
from jaxmort.kernels.grid import Grid, Numbers
from jaxmort.runtime.devices import Placement
from jaxmort.runtime.lanes import varying
from jaxmort.runtime.options import Tuning
from jaxmort.runtime.program import Program, traced_once

#: Starts of a schedule that run together. Later ones have a rival, and may be dropped early.
_HEAT = 8
#: So few starts, the user's among them, are all finished exactly: a rough round first would cost
#: more than it saves.
_FEW = 6
#: A fit has moved when its objective has fallen by this share.
_MOVED = 1e-4
#: With fewer deaths than this, chance makes rival optima that lie too close for haste.
_HASTY_FROM = 8000

#: From the best theta so far to a round's starts: (schedules, starts, parameters); NaN for none.
_Source = Callable[[Array], Array]


def search(
    problem: Problem, data: Data, count: int, placement: Placement, start: Numbers | None = None
) -> Estimates:
    """Fit the first `count` schedules of a block.

    A `start` for each schedule, in theta, replaces all the law's own rounds.
    """
    # Whether a start is given is data, so that both kinds of call share one program.
    given = np.zeros((len(data.deaths), len(problem.model.names))) if start is None else start
    switches = np.array(
        [count, problem.may_arrange, start is not None, ERRORS.index(problem.errors)], np.int32
    )
    arrays = (problem.grid, problem.box, problem.guess, data, given, switches)
    static = problem.model, placement.lanes, placement.stride, problem.solver
    return search_block(static, *arrays, tuning=Tuning.FULL if placement.is_large else Tuning.LIGHT)


@partial(Program, label=lambda static: f"the fit of {static[0].law.name}")
def search_block(
    static: tuple[Model, int, int, Solver],
    grid: Grid,
    box: Box,
    guess: Array,
    data: Data,
    given: Array,
    switches: Array,
) -> Estimates:
    model, width, stride, solver = static
    count, may_arrange, is_given = switches[0], switches[1] > 0, switches[2] > 0
    own = opening(model, width, grid, data, guess, jnp.where(is_given, 0, count))
    first = jnp.where(is_given, _with_slots(given[:, None], own.shape[1]), own)
    rules = model.fitted_law.restarts
    further = {r: partial(restarts, model, width, r, grid, data, box, count) for r in rules}
    sources: list[_Source] = [lambda _: first, *(further[rule] for rule in rules)]
    if rules or first.shape[1] > _FEW:
        sources.append(lambda winner: winner[:, None])

    def race(starts: Array, effort: Effort, rival: Descents, haste: Array | None) -> Descents:
        inside = jnp.clip(starts, box.lower, box.upper)
        return solver(
            model, width, Race(grid, data, box, inside, count, effort, rival, stride, haste)
        )

    haste = jnp.nansum(data.deaths, axis=1) > _HASTY_FROM if model.fitted_law.is_hasty else None
    best = _run_rounds(
        sources,
        race,
        jnp.clip(first[:, 0], *box),
        haste=haste,
        only_last=is_given,
    )
    if model.fitted_law.arrange is not None:
        best = best._replace(theta=arranged(model, best.theta, box, may_arrange))
    return summarise(model, width, grid, data, box, best, count, switches[3])


def _run_rounds(
    sources: Sequence[_Source],
    race: Callable[[Array, Effort, Descents, Array | None], Descents],
    theta: Array,
    *,
    haste: Array | None,
    only_last: Array,
) -> Descents:
    """The winner of the last round, which alone is exact. `theta` stands where no descent finds a
    finite objective."""
    distinct = {source: traced_once(source) for source in sources}
    most = max(jax.eval_shape(source, theta).shape[1] for source in distinct.values())
    heat, heats = min(most, _HEAT), -(-most // _HEAT)
    branches = [lambda theta, s=s: _with_slots(s(theta), heat * heats) for s in distinct.values()]
    branch, last = jnp.array([list(distinct).index(source) for source in sources]), len(sources) - 1

    def run_round(number: Array, state: tuple[Descents, Array]) -> tuple[Descents, Array]:
        best, seen = state
        starts, is_last = lax.switch(branch[number], branches, best.theta), number == last
        if len(distinct) < len(sources):
            # A rule that comes again has nothing new for a schedule that has not moved since.
            is_new = ~(best.value > seen[branch[number]] * (1 - _MOVED))
            starts = jnp.where(is_new[:, None, None], starts, jnp.nan)
        effort = jax.tree.map(partial(jnp.where, is_last), EXACT, ROUGH)

        def run_heat(index: Array, best: Descents) -> Descents:
            own = lax.dynamic_slice_in_dim(starts, index * heat, heat, axis=1)
            return _better(
                best, race(own, effort, best, None if haste is None else haste & ~is_last)
            )

        found = lax.fori_loop(
            0, heats, run_heat, best._replace(value=jnp.where(is_last, jnp.inf, best.value))
        )
        # In haste, a rule is not run again for what it has found itself.
        tried = best.value if haste is None else jnp.where(haste, found.value, best.value)
        return found, seen.at[branch[number]].set(tried)

    unbeaten = Descents(theta, jnp.full(len(theta), jnp.inf), jnp.zeros(len(theta)))
    first = jnp.where(only_last, last, 0) if last else 0  # XLA removes a loop known to run once
    unseen = jnp.full((len(distinct), len(theta)), jnp.inf)
    return lax.fori_loop(first, last + 1, run_round, varying((unbeaten, unseen), like=theta))[0]


def _with_slots(starts: Array, slots: int) -> Array:
    missing = slots - starts.shape[1]
    return jnp.pad(starts, [(0, 0), (0, missing), (0, 0)], constant_values=jnp.nan)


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
