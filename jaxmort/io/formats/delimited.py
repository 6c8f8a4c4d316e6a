"""Text with commas, semicolons, tabs, bars or spaces between its cells."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from jaxmort.errors import InputError
from jaxmort.io.formats.crosstab import not_as_exported, office_of, read_crosstab
from jaxmort.io.formats.header import HEADER_ROWS, Header
from jaxmort.io.formats.shapes import BY_AGE, Shape
from jaxmort.io.formulas import unescape
from jaxmort.io.limits import check_blanks
from jaxmort.io.options import Options
from jaxmort.io.sources import Source
from jaxmort.io.table import Table

SPACES = " "
_SEPARATORS = (",", "\t", ";", "|", SPACES)
_HEAD_LENGTH = 2**20


def read_delimited(text: str, source: Source, options: Options, shape: Shape = BY_AGE) -> Table:
    """The table in a text, whatever its separator, below any title and above any footnotes."""
    if office := office_of(text) if shape is BY_AGE else None:
        head = [line for line in text[:_HEAD_LENGTH].split("\n") if line]
        common = (mark for mark in ";\t|" if 2 * sum(mark in line for line in head) > len(head))
        separator = next(common, ",")
        if table := read_crosstab(split_rows(text, separator), office, source):
            return table
    separator, header, lines = _find_layout(text, options, office, shape)
    body = "".join(text.split("\n", lines)[lines:])
    width = len(header.headings)
    # A spreadsheet may write a million empty rows below a table.
    end = body.find("\n", len(body.rstrip(f"{separator} \n")))
    body = body if end < 0 else body[: end + 1]
    rows = body.count("\n")
    check_blanks(rows * width, len(body) - rows)
    columns = _regular_columns(body, separator, width) or _any_columns(
        body, separator, width, lines
    )
    cells = pd.DataFrame(
        {place: pd.arrays.ArrowExtensionArray(column) for place, column in enumerate(columns)},
        copy=False,
    )
    cells.index = pd.RangeIndex(lines + 1, lines + 1 + len(cells))
    frame, footnotes = shape.cut_out(header, cells)
    usual_decimal = "." if separator == "," else None
    table = Table(frame, source, header.title, footnotes, usual_decimal=usual_decimal)
    return replace(table, publisher=header.publisher)


def split_rows(text: str, separator: str) -> list[list[str]]:
    """The cells of every row, for a layout that has no single header."""
    try:
        return [row for row, _ in _rows(text, separator, strict=False)]
    except csv.Error as error:
        raise InputError(f"The rows cannot be split into cells ({error}).") from None


def _find_layout(
    text: str, options: Options, office: str | None, shape: Shape
) -> tuple[str, Header, int]:
    """The separator, the header and the number of lines down to its end."""
    lines = text[:_HEAD_LENGTH].split("\n", HEADER_ROWS)[:HEADER_ROWS]
    head = "\n".join(lines)
    counts = {
        mark: np.median([line.count(mark) for line in lines if line] or [0]) for mark in ",\t;|"
    }
    found = []
    samples = []
    for separator in sorted(_SEPARATORS, key=lambda mark: -counts.get(mark, 0)):
        rows, ends = [], []
        try:
            for row, end in _rows(head, separator, strict=False):
                rows.append([unescape(cell) for cell in row])
                ends.append(end)
        except csv.Error:
            continue
        samples.append(rows)
        header = shape.find_header(rows, options)
        if header and (separator != SPACES or _is_aligned(rows, header)):
            if separator == SPACES:  # the words of a title are not cells
                title = [" ".join(row) for row in rows if row][: len(header.title)]
                header = header._replace(title=title)
            found.append((separator, header, ends[header.body - 1]))
            if all(header.merit):
                break
    if office and not any(header.merit[0] for _, header, _ in found):
        raise not_as_exported(office, [row for rows in samples for row in rows])
    if not found:
        raise shape.no_table(samples[0] if samples else [])
    return max(found, key=lambda layout: layout[1].merit)


def _is_aligned(rows: list[list[str]], header: Header) -> bool:
    """Any sentence splits at spaces, so ask for ages below it and rows of the same length."""
    lengths = [len(row) for row in rows[header.body :] if row][:5]
    return header.merit[0] and len(header.headings) in lengths


def _rows(text: str, separator: str, strict: bool) -> Iterator[tuple[list[str], int]]:
    lines: Iterator[str] = io.StringIO(text)
    if separator == SPACES:
        lines = (line.strip().replace("\t", " ") for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    for row in reader:
        yield [cell.strip() for cell in row], reader.line_num


def _regular_columns(body: str, separator: str, width: int) -> list[pa.Array] | None:
    """The quick way, for rows of one length whose quotes are in order."""
    if separator == SPACES:
        return None
    data = body.encode(errors="replace")
    names = [str(place) for place in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    columns = [pc.utf8_trim_whitespace(column) for column in table.columns]
    if '"' in body:
        has_strays = any(pc.any(pc.match_substring(column, '"')).as_py() for column in columns)
        if has_strays or body.count('"') % 2 or len(table) != body.count("\n", 0, -1) + 1:
            return None
    return [*columns, pa.nulls(len(table), pa.string())]


def _any_columns(body: str, separator: str, width: int, lines_above: int) -> list[pa.Array]:
    """Short rows end in nulls, and a last column holds what long rows have to spare."""
    if separator != SPACES:  # spaces after a closing quote are harmless
        body = re.sub(rf'" +(?=[{separator}\n])', '"', body)
    blocks: list[list[pa.Array]] = []
    line = 0

    def padded() -> Iterator[list[str | None]]:
        nonlocal line
        for row, end in _rows(body, separator, strict=True):
            if end > line + 1 and max(cell.count(separator) for cell in row) >= max(width, 3):
                raise csv.Error("a quoted cell swallows whole rows")
            line = end
            spare = separator.join(filter(None, row[width:])) or None
            yield [*row[:width], *[None] * (width - len(row)), spare]

    rows = padded()
    try:
        while block := list(islice(rows, 50_000)):
            blocks.append([pa.array(column, pa.string()) for column in zip(*block, strict=True)])
    except (csv.Error, UnicodeError) as error:
        raise InputError(
            f"Row {lines_above + line + 1} cannot be split into cells ({error}). Look there for "
            "a stray or missing quotation mark."
        ) from None
    return [pa.chunked_array([b[place] for b in blocks], pa.string()) for place in range(width + 1)]
