"""Joint fits of a batch. A group's result does not depend on the other groups."""

from typing import Any

import jax
import numpy as np

from jaxmort.engine.model import Data
from jaxmort.engine.problem import Problem
from jaxmort.engine.status import Status
from jaxmort.engine.summary import Estimates
from jaxmort.engine.ties.algebra import Groups
from jaxmort.engine.ties.joint import Point, begin, choose, minimise
from jaxmort.engine.ties.learning import Learnt, group_information, learn, prior_groups
from jaxmort.engine.ties.members import Members
from jaxmort.engine.ties.pooling import Pooling
from jaxmort.engine.ties.sharing import Sharing
from jaxmort.engine.ties.structure import Structure
from jaxmort.engine.ties.summary import report, unfitted

#: Schedules that fix a group's covariance closely enough. Its mean rests on them all.
_AMPLE = 2500


@np.errstate(all="ignore")
def fit_structure(
    problem: Problem, data: Data, structure: Structure, smoothness: float | None = None
) -> Estimates:
    """Smooth departures have the bandwidth `smoothness`; by default the data choose the prior."""
    everyone = Members.of(problem, data)
    start = None
    if structure.classes is None:
        rows, start = _start_together(everyone, structure.groups)
    else:
        rows = _able_to_share(everyone, structure)
    if not len(rows):
        return unfitted(everyone)
    order = structure.in_order(rows)
    members, structure = everyone.take(order), structure.take(order)
    tie: Any = structure.tie(len(members.free))
    if start is None:
        return _among(everyone, order, report(members, tie, _best_shared(members, tie)))
    start, has_settled = start[np.searchsorted(rows, order)], np.ones(len(order), bool)
    if tie.prior is None:
        point = begin(members, start)
    elif smoothness is not None:
        point, span = begin(members, start), tie.prior.span
        # Smoothed over its whole length a path is straight, and more would only cost digits.
        stiffness = np.minimum(smoothness, span) ** 4 / span
        information = group_information(members, tie, point, np.ones(len(span)))
        tie = tie.with_precision(information * stiffness[:, None, None])
    else:
        learning = _learn_from_sample if isinstance(tie, Pooling) else _learn
        tie, point, by_prior = learning(members, tie, start)
        has_settled = by_prior[prior_groups(tie).index]
    estimates = report(members, tie, minimise(members, tie, point))
    estimates.status[~has_settled] = Status.not_converged
    return _among(everyone, order, estimates)


def _able_to_share(everyone: Members, structure: Structure) -> np.ndarray:
    """A parameter needs deaths in its class, and a schedule an age for each that is its alone."""
    census, size = everyone.census, len(everyone.free)
    whole, is_valid, ones = (
        structure.tie(size),
        census.invalid == 0,
        np.ones((len(census.used), size)),
    )
    deaths = whole.total(ones * (census.with_deaths * is_valid)[:, None])
    own = np.sum(whole.total(ones) == 1, axis=1)
    rows = np.flatnonzero(is_valid & np.all(deaths > 0, axis=1) & (census.used >= own))
    if not len(rows):
        return rows
    tie = structure.take(rows).tie(size)
    needed = np.sum(1 / tie.total(ones[rows]), axis=1)
    return rows[tie.groups.total(census.used[rows] - needed) > -1e-6]


def _learn(members: Members, tie: Any, start: np.ndarray) -> Learnt:
    return learn(members, tie, begin(members, start))


def _learn_from_sample(members: Members, whole: Any, start: np.ndarray) -> Learnt:
    sample = _spread_sample(whole.groups, members.deaths)
    some = Pooling(whole.groups.index[sample])
    prior, known, has_settled = _learn(members.take(sample), some, start[sample])
    point = begin(members, prior.groups.mean(known.theta)[whole.groups.index])
    point.put(sample, known)
    return Learnt(whole.with_precision(prior.precision), point, has_settled)


def _start_together(everyone: Members, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The valid schedules of the groups that can be fitted, and the fit to their summed data.

    A thin schedule's own fit is no start: it is often on a bound, or not identified.
    """
    rows = np.flatnonzero(everyone.census.invalid == 0)
    if not len(rows):
        return rows, np.empty((0, len(everyone.free)))
    start = everyone.take(rows).fit_summed(Groups(groups[rows]))
    has_start = ~np.isnan(start).any(axis=1)
    return rows[has_start], start[has_start]


def _spread_sample(groups: Groups, deaths: np.ndarray) -> np.ndarray:
    """Each group whole, or else an ample number of its rows, evenly spread by their deaths."""
    order = np.lexsort((deaths, groups.index))
    index = groups.index[order]
    rank, size = np.arange(len(order)) - np.searchsorted(index, index), groups.size[index]
    is_taken = (rank * _AMPLE + size // 2) % size + _AMPLE >= size
    return np.sort(order[is_taken])


def _best_shared(members: Members, tie: Sharing) -> Point:
    """The better of two descents: from the fit to the summed data, which suits thin schedules,
    and from the schedules' own fits, which suits those that differ."""
    summed, alone = members.fit_summed(tie.groups), members.fit_alone()
    alone = np.where(np.isnan(alone), summed, alone)
    alone = np.stack([_medians(c, v) for c, v in zip(tie.classes, alone.T, strict=True)], axis=1)
    first, second = (minimise(members, tie, begin(members, start)) for start in (summed, alone))
    values = [np.nan_to_num(tie.groups.total(p.here.value), nan=np.inf) for p in (first, second)]
    best = choose(values[1] < values[0] - 1e-10 * np.abs(values[1]), second, first)
    return best._replace(steps=first.steps + second.steps)


def _medians(classes: Groups, values: np.ndarray) -> np.ndarray:
    ordered = values[np.lexsort((values, classes.index))]
    start = np.cumsum(classes.size) - classes.size
    middle = ordered[start + (classes.size - 1) // 2] + ordered[start + classes.size // 2]
    return middle[classes.index] / 2


def _among(everyone: Members, rows: np.ndarray, fitted: Estimates) -> Estimates:
    if np.array_equal(rows, np.arange(len(everyone.census.used))):
        return fitted
    estimates = unfitted(everyone)
    for whole, part in zip(jax.tree.leaves(estimates), jax.tree.leaves(fitted), strict=True):
        whole[rows] = part
    return estimates
