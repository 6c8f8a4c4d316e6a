"""Hazard, cumulative hazard, survival and density at exact ages, from whatever a law defines."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxmort.errors import InputError
from jaxmort.kernels.arrays import as_intervals, as_numbers, is_traced, over_params
from jaxmort.kernels.definition import Definition, Params
from jaxmort.kernels.grid import Grid, Numbers, make_grid
from jaxmort.kernels.rates import predict

#: Integrals go year by year, so their cost rises with the age.
OLDEST = 1000
# Panels that close in on birth, where many hazards are steep or infinite.
_INFANT_EDGES = np.exp(-np.array([230.0, 128, 64, 32, 16, 12, 8, 6, 4, 3, 2, 1]))
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)


class _Ages(NamedTuple):
    x: Numbers
    edges: Numbers  # of panels up to the highest age, with every year and every x among them
    edge_of_x: Numbers
    years: Grid
    year_of_x: Numbers


def lifetime(curve: str, law: Definition, x: ArrayLike, params: Params) -> Any:
    """One of the four curves, with the parameters' axes first and then those of `x`."""
    shape = () if is_traced(x) else as_numbers("x", x).shape
    age, _ = as_intervals(x if is_traced(x) else np.ravel(x))
    if age.max() > OLDEST:
        raise InputError(f"Ages must be in years and at most {OLDEST}, not {age.max():g}.")
    years = np.arange(np.floor(age.max()) + 1)
    edges = np.unique(np.concatenate([_INFANT_EDGES, years[1:], np.maximum(age, _INFANT_EDGES[0])]))
    ages = _Ages(
        age,
        edges,
        np.searchsorted(edges, age).astype(np.int32),
        make_grid(years),
        age.astype(np.int32),
    )
    values = over_params(partial(_curves, curve, ages), law, params)
    return values.reshape((*values.shape[:-1], *shape))


def _curves(curve: str, ages: _Ages, law: Definition, rows: Array) -> Array:
    def one(row: Array) -> Array:
        params = dict(zip(law.parameters, row, strict=True))
        hazard, total = _BY_DEFINITION.get(law.defines, _stepped)(law, params, ages)
        survival = jnp.exp(-total)
        density = jnp.where(survival > 0, hazard, 0.0) * survival
        curves = {"hazard": hazard, "cumulative_hazard": total}
        return (curves | {"survival": survival, "density": density})[curve]

    return jax.vmap(one)(rows)


def _integrated(law: Definition, params: Params, ages: _Ages) -> tuple[Array, Array]:
    """Gauss–Legendre quadrature in ln x, on each panel."""
    edges = jnp.log(ages.edges)
    half = jnp.diff(edges)[:, None] / 2
    x = jnp.exp(edges[:-1, None] + half * (1 + _NODES))
    hazard = law.evaluate(x.ravel(), params).reshape(x.shape)
    totals = jnp.cumsum(jnp.append(0.0, (half * x * hazard) @ _WEIGHTS))
    return law.evaluate(jnp.asarray(ages.x), params), totals[ages.edge_of_x]


def _differentiated(law: Definition, params: Params, ages: _Ages) -> tuple[Array, Array]:
    def total(x: Array) -> Array:
        values = law.evaluate(x, params)
        if law.defines == "cumulative_hazard":
            return values
        is_alive = ~(values <= 0)
        return jnp.where(is_alive, -jnp.log(jnp.where(is_alive, values, 1.0)), jnp.inf)

    # From just above birth, where a guard on x = 0 would hide the slope.
    x = jnp.maximum(ages.x, 2 * _INFANT_EDGES[0])
    reached, hazard = jax.jvp(total, [x], [jnp.ones_like(x)])
    hazard = jnp.where(reached == jnp.inf, jnp.inf, hazard)
    return hazard, total(jnp.asarray(ages.x)) - total(jnp.zeros(1))


def _stepped(law: Definition, params: Params, ages: _Ages) -> tuple[Array, Array]:
    """A law of whole years has a constant hazard within each."""
    rate = predict(law, params, ages.years)
    before, hazard = jnp.append(0.0, jnp.cumsum(rate))[ages.year_of_x], rate[ages.year_of_x]
    return hazard, before + hazard * (ages.x - ages.year_of_x)


_BY_DEFINITION: dict[str, Callable[[Definition, Params, _Ages], tuple[Array, Array]]] = {
    "hazard": _integrated,
    "survival": _differentiated,
    "cumulative_hazard": _differentiated,
}
