"""A column that says who died, in numbers or in words."""

from collections.abc import Hashable
from enum import IntEnum

import numpy as np
import pandas as pd

from jaxmort.errors import InputError
from jaxmort.io.names import is_called
from jaxmort.io.records.dates import BLANKS
from jaxmort.io.records.faults import refuse


class Fate(IntEnum):
    DIED = 0
    YES = 1  # a death, if the column is one of deaths
    NO = 2
    ALIVE = 3
    LEFT = 4
    BLANK = 5
    UNKNOWN = 6


_WORDS = {
    Fate.DIED: "died|dead|deceased|decd|deaths?|(died|death) in (service|deferment|retirement)"
    "|(ver|ge)storben|tot|decedee?|deces|fallecid[oa]|decedut[oa]|overleden",
    Fate.YES: "y|yes|t|true|x|d|ja|j|oui|si|wahr|vrai|verdadero",
    Fate.NO: "n|no|f|false|a|nein|non|nee|falsch|faux|falso",
    Fate.ALIVE: "alive|living|live|active|in force|in payment|current|survived|surviv(or|ing)"
    "|censored|pensioner|retired|deferred|dependant|widow(er)?|spouse|lebend|aktiv|vivante?|viv[oa]",
    Fate.LEFT: "left|leaver|exit(ed)?|transfer(red)?( out)?|withdrawn|withdrawal|withdrew|lapsed?"
    "|surrender(ed)?|commut(ed|ation)|ceased|matur(ed|ity)|expired policy|cancell?ed|emigrated"
    "|resign(ed|ation)|retirement|lost( to follow up)?|refund(ed)?|ausgetreten|sortie?",
}


def fates(records: pd.DataFrame, name: Hashable, remedy: str = "") -> np.ndarray:
    """A blank is no death, unless other rows say in so many words that they are none."""
    codes, labels = pd.factorize(records[name])
    found = np.array([*map(fate_of, labels.tolist()), Fate.BLANK])[codes]
    need = "be 1 or True for a death, else 0 or False, or hold words such as Died and Alive"
    refuse(records, found == Fate.UNKNOWN, name, need, remedy)
    letters = {str(label).strip().lower() for label in labels.tolist()} & {"d", "t", "x", "y"}
    if len(letters) > 1:
        raise InputError(
            f"Column {name!r} holds the codes {', '.join(sorted(letters)).upper()}, which cannot "
            "all mean a death. Write Died for those that do, and Left for other exits."
        )
    if np.isin(found, [Fate.NO, Fate.ALIVE]).any():
        refuse(records, found == Fate.BLANK, name, need, "Fill it in, as the other rows are.")
    if is_called("(is )?(alive|living|censored)", name) and Fate.YES in found:
        raise InputError(
            f"Column {name!r} marks those who did not die. Give one that marks deaths."
        )
    return found


def fate_of(label: object) -> Fate:
    text = str(label).strip().lower()
    if text in BLANKS:
        return Fate.BLANK
    try:
        return {1: Fate.YES, 0: Fate.NO}.get(float(text.replace(",", ".")), Fate.UNKNOWN)  # type: ignore[call-overload]
    except ValueError:
        return next((fate for fate, own in _WORDS.items() if is_called(own, text)), Fate.UNKNOWN)
