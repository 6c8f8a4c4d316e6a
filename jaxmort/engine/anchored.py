"""A law held to pass through one point, by solving for one of its parameters.

The other parameters are then fitted as those of any law are, so standard errors, degrees of
freedom and derivatives all take the constraint into account.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmort.errors import InputError
from jaxmort.kernels.definition import Definition, Params, SearchPolicy, Working
from jaxmort.kernels.grid import Grid, make_grid
from jaxmort.kernels.laws.recast import Recast
from jaxmort.kernels.observed import Observed
from jaxmort.kernels.rates import predict
from jaxmort.kernels.scales import log_scaled
from jaxmort.runtime.program import Program
from jaxmort.tracing import own_arithmetic

_STEPS, _LONGEST_STEP, _TOLERANCE = 60, 10.0, 1e-9
_run = Program(lambda function, arrays: function(arrays), lambda _: "the anchor")


@lru_cache(maxsize=16)
def anchored(
    law: Definition, age: float, rate: float, offset: float | None, held: frozenset[str]
) -> Definition:
    """The law with `rate` in the year from `age`. The parameters in `held` are not solved for."""
    grid = make_grid(np.array([age]), 1.0, offset)

    def through(base: Working) -> Working:
        reduced = _reduced(base.law, grid, rate, held)
        return Working(
            reduced.law,
            lambda params: base.to_natural(reduced.to_natural(params)),
            lambda params: reduced.from_natural(base.from_natural(params)),
        )

    def working(first: float, last: float) -> Working:
        base = None if law.working is None else law.working(first, last)
        if base is None or not held & set(law.parameters) <= set(base.law.parameters):
            base = Working(law, dict, dict)
        return through(base)

    return replace(law, working=working, policy=law.policy._replace(trusted_from=None))


def _reduced(law: Definition, grid: Grid, rate: float, held: frozenset[str]) -> Working:
    logs = log_scaled(law)

    def miss(name: str, params: Params, value: Array) -> Array:
        params = {**params, name: jnp.exp(value) if name in logs else value}
        return jnp.log(predict(law, params, grid)[0] / rate)

    level, usual = _level(law, held, miss)
    kept = [name for name in law.parameters if name != level]
    lower, upper = law.limits(level)

    def solved(params: Params) -> Params:
        """The solved parameter. It is NaN if it lies outside its bounds, so that the solver rejects
        the step."""
        gap = partial(miss, level, params)
        value = lax.custom_root(gap, jnp.asarray(usual), _newton, lambda line, y: y / line(1.0))
        value = jnp.exp(value) if level in logs else value
        return {level: value * jnp.where((value >= lower) & (value <= upper), 1.0, jnp.nan)}

    recast = Recast(law, [level], lambda _: {}, solved)

    def formula(x: Array, *values: Array) -> Array:
        return law.evaluate(x, recast.from_natural(dict(zip(kept, values, strict=True))))

    reduced = replace(
        law,
        formula=formula,
        bounds={name: law.limits(name) for name in kept},
        log_scale=[name for name in logs if name != level],
        start=recast.start,
        restarts=recast.restarts,
        working=None,
        policy=SearchPolicy(rivals=law.policy.rivals),
        arrange=None,
        components=None,
    )
    return Working(reduced, recast.from_natural, recast.to_natural)


def _level(law: Definition, held: frozenset[str], miss: Callable[..., Array]) -> tuple[str, float]:
    """The parameter to solve for, and its value for a typical human schedule. It is the one in
    which the log of the anchored rate is most nearly linear, preferring those with no bounds to
    cross."""
    logs = log_scaled(law)
    names = [n for n in law.parameters if n not in held and len(set(law.limits(n))) == 2]
    if not names or len(law.parameters) < 2:
        raise InputError("An exact anchor needs a law of two or more parameters, with one free.")
    age = np.arange(101.0)
    rate = 5e-3 * np.exp(-age) + 3e-4 + 2e-5 * np.exp(0.1 * age)

    def shapes(observed: Observed) -> Array:
        params = {n: jnp.asarray(v, float) for n, v in law.starts(observed)[0].items()}
        rows = []
        for name in names:
            value = jnp.log(params[name]) if name in logs else params[name]
            slope = jax.jacfwd(partial(miss, name, params))
            rows.append(jnp.stack([value, *jax.jvp(slope, [value], [jnp.ones(())])]))
        return jnp.stack(rows)

    with own_arithmetic():
        typical = Observed(age, 1e4 * rate, 1e4 + 0 * age)  # type: ignore[arg-type]
        values, slopes, bends = np.asarray(_run(shapes, typical)).T
    ranges = [(0 if name in logs else -np.inf, np.inf) for name in names]
    is_bounded = np.array([law.limits(name) for name in names]) != np.array(ranges)
    with np.errstate(all="ignore"):
        cost = (
            np.abs(bends) / slopes**2 + 10 * is_bounded.any(axis=1) + 0.01 * np.arange(len(names))
        )
    if not np.isfinite(cost).any():
        raise InputError(f"No free parameter of {law.name} moves its rate at the anchor's age.")
    best = int(np.nanargmin(cost))
    return names[best], float(values[best])


def _newton(gap: Callable[[Array], Array], start: Array) -> Array:
    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        value, _, count = state
        miss, slope = jax.jvp(gap, [value], [jnp.ones_like(value)])
        return value - jnp.clip(miss / slope, -_LONGEST_STEP, _LONGEST_STEP), miss, count + 1

    value, miss, _ = lax.while_loop(
        lambda state: (jnp.abs(state[1]) > _TOLERANCE) & (state[2] < _STEPS),
        step,
        (start, jnp.ones_like(start), jnp.array(0)),
    )
    return jnp.where(jnp.abs(miss) <= _TOLERANCE, value, jnp.nan)
