"""What a projection gives as frames: rates, life tables, quantities and paths."""

import math

import numpy as np
import pandas as pd

from jaxmort.analysis.delta import normal_quantile
from jaxmort.analysis.forecasts.frames import Columns, frame_of, joined, pieces_of
from jaxmort.analysis.forecasts.history import Past
from jaxmort.analysis.forecasts.projection import STATUSES, Projection
from jaxmort.analysis.forecasts.values import is_unseen, of_rates, on_paths, years_lived
from jaxmort.analysis.forecasts.walk import Walk
from jaxmort.analysis.interpolation import between
from jaxmort.analysis.tables.quantity import Quantities, Quantity, as_quantities
from jaxmort.analysis.tables.sexes import sex_codes
from jaxmort.engine.status import Status
from jaxmort.errors import FitWarning, InputError, warn
from jaxmort.io.cells import TABLE_STATUSES
from jaxmort.kernels.tables.life_table import COLUMNS
from jaxmort.schedules.keys import describe

TOO_YOUNG = "the model's ages end too young to show the older ones"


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
    _refuse_early_end(projection, max(needed, default=-np.inf))
    return joined(projection, pieces, TABLE_STATUSES)


def _whole_past(projection: Projection, series: int) -> Past:
    """With the years that taught no trend."""
    rows, history = projection.members[series], projection.history
    return history.past(rows[history.status[rows] <= Status.unidentified])


def _by_cohort(
    projection: Projection, series: int, walk: Walk
) -> tuple[np.ndarray, np.ndarray, float]:
    """The years of birth of the cohorts whose whole table lies within the fitted years and the
    forecast ones, the rates that they meet, and the year in which the first ends."""
    past, age = _whole_past(projection, series), walk.past.layout.age
    is_known = np.isfinite(past.log_rate).all(axis=1)
    fitted, later = past.year[is_known], walk.year > past.year[is_known][-1]
    known = np.append(fitted, walk.year[later])
    year = known[-1] - np.arange(math.floor(known[-1] - known[0] + 1e-9), -1, -1)
    logs = between(year, known, np.vstack([past.log_rate[is_known], walk.central[later]]))
    lived = np.minimum(np.arange(len(age)), walk.past.rows - 1)
    first = np.arange(len(year) - lived[-1])
    rate = np.exp(logs[first[:, None] + lived, np.arange(len(age))])
    return year[first] - age[0], rate, year[0] + lived[-1]


def estimate(
    projection: Projection, quantity: Quantities, level: float, cohort: bool
) -> pd.DataFrame:
    normal_quantile(level)
    quantities = as_quantities(quantity)

    def of_series(series: int, walk: Walk, year: np.ndarray) -> Columns:
        year, values = on_paths(projection, series, quantities, cohort)
        # A view of the central path would keep all the others in memory.
        value, (lower, upper) = values[:, 0].copy(), limits(values[:, 1:], level)
        status = np.select(
            [~np.isfinite(value + lower + upper), is_unseen(projection, series, year, quantities)],
            [STATUSES.index("undefined"), STATUSES.index("extrapolated")],
        )
        labels = {
            projection.plan.over: year[:, None],
            "quantity": np.array(list(quantities), object),
        }
        return labels | {"value": value, "lower": lower, "upper": upper, "status": status}

    _refuse_no_cohort(projection, quantities, cohort)
    frame = frame_of(projection, of_series, list(quantities))
    if (count := np.count_nonzero(frame["status"] == "undefined")) and not projection.status.any():
        warn(f"{count:,} values are undefined, on the central path or on some others.", FitWarning)
    if len(rows := np.flatnonzero(frame["status"] == "extrapolated")):
        where = describe(frame[[*projection.keys, projection.plan.over]], rows[0])
        _warn_of_values(f"{len(rows):,} values", f"{frame['quantity'][rows[0]]} of {where}")
    return frame


def paths(projection: Projection, quantity: Quantities, cohort: bool) -> pd.DataFrame:
    quantities = as_quantities(quantity)
    unseen: list[str] = []

    def of_series(series: int, walk: Walk, year: np.ndarray) -> Columns:
        year, values = on_paths(projection, series, quantities, cohort)
        names = np.array(list(quantities))[is_unseen(projection, series, year, quantities).any(0)]
        unseen.extend(f"{name} of {describe(projection.keys, series)}" for name in names)
        return {
            "path": np.arange(projection.plan.paths)[:, None, None],
            projection.plan.over: year[:, None],
            "quantity": np.array(list(quantities), object),
            "value": values[:, 1:].swapaxes(0, 1),
        }

    _refuse_no_cohort(projection, quantities, cohort)
    frame = frame_of(projection, of_series)
    if unseen:
        _warn_of_values("Some paths", unseen[0])
    return frame


@np.errstate(all="ignore")
def past_values(projection: Projection, quantity: Quantities) -> pd.DataFrame:
    """The quantities in the years that were fitted, for a chart."""
    quantities = as_quantities(quantity)

    def of_series(series: int, walk: Walk, _: np.ndarray) -> Columns:
        past = _whole_past(projection, series)
        is_shown = (past.year >= walk.past.year[0]) & np.isfinite(past.log_rate).all(axis=1)
        rate = np.exp(past.log_rate[is_shown])
        values = [of_rates(projection, series, each, rate)[0] for each in quantities.values()]
        labels = {projection.plan.over: past.year[is_shown, None]}
        return labels | {
            "quantity": np.array(list(quantities), object),
            "value": np.stack(values, 1),
        }

    return frame_of(projection, of_series)


def ends_too_young(projection: Projection) -> np.ndarray:
    return np.array([bool(walk and walk.past.unseen_from < np.inf) for walk in projection.walks])


def warn_of_closings(projection: Projection) -> None:
    if len(series := np.flatnonzero(ends_too_young(projection))):
        walk = projection.walks[series[0]]
        assert walk is not None
        first = f"{describe(projection.keys, series[0])}, from age {walk.past.unseen_from:g}"
        _warn_of_values(f"The older ages of {len(series):,} series", first)


def _warn_of_values(what: str, first: str) -> None:
    warn(
        f"{what} are extrapolated, as {TOO_YOUNG}, and can be far outside any interval; fit "
        f"older ages, or use only results that end within the fitted ones (first: {first}).",
        FitWarning,
    )


def limits(paths: np.ndarray, level: float) -> np.ndarray:
    return np.quantile(paths, [(1 - level) / 2, (1 + level) / 2], axis=1)


def _refuse_no_cohort(
    projection: Projection, quantities: dict[str, Quantity], cohort: bool
) -> None:
    needed = [
        last + 1 + max(years_lived(walk, each) for each in quantities.values())
        for walk, last in zip(projection.walks, projection.last, strict=True)
        if walk is not None and cohort
    ]
    _refuse_early_end(projection, max(needed, default=-np.inf))


def _refuse_early_end(projection: Projection, needed: float) -> None:
    if needed > projection.plan.to:
        raise InputError(
            f"The first cohort outlives the forecast, which ends in {projection.plan.to:g}. "
            f"Forecast to {math.ceil(needed)} at least, and a year more for each later cohort."
        )
