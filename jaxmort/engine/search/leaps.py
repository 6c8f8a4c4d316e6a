"""Starts that any law can be given, made from its best fit so far. Each result is (starts,
schedules, parameters), in theta."""

from itertools import product

import numpy as np

from jaxmort.engine.model import Data
from jaxmort.engine.problem import Problem
from jaxmort.engine.search.policy import is_used
from jaxmort.engine.status import Role

_LEAPS = 8


def spikes(problem: Problem, data: Data, best: np.ndarray) -> np.ndarray:
    """Starts in which an exponential term fits only the first or the last few ages. The term is a
    level and the slope that follows it. Random perturbations never find such optima, since both
    parameters must move far, and together."""
    (lower, upper), is_log, used = problem.box, problem.model.is_log, is_used(data)
    deaths, years = (np.where(used, values, 0) for values in data[:2])
    ends = {-1: used.argmax(axis=1), 1: -1 - used[:, ::-1].argmax(axis=1)}
    levels = [j for j in range(len(is_log) - 1) if is_log[j] and not is_log[j + 1]]
    starts = []
    for level, (side, end), sign, pace in product(levels, ends.items(), (1, -1), (0.7, 3.0)):
        slope, rows = side * pace, np.arange(len(end))
        if lower[level + 1] <= sign * slope <= upper[level + 1] and lower[level] < -300:
            height = np.log(0.3 * (deaths[rows, end] + 0.1) / years[rows, end])
            start = best.copy()
            start[:, level] = height - slope * (problem.age[end] + 0.5)
            start[:, level + 1] = sign * slope
            starts.append(start)
    return np.reshape(starts, (len(starts), *best.shape))


def corners(problem: Problem, best: np.ndarray, role: np.ndarray) -> np.ndarray:
    """A descent stalls on a ridge that is nearly flat, though its lowest point may be a bound. So
    these starts put all the unidentified parameters, or only the last, on a bound. A start is NaN
    where such a parameter lacks two real bounds."""
    is_vague = role == Role.unidentified
    is_last = is_vague & (np.cumsum(is_vague, axis=1) == is_vague.sum(axis=1, keepdims=True))
    lower, upper = np.where(_is_boxed(problem), problem.box, np.nan)
    moves = (is_vague, lower), (is_vague, upper), (is_last, upper)
    return np.stack([np.where(is_moved, bound, best) for is_moved, bound in moves])


def leaps(problem: Problem, number: int, best: np.ndarray, donors: np.ndarray) -> np.ndarray:
    """Random starts. Each begins at the best fit or at one of the `donors`, and perturbs or redraws
    some of the parameters.

    The random numbers of a round are the same for every schedule, whatever its batch.
    """
    random, (lower, upper) = np.random.default_rng(number), map(np.asarray, problem.box)
    shape, is_log = (_LEAPS, 1, best.shape[1]), np.array(problem.model.is_log)
    donor = donors[random.integers(len(donors), size=_LEAPS)]
    starts = np.where((random.random((_LEAPS, 1, 1)) < 0.5) & np.isfinite(donor), donor, best)
    is_boxed = _is_boxed(problem)
    is_lost = np.where(is_log, np.abs(starts) > 60, np.abs(starts) > 1e4)
    reach = np.nan_to_num(np.ptp(np.where(np.isfinite(donors), donors, best), axis=0))
    spread = np.where(is_log, 2.0, np.abs(starts) + reach)
    is_moved = random.random(shape) < random.uniform(0.2, 0.9, (_LEAPS, 1, 1))
    shaken = starts + random.random((_LEAPS, 1, 1)) * spread * random.normal(size=shape)
    drawn = random.uniform(np.where(is_boxed, lower, -12), np.where(is_boxed, upper, -2), shape)
    is_drawn = is_boxed & (random.random(shape) < 0.6)
    starts = np.where(is_moved, np.where(is_drawn, drawn, shaken), starts)
    return np.where(
        is_lost, np.where(is_log | is_boxed, drawn, 0.1 * random.normal(size=shape)), starts
    )


def _is_boxed(problem: Problem) -> np.ndarray:
    """The parameters with two real bounds, which are more than guards against overflow."""
    lower, upper = map(np.asarray, problem.box)
    return (upper - lower < 1e3) & ~(
        np.array(problem.model.is_log) & (np.maximum(-lower, upper) > 300)
    )
