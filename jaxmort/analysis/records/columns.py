"""The columns of a table of lives, checked row by row."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.errors import InputError
from jaxmort.io.keys import key_names

_YEAR_FIRST = r"^(\d{4})[-/.]?(\d\d|\d(?=[-/.]))[-/.]?(\d\d?)(?:[ T][\d:.]+Z?)?$"
_YEAR_LAST = r"^(\d\d?)[-/.](\d\d?)[-/.](\d{4})(?: [\d:.]+)?$"


def refuse(records: pd.DataFrame, is_bad: np.ndarray, name: Hashable, need: str) -> None:
    if is_bad.any():
        row = np.argmax(is_bad)
        raise InputError(
            f"Column {name!r} must {need}, but row {records.index[row]} holds "
            f"{records[name].iloc[row]} ({np.count_nonzero(is_bad):,} such rows in all)."
        )


def column_of(records: pd.DataFrame, argument: str, name: Hashable) -> pd.Series:
    column = records[key_names([name], list(records.columns), argument)[0]]
    if column.ndim > 1:
        raise InputError(f"Two columns are named {name!r}. Rename or remove one.")
    return column


def numbers(records: pd.DataFrame, argument: str, name: Hashable) -> np.ndarray:
    column = column_of(records, argument, name)
    if column.dtype.kind in "mM":
        raise InputError(
            f"Column {name!r} holds times. Convert them to ages in years, or name the column of "
            "dates of birth in `birth`."
        )
    return pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)


def dates(records: pd.DataFrame, names: dict[str, Hashable]) -> list[np.ndarray]:
    """Columns as days, with NaT for a blank. Text with the year last is read day first or month
    first, if every such date of the table allows just one of the two."""
    columns = {name: column_of(records, argument, name) for argument, name in names.items()}
    readings = {name: _readings(column) for name, column in columns.items()}
    for name, (day_first, month_first, is_blank) in readings.items():
        is_unread = np.isnat(day_first) & np.isnat(month_first) & ~is_blank
        refuse(records, is_unread, name, "hold dates such as 2015-03-31")
    possible = [
        order
        for order in (0, 1)
        if all(np.array_equal(np.isnat(each[order]), each[2]) for each in readings.values())
    ]
    if len(possible) != 1:
        for name, (day_first, month_first, is_blank) in readings.items():
            need = "hold dates that read only one way, such as 2015-03-31"
            refuse(records, (day_first != month_first) & ~is_blank, name, need)
    return [readings[name][possible[0]] for name in names.values()]


def as_day(value: Any) -> np.datetime64:
    """NaT unless it reads in one way."""
    day_first, month_first, _ = _readings(pd.Series([value], dtype=object))
    return day_first[0] if day_first[0] == month_first[0] else np.datetime64("NaT")


def as_period(period: Any) -> Sequence[np.datetime64]:
    need = f"`period` is a start and an end, such as ('2015-01-01', '2020-01-01'), not {period!r}."
    ends = list(period) if pd.api.types.is_list_like(period, allow_sets=False) else []
    if len(ends) != 2:
        raise InputError(need)
    day_first, month_first, _ = _readings(pd.Series(ends, dtype=object))
    if not np.array_equal(day_first, month_first) or not day_first[0] < day_first[1]:
        raise InputError(need)
    return list(day_first)


def _readings(column: pd.Series) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The dates read day first and read month first, and where the cell is blank."""
    if column.dtype.kind == "M" and not isinstance(column.dtype, pd.ArrowDtype):
        days = column.dt.tz_localize(None).to_numpy().astype("M8[D]")
        return days, days, np.isnat(days)
    codes, cells = pd.factorize(column)
    text = pd.Series([*map(str, cells), ""], dtype=str).str.strip()
    is_iso = text.str.fullmatch(r"\d{4}-\d\d-\d\d").to_numpy(bool)
    iso = (
        pd.to_datetime(text.where(is_iso), format="%Y-%m-%d", errors="coerce")
        .to_numpy()
        .astype("M8[D]")
    )
    day_first, month_first, rest = iso, iso.copy(), text[~is_iso]
    first = _days(*rest.str.extract(_YEAR_FIRST).astype(float).to_numpy().T)
    one, two, year = rest.str.extract(_YEAR_LAST).astype(float).to_numpy().T
    day_first[~is_iso] = np.where(np.isnat(first), _days(year, two, one), first)
    month_first[~is_iso] = np.where(np.isnat(first), _days(year, one, two), first)
    return day_first[codes], month_first[codes], (text == "").to_numpy(bool)[codes]


def _days(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    months = np.nan_to_num((year - 1970) * 12 + month - 1).astype(int).astype("M8[M]")
    days = months.astype("M8[D]") + np.nan_to_num(day - 1).astype(int)
    is_real = (month >= 1) & (month <= 12) & (days.astype("M8[M]") == months)
    return np.where(is_real, days, np.datetime64("NaT"))
