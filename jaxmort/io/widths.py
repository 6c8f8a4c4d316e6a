"""The widths of age groups, where a frame gives only their first ages."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxmort.errors import DataWarning, InputError, warn
from jaxmort.io.limits import check_table

#: So many last ages, all multiples of five, are groups and not single years with gaps.
_TELLING_AGES = 5
_REMEDY = "Add a 'width' column: 1 for single years, inf for an open group."


def infer_widths(ages: np.ndarray, present: np.ndarray) -> np.ndarray:
    """The width at each schedule and age, from the ages that the schedule has and no others."""
    layouts, layout = distinct_rows(present)
    widths, doubts = np.ones(layouts.shape), []
    for row, has in zip(widths, layouts, strict=True):
        own = widths_shown_by(ages[has])
        if own is None:
            own = _groups_with_gaps(ages[has])
            shown = ", ".join(f"{age:g}" for age in ages[has][:12])
            if own is None:
                raise InputError(
                    f"The ages {shown} are neither single years nor even groups. {_REMEDY}"
                )
            doubts.append(f"The ages {shown} are read as groups of {own[-1]:g} years with gaps.")
        row[has] = own
    is_lone = layouts[layouts.sum(axis=1) == 1].any(axis=0) & (widths != 1).any(axis=0)
    if is_lone.any():
        doubts.append(
            f"A schedule with the one age {ages[is_lone][0]:g} is read as a single year, though "
            "others have an age group there."
        )
    if doubts:
        warn(f"{doubts[0]} {_REMEDY}", DataWarning)
    return widths[layout]


def distinct_rows(flags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The different rows of a table of flags, and each row's place among them."""
    packed = np.ascontiguousarray(np.packbits(flags, axis=1))
    rows = packed.view(f"V{packed.shape[1]}").ravel()
    _, example, place = np.unique(rows, return_index=True, return_inverse=True)
    return flags[example], place


def in_layouts(flags: np.ndarray, most: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The numbers of up to `most` rows of a table of flags that are alike, and those flags."""
    layouts, layout = distinct_rows(flags)
    for index, has in enumerate(layouts):
        rows = np.flatnonzero(layout == index)
        for start in range(0, len(rows), most):
            yield rows[start : start + most], has


def is_last_age(schedule: np.ndarray, age: np.ndarray) -> np.ndarray:
    """Whether each row has the highest age of its schedule."""
    highest = np.full(schedule.max(initial=0) + 1, -np.inf)
    np.fmax.at(highest, schedule, age)
    return age == highest[schedule]


def with_open_ends(schedule: np.ndarray, age: np.ndarray, width: np.ndarray) -> np.ndarray:
    """Life tables give every width but that of their open group."""
    is_empty, is_last = np.isnan(width), is_last_age(schedule, age)
    has_others = np.bincount(schedule, ~is_empty) > 0
    has_gaps = np.bincount(schedule, is_empty & ~is_last) > 0
    return np.where(is_empty & (has_others & ~has_gaps)[schedule], np.inf, width)


def without_gaps(schedule: np.ndarray, age: np.ndarray, width: np.ndarray) -> np.ndarray:
    """Each row's width, taken from the ages of its schedule where it is missing."""
    gaps, count = np.isnan(width), schedule.max() + 1
    code, ages = pd.factorize(age, sort=True, use_na_sentinel=False)
    check_table(count, len(ages), len(age))
    present = np.zeros((count, len(ages)), bool)
    present[schedule, code] = True
    # A year before the next age is a single year, however uneven the labelled groups are.
    following = np.minimum(np.searchsorted(ages, ages + 1), len(ages) - 1)
    is_year = present[:, following] & (ages[following] == ages + 1)
    if np.any(np.diff(ages) < 1):
        so_far = np.cumsum(present, axis=1, dtype=np.int16)
        is_year &= so_far[:, following] == so_far + 1
    has_gaps = np.bincount(schedule, gaps & ~is_year[schedule, code]) > 0
    shown = np.ones(present.shape)
    if has_gaps.any():
        shown[has_gaps] = infer_widths(ages, present[has_gaps])
    return np.where(gaps, shown[schedule, code], width)


def widths_shown_by(ages: np.ndarray) -> np.ndarray | None:
    """Single years with gaps, 0, 1, 5, 10, ... or even groups; None for anything else.

    The last group is as wide as the one before: only a width of inf makes it open.
    """
    steps = np.round(np.diff(ages), 9)
    if len(steps) == 0:
        return np.ones(1)
    infant_groups = _infant_groups(ages)
    later = steps[infant_groups:]
    if len(later) == 0:
        return np.append(steps, 5.0)
    if np.all(later == later[0]) and (later[0] > 1 or not infant_groups):
        return np.append(steps, later[0])
    single = np.ones(len(ages))
    return single if later.min() == 1 and not _hides_groups(ages, single) else None


def _infant_groups(ages: np.ndarray) -> int:
    starts = ([0, 1, 5], [1, 5])
    return next((len(start) - 1 for start in starts if list(ages[: len(start)]) == start), 0)


def _groups_with_gaps(ages: np.ndarray) -> np.ndarray | None:
    """Even groups of which a few are missing, as opposed to groups that widen with age."""
    steps, infant_groups = np.round(np.diff(ages), 9), _infant_groups(ages)
    later = steps[infant_groups:]
    usual = later.min()
    if not usual > 1 or np.any(later % usual) or np.mean(later == usual) <= 0.5:
        return None
    if np.all(later[-2:] > usual):
        return None
    return np.append(steps[:infant_groups], np.full(len(later) + 1, usual))


def _hides_groups(ages: np.ndarray, widths: np.ndarray) -> bool:
    """Whether these widths take groups, as in 0, 1, 2, 3, 4, 5, 10, 15, ..., for single years."""
    last = slice(-_TELLING_AGES, None)
    return np.count_nonzero((ages[last] % 5 == 0) & (widths[last] == 1)) == _TELLING_AGES
