"""The columns of a file of members that hold numbers or text."""

import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.errors import InputError
from jaxmort.io.formulas import unescape
from jaxmort.io.labels import sexes_of
from jaxmort.io.numbers import MISSING, NUMBER, to_numbers
from jaxmort.io.options import Options
from jaxmort.io.records.dates import readings
from jaxmort.io.records.layout import holds_numbers
from jaxmort.io.table import Table, warn_of_lookalikes

_CURRENCY = "[£€¥₹]|[A-Z]{0,2}\\$|GBP|EUR|USD|CHF|CAD|AUD|SEK|DKK|NOK|kr\\.?"
#: Money has no three decimals, so the point in 12.000 € may set off thousands.
_DOTTED_MONEY = rf"(?:{_CURRENCY})\s*\d{{1,3}}\.\d{{3}}$|^\d{{1,3}}\.\d{{3}}\s*(?:{_CURRENCY})"
_CODE = r"[-+]?0\d+|\d{16,}"
_SAMPLE = 200


def holds_dates(column: pd.Series, options: Options, is_likely: bool) -> bool:
    """Whether most of its first cells are dates. Numbers count only if dates are likely."""
    if column.dtype.kind in "Mb":
        return column.dtype.kind == "M"
    own = readings(column.drop_duplicates()[:_SAMPLE], options.missing)
    is_date = ~own.is_blank & ~own.is_unread & (is_likely | ~own.is_number)
    return bool(2 * is_date.sum() > np.sum(~own.is_blank))


def plain_columns(
    cells: pd.DataFrame, names: Sequence[Hashable], table: Table, options: Options
) -> dict[Hashable, Any]:
    """A column is numbers if all its cells are, or if its heading says that they should be. Codes
    such as 007 stay text."""
    found, figures = {}, {}
    for name in names:
        column = cells[name]
        is_text = column.dtype.kind == "O" and not isinstance(column.dtype, pd.CategoricalDtype)
        if re.search("sex|gender", str(name), re.I) and column.dtype.kind not in "iufb":
            found[name] = _labels(column, table, is_sex=True)
        elif table.has_types and not (is_text and holds_numbers(name)):
            found[name] = column.array
        elif (own := _figures(column, options)) is not None:
            figures[name] = own
        else:
            found[name] = _labels(column, table, is_sex=False)
            if name != "member" and 2 * pd.Series(found[name]).nunique() <= len(column):
                warn_of_lookalikes(pd.Series(found[name], name=name), table.origin)
    marks = {"decimal": options.decimal, "usual_decimal": table.usual_decimal}
    if any(cells[name].astype(str).str.contains(_DOTTED_MONEY).any() for name in figures):
        marks["usual_decimal"] = None
    frame = pd.DataFrame(figures, cells.index)
    for name, values in to_numbers(frame, figures, missing=options.missing, **marks).items():
        is_whole = np.all((np.abs(values) < 2**53) & (values == np.floor(values)))
        found[name] = values.astype(int) if is_whole and not holds_numbers(name) else values
    return found


def _figures(column: pd.Series, options: Options) -> pd.Series | None:
    """The cells without any sign of their currency; None if they are no numbers."""
    is_sheet, name = column.dtype == object, column.name
    is_text = column.map(lambda cell: isinstance(cell, str)) if is_sheet else column.notna()
    text = column[is_text].astype("string[pyarrow]")
    if name == "member":
        return (
            column if column.astype(str).str.fullmatch(r"(0|[1-9]\d{0,14})(\.0)?").all() else None
        )
    bare = text.str.replace(f"^(-?)(?:{_CURRENCY})\\s*|\\s*(?:{_CURRENCY})$", r"\1", regex=True)
    bare = bare.str.replace("^[\u00a0\u202f]|[\u00a0\u202f]$", "", regex=True)
    marks = [*MISSING, *(mark.strip().lower() for mark in options.missing)]
    filled = bare[~bare.str.lower().isin(marks)].str.lower().str.replace("−", "-")
    is_number = filled.str.fullmatch("|".join(NUMBER.values())).to_numpy(bool)
    others = column[~is_text].dropna()
    if not (
        holds_numbers(name) and 2 * (is_number.sum() + len(others)) >= len(filled) + len(others)
    ):
        is_plain = is_number.all() and all(type(cell) in (int, float) for cell in others)
        if not (is_plain and len(filled) + len(others)) or filled.str.fullmatch(_CODE).any():
            return None
    signed = text[(text != bare).to_numpy(bool)]
    signs = signed.str.replace("[-0-9.,'’ \u00a0\u202f]+", "", regex=True).drop_duplicates()
    if len(signs) > 1:
        raise InputError(
            f"Column {name!r} mixes currencies: row {signs.index[0]} has {signs.iloc[0]}, and row "
            f"{signs.index[1]} has {signs.iloc[1]}. Convert them to one."
        )
    return column.where(~is_text, bare.astype(object)) if is_sheet else bare.reindex(column.index)


def _labels(column: pd.Series, table: Table, is_sex: bool) -> pd.Index:
    codes, cells = pd.factorize(column)
    labels = [cell if isinstance(cell, str) else str(cell) for cell in cells.tolist()]
    if table.sheet is None and not table.has_types:
        labels = list(map(unescape, labels))
    if is_sex:
        sexes = sexes_of(labels, column.name)
        labels = [sex or label for sex, label in zip(sexes, labels, strict=True)]
    return pd.Index([*(label or None for label in labels), None]).take(codes)
