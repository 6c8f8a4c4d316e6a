"""The keys of streamed files, which must be guessed before all of them are read."""

from collections.abc import Hashable, Sequence

import pandas as pd

from jaxmort.errors import InputError
from jaxmort.io.ages import key_columns
from jaxmort.io.key_choice import infer_keys
from jaxmort.io.keys import Keys, group_rows
from jaxmort.io.table import Part


def likely_keys(sample: Sequence[Part], by: Keys | None) -> list[Hashable]:
    """Columns that are constant within each schedule, judged from the first files alone.

    Those may hold a few ages of every schedule, or every age of a few.
    """
    if by is not None:
        return [by] if isinstance(by, str) else list(by)
    columns = list(sample[0].frame.columns)
    alike = [part.frame for part in sample if list(part.frame.columns) == columns]
    frame = pd.concat(alike, ignore_index=True)
    candidates = key_columns(frame)
    keys, grouping = infer_keys(frame, candidates)
    if len(keys) < len(candidates):
        cells = pd.DataFrame({"schedule": grouping.row_schedule, "age": frame["age"]})
        keys = candidates if cells.duplicated().any() else keys
    return [name for name in keys if not _is_label_of_age(frame, name)]


def check_keys(used: Sequence[Hashable], found: Sequence[Hashable]) -> None:
    """Schedules are whole only if the rows were regrouped by true keys."""
    if strays := [name for name in used if name not in found]:
        raise InputError(
            f"Cannot tell from the first files whether {strays[0]!r} tells schedules apart. "
            "Name the columns that do with --by."
        )


def _is_label_of_age(frame: pd.DataFrame, name: Hashable) -> bool:
    """Whether a column only labels the age, as `age_group` does. A column that is constant over
    many ages is more likely a key that varies in later files."""
    ages = frame["age"].nunique()
    head = frame.iloc[: len(frame) // 64 + 1]  # enough to clear most columns
    return (ages == 1 or frame[name].nunique() > 1) and all(
        len(group_rows(rows, [name, "age"]).first_row) == rows["age"].nunique()
        for rows in (head, frame)
    )
