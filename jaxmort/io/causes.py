"""What headings and labels say about causes of death."""

import re
from collections.abc import Hashable, Iterable, Sequence
from itertools import combinations

import pandas as pd

_HEADING = re.compile(
    r"(?<![a-z])(causes?|causas?|icd|ucd|mcd|diagnos[ei]s)(?![a-z])|cause(of|name|id|code)"
    r"|todesursache|doodsoorzaak|^cod$"
)
#: 294 is the code of the Global Burden of Disease, and 1000 and AAA are those of the WHO.
_ALL_CAUSES = re.compile(
    r"(all|total|overall|grand total)([ _-](causes?|deaths)( of death| combined| mortality)?)?"
    r"( ?\(.*\))?( excluding s00.t98)?|insgesamt|gesamt|alle (todesursachen|doodsoorzaken)|totale"
    r"|totaal|ensemble|toutes causes( confondues)?|todas las causas|tutte le cause"
    r"|[av]00-y[89][0-9]|a-r_v-y|294|1000|aaa"
)
_THE_REST = re.compile(r"other|rest\b|remain|residual|^no[nt][ _-]|autres|andere|otras|altre")
_CODE = r"([A-Z][0-9]{2})(?:\.([0-9]))?"
_RANGE = re.compile(rf"\b{_CODE}(?:\s*[-–]\s*\*?{_CODE})?\b")
_EXCEPTION = re.compile(r"\b(excl|except|without|minus|other than|less)", re.IGNORECASE)


def cause_columns(headings: Iterable[Hashable]) -> list[Hashable]:
    return [name for name in headings if _HEADING.search(str(name).lower())]


def names_all_causes(label: object) -> bool:
    return bool(_ALL_CAUSES.fullmatch(str(label).strip().lower()))


def key_of_single_causes(keys: pd.DataFrame) -> Hashable | None:
    """A key that looks like a cause, and holds some other than all causes together."""
    named = cause_columns(keys.columns)
    return next((n for n in named if not all(map(names_all_causes, keys[n].unique()))), None)


def names_the_rest(label: object) -> bool:
    return bool(_THE_REST.search(str(label).lower()))


def nested_pair(labels: Sequence[object]) -> tuple[object, object] | None:
    """Two labels whose ICD-10 codes overlap, as "(C00-C97)" and "(C50)" do."""
    coded = [(label, _ranges(str(label))) for label in labels]
    for (label, ours), (other, theirs) in combinations([each for each in coded if each[1]], 2):
        if any(a <= d and c <= b for a, b in ours for c, d in theirs):
            return label, other
    return None


def _ranges(label: str) -> list[tuple[str, str]]:
    """The first and last four-character code of each range."""
    if _EXCEPTION.search(label):
        return []
    return [
        (first + (digit or "0"), last + (last_digit or "9") if last else first + (digit or "9"))
        for first, digit, last, last_digit in _RANGE.findall(label)
    ]
