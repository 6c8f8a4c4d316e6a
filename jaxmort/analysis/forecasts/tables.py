"""A forecast's rates and life tables, as frames."""

import math

import numpy as np
import pandas as pd

from jaxmort.analysis.delta import normal_quantile
from jaxmort.analysis.forecasts.frames import Columns, frame_of, joined, pieces_of
from jaxmort.analysis.forecasts.projection import Projection
from jaxmort.analysis.forecasts.reach import (
    refuse_early_end,
    warn_of_closings,
    whole_past,
)
from jaxmort.analysis.forecasts.walk import Walk
from jaxmort.analysis.interpolation import between
from jaxmort.analysis.tables.sexes import sex_codes
from jaxmort.io.cells import TABLE_STATUSES
from jaxmort.kernels.tables.life_table import COLUMNS


def predict(projection: Projection, level: float | None) -> pd.DataFrame:
    z = None if level is None else normal_quantile(level)

    def of_series(series: int, walk: Walk, year: np.ndarray) -> Columns:
        rows, rate = walk.past.rows, walk.rates(year)
        found = {"rate": rate}
        if z is not None:  # log rates are normal, so no path is needed
            factor = np.exp(z * np.sqrt(walk.course(year).variance()))
            found |= {"rate_lower": rate / factor, "rate_upper": rate * factor}
        labels = {projection.plan.over: year[:, None], "age": walk.past.layout.age[:rows]}
        return labels | {name: values[:, :rows] for name, values in found.items()}

    warn_of_closings(projection)
    return frame_of(projection, of_series)


@np.errstate(all="ignore")
def life_table(projection: Projection, cohort: bool) -> pd.DataFrame:
    sex, needed = sex_codes(projection.keys), []

    def of_series(series: int, walk: Walk, year: np.ndarray) -> Columns:
        rate, key = walk.rates(year), projection.plan.over
        if cohort:
            key, (year, rate, end) = "cohort", _by_cohort(projection, series, walk)
            needed.append(end)
        if not len(year):
            return {}
        table = projection.history.make_table(walk.past.layout, rate, sex[series])
        table = table.until(walk.past.rows)
        found = {key: year[:, None]} | {name: table[name] for name in COLUMNS}
        if projection.history.is_surface and "status" not in projection.keys:
            unseen = walk.past.unseen_from
            found["status"] = np.select(
                [table["age"] + table["width"] > unseen + 1e-6, np.isfinite(unseen)],
                [TABLE_STATUSES.index("extrapolated"), TABLE_STATUSES.index("incomplete")],
            )
        return found

    warn_of_closings(projection)
    pieces = pieces_of(projection, of_series)
    refuse_early_end(projection, max(needed, default=-np.inf))
    return joined(projection, pieces, TABLE_STATUSES)


def _by_cohort(
    projection: Projection, series: int, walk: Walk
) -> tuple[np.ndarray, np.ndarray, float]:
    """The years of birth of the cohorts whose whole table lies within the fitted years and the
    forecast ones, the rates that they meet, and the year in which the first ends."""
    past, age = whole_past(projection, series), walk.past.layout.age
    is_known = np.isfinite(past.log_rate).all(axis=1)
    fitted, later = past.year[is_known], walk.year > past.year[is_known][-1]
    known = np.append(fitted, walk.year[later])
    year = known[-1] - np.arange(math.floor(known[-1] - known[0] + 1e-9), -1, -1)
    logs = between(year, known, np.vstack([past.log_rate[is_known], walk.central[later]]))
    lived = np.minimum(np.arange(len(age)), walk.past.rows - 1)
    first = np.arange(len(year) - lived[-1])
    rate = np.exp(logs[first[:, None] + lived, np.arange(len(age))])
    return year[first] - age[0], rate, year[0] + lived[-1]
