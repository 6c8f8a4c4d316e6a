"""The frames that hold a forecast's assumptions, matched to its series by their keys."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from jaxmort.analysis.forecasts.series import members_of
from jaxmort.analysis.tables.sexes import sex_codes
from jaxmort.errors import DataWarning, InputError, warn
from jaxmort.io.keys import group_rows
from jaxmort.kernels.tables.separation import SEXES
from jaxmort.schedules.keys import describe, partners


def with_keys(
    frame: pd.DataFrame, values: list[Hashable]
) -> tuple[pd.DataFrame, list[pd.DataFrame]]:
    """The distinct rows of its other columns, and the part of the frame that has each."""
    if frame.empty:
        raise InputError("The frame of a forecast's assumptions has no rows.")
    names = [name for name in frame.columns if name not in values]
    grouping = group_rows(frame, names)
    parts = [frame.iloc[rows] for rows in members_of(grouping.row_schedule)]
    return frame[names].iloc[grouping.first_row].reset_index(drop=True), parts


def matched(keys: pd.DataFrame, theirs: pd.DataFrame, argument: str) -> np.ndarray:
    """For each series, its row among `theirs`. If they have only one, it serves all."""
    if len(theirs) == 1:
        other = {"female": "male", "male": "female"}.get(SEXES[sex_codes(theirs)[0]])
        if other is not None and SEXES.index(other) in sex_codes(keys):
            warn(
                f"The `{argument}` is for {describe(theirs, 0)}, but serves the other sex too.",
                DataWarning,
            )
        return np.zeros(len(keys), int)
    match = partners(keys, theirs, f"The `{argument}`")
    if np.any(match < 0):
        place = describe(keys[[name for name in theirs if name in keys]], int(np.argmax(match < 0)))
        raise InputError(f"The `{argument}` has nothing for {place}. Add it, or drop those fits.")
    return match


def numbers(frame: pd.DataFrame, name: Hashable, argument: str) -> np.ndarray:
    if name not in frame:
        raise InputError(f"The frame for `{argument}` needs the column {name!r}.")
    values = pd.to_numeric(frame[name].astype(object), errors="coerce").to_numpy(float)
    if not np.isfinite(values).all():
        given = frame[name].tolist()[np.argmin(np.isfinite(values))]
        raise InputError(f"In `{argument}`, {name!r} must hold numbers, but one is {given!r}.")
    return values
