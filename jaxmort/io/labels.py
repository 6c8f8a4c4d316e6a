"""What the labels of ages, sexes and years mean."""

import datetime
import math
import re
import unicodedata
from collections.abc import Sequence
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

from jaxmort.io import words

_DASHES = dict.fromkeys(map(ord, "‐‑‒–—−"), "-") | {0x200B: None, 0xFEFF: None, ord("’"): "'"}
_NUMBER = r"([0-9]{1,9}(?:[.,][0-9]+)?)"
# The patterns are compiled when first used, and most files need few of them.
_AGE_WORDS = rf"(?<![a-z])(?:{words.YEARS_OLD})\b\.?|-?jae?hrige?\b|^(?:{words.FROM}) (?=[0-9])"
_AGE_CODE = r"^(?:agegroup_)?(?:age_?|years|[xy])(?=[0-9_]|lt[0-9])"
_FOOTNOTE_MARK = r"[*†‡]+$|\[(?:note )?\w\]$|(?<=\D)[¹²³]$"
_OPEN = (
    rf"(?:>=|≥|_?ge|ge_|ab)\s*{_NUMBER}|\[{_NUMBER}\s*[,;]\s*\+?inf\s*[)\]]"
    rf"|{_NUMBER}\s*(?:\+|-|p|(?:(?:{words.AND})\s*)?(?:{words.UPWARDS}))"
)
_BELOW = rf"(?:<|&lt;|_?lt|{words.BELOW})\s*{_NUMBER}"
_RANGE = rf"{_NUMBER}\s*(?:-+|_|{words.TO})\s*{_NUMBER}"
_HALF_OPEN = (
    rf"\[([0-9]{{1,9}}(?:\.[0-9]+)?)\s*[,;]\s*{_NUMBER}\s*\)"
    rf"|{_NUMBER}\s*(?:-|and|{words.TO})\s*(?:<|{words.BELOW})\s*{_NUMBER}"
)
_MONTH = r"(?:jan|feb|mar|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
_DATE = (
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
    text = _plain(label).removesuffix(".").removeprefix("sex_")
    return next((sex for sex, pattern in words.SEXES.items() if re.fullmatch(pattern, text)), None)


def sexes_of(labels: Sequence[object], heading: object = "") -> list[str | None]:
    """The sexes of a column's labels. M is a man beside F, K or W, and a woman beside H."""
    texts = [_plain(label) for label in labels]
    initials = {text for text in texts if len(text) == 1} - {"t", "b"}
    meanings: dict[str, str] = {}
    if initials == {"h", "m"} or (initials == {"v", "m"} and _plain(heading) == "sexo"):
        meanings = {"h": "male", "v": "male", "m": "female"}
    elif initials in ({"h", "f"}, {"k", "m"}) or _plain(heading) == "geslacht":
        meanings = {"h": "male", "k": "female", "v": "female"}
    elif initials == {"v", "m"}:  # Dutch and Spanish disagree
        return [None if len(text) == 1 else sex_of(text) for text in texts]
    return [meanings.get(text) or sex_of(text) for text in texts]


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
    if re.fullmatch("[0-9]{1,3}", str(label)):
        return AgeLabel(Kind.START, float(str(label)))
    text = _plain(re.sub(_FOOTNOTE_MARK, "", str(label))).removeprefix("'")
    if re.fullmatch(_DATE, text):
        return AgeLabel(Kind.DATE)
    text = " ".join(re.sub(_AGE_WORDS, " ", re.sub(_AGE_CODE, "", text)).split())
    if re.fullmatch(rf"{_NUMBER}(?:e[-+]?[0-9]{{1,2}})?", text):
        age = float(text.replace(",", "."))
        is_serial = _DATE_SERIALS[0] < age < _DATE_SERIALS[1]
        return AgeLabel(Kind.DATE) if is_serial else AgeLabel(Kind.START, age)
    if found := re.fullmatch(_OPEN, text):
        return AgeLabel(Kind.EXACT, _ages_in(found)[0], math.inf)
    if found := re.fullmatch(_BELOW, re.sub(r"\b(one|un|einem)\b", "1", text)):
        return AgeLabel(Kind.EXACT, 0, _ages_in(found)[0])
    for kind, pattern in (Kind.EXACT, _HALF_OPEN), (Kind.RANGE, _RANGE):
        if found := re.fullmatch(pattern, text):
            start, end = _ages_in(found)
            return AgeLabel(kind, start, end) if start <= end else AgeLabel(Kind.OTHER)
    if re.fullmatch(words.ALL_AGES, text):
        return AgeLabel(Kind.TOTAL)
    return AgeLabel(Kind.UNKNOWN if re.fullmatch(words.UNKNOWN_AGE, text) else Kind.OTHER)


def appearance(text: str) -> str:
    """Text in one spelling for all that look the same."""
    return unicodedata.normalize("NFC", text).replace("\u00a0", " ").replace("’", "'")


def likeness(text: str) -> str:
    """The same, whatever its case and the spaces around its words."""
    return " ".join(appearance(text).casefold().split())


def _ages_in(found: re.Match[str]) -> list[float]:
    return [float(number.replace(",", ".")) for number in found.groups() if number]


def _plain(label: object) -> str:
    return " ".join(words.fold(str(label)).translate(_DASHES).split())
