"""Joint fits of a batch. A group's result does not depend on the other groups."""

import jax
import numpy as np

from ..batch import on_grid
from ..model import Data
from ..problem import Problem
from ..summary import Estimates
from .algebra import Groups
from .joint import Point, begin, choose, minimise
from .members import Members
from .report import report, unfitted
from .sharing import Sharing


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
