"""Every loss by name: the likelihoods, the least-squares family and users' own functions."""

from collections.abc import Callable
from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array

from jaxmort.errors import InputError, unknown
from jaxmort.kernels.likelihoods import BINOMIAL, COUNTS, NEGATIVE_BINOMIAL, POISSON, by_exposure
from jaxmort.kernels.loss import Cells, Loss
from jaxmort.kernels.special import log
from jaxmort.pinning import Pinned

#: Absolute errors are rounded off within this share of the observed value.
_CORNER = 1e-5


def _squares(name: str, weight: Callable[[Array, Array], Array]) -> Loss:
    return replace(SQUARES, name=name, weight=weight, needs_positive=True)


def _rounded_gap(fitted: Array, observed: Array, exposure: Array) -> Array:
    return jnp.sqrt((fitted - observed) ** 2 + (_CORNER * observed) ** 2 + 1e-24)


def _density_at_zero(fitted: Array, cells: Cells) -> Array:
    """Twice the density of each error at zero, taking errors as normal with a Poisson shape."""
    used = cells.weight > 0
    shape = jnp.sqrt(fitted / jnp.abs(cells.exposure))
    size = jnp.sum(jnp.where(used, jnp.abs(fitted - cells.observed) / shape, 0.0)) / jnp.sum(used)
    return jnp.where(used, cells.weight * 2 / (jnp.pi * size * shape), 0.0)


def _chi_square(target: str) -> Loss:
    precision = COUNTS[target].curvature
    return Loss(
        "chi_square",
        lambda fitted, observed, _: (observed - fitted) ** 2 * precision(fitted) / 2,
        precision,
        weight=by_exposure,
    )


SQUARES = Loss(
    "squares",
    lambda fitted, observed, _: (fitted - observed) ** 2,
    lambda fitted, *_: jnp.full_like(fitted, 2.0),
    family="normal",
)
LOG_SQUARES = Loss(
    "log_squares",
    lambda fitted, observed, _: log(fitted / observed) ** 2,
    lambda fitted, *_: 2 / fitted**2,
    family="normal",
    needs_positive=True,
)
_CHI_SQUARES = {target: _chi_square(target) for target in COUNTS}
_ALL = (
    POISSON,
    BINOMIAL,
    NEGATIVE_BINOMIAL,
    Loss(
        "gamma",
        lambda fitted, observed, _: 2 * (fitted / observed - 1 - log(fitted / observed)),
        lambda fitted, *_: 2 / fitted**2,
        needs_positive=True,
    ),
    _CHI_SQUARES["rate"],
    LOG_SQUARES,
    Loss(
        "logit_squares",
        lambda fitted, observed, _: log(fitted * (1 - observed) / (observed * (1 - fitted))) ** 2,
        lambda fitted, *_: 2 / (fitted * (1 - fitted)) ** 2,
        family="normal",
        needs_positive=True,
        needs_below_one=True,
    ),
    SQUARES,
    _squares("weighted_squares", lambda observed, exposure: exposure / observed),
    _squares("relative_squares", lambda observed, _: observed**-2),
    _squares("weighted_relative_squares", lambda observed, exposure: exposure / observed**2),
    _squares("scaled_squares", lambda observed, _: 1 / observed),
    Loss(
        "divergence",
        lambda fitted, observed, _: (fitted - observed) * log(fitted / observed),
        lambda fitted, observed, _: (fitted + observed) / fitted**2,
        needs_positive=True,
    ),
    Loss(
        "absolute",
        _rounded_gap,
        lambda *cell: 1 / _rounded_gap(*cell),
        family="laplace",
        sampling_curvature=_density_at_zero,
        exact_term=lambda fitted, observed, _: jnp.abs(fitted - observed),
    ),
)
LOSSES = {loss.name: loss for loss in _ALL}

#: The names that MortalityLaws uses.
ALIASES = {
    "poissonl": "poisson",
    "binomiall": "binomial",
    "lf1": "relative_squares",
    "lf2": "log_squares",
    "lf3": "scaled_squares",
    "lf4": "squares",
    "lf5": "divergence",
    "lf6": "absolute",
}

LossLike = str | Callable[[Array, Array, Array], Array]


def get_loss(loss: LossLike | Loss, target: str = "rate") -> Loss:
    """A loss by name, or from a function `(fitted, deaths, exposure)` of one term a cell."""
    if isinstance(loss, Loss):
        return loss
    if callable(loss):
        name = getattr(loss, "__name__", "custom").replace("<lambda>", "custom")
        return _users_loss(name, Pinned(loss, f"The loss {name!r}"))
    name = str(loss).strip().lower()
    name = ALIASES.get(name, name)
    if name not in LOSSES:
        raise unknown("loss", loss, [*LOSSES, *ALIASES])
    # The variance in a χ² is that of the counts behind the target.
    return _CHI_SQUARES.get(target, LOSSES[name]) if name == "chi_square" else LOSSES[name]


def _users_loss(name: str, function: Pinned) -> Loss:
    def term(fitted: Array, observed: Array, exposure: Array) -> Array:
        deaths = observed * exposure
        # Tolerances are relative to the objective, so take off what a perfect fit leaves.
        perfect = function(jnp.where(observed > 0, observed, 1e-100), deaths, exposure)
        if jnp.shape(perfect) != jnp.shape(observed):
            raise InputError(f"The loss {name!r} must give one term for each age. Do not sum them.")
        perfect = jax.lax.stop_gradient(jnp.where(jnp.isfinite(perfect), perfect, 0.0))
        return function(fitted, deaths, exposure) - perfect

    def slope(fitted: Array, deaths: Array, exposure: Array) -> Array:
        return jax.grad(lambda value: jnp.sum(function(value, deaths, exposure)))(fitted)

    def curvature(fitted: Array, observed: Array, exposure: Array) -> Array:
        """The secant of the slope, which also suits robust losses; the expected second
        derivative where the secant is not defined or not positive."""
        at_fitted = jax.grad(lambda value: jnp.sum(slope(value, fitted * exposure, exposure)))
        gap = fitted - observed
        secant = slope(fitted, observed * exposure, exposure) / gap
        is_sound = (jnp.abs(gap) > 1e-9 * fitted) & (secant > 0)
        return jnp.where(is_sound, secant, jnp.abs(at_fitted(fitted)))

    return Loss(
        name,
        term,
        curvature,
        own=function,
        exact_term=lambda fitted, observed, exposure: function(
            fitted, observed * exposure, exposure
        ),
    )
