"""Laws from birth to old age."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmort.kernels.definition import Averaged, Bump, Params, SearchPolicy, only_if
from jaxmort.kernels.law import Law
from jaxmort.kernels.laws.adult import exponential, log_age, total
from jaxmort.kernels.laws.logistic import SLOPE, gamma_gompertz
from jaxmort.kernels.laws.recast import Recast
from jaxmort.kernels.observed import Observed
from jaxmort.kernels.special import log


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


def _mean_share(rise: Array) -> Array:
    """The ratio of an exponential's mean over a step to its value at the middle of the step. Its
    logarithm changes by `rise` over the step."""
    half = jnp.where(jnp.abs(rise) < 1e-8, 1e-8, rise) / 2
    return (jnp.expm1(half) - jnp.expm1(-half)) / (2 * half)


def _siler_mean(
    x: Array, width: Array, is_averaged: Array, a1: Array, b1: Array, c: Array, a2: Array, b2: Array
) -> Array:
    child, old = (jnp.where(is_averaged, _mean_share(b * width), 1.0) for b in (b1, b2))
    return child * exponential(x, a1, -b1) + c + old * exponential(x, a2, b2)


def siler_start(observed: Observed) -> Params:
    """Ageing from age 50, the constant from the trough, and childhood from the first two ages."""
    a2, b2 = observed.ageing(first=50)
    first = observed.first_age
    trough = observed.mean_rate(6, 30)
    c = jnp.maximum(trough - exponential(jnp.asarray(18.0), a2, b2), 0.1 * trough)
    infant = jnp.maximum(observed.mean_rate(first, first) - c, 0.1 * c)
    child = jnp.maximum(observed.mean_rate(first + 1, first + 1) - c, 0.02 * infant)
    b1 = jnp.clip(log(infant / child), 0.3, 4.0) / jnp.maximum(first, 1.0)
    return {"a1": infant * jnp.exp(b1 * first), "b1": b1, "c": c, "a2": a2, "b2": b2}


def siler_starts(observed: Observed) -> list[Params]:
    """Other local optima arise in two cases, and only those get further starts.

    With few deaths of children, their decline may be quick or slow. And when a war kills more
    young adults than old ones, a slow rise through all ages may fit better than a constant.
    """
    start = siler_start(observed)
    children = jnp.sum(jnp.where((observed.age >= 1) & (observed.age < 15), observed.deaths, 0))
    child, adult = observed.mean_rate(0, 4), observed.mean_rate(20, 35)
    is_war = adult > 2 * observed.mean_rate(40, 55)
    return [
        start,
        only_if(children < 30, {**start, "a1": 2.5 * child, "b1": 0.5, "c": start["c"] / 2}),
        only_if(children < 30, {**start, "a1": child / 2, "b1": 0.05, "c": 0.0}),
        only_if(is_war, {**start, "c": 0.0, "a2": adult / 4, "b2": 0.025}),
    ]


def _at_birth(infant: Array, b1: Array) -> Array:
    """The a1 at which childhood adds `infant` to the rate of the first year."""
    return infant * jnp.exp(b1 / 2) / _mean_share(b1)


def _starts_by_infants(observed: Observed) -> list[Params]:
    return [
        s | {"infant": s["a1"] * jnp.exp(-s["b1"] / 2)} for s in map(dict, siler_starts(observed))
    ]


_SILER_BOUNDS = {"b1": (0.01, 20), "c": (0, None), "a2": (0, None), "b2": (0, None)}
# The fit uses the first year's rate in place of a1. The data fix that rate well, whereas a1 would
# have to follow b1 along a curved valley.
_BY_INFANTS = Recast(
    Law(
        Averaged(
            lambda x, infant, b1, c, a2, b2: siler(x, _at_birth(infant, b1), b1, c, a2, b2),
            lambda x, width, is_averaged, infant, b1, *rest: _siler_mean(
                x, width, is_averaged, _at_birth(infant, b1), b1, *rest
            ),
        ),
        text="infant = a1·(1 − e^(−b1))/b1",
        bounds={"infant": (0, None), **_SILER_BOUNDS},
        log_scale=["infant", "a2"],
        start=_starts_by_infants,
    ),
    ["infant"],
    lambda p: {"a1": _at_birth(p["infant"], p["b1"])},
    lambda p: {"infant": p["a1"] / _at_birth(jnp.ones(()), p["b1"])},
)

SILER = Law(
    Averaged(siler, _siler_mean),
    name="siler",
    text="μ = a1·e^(−b1·x) + c + a2·e^(b2·x)",
    source="Siler 1979",
    bounds={"a1": (0, None), **_SILER_BOUNDS},
    log_scale=["a1", "a2"],
    start=siler_starts,
    policy=SearchPolicy(trusted_from=3, integrated=_BY_INFANTS(0, 100)),
    ages=(0, 100),
    components=siler_components,
)


def _bathtub_components(x: Array, *values: Array) -> dict[str, Array]:
    a1, b1, c, a2, b2, g = values
    return siler_components(x, a1, b1, c, a2, b2) | {"ageing": gamma_gompertz(x, a2, b2, g)}


BATHTUB_LOGISTIC = Law(
    lambda x, *values: total(_bathtub_components(x, *values)),
    name="bathtub_logistic",
    text="μ = a1·e^(−b1·x) + c + a2·e^(b2·x) / (1 + (a2·g/b2)·(e^(b2·x) − 1))",
    source="Siler 1979, with the frailty of Vaupel, Manton and Stallard 1979",
    bounds={**SILER.bounds, "b2": SLOPE, "g": (0, 100)},
    log_scale=["a1", "a2"],
    start=lambda observed: {**siler_start(observed), "g": 0.0},
    ages=(0, 100),
    components=_bathtub_components,
)

_PEAKS = tuple(np.geomspace(10, 60, 24))
_FALL, _RISE = (0.01, 20), (0, 1)


def _thiele_components(x: Array, *values: Array) -> dict[str, Array]:
    a, b, c, d, e, f, g = values
    hump = c * jnp.exp(-d * (x - e) ** 2 / 2)
    return {"childhood": exponential(x, a, -b), "hump": hump, "ageing": exponential(x, f, g)}


def _thiele_starts(observed: Observed) -> list[Params]:
    """With no constant in the law, either the hump or childhood has to hold up the trough."""
    siler = siler_start(observed)
    start = {"a": siler["a1"], "b": siler["b1"], "f": siler["a2"], "g": siler["b2"]}
    young = observed.mean_rate(18, 28)
    return [
        start | {"c": siler["c"], "d": 1e-3, "e": 25.0},
        start | {"c": 0.5 * young, "d": 0.02, "e": 22.0},
        start | {"a": observed.mean_rate(0, 2), "b": 0.3, "c": 0.5 * young, "d": 0.05, "e": 22.0},
    ]


THIELE = Law(
    lambda x, *values: total(_thiele_components(x, *values)),
    name="thiele",
    text="μ = a·e^(−bx) + c·e^(−d·(x − e)²/2) + f·e^(gx)",
    source="Thiele 1871",
    bounds={
        **{"a": (0, None), "b": _FALL, "c": (1e-8, 1), "d": (1e-5, 2), "e": (10, 60)},
        **{"f": (0, None), "g": _RISE},
    },
    log_scale=["a", "b", "c", "d", "f"],
    start=_thiele_starts,
    restarts=[Bump("c", {"d": tuple(np.geomspace(1e-4, 1, 9)), "e": _PEAKS})],
    ages=(0, 100),
    components=_thiele_components,
)


def _rogers_planck_components(x: Array, *values: Array) -> dict[str, Array]:
    a0, a1, a2, a3, a, b, c, d, u = values
    hump = a2 * jnp.exp(-b * (x - u) - jnp.exp(jnp.minimum(-c * (x - u), 100)))
    return {
        "background": a0 + 0 * x,
        "childhood": exponential(x, a1, -a),
        "hump": hump,
        "ageing": exponential(x, a3, d),
    }


def _rogers_planck_by_peak(x: Array, *values: Array) -> Array:
    a0, a1, height, a3, a, b, c, d, peak = values
    hump = height * jnp.exp(-b * (x - peak) - b / c * (jnp.exp(-c * (x - peak)) - 1))
    return a0 + exponential(x, a1, -a) + hump + exponential(x, a3, d)


def _peak(p: Params) -> tuple[Array, Array]:
    """How far the hump peaks after u, and its height there as a share of a2."""
    ratio = p["b"] / p["c"]
    return -log(ratio) / p["c"], jnp.exp(ratio * (log(ratio) - 1))


def _rogers_planck_start(observed: Observed) -> Params:
    siler = siler_start(observed)
    start = {"a0": siler["c"], "a1": siler["a1"], "a": siler["b1"]}
    intercept, d = observed.line(log(-jnp.expm1(-observed.rate)), first=50)
    hump = {"height": 0.4 * observed.mean_rate(18, 28), "b": 0.1, "c": 0.4, "peak": 21.0}
    return start | hump | {"a3": jnp.exp(intercept), "d": d}


def _rival_humps(observed: Observed, best: Params) -> list[Params]:
    """The hump can stand in for the constant, lean either way, or come late."""
    floor = {"a0": 0.0, "height": best["a0"] + 0.5 * best["height"], "peak": 12.0}
    late = {"a0": 0.7 * observed.mean_rate(8, 14), "height": 0.2 * observed.mean_rate(50, 60)}
    return [
        floor | {"b": 0.3, "c": 0.02},
        floor | {"b": 0.002, "c": 1.0},
        late | {"b": 0.1, "c": 0.1, "peak": 55.0},
        {"b": 1.0, "c": 0.04},
    ]


def _rogers_planck_bounds(height: Params, place: Params) -> Params:
    levels = {"a0": (0, None), "a1": (0, None), **height, "a3": (0, None)}
    return {**levels, "a": _FALL, "b": (0.001, 2), "c": (0.02, 5), "d": _RISE, **place}


_HUMP_SHAPES = Bump(
    "height", {"b": (0.003, 0.03, 0.1, 0.4, 2.0), "c": (0.03, 0.15, 0.6, 3.0), "peak": _PEAKS}
)
_BY_PEAK = Recast(
    Law(
        _rogers_planck_by_peak,
        text="the hump reaches its height at peak = u + ln(c/b)/c",
        defines="probability",
        bounds=_rogers_planck_bounds({"height": (1e-8, 1)}, {"peak": (10, 60)}),
        log_scale=["a1", "height", "a3", "a", "b", "c"],
        start=_rogers_planck_start,
        restarts=[_HUMP_SHAPES, _rival_humps, _HUMP_SHAPES],
    ),
    ["height", "peak"],
    lambda p: {"a2": p["height"] / _peak(p)[1], "u": p["peak"] - _peak(p)[0]},
    lambda p: {"height": p["a2"] * _peak(p)[1], "peak": p["u"] + _peak(p)[0]},
)
ROGERS_PLANCK = Law(
    lambda x, *values: total(_rogers_planck_components(x, *values)),
    name="rogersplanck",
    aliases=["rogers_planck"],
    text="q = a0 + a1·e^(−ax) + a2·exp(−b·(x − u) − e^(−c·(x − u))) + a3·e^(dx)",
    source="Rogers and Planck 1983",
    defines="probability",
    bounds=_rogers_planck_bounds({"a2": (0, None)}, {"u": (None, None)}),
    log_scale=["a1", "a2", "a3", "a", "b", "c"],
    start=_BY_PEAK.start,
    working=_BY_PEAK,
    ages=(0, 100),
    components=_rogers_planck_components,
)


def _wittstein_terms(x: Array, log_a: Array, b: Array, m: Array, n: Array) -> dict[str, Array]:
    """From age m on, the second term stays at 1."""

    def falling(distance: Array) -> Array:
        return jnp.exp(-log_a * jnp.where(distance > 0, jnp.exp(n * log_age(distance)), 0.0))

    return {"childhood": falling(b * x) / b, "ageing": falling(m - x)}


def _wittstein_starts(observed: Observed) -> list[Params]:
    """For some powers n, (−ln q)^(1/n) falls in a line to 0 at age m."""
    depth = -log(-jnp.expm1(-jnp.minimum(observed.rate, 1.0)))
    b = 1 / -jnp.expm1(-observed.mean_rate(0, 0))

    def start(n: float) -> Params:
        intercept, slope = observed.line(depth ** (1 / n), first=30)
        slope = jnp.minimum(slope, -1e-3)
        m = jnp.maximum(-intercept / slope, observed.last_age + 2)
        return {"log_a": (-slope) ** n, "b": b, "m": m, "n": n}

    return [start(0.3), start(0.6), start(1.0)]


_WITTSTEIN_BOUNDS = {"b": (1, 1e6), "m": (50, 300), "n": (0.1, 5)}
_IN_LOGARITHM = Recast(
    Law(
        lambda x, log_a, b, m, n: total(_wittstein_terms(x, log_a, b, m, n)),
        text="log_a = ln a",
        defines="probability",
        bounds={"log_a": (1e-9, 20), **_WITTSTEIN_BOUNDS},
        log_scale=["log_a", "b", "m"],
        start=_wittstein_starts,
    ),
    ["log_a"],
    lambda p: {"a": jnp.exp(p["log_a"])},
    lambda p: {"log_a": log(p["a"])},
)
WITTSTEIN = Law(
    lambda x, a, b, m, n: total(_wittstein_terms(x, log(a), b, m, n)),
    name="wittstein",
    text="q = a^(−(bx)^n) / b + a^(−(m − x)^n)",
    source="Wittstein 1883",
    defines="probability",
    bounds={"a": (1, None), **_WITTSTEIN_BOUNDS},
    log_scale=["a", "b", "m"],
    start=_IN_LOGARITHM.start,
    working=_IN_LOGARITHM,
    ages=(0, 90),
    components=lambda x, a, b, m, n: _wittstein_terms(x, log(a), b, m, n),
)

LAWS = (SILER, BATHTUB_LOGISTIC, THIELE, WITTSTEIN, ROGERS_PLANCK)
