"""`shared`, `pool` and `smooth`: from key columns to the engine's groups."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from operator import itemgetter
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxmort.engine.problem import Problem
from jaxmort.engine.summary import Estimates
from jaxmort.engine.ties.fit import fit_pooled, fit_shared, fit_smoothed
from jaxmort.errors import InputError
from jaxmort.fitting.settings import Prepared, Settings
from jaxmort.fitting.ties.gaps import positions, with_gaps_filled
from jaxmort.io.keys import group_rows, key_names
from jaxmort.runtime.progress import Progress
from jaxmort.schedules.packing import Schedules

#: Whole groups are fitted side by side up to about this many schedules, which bounds the memory.
_PART = 8192


def tied_keys(settings: Settings) -> list[Hashable]:
    """The keys across which schedules are tied; none for an ordinary fit."""
    return [name for _, names in _ties(settings) for name in names]


def tie_groups(keys: pd.DataFrame, settings: Settings) -> np.ndarray:
    """A number for each schedule. Those with equal numbers must be fitted together."""
    for argument, names in _ties(settings):
        if len(keys.columns) == 0:
            raise InputError(f"`{argument}` ties schedules across a key, but the data have none.")
        key_names(names, list(keys.columns), argument)
    return _alike(keys, tied_keys(settings))


def fill_gaps(schedules: Schedules, settings: Settings) -> Schedules:
    """With an empty schedule for each year, say, that a smooth path passes and the data lack.

    Call it on whole groups, before `prepare_fit`. A second call changes nothing.
    """
    if not settings.smooth:
        return schedules
    return with_gaps_filled(schedules, tie_groups(schedules.keys, settings), settings.smooth[0])


def fit_tied(prepared: Prepared, settings: Settings, progress: Progress | None = None) -> Estimates:
    """Fit the groups, a part of the batch at a time."""
    problem, keys, data = prepared.problem, prepared.schedules.keys, prepared.observations.data
    groups = tie_groups(keys, settings)
    _check(problem, settings)
    fit: Callable[..., Estimates] = fit_pooled
    arrays: list[Any] = [data, groups]
    if shared := settings.shared:
        labels = [_alike(keys, shared.get(name, [])) for name in problem.model.names]
        fit, arrays = fit_shared, [*arrays, np.stack(labels, axis=1)]
    elif settings.smooth:
        fit = partial(fit_smoothed, smoothness=settings.smoothness)
        arrays.append(positions(keys, settings.smooth[0]).astype(float))
    sizes = np.bincount(groups)
    part = ((np.cumsum(sizes) - sizes) // _PART)[groups]
    results = []
    for number in np.unique(part):
        results.append(fit(problem, *jax.tree.map(itemgetter(part == number), arrays)))
        if progress is not None:
            progress(len(results[-1].status))
    back = np.argsort(np.argsort(part, kind="stable"))
    return jax.tree.map(lambda *rows: np.concatenate(rows)[back], *results)


def _check(problem: Problem, settings: Settings) -> None:
    if problem.is_fixed.all():
        raise InputError("Every parameter is fixed, so there is nothing to tie.")
    if str(settings.solver).lower() != "scoring":
        raise InputError("Tied schedules are fitted by scoring alone. Leave `solver` out.")
    if settings.shared:
        return
    argument = "smooth" if settings.smooth else "pool"
    _check_likelihood(problem, argument)
    if settings.anchor is not None and not settings.anchor.get("exact"):
        raise InputError(
            f"With `{argument}`, an anchor's point would count as evidence that the schedules are "
            "alike. Give it 'exact': True."
        )


def _check_likelihood(problem: Problem, argument: str) -> None:
    model = problem.model
    if not (model.loss.is_likelihood and model.has_counts):
        raise InputError(
            f"`{argument}` weighs each schedule by its deaths, so it needs deaths, exposure and a "
            "likelihood: loss='poisson', 'binomial' or 'negative_binomial'."
        )
    if problem.errors != "model":
        raise InputError(
            f"`{argument}` takes its standard errors from the model, so leave `errors` out. For "
            "overdispersed deaths, use loss='negative_binomial'."
        )


def _ties(settings: Settings) -> list[tuple[str, Sequence[Hashable]]]:
    ties = [("shared", names) for names in (settings.shared or {}).values()]
    others = {"pool": settings.pool, "smooth": settings.smooth}
    return ties + [(argument, names) for argument, names in others.items() if names]


def _alike(keys: pd.DataFrame, across: Sequence[Hashable]) -> np.ndarray:
    """Numbers that are equal for schedules which differ only in the keys `across`."""
    if not across:
        return np.arange(len(keys))
    return group_rows(keys, [name for name in keys.columns if name not in across]).row_schedule
