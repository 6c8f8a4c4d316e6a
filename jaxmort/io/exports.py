"""Long exports that are known by their headings, and need no column that is called age."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from functools import lru_cache

import pandas as pd

from jaxmort.errors import InputError
from jaxmort.io.names import MEASURES, VALUE, is_note, name_of
from jaxmort.io.options import Options
from jaxmort.io.words import fold

#: A publisher, and patterns for headings that its export always has.
_SIGNATURES = (
    ("gbd", "measure(name|id)? metric(name|id)? age(name|id)? val"),
    ("gbd", "measure(name)? metric(name)? age(name)? value upper lower"),
    ("genesis", "statisticscode time 1variablelabel valuevariablelabel"),
    ("genesis", "statistikcode zeit 1merkmallabel"),
    ("gho", "indicator(code)? dim1 dim2 factvaluenumeric|numericvalue"),
    ("gho", "gho(code|display) agegroup(code|display) numeric"),
    ("ine", "funciones edad periodo total"),
    ("stmf", "week sex 85 851"),
    ("stmf", "week sex d85p r85p"),
    ("who", "agegroup number deathrateper100(000population|k)"),
    ("who", "agegroupcode agegroup population"),
)
_SAY_WHAT_ROWS_HOLD = ("measure", "metric", "indicator")


def publisher_of(headings: Iterable[Hashable]) -> str | None:
    """Whose export has these headings."""
    names = "\n".join(map(_plain, headings))
    for publisher, patterns in _SIGNATURES:
        if all(re.search(f"(?m)^({pattern})$", names) for pattern in patterns.split()):
            return publisher
    return None


def numbered(headings: Iterable[str]) -> list[Hashable | None]:
    """Headings with each repeat marked as pandas marks it: 85+, then 85+.1."""
    seen: Counter[str] = Counter()
    marked: list[Hashable | None] = []
    for heading in headings:
        marked.append(f"{heading}.{seen[heading]}" if heading and seen[heading] else heading)
        seen[heading] += 1
    return marked


def picked(
    cells: pd.DataFrame, wanted: Mapping[str, str], unwanted: str, options: Options
) -> pd.DataFrame:
    """An export's columns under new names.

    `wanted` gives patterns for each name, the best first. Columns that match none of them, nor
    `unwanted`, are keys. The `columns` option renames keys, or leaves columns out.
    """
    names: dict[Hashable, Hashable | None] = {}
    for name, patterns in wanted.items():
        found = [c for pattern in patterns.split() for c in cells if matches(pattern, c)]
        names |= dict.fromkeys(found[1:]) | dict.fromkeys(found[:1], name)
    columns = {}
    for column in dict.fromkeys([*names, *cells.columns]):
        is_key = column not in names and not (matches(unwanted, column) or is_note(column))
        is_key = is_key and 2 * cells[column].nunique() <= max(len(cells), 2)
        new, asked = names.get(column, column if is_key else None), options.renamed(column)
        role, asked_role = name_of(new).role, name_of(asked).role
        if asked != column and asked_role in MEASURES and role not in (asked_role, VALUE):
            raise InputError(
                f"This export says what its columns hold, and {column!r} is not {asked}. Leave it "
                "out of the `columns` option."
            )
        is_renamed = asked is None or (asked != column and not role and not asked_role)
        if is_renamed and new not in _SAY_WHAT_ROWS_HOLD:
            new = asked
        if new is not None:
            columns[new] = cells[column]
    for name in ("age", VALUE):
        if name in wanted and name not in columns:
            raise InputError(f"The export's column of {name}s is missing, or is left out.")
    return pd.DataFrame(columns, copy=False)


def matches(pattern: str, heading: Hashable) -> bool:
    return bool(re.fullmatch(pattern, _plain(heading)))


@lru_cache(maxsize=4096)
def _plain(heading: Hashable) -> str:
    return re.sub("[^a-z0-9]", "", fold(str(heading)))
