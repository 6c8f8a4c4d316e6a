"""Last age groups that would mislead a curve which follows the data."""

import numpy as np
import pandas as pd

from jaxmort.errors import DataWarning, warn
from jaxmort.fitting.state import FitState
from jaxmort.schedules.keys import describe
from jaxmort.schedules.packing import Schedules

#: A last group from this age on is more often open than not.
_USUALLY_OPEN = 65
#: An open group that starts before this age, with this share of the deaths, can bias a table.
_YOUNG, _LARGE = 90, 0.1


def may_be_open(data: pd.DataFrame, schedules: Schedules) -> np.ndarray:
    """(schedules, intervals): the last groups of the old, if nothing says where they end."""
    present, age, width = schedules.present, schedules.age, schedules.width
    if "width" in data or not ("age" in data and pd.api.types.is_numeric_dtype(data["age"])):
        return np.zeros_like(present)
    is_last = present & (present[:, ::-1].cumsum(axis=1)[:, ::-1] == 1)
    return is_last & (age >= _USUALLY_OPEN) & (width > 1) & np.isfinite(width)


def warn_of_last_groups(keys: pd.DataFrame, is_found: np.ndarray | np.bool_, what: str) -> None:
    if is_found.any():
        first = describe(keys, int(is_found.argmax()))
        warn(f"{is_found.sum():,} of {len(keys):,} schedules {what} (first: {first}).", DataWarning)


def warn_of_unstated_ends(data: pd.DataFrame, given: Schedules, last_age: float) -> None:
    is_unstated = may_be_open(data, given)[:, given.age <= last_age].any(axis=1)
    warn_of_last_groups(
        given.keys,
        is_unstated,
        "end in a group that is fitted as closed, and as wide as the one before; add a `width` "
        "column, with inf for an open group",
    )


def warn_of_open_groups(data: pd.DataFrame, given: Schedules, state: FitState) -> None:
    fitted = state.schedules
    warn_of_unstated_ends(data, given, fitted.age[-1])
    if state.model.has_counts and state.model.target == "rate":
        deaths = np.nan_to_num(state.observations.data.deaths)
        in_open = deaths[:, np.isinf(fitted.width) & (fitted.age < _YOUNG)].sum(axis=1)
        warn_of_last_groups(
            state.keys,
            in_open > _LARGE * deaths.sum(axis=1),
            "have many deaths in an open group, which is taken as a stationary population, so life "
            "expectancy may be a year or more too high; fit jaxmort.ungroup(data) instead",
        )
