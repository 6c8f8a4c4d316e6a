"""Carriere's laws: lives end in childhood, in youth or in old age, each with its own survival."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmort.kernels.definition import Bump, Params
from jaxmort.kernels.law import Law
from jaxmort.kernels.laws.adult import log_age, modal_start
from jaxmort.kernels.laws.recast import Recast
from jaxmort.kernels.observed import Observed
from jaxmort.kernels.special import log

_OLD = {"m3": (20, 150), "sigma3": (1, 50)}
_YOUTH = {"m2": (10, 60), "sigma2": (0.5, 100)}
_CHILD_SCALE = (1e-6, 1e6)
_HUMP = Bump(
    "share", {"m2": tuple(np.geomspace(10, 60, 24)), "sigma2": tuple(np.geomspace(1, 60, 8))}
)


def _risen(log_u: Array) -> Array:
    return -jnp.expm1(-jnp.exp(jnp.minimum(log_u, 10)))


def _inverse_weibull(x: Array, m: Array, sigma: Array) -> Array:
    return _risen(m / sigma * (log(m) - log_age(x)))


def _inverse_gompertz(x: Array, m: Array, sigma: Array) -> Array:
    return _risen((m - x) / sigma) / _risen(m / sigma)


def _mixture(youth: Callable[..., Array], x: Array, *values: Array) -> Array:
    p1, m1, shape, p2, m2, sigma2, m3, sigma3 = values
    child = jnp.exp(-jnp.where(x > 0, jnp.exp(shape * (log_age(x) - log(m1))), 0.0))
    old = jnp.exp(jnp.exp(-m3 / sigma3) - jnp.exp((x - m3) / sigma3))
    return p1 * child + p2 * youth(x, m2, sigma2) + jnp.maximum(1 - p1 - p2, 0) * old


def _starts(observed: Observed) -> list[Params]:
    """Two starts: childhood mortality either ends early, or persists as a floor under all ages."""
    old = modal_start(observed.within(50, jnp.inf))
    infant = jnp.minimum(observed.mean_rate(0, 0), 0.4)
    young = jnp.minimum(observed.mean_rate(18, 28), 0.03)
    rest = {"share": 10 * young, "m2": 22.0, "sigma2": 7.0, "m3": old["m"], "sigma3": old["sigma"]}
    return [
        rest | {"p1": jnp.minimum(infant / -np.expm1(-(m1**-shape)), 0.7), "m1": m1, "shape": shape}
        for m1, shape in [(0.5, 0.4), (1e4, 0.15)]
    ]


def _rivals(observed: Observed, best: Params) -> list[Params]:
    """Starts for other local optima, in which the middle group acts as a floor under adult ages or
    as early ageing, with a brief or a lingering childhood."""
    brief, lingering = ({k: start[k] for k in ("p1", "m1", "shape")} for start in _starts(observed))
    floor = {"share": jnp.minimum(60 * observed.mean_rate(10, 30), 0.6), "m2": 30.0, "sigma2": 50.0}
    late = {"share": jnp.minimum(8 * observed.mean_rate(45, 55), 0.5), "m2": 55.0, "sigma2": 12.0}
    return [brief | floor, lingering | late, brief | late]


def _carriere(name: str, youth: Callable[..., Array], written: str) -> Law:
    def formula(x: Array, *values: Array) -> Array:
        p1, m1, sigma1, *rest = values
        return _mixture(youth, x, p1, m1, m1 / sigma1, *rest)

    def working(x: Array, *values: Array) -> Array:
        p1, m1, shape, share, *rest = values
        return _mixture(youth, x, p1, m1, shape, share * (1 - p1), *rest)

    # A shape above 1 would turn childhood into a second kind of ageing.
    first = {"p1": (1e-8, 0.99), "m1": _CHILD_SCALE}
    inner = {**first, "shape": (0.02, 1), "share": (1e-8, 0.99), **_YOUTH, **_OLD}
    bounds = {**first, "sigma1": (0, None), "p2": (0, 0.99), **_YOUTH, **_OLD}
    recast = Recast(
        Law(
            working,
            text="shape = m1/sigma1, share = p2/(1 − p1)",
            defines="survival",
            bounds=inner,
            log_scale=list(inner),
            start=_starts,
            restarts=[_HUMP, _rivals, _HUMP],
        ),
        ["shape", "share"],
        lambda p: {"sigma1": p["m1"] / p["shape"], "p2": p["share"] * (1 - p["p1"])},
        lambda p: {"shape": p["m1"] / p["sigma1"], "share": p["p2"] / (1 - p["p1"])},
    )
    return Law(
        formula,
        name=name,
        text=(
            f"S = p1·exp(−(x/m1)^(m1/sigma1)) + p2·{written} + "
            "(1 − p1 − p2)·exp(e^(−m3/sigma3) − e^((x − m3)/sigma3))"
        ),
        source="Carriere 1992",
        defines="survival",
        bounds=bounds,
        log_scale=list(bounds),
        start=recast.start,
        working=recast,
        ages=(0, 100),
    )


LAWS = (
    _carriere("carriere1", _inverse_weibull, "(1 − exp(−(x/m2)^(−m2/sigma2)))"),
    _carriere(
        "carriere2",
        _inverse_gompertz,
        "(1 − exp(−e^((m2 − x)/sigma2)))/(1 − exp(−e^(m2/sigma2)))",
    ),
)
