"""Runs of adjacent rows with equal keys."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

#: Checking a stretch of text as a whole costs as much as comparing this many rows one by one.
_WORTH_A_CHECK = 1000


def run_starts(columns: Collection[Any], rows: int) -> np.ndarray:
    """The first row of each run. A missing value may end a run early."""
    starts = np.zeros(rows, bool)
    starts[:1] = True
    texts = []
    for column in columns:
        if isinstance(column, pd.arrays.ArrowStringArray):
            texts.append(column.__arrow_array__())
        else:
            starts[1:] |= _differs_from_previous(column)
    known = starts.nonzero()[0]
    for text in texts:
        if rows and not _changes_only_at(known, text):
            starts[1:] |= _text_differs(text)
            known = starts.nonzero()[0]
    return known


def _changes_only_at(known: np.ndarray, text: Any) -> bool:
    """Text is slow to compare row by row, but in a sorted frame it seldom changes, and then only
    where another key does. False where that is not so, or not quick to show."""
    if len(known) > 1:
        known = known[np.append(True, _text_differs(text.take(known)))]
        if len(known) * _WORTH_A_CHECK > len(text):
            return False
    stretches = zip(known.tolist(), [*known[1:].tolist(), len(text)], strict=True)
    return all(text[start : stop - 1].equals(text[start + 1 : stop]) for start, stop in stretches)


def _text_differs(text: Any) -> np.ndarray:
    return pc.not_equal(text[1:], text[:-1]).fill_null(True).to_numpy(zero_copy_only=False)


def _differs_from_previous(column: pd.api.extensions.ExtensionArray) -> np.ndarray:
    if isinstance(column, pd.arrays.NumpyExtensionArray):
        values = np.asarray(column)
        try:
            return values[1:] != values[:-1]
        except TypeError:  # pd.NA among objects has no truth value
            return np.ones(len(values) - 1, bool)
    differs = column[1:] != column[:-1]
    return differs if isinstance(differs, np.ndarray) else differs.to_numpy(bool, na_value=True)
