"""Standard populations, and how the age groups of data meet theirs."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxmort.analysis.health.groups import ends_of, label_of, pack_starts
from jaxmort.analysis.records.columns import heading_for
from jaxmort.analysis.tables.closing import SAME_AGE
from jaxmort.errors import InputError, unknown
from jaxmort.fitting.settings import age_range
from jaxmort.kernels.arrays import namespace

# fmt: off
_STANDARDS = {
    # Eurostat (2013). Revision of the European Standard Population. doi:10.2785/11470.
    "esp2013": ([0, 1, *range(5, 96, 5)], [
        1000, 4000, 5500, 5500, 5500, 6000, 6000, 6500, 7000, 7000, 7000, 7000, 6500, 6000, 5500,
        5000, 4000, 2500, 1500, 800, 200,
    ]),
    # Ahmad et al. (2001). Age standardization of rates: a new WHO standard. GPE paper 31.
    "who2000": (list(range(0, 101, 5)), [
        8860, 8690, 8600, 8470, 8220, 7930, 7610, 7150, 6590, 6040, 5370, 4550, 3720, 2960, 2210,
        1520, 910, 440, 150, 40, 5,
    ]),
    # The standard million, from the Census Bureau's projection P25-1130. See Klein and Schoenborn
    # (2001), Healthy People 2010 Statistical Notes 20.
    "us2000": ([0, 1, *range(5, 86, 5)], [
        13818, 55317, 72533, 73032, 72169, 66478, 64529, 71044, 80762, 81851, 72118, 62716, 48454,
        38793, 34264, 31773, 26999, 17842, 15508,
    ]),
}
# fmt: on
#: From this age on so few are alive that a standardised rate can do without them.
FEW_ALIVE = 100
#: Kannisto's law a little below the lowest national mortality: its log odds at 85, and their slope.
_LIGHTEST = -3.2, 0.15


class Standard(NamedTuple):
    edges: np.ndarray  # where each group starts, and where the last ends
    share: np.ndarray  # of the population; these add up to 1

    @classmethod
    def of(cls, given: str | pd.DataFrame, ages: Any) -> "Standard":
        if isinstance(given, pd.DataFrame):
            edges, people = _of_frame(given)
        elif isinstance(given, str) and given.lower() in _STANDARDS:
            starts, counts = _STANDARDS[given.lower()]
            edges, people = np.append(starts, np.inf), np.array(counts, float)
        else:
            raise unknown("standard", given, _STANDARDS)
        first, last = age_range(ages) or (0, np.inf)
        is_whole = last + 1 >= edges[-1] or last >= max(FEW_ALIVE, edges[-2])
        end = edges[-1] if is_whole else last + 1
        for age in max(first, edges[0]), end:
            if age not in edges:
                raise InputError(
                    f"`ages` must hold whole groups of the standard, as (0, 74) does. Its groups "
                    f"are {', '.join(map(label_of, edges[:-1], edges[1:]))}."
                )
        people = people[(edges[:-1] >= first) & (edges[1:] <= end)]
        if not people.sum() > 0:
            raise InputError("The standard has no population at these ages.")
        return cls(edges[(edges >= first) & (edges <= end)], people / people.sum())

    def merged(self, starts: np.ndarray, end: float, where: str) -> "Standard":
        """In the finest groups that are made of whole groups both here and in some data."""
        ours, theirs = self.edges, np.append(starts, end)
        is_shared = np.isclose(ours[:, None], theirs, rtol=0, atol=SAME_AGE).any(axis=1)
        shared, at = ours[is_shared], np.flatnonzero(is_shared)
        is_crossed = np.zeros(len(ours) - 1, bool)
        for first, last in zip([0, *at], [*at, len(ours) - 1], strict=True):
            is_inside = (theirs > ours[first] + SAME_AGE) & (theirs < ours[last] - SAME_AGE)
            is_whole = is_shared[first] and is_shared[last]
            is_crossed[first:last] = not is_whole or (last - first > 1 and is_inside.any())
        if is_crossed.any():
            raise self._not_nested(theirs, is_crossed, where)
        return Standard(shared, np.add.reduceat(self.share, at[:-1]))

    def _not_nested(self, theirs: np.ndarray, is_crossed: np.ndarray, where: str) -> InputError:
        ours = self.edges
        cuts = ours[np.append(is_crossed, False) | np.append(False, is_crossed)]
        is_cut = (theirs[:-1, None] + SAME_AGE < cuts) & (cuts < theirs[1:, None] - SAME_AGE)
        group, cut = np.argwhere(is_cut)[0]
        return InputError(
            f"The age groups of {where} do not nest with the standard's: "
            f"{label_of(*theirs[group : group + 2])} lies across age {cuts[cut]:g}, where a group "
            "of the standard starts or ends. Choose other `ages`, give a standard with the data's "
            "groups, or split the data with jaxmort.ungroup."
        )

    def groups_of(self, age: np.ndarray) -> np.ndarray:
        """(ages, groups): whether a row that starts at each age lies in each group."""
        start = age[:, None] + SAME_AGE
        return (start > self.edges[:-1]) & (start < self.edges[1:])


def stationary_population(age: np.ndarray, width: np.ndarray, rate: Any) -> Any:
    """The person-years in each row, by which rates without exposure are merged. The rates of one
    cause would leave far too many alive in old age, so no rate counts as less than `_LIGHTEST`."""
    xp, is_open = namespace(rate), np.isinf(width)
    years = np.where(is_open, 1.0, width)
    lightest = 1 / (1 + np.exp(-_LIGHTEST[0] - _LIGHTEST[1] * (age + years / 2 - 85)))
    hazard = years * xp.clip(rate, lightest, 3.0)
    alive = xp.exp(hazard - xp.cumsum(hazard, axis=-1))
    return years * alive * xp.where(is_open, 1.0, -xp.expm1(-hazard)) / hazard


def _of_frame(frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    if (heading := heading_for("population", frame.columns)) is None:
        raise InputError("A standard needs the columns 'age' and 'population'.")
    groups, has_widths = pack_starts(frame.rename(columns={heading: "_people"}), None, ("_people",))
    if len(groups) > 1:
        raise InputError(
            f"The standard holds {len(groups):,} populations, which differ in "
            f"{', '.join(map(str, groups.keys))}. Choose one, or add them up."
        )
    ends, people = ends_of(groups, groups.present[0], has_widths), groups.values["_people"][0]
    if len(gaps := np.flatnonzero(ends[:-1] < groups.age[1:] - SAME_AGE)):
        raise InputError(f"The standard has no group that starts at age {ends[gaps[0]]:g}.")
    if len(faults := np.flatnonzero(~((people >= 0) & (people < np.inf)))):
        raise InputError(
            f"The standard's population at age {groups.age[faults[0]]:g} is "
            f"{people[faults[0]]:g}, but must be 0 or more."
        )
    return np.append(groups.age, ends[-1]), people
