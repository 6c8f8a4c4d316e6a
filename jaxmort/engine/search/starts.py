"""Starting values: read off the data at first, and then made from the best fit so far."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from jaxmort.engine.cells import observe, prepare
from jaxmort.engine.model import Box, Data, Model
from jaxmort.engine.search.bump import bump_starts
from jaxmort.kernels.definition import Bump, RestartRule
from jaxmort.kernels.grid import Grid
from jaxmort.runtime.lanes import in_front, over_lanes


def opening(model: Model, width: int, grid: Grid, data: Data, guess: Array, count: Array) -> Array:
    """The user's start, if any, and then the law's: (schedules, starts, parameters)."""

    def one(data: Data) -> Array:
        observed = observe(model, grid, prepare(model, grid, data))
        if model.working is None and model.law.working is not None:
            working = model.law.working(0.0, 100.0)
            rules = [working.to_natural(start) for start in working.law.starts(observed)]
        else:
            rules = model.fitted_law.starts(observed)
        starts = [model.pack(start) for start in rules]
        # The user's start goes first, so that it wins ties and is not abandoned for an earlier fit.
        guessed = jnp.stack([_with_guess(model, starts[0], guess), *starts])
        unguessed = jnp.stack([*starts, jnp.full_like(starts[0], jnp.nan)])
        return jnp.where(jnp.all(jnp.isnan(guess)), unguessed, guessed)

    return over_lanes(jax.vmap(one), width, count, data)


def restarts(
    model: Model,
    width: int,
    rule: RestartRule | Bump,
    grid: Grid,
    data: Data,
    box: Box,
    count: Array,
    theta: Array,
    is_wanted: Array,
) -> Array:
    """Apply one of the law's further rules to the best fit so far. A rule that the law lists only
    once is applied to every schedule, regardless of `is_wanted`."""
    one = partial(further_starts, (model, rule), (grid, box))
    if list(model.fitted_law.restarts).count(rule) == 1:
        return over_lanes(jax.vmap(one), width, count, (data, theta))

    def chosen(rows: Array) -> Array:
        return jax.vmap(one)(
            jax.tree.map(lambda a: jnp.take(a, rows, 0, mode="clip"), (data, theta))
        )

    rows = jnp.arange(len(theta), dtype=jnp.int32)
    is_wanted &= rows < count
    queue, turn = in_front(is_wanted, rows)
    starts = jnp.take(over_lanes(chosen, width, turn[-1], queue), turn - 1, 0, mode="clip")
    return jnp.where(is_wanted[:, None, None], starts, jnp.nan)


def further_starts(
    static: tuple[Model, RestartRule | Bump], common: tuple[Grid, Box], row: tuple[Data, Array]
) -> Array:
    """A rule's starts for one schedule with its best theta: (starts, parameters)."""
    (model, rule), (grid, box), (data, theta) = static, common, row
    cells, params = prepare(model, grid, data), model.unpack(theta)
    if not isinstance(rule, Bump):
        starts = rule(observe(model, grid, cells), params)
        return jnp.stack([model.pack(params | dict(start)) for start in starts])
    if rule.beside is not None:
        others = rule.beside(observe(model, grid, cells), params)
        theta = jnp.clip(model.pack(params | dict(others)), *box)
    return jnp.stack(bump_starts(model, rule, grid, cells, box, theta))


def arranged(model: Model, theta: Array, box: Box, always: Array) -> Array:
    """The same curves, with exchangeable parts in the law's order wherever the box allows it."""

    def one(theta: Array) -> Array:
        assert model.fitted_law.arrange is not None
        params = model.unpack(theta)
        moved = model.pack(params | dict(model.fitted_law.arrange(params)))
        for bound in box:  # the way through the natural scale must not round a value off its bound
            moved = jnp.where(jnp.abs(moved - bound) < 1e-14 * jnp.abs(bound), bound, moved)
        is_inside = jnp.all((moved >= box.lower) & (moved <= box.upper))
        return jnp.where(always | is_inside, moved, theta)

    return jax.vmap(one)(theta)


def _with_guess(model: Model, theta: Array, guess: Array) -> Array:
    return model.from_reported(jnp.where(jnp.isnan(guess), model.reported(theta), guess))
