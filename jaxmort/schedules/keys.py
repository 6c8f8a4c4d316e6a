"""Schedules chosen, and named in messages, by their keys."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.errors import InputError, unknown
from jaxmort.io.keys import common_codes


def matching(keys: pd.DataFrame, wanted: Mapping[str, Any]) -> np.ndarray:
    """The numbers of the schedules whose keys have these values, or one of these lists of them."""
    chosen = np.ones(len(keys), bool)
    for name, values in wanted.items():
        if name not in keys.columns:
            raise unknown("key", name, keys.columns)
        values = list(values) if pd.api.types.is_list_like(values) else [values]
        chosen &= keys[name].isin(values).to_numpy(bool)
    if not chosen.any():
        asked = ", ".join(f"{name}={values!r}" for name, values in wanted.items())
        last = f", and the last {describe(keys, len(keys) - 1)}" * (len(keys) > 1)
        raise InputError(f"No schedule has {asked}. The first has {describe(keys, 0)}{last}.")
    return np.flatnonzero(chosen)


def partners(ours: pd.DataFrame, theirs: pd.DataFrame, subject: str) -> np.ndarray:
    """For each of our rows, the one of theirs that agrees in the keys that both have, or −1."""
    shared = [name for name in theirs.columns if name in ours.columns]
    codes, wanted = common_codes(theirs, ours, shared)
    if len(set(codes)) < len(codes):
        others = [str(name) for name in theirs if name not in shared and theirs[name].nunique() > 1]
        raise InputError(
            f"{subject} must be one schedule for each of the data's, but several differ in "
            f"{', '.join(others)}, which the data lack. Choose one, or add them up."
        )
    return pd.Index(codes).get_indexer(wanted)


def describe(keys: pd.DataFrame, schedule: int) -> str:
    """One schedule in words, such as `country=SWE, year=2010`."""
    return ", ".join(f"{name}={keys[name].iloc[schedule]}" for name in keys) or "the schedule"
