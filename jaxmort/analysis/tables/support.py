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
from jaxmort.analysis.tables.statuses import EXTRAPOLATED, INCOMPLETE
from jaxmort.analysis.tables.unseen import WINDOW, YOUNGEST, is_short, law_through
from jaxmort.kernels.tables.life_table import sum_backwards, years_lived

#: In national tables that are cut short, a closing seldom misses the first life expectancy by a
#: year unless it leaves more than these years to live at these ages. Any later closing passes.
_CLOSING_AGES, _MOST_YEARS_LEFT = (70, 85), (12, 9)
#: A closing agrees with a printed life expectancy if it is this near.
_ROUNDING = 0.5
#: A patch matters if it moves life expectancy by this many years.
_MOST_MOVED = 1.0
#: An age that this share of the old still reach counts by at least a half.
_MANY = 0.2


class Endings(NamedTuple):
    """For each schedule, the age from which its rates are no longer plain data; inf for none."""

    patched: np.ndarray  # they are pooled, fitted, or rest on a few deaths
    given: np.ndarray  # they are the user's own
    backed: np.ndarray  # the user's own are a fit's, and the data of that fit have ended


@np.errstate(all="ignore")
def row_statuses(seen: Rows, tables: Stacked, endings: Endings, remedy: str) -> np.ndarray:
    """Places in `STATUSES` for the rows of tables that were made from the data `seen`,
    which gets a note of each doubt. The `remedy` says how to give a closing of one's own."""
    used = np.arange(tables.size.max()) < tables.size[:, None]
    table = {}
    for name in ("age", "width", "qx", "ax", "lx", "ex"):
        table[name] = np.full(used.shape, np.nan)
        table[name][used] = tables.columns[name]
    end = end_of_data(seen.age, seen.width, seen.used & (seen.rate >= 0))
    end = np.minimum(end, seen.unseen_from)
    is_unseen = _unseen_rows(seen, table, endings, end)
    # An open group of the old, with its own rate, is the custom of many offices.
    is_customary = np.isinf(seen.width[seen.last]) & (seen.age[seen.last] == end) & (end >= OLD_AGE)
    is_customary &= (np.nanmax(table["age"], axis=1) == end) & np.isinf(seen.unseen_from)
    is_customary &= endings.given > end
    seen.note(
        is_unseen & is_customary[:, None],
        "end in an open group with so many years left that life expectancy may be a year too high; "
        f"split that group, or {remedy}",
        table["age"],
    )
    is_unseen &= ~is_customary[:, None]
    is_incomplete = seen.note(
        is_unseen,
        "are incomplete: their data end too young to carry a closing, so life expectancy may be "
        f"years out; ask for quantities that end within the data, or {remedy}",
        np.minimum(table["age"], end[:, None]),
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


def _unseen_rows(
    seen: Rows, table: Mapping[str, np.ndarray], endings: Endings, end: np.ndarray
) -> np.ndarray:
    """The rows that no data show, in the tables for which those come too soon."""
    is_given, open_age = endings.given <= end, np.nanmax(table["age"], axis=1)
    start = np.minimum(np.where(is_given, endings.backed, end), open_age)
    is_beyond = table["age"] >= start[:, None]
    years_left = table["ex"][np.arange(len(end)), is_beyond.argmax(axis=1)]
    is_long = years_left > np.interp(start, _CLOSING_AGES, _MOST_YEARS_LEFT)
    is_young = (start < YOUNGEST) | ((start < max(_CLOSING_AGES)) & is_long)

    # The open group of a finished table is exact, and so is that of a worked example.
    is_example = is_short(seen.age, seen.width) & np.isnan(seen.exposure[seen.last])
    is_example &= np.isinf(seen.width[seen.last]) & (seen.rate[seen.last] >= 0)
    is_exact = is_example | (np.abs(years_left - seen.stated_years) < _ROUNDING)
    is_young &= ~(is_exact & (open_age == seen.age[seen.last]))
    is_young |= np.isfinite(seen.unseen_from) & ~is_given
    is_assumed = is_given & np.isinf(endings.backed)
    return is_beyond & (is_young & ~is_assumed)[:, None]


def end_of_data(age: np.ndarray, width: np.ndarray, has_data: np.ndarray) -> np.ndarray:
    """The end of each schedule's last row with data, or the start of that row if it is open."""
    return np.max(np.where(has_data, age + np.where(np.isinf(width), 0, width), 0), axis=1)


def blank_unclosed(tables: Stacked, is_unclosed: np.ndarray) -> None:
    """Take out all that rests on the stand-in for a closing."""
    columns, is_unclosed = tables.columns, np.repeat(is_unclosed, tables.size)
    is_unseen = is_unclosed & (columns["status"] == EXTRAPOLATED)
    for name in ("mx", "qx", "ax", "dx", "Lx"):
        columns[name][is_unseen] = np.nan
    is_first = np.isin(np.arange(len(is_unseen)), np.cumsum(tables.size) - tables.size)
    columns["lx"][np.roll(is_unseen, 1) & ~is_first] = np.nan
    columns["Tx"][is_unclosed] = columns["ex"][is_unclosed] = np.nan


def _is_moved(seen: Rows, table: Mapping[str, np.ndarray], is_patched: np.ndarray) -> np.ndarray:
    """Whether life expectancy would be another with Kannisto's law in the patched rows. The law
    leans towards the usual slope, so it holds where deaths are few. An age counts by the share of
    those alive at `OLD_AGE` who reach it, so the last few survivors may be patched freely."""
    age, lx, ex = table["age"], table["lx"], table["ex"]
    base = np.take_along_axis(lx, np.maximum(np.sum(age <= OLD_AGE, axis=1) - 1, 0)[:, None], 1)
    share = np.fmin(lx / base, 1)
    share = np.where(share > _MANY, np.maximum(share, 1 / 2), share)
    at_stake = is_patched & (share * np.maximum(ex, max(_MOST_YEARS_LEFT)) > _MOST_MOVED)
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
