"""Schedules chosen, and named in messages, by their keys."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.errors import InputError, unknown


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
        raise InputError(f"No schedule has {asked}. The first has {describe(keys, 0)}.")
    return np.flatnonzero(chosen)


def describe(keys: pd.DataFrame, schedule: int) -> str:
    """One schedule in words, such as `country=SWE, year=2010`."""
    return ", ".join(f"{name}={keys[name].iloc[schedule]}" for name in keys) or "the schedule"
