"""Laws that bend the oldest ages of a graduated table, and polynomials for grouped ages."""

from dataclasses import replace
from functools import cache, partial
from math import comb

import jax.numpy as jnp
from jax import Array

from jaxmort.kernels.definition import Params
from jaxmort.kernels.law import Law
from jaxmort.kernels.laws.adult import exponential, makeham_start
from jaxmort.kernels.laws.polynomial import exp_of_series
from jaxmort.kernels.laws.recast import Recast
from jaxmort.kernels.observed import Observed
from jaxmort.kernels.special import log, log1p

_PIVOT = 90.0
#: Czech and Slovak tables bend from here. The data seldom fix the age, so it is held by default.
_BEND_AGE = 85.0


def _koschin_terms(
    x: Array, a: Array, b: Array, c: Array, gamma: Array, x0: Array
) -> dict[str, Array]:
    beyond = jnp.maximum(x - x0, 0.0)
    bend = gamma * beyond
    safe = jnp.where(bend > 1e-5, bend, 1.0)
    pace = jnp.where(bend > 1e-5, log1p(safe) / safe, 1 - bend / 2 + bend**2 / 3)
    return {"background": c + 0 * x, "ageing": exponential(x - beyond * (1 - pace), a, b)}


KOSCHIN = Law(
    lambda x, a, b, c, gamma, x0: _koschin_terms(x, a, b, c, gamma, x0)["ageing"] + c,
    name="koschin",
    text="μ = a·e^(bw) + c; w = x up to x0, then x0 + ln(1 + gamma·(x − x0))/gamma",
    source="Koschin, as given by Pastor",
    bounds={"a": (0, None), "c": (0, None), "gamma": (0, 10), "x0": (_BEND_AGE, _BEND_AGE)},
    log_scale=["a"],
    start=lambda observed: {**makeham_start(observed), "gamma": 0.01, "x0": _BEND_AGE},
    ages=(60, 109),
    components=_koschin_terms,
)


def _log_polynomial(origin: float, x: Array, *coefficients: Array) -> Array:
    return exp_of_series([(x - origin) ** j for j in range(len(coefficients))], coefficients)


def _moved(old: list[str], new: list[str], shift: float, params: Params) -> Params:
    """The coefficients of the same polynomial about an origin `shift` years later."""
    return {
        name: sum(comb(k, j) * shift ** (k - j) * params[old[k]] for k in range(j, len(old)))
        for j, name in enumerate(new)
    }


def _turning_down(name: str, letters: str, text: str, source: str, ages: tuple[int, int]) -> Law:
    """ln μ is a polynomial whose top coefficient is not positive. It is fitted about age 90, which
    leaves that coefficient as it is."""
    natural = list(letters)
    inner = [*("level", "slope", "bend")[: len(natural) - 1], natural[-1]]

    def bounds(names: list[str]) -> dict[str, tuple[float | None, float | None]]:
        return dict.fromkeys(names, (None, None)) | {names[-1]: (None, 0)}

    def start(observed: Observed) -> Params:
        level, slope = observed.line(log(observed.rate), x=observed.age - _PIVOT)
        return dict.fromkeys(inner, 0.0) | {"level": level, "slope": slope}

    about_pivot = Law(
        partial(_log_polynomial, _PIVOT),
        name=name,
        text=f"the coefficients of the powers of age less {_PIVOT:g}",
        bounds=bounds(inner),
        start=start,
    )
    working = Recast(
        about_pivot,
        inner[:-1],
        partial(_moved, inner, natural, -_PIVOT),
        partial(_moved, natural, inner, _PIVOT),
    )
    return replace(
        about_pivot,
        formula=partial(_log_polynomial, 0.0),
        text=text,
        source=source,
        bounds=bounds(natural),
        start=working.start,
        working=working,
        ages=ages,
    )


COALE_KISKER = _turning_down(
    "coale_kisker", "bcd", "μ = exp(b + c·x + d·x²)", "Coale and Kisker 1990", (80, 109)
)
CUBIC = _turning_down("cubic", "bcde", "μ = exp(b + c·x + d·x² + e·x³)", "Pastor", (70, 94))

LAWS = (KOSCHIN, COALE_KISKER, CUBIC)


@cache
def centred_polynomial(degree: int, is_truncated: bool) -> Law:
    """exp(Σ bj·z^j) of a centred age z. In the truncated basis odd powers stop at 0."""

    def formula(z: Array, *coefficients: Array) -> Array:
        odd = jnp.maximum(z, 0.0) if is_truncated else z
        return exp_of_series([(odd if j % 2 else z) ** j for j in range(degree + 1)], coefficients)

    names = [f"b{power}" for power in range(degree + 1)]
    return Law(
        formula,
        name=f"polynomial of degree {degree}",
        defines="rate",
        bounds=dict.fromkeys(names, (None, None)),
        log_scale=(),
        start=dict.fromkeys(names, 0.0) | {"b0": -4.0},
    )
