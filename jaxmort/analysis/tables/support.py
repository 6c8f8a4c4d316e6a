"""Whether the data can carry the ends of finished life tables.

Two things are judged: data that end too young for any closing, and rates at the oldest ages that
come from a pool, from a few deaths or from a law, and stray from the trend of mortality.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxmort.analysis.tables.abridge import Stacked
from jaxmort.analysis.tables.closing import OLD_AGE
from jaxmort.analysis.tables.old_age import Kannisto
from jaxmort.analysis.tables.rows import Rows
from jaxmort.analysis.tables.unseen import WINDOW, YOUNGEST, law_through
from jaxmort.io.cells import TABLE_STATUSES
from jaxmort.kernels.tables.life_table import sum_backwards, years_lived

#: Those of any table, of which only a graduated one can have the last.
STATUSES = (*TABLE_STATUSES, "not_converged")
INCOMPLETE, EXTRAPOLATED = map(STATUSES.index, ("incomplete", "extrapolated"))
#: In national tables that are cut short, a closing misses the first life expectancy by a year only
#: if it leaves those who reach it more than this to live.
_MOST_YEARS_LEFT = 12
#: A wide or open group shows no more than so many of its years.
_YEARS_SHOWN = 5
#: A patch matters if it moves life expectancy by this many years.
_MOST_MOVED = 1.0
#: An age that this share of the old still reach counts by at least a half.
_MANY = 0.2


class Endings(NamedTuple):
    """For each schedule, the age from which its rates are no longer plain data; inf for none."""

    patched: np.ndarray  # they are pooled, fitted, or rest on a few deaths
    given: np.ndarray  # they are the user's own


@np.errstate(all="ignore")
def row_statuses(seen: Rows, tables: Stacked, endings: Endings, remedy: str) -> np.ndarray:
    """Places in `STATUSES` for the rows of tables that were made from the data `seen`,
    which gets a note of each doubt. The `remedy` says how to give a closing of one's own."""
    used = np.arange(tables.size.max()) < tables.size[:, None]
    table = {}
    for name in ("age", "width", "qx", "ax", "lx", "ex"):
        table[name] = np.full(used.shape, np.nan)
        table[name][used] = tables.columns[name]
    is_unseen = _unseen_rows(seen, table, endings.given)
    is_incomplete = seen.note(
        is_unseen,
        "are incomplete: their data end too young to carry a closing, so life expectancy may be "
        f"years out; ask for quantities that end within the data, or {remedy}",
        table["age"],
    )
    is_patched = (table["age"] >= endings.patched[:, None]) & ~is_incomplete[:, None]
    is_patched &= table["age"] < endings.given[:, None]
    seen.note(
        is_patched & _is_moved(seen, table, is_patched)[:, None],
        "end in rates that are pooled, fitted or drawn from a few deaths, and that may move life "
        f"expectancy in old age by a year or more; add data, or {remedy}",
        table["age"],
    )
    own = np.where(is_unseen, EXTRAPOLATED, INCOMPLETE)
    return np.where(is_incomplete[:, None], own, seen.status[:, None])[used]


def _unseen_rows(seen: Rows, table: Mapping[str, np.ndarray], given: np.ndarray) -> np.ndarray:
    """The rows from the last with data on, in the tables for which that comes too soon."""
    schedule = np.arange(len(given))
    last = schedule, np.max(seen.column * (seen.used & (seen.rate >= 0)), axis=1)
    age, width = seen.age[last], seen.width[last]
    open_age = np.nanmax(table["age"], axis=1)
    end = np.where(open_age < age, open_age + _YEARS_SHOWN, age + np.minimum(width, _YEARS_SHOWN))
    # Without counts, the rate of an open group may be a finished table's, which is exact.
    is_stated = np.isinf(width) & (open_age == age) & np.isnan(seen.exposure[last])
    is_given = given <= np.where(np.isinf(width), age, age + width)
    is_beyond = table["age"] >= np.minimum(age, open_age)[:, None]
    years_left = table["ex"][schedule, is_beyond.argmax(axis=1)]
    is_young = (end <= YOUNGEST) | ((end < OLD_AGE) & (years_left > _MOST_YEARS_LEFT))
    return is_beyond & (is_young & ~is_stated & ~is_given)[:, None]


def _is_moved(seen: Rows, table: Mapping[str, np.ndarray], is_patched: np.ndarray) -> np.ndarray:
    """Whether life expectancy would be another with Kannisto's law in the patched rows. The law
    leans towards the usual slope, so it holds where deaths are few. An age counts by the share of
    those alive at `OLD_AGE` who reach it, so the last few survivors may be patched freely."""
    age, lx, ex = table["age"], table["lx"], table["ex"]
    base = np.take_along_axis(lx, np.maximum(np.sum(age <= OLD_AGE, axis=1) - 1, 0)[:, None], 1)
    share = np.fmin(lx / base, 1)
    share = np.where(share > _MANY, np.maximum(share, 1 / 2), share)
    at_stake = is_patched & (share * np.maximum(ex, _MOST_YEARS_LEFT) > _MOST_MOVED)
    found = at_stake.any(axis=1) & (seen.status == 0)
    if not found.any():
        return found
    first = np.min(age, axis=1, where=is_patched, initial=OLD_AGE)
    is_known = seen.used & np.isfinite(seen.width) & (seen.rate >= 0) & found[:, None]
    curve = law_through(seen, is_known & (seen.age >= first[:, None] - WINDOW), 1, 1)
    curve = Kannisto(curve.level[found], curve.slope[found])
    age, width, qx, ax, _, ex = (column[found] for column in table.values())
    is_patched, is_open = is_patched[found], np.isinf(width)
    rate = curve.hazard(age + np.where(is_open, 0, width) / 2)
    dying = -np.expm1(-rate * width)
    lived = np.where(is_open, curve.expectancy(np.nanmax(age, axis=1))[:, None], dying / rate)
    lived = np.where(is_patched, lived, years_lived(width, qx, ax))
    staying = 1 - np.where(is_patched, dying, qx)
    # Where the data show no trend, all the patched years are in doubt.
    by_law = sum_backwards(np.nan_to_num(lived), np.nan_to_num(staying))
    found[found] = np.any(share[found] * np.abs(ex - by_law) > _MOST_MOVED, axis=1)
    return found
