"""Kannisto's curve through the oldest rates of observed tables.

Two parameters and no derivatives are quicker in NumPy than any compilation.
"""

from typing import NamedTuple

import numpy as np

#: The slope of the logit that mortality usually has in old age, and how far it strays from that.
USUAL_SLOPE, _SLOPE_SPREAD = 0.11, 0.02
_MOST_STEPS, _TOLERANCE, _STEEPEST = 200, 1e-11, 5.0


class Kannisto(NamedTuple):
    """logit μ = level + slope·x for each schedule, with NaN where there is no optimum."""

    level: np.ndarray
    slope: np.ndarray

    @np.errstate(over="ignore")
    def hazard(self, x: np.ndarray) -> np.ndarray:
        return 1 / (1 + np.exp(-self.level[:, None] - self.slope[:, None] * x))

    def expectancy(self, age: np.ndarray) -> np.ndarray:
        """The years left at one age for each schedule."""
        rate = self.hazard(age[:, None] + np.arange(150) + 0.5)
        alive = np.exp(rate - np.cumsum(rate, axis=1))
        return np.sum(alive * -np.expm1(-rate) / rate, axis=1)


@np.errstate(all="ignore")
def fit_kannisto(
    x: np.ndarray, deaths: np.ndarray, exposure: np.ndarray, *, is_guided: bool = False
) -> Kannisto:
    """By Poisson likelihood, with a slope from 0 to 5. One that `is_guided` leans towards the usual
    slope, which decides where deaths are few."""
    used = (deaths >= 0) & (exposure > 0)
    x, deaths, exposure = (np.where(used, values, 0.0) for values in (x, deaths, exposure))
    centre = np.sum(deaths * x, axis=1) / deaths.sum(axis=1)
    x, prior = np.where(used, x - centre[:, None], 0.0), is_guided / _SLOPE_SPREAD**2
    mean = np.minimum(deaths.sum(axis=1) / exposure.sum(axis=1), 0.9)
    level, slope = np.log(mean / (1 - mean)), np.full(len(x), USUAL_SLOPE)
    rows = np.arange(len(x))
    for _ in range(_MOST_STEPS):
        own, b = x[rows], slope[rows]
        hazard = Kannisto(level[rows], b).hazard(own)
        expected = exposure[rows] * hazard
        score, weight = (deaths[rows] - expected) * (1 - hazard), expected * (1 - hazard) ** 2
        # The exact curvature, where it is not much flatter than the expected one.
        weight = np.maximum(weight + score * hazard, weight / 4)
        s0, s1 = score.sum(axis=1), np.sum(score * own, axis=1) - prior * (b - USUAL_SLOPE)
        w0, w1, w2 = (
            weight.sum(axis=1),
            np.sum(weight * own, axis=1),
            np.sum(weight * own**2, axis=1),
        )
        turn = np.clip((w0 * s1 - w1 * s0) / (w0 * (w2 + prior) - w1**2), -0.1, 0.1)
        turn = np.clip(b + turn, 0, _STEEPEST) - b
        rise = np.clip((s0 - w1 * turn) / w0, -1, 1)
        level[rows], slope[rows] = level[rows] + rise, b + turn
        rows = rows[np.abs(rise) + np.abs(turn) > _TOLERANCE]
        if not len(rows):
            break
    level[rows] = np.nan
    return Kannisto(level - slope * centre, slope)
