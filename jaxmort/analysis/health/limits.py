"""Limits for a weighted sum of Poisson counts."""

import numpy as np


@np.errstate(all="ignore")
def gamma_limits(
    value: np.ndarray, variance: np.ndarray, weight: np.ndarray, level: float
) -> tuple[np.ndarray, np.ndarray]:
    """Those of Fay and Feuer (1997). The upper one allows for one more death, of this `weight`."""
    from scipy import special

    def quantile(mean: np.ndarray, spread: np.ndarray, share: float) -> np.ndarray:
        found = special.gammaincinv(mean**2 / spread, share) * spread / mean
        return np.where((mean == 0) | (spread == 0), mean, found)

    tail = (1 - level) / 2
    return quantile(value, variance, tail), quantile(value + weight, variance + weight**2, 1 - tail)
