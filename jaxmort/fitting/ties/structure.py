"""From key columns, ties and formulas to the engine's `Structure`."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.engine.problem import Problem
from jaxmort.engine.ties.structure import Structure
from jaxmort.errors import InputError, unknown
from jaxmort.fitting.design import design, overflows
from jaxmort.fitting.formulas import parse
from jaxmort.fitting.settings import Settings
from jaxmort.fitting.ties.gaps import positions
from jaxmort.io.keys import group_rows, key_names
from jaxmort.schedules.keys import describe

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
    """The keys that tell one departure from another."""
    own, tied = settings.pool or settings.smooth or [], tied_keys(settings)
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
    varying = settings.pool or settings.smooth
    position = positions(keys, settings.smooth[0]).astype(float) if settings.smooth else None
    if not settings.is_regression and not (shared and varying):
        if varying:
            return Laid(Structure(groups, paths=groups, position=position), [])
        return Laid(
            Structure(groups, np.stack([alike(keys, shared.get(n, [])) for n in names], 1)), []
        )
    for name in settings.covariates or {}:
        if name not in problem.model.names:
            raise unknown("parameter in `covariates`:", name, problem.model.names)
        if name not in names:
            raise InputError(f"{name!r} is fixed, so it cannot have covariates.")
    refuse_overflow(keys[:fitted], settings)
    own = unit_keys(keys, settings)
    paths = group_rows(keys, [name for name in own if name not in (varying or ())]).row_schedule
    departs = np.flatnonzero([bool(varying) and name not in shared for name in names])
    columns, terms, owner = [], [], []
    for index, name in enumerate(names):
        labels: list[str | None]
        if text := (settings.covariates or {}).get(name):
            coding = 0 * groups if settings.predates_format_3 else groups
            matrix, named = design(text, keys, coding, fitted)
            labels = list(named)
        else:
            across = shared.get(name) or (
                tied_keys(settings) if settings.is_regression else varying
            )
            matrix, labels = _indicators(keys, settings, groups, across or [])
        if position is not None and index in departs:
            line = _one_hot(_rank_within(groups, paths)) * (position - position.mean())[:, None]
            matrix, labels = np.hstack([matrix, line]), labels + [None] * line.shape[1]
        columns.append(matrix)
        terms += labels
        owner += [index] * len(labels)
    structure = Structure(groups, design=np.hstack(columns), owner=np.array(owner))
    if len(departs):
        units = group_rows(keys, own).row_schedule
        structure = replace(structure, departs=departs, units=units, paths=paths, position=position)
    return Laid(structure, terms)


def _indicators(
    keys: pd.DataFrame, settings: Settings, groups: np.ndarray, across: Sequence[Hashable]
) -> tuple[np.ndarray, list[str | None]]:
    """A term for each class of a group's schedules that differ only in the keys `across`."""
    telling = [name for name in tied_keys(settings) if name not in across]
    if not telling:
        return np.ones((len(groups), 1)), ["Intercept"]
    classes = group_rows(keys, telling)
    if len(classes.first_row) > _MOST_CLASSES:
        raise InputError(
            f"A shared parameter would have over {_MOST_CLASSES:,} values in a group, one for each "
            f"{' and '.join(map(str, telling))}. Share it across those keys too."
        )
    return _one_hot(classes.row_schedule), [
        describe(keys[telling], row) for row in classes.first_row
    ]


def _rank_within(groups: np.ndarray, labels: np.ndarray) -> np.ndarray:
    return pd.Series(labels).groupby(groups).rank(method="dense").to_numpy(int) - 1


def _one_hot(labels: np.ndarray) -> np.ndarray:
    return (labels[:, None] == np.arange(labels.max() + 1)).astype(float)


def _ties(settings: Settings) -> list[tuple[str, Sequence[Hashable]]]:
    ties = [("covariates", covariate_keys(settings))] if settings.covariates else []
    ties += [("shared", list(names)) for names in (settings.shared or {}).values()]
    others = {"pool": settings.pool, "smooth": settings.smooth, "across": settings.across}
    return [*ties, *((argument, names) for argument, names in others.items() if names)]
