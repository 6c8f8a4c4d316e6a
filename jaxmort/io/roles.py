"""Which column of a table plays which role, where names alone leave a choice."""

import re
from collections.abc import Hashable

import pandas as pd

from jaxmort.errors import InputError
from jaxmort.io.labels import sex_of
from jaxmort.io.names import LETTER, MEASURES, RATIOS, VALUE, Name, can_fit, name_of
from jaxmort.io.numbers import MISSING

#: No life expectancy is this high, and nearly every exposure is higher.
LONGEST_LIFE = 130

Roles = dict[Hashable, Name]


def candidates(frame: pd.DataFrame) -> Roles:
    """The columns whose names have a role, less those that are more likely keys."""
    headings = frame.columns.tolist()
    names = {column: name for column in headings if (name := name_of(column)).role}
    for column, name in list(names.items()):
        may_be_key = name.role in ("population", "ax", "dx", "Tx", "ex") or name.rank == LETTER
        if may_be_key and name.role != "age" and _holds_words(frame[column]):
            del names[column]
    clear = {name.role for name in names.values() if name.rank < LETTER}

    def is_needed(column: Hashable, name: Name) -> bool:
        if name.role == "population" and column != "population" and can_fit(clear):
            return "exposure" not in clear and name.rank < LETTER and _has_deaths(names)
        if name.role == VALUE:
            return not clear.intersection(MEASURES)
        if name.rank < LETTER:
            return True
        if name.role in ("age", "width"):
            has_symbols = any(re.match(r"n.?[mMq].?x", str(other)) for other in names)
            return name.role not in clear and (name.role == "age" or has_symbols)
        is_sex = sex_of(column) and any(sex_of(other) == "female" for other in headings)
        return not can_fit(clear) and name.role not in clear and not is_sex

    return {column: name for column, name in names.items() if is_needed(column, name)}


def settle(frame: pd.DataFrame, names: Roles) -> Roles:
    """One column for each role. The measures of `frame` must be numbers by now."""
    roles = best_of(_read_symbols(frame, names))
    held = {name.role for name in roles.values()}
    if "deaths" in held and "exposure" not in held:
        for column, name in roles.items():
            if name.role == "population":
                roles[column] = name._replace(role="exposure")
    return roles


def best_of(names: Roles) -> Roles:
    """Of the columns with one role, the one with the plainest name."""
    chosen: dict[str | None, Hashable] = {}
    for column in sorted(names, key=lambda column: names[column].rank):
        role = names[column].role
        first = chosen.setdefault(role, column)
        if first != column and names[first].rank == names[column].rank:
            raise InputError(
                f"Columns {first!r} and {column!r} could both be {role!r}. Rename one, or say "
                f"which it is with the `columns` option."
            )
    return {column: name for column, name in names.items() if chosen[name.role] == column}


def _read_symbols(frame: pd.DataFrame, names: Roles) -> Roles:
    """Dx and Ex are counts and dx and ex life-table columns, but case is often lost."""
    names = dict(names)
    held = {name.role for name in names.values()}
    symbols = {name.symbol: column for column, name in names.items() if name.symbol}
    is_life_table = bool(held & {"survivors", "Lx"})
    e, d = symbols.get("E", symbols.get("e")), symbols.get("D", symbols.get("d"))
    if e is not None and "exposure" not in held:
        if "E" not in symbols:
            is_exposure = not is_life_table and _has_deaths(names) and frame[e].max() > LONGEST_LIFE
        else:
            is_alone = not is_life_table and ("D" in symbols or not held.intersection(RATIOS))
            is_exposure = "e" in symbols or is_alone or frame[e].max() > LONGEST_LIFE
        if is_exposure:
            names[e] = names[e]._replace(role="exposure")
            held.add("exposure")
    if d is not None and "deaths" not in held:
        signs = ["D" in symbols, not is_life_table, bool(held & {"exposure", "population"})]
        if sum(signs) >= 2 or {"D", "d"} <= symbols.keys():
            names[d] = names[d]._replace(role="deaths")
    return names


def _has_deaths(names: Roles) -> bool:
    return any(name.role in ("deaths", "dx") for name in names.values())


def _holds_words(column: pd.Series) -> bool:
    if column.dtype.kind in "iuf":
        return False
    cells = [str(cell) for cell in column.iloc[:20].dropna()]
    cells = [cell for cell in cells if cell.lower() not in MISSING]
    return bool(cells) and all(cell[0].isalpha() for cell in cells)
