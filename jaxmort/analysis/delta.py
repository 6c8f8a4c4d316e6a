"""The delta method, and the bands that it gives fitted curves."""

from operator import itemgetter
from statistics import NormalDist

import jax
import numpy as np

from jaxmort.analysis.arguments import check_share
from jaxmort.engine.curve import Curve
from jaxmort.engine.status import Status
from jaxmort.engine.summary import Estimates

#: Curves of slopes that are in memory at once.
_MOST_SLOPES = 65_536


def normal_quantile(level: float) -> float:
    """The half-width, in standard errors, of an interval at this level."""
    check_share("level", level, 0.95)
    return NormalDist().inv_cdf((1 + level) / 2)


def delta_errors(gradient: np.ndarray, estimates: Estimates) -> np.ndarray:
    """Standard errors from gradients in theta, (schedules, quantities, parameters)."""
    with np.errstate(all="ignore"):
        errors = np.sqrt(np.einsum("spq,spq->sq", estimates.covariance @ gradient.mT, gradient.mT))
    return np.where(estimates.status[:, None] <= Status.unidentified, errors, np.nan)


@np.errstate(all="ignore")
def bands(curve: Curve, estimates: Estimates, level: float) -> dict[str, np.ndarray]:
    """Pointwise bands, symmetric in ln m and ln(−ln(1 − q)), so that they stay within range."""
    if len(estimates.theta) > (step := _MOST_SLOPES // estimates.theta.shape[1]):
        parts = [
            bands(curve, jax.tree.map(itemgetter(slice(at, at + step)), estimates), level)
            for at in range(0, len(estimates.theta), step)
        ]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    z, ends = normal_quantile(level), {}
    for target in ("rate", "probability"):
        if target == "rate" or np.any(curve.width != 1):
            value, slopes = curve.slopes(estimates.theta, target)
            error = delta_errors(slopes.mT, estimates)
            if target == "probability":
                value, error = -np.log1p(-value), error / np.where(value < 1, 1 - value, 1.0)
            factor = np.exp(z * error / value)
        for end, moved in {"lower": value / factor, "upper": value * factor}.items():
            ends[f"{target}_{end}"] = moved if target == "rate" else -np.expm1(-moved)
    return ends
