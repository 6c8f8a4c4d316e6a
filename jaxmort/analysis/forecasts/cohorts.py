"""`jaxmort.cohorts`: period cells by year of birth."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from jaxmort.analysis.forecasts.series import years_of
from jaxmort.errors import DataWarning, InputError, warn
from jaxmort.fitting.intake import checked_schedules
from jaxmort.fitting.results import keyed
from jaxmort.io.ages import whole_if_possible
from jaxmort.io.keys import Keys

#: The columns of a life table belong to their period, and mean nothing along a diagonal.
_KEPT = ("deaths", "exposure", "rate", "probability")


def cohorts(data: pd.DataFrame, *, by: Keys | None = None, over: Hashable = "year") -> pd.DataFrame:
    """Cells by single year and age as a tidy frame, with the key `cohort` in place of the year.

    The cohort is the year less the age. A cell also holds some who were born a year earlier, so it
    stands for those born around 1 January of that year.

    >>> data = pd.DataFrame({"year": [2000, 2001], "age": [60, 61], "rate": [0.01, 0.02]})
    >>> cohorts(data, by="year")
       cohort  age  rate
    0    1940   60  0.01
    1    1940   61  0.02
    """
    schedules = checked_schedules(data, by, keys=[over])
    year, is_open = years_of(schedules.keys, over), np.isinf(schedules.width)
    if np.any((schedules.width != 1) & ~is_open) or np.any(year % 1):
        raise InputError("Cohorts need single years of age and whole calendar years.")
    if not (kept := [name for name in _KEPT if name in schedules.values]):
        raise InputError(f"Cohorts need one of the columns {', '.join(_KEPT)}.")
    if is_open.any():
        held = np.nansum(schedules.values["deaths"][:, is_open]) if "deaths" in kept else 0
        warn(
            f"The open age group holds many cohorts, and is left out with its {held:,.10g} deaths.",
            DataWarning,
        )
    is_kept = schedules.present & ~is_open
    rows, cells = np.nonzero(is_kept)
    columns = {"cohort": whole_if_possible(year[rows] - schedules.age[cells])}
    columns["age"] = whole_if_possible(schedules.age)[cells]
    columns |= {name: schedules.values[name][rows, cells] for name in kept}
    keys = schedules.keys.drop(columns=[over])
    frame = keyed(keys, columns, is_kept.sum(axis=1))
    return frame.sort_values([*keys.columns, "cohort", "age"], ignore_index=True)
