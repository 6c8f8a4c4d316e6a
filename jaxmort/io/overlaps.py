"""Age groups that overlap, as when a publisher lists sums such as 75+ among the finer groups."""

from functools import cache

import numpy as np
import pandas as pd

from jaxmort.errors import DataWarning, warn
from jaxmort.io.ages import schedule_by_all_keys
from jaxmort.io.limits import MAX_AGE
from jaxmort.io.names import MEASURES

Groups = tuple[tuple[float, float, bool], ...]  # first age, end, and whether it has values


def without_overlaps(frame: pd.DataFrame, origin: str, keeps_order: bool = False) -> pd.DataFrame:
    """Each schedule with the finest groups that cover the most ages, by default in order of age."""
    schedule = schedule_by_all_keys(frame)
    age = frame["age"].to_numpy(float)
    end = np.minimum(age + (frame["width"].to_numpy() if "width" in frame else 1), 2 * MAX_AGE)
    order = np.lexsort((end, age, schedule))
    frame, schedule = frame.take(order), schedule[order]
    age, end = age[order].round(9), end[order].round(9)
    is_filled = frame[[name for name in MEASURES if name in frame]].notna().any(axis=1).to_numpy()
    is_kept, lost = np.ones(len(frame), bool), []
    finest = cache(_finest)
    for number in np.unique(schedule[1:][(age[1:] < end[:-1]) & (schedule[1:] == schedule[:-1])]):
        rows = slice(*np.searchsorted(schedule, [number, number + 1]))
        is_kept[rows], uncovered = finest(
            tuple(zip(age[rows], end[rows], is_filled[rows], strict=True))
        )
        lost += uncovered
    if lost:
        warn(
            f"{origin}: age groups overlap, and no choice of them covers every age. The group from "
            f"age {lost[0]:g} is left out ({len(lost):,} such in all). Export groups that adjoin.",
            DataWarning,
        )
    kept = np.flatnonzero(is_kept)
    return frame.take(kept[np.argsort(order[kept])] if keeps_order else kept).reset_index(drop=True)


def _finest(groups: Groups) -> tuple[list[bool], list[float]]:
    """Which groups to keep, and the first ages of those whose ages the kept ones do not cover."""
    # The best choice among the groups that end by each age: its years with values, its groups
    # with values, and its groups.
    best: dict[float, tuple[float, int, int, Groups]] = {0: (0, 0, 0, ())}
    for group in sorted(set(groups), key=lambda group: group[1]):
        start, end, is_filled = group
        years, filled, count, chosen = max(choice for age, choice in best.items() if age <= start)
        years = round(years + is_filled * (end - start), 6)
        choice = years, filled + int(is_filled), count + 1, (*chosen, group)
        best[end] = max(best.get(end, choice), choice)
    kept = max(best.values())[3]

    def is_covered(start: float, end: float) -> bool:
        shared = (min(end, last) - max(start, first) for first, last, filled in kept if filled)
        return sum(max(years, 0) for years in shared) > end - start - 1e-6

    # A repeat of the same group stays, to be refused with the schedule's name.
    lost = [start for start, end, is_filled in groups if is_filled and not is_covered(start, end)]
    return [group in kept for group in groups], lost
