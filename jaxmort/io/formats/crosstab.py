"""Tables that a statistical office's database lays out as the user arranged them.

Any variable may run across the top, down the side, or in rows that head sections, and few are
named. This makes such a table long; its labels then show what each variable is.
"""

import re
from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np
import pandas as pd

from jaxmort.errors import InputError
from jaxmort.io.labels import Kind, age_of, sex_of
from jaxmort.io.limits import check_blanks
from jaxmort.io.names import VALUE, is_note, key_role, name_of
from jaxmort.io.numbers import is_number
from jaxmort.io.sources import NothingToFit, Source
from jaxmort.io.table import Table

_CODE = r"(GENESIS.)?(Tabelle|Table):? \d{5}\W\w"
#: What the exports of GENESIS (Destatis and the German states) and of Spain's INE have. Tables
#: that only credit an office have it too, so `_is_exported` must agree.
_SIGNS = {
    "genesis": rf"^[^\w\n]*{_CODE}|^[^\w\n]*_{{5,}}[^\w\n]*$",
    "ine": r"\A(.*\n){0,4}[^\w\n]*Tablas de mortalidad",
}
_OFFICES = {"genesis": rf"{_CODE}|(©|opyright).*(Stati|NRW)", "ine": "Nacional de Estad"}
UNIT = r"anzahl|number|ziffer|rate|jahre|years|prozent|percent|%|1000"
_FOOTER = r"_{5,}|Notas?:|Fuente:.*|©.*"
_FLAG = r"[eprs]|\(\)|[-./x]|\.\.\.|"
_NO_VALUE = r"[-./x]|\.\.\.?|"

Rows = Sequence[Sequence[object]]


def office_of(text: str) -> str | None:
    """Whose database wrote a text, of which the start and the end are enough."""
    text = text if len(text) < 40_000 else text[:20_000] + text[-20_000:]
    for office, sign in _SIGNS.items():
        if re.search(sign, text, re.M | re.I) and re.search(_OFFICES[office], text, re.I):
            return office
    return None


def not_as_exported(office: str, rows: Rows) -> NothingToFit:
    """The refusal of a file with an office's signs, in which no table is found."""
    if _has_worded_ages(str(cell) for row in rows for cell in row):
        return NothingToFit(
            f"This looks like an export of {office.upper()} whose title or columns have been "
            "removed, added or moved. Read it as it was downloaded, or give it one row of "
            "headings, with `age` among them."
        )
    return NothingToFit(
        f"This is an export of {office.upper()}, but no ages are found among its labels. Export a "
        "table by age. If its letters look garbled, give the `encoding` option."
    )


def read_crosstab(rows: Rows, office: str, source: Source) -> Table | None:
    """A column for each variable, and one of values. None for a table that no database wrote."""
    numbered = _trimmed(rows)
    top = next((n for n, row in numbered.items() if any(c != "" for c in row[1:])), None)
    if top is None:
        return None
    title = [str(row[0]) for number, row in numbered.items() if number < top]
    ends = [n for n, row in numbered.items() if n > top and re.fullmatch(_FOOTER, str(row[0]))]
    numbered = {n: row for n, row in numbered.items() if top <= n < min(ends, default=np.inf)}
    lengths = np.array([len(row) for row in numbered.values()])
    check_blanks(len(lengths) * lengths.max(), lengths.sum())
    cells = np.full((len(numbered), lengths.max()), "", object)
    for place, row in enumerate(numbered.values()):
        cells[place, : len(row)] = row
    depth = 1 + int(np.argmax(np.append(cells[1:, 0] != "", True)))
    head, body, numbers = cells[:depth].astype(str), cells[depth:], np.array([*numbered])[depth:]
    is_section = (body[:, 1:] == "").all(axis=1)
    columns = _value_columns(head, body[~is_section])
    if not columns:
        return None
    data = body[~is_section]
    down = [*_sections(body[:, 0], is_section), *map(_filled, data[:, : columns[0]].T.astype(str))]
    variables = {
        f"variable {place}": np.tile(labels, len(columns)) for place, labels in enumerate(down)
    }
    name = ""
    for level, labels in enumerate(_spread(head[:, columns[0] :])):
        labels = labels[np.subtract(columns, columns[0])]
        if level + 1 < depth and _names_a_variable(labels, title):
            name = str(labels[0])
        else:
            variables[name or f"variable {len(variables)}"], name = labels.repeat(len(data)), ""
    if not any(map(_has_worded_ages, variables.values())):
        return None
    if not _is_exported(office, title, head, columns[0], len(variables)):
        return None
    if (is_short := (lengths[depth:] <= columns[-1]) & ~is_section).any():
        raise InputError(f"Row {numbers[is_short][0]} ends early. The file may be cut short.")
    values = pd.array(data[:, columns].T.ravel(), object)
    index = np.tile(numbers[~is_section], len(columns))
    frame = pd.DataFrame({**variables, VALUE: values}, index, dtype=object)
    return Table(frame, source, title, publisher=office)


def _is_exported(office: str, title: list[str], head: np.ndarray, first: int, count: int) -> bool:
    """A database heads no column of labels, unless a workbook's corner repeats the title's list of
    variables. INE has at least three of them; GENESIS lists its own, or gives their unit."""
    names = " ".join(head[:, :first].ravel()).split()
    listed = re.split(r"\W+", " ".join(title).partition(",")[2].lower())
    if names and (len(head) == 1 or not any(name.lower() in listed for name in names)):
        return False
    if office == "ine":
        return count >= 3
    has_unit = any(re.fullmatch(rf".+ \(({UNIT})\)", line, re.I) for line in title)
    has_unit |= any(re.fullmatch(UNIT, text, re.I) for text in head[-1])
    return has_unit or any(re.match(r"[^:]+: [^\d,][^,]*,", line) for line in title)


def _trimmed(rows: Rows) -> dict[int, list[object]]:
    """The rows by their numbers, from the table's code on, less empty rows and any margin."""
    filled = {number: row for number, row in enumerate(rows, 1) if any(c != "" for c in row)}
    margin = min(
        (next(i for i, c in enumerate(row) if c != "") for row in filled.values()), default=0
    )
    codes = (n for n, row in filled.items() if re.match(_CODE, "".join(map(str, row[:2])), re.I))
    first = next(codes, 0)
    kept = {number: row for number, row in filled.items() if number >= first}
    # The code and the title stand alone, so what is beside both heads a column of the user's own.
    beside = [
        {i for i, c in enumerate(row) if i > margin and c != ""} for row in islice(kept.values(), 2)
    ]
    added = set.intersection(*beside) if first else set()
    if first:
        kept[first] = kept[first][: margin + 1]
    return {
        number: [
            " ".join(c.split()) if isinstance(c, str) else c
            for i, c in enumerate(row)
            if i >= margin and i not in added
        ]
        for number, row in kept.items()
    }


def _value_columns(head: np.ndarray, data: np.ndarray) -> list[int]:
    """The columns from the first with a heading above values, less those of quality flags."""
    columns: list[int] = []
    for place in range(1, head.shape[1]):
        cells = {str(cell) for cell in data[:, place]}
        headings = [text for text in head[:, place] if text]
        if columns:
            is_flag = all(re.fullmatch(_FLAG, cell) for cell in cells)
            is_flag &= not headings or any(re.fullmatch("[eprs]|", cell) for cell in cells)
            columns += [place] * (not is_flag and not any(map(is_note, headings[:1])))
        elif headings and not (key_role(headings[-1]) or name_of(headings[-1]).role == "age"):
            values = sum(is_number(cell) or bool(re.fullmatch(_NO_VALUE, cell)) for cell in cells)
            columns += [place] * (2 * values >= len(cells) > 0)
    return columns


def _filled(labels: np.ndarray) -> np.ndarray:
    """Each label repeated over the blanks after it."""
    return labels[np.maximum.accumulate(np.arange(len(labels)) * (labels != ""))]


def _spread(head: np.ndarray) -> np.ndarray:
    """Headings repeated to the right, as far as the heading above them reaches."""
    head = head.astype(object)
    for place in range(1, head.shape[1]):
        for level, (label, left) in enumerate(zip(head[:, place], head[:, place - 1], strict=True)):
            if label not in ("", left):
                # A total stands beside its variable's name, but belongs among that one's labels.
                if sex_of(label) == "total" and list(head[level + 1 : level + 2, place]) == [""]:
                    head[level : level + 2, place] = left, label
                break
            head[level, place] = left
    return head


def _sections(labels: np.ndarray, is_section: np.ndarray) -> list[np.ndarray]:
    """The labels that head each row of data. A shorter run of them replaces the innermost."""
    current: list[str] = []
    run: list[str] = []
    rows = []
    for label, starts in zip(labels, is_section, strict=True):
        if starts:
            run.append(str(label))
        else:
            current, run = current[: max(len(current) - len(run), 0)] + run, []
            rows.append(current)
    depth = max(map(len, rows))
    return list(np.array([[""] * (depth - len(row)) + row for row in rows], object).T)


def _names_a_variable(labels: np.ndarray, title: list[str]) -> bool:
    name = str(labels[0])
    is_listed = re.search(rf"(?i)[,:] {re.escape(name)}\b", " ".join(title))
    return len(set(labels)) == 1 and bool(
        is_listed or key_role(name) or name_of(name).role == "age"
    )


def _has_worded_ages(labels: Iterable[str]) -> bool:
    kinds = (Kind.START, Kind.RANGE, Kind.EXACT)
    return any(age_of(text).kind in kinds and re.search("[a-z]", text) for text in set(labels))
