"""Smooth curves in age, by Poisson likelihood, for a family of series and for each of them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

#: From the curves of some series, (series, intervals), to their scores and their information.
Likelihood = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

#: The multiples of a basis among which the data choose.
_SCALES = np.geomspace(0.01, 30, 30)
_MOST_STEPS = 25


class Curves(NamedTuple):
    """On the coefficients of a basis."""

    family: np.ndarray
    family_root: np.ndarray  # (draws, coefficients) of its error
    own: np.ndarray  # (series, coefficients): each one's departure
    own_root: np.ndarray  # (series, draws, coefficients)

    @property
    def whole(self) -> np.ndarray:
        return self.family + self.own


def smooth_steps(position: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """A cubic P-spline with whole numbers for knots and a penalty on first differences, written as
    a sum of independent steps. Outside the `ends` it is level."""
    knots = np.arange(np.floor(ends[0]) - 2, np.ceil(ends[-1]))
    past = np.clip(position.clip(ends[0], ends[-1])[:, None] - knots, 0, 3)
    return (past**3 - 3 * (past - 1).clip(0) ** 3 + 3 * (past - 2).clip(0) ** 3) / 6


def smooth(
    likelihood: Likelihood,
    basis: np.ndarray,
    series: int,
    *,
    level: float,
    reach: float,
    learnt_from: int | None = None,
) -> Curves:
    """The coefficients of the `basis` have standard normal priors. The first is a level, whose
    prior for the family is `level` times as wide.

    The size of the series' departures from the family's curve is learnt from their deaths. So is
    the size of the family's own coefficients from column `learnt_from` on. No Newton step changes
    the curve by more than `reach`.
    """

    def together(curve: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        score, information = likelihood(curve)
        return score.sum(axis=0, keepdims=True), information.sum(axis=0, keepdims=True)

    scales = np.append(level, np.ones(basis.shape[1] - 1))
    if learnt_from is not None:
        given, rest = np.split(basis * scales, [learnt_from], axis=1)
        score, information = together(_maximum(together, given, 1, reach)[0] @ given.T)
        weighted = given.T * information
        rest -= given @ np.linalg.solve(weighted @ given + np.eye(learnt_from), weighted @ rest)
        scales[learnt_from:] = _learnt_scale(rest, score, information)
    family, root = (each[0] * scales for each in _maximum(together, basis * scales, 1, reach))
    if series == 1:
        return Curves(family, root, np.zeros((1, len(scales))), np.zeros((1, 0, len(scales))))
    scale = _learnt_scale(basis, *likelihood((basis @ family)[None]))
    own = _maximum(lambda curve: likelihood(curve + basis @ family), basis * scale, series, reach)
    return Curves(family, root, own[0] * scale, own[1] * scale)


def _maximum(
    likelihood: Likelihood, basis: np.ndarray, series: int, reach: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each series' coefficients, and a root of their covariance."""
    coefficients = np.zeros((series, basis.shape[1]))
    for _ in range(_MOST_STEPS):
        score, information = likelihood(coefficients @ basis.T)
        curvature = basis.T * information[:, None] @ basis + np.eye(basis.shape[1])
        step = np.linalg.solve(curvature, (score @ basis - coefficients)[..., None])[..., 0]
        length = np.abs(step @ basis.T).max(axis=1, keepdims=True) / reach
        coefficients += step / np.maximum(length, 1)
        if length.max() < 1e-5:
            break
    return coefficients, np.linalg.inv(np.linalg.cholesky(curvature))


def _learnt_scale(basis: np.ndarray, score: np.ndarray, information: np.ndarray) -> float:
    """The posterior root mean square of the basis's scale. Unlike the maximum-likelihood estimate,
    which is often zero, it is always positive."""
    values, axes = np.linalg.eigh(basis.T * information[:, None] @ basis)
    along, values = np.einsum("sk,skj->sj", score @ basis, axes).ravel(), values.clip(0).ravel()
    spread = 1 + np.outer(_SCALES**2, values)
    evidence = np.sum(np.outer(_SCALES, along) ** 2 / spread - np.log(spread), axis=1) / 2
    weight = np.exp(evidence - evidence.max()) * _SCALES / (1 + _SCALES**2) ** 2
    return float(np.sqrt(weight @ _SCALES**2 / weight.sum()))
