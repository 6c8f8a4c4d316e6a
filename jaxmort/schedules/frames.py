"""Frames and columns of text, made without the checks that weigh on a small fit."""

from collections.abc import Hashable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

try:
    from pandas.api.internals import create_dataframe_from_blocks
except ImportError:  # before pandas 3
    create_dataframe_from_blocks = None


def frame_of(columns: Mapping[Hashable, Any], rows: int) -> pd.DataFrame:
    """What `pd.DataFrame` makes of some columns, which become the frame's own memory."""
    columns = {name: _writeable(column) for name, column in columns.items()}
    index, blocks = pd.RangeIndex(rows), [_block(column, rows) for column in columns.values()]
    is_plain = set(map(type, columns)) == {str} and all(block is not None for block in blocks)
    if not is_plain or create_dataframe_from_blocks is None:
        return pd.DataFrame(columns, index, copy=False)
    placed = list(zip(blocks, np.arange(len(blocks))[:, None], strict=True))
    return create_dataframe_from_blocks(placed, index, _headings(tuple(columns)).copy(deep=True))


def texts_at(texts: Sequence[str], places: np.ndarray) -> Any:
    """A column of text, with `texts[place]` in each row."""
    if len(places) == 1:
        return _one_text(texts[places[0]]).copy()
    return pd.array(list(texts), dtype=str).take(places)


def _writeable(column: Any) -> Any:
    """pandas and JAX hand out read-only views, which would make a column that cannot be edited."""
    is_locked = isinstance(column, np.ndarray) and not column.flags.writeable
    return column.copy() if is_locked else column


def _block(column: Any, rows: int) -> Any:
    """The column as pandas holds it, or None if its type or its length is for pandas to settle."""
    if type(column) is pd.arrays.NumpyExtensionArray:
        column = np.asarray(column)
    if type(column) is np.ndarray and column.dtype.kind in "biuf" and column.shape == (rows,):
        return column[None]
    is_text = isinstance(column, pd.arrays.ArrowStringArray)
    return column if is_text and len(column) == rows else None


@lru_cache(maxsize=256)
def _headings(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names)


@lru_cache(maxsize=64)
def _one_text(text: str) -> Any:
    return pd.array([text], dtype=str)
