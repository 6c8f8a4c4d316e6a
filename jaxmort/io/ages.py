"""A column of age labels as first ages and widths."""

import math
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from jaxmort.errors import DataWarning, InputError, warn
from jaxmort.io.key_choice import infer_keys
from jaxmort.io.keys import can_be_key, group_rows
from jaxmort.io.labels import AgeLabel, Kind, age_of
from jaxmort.io.limits import MAX_INTERVALS, check_table
from jaxmort.io.names import MEASURES, name_of
from jaxmort.io.widths import distinct_rows, with_open_ends, without_gaps

#: One interval may be spelt in several ways, and remarks may stand among the ages.
MAX_LABELS = 5 * MAX_INTERVALS


def distinct(column: pd.Series) -> tuple[np.ndarray, list[object]]:
    """Each row's place among the distinct cells, and those cells."""
    codes, cells = column.array.factorize(use_na_sentinel=False)
    return codes, list(cells.astype(object))


def age_labels(column: pd.Series) -> tuple[np.ndarray, list[object]]:
    """`distinct` for a column of ages. Each label is slow to read, so their number is limited."""
    codes, cells = distinct(column)
    if len(cells) > MAX_LABELS:
        raise InputError(
            f"The age column has {len(cells):,} different entries; the limit is {MAX_LABELS:,}. "
            "Group the ages, or use jaxmort.from_records if each row is one life."
        )
    return codes, cells


def read_ages(column: pd.Series) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's age (NaN if it has none), width (NaN if not shown) and whether it is unknown,
    where all the schedules have the same labels."""
    codes, labels = _read_labels(column)
    ages = np.array([label.start for label in labels], float)
    is_unknown = np.array([label.kind is Kind.UNKNOWN for label in labels], bool)
    return ages[codes], _widths(labels)[codes], is_unknown[codes]


def with_ages(frame: pd.DataFrame, measures: Sequence[Hashable], origin: str) -> pd.DataFrame:
    """Labels in `age` replaced by numbers and, if they show any, widths. Totals are left out.

    A schedule whose last width alone is empty ends in an open group.
    """
    width = np.full(len(frame), np.nan)
    if frame["age"].dtype.kind not in "iuf":
        codes, labels = _read_labels(frame["age"])
        is_unknown = np.array([label.kind is Kind.UNKNOWN for label in labels], bool)[codes]
        if is_unknown.any():
            _warn_of_unknown(frame.loc[is_unknown, list(measures)], origin)
        age = np.array([label.start for label in labels], float)[codes]
        has_age = ~np.isnan(age)
        frame = frame if has_age.all() else frame[has_age]
        frame = frame.assign(age=whole_if_possible(age[has_age]))
        width = _own_widths(frame, measures, codes[has_age], labels)
    if "width" in frame.columns:
        given = frame["width"].to_numpy(float, na_value=np.nan)
        if np.any(np.isnan(given) & np.isnan(width)):
            ended = with_open_ends(schedule_of(frame, measures), _ages(frame), given)
            given = np.where(np.isnan(width), ended, given)
        return frame.assign(width=np.where(np.isinf(width) | np.isnan(given), width, given))
    if not np.isnan(width).all():
        frame.insert(frame.columns.get_loc("age") + 1, "width", width)
    return frame


def whole_if_possible(ages: np.ndarray) -> np.ndarray:
    """Ages as integers if all of them are, so that they print and merge as they were given."""
    return ages.astype(np.int64) if np.all((ages == np.floor(ages)) & (ages < 1e15)) else ages


def filled_widths(frame: pd.DataFrame) -> np.ndarray:
    """`width`, its gaps filled from the ages of each schedule."""
    width = frame["width"].to_numpy(float, na_value=np.nan)
    if not np.isnan(width).any():
        return width
    return without_gaps(schedule_of(frame), _ages(frame), width)


def schedule_of(frame: pd.DataFrame, measures: Sequence[Hashable] = ()) -> np.ndarray:
    """The number of each row's schedule. `measures` are those that lack their tidy names yet."""
    names = [name for name in key_columns(frame) if name not in (*measures, "open")]
    return infer_keys(frame, [name for name in names if can_be_key(frame[name])])[1].row_schedule


def schedule_by_all_keys(frame: pd.DataFrame) -> np.ndarray:
    """The same for a publisher's frame, in which every key column is known to count."""
    return group_rows(frame, key_columns(frame)).row_schedule


def key_columns(frame: pd.DataFrame) -> list[Hashable]:
    return [name for name in frame.columns if name not in ("age", "width", *MEASURES)]


def _ages(frame: pd.DataFrame) -> np.ndarray:
    return frame["age"].to_numpy(float, na_value=np.nan)


def _read_labels(column: pd.Series) -> tuple[np.ndarray, list[AgeLabel]]:
    codes, cells = age_labels(column)
    labels = [_label(cell) for cell in cells]
    for code, label in enumerate(labels):
        if label.kind in (Kind.DATE, Kind.OTHER):
            raise _refusal(cells[code], label, column.index[np.argmax(codes == code)])
    return codes, labels


def _own_widths(
    frame: pd.DataFrame, measures: Sequence[Hashable], codes: np.ndarray, labels: list[AgeLabel]
) -> np.ndarray:
    """The width that each row's label shows, beside the other labels of its schedule."""
    if len(frame) == 0 or all(label.kind is not Kind.RANGE for label in labels):
        return _widths(labels)[codes]
    schedule = schedule_of(frame, measures)
    check_table(schedule.max() + 1, len(labels), len(frame))
    has_label = np.zeros((schedule.max() + 1, len(labels)), bool)
    has_label[schedule, codes] = True
    layouts, layout = distinct_rows(has_label)
    widths = np.full(layouts.shape, np.nan)
    for row, has in zip(widths, layouts, strict=True):
        row[has] = _widths([labels[code] for code in np.flatnonzero(has)])
    return widths[layout[schedule], codes]


def _widths(labels: Sequence[AgeLabel]) -> np.ndarray:
    """The widths of one schedule's labels: 0-4, 5-9 include their last age; 0-5, 5-10 do not."""
    ranges = [label for label in labels if label.kind is Kind.RANGE]
    starts = {label.start for label in labels}
    meeting = sum(label.start < label.end and label.end in starts for label in ranges)
    following = sum(label.end + 1 in starts for label in ranges)
    if meeting or following:
        last_year = following > meeting
    else:  # no two groups adjoin, but 30-35 is hardly one of six years
        last_year = not all(r.start < r.end and r.start % 5 == r.end % 5 == 0 for r in ranges)
    widths = [label.end - label.start + last_year * (label.kind is Kind.RANGE) for label in labels]
    if any(label.start == 1 for label in ranges):  # 0-1 before 1-4 is the first year alone
        widths = [1 if label[1:] == (0, 1) else w for label, w in zip(labels, widths, strict=True)]
    return np.array([width if width > 0 or not ranges else 1 for width in widths], float)


def _warn_of_unknown(counts: pd.DataFrame, origin: str) -> None:
    if (counts > 0).any(axis=None):
        deaths = [name for name in counts.columns if name_of(name).role == "deaths"]
        held = f", with {counts[deaths[0]].sum():,.10g} deaths" if deaths else ""
        warn(f"{origin}: rows of unknown age are left out ({len(counts)}){held}.", DataWarning)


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
