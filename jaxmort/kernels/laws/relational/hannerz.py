"""Hannerz's laws of the log odds of having died."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmort.kernels.definition import Params, SearchPolicy
from jaxmort.kernels.law import Law
from jaxmort.kernels.laws.relational.relations import from_log_odds
from jaxmort.kernels.observed import Observed
from jaxmort.kernels.special import log, log1p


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


def _starts(observed: Observed) -> list[Params]:
    """The slope of the log odds, μ/F, can rise with a positive a2 and a large c, or with a negative
    a2 and a small c, so both are tried. Data that start in adulthood also leave open how many had
    died before."""
    spans = ((0, 1), (1, 5), (5, 10), (10, 25), (25, 40), (40, 55), (55, 70), (70, 85))
    rates = jax.vmap(observed.mean_rate)(*(np.array(spans) - [0, 1]).T)
    totals = jnp.cumsum(np.diff(spans)[:, 0] * rates)
    hazard = {end: total for (_, end), total in zip(spans, totals, strict=True)}
    middle, old = observed.mean_rate(35, 45), observed.mean_rate(80, 90)

    def through(c: float, lost: float = 0.0) -> dict[str, Array | float]:
        dead = {age: -jnp.expm1(-jnp.minimum(hazard[age] + lost, 5.0)) for age in (1, 10, 40, 85)}
        at_40, at_85 = middle / dead[40], old / dead[85]
        a3 = (at_85 - at_40 * 85 / 40) / (np.exp(85 * c) - np.exp(40 * c) * 85 / 40)
        a3 = jnp.maximum(a3, 0.2 * at_85 * np.exp(-85 * c))
        # The lower limit keeps the hazard positive at every age.
        a2 = jnp.clip((at_40 - a3 * np.exp(40 * c)) / 40, -0.9 * math.e * c * a3, 2e-3)
        early, child = (log(dead[age] / (1 - dead[age])) for age in (1, 10))
        a1 = jnp.maximum(child - early, 0.01)
        return {"a0": child - a3 / c * np.exp(10 * c), "a1": a1, "a2": a2, "a3": a3, "c": c}

    steep = through(0.1)
    return [
        steep,
        steep | {"a0": steep["a0"] - 1.3, "a2": -1.7e-3, "a3": 0.03, "c": 0.027},
        through(0.05),
        through(0.08, lost=0.5),
        through(0.1, lost=0.2) | {"a1": 70.0},
    ]


#: Half of the second part has died at about a5/a4: in youth, in childhood or in middle age.
_HUMPS = ((5.0, 130.0), (12.0, 240.0), (2.0, 10.0), (0.0, 80.0))


def _hump_starts(observed: Observed) -> list[Params]:
    alpha = 1 - jnp.minimum(5 * observed.mean_rate(18, 30), 0.2)
    steep, shallow, *others = _starts(observed)
    return [
        *({**steep, "alpha": alpha, "a4": a4, "a5": a5} for a4, a5 in _HUMPS),
        *({**main, "alpha": 0.8, "a4": 0.0, "a5": 90.0} for main in (shallow, *others)),
    ]


def _rival_humps(observed: Observed, best: Params) -> list[Params]:
    """Restarts with a small second part at other ages, so that the rest of the fit still holds, and
    with a large second part that is either spared in childhood or frail throughout."""
    alpha = 1 - jnp.minimum(observed.mean_rate(18, 30), 0.05)
    faint = ((20.0, 400.0), (6.0, 150.0), (10.0, 500.0), (4.0, 10.0))
    main = _starts(observed)[0]
    large = ((0.7, -2.0, 8.0), (0.3, -2.0, 10.0), (0.75, 2.0, 45.0), (0.85, 2.0, 0.3))
    return [
        *({"alpha": alpha, "a4": a4, "a5": a5} for a4, a5 in faint),
        *({**main, "alpha": share, "a4": main["a0"] + up, "a5": a5} for share, up, a5 in large),
    ]


_BOUNDS = {"a0": (-50, 50), "a1": (0, None), "a3": (0, None), "c": (1e-3, 1)}
HANNERZ = Law(
    hannerz,
    name="hannerz",
    text="logit F = a0 − a1/x + a2·x²/2 + (a3/c)·e^(cx)",
    source="Hannerz 2001",
    defines="cumulative_hazard",
    bounds=_BOUNDS,
    log_scale=["a3"],
    start=_starts,
    ages=(0, 99),
)
HANNERZ_HUMP = Law(
    hannerz_hump,
    name="hannerz_hump",
    policy=SearchPolicy(rivals="hidden", work=10),
    text="F = alpha·F1 + (1 − alpha)·F2; F1 is hannerz, and F2 has a4, a5 for a0, a1",
    source="Hannerz 2001",
    defines="cumulative_hazard",
    bounds=_BOUNDS | {"alpha": (0, 1), "a4": (-50, 50), "a5": (0, 5000)},
    log_scale=["a3"],
    start=_hump_starts,
    restarts=[_rival_humps],
    ages=(0, 99),
)

LAWS = (HANNERZ, HANNERZ_HUMP)
