"""The last step of reading: each row of a frame as numbers, with its schedule and its width."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.errors import InputError
from jaxmort.io.fractions import ax_in_years
from jaxmort.io.key_choice import infer_keys, is_about_ages, warn_of_doubtful
from jaxmort.io.keys import Grouping, Keys, group_rows, key_names
from jaxmort.io.limits import check_ages
from jaxmort.io.names import MEASURES
from jaxmort.io.tidy import tidy
from jaxmort.io.widths import widths_shown_by, with_open_ends, without_gaps

#: What the `status` column of an observed life table holds.
TABLE_STATUSES = ("ok", "no_data", "invalid", "incomplete", "extrapolated")
_NOTES = ["status", "ex_se", "crude", "smoothed", "fitted", "splice_age"]
_NOTES += [f"{name}_{end}" for name in ("rate", "probability") for end in ("lower", "upper")]


class Cells(NamedTuple):
    """Columns with one number a row. They may be the frame's own memory."""

    grouping: Grouping
    age: np.ndarray
    width: np.ndarray  # or those of one schedule, if all have the same rising ages
    values: dict[str, np.ndarray]


def cells_of(
    data: pd.DataFrame, by: Keys | None, extra: Sequence[str] = (), keys: Sequence[Hashable] = ()
) -> Cells:
    """The measures of any frame that can be made tidy, and any `extra` columns."""
    if not isinstance(data, pd.DataFrame):
        raise InputError(
            f"data must be a pandas DataFrame, not {type(data).__name__}. "
            "Read files with jaxmort.read."
        )
    frame = _without_table_notes(tidy(data), extra)
    for name in ["age", *extra]:
        if not isinstance(name, Hashable):
            raise InputError("Give the name of a column of the data, not its values.")
        if name not in frame.columns:
            found = ", ".join(map(str, frame.columns))
            raise InputError(f"The data have no {name!r} column. Their columns are: {found}.")
    if len(frame) == 0:
        raise InputError("The data have no rows.")
    measures = [
        name for name in frame.columns.tolist() if name in extra or _is_measure(frame, name)
    ]
    grouping = _group(frame, by, {"age", "width", *measures}, keys)
    age = _numbers(frame, "age")
    check_ages(age)
    values = {name: _numbers(frame, name) for name in measures}
    width = _widths(frame, grouping, age)
    if "ax" in values and np.any((width >= 2) & np.isfinite(width)):
        each = np.resize(width, len(age))
        values["ax"] = ax_in_years(grouping.row_schedule, age, each, values, "The data")
    return Cells(grouping, age, width, values)


def _widths(frame: pd.DataFrame, grouping: Grouping, age: np.ndarray) -> np.ndarray:
    if "width" in frame.columns:
        width = _numbers(frame, "width")
        if not np.isnan(width).any():
            return width
        width = with_open_ends(grouping.row_schedule, age, width)
        return without_gaps(grouping.row_schedule, age, width)
    ages = grouping.common(age)
    if ages is not None and (ages[1:] > ages[:-1]).all():
        shown = widths_shown_by(ages.astype(float))
        if shown is not None:
            return shown
    return without_gaps(grouping.row_schedule, age.astype(float), np.full(len(age), np.nan))


def _is_measure(frame: pd.DataFrame, name: Hashable) -> bool:
    """`population` may count people, or name them."""
    return name in MEASURES and (name != "population" or frame[name].dtype.kind in "iuf")


def _without_table_notes(frame: pd.DataFrame, kept: Sequence[str]) -> pd.DataFrame:
    """Our life tables and crude rates are data too, and their notes are not keys."""
    is_ours = "status" in frame.columns and ("ex" in frame.columns or "rate_lower" in frame.columns)
    if is_ours and frame["status"].isin((*TABLE_STATUSES, "not_converged")).all():
        return frame.drop(columns=[name for name in _NOTES if name not in kept], errors="ignore")
    return frame


def _group(
    frame: pd.DataFrame, by: Keys | None, measures: set[str], needed: Sequence[Hashable]
) -> Grouping:
    candidates = [name for name in frame.columns.tolist() if name not in measures]
    needed = [name for name in needed if name in candidates]
    if by is None and needed:  # a covariate may leave each schedule a single row
        by = [name for name in candidates if name in needed or not is_about_ages(name)]
    if by is None:
        keys, grouping = infer_keys(frame, candidates)
        warn_of_doubtful(frame, [name for name in candidates if name not in keys], keys)
        return grouping
    return group_rows(frame, list(dict.fromkeys([*key_names(by, candidates), *needed])))


def _numbers(frame: pd.DataFrame, name: str) -> np.ndarray:
    column = frame[name]
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
        return column.to_numpy()
    try:
        return column.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"Column {name!r} must hold numbers: {error}.") from None
