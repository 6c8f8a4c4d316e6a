"""Where a table of members starts, which of its rows are members, and what its columns hold."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from jaxmort.errors import InputError
from jaxmort.io.formats.header import Header, Rows, title_of
from jaxmort.io.formats.rows import REMARK, refuse_ragged
from jaxmort.io.formats.shapes import Shape
from jaxmort.io.labels import Kind, age_of, likeness, sex_of
from jaxmort.io.names import is_called, key_role
from jaxmort.io.numbers import is_number
from jaxmort.io.options import Options
from jaxmort.io.sources import NothingToFit
from jaxmort.io.tidy import flatten


def _dated(event: str) -> str:
    return f"(date (of )?)?({event})( date| dt| on)?"


_PERSON = "member(ship)?|life|person|pensioner|annuitant|employee|participant|insured"
_NUMBER = "( id| no| nr| num(ber)?| ref(erence)?)"
_SECOND_LIFE = re.compile("spouse|partner|widow|depend[ae]nt|wife|husband|beneficiar|second", re.I)
#: The headings of each column, with the likeliest first. `death` holds its date.
HEADINGS = {
    "member": [
        f"({_PERSON}){_NUMBER}|id",
        _PERSON,
        f"(policy|record|contract)({_NUMBER})?|ref(erence)?|mitglied(snummer)?|matricule",
    ],
    "sex": ["(member s?)?(sex|gender)|m f|f m"],
    "born": [
        _dated("birth|born") + "|(member s?)?(dob|date of birth)|birthday|geburts(datum|tag)"
        "|date de naissance|fecha de nacimiento|data di nascita|geboortedatum"
    ],
    "joined": [
        _dated("join(ed|ing)?( scheme)?|entry|entered") + "|doe|doj|djs|eintritt(sdatum)?"
        "|date d entree|fecha de alta",
        _dated("start(ed)?|commence(d|ment)|issued?|inception|(pension|cover) (start|commenced)"),
        _dated("retired|retirement"),
    ],
    "left": [
        _dated("left( scheme)?|leav(e|ing)|exit(ed)?") + "|dol|dox|austritt(sdatum)?"
        "|date de sortie|fecha de baja",
        _dated("end(ed)?|cessation|ceased|termination"),
    ],
    "died": [
        "(is |has )?(died|dead|deceased|death)( flag| indicator| ind| y n)?|verstorben|decede",
        "(exit|leaving) (reason|type|mode|code|status)|(reason|mode|type) (for|of) (exit|leaving)",
        "(member |vital |current )?status|statut|estado|event|outcome",
    ],
    "death": [
        "date (of )?(death|died|deceased?)|(death|died|deceased) (date|dt|on)|dod|(sterbe|todes)"
        "(datum|tag)|date d[eu] deces|overlijdensdatum|datum (van )?overlijden|data di "
        "(morte|decesso)|fecha de (fallecimiento|defuncion|muerte)"
    ],
}
#: Columns in which anything but a number is a mistake.
NUMBERS = (
    "((annual|yearly|monthly|gross|total|spouse s?) )*(pension|annuity|amount|salary|benefit"
    "|sum (assured|insured)|rente|betrag|montant|age)( amount| pa| p a| gbp| eur| usd)?"
)


def role_of(heading: Hashable) -> tuple[str, int] | None:
    """With its rank among the headings of that role."""
    if _SECOND_LIFE.search(str(heading)):
        return None
    plain = re.sub(r"\(.*\)|[?#]", "", str(heading))
    for role, patterns in HEADINGS.items():
        for rank, pattern in enumerate(patterns, 1):
            if is_called(pattern, plain):
                return role, rank * (heading != role)
    return ("sex", 2) if key_role(heading) == "sex" else None


def holds_numbers(heading: Hashable) -> bool:
    return is_called(NUMBERS, re.sub(r"\(.*\)|[£€$]", "", str(heading)))


def _find_header(rows: Rows, options: Options) -> Header | None:
    """The row with most known headings, of those that are about as full as the rows below."""
    sizes, best = [sum(map(bool, row)) for row in rows], None
    for place, row in enumerate(rows):
        below = [size for size in sizes[place + 1 :] if size][:20]
        if not sizes[place] or 2 * sizes[place] <= np.median(below or [0]):
            continue
        if any(is_number(cell) or re.fullmatch(r"[\d:/. -]{8,}", cell) for cell in row):
            if best is not None and sizes[place] > 1:
                break  # the members have begun
            continue
        names = {options.renamed(cell) for cell in row if cell}
        known = sum(bool(role_of(name)) or holds_numbers(name) for name in names)
        if best is None or known > best[0]:
            best = known, place
    if best is None or (sizes[best[1]] < 2 and not best[0]):
        return None
    known, place = best
    row = rows[place]
    return Header(list(row), title_of(rows[:place]), place + 1, None, row, (known > 1, known > 0))


def _cut_out(header: Header, cells: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The members under their headings, and the other rows in words."""
    width, is_filled = len(header.headings), (cells.notna() & (cells != "")).to_numpy(bool)
    first = is_filled[:, :width].any(axis=0).argmax()
    named = sum(map(bool, header.headings))
    is_member, remarks = is_filled.any(axis=1), []
    codes, labels = pd.factorize(cells[first])
    is_odd = np.array([*(_is_odd(str(label), header.cells[first]) for label in labels), False])
    for place in np.flatnonzero(
        is_member & (is_odd[codes] | (is_filled.sum(axis=1) < min(named, 3)))
    ):
        row = [str(cell).lstrip("\ufeff") for cell in cells.iloc[place][is_filled[place]]]
        if list(map(likeness, row)) == [likeness(cell) for cell in header.cells if cell]:
            is_member[place] = False
        elif _is_remark(row, named, is_filled[place, first]):
            is_member[place] = False
            remarks.append(f"row {cells.index[place]} ({', '.join(row)[:40]!r})")
    if not is_member.any():
        raise InputError("The table has a header and no rows of members.")
    kept = {
        place: heading or f"Unnamed: {place}"
        for place, heading in enumerate(header.headings)
        if heading or is_filled[is_member, place].any()
    }
    refuse_ragged(cells := cells[is_member], width, list(kept))
    return flatten(cells[list(kept)].set_axis(list(kept.values()), axis=1)), remarks


def _is_total(label: str) -> bool:
    return not label[:1].isdigit() and age_of(label).kind is Kind.TOTAL


def _is_odd(label: str, heading: str) -> bool:
    is_worded = label[:1].isalpha() and len(label) < 20 and not label[-1].isdigit()
    return bool(
        label.lstrip("\ufeff") == heading or REMARK.match(label) or (is_worded and _is_total(label))
    )


def _is_remark(row: list[str], columns: int, has_first: bool) -> bool:
    """Whether the filled cells of a row are a note or a sum, and no member."""
    is_bare_sum = len(row) == 1 and is_number(row[0]) and not has_first
    is_sum = is_bare_sum or re.match(r"(?i)((grand|sub)[ -]?)?totals?\b|count:", row[0])
    if is_sum and 2 * len(row) < columns:
        return True
    has_figures = any(is_number(cell) or re.fullmatch(r"[\d:/. -]{8,}", cell) for cell in row[1:])
    if _is_total(row[0]):
        return not any(
            re.search(r"\d[-/. ]\w+[-/. ]\d", cell) or sex_of(cell) in ("female", "male")
            for cell in row
        )
    is_prose = len(row) == 1 and columns > 1 and len(row[0].split()) > 2
    return is_prose or (bool(REMARK.match(row[0])) and not has_figures and 2 * len(row) <= columns)


def _no_table(rows: Rows) -> NothingToFit:
    first = next((", ".join(filter(None, row))[:120] for row in rows if any(row)), "")
    return NothingToFit(
        f"Found no table of members; the file starts with {first!r}. It needs a header row, such "
        "as member, sex, born, joined, left, died."
    )


MEMBERS = Shape(_find_header, _cut_out, _no_table, "members")
