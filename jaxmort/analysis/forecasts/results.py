"""What a projection gives as frames: rates, life tables, quantities, paths and excess deaths."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.analysis.delta import normal_quantile
from jaxmort.analysis.forecasts.history import interval_rates
from jaxmort.analysis.forecasts.projection import STATUSES, Projection, years_of
from jaxmort.analysis.forecasts.walk import HIGHEST_LOG_RATE, Walk
from jaxmort.analysis.tables.quantity import Quantities, Quantity, as_quantities
from jaxmort.analysis.tables.reading import FromLogs, Layout, read
from jaxmort.analysis.tables.sexes import sex_codes
from jaxmort.errors import DataWarning, FitWarning, InputError, warn
from jaxmort.fitting.intake import checked_schedules
from jaxmort.fitting.observations import observations
from jaxmort.fitting.results import keyed
from jaxmort.io.ages import whole_if_possible
from jaxmort.io.keys import common_codes
from jaxmort.kernels.tables.life_table import COLUMNS
from jaxmort.schedules.keys import describe
from jaxmort.schedules.trouble import warn_of_schedules

Columns = dict[Any, Any]


def predict(projection: Projection, level: float | None) -> pd.DataFrame:
    z = None if level is None else normal_quantile(level)

    def of_series(series: int, walk: Walk, year: np.ndarray) -> Columns:
        rows, rate = walk.past.rows, walk.rates(walk.central(year))
        found = {"rate": rate}
        if z is not None and walk.correction is None:  # log rates are normal, so no path is needed
            factor = np.exp(z * np.sqrt(walk.spread(year) ** 2 @ walk.basis**2))
            found |= {"rate_lower": rate / factor, "rate_upper": rate * factor}
        elif level is not None:
            paths = walk.rates(projection.coefficients(series, year)[:, 1:])
            found["rate_lower"], found["rate_upper"] = _limits(paths, level)
        labels = {projection.plan.over: year[:, None], "age": walk.past.layout.age[:rows]}
        return labels | {name: values[:, :rows] for name, values in found.items()}

    return _frame(projection, of_series)


@np.errstate(all="ignore")
def life_table(projection: Projection) -> pd.DataFrame:
    sex = sex_codes(projection.keys)

    def of_series(series: int, walk: Walk, year: np.ndarray) -> Columns:
        table = projection.history.make_table(
            walk.past.layout, walk.rates(walk.central(year)), sex[series]
        )
        table = table.until(walk.past.rows)
        return {projection.plan.over: year[:, None]} | {name: table[name] for name in COLUMNS}

    return _frame(projection, of_series)


def estimate(
    projection: Projection, quantity: Quantities, level: float, cohort: bool
) -> pd.DataFrame:
    normal_quantile(level)
    quantities = as_quantities(quantity)

    def of_series(series: int, walk: Walk, year: np.ndarray) -> Columns:
        year, values = _values(projection, series, year, quantities, cohort)
        lower, upper = _limits(values[:, 1:], level)
        status = np.where(np.isfinite(values[:, 0] + lower + upper), 0, STATUSES.index("undefined"))
        labels = {
            projection.plan.over: year[:, None],
            "quantity": np.array(list(quantities), object),
        }
        return labels | {"value": values[:, 0], "lower": lower, "upper": upper, "status": status}

    _refuse_no_cohort(projection, quantities, cohort)
    frame = _frame(projection, of_series, list(quantities))
    if (count := np.count_nonzero(frame["status"] == "undefined")) and not projection.status.any():
        warn(f"{count:,} values are undefined, on the central path or on some others.", FitWarning)
    return frame


def paths(projection: Projection, quantity: Quantities, cohort: bool) -> pd.DataFrame:
    quantities = as_quantities(quantity)

    def of_series(series: int, walk: Walk, year: np.ndarray) -> Columns:
        year, values = _values(projection, series, year, quantities, cohort)
        return {
            "path": np.arange(projection.plan.paths)[:, None, None],
            projection.plan.over: year[:, None],
            "quantity": np.array(list(quantities), object),
            "value": values[:, 1:].swapaxes(0, 1),
        }

    _refuse_no_cohort(projection, quantities, cohort)
    return _frame(projection, of_series)


@np.errstate(all="ignore")
def past_values(projection: Projection, quantity: Quantities) -> pd.DataFrame:
    """The quantities in the years that were fitted, for a chart."""
    quantities = as_quantities(quantity)

    def of_series(series: int, walk: Walk, _: np.ndarray) -> Columns:
        rate = np.exp(walk.past.log_rate)
        values = [_read(projection, series, each, rate) for each in quantities.values()]
        labels = {projection.plan.over: projection.past_years[series][:, None]}
        return labels | {
            "quantity": np.array(list(quantities), object),
            "value": np.stack(values, 1),
        }

    return _frame(projection, of_series)


def excess(projection: Projection, observed: pd.DataFrame, level: float) -> pd.DataFrame:
    normal_quantile(level)
    over, names = projection.plan.over, list(projection.keys.columns)
    schedules = checked_schedules(observed, None, keys=[*names, over])
    counts = observations(schedules, "poisson", "central")
    if not counts.has_counts:
        raise InputError("Excess deaths need the observed 'deaths' and 'exposure'.")
    year, known = years_of(schedules.keys, over), [name for name in names if name in schedules.keys]
    theirs, ours = common_codes(projection.keys, schedules.keys, known)
    if len(set(theirs)) < len(theirs):
        raise InputError(
            f"The observed deaths need the keys of the forecast: {', '.join(map(str, names))}."
        )
    found, lost = np.full((5, len(year)), np.nan), 0.0
    is_past = np.zeros(len(year), bool)
    for series, walk in enumerate(projection.walks):
        rows = np.flatnonzero(ours == theirs[series])
        is_past[rows] = year[rows] <= (projection.last[series] if walk is None else walk.origin)
        rows = rows[~is_past[rows] & (year[rows] <= projection.plan.to)]
        if walk is None or not len(rows):
            continue
        rate = walk.rates(projection.coefficients(series, year[rows]))
        rate = interval_rates(walk.past.layout, rate, schedules.age, schedules.width)
        deaths, exposure = (np.asarray(values)[rows] for values in counts.data[:2])
        is_used = (deaths >= 0) & (exposure > 0) & np.isfinite(rate[:, 0])
        expected = np.sum(rate * exposure[:, None], axis=2, where=is_used[:, None])
        actual, lost = deaths.sum(axis=1, where=is_used), lost + np.nansum(deaths[~is_used])
        random = np.random.default_rng(projection.seeds[series][0])
        fewest, most = _limits(
            random.poisson(np.minimum(np.nan_to_num(expected[:, 1:]), 1e15)), level
        )
        found[:2, rows] = actual, expected[:, 0]
        found[2:, rows] = actual - np.array([expected[:, 0], most, fewest])
    if np.isnan(found[0]).all():
        example = describe(schedules.keys, len(year) - 1)
        raise InputError(f"The forecast has none of the observed years, such as {example}.")
    if lost > 0:
        warn(
            f"{lost:,.10g} deaths are left out, at ages with no forecast or no exposure.",
            DataWarning,
        )
    keys, found = schedules.keys[~is_past], found[:, ~is_past]
    warn_of_schedules(keys, {"have no forecast": np.isnan(found[0])}, see="`expected`")
    return keyed(
        keys, dict(zip(("deaths", "expected", "excess", "lower", "upper"), found, strict=True))
    )


def _values(
    projection: Projection,
    series: int,
    year: np.ndarray,
    quantities: dict[str, Quantity],
    cohort: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The years with values, and those values: (years, central and other paths, quantities)."""
    walk, coefficients = projection.walks[series], projection.coefficients(series, year)
    assert walk is not None
    if not cohort:
        flat = coefficients.reshape(-1, coefficients.shape[2])
        inputs, basis = (flat, walk.basis) if walk.correction is None else (walk.rates(flat), None)
        values = [_read(projection, series, each, inputs, basis) for each in quantities.values()]
        return year, np.stack(values, axis=1).reshape(*coefficients.shape[:2], -1)
    count = len(year) - max(_years_lived(walk, each) for each in quantities.values())
    if count <= 0:
        return year[:0], np.empty((0, coefficients.shape[1], len(quantities)))
    rate, values = walk.rates(coefficients), []
    for each in quantities.values():
        ages = np.arange(rate.shape[2])
        later = np.clip(ages - _first_row(walk, each), 0, _years_lived(walk, each))
        diagonal = rate[np.arange(count)[:, None] + later, :, ages].swapaxes(1, 2)
        values.append(_read(projection, series, each, diagonal.reshape(-1, len(ages))))
    return year[:count], np.stack(values, axis=1).reshape(count, rate.shape[1], -1)


def _first_row(walk: Walk, quantity: Quantity) -> int:
    first, last = walk.past.layout.age[[0, walk.past.rows - 1]]
    if quantity.age is not None and not (
        first <= quantity.age <= last and (quantity.age - first) % 1 == 0
    ):
        raise InputError(
            f"The forecast has whole ages from {first:g} to {last:g}, and not {quantity.age:g}."
        )
    return 0 if quantity.age is None else int(quantity.age - first)


def _years_lived(walk: Walk, quantity: Quantity) -> int:
    """The later years that a cohort's quantity needs. Its open group keeps the rates it meets."""
    return int(max(min(quantity.years - 1, walk.past.rows - 1 - _first_row(walk, quantity)), 0))


def _read(
    projection: Projection, series: int, quantity: Quantity, inputs: np.ndarray, basis: Any = None
) -> np.ndarray:
    """From rates, or from coefficients in a `basis` of log rates."""
    walk, history = projection.walks[series], projection.history
    assert walk is not None
    layout, first = walk.past.layout, _first_row(walk, quantity)
    ages = np.minimum(first + np.arange(len(layout.age)), len(layout.age) - 1)
    layout = Layout(layout.age + first, layout.width, layout.keeps_first_year)
    make_table: Any = history.make_table
    if basis is None:
        inputs = inputs[:, ages]
    else:
        layout = layout._replace(basis=basis[:, ages])
        make_table = FromLogs(make_table, HIGHEST_LOG_RATE)
    sex = np.full(len(inputs), sex_codes(projection.keys.iloc[[series]])[0])
    placement = history.placement._replace(is_large=False).for_job(len(inputs))
    rows = walk.past.rows - first
    return read(quantity, make_table, layout, inputs, sex, placement, rows=rows, slopes=False)[0]


def _limits(paths: np.ndarray, level: float) -> np.ndarray:
    return np.quantile(paths, [(1 - level) / 2, (1 + level) / 2], axis=1)


def _refuse_no_cohort(
    projection: Projection, quantities: dict[str, Quantity], cohort: bool
) -> None:
    needed = [
        last + 1 + max(_years_lived(walk, each) for each in quantities.values())
        for walk, last in zip(projection.walks, projection.last, strict=True)
        if walk is not None and cohort
    ]
    if needed and max(needed) > projection.plan.to:
        raise InputError(
            f"The first cohort outlives the forecast, which ends in {projection.plan.to:g}. "
            f"Forecast to {math.ceil(max(needed))} at least, and a year more for each later cohort."
        )


def _frame(
    projection: Projection,
    of_series: Callable[[int, Walk, np.ndarray], Columns],
    quantities: list[str] | None = None,
) -> pd.DataFrame:
    """The columns of every series, broadcast and laid end to end. With `quantities`, a series that
    has no forecast keeps its rows, with its status."""

    def pieces() -> Iterator[Columns]:
        for series, walk in enumerate(projection.walks):
            year = projection.years(series)
            if walk is not None and len(year):
                yield of_series(series, walk, year)
            elif quantities is not None:
                labels = {
                    projection.plan.over: year[:, None],
                    "quantity": np.array(quantities, object),
                }
                yield (
                    labels
                    | dict.fromkeys(("value", "lower", "upper"), np.nan)
                    | {"status": projection.status[series]}
                )
            else:
                yield {}

    flat = [dict(zip(each, np.broadcast_arrays(*each.values()), strict=True)) for each in pieces()]
    if not any(flat):
        raise InputError(
            "No series has a forecast: each needs five fitted years and a law that closes."
        )
    columns = {
        name: np.concatenate([each[name].ravel() for each in flat if each])
        for name in max(flat, key=len)
    }
    for name in {projection.plan.over, "age"} & set(columns):
        columns[name] = whole_if_possible(columns[name])
    if "status" in columns:
        columns["status"] = pd.Categorical.from_codes(columns["status"], STATUSES)
    counts = [next(iter(each.values())).size if each else 0 for each in flat]
    return keyed(projection.keys, columns, np.array(counts))
