"""`jaxmort.read_records`: a file of members as a frame."""

import re
from collections.abc import Hashable, Iterable, Mapping

import numpy as np
import pandas as pd

from jaxmort.errors import DataWarning, InputError, unknown, warn
from jaxmort.io.formats.decoding import decode
from jaxmort.io.formats.delimited import read_delimited
from jaxmort.io.formats.parquet import read_parquet
from jaxmort.io.formats.workbook import read_workbook
from jaxmort.io.options import Options, as_marks
from jaxmort.io.paths import PathLike
from jaxmort.io.records import columns as typing
from jaxmort.io.records import exits
from jaxmort.io.records.dates import readings, to_days
from jaxmort.io.records.layout import HEADINGS, MEMBERS, role_of
from jaxmort.io.sources import ZIP, Source, blaming, list_sources
from jaxmort.io.table import Table

_NEVER, _UNKNOWN = np.datetime64("2999-01-01"), np.datetime64("1900-01-01")


def read_records(
    path: PathLike,
    *,
    dayfirst: bool | None = None,
    columns: Mapping[str, str | None] | None = None,
    decimal: str | None = None,
    missing: str | Iterable[str] = (),
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, xlsx or Parquet file of members, with one row a life or a spell of one.

    The columns that it recognises are named `member`, `sex`, `born`, `joined`, `left` and `died`.
    Others keep their headings. Dates become dates and amounts numbers, and a `DataWarning` says
    what was inferred.

    Args:
        path: The file.
        dayfirst: Whether 03/04/2015 is in April, where no other date in the file shows it.
        columns: The file's names mapped to others, as ``{"DOJ": "joined"}``; None drops a column.
        decimal: The decimal mark, ``"."`` or ``","``.
        missing: Further marks of a missing value.
        encoding: The encoding of text without a byte-order mark, such as ``"cp1250"``.
        sheet: The sheet to read from a workbook.
    """
    sheet = None if sheet is None else str(sheet)
    options = Options(columns or {}, None, None, decimal, as_marks(missing), encoding, sheet)
    return read_members(path, options, dayfirst).reset_index(drop=True)


def read_members(path: PathLike, options: Options, dayfirst: bool | None) -> pd.DataFrame:
    """With the rows' numbers in the file as the index."""
    source, *others = list_sources([path])
    if others:
        raise InputError(f"{path} holds several files. Name the one with the members.")
    with blaming(source):
        table = _table(source, options)
    with blaming(table.origin):
        frame, notes = _named(table.frame, options)
        frame = _typed(frame, table, options, dayfirst, notes)
    notes += [f"left out {remark}" for remark in table.footnotes]
    if notes:
        warn(f"{table.origin}: {'; '.join(notes)}.", DataWarning)
    return frame


def _table(source: Source, options: Options) -> Table:
    data = source.read()
    if data.startswith(b"PAR1"):
        dropped = {old: new for old, new in options.columns.items() if new is None}
        return read_parquet(data, source, Options(dropped, columns_seen=options.columns_seen))
    if not data.startswith(ZIP):
        return read_delimited(decode(data, options.encoding, str(source)), source, options, MEMBERS)
    table, *others = read_workbook(data, source, options, MEMBERS)
    if others:
        raise InputError(
            f"The sheets {', '.join(table.sheets)} all hold members. Choose a `sheet`."
        )
    return table


def _named(frame: pd.DataFrame, options: Options) -> tuple[pd.DataFrame, list[str]]:
    """Under the user's names and the standard ones, with the latter in words."""
    names = {old: options.renamed(old) for old in frame.columns}
    for old in options.columns.keys() - options.columns_seen:
        raise unknown("column in the `columns` option:", old, frame.columns)
    free = [old for old, new in names.items() if new == old and old not in options.columns]
    ranked = sorted(
        (found[1], place, found[0]) for place, old in enumerate(free) if (found := role_of(old))
    )
    guessed = {}
    for _, place, role in ranked:
        if role not in names.values() and role != "death":
            names[free[place]] = guessed[free[place]] = role
    kept = {old: new for old, new in names.items() if new is not None}
    for name in pd.Index(kept.values())[pd.Index(kept.values()).duplicated()]:
        raise InputError(f"Two columns would be named {name!r}. Change the `columns` option.")
    frame = frame[list(kept)].set_axis(list(kept.values()), axis=1)
    frame.attrs = {new: old for old, new in guessed.items()}
    told = ", ".join(f"{old!r} as {guessed[old]}" for old in kept if old in guessed)
    return frame, [f"read {told}"] * bool(told)


def _typed(
    cells: pd.DataFrame, table: Table, options: Options, dayfirst: bool | None, notes: list[str]
) -> pd.DataFrame:
    headings, cells.attrs = dict(cells.attrs), {}
    death = next((name for name in cells if (role_of(name) or "_")[0] == "death"), None)
    if "died" in cells and typing.holds_dates(cells["died"], options, is_likely=True):
        death = "died"
    dated = [
        name
        for name in cells
        if name in ("born", "joined", "left", death)
        or (name not in HEADINGS and typing.holds_dates(cells[name], options, _may_be_date(name)))
    ]
    days, order = to_days(cells, dated, dayfirst, options.missing)
    if order is not None and dayfirst is None:
        notes.append(f"the dates have the {'day' if order else 'month'} first, as some show")
    found: dict[Hashable, object] = {
        n: _without_placeholders(n, own, notes).astype("M8[s]")
        for n, own in zip(dated, days, strict=True)
    }
    for name in dated:
        own = readings(cells[name][:100], options.missing)
        if own.is_number.any() and float(cells[name].iloc[own.is_number.argmax()]) < 1e6:
            notes.append(f"the numbers in {name!r} are Excel's serial dates")
    rest = [name for name in cells if name not in found and name != "died"]
    found |= typing.plain_columns(cells, rest, table, options)
    frame = pd.DataFrame({name: found.get(name, cells[name].array) for name in cells}, cells.index)
    if "died" in cells and death != "died":
        if "left" in headings:
            exits.refuse_exits_in_force(frame, headings["left"])
        exits.read_deaths(frame, headings.get("died"), notes)
    if death is not None:
        exits.date_deaths(frame, death, notes)
    elif "died" in headings:
        exits.refuse_uncounted_deaths(frame, headings)
    return frame


def _may_be_date(heading: Hashable) -> bool:
    """One such as "Pension at valuation date" holds something else."""
    text = str(heading).lower().replace("_", " ")
    return bool(re.search(r"date|dob\b|born|birth|datum", re.split(r" (?:at|on|to) ", text)[0]))


def _without_placeholders(name: Hashable, days: np.ndarray, notes: list[str]) -> np.ndarray:
    """Systems that need a date write one far in the future for none, and 1900 for unknown."""
    if name != "born" and np.any(is_never := days >= _NEVER):
        notes.append(f"{days[is_never][0]} in {name!r} stands for a blank")
        return np.where(is_never, np.datetime64("NaT", "D"), days)
    is_near = np.abs(days - _UNKNOWN) < np.timedelta64(3 * 365, "D")
    if is_near.any() and np.all(np.abs(days[is_near] - _UNKNOWN) <= np.timedelta64(2, "D")):
        warn(
            f"{is_near.sum():,} rows have {days[is_near][0]} in {name!r}, and no other date is "
            "near that. If it stands for an unknown date, name it with the `missing` option.",
            DataWarning,
        )
    return days
