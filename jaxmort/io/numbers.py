"""Columns of text as numbers, with one decimal mark for the whole table."""

import re
from collections.abc import Hashable, Iterable, Sequence
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from jaxmort.errors import InputError

#: A dash is not here: it means zero to some publishers and unknown to others.
MISSING = (
    *("", ".", "..", "...", "…", ":", "na", "n/a", "n.a.", "nan", "null", "none", "<na>"),
    *("#n/a", "#div/0!", "missing", "suppressed", "unreliable", "not applicable", "not available"),
)
_GROUPING = "[ '’\u00a0\u202f\u2009]"


def _pattern(decimal: str, group: str) -> str:
    grouped = (
        f"[1-9][0-9]{{0,2}}(?:{mark}[0-9]{{2,3}})*{mark}[0-9]{{3}}" for mark in (group, _GROUPING)
    )
    digits = f"(?:(?:[0-9]+|{'|'.join(grouped)})(?:{decimal}[0-9]*)?|{decimal}[0-9]+)"
    return f"^[-+]?(?:{digits}(?:e[-+]?[0-9]+| ?%| ?‰)?|inf|infinity)$"


NUMBER = {".": _pattern(r"\.", ","), ",": _pattern(",", r"\.")}
_EITHER = r"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$"


def is_number(cell: object) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return any(re.match(pattern, str(cell).lower()) for pattern in NUMBER.values())


def to_numbers(
    frame: pd.DataFrame,
    columns: Iterable[Hashable],
    *,
    decimal: str | None = None,
    usual_decimal: str | None = ".",
    missing: Sequence[str] = (),
) -> dict[Hashable, np.ndarray]:
    """Those of the columns that need it, as floats.

    `decimal` is the user's word. Without it the cells show the mark; where they read both ways, as
    1,234 does, `usual_decimal` settles it or the table is refused.
    """
    numbers: dict[Hashable, np.ndarray] = {}
    texts: dict[Hashable, pa.Array] = {}
    for name in columns:
        column = frame[name]
        if column.dtype.kind not in "iuf":
            numbers[name], texts[name] = _split(column)
        elif missing:
            numbers[name] = column.to_numpy(float, na_value=np.nan)
    is_plain = (decimal or usual_decimal) == "." and not missing
    parsed = _parse_plain(texts) if is_plain else None
    if parsed is None:
        texts = {name: _without_markers(text, missing) for name, text in texts.items()}
        mark = _decimal_mark(frame.index, texts, decimal, usual_decimal)
        parsed = {name: _parse(text, mark) for name, text in texts.items()}
    for name, values in parsed.items():
        numbers[name] = np.where(np.isnan(values), numbers[name], values)
    if codes := [float(code) for code in missing if re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", code)]:
        return {name: np.where(np.isin(v, codes), np.nan, v) for name, v in numbers.items()}
    return numbers


def _split(column: pd.Series) -> tuple[np.ndarray, pa.Array]:
    """The cells that are numbers already, and the others as text; a sheet has both."""
    values = np.full(len(column), np.nan)
    if column.dtype != object and isinstance(column.array, pd.arrays.ArrowExtensionArray):
        text = pa.array(column.array)
        if pa.types.is_string(text.type) or pa.types.is_large_string(text.type):
            return values, text
    cells = column.to_numpy(object, na_value=None)
    numeric = np.array([isinstance(c, Real | Decimal) and not isinstance(c, bool) for c in cells])
    if numeric.any():
        values[numeric] = cells[numeric]
    words = [None if n or c is None else str(c) for c, n in zip(cells, numeric, strict=True)]
    return values, pa.array(words, pa.string())


def _parse_plain(texts: dict[Hashable, pa.Array]) -> dict[Hashable, np.ndarray] | None:
    try:
        return {n: _floats(pc.if_else(pc.equal(t, ""), None, t)) for n, t in texts.items()}
    except pa.ArrowInvalid:
        return None


def _without_markers(text: pa.Array, missing: Sequence[str]) -> pa.Array:
    text = pc.utf8_lower(pc.utf8_trim_whitespace(text))
    markers = pa.array([*MISSING, *(marker.strip().lower() for marker in missing)], text.type)
    return pc.replace_substring(pc.if_else(pc.is_in(text, markers), None, text), "−", "-")


def _decimal_mark(
    rows: pd.Index, texts: dict[Hashable, pa.Array], decimal: str | None, usual: str | None
) -> str:
    def first(pattern: str, matching: bool) -> str | None:
        for name, text in texts.items():
            place = pc.index(pc.match_substring_regex(text, pattern), matching).as_py()
            if place >= 0:
                return f"{text[place].as_py()[:40]!r} (row {rows[place]}, column {name!r})"
        return None

    misfits = {mark: first(NUMBER[mark], False) for mark in decimal or ".,"}
    fitting = [mark for mark, misfit in misfits.items() if misfit is None]
    if len(fitting) == 2 and not usual and (cell := first(_EITHER, True)):
        raise InputError(
            f"In {cell}, the mark could set off decimals or thousands. Give the decimal mark, "
            "'.' or ',', with the `decimal` option."
        )
    if fitting:
        return usual if usual in fitting else fitting[0]
    if cell := first("|".join(NUMBER.values()), False):
        if cell.startswith("'="):
            raise InputError(
                f"The formula {cell} has no saved result. Open the file in a spreadsheet and "
                "save it again."
            )
        raise InputError(
            f"{cell} is not a number. Correct it (write 0 for none), or name it with the "
            "`missing` option if it marks a missing value."
        )
    if decimal:
        raise InputError(f"{misfits[decimal]} does not fit the `decimal` option, {decimal!r}.")
    raise InputError(
        f"The table mixes decimal marks: {misfits[',']} and {misfits['.']}. Use one throughout."
    )


def _parse(text: pa.Array, mark: str) -> np.ndarray:
    text = pc.replace_substring_regex(text, rf"^\+|{_GROUPING}|[{',' if mark == '.' else '.'}]", "")
    for sign, plain in (",", "."), ("%", "e-2"), ("‰", "e-3"):
        text = pc.replace_substring(text, sign, plain)
    return _floats(text)


def _floats(text: pa.Array) -> np.ndarray:
    return pc.cast(text, pa.float64()).to_numpy(zero_copy_only=False)
