"""Laws of childhood, when mortality falls, and of youth, when it rises to a hump."""

import jax.numpy as jnp
from jax import Array

from jaxmort.kernels.definition import Bump, Params
from jaxmort.kernels.law import Law
from jaxmort.kernels.laws import heligman_pollard
from jaxmort.kernels.laws.adult import exponential, log_age
from jaxmort.kernels.laws.recast import Recast
from jaxmort.kernels.observed import Observed
from jaxmort.kernels.special import log, log1p

_SHIFT = (1e-6, 100)


def _scaled_to(observed: Observed, curve: Array) -> Array:
    """The factor that makes a curve expect the deaths that were observed."""
    return jnp.sum(observed.deaths) / jnp.sum(observed.exposure * curve)


def _falling_start(observed: Observed) -> Params:
    b = jnp.clip(-observed.exponential()[1], 0.01, 3.0)
    return {"a": _scaled_to(observed, jnp.exp(-b * observed.age)), "b": b}


def _shifted_power(x: Array, a: Array, b: Array, c: Array, d: Array | float = 0.0) -> Array:
    return a * jnp.exp(-b * log(x + c) - d * x)


def _shifted_power_start(observed: Observed) -> Params:
    b = jnp.clip(-observed.line(log(observed.rate), x=log(observed.age + 0.05))[1], 0.1, 3.0)
    return {"a": _scaled_to(observed, (observed.age + 0.05) ** -b), "b": b, "c": 0.05}


NEGATIVE_GOMPERTZ = Law(
    lambda x, a, b: exponential(x, a, -b),
    name="neggompertz",
    aliases=["negative_gompertz"],
    text="μ = a·e^(−bx)",
    source="Thiele 1871",
    bounds={"a": (0, None), "b": (0, 20)},
    log_scale=["a"],
    start=_falling_start,
    ages=(0, 10),
)
PARETO = Law(
    lambda x, a, c: a / (x + c),
    name="pareto_2",
    aliases=["lomax"],
    text="μ = a/(x + c)",
    source="Lomax 1954",
    bounds={"a": (0, None), "c": _SHIFT},
    log_scale=["a"],
    start=lambda observed: {"a": _scaled_to(observed, 1 / (observed.age + 0.05)), "c": 0.05},
    ages=(0, 10),
)
SHIFTED_POWER = Law(
    _shifted_power,
    name="scholey_shifted_power",
    aliases=["shifted_power"],
    text="μ = a·(x + c)^(−b)",
    source="Schöley 2019",
    bounds={"a": (0, None), "b": (0, 20), "c": _SHIFT},
    log_scale=["a"],
    start=_shifted_power_start,
    ages=(0, 10),
)
TRUNCATED_POWER = Law(
    _shifted_power,
    name="scholey",
    aliases=["truncated_power"],
    text="μ = a·(x + c)^(−b)·e^(−dx)",
    source="Schöley 2019",
    bounds={**SHIFTED_POWER.bounds, "d": (0, 20)},
    log_scale=["a"],
    start=lambda observed: {**_shifted_power_start(observed), "d": 0.0},
    ages=(0, 10),
)


def _above_floor(x: Array, a: Array, floor: Array, c: Array) -> Array:
    root = jnp.sqrt(x + 1)
    return (jnp.sqrt(a) - jnp.sqrt(c) * root) ** 2 / root + floor


def _oppermann_starts(observed: Observed) -> list[Params]:
    """Starts with the lowest hazard at different ages. When that hazard is near zero, a descent
    cannot move it past ages with deaths."""
    floor = 0.5 * observed.mean_rate(5, 14)

    def lowest_at(age: float) -> Params:
        shape = _above_floor(observed.age, jnp.asarray(1.0), 0 * floor, jnp.asarray(1 / (age + 1)))
        a = _scaled_to(observed.less(floor), shape)
        return {"a": a, "floor": floor, "c": a / (age + 1)}

    return [lowest_at(7.0), lowest_at(12.0)]


_ABOVE_FLOOR = Recast(
    Law(
        _above_floor,
        text="floor = 2·√(a·c) − b, the lowest hazard at any age",
        bounds={"a": (0, None), "floor": (0, None), "c": (0, None)},
        log_scale=["a", "c"],
        start=_oppermann_starts,
    ),
    ["floor"],
    lambda p: {"b": 2 * jnp.sqrt(p["a"] * p["c"]) - p["floor"]},
    lambda p: {"floor": 2 * jnp.sqrt(p["a"] * p["c"]) - p["b"]},
)
OPPERMANN = Law(
    lambda x, a, b, c: a / jnp.sqrt(x + 1) - b + c * jnp.sqrt(x + 1),
    name="opperman",
    aliases=["oppermann"],
    text="μ = a/√(x + 1) − b + c·√(x + 1)",
    source="Oppermann 1870",
    bounds={"a": (0, None), "c": (0, None)},
    log_scale=["a", "c"],
    start=_ABOVE_FLOOR.start,
    working=_ABOVE_FLOOR,
    ages=(0, 20),
)


def _waning(log_u: Array) -> Array:
    """u/(e^u − 1), which falls from 1 to 0."""
    u = jnp.exp(jnp.clip(log_u, -100, 6.5))
    return u * jnp.exp(-u) / -jnp.expm1(-u)


def _inverse_start(observed: Observed, x: Array, rate: Array) -> tuple[Array, Array]:
    """The sigma and m of `_waning((m − x)/sigma)/sigma` from the middle of some rates."""
    intercept, slope = observed.line(log(rate), x=x)
    middle = jnp.sum(observed.deaths * x) / jnp.sum(observed.deaths)
    level = jnp.exp(intercept + slope * middle)
    log_u = log(jnp.maximum(log1p(jnp.maximum(slope, 0) / level), 1.0))
    sigma = _waning(log_u) / level
    return sigma, middle + sigma * log_u


def _inverse_gompertz_start(observed: Observed) -> Params:
    sigma, m = _inverse_start(observed, observed.age, observed.rate)
    return {"m": m, "sigma": sigma}


def _inverse_weibull_start(observed: Observed) -> Params:
    """It is the inverse Gompertz law of ln x."""
    age = jnp.maximum(observed.age, 0.1)
    sigma, log_m = _inverse_start(observed, log(age), observed.rate * age)
    shape = jnp.clip(1 / sigma, 0.05, 50)
    return {"m": jnp.exp(jnp.minimum(log_m, 50)), "shape": shape}


def _inverse_weibull(x: Array, m: Array, shape: Array) -> Array:
    return jnp.where(x > 0, shape * _waning(shape * (log(m) - log_age(x))), 0) / (x + (x <= 0))


INVERSE_GOMPERTZ = Law(
    lambda x, m, sigma: _waning((m - x) / sigma) / sigma,
    name="invgompertz",
    aliases=["inverse_gompertz"],
    text="μ = u / (sigma·(e^u − 1)), u = e^(−(x − m)/sigma)",
    source="Carriere 1992",
    bounds={"m": (-1e4, 1e4), "sigma": (0.1, 1e4)},
    log_scale=["sigma"],
    start=_inverse_gompertz_start,
    ages=(10, 35),
)
_BY_SHAPE = Recast(
    Law(
        _inverse_weibull,
        text="shape = m/sigma",
        bounds={"m": (0, None), "shape": (0.02, 60)},
        log_scale=["m", "shape"],
        start=_inverse_weibull_start,
    ),
    ["shape"],
    lambda p: {"sigma": p["m"] / p["shape"]},
    lambda p: {"shape": p["m"] / p["sigma"]},
)
INVERSE_WEIBULL = Law(
    lambda x, m, sigma: _inverse_weibull(x, m, m / sigma),
    name="invweibull",
    aliases=["inverse_weibull"],
    text="μ = m·u / (sigma·x·(e^u − 1)), u = (x/m)^(−m/sigma)",
    source="Carriere 1992",
    bounds={"m": (0, None), "sigma": (0, None)},
    log_scale=["m", "sigma"],
    start=_BY_SHAPE.start,
    working=_BY_SHAPE,
    ages=(10, 35),
)

_HUMP_BOUNDS = {name.lower(): heligman_pollard.BOUNDS[name] for name in "DEF"}
HUMP = Law(
    lambda x, d, e, f: heligman_pollard.hump(x, d, e, f),
    name="hump",
    text="μ = d·e^(−e·(ln x − ln f)²)",
    source="Heligman and Pollard 1980, as a hazard",
    bounds=_HUMP_BOUNDS,
    log_scale=list(_HUMP_BOUNDS),
    start=lambda observed: [
        {"d": observed.mean_rate(f - 5, f + 5), "e": e, "f": f}
        for e, f in [(10.0, 22.0), (1.0, 45.0), (20.0, 52.0)]
    ],
    restarts=[
        Bump("d", {name.lower(): values for name, values in heligman_pollard.HUMP.shapes.items()})
    ],
    ages=(10, 40),
)

LAWS = (
    *(NEGATIVE_GOMPERTZ, PARETO, SHIFTED_POWER, TRUNCATED_POWER, OPPERMANN),
    *(INVERSE_GOMPERTZ, INVERSE_WEIBULL, HUMP),
)
