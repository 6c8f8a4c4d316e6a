"""How hard to search: every rule that gives one schedule or law more effort than another.

Each rests on one schedule and its law's `SearchPolicy`, so no result depends on the batch.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmort.engine.model import Data, Model
from jaxmort.engine.problem import Problem
from jaxmort.engine.solvers.descent import EXACT, ROUGH
from jaxmort.engine.status import Status
from jaxmort.engine.summary import Estimates
from jaxmort.runtime.devices import SMALL_JOB

#: Thresholds in deaths per parameter. Below `_SPARSE`, optima lie far out along flat valleys. Below
#: `_THIN`, noise often makes several local optima, and below `_MODEST` it does so for laws with
#: humps or groups. Above `_AMPLE`, it makes none that is close to the best.
_SPARSE, _THIN, _MODEST, _AMPLE = 5, 20, 100, 1000
#: Deaths in all, below which even a level and a slope may have no finite optimum.
_HANDFUL = 8
#: A fit is doubtful if its log rates miss by more than this, beyond what chance explains.
_MISFIT = 0.6
#: A fit is doubtful if its data span less than this share of the law's usual ages.
_USUAL_SHARE = 0.7
#: A law's own starts are trusted only if the data span `_NEARLY_ALL` of its usual ages, and the
#: fit's deviance is below that of a constant rate by `_EXPLAINED` per parameter. In a flatter
#: schedule, noise can outweigh ageing.
_NEARLY_ALL, _EXPLAINED = 0.85, 12
#: A schedule that gets further starts takes about so many times as long.
_WIDER_WORK = 5
#: An improvement counts only if it exceeds this share of the objective per cell.
_GAIN = 1e-3

#: The effort for a start that is probably no better than the best fit so far.
BRISK = ROUGH._replace(foretold=0.2)
#: The effort for a hard schedule, where a descent may trail the best fit for hundreds of steps and
#: still end lower. No descent is abandoned early.
PATIENT = EXACT._replace(tolerance=1e-9, hopeless=0.0, foretold=0.0)


class Doubts(NamedTuple):
    """The schedules that need each degree of the wider search. Each set includes the next."""

    #: These have few deaths, and get the law's `thin_restarts`, if it has any.
    is_noisy: np.ndarray
    #: These get one round of other starts, and more if that improves the fit.
    is_doubtful: np.ndarray
    #: The law's own starts do not suit these, so the search goes on until it stops improving.
    is_unusual: np.ndarray
    #: These are searched with the `PATIENT` effort.
    is_hard: np.ndarray


def may_hurry(model: Model, data: Data, is_followed: Array) -> Array | None:
    """The schedules whose first search may use the `HASTY` effort: those with ample deaths, and the
    rest too if the law's `thin_restarts` will follow. It is None unless the law's local optima are
    "distant"."""
    own = model.fitted_law.policy
    if own.rivals != "distant":
        return None
    is_ample = jnp.nansum(data.deaths, axis=1) > _AMPLE * len(model.law.parameters)
    return is_ample | (is_followed & model.has_counts & bool(own.thin_restarts))


def with_expected_work(problem: Problem, data: Data) -> Problem:
    """The problem with its job's work raised by the further starts that the data will call for."""
    job = problem.placement.work / problem.model.law.policy.work
    if problem.placement.is_tuned or job * _WIDER_WORK <= SMALL_JOB or not len(data.deaths):
        return problem
    deaths = deaths_of(problem, data)
    is_wider = _has_rivals(problem, deaths) & ~_may_be_trusted(problem, data, deaths)
    is_wider |= _is_noisy(problem, deaths)
    return problem.for_job(job * np.mean(np.where(is_wider, _WIDER_WORK, 1)))


def doubts(problem: Problem, data: Data, found: Estimates) -> Doubts:
    """What a cheap test finds wrong with the fits of the first search."""
    model, size, deaths = problem.model, _size(problem), deaths_of(problem, data)
    is_hard = found.status == Status.not_converged
    is_unusual, is_doubtful = _has_rivals(problem, deaths), found.status == Status.unidentified
    if _may_have_rivals(problem):
        covered = _share_of_usual_ages(problem, data, found.used)
        is_trusted = _may_be_trusted(problem, data, deaths) & (covered > _NEARLY_ALL)
        if len(rows := np.flatnonzero(is_trusted & (is_unusual | is_doubtful))):
            explained = _deviance_of_a_constant(data, rows) - found.deviance[rows]
            is_trusted[rows] = explained > _EXPLAINED * size
            is_hard[rows] |= is_unusual[rows] & ~is_trusted[rows]
        is_unusual &= ~is_trusted
        is_hard |= (is_unusual & (deaths < _SPARSE * size)) | (covered < _USUAL_SHARE)
        chance = model.has_counts * (found.used + 4 * np.sqrt(found.used))
        scale = deaths if model.has_counts else found.used
        is_doubtful = (is_doubtful & ~is_trusted) | (found.deviance - chance > _MISFIT**2 * scale)
    # A law's `thin_restarts` are not relied on if the user has fixed or bounded parameters, since
    # those may be the very ones that they move.
    has_rules = model.fitted_law.policy.thin_restarts and problem.may_arrange
    if model.fitted_law.restarts and not has_rules:
        is_doubtful |= deaths < _MODEST * size
        is_hard |= deaths < _THIN * size
    is_unusual |= is_hard
    is_doubtful |= is_unusual | (deaths < _HANDFUL)
    is_noisy = is_doubtful | _is_noisy(problem, deaths)
    has_fit = (found.status < Status.no_data) & (size > 0)
    return Doubts(*(each & has_fit for each in (is_noisy, is_doubtful, is_unusual, is_hard)))


def has_ample_deaths(problem: Problem, data: Data) -> np.ndarray:
    return problem.model.has_counts & (deaths_of(problem, data) > _AMPLE * len(problem.guess))


def patience(problem: Problem) -> int:
    """How many rounds of `leaps` in a row may fail before an unusual schedule's search ends."""
    return 2 if len(problem.guess) <= 5 else 5


def is_gain(before: np.ndarray, after: np.ndarray, cells: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return after < before - _GAIN * np.abs(after) / np.maximum(cells, 1)


def is_within_reach(nested: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Whether a wider search might bring a nested law's objective down to a law's own."""
    return ~(nested > own + np.abs(own) + 20)


def is_used(data: Data) -> np.ndarray:
    return np.logical_and(data.deaths >= 0, data.exposure > 0)


def deaths_of(problem: Problem, data: Data) -> np.ndarray:
    """Each schedule's deaths. Rates without counts are taken to have infinitely many."""
    if not problem.model.has_counts:
        return np.full(len(data.deaths), np.inf)
    deaths = np.einsum("ij->i", data.deaths)  # quicker than a masked sum, which few schedules need
    if len(ragged := np.flatnonzero(np.isnan(deaths + np.einsum("ij->i", data.exposure)))):
        cells = Data(data.deaths[ragged], data.exposure[ragged])
        deaths[ragged] = np.sum(cells.deaths, axis=1, where=is_used(cells))
    return deaths - problem.invented_deaths


def _size(problem: Problem) -> int:
    return int(np.count_nonzero(~problem.is_fixed))


def _may_have_rivals(problem: Problem) -> bool:
    """A level and a slope alone have one optimum, as a rule."""
    return _size(problem) > 2 or bool(problem.model.law.contains)


def _is_noisy(problem: Problem, deaths: np.ndarray) -> np.ndarray:
    has_rules = bool(problem.model.fitted_law.policy.thin_restarts)
    return (deaths < _AMPLE * len(problem.model.law.parameters)) & has_rules


def _may_be_trusted(problem: Problem, data: Data, deaths: np.ndarray) -> np.ndarray:
    """The schedules with enough deaths for the law's own starts to be trusted. That threshold was
    measured only for a plain likelihood of counts, within the law's own bounds."""
    model, least = problem.model, problem.model.law.policy.trusted_from
    is_plain = model.loss.is_likelihood and not model.loss.nuisance and data.weights is None
    is_plain &= not problem.invented_deaths
    if least is None or not (is_plain and model.has_counts and problem.may_arrange):
        return np.zeros(len(deaths), bool)
    return deaths >= least * _size(problem)


def _deviance_of_a_constant(data: Data, rows: np.ndarray) -> np.ndarray:
    cells = Data(data.deaths[rows], data.exposure[rows])
    deaths, exposure = (np.where(is_used(cells), values, 0.0) for values in cells[:2])
    with np.errstate(all="ignore"):
        expected = exposure * (deaths.sum(axis=1) / exposure.sum(axis=1))[:, None]
        return 2 * np.sum(deaths * np.log(np.where(deaths > 0, deaths / expected, 1.0)), axis=1)


def _has_rivals(problem: Problem, deaths: np.ndarray) -> np.ndarray:
    is_hidden = problem.model.law.policy.rivals == "hidden"
    return ((deaths < _THIN * _size(problem)) | is_hidden) & _may_have_rivals(problem)


def _share_of_usual_ages(problem: Problem, data: Data, used: np.ndarray) -> np.ndarray:
    """The share of the law's usual ages that each schedule spans. It is 0 for one that starts too
    young for the law, or lacks the infants that the law describes. `used` counts each schedule's
    cells."""
    if problem.model.law.ages is None:
        return np.ones(len(used))
    (young, old), end = problem.model.law.ages, problem.age + np.minimum(problem.width, 5) - 1
    first, last = np.full(len(used), problem.age[0]), np.full(len(used), end[-1])
    if len(ragged := np.flatnonzero(used < len(problem.age))):
        cells = is_used(Data(data.deaths[ragged], data.exposure[ragged]))
        first[ragged] = problem.age[cells.argmax(axis=1)]
        last[ragged] = end[-1 - cells[:, ::-1].argmax(axis=1)]
    with np.errstate(all="ignore"):
        share = (np.minimum(last, old) - np.maximum(first, young)) / np.float64(old - young)
    return np.where((first < young - 5) | ((young == 0) & (first > 0)), 0.0, share)
