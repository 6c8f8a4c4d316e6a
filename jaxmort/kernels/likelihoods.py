"""Likelihoods of death counts, each as a deviance per unit of exposure."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jaxmort.kernels.loss import Loss, Nuisance
from jaxmort.kernels.special import log, log1p, log_factorial_rest

#: The slope of o·ln(o/f) is −∞ at o = 0. This is its value where o is a trillionth of f.
_FIRST_DEATH = math.log(1e-12) + 1


@jax.custom_jvp
def _surprise(fitted: Array, observed: Array) -> Array:
    """o·ln(o/f). It divides only in 1/f, which its slope and Poisson's curvature share."""
    return observed * _log_ratio(fitted, observed)


def _log_ratio(fitted: Array, observed: Array) -> Array:
    return log(jnp.where(observed > 0, observed, 1.0) * (1 / fitted))


_surprise.defjvps(
    lambda tangent, _, fitted, observed: -tangent * observed * (1 / fitted),
    lambda tangent, _, fitted, observed: (
        tangent * jnp.where(observed > 0, _log_ratio(fitted, observed) + 1, _FIRST_DEATH)
    ),
)


def _poisson(fitted: Array, observed: Array, exposure: Array) -> Array:
    return 2 * (fitted - observed + _surprise(fitted, observed))


def _binomial(fitted: Array, observed: Array, exposure: Array) -> Array:
    survived = 1 - observed
    gap = (observed - fitted) / jnp.where(survived > 0, survived, 1.0)
    # log1p keeps the digits of a small probability; where all died, the second branch is 0.
    of_survivors = survived * log1p(jnp.where(survived > 0, gap, -fitted))
    return 2 * (_surprise(fitted, observed) - of_survivors)


def _negative_binomial_deviance(
    fitted: Array, observed: Array, exposure: Array, overdispersion: Array
) -> Array:
    size = 1 / (overdispersion * exposure)
    gap = (observed - fitted) / (fitted + size)
    # Far above the data, 1 + gap would round to nothing, and a wild curve could seem the best.
    is_far = gap < -0.5
    near, far = log1p(jnp.where(is_far, 0.0, gap)), log((observed + size) / (fitted + size))
    return 2 * (_surprise(fitted, observed) - (observed + size) * jnp.where(is_far, far, near))


def _negative_binomial(
    fitted: Array, observed: Array, exposure: Array, overdispersion: Array
) -> Array:
    """−2·loglik, less that of the saturated Poisson model, for a variance of d + α·d²."""
    deaths, size = observed * exposure, 1 / overdispersion
    spread = log1p(deaths / size) + log_factorial_rest(size) - log_factorial_rest(deaths + size)
    deviance = _negative_binomial_deviance(fitted, observed, exposure, overdispersion)
    return deviance + 2 * spread / exposure


def saturated_loglik(target: str, observed: Array, exposure: Array) -> Array:
    """The log-likelihood of each cell when the fitted value is the observed one."""

    def rest(count: Array) -> Array:
        return jnp.where(count > 0, log_factorial_rest(jnp.where(count > 0, count, 1.0)), 0.0)

    deaths = observed * exposure
    if target == "rate":
        return -rest(deaths)
    return rest(exposure) - rest(deaths) - rest(exposure * (1 - observed))


def by_exposure(observed: Array, exposure: Array) -> Array:
    return exposure


POISSON = Loss(
    "poisson",
    _poisson,
    lambda fitted, *_: 2 * (1 / fitted),
    weight=by_exposure,
    is_likelihood=True,
    target="rate",
)
BINOMIAL = Loss(
    "binomial",
    _binomial,
    lambda fitted, *_: 2 / (fitted * (1 - fitted)),
    weight=by_exposure,
    is_likelihood=True,
    target="probability",
)
NEGATIVE_BINOMIAL = Loss(
    "negative_binomial",
    _negative_binomial,
    lambda fitted, _, exposure, alpha: 2 / (fitted * (1 + alpha * exposure * fitted)),
    weight=by_exposure,
    is_likelihood=True,
    target="rate",
    deviance=_negative_binomial_deviance,
    nuisance={"overdispersion": Nuisance(start=0.01, lower=1e-9, upper=100.0)},
)

#: The likelihood of the counts behind each target.
COUNTS = {"rate": POISSON, "probability": BINOMIAL}
