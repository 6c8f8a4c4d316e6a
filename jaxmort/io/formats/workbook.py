"""The tables in an xlsx workbook, one a sheet."""

import datetime
import io
import re
import threading
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any

import pandas as pd

from jaxmort.errors import DataWarning, InputError, unknown, warn
from jaxmort.io.damage import reporting_damage
from jaxmort.io.formats.crosstab import not_as_exported, office_of, read_crosstab
from jaxmort.io.formats.header import HEADER_ROWS
from jaxmort.io.formats.shapes import BY_AGE, Shape
from jaxmort.io.limits import check_blanks, check_size
from jaxmort.io.options import Options
from jaxmort.io.sources import Source, blaming
from jaxmort.io.table import Table

MAX_CELLS = 50_000_000
#: A sheet without ages is taken for notes, unless it has this many rows of figures.
FEWEST_DATA_ROWS = 5

#: Warning filters belong to the whole process, so threads must change and restore them in turn.
_ONE_READER = threading.Lock()

Sheets = dict[str, list[list[Any]]]


def read_workbook(
    data: bytes, source: Source, options: Options, shape: Shape = BY_AGE
) -> list[Table]:
    """The table on each visible sheet that has one, or on the sheet that the options name."""
    sheets = _load(data, options.sheet)
    tables, passed_over = [], []
    for name, rows in sheets.items():
        ends = "\n".join(" ".join(map(str, row)) for row in [*rows[:20], *rows[-50:]])
        if office := office_of(ends) if shape is BY_AGE else None:
            width = max(map(len, rows))
            check_blanks(len(rows) * width, 20 * sum(map(len, rows)))
            padded = [[*row, *[""] * (width - len(row))] for row in rows]
            if table := read_crosstab(padded, office, source):
                tables.append(replace(table, sheet=name.strip()))
                continue
        header = shape.find_header(_as_text(rows), options)
        if office and len(sheets) == 1 and not (header and header.merit[0]):
            raise not_as_exported(office, _as_text(rows))
        if header is None or not (header.merit[0] or len(sheets) == 1):
            kinds = (int, float) if shape is BY_AGE else (int, float, datetime.date)
            figures = sum(sum(isinstance(c, kinds) for c in row) > 1 for row in rows)
            passed_over += [name] * (figures >= FEWEST_DATA_ROWS)
            continue
        body = rows[header.body :]
        width = len(header.headings)
        cells = pd.DataFrame(
            [[*row[:width], *[""] * (width - len(row)), None] for row in body],
            index=range(header.body + 1, len(rows) + 1),
            columns=range(width + 1),
            dtype=object,
        )
        with blaming(f"Sheet {name!r}"):
            frame, footnotes = shape.cut_out(header, cells)
        table = Table(frame, source, header.title, footnotes, name.strip())
        tables.append(replace(table, publisher=header.publisher))
    if not tables:
        raise shape.no_table(_as_text(max(sheets.values(), key=len, default=[])))
    if passed_over:
        warn(
            f"{source}: sheets with no {shape.content} are left out: {', '.join(passed_over)}.",
            DataWarning,
        )
    names = [str(table.sheet) for table in tables]
    return [replace(table, sheets=names) for table in tables]


def _as_text(rows: list[list[Any]]) -> list[list[str]]:
    width = max(map(len, rows[:HEADER_ROWS]), default=0)
    return [[*map(str, row), *[""] * (width - len(row))] for row in rows[:HEADER_ROWS]]


def _load(data: bytes, sheet: str | None) -> Sheets:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_size(sum(member.file_size for member in archive.infolist()), len(data))
        if not any(name.startswith("xl/") and name.endswith(".xml") for name in archive.namelist()):
            raise InputError("This archive holds no workbook or data files. Save as .xlsx or CSV.")
    damage = reporting_damage("The workbook is damaged", "Save it again.")
    with damage, _ONE_READER, warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it skips, none of which is data.
        warnings.filterwarnings("ignore", module="openpyxl")
        formulas: list[tuple[str, int, int]] = []
        sheets: Sheets = {}
        for name, rows in _sheets(data, sheet, results=False):
            sheets[name] = []
            for number, row in enumerate(rows):
                formulas += [(name, number, i) for i, c in enumerate(row) if c.data_type == "f"]
                sheets[name].append(_trimmed([_value(cell) for cell in row]))
        if formulas:
            results = {name: list(rows) for name, rows in _sheets(data, sheet, results=True)}
            for name, number, place in formulas:
                cell = results[name][number][place]
                if cell.value is not None or cell.data_type != "n":
                    sheets[name][number][place] = _value(cell)
        return sheets


def _sheets(data: bytes, wanted: str | None, results: bool) -> Iterator[tuple[str, Iterator[Any]]]:
    from openpyxl import load_workbook

    count = filled = 0

    def rows(sheet: Any) -> Iterator[Any]:
        nonlocal count, filled
        sheet.reset_dimensions()  # many programs record them wrongly
        blanks = 0  # rows that count only if something follows them
        for row in sheet.iter_rows():
            own = sum(cell.value is not None for cell in row) if row else 0
            if not own:
                blanks, count = blanks + 1, count + len(row)
                check_blanks(count // 50, filled)
                continue
            count, filled = count + len(row) + blanks, filled + own
            check_blanks(count, 20 * filled)
            yield from [()] * blanks
            blanks = 0
            if count > MAX_CELLS:
                raise InputError(f"The workbook has over {MAX_CELLS:,} cells. Save it as CSV.")
            yield row

    with closing(load_workbook(io.BytesIO(data), read_only=True, data_only=results)) as book:
        names = [sheet.title for sheet in book.worksheets]
        if wanted is not None and wanted not in names:
            raise unknown("`sheet`", wanted, names)
        for sheet in book.worksheets:
            if sheet.title == wanted or (wanted is None and sheet.sheet_state == "visible"):
                yield sheet.title, rows(sheet)


def _value(cell: Any) -> object:
    value = cell.value
    if value is None or isinstance(value, str):
        return (value or "").strip()
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    if isinstance(value, int) and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))  # a code shown as 007
    return value


def _trimmed(row: list[object]) -> list[object]:
    while row and row[-1] == "":
        row.pop()
    return row
