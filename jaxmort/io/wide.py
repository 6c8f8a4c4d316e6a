"""Wide tables made long, and unnamed numbers given their measure."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from jaxmort.errors import InputError
from jaxmort.io.labels import Kind, age_of
from jaxmort.io.names import LETTER, MEASURES, VALUE, Heading, name_of, split_heading, split_scale

FEWEST_AGE_COLUMNS = 4

# Longer phrases first: "death rates" is not "deaths".
_PHRASES = {
    "probability": r"(death )?probabilit(y|ies)( of (death|dying))?|\bn?qx\b",
    "rate": r"((death|mortality) )?\brates?\b|deaths(?= per\b)|\bn?mx\b",
    "ex": r"life expectanc(y|ies)",
    "deaths": r"\bdeaths\b",
    "exposure": r"\bexposures?\b|person[- ]years",
    "population": r"\bpop(ulation)?\b",
    "survivors": r"\bsurvivors\b",
}


def age_headings(columns: Sequence[Hashable]) -> dict[Hashable, Heading]:
    """The columns of a table that has its ages across the top."""
    labels = {column: age_of(column) for column in columns}
    starts = [label.start for label in labels.values() if label.start < 200]
    if len(starts) < FEWEST_AGE_COLUMNS or starts != sorted(set(starts)):
        return {}
    return {
        column: Heading(VALUE, {"age": str(column)})
        for column, label in labels.items()
        if label.start < 200 or label.kind in (Kind.TOTAL, Kind.UNKNOWN, Kind.DATE)
    }


def wide_headings(columns: Sequence[Hashable]) -> dict[Hashable, Heading]:
    """The columns whose headings carry a sex or a year."""
    found = {column: heading for column in columns if (heading := split_heading(column))}
    if any("year" in heading.keys for heading in found.values()):
        # Beside years, a column "Total" is their sum and not both sexes.
        found = {c: h for c, h in found.items() if h != Heading(VALUE, {"sex": "total"})}
    only_totals = all(heading.keys == {"sex": "total"} for heading in found.values())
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


def name_values(
    frame: pd.DataFrame, column: Hashable, measure: str | None, captions: Sequence[str]
) -> pd.DataFrame:
    """Name a column of bare numbers: from a column of measures, the user's word or a caption."""
    others = [name for name in frame.columns if name != column]
    for name in others:
        if frame[name].dtype.kind in "OU" and all(map(_is_measure, frame[name].unique())):
            return _pivot(frame, name, column)
    found = measure or next(filter(None, map(_measure_in, captions)), None)
    if found is None:
        raise InputError(
            "Nothing says what the numbers in this table are. Give the `measure` option when "
            "reading it: deaths, exposure, rate, probability or survivors."
        )
    if found in others:
        raise InputError(f"Column {found!r} is there already. Name the others with `measure`.")
    return frame.rename(columns={column: found})


def _is_measure(label: object) -> bool:
    name = name_of(str(label))
    return name.role in MEASURES and name.rank < LETTER


def _pivot(frame: pd.DataFrame, measure: Hashable, value: Hashable) -> pd.DataFrame:
    labels = [name for name in frame.columns if name not in (measure, value)]
    repeated = frame.duplicated([*labels, measure])
    if repeated.any():
        raise InputError(f"Row {repeated.idxmax()} repeats an earlier row's labels. Remove one.")
    row = frame.groupby(labels, sort=False, dropna=False, observed=True).ngroup().to_numpy()
    code, names = pd.factorize(frame[measure])
    first = np.unique(row, return_index=True)[1]
    table = np.full((len(names), len(first)), np.nan)
    table[code, row] = frame[value].to_numpy(float, na_value=np.nan)
    return frame[labels].take(first).assign(**dict(zip(map(str, names), table, strict=True)))


def _measure_in(caption: str) -> str | None:
    """The one measure that a title, sheet name or file name speaks of, with its unit."""
    if _is_measure(caption):
        return caption
    text = caption.lower().replace("_", " ")
    per = split_scale(text)[1]
    if re.search(r"\b(log|ln|logit|ratio|change|improvement)\b", text):
        return None
    text = re.sub(
        r"(per [\d,. ]+)(population|person[- ]years)|(total|civilian) population,", r"\1", text
    )
    found = []
    for measure, phrase in _PHRASES.items():
        text, count = re.subn(phrase, "", text)
        found += [measure] * bool(count)
    if len(found) != 1:
        return None
    heading = found[0] + ("" if per == 1 else f" per {per:.0f}" if per > 1 else " in thousands")
    return heading if _is_measure(heading) else None
