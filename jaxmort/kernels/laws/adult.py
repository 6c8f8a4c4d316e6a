"""Laws of adult mortality, which rises about exponentially."""

import jax.numpy as jnp
from jax import Array

from ..law import Law, Params
from ..observed import Observed


def exponential(x: Array, a: Array, b: Array) -> Array:
    return a * jnp.exp(b * x)


def gompertz_start(observed: Observed) -> Params:
    a, b = observed.exponential()
    return {"a": a, "b": b}


def makeham_start(observed: Observed) -> Params:
    """Ageing from the older half of the ages, and the constant from what it leaves at the first."""
    a, b = observed.exponential(first=observed.age_at(0.5))
    first = observed.first_age
    excess = observed.mean_rate(first, first + 10) - exponential(first + 5, a, b)
    return {"a": a, "b": b, "c": jnp.maximum(excess, 0.0)}


GOMPERTZ = Law(
    exponential,
    name="gompertz",
    text="μ = a·e^(bx)",
    source="Gompertz 1825",
    bounds={"a": (0, None)},
    log_scale=["a"],
    start=gompertz_start,
    ages=(30, 95),
)
MAKEHAM = Law(
    lambda x, a, b, c: exponential(x, a, b) + c,
    name="makeham",
    text="μ = a·e^(bx) + c",
    source="Makeham 1860",
    bounds={"a": (0, None), "c": (0, None)},
    log_scale=["a"],
    start=makeham_start,
    ages=(30, 95),
    components=lambda x, a, b, c: {"background": c + 0 * x, "ageing": exponential(x, a, b)},
)

LAWS = (GOMPERTZ, MAKEHAM)
