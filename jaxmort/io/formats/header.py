"""Where a table starts among title rows, and what its columns are called."""

import re
from collections.abc import Hashable, Sequence
from itertools import islice
from typing import NamedTuple

from jaxmort.errors import InputError
from jaxmort.io.exports import numbered, publisher_of
from jaxmort.io.labels import PERIOD, Kind, age_of
from jaxmort.io.limits import MAX_COLUMNS
from jaxmort.io.names import LETTER, holds_numbers, key_name, key_role, name_of, split_heading
from jaxmort.io.numbers import is_number
from jaxmort.io.options import Options
from jaxmort.io.sources import NothingToFit
from jaxmort.io.wide import age_headings

#: How far down a header is looked for.
HEADER_ROWS = 200

Rows = Sequence[Sequence[str]]


class Header(NamedTuple):
    headings: list[Hashable | None]  # a tuple where there are two rows; None to leave a column out
    title: list[str]
    body: int  # the index of the first row below the header
    age: int | None  # the column of ages; None if they run across the top
    cells: Sequence[str]  # its last row, as typed
    merit: tuple[bool, bool]  # ages follow; a measure is named
    publisher: str | None = None  # of a known export, whose layout does the rest


def find_header(rows: Rows, options: Options) -> Header | None:
    """The first row that names an age column, preferring one with measures and ages below."""
    if (widest := max(map(len, rows), default=0)) > MAX_COLUMNS:
        raise InputError(
            f"A row has {widest:,} cells; the limit is {MAX_COLUMNS:,}. Make the table long, with "
            "one row for each age of each schedule."
        )
    best = None
    for place in range(len(rows)):
        header = _header_at(rows, place, options)
        if header and all(header.merit):
            return header
        if header and any(header.merit) and (best is None or header.merit > best.merit):
            best = header
    return best


def no_table(rows: Rows) -> NothingToFit:
    """The refusal of a file without a header, saying what it does hold."""
    filled = [[cell for cell in row if cell] for row in rows if any(row)]
    widest = max(filled[:20], key=len, default=[])
    shown = [row for row in filled[:1] if row is not widest] + [widest]
    start = " / ".join(repr(", ".join(row)[:120]) for row in shown)
    return NothingToFit(
        f"Found no table with an age column; the file has {start}. If one of these columns holds "
        "ages, map it to 'age' with the `columns` option. A table needs a header row."
    )


def _header_at(rows: Rows, place: int, options: Options) -> Header | None:
    row = rows[place]
    if sum(map(bool, row)) < 2:
        return None
    if publisher := publisher_of(marked := numbered(row), islice(rows, place + 1, None)):
        return Header(marked, title_of(rows[:place]), place + 1, None, row, (True, True), publisher)
    headings = [options.renamed(cell) for cell in row]
    age = _age_column(headings)
    if age is None and _is_above_worded_ages(rows, place):
        age = 0
    if age is None:
        is_labelled = any(map(key_role, headings))
        if not (is_labelled and age_headings([cell for cell in headings if cell])):
            return None
        return Header(headings, title_of(rows[:place]), place + 1, None, row, (True, True))
    if name_of(headings[age]).rank == LETTER and _has_figures(row):
        return None
    headings[age] = headings[age] or "age"
    top, last = place, place
    for lower in (number for number in range(place + 1, len(rows)) if any(rows[number])):
        if not _is_lower_row(rows[lower], age):
            break
        last = lower
        headings = _join(headings, [options.renamed(cell) for cell in rows[last]])
    for upper in (number for number in reversed(range(place)) if any(rows[number])):
        is_title = upper < top - 1 and any(rows[upper][: age + 1])
        if is_title or not _is_upper_row(rows[upper], headings, age):
            break
        top = upper
        headings = _join([options.renamed(cell) for cell in rows[top]], headings)
    for cells in rows[last + 1 :]:
        if _has_figures(cells):
            break
        if sum(map(bool, cells)) > 1 and _age_column(list(map(options.renamed, cells))) is not None:
            return None  # a title that mentions age, above the real header
    below = [cells[age] for cells in rows[last + 1 :] if len(cells) > age and any(cells)][:3]
    ages_follow = any(age_of(cell).kind is not Kind.OTHER for cell in below)
    merit = ages_follow, any(map(holds_numbers, headings))
    return Header(headings, title_of(rows[:top]), last + 1, age, rows[last], merit)


def _age_column(headings: Sequence[Hashable | None]) -> int | None:
    ages = [(name.rank, i) for i, name in enumerate(map(name_of, headings)) if name.role == "age"]
    if ages or not any(headings):
        return min(ages)[1] if ages else None
    is_matrix = headings[0] == "" and all(re.fullmatch(f"X?{PERIOD}", str(h)) for h in headings[1:])
    return 0 if is_matrix else None


def _is_lower_row(row: Sequence[str], age: int) -> bool:
    """A row of headings such as mx, qx, mx, qx under Males and Females."""
    if len(row) > age and row[age] and name_of(row[age]).rank != LETTER:
        return False
    if len(row) > age and age_of(row[age]).kind is not Kind.OTHER:
        return False
    return not _has_figures(row) and sum(map(holds_numbers, row)) >= 2


def _has_figures(row: Sequence[str]) -> bool:
    """Whether a row has numbers other than years, which may be headings."""
    return any(is_number(cell) and not re.fullmatch(PERIOD, cell) for cell in row)


def _is_upper_row(upper: Sequence[str], lower: Sequence[Hashable], age: int) -> bool:
    """A row of labels that tell repeated headings apart, or of years above sexes or measures."""
    named = [cell for cell in lower if cell and holds_numbers(cell)]
    if len(set(named)) < len(named) and sum(map(bool, upper)) >= 2:
        return True
    pairs = [(cell, below) for cell, below in zip(upper, lower, strict=False) if cell]
    is_clear = bool(pairs) and not any(upper[: age + 1])
    return is_clear and all(
        re.fullmatch(PERIOD, cell)
        and below in named
        and split_heading((cell, below)) != split_heading(below)
        for cell, below in pairs
    )


def _is_above_worded_ages(rows: Rows, place: int) -> bool:
    """Whether headings leave the first column unnamed, above labels such as "0 years". Bare
    numbers there could be row numbers."""
    if rows[place][0] or not any(map(holds_numbers, rows[place])) or _has_figures(rows[place]):
        return False
    below = [row[0] for row in rows[place + 1 : place + 8] if row and row[0]][:3]
    are_ages = bool(below) and all(age_of(cell).start < 200 for cell in below)
    return are_ages and not all(map(is_number, below))


def _join(upper: Sequence[Hashable], lower: Sequence[Hashable]) -> list[Hashable | None]:
    headings: list[Hashable | None] = []
    span: Hashable = ""
    for place in range(max(len(upper), len(lower))):
        above, below = (row[place] if place < len(row) else "" for row in (upper, lower))
        if above != "":  # a merged cell has its text in its first column only
            span = above if below != "" and name_of(above).role != "age" else ""
        if "age" in (name_of(above).role, name_of(below).role):
            headings.append("age")
        elif below is None or (below and span is None):
            headings.append(None)
        elif below and span and (holds_numbers(below) or holds_numbers(span)):
            joined = tuple(p for h in (span, below) for p in (h if isinstance(h, tuple) else [h]))
            headings.append(below if key_name(below) in ("year", "sex") else joined)
        else:
            headings.append(below or above)
    return headings


def title_of(rows: Rows) -> list[str]:
    return [", ".join(cell for cell in row if cell) for row in rows if any(row)]
