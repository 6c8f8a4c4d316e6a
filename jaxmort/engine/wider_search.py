"""A second, wider search for the fits that a cheap test finds doubtful.

It runs the first search's own program from other starts: the fits of the laws that this one
contains, its fits to parts of the ages, spikes at either end, and random leaps from the best so
far. The leaps are the same for every schedule, so that none depends on the rest of the batch.
"""

from collections.abc import Iterator
from itertools import product
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxmort.engine.batch import fit_batch
from jaxmort.engine.model import SMALLEST, Data, Model
from jaxmort.engine.problem import Problem, make_problem
from jaxmort.engine.status import Remark, Status
from jaxmort.engine.summary import Estimates
from jaxmort.errors import InputError
from jaxmort.kernels.definition import Definition
from jaxmort.kernels.laws import get_law
from jaxmort.kernels.own_laws import pinned
from jaxmort.runtime.blocks import map_schedules
from jaxmort.runtime.progress import Progress
from jaxmort.tracing import own_arithmetic

#: A fit is doubtful if its log rates miss by more than this, beyond what chance explains;
_MISFIT = 0.6
#: or if it has fewer deaths than this a parameter, or spans less than this share of the usual ages.
_FEW_DEATHS, _USUAL_SHARE = 20, 0.7
_HANDFUL, _MANY_DEATHS = 8, 1000
_LEAPS, _MOST_ROUNDS = 8, 16
#: A gain counts if it is this share of the objective for one age.
_GAIN = 1e-3
#: The parts of the ages that are fitted alone, as shares of a schedule's cells.
_PARTS = ((0.0, 0.6), (0.4, 1.0), (0.15, 1.0), (0.0, 0.85))
#: Schedules whose starts are in memory at once.
_BATCH = 4096


def fit_widely(problem: Problem, data: Data, progress: Progress | None = None) -> Estimates:
    """Fit every row of `data`, and search further for the doubtful ones."""
    found, nested = _fit(problem, data, progress, {})
    # The search starts from each nested fit, and so can fall short of one only by its bounds.
    model = problem.model
    free = sum(lower < upper for lower, upper in map(model.law.limits, model.law.parameters))
    is_unrestricted = np.count_nonzero(~problem.is_fixed) >= free + len(model.loss.nuisance)
    is_short = nested < found.objective - _GAIN * abs(found.objective) / np.maximum(found.used, 1)
    return found._replace(remark=np.int32(Remark.nested) * (is_short & is_unrestricted))


def _fit(
    problem: Problem, data: Data, progress: Progress | None, known: dict
) -> tuple[Estimates, np.ndarray]:
    """With the lowest objective that any nested law reached; infinite where none was tried."""
    estimates = fit_batch(problem, data, progress=progress)
    is_doubtful, is_unusual = _doubts(problem, data, estimates)
    doubtful, nested = np.flatnonzero(is_doubtful), np.full(len(is_doubtful), np.inf)
    for rows in np.split(doubtful, range(_BATCH, len(doubtful), _BATCH)) if len(doubtful) else ():
        search = _Search(problem, _take(data, rows), _take(estimates, rows))
        search.run(is_unusual[rows], known)
        nested[rows] = search.nested
        for whole, part in zip(*map(jax.tree.leaves, (estimates, search.best)), strict=True):
            whole[rows] = part
    return estimates, nested


def _doubts(problem: Problem, data: Data, found: Estimates) -> tuple[np.ndarray, np.ndarray]:
    """The doubtful fits, and those among them that the law's own rules were not made for."""
    model, size = problem.model, np.count_nonzero(~problem.is_fixed)
    is_unusual = found.status == Status.not_converged
    is_doubtful = found.status == Status.unidentified
    deaths = np.full(len(found.used), np.inf)
    is_ragged = found.used < len(problem.age)
    is_used = (data.deaths[is_ragged] >= 0) & (data.exposure[is_ragged] > 0)
    if model.has_counts:
        deaths = np.einsum("ij->i", data.deaths)
        deaths[is_ragged] = np.sum(data.deaths[is_ragged], axis=1, where=is_used)
    is_doubtful |= deaths < _HANDFUL
    if size > 2 or model.law.contains:  # a level and a slope alone have one optimum, as a rule
        chance = model.has_counts * (found.used + 4 * np.sqrt(found.used))
        is_doubtful |= found.deviance - chance > _MISFIT**2 * (
            deaths if model.has_counts else found.used
        )
        is_unusual |= (deaths < _FEW_DEATHS * size) | model.law.has_rivals
        if model.law.ages is not None:
            (young, old), end = model.law.ages, problem.age + np.minimum(problem.width, 5) - 1
            first, last = np.full(len(deaths), problem.age[0]), np.full(len(deaths), end[-1])
            first[is_ragged] = problem.age[is_used.argmax(axis=1)]
            last[is_ragged] = end[-1 - is_used[:, ::-1].argmax(axis=1)]
            covered = np.minimum(last, old) - np.maximum(first, young)
            is_unusual |= (covered < _USUAL_SHARE * (old - young)) | (first < young - 5)
            is_unusual |= (young == 0) & (first > 0)
    has_fit = (found.status < Status.no_data) & (size > 0)
    return (is_doubtful | is_unusual) & has_fit, is_unusual & has_fit


class _Search:
    def __init__(self, problem: Problem, data: Data, best: Estimates) -> None:
        self.problem, self.data, self.best = problem, data, best
        self.nested = np.full(len(best.status), np.inf)

    @property
    def _patience(self) -> int:
        """A schedule leaves after so many rounds in a row that gain nothing."""
        return 2 if len(self.problem.guess) <= 5 else 5

    def run(self, is_unusual: np.ndarray, known: dict) -> None:
        everyone = np.arange(len(is_unusual))
        donors = np.concatenate([self.best.theta[None], self._fits_to_parts()])
        has_gained = self._try(everyone, donors[1:])
        # On its usual ages, a large population that its own parts cannot improve needs no more.
        deaths = np.nansum(self.data.deaths, axis=1) * self.problem.model.has_counts
        is_settled = ~is_unusual & ~has_gained & (deaths > _MANY_DEATHS * len(self.problem.guess))
        if is_unusual.any() and self.problem.model.law.contains:
            rows = np.flatnonzero(is_unusual)
            self._try(rows, np.stack(list(self._nested_fits(rows, known))))
        if not is_settled.all() and (spikes := list(self._spikes())):
            self._try(everyone[~is_settled], np.stack(spikes)[:, ~is_settled])
        idle = np.where(is_unusual, 0, self._patience - 1 + is_settled)
        for number in range(_MOST_ROUNDS):
            rows = np.flatnonzero(idle < self._patience)
            if len(rows):
                has_gained = self._try(
                    rows, self._leaps(number, self.best.theta[rows], donors[:, rows])
                )
                idle[rows] = np.where(has_gained, 0, idle[rows] + 1)

    def _try(self, rows: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Descend from (starts, schedules, parameters), and say which schedules gained by it."""
        repeated, best = _take(self.data, np.tile(rows, len(starts))), self.best
        ends = fit_batch(self.problem, repeated, start=starts.reshape(-1, starts.shape[-1]))
        before, steps = _score(_take(best, rows)), ends.steps.reshape(len(starts), -1).sum(axis=0)
        score = _score(ends).reshape(len(starts), -1)
        winner = score.argmin(axis=0) * len(rows) + np.arange(len(rows))
        is_better = score.min(axis=0) < before
        steps += best.steps[rows]
        for whole, part in zip(*map(jax.tree.leaves, (best, ends)), strict=True):
            whole[rows[is_better]] = part[winner[is_better]]
        best.steps[rows] = steps
        with np.errstate(invalid="ignore"):
            return score.min(axis=0) < before - _GAIN * np.abs(score.min(axis=0)) / best.used[rows]

    def _fits_to_parts(self) -> np.ndarray:
        is_used = (self.data.deaths >= 0) & (self.data.exposure > 0)
        place = (np.cumsum(is_used, axis=1) - 0.5) / is_used.sum(axis=1, keepdims=True)
        is_kept = np.concatenate([(place > first) & (place < last) for first, last in _PARTS])
        parts = _take(self.data, np.tile(np.arange(len(place)), len(_PARTS)))
        parts = parts._replace(deaths=np.where(is_kept, parts.deaths, np.nan))
        return fit_batch(self.problem, parts).theta.reshape(len(_PARTS), len(place), -1)

    def _nested_fits(self, rows: np.ndarray, known: dict) -> Iterator[np.ndarray]:
        """`known` remembers fits, since one law may be reached through several others."""
        problem, model, data = self.problem, self.problem.model, _take(self.data, rows)
        for name, embedding in model.law.contains.items():
            law = pinned(name if isinstance(name, Definition) else get_law(name))
            key = law, data.deaths.tobytes(), data.exposure.tobytes()
            if key not in known:
                own = make_problem(
                    *(law, model.loss, model.target, problem.age, problem.width),
                    age_offset=problem.offset,
                    has_counts=model.has_counts,
                    placement=problem.placement._replace(is_large=False),
                ).for_job(len(rows))
                found, inner = _fit(own, data, None, known)
                theta = found.theta
                values = (
                    own.model.natural(theta)
                    if own.model.working is None
                    else map_schedules(_the_parameters, own.model, None, theta, own.placement)
                )
                params = dict(zip(own.model.reported_names, values.T, strict=True))
                known[key] = params, np.fmin(found.objective, inner)
            params, lowest = known[key]
            self.nested[rows] = np.fmin(self.nested[rows], lowest)
            yield _embedded(problem, params, embedding, law.name)

    def _spikes(self) -> Iterator[np.ndarray]:
        """A level with the slope that follows it can be spent on the first or the last few ages
        alone. Small leaps never find that, since both must move far, and together."""
        (lower, upper), is_log, theta = self.problem.box, self.problem.model.is_log, self.best.theta
        is_used = (self.data.deaths >= 0) & (self.data.exposure > 0)
        deaths, years = (np.where(is_used, values, 0) for values in self.data[:2])
        ends = {-1: is_used.argmax(axis=1), 1: -1 - is_used[:, ::-1].argmax(axis=1)}
        levels = [j for j in range(len(is_log) - 1) if is_log[j] and not is_log[j + 1]]
        for level, (side, end), sign, pace in product(levels, ends.items(), (1, -1), (0.7, 3.0)):
            slope, rows = side * pace, np.arange(len(end))
            if lower[level + 1] <= sign * slope <= upper[level + 1] and lower[level] < -300:
                height = np.log(0.3 * (deaths[rows, end] + 0.1) / years[rows, end])
                start = theta.copy()
                start[:, level] = height - slope * (self.problem.age[end] + 0.5)
                start[:, level + 1] = sign * slope
                yield start

    def _leaps(self, number: int, best: np.ndarray, donors: np.ndarray) -> np.ndarray:
        """Each leap takes some parameters from the donors, and shakes or redraws some others."""
        random, (lower, upper) = np.random.default_rng(number), map(np.asarray, self.problem.box)
        shape, is_log = (_LEAPS, 1, best.shape[1]), np.array(self.problem.model.is_log)
        donor = donors[random.integers(len(donors), size=_LEAPS)]
        starts = np.where((random.random((_LEAPS, 1, 1)) < 0.5) & np.isfinite(donor), donor, best)
        is_boxed = (upper - lower < 1e3) & ~(is_log & (lower < -300))
        is_lost = np.where(is_log, np.abs(starts) > 60, np.abs(starts) > 1e4)
        spread = np.where(
            is_log,
            2.0,
            np.abs(starts)
            + np.nan_to_num(np.ptp(np.where(np.isfinite(donors), donors, best), axis=0)),
        )
        is_moved = random.random(shape) < random.uniform(0.2, 0.9, (_LEAPS, 1, 1))
        shaken = starts + random.random((_LEAPS, 1, 1)) * spread * random.normal(size=shape)
        drawn = random.uniform(np.where(is_boxed, lower, -12), np.where(is_boxed, upper, -2), shape)
        is_drawn = is_boxed & (random.random(shape) < 0.6)
        starts = np.where(is_moved, np.where(is_drawn, drawn, shaken), starts)
        return np.where(
            is_lost, np.where(is_log | is_boxed, drawn, 0.1 * random.normal(size=shape)), starts
        )


def _score(found: Estimates) -> np.ndarray:
    """The objective, in which a sounder status wins where only rounding tells fits apart."""
    objective = np.where(np.isfinite(found.objective), found.objective, np.inf)
    return objective + found.status * 1e-8 * (np.abs(objective) + 1e-6)


def _embedded(problem: Problem, params: dict[str, Any], embedding: Any, name: str) -> np.ndarray:
    model = problem.model
    with np.errstate(all="ignore"), own_arithmetic():
        own = {n: params[n] for n in model.loss.nuisance}
        own |= embedding(params) if callable(embedding) else params | dict(embedding)
    if missing := [each for each in model.law.parameters if each not in own]:
        raise InputError(f"`contains` gives no value of {missing[0]} for the law {name}.")
    values = np.stack(
        np.broadcast_arrays(*(np.asarray(own[n], float) for n in model.reported_names)), 1
    )
    if model.working is not None:
        return map_schedules(_the_start, model, None, values, problem.placement)
    return np.where(model.is_log, np.log(np.maximum(values, SMALLEST)), values)


def _the_start(model: Model, _: None, values: Array) -> Array:
    return model.from_reported(values)


def _the_parameters(model: Model, _: None, theta: Array) -> Array:
    return model.reported(theta)


def _take(arrays: Any, rows: np.ndarray) -> Any:
    return jax.tree.map(lambda values: values[rows], arrays)
