"""Frames and columns of text, made without the checks that weigh on a small fit."""

from collections.abc import Hashable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

try:
    from pandas.api.internals import create_dataframe_from_blocks as _from_blocks
except ImportError:  # before pandas 3
    _from_blocks = None


def frame_of(columns: Mapping[Hashable, Any], rows: int) -> pd.DataFrame:
    """A frame of some columns, which become its own memory."""
    columns = {name: _writeable(column) for name, column in columns.items()}
    blocks = [_as_block(column, rows) for column in columns.values()]
    is_plain = {type(name) for name in columns} == {str} and all(b is not None for b in blocks)
    if _from_blocks is None or not is_plain:
        return pd.DataFrame(columns, pd.RangeIndex(rows), copy=False)
    placed = list(zip(blocks, np.arange(len(blocks))[:, None], strict=True))
    return _from_blocks(placed, pd.RangeIndex(rows), _headings(tuple(columns)).view())


def texts_at(texts: Sequence[str], places: np.ndarray) -> Any:
    """A column of text, with `texts[place]` in each row."""
    if len(places) == 1:
        return _one_text(texts[places[0]]).copy()
    return pd.array(list(texts), dtype=str).take(places)


def _as_block(column: Any, rows: int) -> Any:
    """Plain numbers and text as pandas holds them; None for what it must inspect first."""
    if type(column) is pd.arrays.NumpyExtensionArray:
        column = np.asarray(column)
    if type(column) is np.ndarray and column.dtype.kind in "biuf" and column.shape == (rows,):
        return column[None] if column.flags.writeable else None
    is_text = isinstance(column, pd.arrays.ArrowStringArray | pd.Categorical)
    return column if is_text and len(column) == rows else None


@lru_cache(maxsize=64)
def _headings(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names)


def _writeable(column: Any) -> Any:
    """pandas and JAX hand out read-only views, which would make a column that cannot be edited."""
    is_locked = isinstance(column, np.ndarray) and not column.flags.writeable
    return column.copy() if is_locked else column


@lru_cache(maxsize=64)
def _one_text(text: str) -> Any:
    return pd.array([text], dtype=str)
