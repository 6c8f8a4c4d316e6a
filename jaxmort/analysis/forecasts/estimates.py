"""A forecast's quantities, as frames: with intervals, on each path, and in the fitted years."""

import numpy as np
import pandas as pd

from jaxmort.analysis.delta import normal_quantile
from jaxmort.analysis.forecasts.frames import Columns, frame_of
from jaxmort.analysis.forecasts.projection import STATUSES, Projection
from jaxmort.analysis.forecasts.reach import refuse_early_end, warn_of_values, whole_past
from jaxmort.analysis.forecasts.values import is_unseen, of_rates, on_paths, years_lived
from jaxmort.analysis.forecasts.walk import Walk
from jaxmort.analysis.tables.quantity import Quantities, Quantity, as_quantities
from jaxmort.errors import FitWarning, warn
from jaxmort.schedules.keys import describe


def estimate(
    projection: Projection,
    quantity: Quantities,
    level: float,
    cohort: bool,
    *,
    with_se: bool = False,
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
        errors = {"se": values[:, 1:].std(axis=1)} if with_se else {}
        return labels | {"value": value, **errors, "lower": lower, "upper": upper, "status": status}

    _refuse_no_cohort(projection, quantities, cohort)
    numbers = ["value", *["se"] * with_se, "lower", "upper"]
    blank = {"quantity": np.array(list(quantities), object), **dict.fromkeys(numbers, np.nan)}
    frame = frame_of(projection, of_series, blank)
    if (count := np.count_nonzero(frame["status"] == "undefined")) and not projection.status.any():
        warn(f"{count:,} values are undefined, on the central path or on some others.", FitWarning)
    if len(rows := np.flatnonzero(frame["status"] == "extrapolated")):
        where = describe(frame[[*projection.keys, projection.plan.over]], rows[0])
        warn_of_values(f"{len(rows):,} values", f"{frame['quantity'][rows[0]]} of {where}")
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
        warn_of_values("Some paths", unseen[0])
    return frame


@np.errstate(all="ignore")
def past_values(projection: Projection, quantity: Quantities) -> pd.DataFrame:
    """The quantities in the years that were fitted, for a chart."""
    quantities = as_quantities(quantity)

    def of_series(series: int, walk: Walk, _: np.ndarray) -> Columns:
        past = whole_past(projection, series)
        is_shown = (past.year >= walk.past.year[0]) & np.isfinite(past.log_rate).all(axis=1)
        rate = np.exp(past.log_rate[is_shown])
        values = [of_rates(projection, series, each, rate)[0] for each in quantities.values()]
        labels = {projection.plan.over: past.year[is_shown, None]}
        return labels | {
            "quantity": np.array(list(quantities), object),
            "value": np.stack(values, 1),
        }

    return frame_of(projection, of_series)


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
    refuse_early_end(projection, max(needed, default=-np.inf))
