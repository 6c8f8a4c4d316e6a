"""The delta method, and the bands that it gives fitted curves."""

from statistics import NormalDist

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmort.analysis.arguments import check_share
from jaxmort.engine.model import Model
from jaxmort.engine.status import Status
from jaxmort.engine.summary import Estimates
from jaxmort.kernels.grid import Grid
from jaxmort.runtime.blocks import map_schedules


def normal_quantile(level: float) -> float:
    """The half-width, in standard errors, of an interval at this level."""
    check_share("level", level, 0.95)
    return NormalDist().inv_cdf((1 + level) / 2)


def delta_errors(gradient: np.ndarray, estimates: Estimates) -> np.ndarray:
    """Standard errors from gradients in theta, (schedules, quantities, parameters)."""
    with np.errstate(all="ignore"):
        errors = np.sqrt(np.sum(gradient @ estimates.covariance * gradient, axis=2))
    return np.where(estimates.status[:, None] <= Status.unidentified, errors, np.nan)


def bands(model: Model, grid: Grid, estimates: Estimates, level: float) -> dict[str, np.ndarray]:
    """Pointwise bands, symmetric in ln m and ln(−ln(1 − q)), so that they stay within range."""
    z = normal_quantile(level)
    covariance = estimates.covariance.copy()
    covariance[estimates.status > Status.unidentified] = np.nan
    ends = map_schedules(_bands, model, (grid, np.float64(z)), (estimates.theta, covariance))
    names = ("rate_lower", "rate_upper", "probability_lower", "probability_upper")
    return dict(zip(names, ends, strict=True))


def _bands(model: Model, common: tuple[Grid, Array], row: tuple[Array, Array]) -> list[Array]:
    (grid, z), (theta, covariance) = common, row

    def curves(theta: Array) -> Array:
        return jnp.stack([model.predict(theta, grid, name) for name in ("rate", "probability")])

    (rate, probability), slope = curves(theta), jax.jacfwd(curves)(theta)
    rate_se, probability_se = jnp.sqrt(jnp.sum(slope @ covariance * slope, axis=2))
    hazard = -jnp.log1p(-probability)
    hazard_se = probability_se / jnp.where(probability < 1, 1 - probability, 1.0)
    rate_factor, hazard_factor = jnp.exp(z * rate_se / rate), jnp.exp(z * hazard_se / hazard)
    return [
        rate / rate_factor,
        rate * rate_factor,
        -jnp.expm1(-hazard / hazard_factor),
        -jnp.expm1(-hazard * hazard_factor),
    ]
