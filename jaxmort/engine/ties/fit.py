"""Joint fits of a batch. A group's result does not depend on the other groups."""

from functools import partial

import numpy as np

from jaxmort.engine.model import Data
from jaxmort.engine.penalised.batch import Batch
from jaxmort.engine.penalised.optimum import Search, prepare, search
from jaxmort.engine.problem import Problem
from jaxmort.engine.summary import Estimates
from jaxmort.engine.ties.groups import Groups
from jaxmort.engine.ties.members import Members
from jaxmort.engine.ties.priors import Priors
from jaxmort.engine.ties.structure import Structure
from jaxmort.engine.ties.summary import PRECISIONS, TiedOptimum, report, spread_over, unfitted


@np.errstate(all="ignore")
def fit_structure(
    problem: Problem, data: Data, structure: Structure, smoothness: float | None = None
) -> Estimates:
    """Smooth departures have the bandwidth `smoothness`; by default the data choose the prior."""
    everyone = Members.of(problem, data)
    rows = np.flatnonzero(everyone.census.invalid == 0)
    if structure.is_shared_alone:
        rows = _able_to_share(everyone, structure)
    else:  # a parameter that does not depart cannot be estimated where its class has no data
        labels, used = structure.classes[rows].T + 1, everyone.census.used[rows]
        rows = rows[np.all([(c == 0) | (np.bincount(c, used)[c] > 0) for c in labels], axis=0)]
    return _fit_rows(everyone, structure, rows, smoothness)


def _fit_rows(
    everyone: Members, structure: Structure, rows: np.ndarray, smoothness: float | None
) -> Estimates:
    blank = partial(unfitted, everyone, "response", *PRECISIONS[: len(structure.departures) or 1])
    if not len(rows):
        return blank()
    members, own = everyone.take(rows), structure.take(rows)
    declared = own.declare(smoothness)
    batch = Batch(declared.model, members.problem.placement)
    # With covariates, a schedule may hold a single life.
    deviance, common, cells = members.deviance(has_secant=own.formulas is None)
    prepare(batch, deviance, common, cells)
    # A thin schedule's own fit is a poor start, since it is often on a bound or not identified.
    start = members.fit_summed(declared.groups)
    if not (own.is_shared_alone or (has_start := ~np.isnan(start).any(axis=1)).all()):
        return _fit_rows(everyone, structure, rows[has_start], smoothness)
    descend = partial(search, batch, deviance, common, cells, members.box, members.is_log)
    if structure.is_shared_alone:
        end = _best_shared(members, own, batch, start, descend)
    elif structure.departures:
        priors = Priors(members, declared, structure.departs, start, smoothness)
        end = descend(start, priors.first_roots, priors.priors, priors.least_information)
    else:
        end = descend(start)
    fitted = report(TiedOptimum(members, own, declared, batch, end.theta, end.roots), end)
    return fitted if len(rows) == len(everyone.census.used) else spread_over(blank(), rows, fitted)


def _able_to_share(everyone: Members, structure: Structure) -> np.ndarray:
    """The schedules that can be fitted. Each parameter needs deaths in its class, and a schedule
    needs one age for each parameter that it does not share."""
    census, is_valid = everyone.census, everyone.census.invalid == 0
    has_deaths = [np.bincount(c, census.with_deaths * is_valid)[c] > 0 for c in structure.classes.T]
    own = sum(np.bincount(labels)[labels] == 1 for labels in structure.classes.T)
    rows = np.flatnonzero(is_valid & np.all(has_deaths, axis=0) & (census.used >= own))
    groups, spare = structure.groups[rows], census.used[rows] - structure.take(rows).shares
    return rows[np.bincount(groups, spare)[groups] > -1e-6]


def _best_shared(
    members: Members, structure: Structure, batch: Batch, summed: np.ndarray, descend: partial
) -> Search:
    """The better of two descents: from the fit to the summed data, which suits thin schedules,
    and from the schedules' own fits, which suits those that differ."""
    alone = members.fit_alone()
    alone = np.where(np.isnan(alone), summed, alone)
    alone = np.stack(list(map(_medians, structure.classes.T, alone.T)), axis=1)
    first, second = descend(summed), descend(alone)
    values = [np.bincount(batch.declared.groups, end.deviance) for end in (first, second)]
    values = list(np.nan_to_num(values, nan=np.inf))
    is_better = values[1] < values[0] - 1e-10 * np.abs(values[1])
    return first.replaced(batch, is_better, second)._replace(steps=first.steps + second.steps)


def _medians(labels: np.ndarray, values: np.ndarray) -> np.ndarray:
    classes = Groups(labels)
    ordered = values[np.lexsort((values, classes.index))]
    start = np.cumsum(classes.size) - classes.size
    middle = ordered[start + (classes.size - 1) // 2] + ordered[start + classes.size // 2]
    return middle[classes.index] / 2
