"""What a column's name says that it holds."""

import re
import unicodedata
from collections.abc import Hashable, Iterable
from functools import lru_cache
from typing import NamedTuple

from jaxmort.io.labels import PERIOD, sex_of, year_of

#: Columns that hold a number for each age, and so are never keys.
MEASURES = (
    *("deaths", "exposure", "rate", "probability", "survivors", "population"),
    *("ax", "dx", "Lx", "Tx", "ex"),
)
RATIOS = ("rate", "probability")
#: The role of a column of numbers whose name does not say what they are.
VALUE = "value"

# Where two columns have the same role, the lower rank has it.
TIDY, SPELLED, USUAL, LABEL, LETTER = range(5)

_USUAL = {
    "age": "ages|age(years?|yrs|inyears|x|start|from|lower|lastbirthday)|(start|exact|attained)age"
    "|alter|edad|eta|idade|leeftijd|alder",
    "width": "(age|interval|group|agegroup)(width|span|length)|ageint",
    "open": "open(interval|ended|agegroup)",
    "deaths": "death|(n|no|num|number|total|observed|actual)(of)?deaths|deaths?counts?|dths?"
    "|deces|defunciones|sterbefalle|gestorbene",
    "exposure": "exposures|expos?|(central|total)?(exposures?|exposed)(torisk)?|etr"
    "|(person|life)(years?|yrs)(atrisk|ofexposure)?|pyrs|pyears|exposureyears",
    "rate": "rates|(central|agespecific)?(death|mortality)rates?|centralrate|asdr|asmr|deathrate",
    "probability": "probabilities|prob|(death|mortality)prob(ability|abilities)?|probdeath"
    "|probabilit(y|ies)of(death|dying)",
    "survivors": "survivorship|number(surviving|ofsurvivors|oflives)",
    "population": "pop|popn|(total|midyear|mean|average)pop(ulation)?"
    "|population(size|count|atrisk|estimates?)",
    "ex": "lifeexpectancy|expectationoflife|lifexp",
    "dx": "numberdying",
    "Lx": "pylived",
    "Tx": "totpylived",
    VALUE: "values?|obsvalue",
}
_AGE_GROUP = re.compile(r"((single|five|ten)year)?age(s|groups?|grp|class|band|interval|range)")
_SYMBOLS = {"m": "rate", "q": "probability", "a": "ax", "t": "Tx", "d": "dx", "e": "ex"}
_LETTERS = {"x": "age", "d": "deaths", "e": "exposure", "m": "rate", "q": "probability"}
_LETTERS |= {"nx": "population", "nnx": "population", "py": "exposure", "n": "width"}
_KEYS = {"sex": "sex", "gender": "sex", "year": "year", "country": "country"}
_NOTE = re.compile(r"(foot)?notes?|comments?|remarks?|flags?|unnamed[0-9]*|")

_PER = re.compile(r"(?:per|/|x|×|\*)[ _]?(1(?:[,. _]?0){2,6})(?![0-9])|^(10{3,6})(?= ?[nmq])", re.I)
_PER_WORDS = {"%": 1e2, "percent": 1e2, "per cent": 1e2, "‰": 1e3, "per mille": 1e3}
_PER_WORDS |= {"per thousand": 1e3, "per 100k": 1e5, "per_100k": 1e5, "per million": 1e6}
_THOUSANDS = re.compile(r"(?:in[ _])?thousands|\((?:in )?['’]?1?,?000s?\)", re.I)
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
    text, per = split_scale(unicodedata.normalize("NFKC", heading))
    name = _unscaled_name(_squash(_REMARK.sub("", text.strip()) or text))
    if per == 1:
        return name
    if per > 1 and name.role in (*RATIOS, "deaths"):
        return Name("rate" if name.role == "deaths" else name.role, USUAL, per)
    if per < 1 and name.role in ("deaths", "exposure", "population"):
        return Name(name.role, USUAL, per)
    return Name()


def split_scale(text: str) -> tuple[str, float]:
    """The text without its unit, and what to divide by: 1000 for "per 1,000"."""
    if found := _PER.search(text):
        rest = re.sub(
            r"population|persons?([- ]years)?|people", "", text[found.end() :], flags=re.I
        )
        return text[: found.start()] + rest, float(re.sub(r"\D", "", found[1] or found[2]))
    for words, per in _PER_WORDS.items():
        if words in text.lower():
            return re.sub(re.escape(words), "", text, flags=re.I), per
    return (_THOUSANDS.sub("", text), 1e-3) if _THOUSANDS.search(text) else (text, 1.0)


def key_name(heading: Hashable) -> Hashable:
    """`sex`, `year` and `country` in their tidy spelling; any other key as it is."""
    return _KEYS.get(_squash(str(heading)).lower(), heading)


def is_note(heading: Hashable) -> bool:
    text = str(heading)
    return text.isascii() and bool(_NOTE.fullmatch(_squash(text).lower()))


def holds_numbers(heading: Hashable) -> bool:
    """Whether a heading names a measure, or a sex or year of a wide table."""
    return name_of(heading).role in (*MEASURES, VALUE) or split_heading(heading) is not None


def split_heading(heading: Hashable) -> Heading | None:
    """The sex, year and measure in a heading. A tuple is a heading on several rows."""
    keys: dict[str, object] = {}
    rest = []
    for part in heading if isinstance(heading, tuple) else [heading]:
        text = str(part)
        if found := re.search(rf"(?:^[XxYy])?(?<![0-9])({PERIOD})(?:\.0)?(?![0-9])", text):
            keys["year"] = year_of(found[1])
            text = f"{text[: found.start()]} {text[found.end() :]}"
        words = re.split(r"[\s_.:]+", re.sub(r"(?i)both[ _]sexes", "both", text).strip(" _.:-"))
        sexes = [(sex_of(word.strip("(),-")), word) for word in words]
        # In "total deaths, male", the sex is male.
        for sex, word in sorted((s for s in sexes if s[0]), key=lambda s: s[0] == "total")[:1]:
            if "sex" not in keys:
                keys["sex"] = sex
                words.remove(word)
        rest.append(" ".join(words).strip(" ,-"))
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
    for role, pattern in _USUAL.items():
        if re.fullmatch(pattern, lower):
            return Name(role)
    if _AGE_GROUP.fullmatch(lower):
        return Name("age", LABEL)
    return Name(_LETTERS.get(lower), LETTER)


def _squash(text: str) -> str:
    """Letters and digits only, without accents."""
    return "".join(char for char in unicodedata.normalize("NFKD", text) if char.isalnum())
