"""Hannerz's laws of the log odds of having died, and the reducible model that shifts them."""

from functools import lru_cache

import jax.numpy as jnp
from jax import Array

from ..law import Law, Params
from ..observed import Observed
from ..special import log, log1p
from .relational import from_log_odds

#: The reducible model has no shift of infant mortality for data that start at this age or later.
ADULT_AGE = 15


def hannerz(x: Array, a0: Array, a1: Array, a2: Array, a3: Array, c: Array) -> Array:
    log_odds = a0 - a1 / jnp.where(x > 0, x, 1.0) + a2 * x**2 / 2 + a3 / c * jnp.exp(c * x)
    return jnp.where(x > 0, from_log_odds(log_odds), 0.0)


def hannerz_hump(
    x: Array,
    a0: Array,
    a1: Array,
    a2: Array,
    a3: Array,
    c: Array,
    alpha: Array,
    a4: Array,
    a5: Array,
) -> Array:
    main, hump = hannerz(x, a0, a1, a2, a3, c), hannerz(x, a4, a5, a2, a3, c)
    return main - log1p((1 - alpha) * jnp.expm1(main - hump))


def start(observed: Observed) -> Params:
    """The level from deaths by age 1 and by 10, then a2 and a3 from G′ = μ/F at 40 and at 85."""
    spans = ((0, 1), (1, 5), (5, 10), (10, 25), (25, 40), (40, 55), (55, 70), (70, 85))
    hazard, dead = jnp.zeros(()), {}
    for first, end in spans:
        hazard += (end - first) * observed.mean_rate(first, end - 1)
        dead[end] = -jnp.expm1(-hazard)
    a0 = log(dead[10] / jnp.maximum(1 - dead[10], 0.01))
    a1 = a0 - log(dead[1] / jnp.maximum(1 - dead[1], 0.01))
    middle, old = observed.mean_rate(35, 45) / dead[40], observed.mean_rate(80, 90) / dead[85]
    a2, c = jnp.minimum(middle / 40, 2e-3), 0.1
    a3 = jnp.maximum(old - 85 * a2, 0.2 * old) * jnp.exp(-85 * c)
    return {"a0": a0, "a1": jnp.maximum(a1, 0.01), "a2": a2, "a3": a3, "c": c}


def hump_starts(observed: Observed) -> list[Params]:
    """Half of the second part has died at about a5/a4: in youth, in childhood or in middle age."""
    main = dict(start(observed))
    main["alpha"] = 1 - jnp.minimum(5 * observed.mean_rate(18, 30), 0.2)
    places = ((5.0, 130.0), (12.0, 240.0), (2.0, 10.0), (0.0, 80.0))
    return [main | {"a4": a4, "a5": a5} for a4, a5 in places]


def rival_humps(observed: Observed, best: Params) -> list[Params]:
    """A faint second part at other ages, so that the rest of the fit still holds."""
    alpha = 1 - jnp.minimum(observed.mean_rate(18, 30), 0.05)
    places = ((20.0, 400.0), (6.0, 150.0), (10.0, 500.0), (4.0, 10.0))
    return [{"alpha": alpha, "a4": a4, "a5": a5} for a4, a5 in places]


_BOUNDS = {"a1": (0, None), "a3": (0, None), "c": (1e-3, 1)}
HANNERZ = Law(
    hannerz,
    name="hannerz",
    text="logit F = a0 − a1/x + a2·x²/2 + (a3/c)·e^(cx)",
    source="Hannerz 2001",
    defines="cumulative_hazard",
    bounds=_BOUNDS,
    log_scale=["a3"],
    start=start,
    ages=(0, 99),
)
HANNERZ_HUMP = Law(
    hannerz_hump,
    name="hannerz_hump",
    text="F = alpha·F1 + (1 − alpha)·F2; F1 is hannerz, and F2 has a4, a5 for a0, a1",
    source="Hannerz 2001",
    defines="cumulative_hazard",
    bounds=_BOUNDS | {"alpha": (0, 1), "a4": (-50, 50), "a5": (0, 5000)},
    log_scale=["a3"],
    start=hump_starts,
    restarts=[rival_humps],
    ages=(0, 99),
)

LAWS = (HANNERZ, HANNERZ_HUMP)

#: Each shift, with the parameter that it moves and the direction.
_SHIFTS = {
    "theta0": ("a0", 1),
    "theta1": ("a1", -1),
    "theta2": ("a2", 1),
    "theta3": ("a3", 1),
    "beta": ("alpha", 1),
}


@lru_cache(maxsize=64)
def reducible_law(law: Law, values: tuple[float, ...], ages: tuple[float, float]) -> Law:
    """One of `LAWS` held at the standard's `values`, with shifts that keep it within its bounds."""
    standard = dict(zip(law.parameters, values, strict=True))
    shifts = {
        shift: (name, sign)
        for shift, (name, sign) in _SHIFTS.items()
        if name in standard and (name != "a1" or ages[0] < ADULT_AGE)
    }

    def formula(x: Array, *sizes: Array) -> Array:
        moves = zip(shifts.values(), sizes, strict=True)
        return law.evaluate(x, standard | {n: standard[n] + s * size for (n, s), size in moves})

    def bounds(name: str, sign: int) -> tuple[float, float]:
        lower, upper = sorted(sign * (limit - standard[name]) for limit in law.limits(name))
        return lower, upper

    infancy = " + theta1/x" if "theta1" in shifts else ""
    return Law(
        formula,
        name="reducible",
        text=f"logit F = logit Fs + theta0{infancy} + theta2·x²/2 + theta3·e^(cx)/c",
        source=law.source,
        defines=law.defines,
        bounds={shift: bounds(*move) for shift, move in shifts.items()},
        log_scale=[],
        start=dict.fromkeys(shifts, 0.0),
        ages=ages,
    )
