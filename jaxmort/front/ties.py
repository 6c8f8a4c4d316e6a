"""`shared`, `pool` and `smooth`: from key columns to the engine's groups."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..engine.summary import Estimates
from ..engine.ties.fit import fit_shared
from ..errors import InputError
from .keys import group_rows
from .schedules import key_names
from .settings import Prepared, Settings


def as_shared(shared: Any) -> dict[str, list[Hashable]] | None:
    """A user's `shared`, with a list of keys for each parameter."""
    if shared is not None and not isinstance(shared, Mapping):
        raise InputError(
            f"`shared` must be a dict of keys by parameter, such as {{'b': 'sex'}}, not {shared!r}."
        )
    return {name: _as_names(keys, "shared") for name, keys in (shared or {}).items()} or None


def is_tied(settings: Settings) -> bool:
    return bool(settings.shared)


def tie_groups(keys: pd.DataFrame, settings: Settings) -> np.ndarray:
    """A number for each schedule. Those with equal numbers must be fitted together."""
    across = [name for names in _shared_keys(keys, settings).values() for name in names]
    return _alike(keys, across)


def fit_tied(prepared: Prepared, settings: Settings) -> Estimates:
    problem, keys = prepared.problem, prepared.schedules.keys
    shared = _shared_keys(keys, settings)
    if problem.is_fixed.all():
        raise InputError("Every parameter is fixed, so there is nothing to tie.")
    labels = np.stack([_alike(keys, shared.get(name, [])) for name in problem.model.names], axis=1)
    return fit_shared(problem, prepared.observations.data, tie_groups(keys, settings), labels)


def _shared_keys(keys: pd.DataFrame, settings: Settings) -> dict[str, list[Hashable]]:
    shared = settings.shared or {}
    return {name: _across(keys, names, "shared") for name, names in shared.items()}


def _as_names(names: Any, argument: str) -> list[Hashable]:
    if not isinstance(names, Sequence) or len(names) == 0:
        raise InputError(f"`{argument}` needs the name of a key, or a list of them, not {names!r}.")
    return [names] if isinstance(names, str) else list(names)


def _across(keys: pd.DataFrame, names: Any, argument: str) -> list[Hashable]:
    if len(keys.columns) == 0:
        raise InputError(f"`{argument}` ties schedules across a key, but the data have no keys.")
    return key_names(names, list(keys.columns), argument)


def _alike(keys: pd.DataFrame, across: Sequence[Hashable]) -> np.ndarray:
    """Numbers that are equal for schedules which differ only in the keys `across`."""
    if not across:
        return np.arange(len(keys))
    return group_rows(keys, [name for name in keys.columns if name not in across]).row_schedule
