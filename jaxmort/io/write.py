"""A table written as CSV, Parquet or xlsx, atomically, with its text kept as text."""

import datetime
import gzip
import math
import os
import re
import sys
from collections.abc import Callable, Iterator
from numbers import Real
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from jaxmort.errors import InputError
from jaxmort.io.atomic import atomic_path
from jaxmort.io.formulas import escape
from jaxmort.io.paths import PathLike, check_writable

STANDARD_OUTPUT = "-"
ROWS_A_BLOCK = 50_000
MAX_SHEET_ROWS = 1_048_575
MAX_CELL_LENGTH = 32_767
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def check_output(path: PathLike) -> None:
    """Refuse now what `write_table` would refuse after the work is done."""
    if os.fspath(path) != STANDARD_OUTPUT:
        _writer(path)
        check_writable(path)


def write_table(frame: pd.DataFrame, path: PathLike) -> None:
    """Write the columns of `frame` in the format that the ending names; "-" prints CSV."""
    if os.fspath(path) == STANDARD_OUTPUT:
        sys.stdout.writelines(block.decode() for block in _csv_blocks(frame))
        return
    write = _writer(path)
    with atomic_path(path) as draft:
        write(frame, draft)


def _writer(path: PathLike) -> Callable[[pd.DataFrame, Path], None]:
    writers: dict[str, Callable[[pd.DataFrame, Path], None]] = {
        ".csv": _write_csv,
        ".csv.gz": _write_gzip,
        ".parquet": _write_parquet,
        ".xlsx": _write_workbook,
    }
    for ending, write in writers.items():
        if os.fspath(path).lower().endswith(ending):
            return write
    raise InputError(f"Cannot tell the format of {path}. End its name in {', '.join(writers)}.")


def _write_csv(frame: pd.DataFrame, path: Path) -> None:
    with path.open("wb") as file:
        file.writelines(_csv_blocks(frame))


def _write_gzip(frame: pd.DataFrame, path: Path) -> None:
    # Without a time stamp, the same table gives the same bytes.
    with gzip.GzipFile(path, "wb", compresslevel=6, mtime=0) as file:
        file.writelines(_csv_blocks(frame))


def _csv_blocks(frame: pd.DataFrame) -> Iterator[bytes]:
    """Arrow prints numbers many times faster than pandas does, and as exactly."""
    yield (",".join(map(_csv_cell, frame.columns)) + "\n").encode()
    for start in range(0, len(frame), ROWS_A_BLOCK):
        cells = [
            _csv_column(column) for _, column in frame.iloc[start : start + ROWS_A_BLOCK].items()
        ]
        rows = pc.binary_join_element_wise(*cells, ",", null_handling="replace")
        yield ("\n".join(rows.to_pylist()) + "\n").encode()


def _csv_column(column: pd.Series) -> pa.Array:
    if column.dtype.kind in "iuf":
        return pa.array(column, from_pandas=True).cast(pa.string())
    codes, cells = pd.factorize(column)
    return pa.array(map(_csv_cell, cells), pa.string()).take(pa.array(codes, mask=codes < 0))


def _csv_cell(value: object) -> str:
    text = str(value) if isinstance(value, Real) else escape(str(value))
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text


def is_mixed(column: pd.Series) -> bool:
    """Such as HMD's years, which are numbers but for `1925-` and `1925+`; or huge integers."""
    values = column.cat.categories if isinstance(column.dtype, pd.CategoricalDtype) else column
    kind = pd.api.types.infer_dtype(values)
    is_huge = (
        kind == "integer"
        and values.dtype == object
        and any(abs(v) >= 2**63 for v in values.dropna())
    )
    return kind.startswith("mixed") or is_huge


def for_parquet(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with text for headings, and columns that Parquet can hold."""
    uniform = frame.rename(columns=str)
    for name, column in uniform.items():
        if is_mixed(column):  # a Parquet column has one type
            uniform[name] = column.astype(object).map(str, na_action="ignore")
        elif isinstance(column.dtype, pd.CategoricalDtype):
            # Arrow cannot write categories of intervals, as `pd.cut` makes, or of periods.
            kind = column.cat.categories.dtype
            if isinstance(kind, pd.IntervalDtype | pd.PeriodDtype):
                uniform[name] = pd.array(column.tolist())
    return uniform


def _write_parquet(frame: pd.DataFrame, path: Path) -> None:
    uniform = for_parquet(frame)
    # Fitted numbers never repeat, so a dictionary of them only costs time.
    repeating = [name for name, dtype in uniform.dtypes.items() if dtype.kind != "f"]
    uniform.to_parquet(path, index=False, use_dictionary=repeating)


def _write_workbook(frame: pd.DataFrame, path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    if len(frame) > MAX_SHEET_ROWS:
        raise InputError(
            f"The table has {len(frame):,} rows and a sheet holds {MAX_SHEET_ROWS:,}. "
            "Write .csv or .parquet."
        )
    columns = [
        [_cell_value(value) for value in (str(name), *cells)] for name, cells in frame.items()
    ]
    book = Workbook(write_only=True)
    sheet = book.create_sheet("jaxmort")
    sheet.freeze_panes = "A2"

    def as_text(value: str) -> object:
        cell = WriteOnlyCell(sheet, value)
        cell.data_type = "s"  # or "=1+1" would be a formula and "#N/A" an error
        return cell

    for row in zip(*columns, strict=True):
        sheet.append([as_text(value) if isinstance(value, str) else value for value in row])
    book.save(path)


def _cell_value(value: object) -> object:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, float):
        return value if math.isfinite(value) else None if math.isnan(value) else str(value)
    if isinstance(value, int) and abs(value) < 10**15:  # a spreadsheet keeps 15 digits
        return value
    if isinstance(value, datetime.date) and getattr(value, "tzinfo", None) is None:
        return value
    text = str(value)
    if len(text) > MAX_CELL_LENGTH or _NOT_IN_XML.search(text):
        raise InputError(
            f"A sheet cannot hold the text {text[:40]!r}: it has a control character or is too "
            "long. Write .csv or .parquet."
        )
    return text
