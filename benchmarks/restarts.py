"""A yardstick for the search: the best of many random starts, each followed to its end."""

import jax
import numpy as np

from jaxmort.engine.batch import fit_batch
from jaxmort.engine.model import Data
from jaxmort.engine.problem import Problem
from jaxmort.engine.summary import Estimates


def random_starts(
    problem: Problem, fitted: np.ndarray, count: int, random: np.random.Generator
) -> np.ndarray:
    """Starts of shape (schedules, count, parameters), in theta.

    Each begins as the fit of a schedule drawn at random, so that levels and slopes suit each other.
    Then each parameter is shaken by up to twice its spread over the schedules, and one with two
    bounds is drawn afresh between them two times in five.
    """
    donors = fitted[np.isfinite(fitted).all(axis=1)]
    shape = (len(fitted), count, fitted.shape[1])
    spread = np.subtract(*np.quantile(donors, [0.84, 0.16], axis=0)) / 2
    spread = np.where(problem.model.is_log, np.maximum(spread, 0.3), spread)
    strength = 2 * random.uniform(size=(*shape[:2], 1)) ** 2
    starts = donors[random.integers(len(donors), size=shape[:2])]
    starts += strength * spread * random.normal(size=shape)

    lower, upper = map(np.asarray, problem.box)
    is_bounded = np.isfinite(problem.limits).all(axis=0)
    is_bounded &= ~(np.array(problem.model.is_log) & (np.asarray(problem.limits.lower) == 0))
    afresh = random.uniform(np.where(is_bounded, lower, 0), np.where(is_bounded, upper, 1), shape)
    starts = np.where(is_bounded & (random.uniform(size=shape) < 0.4), afresh, starts)
    return np.clip(starts, lower, upper)


def best_of_restarts(
    problem: Problem, data: Data, fitted: np.ndarray, *, count: int = 64, seed: int = 0
) -> Estimates:
    """For each schedule, the fit with the lowest objective from `count` random starts.

    `fitted` is theta from an ordinary fit of `data`. Every start is a row of its own, so that none
    is given up for being behind another.
    """
    starts = random_starts(problem, fitted, count, np.random.default_rng(seed))
    repeated = jax.tree.map(lambda rows: np.repeat(rows, count, axis=0), data)
    ends = fit_batch(problem, repeated, start=starts.reshape(-1, starts.shape[-1]))
    objective = np.where(np.isfinite(ends.objective), ends.objective, np.inf).reshape(-1, count)
    best = np.arange(len(objective)) * count + objective.argmin(axis=1)
    return jax.tree.map(lambda rows: rows[best], ends)
