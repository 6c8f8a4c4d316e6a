"""Frames and columns of text, made without the checks that weigh on a small fit."""

from collections.abc import Hashable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd


def frame_of(columns: Mapping[Hashable, Any], rows: int) -> pd.DataFrame:
    """A frame of some columns, which become its own memory."""
    columns = {name: _writeable(column) for name, column in columns.items()}
    return pd.DataFrame(columns, pd.RangeIndex(rows), copy=False)


def texts_at(texts: Sequence[str], places: np.ndarray) -> Any:
    """A column of text, with `texts[place]` in each row."""
    if len(places) == 1:
        return _one_text(texts[places[0]]).copy()
    return pd.array(list(texts), dtype=str).take(places)


def _writeable(column: Any) -> Any:
    """pandas and JAX hand out read-only views, which would make a column that cannot be edited."""
    is_locked = isinstance(column, np.ndarray) and not column.flags.writeable
    return column.copy() if is_locked else column


@lru_cache(maxsize=64)
def _one_text(text: str) -> Any:
    return pd.array([text], dtype=str)
