"""Laws of adult mortality, which rises about exponentially."""

import jax.numpy as jnp
from jax import Array

from ..law import Law, Params
from ..observed import Observed
from ..special import log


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


def log_age(x: Array) -> Array:
    """ln x, with birth taken an instant late so that powers of age stay finite there."""
    return log(jnp.maximum(x, 1e-100))


def weibull(x: Array, m: Array, sigma: Array) -> Array:
    return jnp.exp((m / sigma - 1) * (log_age(x) - log(m))) / sigma


def weibull_start(observed: Observed) -> Params:
    intercept, slope = observed.line(log(observed.rate), x=log_age(observed.age))
    shape = jnp.clip(slope + 1, 0.1, 50)
    m = jnp.exp((log(shape) - intercept) / shape)
    return {"m": m, "sigma": m / shape}


WEIBULL = Law(
    weibull,
    name="weibull",
    text="μ = (x/m)^(m/sigma − 1) / sigma",
    source="Weibull 1939",
    bounds={"m": (0, None), "sigma": (0, None)},
    log_scale=["m", "sigma"],
    start=weibull_start,
    ages=(50, 95),
)

LAWS = (GOMPERTZ, MAKEHAM, WEIBULL)
