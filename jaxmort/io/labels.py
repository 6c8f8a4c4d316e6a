"""What the labels of ages, sexes and years mean."""

import datetime
import math
import re
import unicodedata
from collections.abc import Sequence
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

_SEXES = {
    "female": "f|females?|fem|wom[ae]n|w|girls?|femmes?|mujer(es)?|frauen|weiblich|kvinnor",
    "male": "m|males?|m[ae]n|boys?|hommes?|hombres?|männer|männlich|män",
    "total": "t|b|totals?|both([ _]sexes)?|all( sexes| persons)?|persons|ensemble|insgesamt",
}
_DASHES = dict.fromkeys(map(ord, "‐‑‒–—−"), "-") | {0x200B: None, 0xFEFF: None}
_NUMBER = r"([0-9]{1,9}(?:[.,][0-9]+)?)"
_AGE_WORDS = re.compile(r"(?<![a-z])(?:years?|yrs?|y|old|of age|aged?|ages|ans?|jahre?|años?)\b\.?")
_FOOTNOTE_MARK = re.compile(r"[*†‡]+$|\[(?:note )?\w\]$|(?<=\D)[¹²³]$")
_UPWARDS = r"(?:over|older|above|more|up|upwards?|plus|mehr|älter|más)"
_OPEN = re.compile(
    rf"(?:>=|≥|_?ge|ge_)\s*{_NUMBER}|{_NUMBER}\s*(?:\+|-|p|(?:(?:and|or|&|et|ou|und)\s*)?{_UPWARDS})"
    rf"|\[{_NUMBER}\s*[,;]\s*\+?inf\s*[)\]]"
)
_BELOW = re.compile(rf"(?:<|under|less than|below|unter|moins de|_?lt)\s*{_NUMBER}")
_RANGE = re.compile(rf"{_NUMBER}\s*(?:-+|to|_|t|bis|à)\s*{_NUMBER}")
_HALF_OPEN = re.compile(
    rf"\[([0-9]{{1,9}}(?:\.[0-9]+)?)\s*[,;]\s*{_NUMBER}\s*\)"
    rf"|{_NUMBER}\s*(?:-|to|and|bis)\s*(?:<|under|unter)\s*{_NUMBER}"
)
_TOTAL = re.compile(r"(?:grand |sub-?)?totals?(?: all)?:?|all|tot|sum|overall|insgesamt")
_UNKNOWN = re.compile(r"unk|unknown|ns|not (?:stated|known|specified|reported)|unspecified")
_MONTH = r"(?:jan|feb|mar|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
_DATE = re.compile(
    rf"\d+[-/. ]+{_MONTH}(?:[-/. ]+\d+)?|{_MONTH}[-/. ]+\d+|\d+([-/.])\d+\1\d+(?:[ t].*)?|\d+/\d+"
)
#: A spreadsheet counts days from 1900, so its dates are numbers in this range.
_DATE_SERIALS = (4_000, 80_000)
YEAR = r"(?:1[5-9]|2[0-3])[0-9]{2}"
PERIOD = rf"{YEAR}(?:\s*[-–/]\s*(?:{YEAR}|[0-9]{{2}}))?"


class Kind(Enum):
    START = auto()  # 5: the width is not shown
    RANGE = auto()  # 5-9 or 5-10: the other labels tell whether the end is included
    EXACT = auto()  # <1, [5, 10), 85+
    TOTAL = auto()
    UNKNOWN = auto()
    DATE = auto()
    OTHER = auto()


class AgeLabel(NamedTuple):
    kind: Kind
    start: float = math.nan
    end: float = math.nan


def sex_of(label: object) -> str | None:
    """The sex that a label names: female, male or total. Codes such as 1 and 2 name none."""
    text = _plain(label).removesuffix(".")
    return next((sex for sex, pattern in _SEXES.items() if re.fullmatch(pattern, text)), None)


def sex_in_title(title: Sequence[str]) -> str | None:
    """The sex that a line of a title gives on its own, unless lines disagree."""
    sexes = {sex_of(line) for line in title if len(line) > 1} - {None}
    return sexes.pop() if len(sexes) == 1 else None


@lru_cache(maxsize=4096, typed=True)
def year_of(label: object) -> object:
    """A year as an integer, however it was formatted; a period or anything else as it is."""
    found = re.fullmatch(r"([12])[,.' ]?([0-9]{3})(?:[.,]0+)?|(0|[1-9][0-9]{0,8})", _plain(label))
    return int("".join(filter(None, found.groups()))) if found else label


@lru_cache(maxsize=4096, typed=True)
def age_of(label: object) -> AgeLabel:
    """Read one age label."""
    if isinstance(label, datetime.date):
        return AgeLabel(Kind.DATE)
    if len(str(label)) > 60:
        return AgeLabel(Kind.OTHER)
    text = _plain(_FOOTNOTE_MARK.sub("", str(label))).removeprefix("'")
    if _DATE.fullmatch(text):
        return AgeLabel(Kind.DATE)
    text = " ".join(_AGE_WORDS.sub(" ", re.sub(r"^(?:age_?|[xy])(?=[0-9_])", "", text)).split())
    if re.fullmatch(rf"{_NUMBER}(?:e[-+]?[0-9]{{1,2}})?", text):
        age = float(text.replace(",", "."))
        is_serial = _DATE_SERIALS[0] < age < _DATE_SERIALS[1]
        return AgeLabel(Kind.DATE) if is_serial else AgeLabel(Kind.START, age)
    if found := _OPEN.fullmatch(text):
        return AgeLabel(Kind.EXACT, _ages_in(found)[0], math.inf)
    if found := _BELOW.fullmatch(re.sub(r"\bone\b", "1", text)):
        return AgeLabel(Kind.EXACT, 0, _ages_in(found)[0])
    for kind, pattern in (Kind.EXACT, _HALF_OPEN), (Kind.RANGE, _RANGE):
        if found := pattern.fullmatch(text):
            start, end = _ages_in(found)
            return AgeLabel(kind, start, end) if start <= end else AgeLabel(Kind.OTHER)
    if _TOTAL.fullmatch(text):
        return AgeLabel(Kind.TOTAL)
    return AgeLabel(Kind.UNKNOWN if _UNKNOWN.fullmatch(text) else Kind.OTHER)


def _ages_in(found: re.Match[str]) -> list[float]:
    return [float(number.replace(",", ".")) for number in found.groups() if number]


def _plain(label: object) -> str:
    text = unicodedata.normalize("NFKC", str(label)).translate(_DASHES)
    return " ".join(text.casefold().split())
