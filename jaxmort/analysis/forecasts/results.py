"""What a projection gives as frames: rates, life tables, quantities and paths."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.analysis.delta import normal_quantile
from jaxmort.analysis.forecasts.projection import STATUSES, Projection
from jaxmort.analysis.forecasts.walk import HIGHEST_LOG_RATE, Walk
from jaxmort.analysis.tables.built import rests_on
from jaxmort.analysis.tables.quantity import Quantities, Quantity, as_quantities
from jaxmort.analysis.tables.reading import FromLogs, Layout, read
from jaxmort.analysis.tables.sexes import sex_codes
from jaxmort.errors import FitWarning, InputError, warn
from jaxmort.fitting.results import keyed
from jaxmort.io.ages import whole_if_possible
from jaxmort.io.cells import TABLE_STATUSES
from jaxmort.kernels.tables.life_table import COLUMNS
from jaxmort.schedules.keys import describe

Columns = dict[Any, Any]
TOO_YOUNG = "Lee–Carter's ages end too young to show the older ones"


def predict(projection: Projection, level: float | None) -> pd.DataFrame:
    z = None if level is None else normal_quantile(level)

    def of_series(series: int, walk: Walk, year: np.ndarray) -> Columns:
        rows, rate = walk.past.rows, walk.rates(walk.central(year))
        found = {"rate": rate}
        if z is not None and walk.correction is None:  # log rates are normal, so no path is needed
            factor = np.exp(z * np.sqrt(walk.spread(year) ** 2 @ walk.basis**2))
            found |= {"rate_lower": rate / factor, "rate_upper": rate * factor}
        elif level is not None:
            pieces = projection.in_pieces_of_years(series, year)
            ends = [limits(walk.rates(piece[:, 1:]), level) for _, piece in pieces]
            found["rate_lower"], found["rate_upper"] = np.concatenate(ends, axis=1)
        labels = {projection.plan.over: year[:, None], "age": walk.past.layout.age[:rows]}
        return labels | {name: values[:, :rows] for name, values in found.items()}

    _warn_of_closings(projection)
    return _frame(projection, of_series)


@np.errstate(all="ignore")
def life_table(projection: Projection) -> pd.DataFrame:
    sex = sex_codes(projection.keys)

    def of_series(series: int, walk: Walk, year: np.ndarray) -> Columns:
        table = projection.history.make_table(
            walk.past.layout, walk.rates(walk.central(year)), sex[series]
        )
        table = table.until(walk.past.rows)
        found = {projection.plan.over: year[:, None]} | {name: table[name] for name in COLUMNS}
        if projection.history.is_classical and "status" not in projection.keys:
            unseen = walk.past.unseen_from
            found["status"] = np.select(
                [table["age"] + table["width"] > unseen + 1e-6, np.isfinite(unseen)],
                [TABLE_STATUSES.index("extrapolated"), TABLE_STATUSES.index("incomplete")],
            )
        return found

    _warn_of_closings(projection)
    return _frame(projection, of_series, statuses=TABLE_STATUSES)


def estimate(
    projection: Projection, quantity: Quantities, level: float, cohort: bool
) -> pd.DataFrame:
    normal_quantile(level)
    quantities = as_quantities(quantity)

    def of_series(series: int, walk: Walk, year: np.ndarray) -> Columns:
        year, values = _values(projection, series, year, quantities, cohort)
        # A view of the central path would keep all the others in memory.
        value, (lower, upper) = values[:, 0].copy(), limits(values[:, 1:], level)
        status = np.select(
            [~np.isfinite(value + lower + upper), _is_unseen(projection, series, year, quantities)],
            [STATUSES.index("undefined"), STATUSES.index("extrapolated")],
        )
        labels = {
            projection.plan.over: year[:, None],
            "quantity": np.array(list(quantities), object),
        }
        return labels | {"value": value, "lower": lower, "upper": upper, "status": status}

    _refuse_no_cohort(projection, quantities, cohort)
    frame = _frame(projection, of_series, list(quantities))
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
        year, values = _values(projection, series, year, quantities, cohort)
        names = np.array(list(quantities))[_is_unseen(projection, series, year, quantities).any(0)]
        unseen.extend(f"{name} of {describe(projection.keys, series)}" for name in names)
        return {
            "path": np.arange(projection.plan.paths)[:, None, None],
            projection.plan.over: year[:, None],
            "quantity": np.array(list(quantities), object),
            "value": values[:, 1:].swapaxes(0, 1),
        }

    _refuse_no_cohort(projection, quantities, cohort)
    frame = _frame(projection, of_series)
    if unseen:
        _warn_of_values("Some paths", unseen[0])
    return frame


@np.errstate(all="ignore")
def past_values(projection: Projection, quantity: Quantities) -> pd.DataFrame:
    """The quantities in the years that were fitted, for a chart."""
    quantities = as_quantities(quantity)

    def of_series(series: int, walk: Walk, _: np.ndarray) -> Columns:
        rate = np.exp(walk.past.log_rate)
        values = [_read(projection, series, each, rate)[0] for each in quantities.values()]
        labels = {projection.plan.over: projection.past_years[series][:, None]}
        return labels | {
            "quantity": np.array(list(quantities), object),
            "value": np.stack(values, 1),
        }

    return _frame(projection, of_series)


def _values(
    projection: Projection,
    series: int,
    year: np.ndarray,
    quantities: dict[str, Quantity],
    cohort: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The years with values, and those values: (years, central and other paths, quantities)."""
    walk = projection.walks[series]
    assert walk is not None
    count = len(year) - cohort * max(_years_lived(walk, each) for each in quantities.values())
    values = np.empty((max(count, 0), 1 + projection.plan.paths, len(quantities)))
    done = 0
    for coefficients in projection.in_pieces_of_paths(series, year) if count > 0 else ():
        is_linear = walk.correction is None and not cohort
        inputs = coefficients if is_linear else walk.rates(coefficients)
        paths, done = slice(done, done + inputs.shape[1]), done + inputs.shape[1]
        for column, each in enumerate(quantities.values()):
            own = _along_cohorts(walk, each, inputs, count) if cohort else inputs
            own, basis = own.reshape(-1, own.shape[2]), walk.basis if is_linear else None
            found = _read(projection, series, each, own, basis)[0]
            values[:, paths, column] = found.reshape(count, -1)
    return year[: len(values)], values


def _along_cohorts(walk: Walk, quantity: Quantity, rate: np.ndarray, count: int) -> np.ndarray:
    """From rates by (years, paths, ages), those that the first so many cohorts meet."""
    ages = np.arange(rate.shape[2])
    later = np.clip(ages - _first_row(walk, quantity), 0, _years_lived(walk, quantity))
    return rate[np.arange(count)[:, None] + later, :, ages].swapaxes(1, 2)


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
    projection: Projection,
    series: int,
    quantity: Quantity,
    inputs: np.ndarray,
    basis: Any = None,
    *,
    slopes: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """From rates, or from coefficients in a `basis` of log rates. The `slopes` are in the rates
    from the quantity's age on."""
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
    placement = history.placement._replace(work=len(inputs))
    rows = walk.past.rows - first
    return read(quantity, make_table, layout, inputs, sex, placement, rows=rows, slopes=slopes)


def _is_unseen(
    projection: Projection, series: int, year: np.ndarray, quantities: dict[str, Quantity]
) -> np.ndarray:
    """(years, quantities): whether a value rests on rates that the data cannot show."""
    walk, found = projection.walks[series], np.zeros((len(year), len(quantities)), bool)
    assert walk is not None
    past = walk.past
    for column, each in enumerate(quantities.values()):
        age = past.layout.age + _first_row(walk, each)
        is_read = np.arange(len(age)) < max(each.years, 1)
        is_unseen = is_read & (age + 1 > past.unseen_from + 1e-6)
        if age[0] > past.open_from:
            found[:, column] = True
        elif is_unseen.any() and len(year):
            rate = walk.rates(walk.central(year))
            slopes = _read(projection, series, each, rate, slopes=True)[1]
            found[:, column] = rests_on(is_unseen, each, slopes[:, None])
    return found


def ends_too_young(projection: Projection) -> np.ndarray:
    return np.array([bool(walk and walk.past.unseen_from < np.inf) for walk in projection.walks])


def _warn_of_closings(projection: Projection) -> None:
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
    statuses: tuple[str, ...] = STATUSES,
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
        columns["status"] = pd.Categorical.from_codes(columns["status"], statuses)
    counts = [next(iter(each.values())).size if each else 0 for each in flat]
    return keyed(projection.keys, columns, np.array(counts))
