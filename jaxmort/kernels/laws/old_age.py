"""Laws of the oldest ages, where the rise in mortality slows."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmort.kernels.definition import Bump, Params
from jaxmort.kernels.law import Law
from jaxmort.kernels.laws.adult import exponential, makeham_start
from jaxmort.kernels.laws.recast import Recast
from jaxmort.kernels.observed import Observed
from jaxmort.kernels.special import log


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

#: The working parameters of the laws below describe the curve around this age.
_PIVOT = 85.0
#: At this distance from a pole the hazard stops rising: hardly anyone lives another day.
_NEAREST = 1e-3

DE_MOIVRE = Law(
    lambda x, n: 1 / jnp.maximum(n - x, _NEAREST),
    name="demoivre",
    aliases=["de_moivre"],
    text="μ = 1/(n − x)",
    source="de Moivre 1725",
    bounds={"n": (0, None)},
    start=lambda observed: {"n": observed.last_age + 1 / observed.mean_rate(0, jnp.inf) + 1},
    ages=(60, 95),
)


def _level_starts(observed: Observed) -> list[Params]:
    """A constant, and a line through the origin in case the constant is fixed. Both are positive
    at every age, and the next step finds the polynomial."""
    level = observed.mean_rate(0, jnp.inf)
    return [{"level": level, "slope": slope, "bend": 0.0} for slope in (0.0, level / _PIVOT)]


def _parabola(x: Array, level: Array, slope: Array, bend: Array | float = 0.0) -> Array:
    return level + (x - _PIVOT) * (slope + bend * (x - _PIVOT))


def _in_powers(level: Array, slope: Array, bend: Array | float = 0.0) -> dict[str, Array | float]:
    b = slope - 2 * bend * _PIVOT
    return {"a": level - (slope - bend * _PIVOT) * _PIVOT, "b": b, "c": bend}


def _at_pivot(a: Array, b: Array, c: Array | float = 0.0) -> dict[str, Array | float]:
    return {"level": a + (b + c * _PIVOT) * _PIVOT, "slope": b + 2 * c * _PIVOT, "bend": c}


QUADRATIC = Law(
    lambda x, a, b, c: a + (b + c * x) * x,
    name="quadratic",
    text="μ = a + bx + cx²",
    source="MortalityLaws",
    start=lambda observed: [_in_powers(**start) for start in _level_starts(observed)],
    ages=(80, 100),
)


def _van_der_maen(name: str, text: str, terms: int) -> Law:
    """A polynomial and a pole. A distant pole is nearly a polynomial itself, so the search sees
    only what is left of it after its Taylor series at the pivot."""
    natural, inner = ["a", "b", "c"][:terms], ["level", "slope", "bend"][:terms]
    limits = {"n": (111, 300)}

    def until(n: Array, x: Array, polynomial: Array, strength: Array) -> Array:
        gap = n - x
        return jnp.where(gap > 0, polynomial + strength / jnp.maximum(gap, _NEAREST), 1 / _NEAREST)

    def formula(x: Array, *values: Array) -> Array:
        *coefficients, i, n = values
        return until(n, x, jnp.polyval(jnp.stack(coefficients[::-1]), x), i)

    def working(x: Array, *values: Array) -> Array:
        level, slope, *bend, rest, n = values
        strength = rest * (x - _PIVOT) ** terms * (n - _PIVOT)
        return until(n, x, _parabola(x, level, slope, *bend), strength)

    def series(i: Array, n: Array) -> dict[str, Array]:
        return {key: i / (n - _PIVOT) ** (power + 1) for power, key in enumerate(inner)}

    def to_natural(p: Params) -> Params:
        i = p["rest"] * (p["n"] - _PIVOT) ** (terms + 1)
        powers = _in_powers(*(p[key] - part for key, part in series(i, p["n"]).items()))
        return {key: powers[key] for key in natural} | {"i": i}

    def from_natural(p: Params) -> Params:
        around = _at_pivot(*(p[key] for key in natural))
        rest = p["i"] / (p["n"] - _PIVOT) ** (terms + 1)
        return {k: around[k] + part for k, part in series(p["i"], p["n"]).items()} | {"rest": rest}

    recast = Recast(
        Law(
            working,
            text=f"{', '.join(inner)}: the series of μ at age 85; rest = i/(n − 85)^{terms + 1}",
            bounds=dict.fromkeys(inner, (None, None)) | {"rest": (0, None)} | limits,
            start=lambda observed: [
                {**s, "rest": 0.0, "n": 140.0} for s in _level_starts(observed)
            ],
            restarts=[Bump("rest", {"n": tuple(110 + np.geomspace(1, 190, 16))}, tries=2)],
        ),
        [*inner, "rest"],
        to_natural,
        from_natural,
    )
    return Law(
        formula,
        name=name,
        aliases=[name.replace("vander", "van_der_")],
        text=text,
        source="van der Maen 1943",
        bounds=dict.fromkeys(natural, (None, None)) | {"i": (0, None)} | limits,
        start=recast.start,
        working=recast,
        ages=(80, 100),
    )


def _arc(x: Array | float, gamma: Array, delta: Array) -> Array:
    return jnp.arctan(gamma * (x - delta))


def _arc_slope(gamma: Array, delta: Array) -> Array:
    return gamma / (1 + (gamma * (_PIVOT - delta)) ** 2)


def _arc_at_pivot(x: Array, level: Array, slope: Array, gamma: Array, delta: Array) -> Array:
    rise = _arc(x, gamma, delta) - _arc(_PIVOT, gamma, delta)
    return level + slope * rise / _arc_slope(gamma, delta)


def _arc_to_natural(p: Params) -> Params:
    beta = p["slope"] / _arc_slope(p["gamma"], p["delta"])
    return {"alpha": p["level"] - beta * _arc(_PIVOT, p["gamma"], p["delta"]), "beta": beta}


_ARC_BOUNDS = {"gamma": (0.005, 1), "delta": (50, 150)}
_ARC = Recast(
    Law(
        _arc_at_pivot,
        text="level and slope are μ and its derivative at age 85",
        bounds={"slope": (0, None), **_ARC_BOUNDS},
        log_scale=["gamma"],
        start=lambda observed: [
            {"level": observed.mean_rate(0, jnp.inf), "slope": 0.0, "gamma": gamma, "delta": delta}
            for gamma, delta in [(0.08, 100.0), (0.3, 95.0)]
        ],
    ),
    ["level", "slope"],
    _arc_to_natural,
    lambda p: {
        "level": p["alpha"] + p["beta"] * _arc(_PIVOT, p["gamma"], p["delta"]),
        "slope": p["beta"] * _arc_slope(p["gamma"], p["delta"]),
    },
)
LYNCH_BROWN = Law(
    lambda x, alpha, beta, gamma, delta: alpha + beta * _arc(x, gamma, delta),
    name="lynch_brown",
    text="μ = alpha + beta·arctan(gamma·(x − delta))",
    source="Lynch and Brown 2001",
    bounds={"beta": (0, None), **_ARC_BOUNDS},
    log_scale=["gamma"],
    start=_ARC.start,
    working=_ARC,
    ages=(80, 109),
)

LAWS = (
    *(KANNISTO, KANNISTO_MAKEHAM, LYNCH_BROWN, DE_MOIVRE, QUADRATIC),
    _van_der_maen("vandermaen", "μ = a + bx + cx² + i/(n − x)", 3),
    _van_der_maen("vandermaen2", "μ = a + bx + i/(n − x)", 2),
)
