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
from jaxmort.io.records.dates import readings, to_days
from jaxmort.io.records.deaths import Fate, fates
from jaxmort.io.records.faults import refuse, row_name
from jaxmort.io.records.layout import HEADINGS, MEMBERS, role_of
from jaxmort.io.sources import ZIP, Source, blaming, list_sources
from jaxmort.io.table import Table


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
        n: own.astype("M8[s]") for n, own in zip(dated, days, strict=True)
    }
    for name in dated:
        own = readings(cells[name][:100], options.missing)
        if own.is_number.any() and float(cells[name].iloc[own.is_number.argmax()]) < 1e6:
            notes.append(f"the numbers in {name!r} are Excel's serial dates")
    rest = [name for name in cells if name not in found and name != "died"]
    found |= typing.plain_columns(cells, rest, table, options)
    frame = pd.DataFrame({name: found.get(name, cells[name].array) for name in cells}, cells.index)
    if "died" in cells and death != "died":
        _read_deaths(frame, headings.get("died"), notes)
    if death is not None:
        _date_deaths(frame, death, notes)
    return frame


def _may_be_date(heading: Hashable) -> bool:
    return bool(re.search(r"date|dob\b|born|birth|datum", str(heading), re.I))


def _read_deaths(frame: pd.DataFrame, heading: Hashable | None, notes: list[str]) -> None:
    """`heading` is the file's own, if the column was only guessed to be that of deaths."""
    rename = f"columns={{{heading or 'died'!r}: 'code'}}"
    fate = fates(frame, "died", f"Correct it, or keep the column as text with {rename}.")
    has_left = frame["left"].notna().to_numpy() if "left" in frame else np.zeros(len(frame), bool)
    if heading is not None and (role_of(heading) or "__")[1] != 1:  # 1 or D may mean anything
        remedy = f"If that marks a death, pass columns={{{heading!r}: 'died'}}; if not, {rename}."
        refuse(frame, (fate == Fate.YES) & ~has_left, "died", "say who died", remedy)
    is_death, labels = fate <= Fate.YES, frame["died"].astype(str).str.strip().str.lower()
    if np.isin(fate, [Fate.DIED, Fate.ALIVE, Fate.LEFT]).any() or heading is not None:
        alive = labels[~is_death & (fate != Fate.BLANK)].unique()[:8].tolist()
        alive += ["a blank"] * (Fate.BLANK in fate)
        notes.append(
            f"deaths are {', '.join(labels[is_death].unique()[:8]) or 'none'}"
            + f", and not {', '.join(alive)}" * bool(alive)
        )
    if len(undated := np.flatnonzero((fate == Fate.LEFT) & ~has_left)):
        frame[heading or "status"] = frame["died"].astype(str)
        notes.append(
            f"{len(undated):,} members have left with no date, and so would pass for in force "
            f"(first: {row_name(frame, undated[0])})"
        )
    frame["died"] = is_death


def _date_deaths(frame: pd.DataFrame, name: Hashable, notes: list[str]) -> None:
    """A death ends the spell, unless the member had left before it."""
    death = frame[name]
    left = frame.get("left", death)
    was_marked = frame["died"] & death.isna() if "died" in frame and name != "died" else False
    frame["died"] = (death.notna() & ~(left < death)) | was_marked
    frame["left"] = left.where(left < death, death).fillna(left)
    notes.append(f"the dates in {name!r} are deaths, which end a spell")
    if len(later := np.flatnonzero(left < death)):
        notes.append(
            f"{len(later):,} deaths come after the member left, and do not count (first: "
            f"{row_name(frame, later[0])})"
        )
