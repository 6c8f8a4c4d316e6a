"""Laws of the oldest ages, where the rise in mortality slows."""

import jax.numpy as jnp
from jax import Array

from ..law import Law, Params
from ..observed import Observed
from ..special import log
from .adult import exponential, makeham_start


def kannisto(x: Array, a: Array, b: Array) -> Array:
    return 1 / (1 + 1 / exponential(x, a, b))


def kannisto_start(observed: Observed) -> Params:
    rate = jnp.minimum(observed.rate, 0.8)
    intercept, slope = observed.line(log(rate / (1 - rate)))
    return {"a": jnp.exp(intercept), "b": slope}


KANNISTO = Law(
    kannisto,
    name="kannisto",
    text="μ = a·e^(bx) / (1 + a·e^(bx))",
    source="Kannisto, in Thatcher, Kannisto and Vaupel 1998",
    bounds={"a": (0, None)},
    log_scale=["a"],
    start=kannisto_start,
    ages=(80, 109),
)


def kannisto_makeham_start(observed: Observed) -> Params:
    c = makeham_start(observed)["c"]
    return {**kannisto_start(observed.within(observed.age_at(0.5), jnp.inf)), "c": c}


KANNISTO_MAKEHAM = Law(
    lambda x, a, b, c: kannisto(x, a, b) + c,
    name="kannisto_makeham",
    text="μ = a·e^(bx) / (1 + a·e^(bx)) + c",
    source="Thatcher, Kannisto and Vaupel 1998",
    bounds={"a": (0, None), "c": (0, None)},
    log_scale=["a"],
    start=kannisto_makeham_start,
    ages=(30, 109),
    components=lambda x, a, b, c: {"background": c + 0 * x, "ageing": kannisto(x, a, b)},
)

LAWS = (KANNISTO, KANNISTO_MAKEHAM)
