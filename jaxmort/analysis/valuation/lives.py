"""The lives of a book, with their ages and their keys: the members, and then any spouses."""

from collections.abc import Hashable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxmort.analysis.records.columns import column_of, heading_for, numbers
from jaxmort.analysis.records.dates import day_of, exact_ages, year_of
from jaxmort.errors import InputError, unknown
from jaxmort.io.labels import likeness, sexes_of
from jaxmort.io.names import key_role
from jaxmort.io.options import Options
from jaxmort.io.records.columns import holds_dates
from jaxmort.io.records.dates import as_day, to_days
from jaxmort.io.records.faults import refuse, row_name
from jaxmort.kernels.grid import HORIZON


class Lives(NamedTuple):
    members: pd.DataFrame
    age: np.ndarray
    #: The columns that differ for a spouse, and who has one. A member without one is used as a
    #: placeholder for the spouse.
    spouse: Mapping[Hashable, Hashable]
    has_spouse: np.ndarray | None
    year: float | None

    @classmethod
    def of(
        cls, members: pd.DataFrame, age: Hashable, spouse: Any, reversion: Any, year: Any
    ) -> "Lives":
        year = as_year(year)
        own = _ages(members, "age", age, year, np.ones(len(members), bool))
        if reversion is None:
            return cls(members, own, {}, None, year)
        if not (isinstance(spouse, Mapping) and "age" in spouse):
            raise InputError(
                "A `reversion` needs the columns of the second life, as in "
                "spouse={'age': 'spouse_age', 'sex': 'spouse_sex'}."
            )
        has_spouse = np.broadcast_to(reversion > 0, len(members))
        second = np.where(
            has_spouse, _ages(members, "spouse", spouse["age"], year, has_spouse), own
        )
        others = {key: column for key, column in spouse.items() if key != "age"}
        for key in (key for key in others if heading_for(key, members.columns) is None):
            raise unknown("column of the members, as a key of `spouse`:", key, members.columns)
        return cls(members, np.append(own, second), others, has_spouse, year)

    def name(self, life: int | np.integer) -> str:
        is_spouse, row = divmod(int(life), len(self.members))
        return "the spouse in " * is_spouse + row_name(self.members, row)

    def has(self, key: Hashable) -> bool:
        return heading_for(key, self.members.columns) is not None

    def numbers(self, key: Hashable) -> np.ndarray:
        found = []
        for name, is_needed in self._columns(key):
            name, own = numbers(self.members, "spouse", name)
            found.append(own)
            refuse(self.members, ~np.isfinite(own) & is_needed, name, "hold a number for the basis")
        return self._joined(found)

    def levels(self, key: Hashable, known: pd.Index) -> np.ndarray:
        """Each life's place among the `known` values of a key."""
        labels, found = list[Any](), []
        for name, _ in self._columns(key):
            codes, own = pd.factorize(column_of(self.members, "spouse", name))
            found.append(np.where(codes < 0, len(own), codes) + len(labels))
            labels += [*own.tolist(), None]
        codes = self._joined(found)
        place = _places(labels, known, key)[codes]
        for life in np.flatnonzero(place < 0):
            if (label := labels[codes[life]]) is None:
                raise InputError(f"The basis needs {key!r}, which is blank for {self.name(life)}.")
            raise InputError(
                f"Unknown level of {key!r} for {self.name(life)}: {label!r}. The basis has "
                f"{', '.join(map(str, known[:20]))}{', …' * (len(known) > 20)}. Correct it, or add "
                f"it to the basis ({np.count_nonzero(place < 0):,} such lives in all)."
            )
        return place

    def _columns(self, key: Hashable) -> list[tuple[Hashable, Any]]:
        """A key's column for the members and for the spouses, each with the rows that need it."""
        if (own := heading_for(key, self.members.columns)) is None:
            raise InputError(f"The basis depends on {key!r}. Give the members a column for it.")
        if self.has_spouse is None:
            return [(own, True)]
        if (named := heading_for(key, self.spouse)) is None and key_role(key) == "sex":
            raise InputError(
                f"The basis depends on {key!r}, so `spouse` must name a column for it too, as in "
                f"{{'age': 'spouse_age', {key!r}: 'spouse_sex'}}."
            )
        return [(own, True), (own if named is None else self.spouse[named], self.has_spouse)]

    def _joined(self, found: list[np.ndarray]) -> np.ndarray:
        if self.has_spouse is None:
            return found[0]
        return np.append(found[0], np.where(self.has_spouse, found[1], found[0]))


def _plain(label: Any) -> str:
    is_whole = isinstance(label, float) and label.is_integer()
    return "" if pd.isna(label) is True else likeness(str(int(label) if is_whole else label))


def _places(labels: list[Any], known: pd.Index, key: Hashable) -> np.ndarray:
    """The place of each label among the known ones, as it stands or as it is spelt there; −1 for
    none."""
    forms = [lambda own: [None if pd.isna(label) is True else label for label in own]]
    forms.append(lambda own: list(map(_plain, own)))
    if key_role(key) == "sex":
        forms.append(lambda own: [sex or object() for sex in sexes_of(own, key)])
    found = np.full(len(labels), -1)
    for form in forms:
        places: dict[Any, int] = {}
        for place, label in enumerate(form(known.tolist())):
            places[label] = -1 if label in places else place
        found = np.where(found < 0, [places.get(label, -1) for label in form(labels)], found)
    return found


def as_year(year: Any) -> float | None:
    if year is None or (isinstance(year, Real) and 0 < float(year) < 10_000 and year is not True):
        return None if year is None else float(year)
    if isinstance(year, Real) or np.isnat(day := as_day(year)):
        raise InputError(
            f"`year` is a year such as 2025 or a date such as '2025-03-31', not {year!r}."
        )
    return year_of(day)


def _ages(
    members: pd.DataFrame, argument: str, name: Hashable, year: float | None, is_needed: np.ndarray
) -> np.ndarray:
    """From a column of exact ages, or of dates of birth."""
    column = column_of(members, argument, name)
    is_dated = column.dtype.kind in "MO" and holds_dates(column, Options(), is_likely=False)
    if is_dated and year is None:
        raise InputError(
            f"Column {name!r} holds dates of birth, so give the `year` of the valuation."
        )
    if is_dated and year is not None:
        age = exact_ages(to_days(members, [column.name])[0][0], day_of(year))
        need = f"hold a date of birth in the {HORIZON} years before the valuation"
    else:
        age, need = numbers(members, argument, name)[1], f"hold an age from 0 to {HORIZON}"
    need += "" if argument == "age" else " wherever `reversion` is not 0 (it may be a column)"
    refuse(members, ~((age >= 0) & (age <= HORIZON)) & is_needed, column.name, need)
    return age
