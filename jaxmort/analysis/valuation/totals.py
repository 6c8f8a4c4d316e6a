"""Members added up into totals."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxmort.analysis.records.columns import keys_of
from jaxmort.io.keys import Keys, group_rows


class Totals(NamedTuple):
    keys: pd.DataFrame
    of_row: np.ndarray

    @classmethod
    def of(cls, frame: pd.DataFrame, by: Keys | None) -> "Totals":
        grouping = group_rows(keys := keys_of(frame, by), list(keys))
        return cls(keys.iloc[grouping.first_row].reset_index(drop=True), grouping.row_schedule)


def added(label: np.ndarray, weight: np.ndarray, *values: np.ndarray) -> tuple[Any, ...]:
    """The distinct labels, and for each the weighted sum of its rows of some `values`. A row may
    have several labels on a second axis, each with its own weight."""
    from scipy.sparse import csc_array

    codes, labels = pd.factorize(label.ravel())
    starts = np.arange(0, label.size + 1, label.size // len(label))
    adding = csc_array((weight.ravel(), codes, starts), (len(labels), len(label)))
    return labels, *(adding @ own for own in values)
