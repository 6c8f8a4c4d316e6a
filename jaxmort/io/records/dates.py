"""Dates as people write them, with one order of day and month for the whole table."""

import datetime
import re
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxmort.errors import InputError
from jaxmort.io import words
from jaxmort.io.numbers import MISSING
from jaxmort.io.records.faults import refuse, row_name

BLANKS = (*MISSING, "-", "–", "nat")
_TIME = r"(?:(?:,? |t)\d\d?[:.][\d:.]+ ?(?:[ap]m|z|utc|[-+]\d\d:?\d\d)?)?$"
_YEAR_FIRST = r"^(\d{4})[-/.]?(\d\d|\d(?=[-/.]))[-/.]?(\d\d?)(?:\.0+)?" + _TIME
_YEAR_LAST = r"^(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4})" + _TIME
_DAY, _MONTH, _GAP = r"(\d\d?)(?:st|nd|rd|th|er)?", r"([a-z]{3,})", r"(?: de | of |[-/., ]*)"
_WEEKDAY = r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DAY_MONTH = rf"{_WEEKDAY}{_DAY}{_GAP}{_MONTH}{_GAP}(\d{{4}}){_TIME}"
_MONTH_DAY = rf"{_WEEKDAY}{_MONTH}{_GAP}{_DAY}[-/., ]+(\d{{4}}){_TIME}"
_SHORT_YEAR = r"\d\d?[-/. ](\d\d?|[a-z]{3,})[-/. ]\d\d"
#: Excel counts days from here. Smaller serial numbers are more likely ages, and larger ones codes.
_EXCEL_ORIGIN, _SERIALS = np.datetime64("1899-12-30"), (366, 80_000)
_YEARS = (1850, 2100)
_NAT = np.datetime64("NaT", "D")


class Readings(NamedTuple):
    """Of each cell of a column. NaT is a reading that is impossible."""

    day_first: np.ndarray
    month_first: np.ndarray
    is_blank: np.ndarray
    is_number: np.ndarray

    @property
    def is_unread(self) -> np.ndarray:
        return np.isnat(self.day_first) & np.isnat(self.month_first) & ~self.is_blank


def to_days(
    records: pd.DataFrame,
    names: Sequence[Hashable],
    dayfirst: bool | None = None,
    missing: Sequence[str] = (),
) -> tuple[list[np.ndarray], bool | None]:
    """Some columns as days, with NaT for a blank; and if it mattered, whether days came first."""
    if dayfirst not in (None, True, False):
        raise InputError(f"`dayfirst` is True or False, not {dayfirst!r}.")
    found = {name: readings(records[name], missing) for name in names}
    for name, own in found.items():
        if own.is_unread.any():
            first = str(records[name].iloc[own.is_unread.argmax()]).lower()
            is_short = re.fullmatch(_SHORT_YEAR + _TIME, first)
            remedy = "A year of two digits could be of either century: save all four."
            need = "hold dates such as 2015-03-31"
            refuse(records, own.is_unread, name, need, remedy if is_short else "")
        _refuse_swaps(records, name, own)
    if all(np.array_equal(*own[:2], equal_nan=True) for own in found.values()):
        return [own.day_first for own in found.values()], None
    dayfirst = _order(records, found, dayfirst)
    return [own.day_first if dayfirst else own.month_first for own in found.values()], dayfirst


def as_day(value: Any, dayfirst: bool | None = None) -> np.datetime64:
    """NaT unless it is a date that reads in one way."""
    own = readings(pd.Series([value], dtype=object))
    ways = {None: own[:2], True: own[:1], False: own[1:2]}[dayfirst]
    days = {way[0] for way in ways if not np.isnat(way[0])}
    is_serial = own.is_number[0] and float(value) < _SERIALS[1]
    return days.pop() if len(days) == 1 and not is_serial else _NAT


def readings(column: pd.Series, missing: Sequence[str] = ()) -> Readings:
    if column.dtype.kind == "M" and not isinstance(column.dtype, pd.ArrowDtype):
        days = column.dt.tz_localize(None).to_numpy().astype("M8[D]")
        return Readings(days, days, np.isnat(days), np.zeros(len(days), bool))
    codes, cells = pd.factorize(column)
    text = pd.Series([*map(str, cells), ""], dtype=str).str.strip()
    is_iso = text.str.fullmatch(r"\d{4}-\d\d-\d\d").to_numpy(bool)
    iso = pd.to_datetime(text.where(is_iso), format="%Y-%m-%d", errors="coerce")
    day_first = iso.to_numpy().astype("M8[D]")
    month_first, is_blank, is_number = day_first.copy(), *np.zeros((2, len(text)), bool)
    rest = np.flatnonzero(np.isnat(day_first))
    text = pd.Series([" ".join(words.fold(cell).split()) for cell in text[rest]], dtype=object)
    is_blank[rest] = text.isin([*BLANKS, *(mark.strip().lower() for mark in missing)])
    number = pd.to_numeric(text.where(~is_blank[rest]), errors="coerce").to_numpy(float)
    is_number[rest] = np.isfinite(number)
    one, two, year = _parts(text, _YEAR_LAST)
    day, month, named_year = _parts(text, _DAY_MONTH)
    early_month, late_day, late_year = _parts(text, _MONTH_DAY)
    plain = [_days(*_parts(text, _YEAR_FIRST)), _days(named_year, month, day)]
    plain += [_days(late_year, early_month, late_day), _of_serials(number)]
    for days, own in (day_first, _days(year, two, one)), (month_first, _days(year, one, two)):
        days[rest] = np.where(is_blank[rest], _NAT, np.fmin.reduce([*plain, own]))
    return Readings(day_first[codes], month_first[codes], is_blank[codes], is_number[codes])


def _parts(text: pd.Series, pattern: str) -> np.ndarray:
    """The numbers in each group of the pattern, or of the months that it names."""

    def number(part: str) -> float:
        months = (n for n, month in enumerate(words.MONTHS, 1) if re.fullmatch(month, part))
        return float(part) if part.isdecimal() else next(months, np.nan)

    found = text.str.extract(pattern).to_numpy().T
    codes, parts = pd.factorize(found.ravel())
    return np.array([*map(number, parts), np.nan])[codes].reshape(found.shape)


def _days(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    months = np.nan_to_num((year - 1970) * 12 + month - 1).astype(int).astype("M8[M]")
    days = months.astype("M8[D]") + np.nan_to_num(day - 1).astype("m8[D]")
    is_real = (month >= 1) & (month <= 12) & (days.astype("M8[M]") == months)
    return np.where(is_real, days, _NAT)


def _of_serials(number: np.ndarray) -> np.ndarray:
    """A column of which most numbers could be years is not taken for days in 1905."""
    is_serial = (number >= _SERIALS[0]) & (number < _SERIALS[1])
    is_year = (number >= _YEARS[0]) & (number <= _YEARS[1])
    is_serial &= ~is_year | (2 * is_year.sum() < is_serial.sum())
    return np.where(is_serial, _EXCEL_ORIGIN + np.where(is_serial, number, 0).astype("m8[D]"), _NAT)


def _order(records: pd.DataFrame, found: dict[Hashable, Readings], dayfirst: bool | None) -> bool:
    """The user's word, or that of the dates which read in one way only."""
    names, shown = list(found), {}
    for is_day_first in True, False:
        others = [own.month_first if is_day_first else own.day_first for own in found.values()]
        is_telling = np.isnat(others) & ~np.array([own.is_blank for own in found.values()])
        if count := is_telling.sum():
            row, column = np.argwhere(is_telling.T)[0]
            name = names[column]
            cell = f"{records[name].iloc[row]} in {row_name(records, row)} of column {name!r}"
            shown[is_day_first] = (
                count,
                -row,
                f"{cell} has the {('month', 'day')[is_day_first]} first",
            )
    if dayfirst is not None and (not dayfirst) in shown:
        raise InputError(f"`dayfirst` is {dayfirst}, but {shown[not dayfirst][2]}.")
    if len(shown) == 2:
        odd, usual = sorted(shown.values())
        raise InputError(
            f"The dates are in two orders: {odd[2]}, as {odd[0]:,} in all do, but {usual[2]}, as "
            f"{usual[0]:,} do. Write them all in one order."
        )
    if dayfirst is None and not shown:
        for name, own in found.items():
            remedy = "Say whether the day comes first, with `dayfirst`."
            is_unclear = (own.day_first != own.month_first) & ~own.is_blank
            refuse(records, is_unclear, name, "hold dates that read only one way", remedy)
    return next(iter(shown)) if dayfirst is None else bool(dayfirst)


def _refuse_swaps(records: pd.DataFrame, name: Hashable, own: Readings) -> None:
    """A spreadsheet that expects the other order leaves as text the dates that it cannot read, and
    swaps the day and the month of the rest."""
    is_text = np.isnat(own.day_first) != np.isnat(own.month_first)
    if records[name].dtype != object or not is_text.any():
        return
    cells = records[name].to_numpy()[~is_text & ~own.is_blank]
    if len(cells) > 2 and all(isinstance(cell, datetime.date) and cell.day <= 12 for cell in cells):
        remedy = (
            "Its other cells are all dates up to the 12th, so a spreadsheet has probably swapped "
            "their days and months. Read the file from which this one was made."
        )
        refuse(records, is_text, name, "not mix dates with text", remedy)
