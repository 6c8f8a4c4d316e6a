"""`jaxmort.ungroup`: deaths and exposure in single years of age."""

import numpy as np
import pandas as pd

from jaxmort.engine.splines.ungrouping import YEARS, Grouped, ungrouped
from jaxmort.errors import InputError
from jaxmort.fitting.intake import checked_schedules
from jaxmort.fitting.observations import impossible_counts, observations
from jaxmort.fitting.open_groups import may_be_open, warn_of_last_groups
from jaxmort.fitting.results import keyed
from jaxmort.io.keys import Keys
from jaxmort.runtime.devices import place
from jaxmort.schedules.conversions import overlaps
from jaxmort.schedules.keys import describe
from jaxmort.schedules.packing import Schedules
from jaxmort.schedules.trouble import warn_of_schedules

#: Kannisto's law takes over so many years into an open group, and at this age at the latest.
_OPEN_YEARS, _LATEST = 2, 100
#: Within a wider group, or an open one that starts earlier, the data cannot show the shape.
_WIDEST, _EARLIEST_OPEN = 20, 80


def ungroup(data: pd.DataFrame, *, by: Keys | None = None) -> pd.DataFrame:
    """Spread deaths and person-years in age groups over single years, keeping each group's totals.

    The result has the keys, `age`, `width`, `deaths` and `exposure`. An open group is spread up to
    age 110, which is then the open group.
    """
    schedules = checked_schedules(data, by)
    deaths, exposure = _counts(schedules)
    age, width, present = schedules.age, schedules.width, schedules.present
    if (is_open := may_be_open(data, schedules)).any():
        said = "end in a group that is taken to be open; add a `width` column to say if it is"
        warn_of_last_groups(schedules.keys, is_open.any(axis=1), said)
        ends = is_open.any(axis=0)
        age, width = np.append(age, age[ends]), np.append(width, np.inf * width[ends])
        present = np.hstack([present & ~is_open, is_open[:, ends]])
        deaths, exposure = (
            np.where(present, np.hstack([own, own[:, ends]]), np.nan) for own in (deaths, exposure)
        )
    parts = _parts(age, width)
    is_used = (deaths >= 0) & (exposure > 0)
    ends = np.minimum(np.where(np.isinf(width), age + _OPEN_YEARS, age + width - 1), _LATEST)
    used = np.where(is_used, deaths, 0), np.where(is_used, exposure, 0)
    found = ungrouped(parts, Grouped(*used, np.max(ends * is_used, axis=1, initial=1)), place())
    is_wide = np.where(np.isinf(width), age < _EARLIEST_OPEN, width > _WIDEST)
    is_assumed = np.any(present & is_wide, axis=1)
    troubles = {
        "have a group so wide that the shape within it is mostly assumed": is_assumed,
        "reached no optimum, so their single years are rough": ~found.is_optimum,
    }
    warn_of_schedules(schedules.keys, troubles, see="their single years")

    def spread(totals: np.ndarray, shape: np.ndarray) -> np.ndarray:
        share = np.where(present, totals, 0) / (shape @ parts)
        is_missing = np.isnan(share) @ parts.T > 0
        return np.where(is_missing, np.nan, shape * (np.nan_to_num(share) @ parts.T))

    is_row = present @ parts.T > 0
    widths = np.where(YEARS[-1] > YEARS, 1.0, np.inf)
    columns = {
        "age": np.broadcast_to(YEARS.astype(int), is_row.shape),
        "width": np.broadcast_to(widths, is_row.shape),
        "deaths": spread(deaths, found.rate * found.exposure),
        "exposure": spread(exposure, found.exposure),
    }
    return keyed(
        schedules.keys, {name: v[is_row] for name, v in columns.items()}, is_row.sum(axis=1)
    )


def _counts(schedules: Schedules) -> tuple[np.ndarray, np.ndarray]:
    if "exposure" not in schedules.values or not {"deaths", "rate"} & set(schedules.values):
        raise InputError(
            "`ungroup` needs deaths and exposure. For rates by single years from any other data, "
            "use jaxmort.fit(data, 'spline').predict()."
        )
    deaths, exposure = map(np.asarray, observations(schedules, "poisson", "central").data[:2])
    for row, cell in np.argwhere(impossible_counts(deaths, exposure)):
        raise InputError(
            f"{describe(schedules.keys, row)} has an impossible cell at age "
            f"{schedules.age[cell]:g}: "
            f"deaths = {deaths[row, cell]:g}, exposure = {exposure[row, cell]:g}."
        )
    return deaths, exposure


def _parts(age: np.ndarray, width: np.ndarray) -> np.ndarray:
    """(years, groups): the share of each year that lies in each. The last year has all beyond."""
    return np.vstack([overlaps(YEARS[:-1], age, width), age + width > YEARS[-1]])
