"""Many descents through a few lanes: a lane that finishes takes the next job at once.

A plain vmap of a loop would run every lane as long as the slowest. The queue is inside the
compiled loop, so it serves a caller's `jit` too.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmort.engine.cells import prepare
from jaxmort.engine.model import Box, Model
from jaxmort.engine.objective import quadratics
from jaxmort.engine.solvers import scoring
from jaxmort.engine.solvers.descent import EXACT, HASTY, Descents, Effort, Race, gain_unit
from jaxmort.runtime.lanes import in_front, varying


class _State(NamedTuple):
    lanes: scoring.Lanes
    job: Array
    steps: Array
    next_job: Array
    done: Array  # a row a job: theta, value, steps


def descend(model: Model, width: int, race: Race) -> Descents:
    """Run the descents of a race by Fisher scoring, `width` at a time."""
    schedules, slots, size = race.starts.shape
    starts = race.starts.reshape(-1, size)
    box = Box(race.box.lower[:, None], race.box.upper[:, None])
    places, jobs = _places(race)

    def place(job: Array) -> Array:
        return jnp.take(places, job, mode="clip")

    def fresh(job: Array) -> scoring.Lanes:
        return scoring.begin(
            jnp.take(starts, place(job), axis=0, mode="clip").T, race.effort.damping
        )

    def step(state: _State) -> _State:
        data, rival, haste = jax.tree.map(
            lambda rows: jnp.take(
                rows, lax.div(place(state.job), jnp.int32(slots)), axis=0, mode="clip"
            ),
            (race.data, race.rival, race.haste),
        )
        effort = race.effort
        if haste is not None:
            effort = jax.tree.map(partial(jnp.where, haste), HASTY, effort)
        cells = jax.vmap(partial(prepare, model, race.grid))(lax.optimization_barrier(data))
        there = quadratics(model, race.grid, cells, state.lanes.trial)
        lanes = scoring.advance(state.lanes, there, box, model.is_log, effort.retreat)
        steps = state.steps + 1
        remaining = jnp.abs(lanes.expected_gain) / gain_unit(lanes.here)
        ends = (state.job < jobs) & (
            ~(remaining > effort.tolerance)
            | (steps >= effort.max_steps)
            | ((steps >= 3) & _is_beaten(lanes, rival, effort))
        )
        # The last step is taken without evaluating the objective only if it is too short to take a
        # rate noticeably below zero.
        takes_last = (remaining < EXACT.tolerance) & (
            jnp.max(jnp.abs(lanes.trial - lanes.theta), axis=0) < 1e-3
        )
        theta = jnp.where(takes_last, lanes.trial, lanes.theta)
        rows = jnp.concatenate([theta, lanes.here.value[None], steps[None]]).T
        where = jnp.where(ends, place(state.job), len(starts))
        done = state.done.at[where].set(rows, mode="drop")

        rank = jnp.cumsum(ends, dtype=jnp.int32)
        job = jnp.where(ends, state.next_job + rank - 1, state.job)
        lanes = scoring.Lanes(*scoring.choose(ends, fresh(job), lanes))
        return _State(lanes, job, jnp.where(ends, 0.0, steps), state.next_job + rank[-1], done)

    job = jnp.arange(width, dtype=jnp.int32)
    never_run = jnp.broadcast_to(
        jnp.array([*[jnp.nan] * size, jnp.inf, 0]), (len(starts), size + 2)
    )
    state = _State(fresh(job), job, jnp.zeros(width), jnp.int32(width), never_run)

    def stride(state: _State) -> _State:
        return lax.fori_loop(0, race.stride, lambda _, state: step(state), state)

    advance = step if race.stride == 1 else stride
    done = lax.while_loop(
        lambda state: jnp.min(state.job) < jobs, advance, varying(state, like=starts)
    ).done
    done = done.reshape(schedules, slots, -1)
    return Descents(done[..., :size], done[..., size], done[..., size + 1])


def _places(race: Race) -> tuple[Array, Array]:
    """The slots that hold a start, in the order in which they run, and their number.

    A law can thus offer a start to the schedules that need it, at no cost to the others. Such
    later starts tend to take longer, so they go first, and few lanes idle at the end.
    """
    schedules, slots, _ = race.starts.shape
    is_job = jnp.arange(schedules)[:, None] < race.filled
    is_job = (is_job & ~jnp.isnan(jnp.sum(race.starts, axis=2))).T[::-1].ravel()
    place = jnp.arange(len(is_job), dtype=jnp.int32).reshape(schedules, slots).T[::-1].ravel()
    places, number = in_front(is_job, place)
    return places, number[-1]


def _is_beaten(lanes: scoring.Lanes, rival: Descents, effort: Effort) -> Array:
    """The descents to abandon: those that have stalled above the best fit so far (`rival`), and
    those whose quadratic model predicts that fit's objective at its parameters. The latter are in
    its basin, and would only find it again."""
    gap = lanes.here.value - rival.value
    foretold = -scoring.expected_change(lanes.here, rival.theta.T - lanes.theta)
    has_stalled = jnp.abs(lanes.expected_gain) < effort.hopeless * gap
    return has_stalled | (jnp.abs(foretold - gap) < effort.foretold * gap)
