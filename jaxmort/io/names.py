"""What a column's name says that it holds."""

import re
import unicodedata
from collections.abc import Hashable, Iterable
from functools import lru_cache
from typing import NamedTuple

from jaxmort.io import words
from jaxmort.io.labels import PERIOD, sex_of, year_of

#: Columns that hold a number for each age, and so are never keys.
MEASURES = (
    *("deaths", "exposure", "rate", "probability", "survivors", "population"),
    *("ax", "dx", "Lx", "Tx", "ex"),
    *("amount_deaths", "amount_exposure", "amount_exposure_squared"),
)
RATIOS = ("rate", "probability")
#: The role of a column of numbers whose name does not say what they are.
VALUE = "value"

# Where two columns have the same role, the lower rank has it. TRANSLATED is for a word of another
# language, and for a description that carries its symbol.
TIDY, SPELLED, USUAL, TRANSLATED, LABEL, LETTER = range(6)

_AGE_GROUP = re.compile(r"((single|five|ten)year)?age(s|groups?|grp|class|band|interval|range)")
_SYMBOLS = {"m": "rate", "q": "probability", "a": "ax", "t": "Tx", "d": "dx", "e": "ex"}
_LETTERS = {"x": "age", "d": "deaths", "e": "exposure", "m": "rate", "q": "probability"}
_LETTERS |= {"nx": "population", "nnx": "population", "py": "exposure", "n": "width"}
_NOTE = re.compile(r"(foot)?notes?|comments?|remarks?|(obs)?flags?|unnamed[0-9]*|")
_SYMBOL = r"(?:n|[0-9]{1,2})?[A-Za-z](?:x|\(x\))"
_DESCRIBED = rf"^({_SYMBOL})\s*[-–:=]\s|(?:[(\[]|\s-\s)({_SYMBOL})[)\]]?$"
#: The World Health Organization's codes for the columns of a life table.
_WHO_CODES = {
    f"LIFE_00000000{number}": symbol
    for number, symbol in enumerate(["nMx", "nqx", "lx", "ndx", "nLx", "Tx", "ex"], 29)
}

_PER = rf"(?i)(?:{words.PER}|/|x|×|\*)[ _]?(1(?:[,. _]?0){{2,6}})(?![0-9])|^(10{{3,6}})(?= ?[nmq])"
_THOUSANDS = rf"(?i)(?:in[ _])?(?:{words.THOUSANDS})|\((?:in )?['’]?1?[, ]?000s?\)"
_REMARK = re.compile(
    r"[(\[](?:years?|number|count|persons|n|person[- ]years|(?:note )?[0-9]|n?[a-z]x)[)\]]$", re.I
)


class Name(NamedTuple):
    """A role (a measure, "age", "width", "open" or "value"), and the factor to tidy units."""

    role: str | None = None
    rank: int = USUAL
    per: float = 1.0
    symbol: str = ""  # the letter of Dx, ex or Lx as typed, whose meaning depends on the table


class Heading(NamedTuple):
    """A heading of a wide table, such as `deaths_male` or `1990`, taken apart."""

    measure: str
    keys: dict[str, object]


def can_fit(roles: Iterable[str | None]) -> bool:
    held = set(roles)
    has_counts = "deaths" in held and bool(held & {"exposure", "population"})
    return has_counts or bool(held & {*RATIOS, "survivors"})


@lru_cache(maxsize=4096)
def name_of(heading: Hashable) -> Name:
    """The role that a heading names, in any case and spacing."""
    if not isinstance(heading, str) or len(heading) > 200:
        return Name()
    if heading in (*MEASURES, "age", "width"):
        return Name(heading, TIDY, symbol=heading[0] if heading in ("dx", "ex") else "")
    if not any(map(str.isalpha, heading)):
        return Name()
    text, per = split_scale(unicodedata.normalize("NFKC", _WHO_CODES.get(heading, heading)))
    name = _unscaled_name(_squash(_REMARK.sub("", text.strip()) or text))
    if name.role != "age" and (name.role is None or name.rank == TRANSLATED):
        described = _unscaled_name(_squash(_symbol_in(text) or ""))
        # "Décès (Dx)" is what its word says, but "Decessi (dx)" belongs to a life table.
        if described.role and not (name.role and described.symbol.isupper()):
            name = described._replace(rank=TRANSLATED)
    rank = max(name.rank, USUAL) if name.rank < LETTER else USUAL
    if per == 1:
        return name
    if per > 1 and name.role in (*RATIOS, "deaths"):
        return Name("rate" if name.role == "deaths" else name.role, rank, per)
    if per < 1 and name.role in ("deaths", "exposure", "population"):
        return Name(name.role, rank, per)
    return Name()


def split_scale(text: str) -> tuple[str, float]:
    """The text without its unit, and what to divide by: 1000 for "per 1,000"."""
    if found := re.search(_PER, text):
        rest = re.sub(words.PEOPLE, "", text[found.end() :], flags=re.I)
        return text[: found.start()] + rest, float(re.sub(r"\D", "", found[1] or found[2]))
    for pattern, per in *words.PER_WORDS.items(), (_THOUSANDS, 1e-3):
        rest, count = re.subn(pattern, "", text, flags=re.I)
        if count:
            return rest, per
    return text, 1.0


def with_scale(name: str, per: float) -> str:
    """A measure's name with a unit, as `split_scale` reads it."""
    return name if per == 1 else f"{name} per {per:.0f}" if per > 1 else f"{name} in thousands"


def is_called(pattern: str, heading: Hashable) -> bool:
    """Whether a heading is one of some words, in any case and spacing."""
    return bool(pattern and re.fullmatch(pattern.replace(" ", ""), _squash(str(heading)).lower()))


@lru_cache(maxsize=4096)
def key_role(heading: Hashable) -> str | None:
    """Which of `sex`, `year` and `country` a heading names, in any language."""
    for role, known in words.KEY_WORDS.items():
        if is_called(f"{known.english}|{known.foreign}", heading):
            return role
    return None


def key_name(heading: Hashable) -> Hashable:
    """`sex`, `year` and `country` in their tidy spelling; any other key as it is."""
    role = key_role(heading)
    return role if role and is_called(words.KEY_WORDS[role].english, heading) else heading


def is_measure(label: object) -> bool:
    """Whether a label names a measure, by more than one letter."""
    name = name_of(str(label))
    return name.role in MEASURES and name.rank < LETTER


def is_survival(label: object) -> bool:
    """Whether a label names p(x), which only repeats q(x)."""
    return is_called(words.SURVIVAL, _symbol_in(str(label)) or str(label))


def is_note(heading: Hashable) -> bool:
    text = str(heading)
    return text.isascii() and bool(_NOTE.fullmatch(_squash(text).lower()))


def holds_numbers(heading: Hashable) -> bool:
    """Whether a heading names a measure, or a sex or year of a wide table."""
    return name_of(heading).role in (*MEASURES, VALUE) or split_heading(heading) is not None


@lru_cache(maxsize=4096, typed=True)
def split_heading(heading: Hashable) -> Heading | None:
    """The sex, year and measure in a heading. A tuple is a heading on several rows."""
    keys: dict[str, object] = {}
    rest = []
    for part in heading if isinstance(heading, tuple) else [heading]:
        text = str(part)
        if found := re.search(rf"(?:^[XxYy])?(?<![0-9])({PERIOD})(?:\.0)?(?![0-9])", text):
            keys["year"] = year_of(found[1])
            text = f"{text[: found.start()]} {text[found.end() :]}"
        text = re.sub(r"(?i)both[ _]sexes|ambos sexos", "both", text)
        pieces = ["both"] if sex_of(text) == "total" else re.split(r"[\s_.:]+", text.strip(" _.:-"))
        # In "Tx - total person-years lived", no word is a sex.
        pieces = [text] if name_of(text).rank == TRANSLATED else pieces
        sexes = [(sex_of(word.strip("(),-")), word) for word in pieces]
        # In "total deaths, male", the sex is male.
        for sex, word in sorted((s for s in sexes if s[0]), key=lambda s: s[0] == "total")[:1]:
            if "sex" not in keys:
                keys["sex"] = sex
                pieces.remove(word)
        rest.append(" ".join(pieces).strip(" ,-"))
    measures = [text for text in rest if name_of(text).role in MEASURES]
    others = [text for text in rest if _squash(text) and text not in measures]
    if len(measures) > 1 or (others and not isinstance(heading, tuple)):
        return None
    if others:
        keys["group"] = " ".join(others)
    is_wide = bool(measures or keys.keys() - {"group"}) and bool(keys)
    return Heading(measures[0] if measures else VALUE, keys) if is_wide else None


def _unscaled_name(text: str) -> Name:
    lower = text.lower()
    if found := re.fullmatch(r"(?:n|[0-9]{1,2})?([mqatdel])x|([deqm])xt", lower):
        letter = text[found.start(found.lastindex or 1)]
        if letter in "lL":
            is_person_years = letter == "L" and text != "LX"
            return Name("Lx" if is_person_years else "survivors")
        return Name(_SYMBOLS[letter.lower()], symbol=letter if letter in "dDeE" else "")
    if lower in (*MEASURES, "age", "width"):
        return Name(lower, SPELLED)
    if _AGE_GROUP.fullmatch(lower) and lower != "ages":
        return Name("age", LABEL)
    if len(lower) < 3 or lower in _LETTERS:
        return Name(_LETTERS.get(lower), LETTER)
    if key_role(lower):
        return Name()
    roles = words.LAYOUT_WORDS | words.MEASURE_WORDS
    for role, known in roles.items():
        if is_called(f"{known.english}|{known.short}", lower):
            return Name(role)
    lower = re.sub(f"({words.AT_AGE_X.replace(' ', '')})$", "", lower) or lower
    for role, known in roles.items():
        if is_called(f"{known.english}|{known.short}|{known.foreign}", lower):
            return Name(role, TRANSLATED)
    return Name()


def _symbol_in(text: str) -> str | None:
    """The symbol of "nMx - death rate" or of "Überlebende [l(x)]"."""
    found = re.search(_DESCRIBED, text.strip())
    return found[1] or found[2] if found else None


def _squash(text: str) -> str:
    """Letters and digits only, without accents."""
    return "".join(char for char in unicodedata.normalize("NFKD", text) if char.isalnum())
