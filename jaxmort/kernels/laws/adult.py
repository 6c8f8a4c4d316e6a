"""Laws of adult mortality, which rises about exponentially."""

import operator
from collections.abc import Mapping
from functools import reduce

import jax.numpy as jnp
from jax import Array

from jaxmort.kernels.definition import Params, SearchPolicy
from jaxmort.kernels.law import Law
from jaxmort.kernels.laws.recast import Recast
from jaxmort.kernels.observed import Observed
from jaxmort.kernels.special import log


def exponential(x: Array, a: Array, b: Array) -> Array:
    return a * jnp.exp(b * x)


def total(terms: Mapping[str, Array]) -> Array:
    return reduce(operator.add, terms.values())


def gompertz_start(observed: Observed) -> Params:
    a, b = observed.exponential()
    return {"a": a, "b": b}


def makeham_start(observed: Observed) -> Params:
    """Ageing from the older half of the ages, and the constant from what it leaves at the first."""
    a, b = observed.ageing(first=observed.age_at(0.5))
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
    policy=SearchPolicy(trusted_from=3),
    ages=(30, 95),
    components=lambda x, a, b, c: {"background": c + 0 * x, "ageing": exponential(x, a, b)},
)

CONSTANT = Law(
    lambda x, c: c + 0 * x,
    name="constant",
    text="μ = c",
    source="the exponential distribution",
    bounds={"c": (0, None)},
    start=lambda observed: {"c": observed.mean_rate(0, jnp.inf)},
)


def modal(x: Array, m: Array, sigma: Array) -> Array:
    return jnp.exp((x - m) / sigma) / sigma


def modal_start(observed: Observed) -> Params:
    b = jnp.clip(gompertz_start(observed)["b"], 2e-3, 2.0)
    # The level at which the expected deaths are those observed.
    a = jnp.sum(observed.deaths) / jnp.sum(observed.exposure * jnp.exp(b * observed.age))
    return {"m": log(b / a) / b, "sigma": 1 / b}


def _modal_makeham_start(observed: Observed) -> Params:
    older = observed.within(observed.age_at(0.5), jnp.inf)
    return {**modal_start(older), "c": makeham_start(observed)["c"]}


GOMPERTZ0 = Law(
    modal,
    name="gompertz0",
    aliases=["gompertz_modal"],
    text="μ = e^((x − m)/sigma) / sigma",
    source="Gompertz 1825, by the modal age at death",
    bounds={"sigma": (0.1, 1000)},
    log_scale=["sigma"],
    start=modal_start,
    ages=(30, 95),
)
MAKEHAM0 = Law(
    lambda x, m, sigma, c: modal(x, m, sigma) + c,
    name="makeham0",
    aliases=["makeham_modal"],
    text="μ = e^((x − m)/sigma) / sigma + c",
    source="Makeham 1860, by the modal age of senescent deaths",
    bounds={**GOMPERTZ0.bounds, "c": (0, None)},
    log_scale=["sigma"],
    start=_modal_makeham_start,
    ages=(30, 95),
    components=lambda x, m, sigma, c: {"background": c + 0 * x, "ageing": modal(x, m, sigma)},
)


def log_age(x: Array) -> Array:
    """ln x, with birth taken an instant late so that powers of age stay finite there."""
    return log(jnp.maximum(x, 1e-100))


def _power_start(observed: Observed) -> Params:
    shape = jnp.clip(observed.line(log(observed.rate), x=log_age(observed.age))[1] + 1, 0.1, 50)
    expected = jnp.sum(observed.exposure * _power(observed.age, 1.0, shape))
    return {"level": jnp.sum(observed.deaths) / expected, "shape": shape}


def _power(x: Array, level: Array | float, shape: Array) -> Array:
    return level * shape * jnp.exp((shape - 1) * log_age(x))


def _weibull_scales(p: Params) -> Params:
    m = p["level"] ** (-1 / p["shape"])
    return {"m": m, "sigma": m / p["shape"]}


_AS_POWER = Recast(
    Law(
        _power,
        text="shape = m/sigma, level = m^(−shape)",
        bounds={"level": (0, None), "shape": (0.05, 60)},
        log_scale=["level"],
        start=_power_start,
    ),
    ["level", "shape"],
    _weibull_scales,
    lambda p: {"level": p["m"] ** (-p["m"] / p["sigma"]), "shape": p["m"] / p["sigma"]},
)
WEIBULL = Law(
    lambda x, m, sigma: jnp.exp((m / sigma - 1) * (log_age(x) - log(m))) / sigma,
    name="weibull",
    text="μ = (x/m)^(m/sigma − 1) / sigma",
    source="Weibull 1939",
    bounds={"m": (0, None), "sigma": (0, None)},
    log_scale=["m", "sigma"],
    start=_AS_POWER.start,
    working=_AS_POWER,
    ages=(50, 95),
)

_IN_THE_LIMIT = Recast(
    Law(
        lambda x, level, b, excess: level * jnp.exp(b * x + excess * jnp.exp(-b * x)),
        text="excess = v/b, level = a·e^(−excess)",
        bounds={"level": (0, None), "b": (1e-3, 1), "excess": (0, 200)},
        log_scale=["level"],
        start=lambda observed: dict(
            zip(("level", "b", "excess"), (*observed.exponential(), 0.0), strict=True)
        ),
    ),
    ["level", "excess"],
    lambda p: {"a": p["level"] * jnp.exp(p["excess"]), "v": p["excess"] * p["b"]},
    lambda p: {"level": p["a"] * jnp.exp(-p["v"] / p["b"]), "excess": p["v"] / p["b"]},
)
STREHLER_MILDVAN = Law(
    lambda x, a, b, v: a * jnp.exp(b * x + v / b * jnp.expm1(-b * x)),
    name="strehler_mildvan",
    text="μ = a·e^(bx)·exp(−(v/b)·(1 − e^(−bx)))",
    source="Strehler and Mildvan 1960, in the form of MortalityLaws 3.0",
    bounds={"a": (0, None), "b": (1e-3, 1), "v": (0, None)},
    log_scale=["a"],
    start=_IN_THE_LIMIT.start,
    working=_IN_THE_LIMIT,
    ages=(30, 95),
)


def log_quadratic(x: Array, a: Array, b: Array, c: Array) -> Array:
    return a * jnp.exp(jnp.minimum((b + c * x) * x, 300))


def _log_quadratic_makeham_starts(observed: Observed) -> list[Params]:
    start = {**gompertz_start(observed), "c": 0.0, "d": 0.0}
    d = 0.8 * observed.mean_rate(observed.first_age, observed.first_age + 5)
    return [start, {**gompertz_start(observed.less(d)), "c": 0.0, "d": d}]


GOMPERTZ_LOGQUAD = Law(
    log_quadratic,
    name="gompertz_logquad",
    aliases=["log_quadratic"],
    text="μ = a·e^(bx + cx²)",
    source="Forfar, McCutcheon and Wilkie 1988",
    bounds={"a": (0, None)},
    log_scale=["a"],
    start=lambda observed: {**gompertz_start(observed), "c": 0.0},
    ages=(60, 100),
)
MAKEHAM_LOGQUAD = Law(
    lambda x, a, b, c, d: log_quadratic(x, a, b, c) + d,
    name="makeham_logquad",
    text="μ = a·e^(bx + cx²) + d",
    source="Forfar, McCutcheon and Wilkie 1988",
    bounds={"a": (0, None), "d": (0, None)},
    log_scale=["a"],
    start=_log_quadratic_makeham_starts,
    ages=(30, 100),
    components=lambda x, a, b, c, d: {"background": d + 0 * x, "ageing": log_quadratic(x, a, b, c)},
)

LAWS = (
    *(CONSTANT, GOMPERTZ, GOMPERTZ0, MAKEHAM, MAKEHAM0, WEIBULL),
    *(STREHLER_MILDVAN, GOMPERTZ_LOGQUAD, MAKEHAM_LOGQUAD),
)
