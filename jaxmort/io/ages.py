"""A column of age labels as first ages and widths."""

import math
import warnings
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from jaxmort.errors import DataWarning, InputError
from jaxmort.io.labels import AgeLabel, Kind, age_of
from jaxmort.io.names import MEASURES
from jaxmort.schedules.keys import infer_keys
from jaxmort.schedules.widths import infer_widths


def distinct(column: pd.Series) -> tuple[np.ndarray, list[object]]:
    """Each row's place among the distinct cells, and those cells."""
    codes, cells = column.array.factorize(use_na_sentinel=False)
    return codes, list(cells.astype(object))


def read_ages(column: pd.Series) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's age (NaN if it has none), width (NaN if not shown) and whether it is unknown."""
    codes, cells = distinct(column)
    labels = [_label(cell) for cell in cells]
    for code, label in enumerate(labels):
        if label.kind in (Kind.DATE, Kind.OTHER):
            raise _refusal(cells[code], label, column.index[np.argmax(codes == code)])
    ranges = [label for label in labels if label.kind is Kind.RANGE]
    starts = {label.start for label in labels}
    # 0-4, 5-9 include their last age; 0-5, 5-10 do not.
    meeting = sum(label.start < label.end and label.end in starts for label in ranges)
    following = sum(label.end + 1 in starts for label in ranges)
    last_year = 0 if meeting and meeting >= following else 1
    widths = [label.end - label.start + last_year * (label.kind is Kind.RANGE) for label in labels]
    if ranges:
        widths = [width if width > 0 else 1 for width in widths]
    ages = np.array([label.start for label in labels], float)
    is_unknown = np.array([label.kind is Kind.UNKNOWN for label in labels], bool)
    return ages[codes], np.array(widths, float)[codes], is_unknown[codes]


def with_ages(frame: pd.DataFrame, measures: Sequence[Hashable], origin: str) -> pd.DataFrame:
    """Labels in `age` replaced by numbers and, if they show any, widths. Totals are left out."""
    age, width, is_unknown = read_ages(frame["age"])
    if is_unknown.any() and (frame.loc[is_unknown, list(measures)] > 0).any(axis=None):
        warnings.warn(
            f"{origin}: rows of unknown age are left out ({is_unknown.sum()}).",
            DataWarning,
            stacklevel=2,
        )
    has_age = ~np.isnan(age)
    frame = frame.assign(age=age)
    if "width" in frame.columns:
        given = frame["width"].to_numpy(float, na_value=np.nan)
        frame["width"] = np.where(np.isinf(width) | np.isnan(given), width, given)
    elif not np.isnan(width[has_age]).all():
        frame.insert(frame.columns.get_loc("age") + 1, "width", width)
    frame = frame if has_age.all() else frame[has_age]
    return frame.assign(age=whole_if_possible(frame["age"].to_numpy()))


def whole_if_possible(ages: np.ndarray) -> np.ndarray:
    """Ages as integers if all of them are, so that they print and merge as they were given."""
    return ages.astype(np.int64) if np.all((ages == np.floor(ages)) & (ages < 1e15)) else ages


def filled_widths(frame: pd.DataFrame) -> np.ndarray:
    """`width`, its gaps filled from the ages of each schedule."""
    width = frame["width"].to_numpy(float, na_value=np.nan)
    gaps = np.isnan(width)
    if not gaps.any():
        return width
    _, grouping = infer_keys(frame, key_columns(frame))
    schedule = grouping.row_schedule
    code, ages = pd.factorize(frame["age"].to_numpy(float), sort=True, use_na_sentinel=False)
    present = np.zeros((len(grouping.first_row), len(ages)), bool)
    present[schedule, code] = True
    # A year before the next age is a single year, however uneven the labelled groups are.
    is_year = np.roll(present, -1, axis=1) & (np.diff(ages, append=np.inf) == 1)
    has_gaps = np.bincount(schedule, gaps & ~is_year[schedule, code]) > 0
    shown = np.ones(present.shape)
    if has_gaps.any():
        used = present[has_gaps].any(axis=0)
        shown[np.ix_(has_gaps, used)] = infer_widths(ages[used], present[np.ix_(has_gaps, used)])
    return np.where(gaps, shown[schedule, code], width)


def key_columns(frame: pd.DataFrame) -> list[Hashable]:
    return [name for name in frame.columns if name not in ("age", "width", *MEASURES)]


def _label(cell: object) -> AgeLabel:
    if isinstance(cell, pd.Interval):
        left, right = float(cell.left), float(cell.right)
        if cell.closed == "left":
            return AgeLabel(Kind.EXACT, left, right)
        if math.isfinite(left) and cell.closed != "neither":  # of whole ages: (4, 9] is 5-9
            return AgeLabel(Kind.EXACT, math.floor(left) + (left not in cell), right + 1)
    return age_of(cell)


def _refusal(cell: object, label: AgeLabel, row: Hashable) -> InputError:
    if pd.isna(cell) is True or cell == "":
        return InputError(f"Row {row} has numbers but no age. Give it one, or remove it.")
    if label.kind is Kind.DATE:
        return InputError(
            f"The age in row {row} is a date, {str(cell)!r}: a spreadsheet turns labels such as "
            "1-4 and 10-14 into dates. Format the age column as text and type them again."
        )
    return InputError(
        f"Cannot read the age {str(cell)[:60]!r} in row {row}. Write ages in years, as 5, 5-9, <1 "
        "or 85+."
    )
