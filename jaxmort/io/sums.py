"""Rows in which a spreadsheet has added up every column, the ages too."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from jaxmort.errors import DataWarning, warn
from jaxmort.io.ages import age_labels


def without_sum_rows(
    frame: pd.DataFrame, measures: Sequence[Hashable], origin: str
) -> pd.DataFrame:
    """A sum row ends a run of rising ages, or the table, and is out of step with the ages above."""
    codes, labels = age_labels(frame["age"])
    age = pd.to_numeric(pd.Series(labels, dtype=object), errors="coerce").to_numpy(float)[codes]
    step = np.diff(age, prepend=np.nan)
    ends_run = ~(np.append(step[1:], -1) > 0)
    suspects = np.flatnonzero(ends_run & (step > 2 * np.abs(np.roll(step, 1))))
    if not len(suspects) or not measures:
        return frame
    starts = np.flatnonzero(~(step > 0))
    firsts = starts[np.searchsorted(starts, suspects, "right") - 1]
    columns = np.column_stack([age, frame[list(measures)].to_numpy(float, na_value=np.nan)])
    before = np.nancumsum(columns, axis=0) - np.nan_to_num(columns)
    is_sum = np.zeros(len(suspects), bool)
    for total in (before[suspects] - before[firsts], before[suspects]):
        agrees = np.isclose(columns[suspects], total, rtol=1e-4)
        is_sum |= agrees[:, 0] & agrees[:, 1:].any(axis=1)
    if not is_sum.any():
        return frame
    rows = suspects[is_sum]
    warn(
        f"{origin}: row {frame.index[rows[0]]}, with the age {age[rows[0]]:g}, is the sum of the "
        f"rows above it, and is left out ({len(rows):,} such in all).",
        DataWarning,
    )
    return frame.take(np.delete(np.arange(len(frame)), rows))
