"""From the age groups that a model was fitted on to the single years of a whole life table."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.analysis.interpolation import between
from jaxmort.analysis.tables.observed import tabulate
from jaxmort.analysis.tables.old_age import fit_kannisto
from jaxmort.analysis.tables.reading import Layout
from jaxmort.analysis.tables.support import row_statuses
from jaxmort.kernels.grid import ROOM
from jaxmort.kernels.tables.separation import LAST_AGE
from jaxmort.schedules.conversions import overlaps
from jaxmort.schedules.packing import Schedules

_CLOSING_YEARS = 15


class Closing(NamedTuple):
    """An age group keeps one rate. Beyond the data, Kannisto's law carries on the last year's
    rates, and they change as those of the last age do, but less and less up to age 110."""

    layout: Layout
    rows: int
    log_rate: np.ndarray  # of the last year
    spread: np.ndarray  # (groups, single years): how a group's change moves each year
    unseen_from: float
    open_from: float
    has_gaps: bool

    @classmethod
    def of(
        cls, start: np.ndarray, width: np.ndarray, rate: np.ndarray, deaths: np.ndarray
    ) -> "Closing":
        rows, end = math.ceil(max(LAST_AGE, start[-1]) - start[0]) + 1, start[-1] + width[-1]
        age = start[0] + np.arange(ROOM * math.ceil((rows + 10) / ROOM))
        # A year that holds several groups takes their mean, and one in a gap is interpolated.
        parts = overlaps(age, start, np.diff(start, append=np.inf)) * rate
        log_rate, spread = np.log(parts.sum(axis=1)), parts.T / parts.sum(axis=1)
        is_gap = (age < start[-1]) & ~overlaps(age, start, width).any(axis=1)
        middle = start + np.minimum(width / 2, 2.5)
        spread[:, is_gap] = between(age[is_gap] + 0.5, middle, np.eye(len(start))).T
        log_rate[is_gap] = np.log(rate) @ spread[:, is_gap]
        if np.isfinite(end):
            near, is_beyond = start >= min(end - _CLOSING_YEARS, start[-2]), age >= end
            curve = fit_kannisto(
                (start + width / 2)[near],
                deaths[None, near],
                (deaths / rate)[None, near],
                is_guided=True,
            )
            log_rate[is_beyond] = np.log(curve.hazard(age + 0.5)[0])[is_beyond]
            fading = (LAST_AGE - age[is_beyond]) / max(LAST_AGE - start[-1], 1)
            spread[:, is_beyond] *= fading.clip(0, 1)
        last = start[-1] + np.nan_to_num(width[-1], posinf=0)
        return cls(
            *(Layout(age, np.append(np.ones(len(age) - 1), np.inf)), rows, log_rate, spread),
            unseen_from=last if _ends_too_young(start, width, rate, deaths) else np.inf,
            open_from=last if np.isinf(width[-1]) else np.inf,
            has_gaps=bool(is_gap.any()),
        )


def _ends_too_young(
    start: np.ndarray, width: np.ndarray, rate: np.ndarray, deaths: np.ndarray
) -> bool:
    """As an observed life table of these rates would be judged."""
    values = {"deaths": deaths[None], "exposure": (deaths / rate)[None]}
    width, present = np.append(np.diff(start), width[-1]), np.ones((1, len(start)), bool)
    schedule = Schedules(pd.DataFrame(index=[0]), start, width, present, values)
    return bool(row_statuses(*tabulate(schedule, None, None, None), "")[-1])
