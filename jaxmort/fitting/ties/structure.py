"""From key columns, ties and formulas to the engine's `Structure`."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from jaxmort.engine.problem import Problem
from jaxmort.engine.splines.structure import Curves
from jaxmort.engine.ties.departures import Departures
from jaxmort.engine.ties.groups import Groups
from jaxmort.engine.ties.regression import Formulas, repetition
from jaxmort.engine.ties.structure import Structure
from jaxmort.errors import InputError, unknown
from jaxmort.fitting.design import design, overflows
from jaxmort.fitting.formulas import parse
from jaxmort.fitting.settings import Settings
from jaxmort.fitting.ties.gaps import positions
from jaxmort.io.keys import group_rows, key_names
from jaxmort.schedules.keys import describe

if TYPE_CHECKING:
    from scipy.sparse import csc_array

_MOST_CLASSES = 2000


class Laid(NamedTuple):
    structure: Structure
    #: The name of each column of the design; None for one that only serves a smooth path.
    terms: list[str | None]


def covariate_keys(settings: Settings) -> list[Hashable]:
    return [name for text in (settings.covariates or {}).values() for name in parse(text).keys]


def tied_keys(settings: Settings) -> list[Hashable]:
    """The keys across which schedules are tied; none for an ordinary fit."""
    return list(dict.fromkeys(name for _, names in _ties(settings) for name in names))


def is_tied(settings: Settings) -> bool:
    return bool(_ties(settings))


def tie_groups(keys: pd.DataFrame, settings: Settings) -> np.ndarray:
    """A number for each schedule. Those with equal numbers must be fitted together."""
    for argument, names in _ties(settings):
        if len(keys.columns) == 0 and names:
            raise InputError(f"`{argument}` ties schedules across a key, but the data have none.")
        key_names(names, list(keys.columns), argument)
    return alike(keys, tied_keys(settings)) if is_tied(settings) else np.arange(len(keys))


def alike(keys: pd.DataFrame, across: Sequence[Hashable]) -> np.ndarray:
    """Numbers that are equal for schedules which differ only in the keys `across`."""
    return group_rows(keys, [name for name in keys.columns if name not in across]).row_schedule


def unit_keys(keys: pd.DataFrame, settings: Settings) -> list[Hashable]:
    """The keys that tell one departure from another, of a pool or of a path."""
    own, tied = [*(settings.pool or ()), *(settings.smooth or ())], tied_keys(settings)
    return [n for n in keys.columns if n in own or not (settings.is_regression and n in tied)]


def refuse_overflow(keys: pd.DataFrame, settings: Settings) -> None:
    """Refuse the fits of an earlier release whose integers overflowed in a formula."""
    for text in (settings.covariates or {}).values() if settings.predates_format_3 else ():
        if overflows(text, keys):
            raise InputError(
                f"These fits are wrong, since whole numbers overflowed when release 0.3.0 worked "
                f"out {text!r}. Fit again, without any old checkpoint."
            )


def lay_out(
    keys: pd.DataFrame, settings: Settings, problem: Problem, fitted: int | None = None
) -> Laid:
    """The structure of some schedules. Rows from `fitted` on are new, and set no level."""
    names = [
        name for name, held in zip(problem.model.names, problem.is_fixed, strict=True) if not held
    ]
    groups, shared = tie_groups(keys, settings), settings.shared or {}
    varying = [*(settings.pool or ()), *(settings.smooth or ())]
    departs = tuple(index for index, name in enumerate(names) if varying and name not in shared)
    departures = _departures(keys, settings, groups) if departs else []
    classes = np.full((len(keys), len(names)), -1)
    if settings.is_regression:
        formulas, terms = _formulas(keys, settings, problem, names, groups, departs, fitted)
        return Laid(Structure(groups, classes, formulas, departs, departures), terms)
    for index, name in enumerate(names):
        if not (settings.smooth and index in departs):  # a path holds its own level
            classes[:, index] = alike(keys, shared.get(name, varying))
    return Laid(Structure(groups, classes, None, departs, departures), [])


def curves_of(keys: pd.DataFrame, settings: Settings, problem: Problem) -> Curves:
    """The groups, ties and penalties of some schedules' splines: `lay_out` for a spline."""
    spline, groups, penalty = problem.model.law.spline, tie_groups(keys, settings), settings.penalty
    assert spline is not None
    position = positions(keys, settings.smooth[0]).astype(float) if settings.smooth else None
    both = penalty if isinstance(penalty, tuple) else (penalty, penalty)
    return Curves(spline, groups, bool(settings.pool), position, both)


def _departures(keys: pd.DataFrame, settings: Settings, groups: np.ndarray) -> list[Departures]:
    """A group has one covariance for its pool, and one for each of its paths."""
    pool, smooth = list(settings.pool or ()), list(settings.smooth or ())
    others = [name for name in unit_keys(keys, settings) if name not in pool + smooth]
    paths, found = group_rows(keys, others).row_schedule, []
    if pool:
        found.append(Departures(group_rows(keys, others + pool).row_schedule, groups))
    if smooth:
        position = positions(keys, smooth[0]).astype(float)
        found.append(Departures(group_rows(keys, others + smooth).row_schedule, paths, position))
    return found


def _formulas(
    keys: pd.DataFrame,
    settings: Settings,
    problem: Problem,
    names: list[str],
    groups: np.ndarray,
    departs: tuple[int, ...],
    fitted: int | None,
) -> tuple[Formulas, list[str | None]]:
    from scipy import sparse  # slow to load, and most fits have no covariates

    for name in settings.covariates or {}:
        if name not in problem.model.names:
            raise unknown("parameter in `covariates`:", name, problem.model.names)
        if name not in names:
            raise InputError(f"{name!r} is fixed, so it cannot have covariates.")
    refuse_overflow(keys[:fitted], settings)
    coding = 0 * groups if settings.predates_format_3 else groups
    columns, terms, owner = [], list[str | None](), list[int]()
    for index, name in enumerate(names):
        if text := (settings.covariates or {}).get(name):
            matrix, labels = design(text, keys, coding, fitted)
        else:
            level, labels = _levels(keys, settings, (settings.shared or {}).get(name))
            matrix = sparse.csc_array((np.ones(len(keys)), (np.arange(len(keys)), level)))
        columns.append(matrix)
        terms += labels
        if settings.smooth and index in departs:
            position = positions(keys, settings.smooth[0]).astype(float)
            columns.append(_line(position, matrix, groups, coding))
            terms.append(None)
        owner += [index] * (len(terms) - len(owner))
    return Formulas(sparse.hstack(columns, format="csc"), np.array(owner)), terms


def _levels(
    keys: pd.DataFrame, settings: Settings, across: Sequence[Hashable] | None
) -> tuple[np.ndarray, list[str]]:
    """A term for each class of a group's schedules that differ only in the keys `across`."""
    telling = [name for name in tied_keys(settings) if across and name not in across]
    if not telling:
        return np.zeros(len(keys), int), ["Intercept"]
    classes = group_rows(keys, telling)
    if len(classes.first_row) > _MOST_CLASSES:
        raise InputError(
            f"A shared parameter would have over {_MOST_CLASSES:,} values in a group, one for each "
            f"{' and '.join(map(str, telling))}. Share it across those keys too."
        )
    return classes.row_schedule, [describe(keys[telling], row) for row in classes.first_row]


def _line(
    position: np.ndarray, terms: "csc_array", groups: np.ndarray, coding: np.ndarray
) -> "csc_array":
    """The column for a path's linear trend. It is zero in groups whose `terms` already span it."""
    from scipy import sparse

    line = position - (np.bincount(coding, position) / np.bincount(coding))[coding]
    both = sparse.hstack([terms, sparse.csc_array(line[:, None])], format="csr")
    for rows in Groups(groups).rows:
        line[rows] *= repetition(both[rows].tocsc()) is None
    return sparse.csc_array(line[:, None])


def _ties(settings: Settings) -> list[tuple[str, Sequence[Hashable]]]:
    ties = [("covariates", covariate_keys(settings))] if settings.covariates else []
    ties += [("shared", list(names)) for names in (settings.shared or {}).values()]
    others = {"pool": settings.pool, "smooth": settings.smooth, "across": settings.across}
    return [*ties, *((argument, names) for argument, names in others.items() if names)]
