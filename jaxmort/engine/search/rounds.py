"""The search for the best optimum of each schedule in a block.

Each round runs loosely converged descents from some starting values, and only the best result is
converged fully. The rounds are a loop, so the solver is compiled once however many there are.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmort.engine.model import Box, Data, Model
from jaxmort.engine.problem import Problem
from jaxmort.engine.search.policy import may_hurry
from jaxmort.engine.search.starts import arranged, opening, restarts
from jaxmort.engine.solvers.descent import EXACT, ROUGH, Descents, Effort, Race, Solver
from jaxmort.engine.summary import ERRORS, Estimates, summarise
from jaxmort.kernels.grid import Grid, Numbers
from jaxmort.runtime.devices import Placement
from jaxmort.runtime.lanes import varying
from jaxmort.runtime.options import Tuning
from jaxmort.runtime.program import Program, Task, traced_once

#: The number of a schedule's starts that run together (a heat). Later heats are compared with the
#: best fit so far, and so may be abandoned early.
_HEAT = 8
#: Up to this many starts, the user's included, are all converged fully, because a rough round first
#: would cost more than it saves.
_FEW = 6
#: A fit has moved when its objective has fallen by this share.
_MOVED = 1e-4

#: From the best theta so far, and the schedules that want any, to a round's starts: (schedules,
#: starts, parameters), with NaN for none.
_Source = Callable[[Array, Array], Array]


class _Request(NamedTuple):
    """What is asked of the program. It is data, so that every kind of call shares one program."""

    filled: Any  # schedules of the block
    has_start: Any
    is_scouting: Any = False
    is_followed: Any = False
    may_arrange: Any = False


def search(
    problem: Problem,
    placement: Placement,
    count: int,
    data: Data,
    start: Numbers | None = None,
    *,
    is_followed: bool = False,
) -> Estimates:
    """Fit the first `count` schedules of a block.

    A `start` for each schedule, in theta, replaces all the law's own rounds. `is_followed` says
    that the wider search comes next.
    """
    request = _Request(count, start is not None, False, is_followed, problem.may_arrange)
    rival = _unbeaten(problem, len(data.deaths))
    known = (problem.model, placement.lanes), problem.grid, problem.box, data
    wanted, tuning = np.array([count, ERRORS.index(problem.errors)], np.int32), _tuning(placement)
    # The summary is a program of its own, so that another core can compile it at the same time.
    meanwhile = partial(summarise.begin, *known, rival, wanted, tuning=tuning)
    best = _run(problem, placement, request, data, start, rival, ROUGH, meanwhile)
    return summarise(*known, best, wanted, tuning=tuning)


def scout(
    problem: Problem,
    placement: Placement,
    count: int,
    data: Data,
    start: Numbers | None,
    rival: Descents,
    *,
    effort: Effort,
) -> Descents:
    """Run a single round, from `start` or else from the law's first starting values. `rival` is the
    best fit so far, and is returned wherever no descent improves on it."""
    request = _Request(count, start is not None, is_scouting=True)
    return _run(problem, placement, request, data, start, rival, effort)


def _unbeaten(problem: Problem, rows: int) -> Descents:
    theta = np.zeros((rows, len(problem.model.names)))
    return Descents(theta, np.full(rows, np.inf), np.zeros(rows))


def _tuning(placement: Placement) -> Tuning:
    return Tuning.FULL if placement.is_tuned else Tuning.LIGHT


def _run(
    problem: Problem,
    placement: Placement,
    request: _Request,
    data: Data,
    start: Numbers | None,
    rival: Descents,
    effort: Effort,
    meanwhile: Task | None = None,
) -> Descents:
    return search_block(
        (problem.model, placement.lanes, placement.stride, problem.solver),
        *(problem.grid, problem.box, problem.guess, data, rival.theta if start is None else start),
        *(rival.theta, rival.value, np.array(request, np.int32), np.array(effort, float)),
        tuning=_tuning(placement),
        meanwhile=meanwhile,
    )


@partial(Program, label=lambda static: f"the fit of {static[0].law.name}")
def search_block(
    static: tuple[Model, int, int, Solver],
    grid: Grid,
    box: Box,
    guess: Array,
    data: Data,
    given: Array,
    rival_theta: Array,
    rival_value: Array,
    request: Array,
    rough: Array,
) -> Descents:
    model, width, stride, solver = static
    asked = _Request(request[0], *(request[1:] > 0))
    count, has_start, is_scouting = asked.filled, asked.has_start, asked.is_scouting
    own = opening(model, width, grid, data, guess, jnp.where(has_start, 0, count))
    first = jnp.where(has_start, _with_slots(given[:, None], own.shape[1]), own)
    rules = model.fitted_law.restarts
    further = {r: partial(restarts, model, width, r, grid, data, box, count) for r in rules}
    sources: list[_Source] = [lambda *_: first, *(further[rule] for rule in rules)]
    if rules or first.shape[1] > _FEW:
        sources.append(lambda winner, _: winner[:, None])

    def race(starts: Array, is_exact: Array, rival: Descents, haste: Array | None) -> Descents:
        inside = jnp.clip(starts, box.lower, box.upper)
        effort = jax.tree.map(partial(jnp.where, is_exact), EXACT, Effort(*rough))
        return solver(
            model, width, Race(grid, data, box, inside, count, effort, rival, stride, haste)
        )

    haste = may_hurry(model, data, asked.is_followed)
    theta = jnp.where(rival_value[:, None] < jnp.inf, rival_theta, jnp.clip(first[:, 0], *box))
    best = _run_rounds(
        sources,
        race,
        Descents(theta, rival_value, jnp.zeros(len(theta))),
        haste=None if haste is None else haste & ~is_scouting,
        has_start=has_start,
        is_scouting=is_scouting,
    )
    if model.fitted_law.arrange is None:
        return best
    in_order = arranged(model, best.theta, box, asked.may_arrange)
    return best._replace(theta=jnp.where(is_scouting, best.theta, in_order))


def _run_rounds(
    sources: Sequence[_Source],
    race: Callable[[Array, Array, Descents, Array | None], Descents],
    rival: Descents,
    *,
    haste: Array | None,
    has_start: Array,
    is_scouting: Array,
) -> Descents:
    """The best fit of the last round, which alone is converged fully. When scouting, only the first
    round is run. The theta of `rival` is kept where no descent does better."""
    theta = rival.theta
    distinct = {source: traced_once(source) for source in sources}
    most = max(
        jax.eval_shape(source, theta, rival.value > 0).shape[1] for source in distinct.values()
    )
    heat, heats = min(most, _HEAT), -(-most // _HEAT)
    branches = [lambda *best, s=s: _with_slots(s(*best), heat * heats) for s in distinct.values()]
    branch, last = jnp.array([list(distinct).index(source) for source in sources]), len(sources) - 1

    def run_round(number: Array, state: tuple[Descents, Array]) -> tuple[Descents, Array]:
        best, seen = state
        # A repeated restart rule is skipped for a schedule whose fit has not improved since the
        # rule last ran, because it would give the same starts.
        is_new = ~(best.value > seen[branch[number]] * (1 - _MOVED))
        starts = lax.switch(branch[number], branches, best.theta, is_new)
        is_last = (number == last) & ~is_scouting

        def run_heat(index: Array, best: Descents) -> Descents:
            own = lax.dynamic_slice_in_dim(starts, index * heat, heat, axis=1)
            return _better(
                best, race(own, is_last, best, None if haste is None else haste & ~is_last)
            )

        found = lax.fori_loop(
            0, heats, run_heat, best._replace(value=jnp.where(is_last, jnp.inf, best.value))
        )
        # With the `HASTY` effort, the objective after the round is recorded, so that a rule's own
        # improvement does not make it run again.
        tried = best.value if haste is None else jnp.where(haste, found.value, best.value)
        return found, seen.at[branch[number]].set(tried)

    # XLA removes a loop that is known to run once.
    first = jnp.where(has_start & ~is_scouting, last, 0) if last else 0
    stop = jnp.where(is_scouting, 1, last + 1) if last else 1
    unseen = jnp.full((len(distinct), len(theta)), jnp.inf)
    return lax.fori_loop(first, stop, run_round, varying((rival, unseen), like=theta))[0]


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
