"""Long exports that are known by their headings, and need no column that is called age."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import lru_cache

import pandas as pd

from jaxmort.errors import DataWarning, InputError, warn
from jaxmort.io.names import MEASURES, VALUE, is_measure, is_note, name_of
from jaxmort.io.numbers import is_number
from jaxmort.io.options import Options
from jaxmort.io.table import Table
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
_GBD_KEYS = "location(name|id)? sex(name|id)? cause(name|id)? year upper lower"
_GBD_MEASURES = "deaths|population|probabilityofdeath|lifeexpectancy"
_GBD_METRICS = "number|percent|rate|years|probabilityofdeath|[0-9]"
_SAY_WHAT_ROWS_HOLD = ("measure", "metric", "indicator")


def publisher_of(headings: Sequence[Hashable], rows: Iterable[Sequence[object]]) -> str | None:
    """Whose export has these headings, above these first rows."""
    names = "\n".join(map(_plain, headings))
    for publisher, patterns in _SIGNATURES:
        if _has_all(patterns, names):
            is_own = publisher == "gbd" and not _has_all(_GBD_KEYS, names)
            return None if is_own and not _has_gbd_labels(headings, rows) else publisher
    return None


def _has_all(patterns: str, names: str) -> bool:
    return all(re.search(f"(?m)^({pattern})$", names) for pattern in patterns.split())


def _has_gbd_labels(headings: Sequence[Hashable], rows: Iterable[Sequence[object]]) -> bool:
    """Anyone may have the columns `measure` and `metric`, so they must hold IHME's words."""
    measure, metric = (
        max(
            place for place, heading in enumerate(headings) if matches(f"{name}(name|id)?", heading)
        )
        for name in ("measure", "metric")
    )
    said = [(row[measure], row[metric]) for row in rows if len(row) > max(measure, metric)]
    others = (is_measure(label) and not matches(_GBD_MEASURES, label) for label, _ in said)
    return any(matches(_GBD_METRICS, label) for _, label in said) and not any(others)


def numbered(headings: Iterable[str]) -> list[Hashable | None]:
    """Headings with each repeat marked as pandas marks it: 85+, then 85+.1."""
    seen: Counter[str] = Counter()
    marked: list[Hashable | None] = []
    for heading in headings:
        marked.append(f"{heading}.{seen[heading]}" if heading and seen[heading] else heading)
        seen[heading] += 1
    return marked


def picked(
    table: Table, wanted: Mapping[str, str], unwanted: str, options: Options
) -> pd.DataFrame:
    """An export's columns under new names.

    `wanted` gives patterns for each name, the best first. Columns that match none of them, nor
    `unwanted`, are the user's own: measures or keys. The `columns` option renames keys, or leaves
    columns out, by the file's name for them or by the new one.
    """
    cells = table.frame
    names: dict[Hashable, Hashable | None] = {}
    for name, patterns in wanted.items():
        found = [c for pattern in patterns.split() for c in cells if matches(pattern, c)]
        names |= dict.fromkeys(found[1:]) | dict.fromkeys(found[:1], name)
    columns: dict[Hashable, pd.Series] = {}
    lost: list[Hashable] = []
    for column in dict.fromkeys([*names, *cells.columns]):
        new, asked = names.get(column), options.renamed(column)
        if asked == column and new and not name_of(new).role:
            asked = options.renamed(new)
        is_own = column not in names and (is_measure(column) or not matches(unwanted, column))
        if is_own and is_measure(asked) and any(map(is_number, cells[column].unique()[:100])):
            is_second = name_of(asked).role in {name_of(name).role for name in columns}
            new, lost = (None, [*lost, column]) if is_second else (asked, lost)
        elif is_own and asked == column and not is_note(column):
            is_key = 2 * cells[column].nunique() <= max(len(cells), 2)
            new, lost = (column, lost) if is_key else (None, [*lost, column])
        elif asked not in (column, new):
            new = _renamed(column, new, asked)
        if new is not None:
            columns[new] = cells[column]
    for name in ("age", VALUE):
        if name in wanted and name not in columns:
            raise InputError(f"The export's column of {name}s is missing, or is left out.")
    warn_of_lost(lost, table.origin)
    return pd.DataFrame(columns, copy=False)


def with_own_measures(cells: pd.DataFrame, labels: str, origin: str) -> pd.DataFrame:
    """The user's columns of measures, such as a population, as further rows of a long export."""
    own = [name for name in cells if is_measure(name) and any(map(is_number, cells[name][:1000]))]
    held = {name_of(label).role for label in cells[labels].unique()}
    warn_of_lost([name for name in own if name_of(name).role in held], origin)
    rest = cells.drop(columns=own)
    added = [
        rest.assign(**{labels: name, VALUE: cells[name]})[cells[name].astype(str) != ""]
        for name in own
        if name_of(name).role not in held
    ]
    return pd.concat([rest, *(rows.dropna(subset=VALUE).drop_duplicates() for rows in added)])


def key_called(name: str, cells: pd.DataFrame, patterns: str, options: Options) -> Hashable | None:
    """What `picked` calls a key, after the `columns` option."""
    found = [c for pattern in patterns.split() for c in cells if matches(pattern, c)]
    asked = [options.renamed(column) for column in found[:1]]
    return asked[0] if asked != found[:1] else options.renamed(name) if found else None


def _renamed(column: Hashable, new: Hashable | None, asked: Hashable | None) -> Hashable | None:
    role, asked_role = name_of(new).role, name_of(asked).role
    if asked_role in MEASURES and role not in (asked_role, VALUE):
        raise InputError(
            f"This export says what its columns hold, and {column!r} is not {asked}. Leave it "
            "out of the `columns` option."
        )
    is_free = asked is None or not (role or asked_role)
    return asked if is_free and new not in _SAY_WHAT_ROWS_HOLD else new


def warn_of_lost(columns: Sequence[Hashable], origin: str) -> None:
    if columns:
        warn(
            f"{origin}: column {columns[0]!r} is no key and no further measure of this export, so "
            f"it is left out. To confirm that, give columns={{{columns[0]!r}: None}}.",
            DataWarning,
        )


def matches(pattern: str, heading: Hashable) -> bool:
    return bool(re.fullmatch(pattern, _plain(heading)))


@lru_cache(maxsize=4096)
def _plain(heading: Hashable) -> str:
    return re.sub("[^a-z0-9]", "", fold(str(heading)))
