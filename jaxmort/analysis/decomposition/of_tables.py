"""A difference between observed life tables, by age."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.analysis.decomposition.integral import PART, Piece, integrate, joined
from jaxmort.analysis.decomposition.pairs import paired
from jaxmort.analysis.tables.built import as_tables, built, is_unclosed
from jaxmort.analysis.tables.open_group import rests_on_open_group
from jaxmort.analysis.tables.quantity import Quantity
from jaxmort.analysis.tables.statuses import EXTRAPOLATED, STATUS
from jaxmort.errors import InputError
from jaxmort.fitting.results import keyed
from jaxmort.io.ages import whole_if_possible
from jaxmort.io.cells import TABLE_STATUSES
from jaxmort.io.widths import in_layouts
from jaxmort.schedules.keys import describe
from jaxmort.schedules.packing import Schedules
from jaxmort.schedules.trouble import warn_of_schedules


class ByAge(NamedTuple):
    keys: pd.DataFrame  # a row a pair
    pairs: list[np.ndarray]  # its table on each side
    status: np.ndarray  # its place in `TABLE_STATUSES`
    pair: np.ndarray  # of each part, like the rest
    age: np.ndarray
    part: np.ndarray


def of_tables(before: pd.DataFrame, after: pd.DataFrame, quantity: Quantity) -> pd.DataFrame:
    remedy = "Make them alike with `abridge` and `close_from` of jaxmort.life_table."
    found = by_age((as_tables(before, None), as_tables(after, None)), quantity, remedy)
    status = pd.Categorical.from_codes(found.status[found.pair], TABLE_STATUSES)
    columns = {"age": whole_if_possible(found.age), "contribution": found.part, "status": status}
    return keyed(found.keys, columns, np.bincount(found.pair))


def by_age(tables: tuple[Schedules, Schedules], quantity: Quantity, remedy: str) -> ByAge:
    """The `remedy` says how to give two tables the same age groups."""
    keys, pairs = paired(tables[0].keys, tables[1].keys)
    present = [side.present[rows] for side, rows in zip(tables, pairs, strict=True)]
    is_unseen = np.zeros(len(keys), bool)

    def pieces() -> Iterator[Piece]:
        for rows, both in in_layouts(np.hstack(present), PART):
            masks = np.split(both, [len(tables[0].age)])
            start, end = map(built, tables, [side[rows] for side in pairs], masks)
            if any(np.isnan(table.columns[:, 1]).all() for table in (start, end)):
                age = end.age[end.age >= min(quantity.age or 0, end.age[-1])]
                yield rows, age, np.full((len(rows), len(age)), np.nan)
                continue
            if not all(map(np.array_equal, start[:2], end[:2])):
                raise InputError(
                    f"The two tables of {describe(keys, rows[0])} have different age groups. "
                    f"{remedy}"
                )
            parts = integrate(
                lambda points, _, end=end: end._replace(columns=points).read(quantity),  # type: ignore[misc]
                *(start.columns, end.columns, np.zeros((2, len(rows)))),
            )
            for table in (start, end):
                is_unseen[rows] |= rests_on_open_group(table, quantity)
            first = quantity.first_row(end.age, end.width)
            yield rows, end.age[first:], parts.sum(axis=1)[:, first:]

    pair, age, part = joined(pieces())
    is_blank = ~np.isfinite(np.bincount(pair, part))
    for side, rows in zip(tables, pairs, strict=True):
        is_read = side.age < (quantity.age or 0) + max(quantity.years, 1)
        is_beyond = np.any(is_read & (side.values[STATUS][rows] == EXTRAPOLATED), axis=1)
        part[(is_beyond & is_unclosed(side)[rows])[pair]] = np.nan
        is_unseen |= is_beyond
    troubles = {"rest on data that end too young, or on a large open group": is_unseen & ~is_blank}
    warn_of_schedules(keys, troubles | {"lack a table or a value on one side": is_blank})
    codes = np.where(is_blank, TABLE_STATUSES.index("no_data"), EXTRAPOLATED * is_unseen)
    return ByAge(keys, pairs, codes, pair, age, part)
