"""Heligman and Pollard's other forms of ageing, and Kostaki's uneven hump."""

from collections.abc import Callable
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmort.kernels.definition import Bump, Params
from jaxmort.kernels.law import Law
from jaxmort.kernels.laws import heligman_pollard as first_law
from jaxmort.kernels.laws.adult import total
from jaxmort.kernels.laws.heligman_pollard import (
    BOUNDS,
    HELIGMAN_POLLARD,
    HUMP,
    ageing,
    childhood,
    hump,
    rival_childhoods,
)
from jaxmort.kernels.laws.recast import Recast
from jaxmort.kernels.observed import Observed
from jaxmort.kernels.special import log

_YOUNG = "A^((x+B)^C) + D·e^(−E·(ln x − ln F)²)"
_YOUNG_BOUNDS = {name: BOUNDS[name] for name in "ABCDEF"}
_PIVOT = 70.0


def _variant(name: str, text: str, old: Callable[..., Array], bounds: Params) -> Law:
    """A law of q, with `old(x, ...)` as its third term."""

    def components(x: Array, *values: Array) -> dict[str, Array]:
        return {
            "childhood": childhood(x, *values[:3]),
            "hump": hump(x, *values[3:6]),
            "ageing": old(x, *values[6:]),
        }

    return replace(
        HELIGMAN_POLLARD,
        restarts=[HUMP, rival_childhoods, HUMP],
        policy=HELIGMAN_POLLARD.policy._replace(rivals="usual", trusted_from=None),
        formula=lambda x, *values: total(components(x, *values)),
        name=name,
        aliases=[name.replace("HP", "heligman_pollard")],
        text=f"q = {_YOUNG} + {text}",
        defines="probability",
        bounds={**_YOUNG_BOUNDS, **bounds},
        log_scale=[name for name in [*_YOUNG_BOUNDS, *bounds] if name not in ("K", "slope")],
        start=lambda observed: {**first_law.start(observed), "K": 1.0},
        components=components,
    )


def _damped(x: Array, G: Array, H: Array, K: Array | float = 1.0) -> Array:
    """The ageing term of q. It is capped at 1, which it reaches before any pole."""
    odds = ageing(x, G, H)
    return odds / jnp.maximum(1 + K * odds, odds)


def _power(x: Array, K: Array) -> Array:
    return jnp.where(x > 0, jnp.exp(K * log(jnp.where(x > 0, x, 1.0))), 0.0)


def _bent_at_pivot(x: Array, level: Array, slope: Array, K: Array) -> Array:
    odds = level * jnp.exp(jnp.minimum(slope * _PIVOT * (_power(x / _PIVOT, K) - 1) / K, 200))
    return odds / (1 + odds)


def _bent(x: Array, G: Array, H: Array, K: Array) -> Array:
    odds = jnp.exp(jnp.minimum(log(G) + log(H) * _power(x, K), 200))
    return odds / (1 + odds)


def _from_pivot(p: Params) -> Params:
    rise = p["slope"] * _PIVOT / p["K"]
    return {"G": p["level"] * jnp.exp(-rise), "H": jnp.exp(rise / _PIVOT ** p["K"])}


def _to_pivot(p: Params) -> Params:
    rise = log(p["H"]) * _PIVOT ** p["K"]
    return {"level": p["G"] * jnp.exp(rise), "slope": rise * p["K"] / _PIVOT}


def _pivot_start(observed: Observed) -> Params:
    start = {**first_law.start(observed), "K": 1.0}
    return start | dict(_to_pivot(start))


_AGEING = {"G": BOUNDS["G"], "H": BOUNDS["H"]}
HP2 = replace(_variant("HP2", "G·H^x/(1 + G·H^x)", _damped, _AGEING), start=first_law.start)
HP3 = _variant("HP3", "G·H^x/(1 + K·G·H^x)", _damped, _AGEING | {"K": (-100, 100)})

_BEND = {"K": (0.1, 4)}
_AT_PIVOT = Recast(
    replace(
        _variant("HP4", "", _bent_at_pivot, {"level": (0, None), "slope": (0, 0.5)} | _BEND),
        text="level and slope are the odds of ageing, and their rate of rise, at age 70",
        start=_pivot_start,
    ),
    ["level", "slope"],
    _from_pivot,
    _to_pivot,
)
HP4 = replace(
    _variant("HP4", "G·H^(x^K)/(1 + G·H^(x^K))", _bent, {"G": (0, None), "H": (1, None)} | _BEND),
    working=_AT_PIVOT,
)


def _kostaki_components(x: Array, *values: Array) -> dict[str, Array]:
    A, B, C, D, E1, E2, F, G, H = values
    return first_law.components(x, A, B, C, D, jnp.where(x <= F, E1, E2) ** 2, F, G, H)


def _with_even_hump(start: Params) -> Params:
    sides = dict.fromkeys(["E1", "E2"], start["E"] ** 0.5) if "E" in start else {}
    return {name: value for name, value in start.items() if name != "E"} | sides


_SIDES = tuple(np.geomspace(0.7, 14, 5))
_UNEVEN_HUMP = Bump("D", {"E1": _SIDES, "E2": _SIDES, "F": tuple(np.geomspace(10, 60, 24))})
# The bounds of E1 and E2 cover the square roots of Heligman–Pollard's bounds on E, so that that law
# is nested in this one.
_KOSTAKI_BOUNDS = {
    name: BOUNDS.get(name, (0.3, 15)) for name in ("A", "B", "C", "D", "E1", "E2", "F", "G", "H")
}
KOSTAKI = Law(
    lambda x, *values: total(_kostaki_components(x, *values)),
    name="kostaki",
    text="q/(1−q) = A^((x+B)^C) + D·e^(−(E·ln(x/F))²) + G·H^x; E is E1 up to age F, then E2",
    source="Kostaki 1992",
    defines="odds",
    bounds=_KOSTAKI_BOUNDS,
    log_scale=list(_KOSTAKI_BOUNDS),
    start=lambda observed: _with_even_hump(first_law.start(observed)),
    restarts=[
        _UNEVEN_HUMP,
        lambda observed, best: [*map(_with_even_hump, first_law.rival_childhoods(observed, best))],
        _UNEVEN_HUMP,
    ],
    ages=(0, 100),
    components=_kostaki_components,
)

LAWS = (HP2, HP3, HP4, KOSTAKI)
