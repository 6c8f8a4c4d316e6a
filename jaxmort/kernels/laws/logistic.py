"""Adult laws that level off: the logistic curves of Perks, Beard and gamma frailty."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmort.kernels.definition import Bump, Params
from jaxmort.kernels.law import Law
from jaxmort.kernels.laws.adult import exponential, gompertz_start, makeham_start, total
from jaxmort.kernels.laws.recast import Recast
from jaxmort.kernels.observed import Observed
from jaxmort.kernels.special import log

#: Beyond these slopes a logistic is a constant or a step.
SLOPE = (1e-3, 1.0)
_DAMPING = (0, 1e4)


def beard(x: Array, a: Array, b: Array, k: Array) -> Array:
    rising = exponential(x, a, b)
    return rising / (1 + k * rising)


def gamma_gompertz(x: Array, a: Array, b: Array, g: Array) -> Array:
    growth = jnp.exp(b * x)
    return a * growth / (1 + a * g / b * (growth - 1))


BEARD = Law(
    beard,
    name="beard",
    text="μ = a·e^(bx) / (1 + k·a·e^(bx))",
    source="Beard 1971",
    bounds={"a": (0, None), "b": SLOPE, "k": _DAMPING},
    log_scale=["a"],
    start=lambda observed: {**gompertz_start(observed), "k": 0.0},
    ages=(50, 100),
)
BEARD_MAKEHAM = Law(
    lambda x, a, b, k, c: beard(x, a, b, k) + c,
    name="beard_makeham",
    aliases=["thatcher"],
    text="μ = a·e^(bx) / (1 + k·a·e^(bx)) + c",
    source="Beard 1971",
    bounds={**BEARD.bounds, "c": (0, None)},
    log_scale=["a"],
    start=lambda observed: {**makeham_start(observed), "k": 0.0},
    ages=(30, 100),
    components=lambda x, a, b, k, c: {"background": c + 0 * x, "ageing": beard(x, a, b, k)},
)
GAMMA_GOMPERTZ = Law(
    gamma_gompertz,
    name="ggompertz",
    aliases=["gamma_gompertz"],
    text="μ = a·e^(bx) / (1 + (a·g/b)·(e^(bx) − 1))",
    source="Vaupel, Manton and Stallard 1979",
    bounds={"a": (0, None), "b": SLOPE, "g": (0, 100)},
    log_scale=["a"],
    start=lambda observed: {**gompertz_start(observed), "g": 0.0},
    ages=(50, 100),
)
GAMMA_MAKEHAM = Law(
    lambda x, a, b, g, c: gamma_gompertz(x, a, b, g) + c,
    name="gamma_makeham",
    text="μ = a·e^(bx) / (1 + (a·g/b)·(e^(bx) − 1)) + c",
    source="Vaupel, Manton and Stallard 1979",
    bounds={**GAMMA_GOMPERTZ.bounds, "c": (0, None)},
    log_scale=["a"],
    start=lambda observed: {**makeham_start(observed), "g": 0.0},
    ages=(30, 100),
    components=lambda x, a, b, g, c: {
        "background": c + 0 * x,
        "ageing": gamma_gompertz(x, a, b, g),
    },
)


def _perks(x: Array, a: Array, b: Array, c: Array, d: Array) -> Array:
    growth = jnp.exp(x * log(c))
    return (a + b * growth) / (1 + d * growth)


def _steffensen(x: Array, a: Array, b: Array, c: Array, d: Array) -> Array:
    growth = jnp.exp(x * log(c))
    return (a + b * growth) / (b / growth + 1 + d * growth)


def _perks_start(observed: Observed) -> Params:
    start = makeham_start(observed)
    return {"a": start["c"], "b": start["a"], "c": jnp.exp(start["b"]), "k": 0.0}


def _perks_form(formula: Callable[..., Array], name: str, text: str, source: str) -> Law:
    """The data fix the plateau b/d far better than they fix d."""
    bounds = {"a": (0, None), "b": (0, None), "c": (1, 3)}
    recast = Recast(
        Law(
            lambda x, a, b, c, k: formula(x, a, b, c, k * b),
            text="k = d/b",
            bounds={**bounds, "k": _DAMPING},
            log_scale=["b", "c"],
            start=_perks_start,
        ),
        ["k"],
        lambda p: {"d": p["k"] * p["b"]},
        lambda p: {"k": p["d"] / p["b"]},
    )
    return Law(
        formula,
        name=name,
        text=text,
        source=source,
        bounds={**bounds, "d": (0, None)},
        log_scale=["b", "c"],
        start=recast.start,
        working=recast,
        ages=(30, 100),
    )


PERKS = _perks_form(_perks, "perks", "μ = (a + b·c^x) / (1 + d·c^x)", "Perks 1932")
STEFFENSEN = _perks_form(
    _steffensen,
    "steffensen",
    "μ = (a + b·c^x) / (b·c^(−x) + 1 + d·c^x)",
    "MortalityLaws, whose release 2 called it perks",
)


def _martinelle_components(x: Array, *values: Array) -> dict[str, Array]:
    a, b, c, d, k = values
    growth = jnp.exp(b * x)
    return {"logistic": (a * growth + c) / (1 + d * growth), "exponential": k * growth}


def _step_and_rise(x: Array, step: Array, b: Array, c: Array, middle: Array, rise: Array) -> Array:
    odds = jnp.exp(b * (x - middle))
    return (c + step * odds) / (1 + odds) + rise * jnp.exp(b * (x - 80))


def _martinelle_starts(observed: Observed) -> list[Params]:
    start = makeham_start(observed)
    at_80 = exponential(jnp.asarray(80.0), start["a"], start["b"])

    def sharing(share: float, middle: float) -> Params:
        step = share * exponential(jnp.asarray(middle), start["a"], start["b"])
        return {**start, "step": step, "middle": middle, "rise": (1 - share) * at_80}

    def fading(middle: float) -> Params:
        """With no step, the constant itself falls away with age."""
        first = observed.first_age
        c = 0.5 * observed.mean_rate(first, first + 5) * (1 + jnp.exp(0.09 * (first - middle)))
        return {**start, "c": c, "step": 1e-6, "middle": middle, "rise": at_80}

    return [sharing(1.0, 110.0), sharing(0.5, 60.0), fading(0.0), fading(60.0)]


def _martinelle_to_natural(p: Params) -> Params:
    d = jnp.exp(-p["b"] * p["middle"])
    return {"a": p["step"] * d, "d": d, "k": p["rise"] * jnp.exp(-80 * p["b"])}


def _martinelle_from_natural(p: Params) -> Params:
    middle = jnp.minimum(-log(p["d"]) / p["b"], 200)
    step = p["a"] * jnp.exp(p["b"] * middle)
    return {"step": step, "middle": middle, "rise": p["k"] * jnp.exp(80 * p["b"])}


_AS_STEP = Recast(
    Law(
        _step_and_rise,
        text="step = a/d, middle = −ln(d)/b, rise = k·e^(80b)",
        bounds={
            **{"step": (0, None), "b": SLOPE, "c": (0, None)},
            **{"middle": (0, 200), "rise": (0, None)},
        },
        log_scale=["step"],
        start=_martinelle_starts,
        restarts=[Bump("step", {"middle": tuple(np.linspace(0, 130, 27))}, tries=2)],
    ),
    ["step", "middle", "rise"],
    _martinelle_to_natural,
    _martinelle_from_natural,
)
MARTINELLE = Law(
    lambda x, *values: total(_martinelle_components(x, *values)),
    name="martinelle",
    text="μ = (a·e^(bx) + c) / (1 + d·e^(bx)) + k·e^(bx)",
    source="Martinelle 1987",
    bounds={"a": (0, None), "b": SLOPE, "c": (0, None), "d": (0, 1), "k": (0, None)},
    log_scale=["a", "d"],
    start=_AS_STEP.start,
    working=_AS_STEP,
    ages=(30, 100),
    components=_martinelle_components,
)

LAWS = (BEARD, BEARD_MAKEHAM, GAMMA_GOMPERTZ, GAMMA_MAKEHAM, PERKS, STEFFENSEN, MARTINELLE)
