"""Errors that name the row at fault."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from jaxmort.errors import InputError


def row_name(records: pd.DataFrame, row: int) -> str:
    """With the member's number, by which the row can be found in the file."""
    member = records.get("member")
    is_known = isinstance(member, pd.Series) and pd.notna(own := member.iloc[row]) is True
    label = records.index[row]
    label = ", ".join(map(str, label)) if isinstance(label, tuple) else label
    return f"row {label}" + (f" (member {own})" if is_known and own != "" else "")


def refuse(
    records: pd.DataFrame, is_bad: np.ndarray, name: Hashable, need: str, remedy: str = ""
) -> None:
    if is_bad.any():
        row = int(np.argmax(is_bad))
        held = records[name].iloc[row]
        held = "nothing" if pd.isna(held) is True or str(held) == "" else str(held)[:60]
        raise InputError(
            f"Column {name!r} must {need}, but {row_name(records, row)} holds "
            f"{held.removesuffix(' 00:00:00')} ({np.count_nonzero(is_bad):,} such rows in all). "
            f"{remedy}".strip()
        )
