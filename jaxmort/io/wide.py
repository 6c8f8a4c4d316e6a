"""Wide tables made long."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from jaxmort.errors import InputError
from jaxmort.io.labels import Kind, age_of
from jaxmort.io.names import VALUE, Heading, is_measure, key_role, name_of, split_heading

FEWEST_AGE_COLUMNS = 4

#: A measure and an age in one heading: `deaths_0_14`, or the `D85p` and `R85p` of weekly series.
_MEASURE_AT_AGE = re.compile(r"([A-Za-z]+?)[ _.]?([0-9].*|Total)")
_INITIALS = {"D": "deaths", "R": "rate"}


def age_headings(columns: Sequence[Hashable]) -> dict[Hashable, Heading]:
    """The columns of a table that has its ages across the top, in one block for each measure."""
    blocks: dict[str, dict[Hashable, str]] = {}
    for column in columns:
        found = _MEASURE_AT_AGE.fullmatch(str(column))
        if found and (found[1] in _INITIALS or is_measure(found[1])):
            blocks.setdefault(_INITIALS.get(found[1], found[1]), {})[column] = found[2]
        else:
            blocks.setdefault(VALUE, {})[column] = str(column)
    headings: dict[Hashable, Heading] = {}
    for measure, texts in blocks.items():
        labels = {column: age_of(column if measure == VALUE else t) for column, t in texts.items()}
        starts = [label.start for label in labels.values() if label.start < 200]
        if len(starts) >= FEWEST_AGE_COLUMNS and starts == sorted(set(starts)):
            headings |= {
                column: Heading(measure, {"age": texts[column]})
                for column, label in labels.items()
                if label.start < 200 or label.kind in (Kind.TOTAL, Kind.UNKNOWN, Kind.DATE)
            }
    return headings


def wide_headings(columns: Sequence[Hashable]) -> dict[Hashable, Heading]:
    """The columns whose headings carry a sex or a year."""
    found = {column: heading for column in columns if (heading := split_heading(column))}
    if any("year" in heading.keys for heading in found.values()):
        # Beside years, a column "Total" is their sum and not both sexes.
        found = {c: h for c, h in found.items() if h != Heading(VALUE, {"sex": "total"})}
    only_totals = all(heading.keys == {"sex": "total"} for heading in found.values())
    if only_totals and len(found) == 1 and "sex" in map(key_role, columns):
        return {c: h._replace(keys={}) for c, h in found.items() if not name_of(c).role}
    return {} if only_totals and all(name_of(column).role for column in found) else found


def unpivot(frame: pd.DataFrame, headings: dict[Hashable, Heading]) -> pd.DataFrame:
    """One block of rows for each sex, year or age that the headings name."""
    names = list(dict.fromkeys(name for heading in headings.values() for name in heading.keys))
    blocks: dict[tuple[object, ...], dict[str, Hashable]] = {}
    spellings: dict[object, str] = {}
    for column, heading in headings.items():
        block = blocks.setdefault(tuple(heading.keys.get(name) for name in names), {})
        measure = spellings.setdefault(name_of(heading.measure)._replace(rank=0), heading.measure)
        if block.setdefault(measure, column) != column:
            raise InputError(
                f"Columns {block[measure]!r} and {column!r} mean the same. Remove one."
            )
    others = frame[[column for column in frame.columns if column not in headings]]
    for name in [*names, *spellings.values()]:
        if name in others.columns:
            raise InputError(
                f"{name!r} is both a column and part of headings such as {next(iter(headings))!r}. "
                "Rename or leave out one of them, with the `columns` option."
            )
    long = others.take(np.tile(np.arange(len(frame)), len(blocks)))
    added: dict[str, object] = {
        name: pd.Index([keys[place] for keys in blocks]).repeat(len(frame))
        for place, name in enumerate(names)
    }
    absent = np.full(len(frame), np.nan)
    for measure in spellings.values():
        added[measure] = np.concatenate(
            [
                frame[block[measure]].to_numpy(float, na_value=np.nan)
                if measure in block
                else absent
                for block in blocks.values()
            ]
        )
    return long.assign(**added)
