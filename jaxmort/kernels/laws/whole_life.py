"""Laws of the hazard from birth to old age."""

import jax.numpy as jnp
from jax import Array

from ..law import Law, Params
from ..observed import Observed
from ..special import log
from .adult import exponential


def siler_components(
    x: Array, a1: Array, b1: Array, c: Array, a2: Array, b2: Array
) -> dict[str, Array]:
    return {
        "childhood": exponential(x, a1, -b1),
        "background": c + 0 * x,
        "ageing": exponential(x, a2, b2),
    }


def siler(x: Array, a1: Array, b1: Array, c: Array, a2: Array, b2: Array) -> Array:
    return exponential(x, a1, -b1) + c + exponential(x, a2, b2)


def siler_start(observed: Observed) -> Params:
    """Ageing from age 50, the constant from the trough, and childhood from the first two ages."""
    a2, b2 = observed.exponential(first=50)
    first = observed.first_age
    trough = observed.mean_rate(6, 30)
    c = jnp.maximum(trough - exponential(jnp.asarray(18.0), a2, b2), 0.1 * trough)
    infant = jnp.maximum(observed.mean_rate(first, first) - c, 0.1 * c)
    child = jnp.maximum(observed.mean_rate(first + 1, first + 1) - c, 0.02 * infant)
    b1 = jnp.clip(log(infant / child), 0.3, 4.0) / jnp.maximum(first, 1.0)
    return {"a1": infant * jnp.exp(b1 * first), "b1": b1, "c": c, "a2": a2, "b2": b2}


SILER = Law(
    siler,
    name="siler",
    text="μ = a1·e^(−b1·x) + c + a2·e^(b2·x)",
    source="Siler 1979",
    bounds={"a1": (0, None), "b1": (0.01, 20), "c": (0, None), "a2": (0, None), "b2": (0, None)},
    log_scale=["a1", "a2"],
    start=siler_start,
    ages=(0, 100),
    components=siler_components,
)

LAWS = (SILER,)
