"""A table as a file has it, and the steps that every file's table takes to become tidy."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from jaxmort.errors import DataWarning, InputError, warn
from jaxmort.io.ages import distinct, key_columns
from jaxmort.io.formulas import unescape
from jaxmort.io.labels import PERIOD, YEAR, appearance, sex_in_title, sex_of, year_of
from jaxmort.io.names import MEASURES, holds_numbers, is_note, key_name, key_role, name_of
from jaxmort.io.options import Options
from jaxmort.io.sources import NothingToFit, Source
from jaxmort.io.tidy import reshape, with_sexes


@dataclass(frozen=True)
class Table:
    """Cells under their headings, indexed by their row in the file."""

    frame: pd.DataFrame
    source: Source
    title: Sequence[str] = ()
    footnotes: Sequence[str] = ()
    sheet: str | None = None
    sheets: Sequence[str] = ()  # all those of its workbook that have a table
    usual_decimal: str | None = None  # what 1.234 means if no other cell tells
    has_types: bool = False  # the file says which keys are numbers, as Parquet does
    publisher: str | None = None  # of an export whose headings are as the file has them

    @property
    def origin(self) -> str:
        return str(self.source) + (f", sheet {self.sheet!r}" if self.sheet else "")


@dataclass(frozen=True)
class Part:
    """A tidy frame from one file or sheet."""

    frame: pd.DataFrame
    origin: str
    #: Keys that would tell it from other parts, such as its file's name.
    labels: dict[str, str] = field(default_factory=dict)
    counts_on_new_year: bool = False  # its population is that of 1 January, not of mid-year
    #: Keys that split the deaths, but not the people at risk.
    causes: Sequence[Hashable] = ("cause",)
    #: What holds of all its rows, such as their region. It becomes a key beside other files.
    stated: dict[str, str] = field(default_factory=dict)
    #: Keys that are needed only where the others have namesakes.
    spare_keys: Sequence[Hashable] = ()
    #: The last steps of an export, which wait until the files of its download are joined.
    finish: Callable[["Part"], pd.DataFrame] | None = None


def to_part(table: Table, options: Options, measure: str | None = None) -> Part:
    """Tidy a table, keys included. A publisher's layout may know the `measure` of its numbers."""
    if measure is not None:
        if options.measure and name_of(options.measure).role != name_of(measure).role:
            raise InputError(
                f"This file holds {measure}, not {options.measure}. Leave the `measure` option out."
            )
        options = replace(options, measure=measure)
    frame = table.frame
    is_sheet = table.sheet is not None
    frame = frame.set_axis(_key_names(frame.columns), axis=1)
    if not table.has_types:
        frame = _filled_down(frame)
    frame = reshape(
        frame,
        options,
        captions=[table.sheet or "", " ".join(table.title), table.source.stem],
        usual_decimal=table.usual_decimal,
        origin=table.origin,
    )
    if "age" not in frame.columns or not any(name in MEASURES for name in frame.columns):
        lacking = "deaths, exposure, rate, probability or survivors" * ("age" in frame.columns)
        raise NothingToFit(
            f"No column is recognised as {lacking or 'age'}; the columns are "
            f"{', '.join(map(str, table.frame.columns))[:400]}. Map them with the `columns` option."
        )
    frame = _without_notes(frame.reset_index(drop=True))
    for name in key_columns(frame):
        if not table.has_types or (name == "year" and frame[name].dtype.kind == "O"):
            frame.isetitem(frame.columns.get_loc(name), _typed(frame[name], is_sheet))
    for name, label in _keys_in_captions(table).items():
        if name not in frame.columns:
            frame.insert(0, name, label)
    labels = {"file": table.source.stem} | ({"sheet": table.sheet} if table.sheet else {})
    frame = with_sexes(frame)
    for name in key_columns(frame):
        if not table.has_types and frame[name].dtype.kind == "O":
            warn_of_lookalikes(frame[name], table.origin)
    return Part(in_order(frame), table.origin, labels)


def in_order(frame: pd.DataFrame) -> pd.DataFrame:
    """Keys, then age and width, then measures."""
    measures = [name for name in ("age", "width", *MEASURES) if name in frame.columns]
    order = [*key_columns(frame), *measures]
    return frame if order == list(frame.columns) else frame[order]


def _key_names(headings: pd.Index) -> pd.Index:
    names = [key_name(heading) for heading in headings]
    counts = Counter(names)
    unique = [new if counts[new] == 1 else old for old, new in zip(headings, names, strict=True)]
    return pd.Index(unique, tupleize_cols=False)


def _filled_down(frame: pd.DataFrame) -> pd.DataFrame:
    """Repeat a key that is written only on the first row of each block, as merged cells are."""
    ages = [name for name in frame.columns if name_of(name).role == "age"]
    if not ages or len(frame) < 2:
        return frame
    for name in frame.columns:
        column = frame[name]
        if column.iloc[1] is pd.NA or column.iloc[1] != "" or is_note(name):
            continue
        if name_of(name).role or holds_numbers(name):
            continue
        is_filled = (column.fillna("") != "").to_numpy(bool)
        age = frame[ages[0]].astype(str).to_numpy()
        opens_block = (age == age[0]) | (age != np.roll(age, 1)) & (age[0] == age[1])
        if is_filled[0] and opens_block[is_filled].all():
            last_filled = np.maximum.accumulate(np.arange(len(frame)) * is_filled)
            frame = frame.copy(deep=False)
            frame.isetitem(frame.columns.get_loc(name), column.array.take(last_filled))
    return frame


def _without_notes(frame: pd.DataFrame) -> pd.DataFrame:
    """Drop remarks and row numbers, which would cut schedules apart, unless they are keys."""
    keys = key_columns(frame)
    notes = [name for name in keys if is_note(name)]
    if not notes:
        return frame
    is_needed = frame.duplicated([*(name for name in keys if name not in notes), "age"]).any()
    return frame.drop(columns=[n for n in notes if not is_needed or frame[n].is_unique])


def _typed(column: pd.Series, is_sheet: bool) -> pd.Index:
    """A key as numbers only where that loses nothing: 7 is a number, 007 and NA are text."""
    codes, cells = distinct(column)
    texts = ["" if pd.isna(cell) else str(cell) for cell in cells]
    filled = [text for text in texts if text]
    labels: list[object]
    is_year = key_role(column.name) == "year"
    if column.name == "year" or (
        is_year and all(re.fullmatch(YEAR, str(year_of(t))) for t in texts)
    ):
        labels = [year_of(text) if text else None for text in texts]
    elif len(filled) == len(texts) and all(re.fullmatch("0|-?[1-9][0-9]{0,17}", t) for t in texts):
        labels = [int(text) for text in texts]
    elif _are_decimals(filled, is_key=2 * len(texts) <= len(column)):
        labels = [float(text or "nan") for text in texts]
    else:
        spellings: dict[str, str] = {}  # what looks the same is one key, as first typed
        texts = [spellings.setdefault(appearance(text), text) for text in texts]
        labels = [(text if is_sheet else unescape(text)) or None for text in texts]
    has_gaps = None in labels and any(isinstance(label, int) for label in labels)
    return pd.Index(labels, dtype=object if has_gaps else None).take(codes)


def warn_of_lookalikes(column: pd.Series, origin: str) -> None:
    """Keys stay as typed, so a slip of the hand would cut a schedule in two."""
    first: dict[str, str] = {}
    for text in (label for label in distinct(column)[1] if isinstance(label, str)):
        plain = " ".join(unicodedata.normalize("NFKC", text).casefold().split()).removesuffix(".")
        if first.setdefault(plain, text) != text:
            warn(
                f"{origin}: column {column.name!r} has both {first[plain][:60]!r} and "
                f"{text[:60]!r}, which are kept apart. If they are the same, spell them alike.",
                DataWarning,
            )
            return


def _are_decimals(texts: list[str], is_key: bool) -> bool:
    if not all(re.fullmatch(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?(e-[0-9]+)?", text) for text in texts):
        return False
    is_exact = not is_key or all(str(float(text)) in (text, f"{text}.0") for text in texts)
    return is_exact and any("." in text for text in texts)


def _keys_in_captions(table: Table) -> dict[Hashable, object]:
    """The year or sex that a sheet's name gives, or the sex on a title line of its own."""
    keys: dict[Hashable, object] = {}
    if table.sheet and all(re.fullmatch(PERIOD, name) for name in table.sheets):
        keys["year"] = year_of(table.sheet)
    sexes = set(map(sex_of, table.sheets))
    if None not in sexes and sexes - {"total"}:
        keys["sex"] = sex_of(table.sheet)
    elif sex := sex_in_title(table.title):
        keys["sex"] = sex
    return keys
