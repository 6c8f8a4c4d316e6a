"""Joint fits of a batch. A group's result does not depend on the other groups."""

import jax
import numpy as np

from jaxmort.engine.batch import on_grid
from jaxmort.engine.model import Data
from jaxmort.engine.problem import Problem
from jaxmort.engine.status import Status
from jaxmort.engine.summary import Estimates
from jaxmort.engine.ties.algebra import Groups
from jaxmort.engine.ties.joint import Point, begin, choose, minimise
from jaxmort.engine.ties.learning import Learnt, group_information, learn
from jaxmort.engine.ties.members import Members
from jaxmort.engine.ties.pooling import Pooling
from jaxmort.engine.ties.sharing import Sharing
from jaxmort.engine.ties.smoothing import Smoothing
from jaxmort.engine.ties.summary import report, unfitted

#: Schedules that fix a group's covariance closely enough. Its mean rests on them all.
_AMPLE = 2500


@np.errstate(all="ignore")
def fit_shared(problem: Problem, data: Data, groups: np.ndarray, labels: np.ndarray) -> Estimates:
    """Schedules with equal `labels` in a column have one value of that entry of theta."""
    everyone = Members.of(problem, on_grid(problem, data))
    labels, census = labels[:, everyone.free], everyone.census
    whole, is_valid = Sharing(groups, labels), census.invalid == 0
    # A parameter needs deaths in its class, and a schedule an age for each that is its alone.
    deaths = whole.total(np.broadcast_to((census.with_deaths * is_valid)[:, None], labels.shape))
    own = np.sum(whole.total(np.ones(labels.shape)) == 1, axis=1)
    rows = np.flatnonzero(is_valid & np.all(deaths > 0, axis=1) & (census.used >= own))
    if len(rows):
        tie = Sharing(groups[rows], labels[rows])
        needed = np.sum(1 / tie.total(np.ones(labels[rows].shape)), axis=1)
        rows = rows[tie.groups.total(census.used[rows] - needed) > -1e-6]
    if not len(rows):
        return unfitted(everyone)
    members, tie = everyone.take(rows), Sharing(groups[rows], labels[rows])
    return _among(everyone, rows, report(members, tie, _best_shared(members, tie)))


@np.errstate(all="ignore")
def fit_pooled(problem: Problem, data: Data, groups: np.ndarray) -> Estimates:
    """Shrink the schedules of each group towards their mean."""
    everyone = Members.of(problem, on_grid(problem, data))
    rows, start = _start_together(everyone, groups)
    if not len(rows):
        return unfitted(everyone)
    members, whole = everyone.take(rows), Pooling(groups[rows])
    sample = _spread_sample(whole.groups, members.deaths)
    some = members.take(sample)
    prior, known, has_settled = learn(
        some, Pooling(groups[rows][sample]), begin(some, start[sample])
    )
    point = begin(members, prior.groups.mean(known.theta)[whole.groups.index])
    point.put(sample, known)
    learnt = Learnt(whole.with_precision(prior.precision), point, has_settled)
    return _among(everyone, rows, _finish(members, learnt))


@np.errstate(all="ignore")
def fit_smoothed(
    problem: Problem,
    data: Data,
    groups: np.ndarray,
    position: np.ndarray,
    smoothness: float | None = None,
) -> Estimates:
    """Smooth each group along `position`, over a bandwidth `smoothness` or as the data choose."""
    everyone = Members.of(problem, on_grid(problem, data))
    rows, start = _start_together(everyone, groups)
    if not len(rows):
        return unfitted(everyone)
    order = np.lexsort((position[rows], groups[rows]))
    rows, members = rows[order], everyone.take(rows[order])
    prior, point = Smoothing(groups[rows], position[rows]), begin(members, start[order])
    if smoothness is None:
        return _among(everyone, rows, _finish(members, learn(members, prior, point)))
    # Smoothed over its whole length a path is straight, and more would only cost digits.
    stiffness = np.minimum(smoothness, prior.span) ** 4 / prior.span
    information = group_information(members, prior, point, np.ones(len(stiffness)))
    prior = prior.with_precision(information * stiffness[:, None, None])
    return _among(everyone, rows, report(members, prior, minimise(members, prior, point)))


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


def _finish(members: Members, learnt: Learnt) -> Estimates:
    prior, point, has_settled = learnt
    estimates = report(members, prior, minimise(members, prior, point))
    estimates.status[~has_settled[prior.groups.index]] = Status.not_converged
    return estimates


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
    estimates = unfitted(everyone)
    for whole, part in zip(jax.tree.leaves(estimates), jax.tree.leaves(fitted), strict=True):
        whole[rows] = part
    return estimates
