"""The life tables of fitted laws."""

import math
import warnings
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxmort.analysis.tables.abridge import Stacked, as_ages, merge_rows, standard_groups
from jaxmort.analysis.tables.sexes import sex_codes
from jaxmort.engine.model import Model
from jaxmort.engine.problem import Problem
from jaxmort.errors import DataWarning, FitWarning, InputError
from jaxmort.fitting.results import keyed
from jaxmort.fitting.settings import Prepared
from jaxmort.fitting.state import FitState
from jaxmort.io.ages import whole_if_possible
from jaxmort.kernels.grid import Grid, make_grid
from jaxmort.kernels.tables.life_table import COLUMNS, Table, life_table
from jaxmort.kernels.tables.separation import METHODS, with_infants
from jaxmort.runtime.blocks import map_schedules
from jaxmort.schedules.keys import describe

LAST_AGE = 110
#: A law may overflow beyond the fitted ages. At this rate everyone dies all the same.
_HIGHEST_RATE = 1e3
_SWEEPS = 8


class Span(NamedTuple):
    """A table of single years from a fitted law, as a function of the law's parameters."""

    model: Model
    offset: float
    first: float
    rows: int

    @property
    def age(self) -> np.ndarray:
        return self.first + np.arange(self.rows, dtype=float)

    @property
    def width(self) -> np.ndarray:
        return np.diff(self.age, append=np.inf).round(9)

    def rates(self, theta: Array) -> Array:
        return _rates(self.model, make_grid(self.age, 1.0, self.offset), theta)

    def table(self, theta: Array, sex: Array) -> Table:
        """It keeps what was fitted: m for a target of rates, and otherwise q."""
        return self.table_of(self.rates(theta), sex, keeps_q=self.model.target != "rate")

    def table_of(self, rate: Array, sex: Array, keeps_q: bool = False) -> Table:
        separation = with_infants(*METHODS["midpoint"], sex)
        return life_table(self.age, self.width, rate, separation, sweeps=_SWEEPS * keeps_q)


def span_of(prepared: Prepared, first: float, reach: float = 0) -> Span:
    """From `first` to an open group at 110, or at `reach` or the last fitted age if higher."""
    last = max(LAST_AGE, reach, prepared.schedules.age[-1], first)
    problem, rows = prepared.problem, math.ceil(last - first - 1e-9) + 1
    return Span(problem.model, float(problem.grid.offset), float(first), rows)


def first_ages(prepared: Prepared) -> np.ndarray:
    """The first age with data of each schedule, or its first row if it has none."""
    deaths, exposure, weights = prepared.observations.data
    has_data = (deaths >= 0) & (exposure > 0) & (True if weights is None else weights > 0)
    first = np.argmax(has_data, axis=1)
    is_empty = ~has_data[np.arange(len(first)), first]
    first[is_empty] = np.argmax(prepared.schedules.present[is_empty], axis=1)
    return prepared.schedules.age[first]


def rates_from(problem: Problem, theta: np.ndarray, first: float) -> np.ndarray:
    """One-year rates from `first`. There are always 111, so that one program serves any age."""
    grid = make_grid(first + np.arange(LAST_AGE + 1), 1.0, float(problem.grid.offset))
    return map_schedules(_rates, problem.model, grid, theta)


def fitted_tables(state: FitState, ages: Any, abridge: bool) -> pd.DataFrame:
    prepared, estimates = state.prepared, state.estimates
    keys, fitted_from = prepared.schedules.keys, first_ages(prepared)
    starts = None if ages is None else as_ages(ages, "ages")
    first, reach = fitted_from, 0.0
    if starts is not None:
        if np.any(np.round(starts - starts[0], 9) % 1):
            raise InputError("The `ages` of a life table must lie whole years apart.")
        first, reach = np.full(len(keys), starts[0]), starts[-1]
        if np.any(is_early := first < fitted_from):
            warnings.warn(
                f"The table starts at age {starts[0]:g}, below the fitted ages of "
                f"{is_early.sum():,} schedules. Those rows extrapolate the law.",
                DataWarning,
                stacklevel=3,
            )
    tables = _stacked(prepared, estimates.theta, first, reach)
    is_broken = np.isnan(tables.columns["ex"][np.cumsum(tables.size) - tables.size])
    for name in COLUMNS[2:]:
        tables.columns[name][np.repeat(is_broken, tables.size)] = np.nan
    if np.any(is_broken := is_broken & ~np.isnan(estimates.theta).any(axis=1)):
        warnings.warn(
            f"{is_broken.sum():,} life tables are NaN, because the law is negative or undefined "
            f"at some of their ages (first: {describe(keys, int(np.argmax(is_broken)))}).",
            FitWarning,
            stacklevel=3,
        )
    if starts is not None:
        tables = merge_rows(tables, starts)
    if abridge:
        tables = merge_rows(tables, standard_groups(tables.columns["age"].max()))
    return table_frame(keys, tables)


def table_frame(keys: pd.DataFrame, tables: Stacked) -> pd.DataFrame:
    columns = tables.columns | {"age": whole_if_possible(tables.columns["age"])}
    return keyed(keys, columns, tables.size)


def _stacked(prepared: Prepared, theta: np.ndarray, first: np.ndarray, reach: float) -> Stacked:
    sex = sex_codes(prepared.schedules.keys)
    ages, group = np.unique(first, return_inverse=True)
    spans = [span_of(prepared, age, reach) for age in ages]
    size = np.array([span.rows for span in spans])[group]
    columns = {name: np.empty(size.sum()) for name in COLUMNS}
    for index, span in enumerate(spans):
        chosen = group == index
        found = map_schedules(_columns, span, None, (theta[chosen], sex[chosen]))
        place = np.repeat(chosen, size)
        for name in COLUMNS:
            columns[name][place] = found[name].ravel()
    return Stacked(size, columns)


def _rates(model: Model, grid: Grid, theta: Array) -> Array:
    rate = model.predict(theta, grid)
    # A product, so that derivatives are NaN too.
    return jnp.where(rate >= 0, 1.0, jnp.nan) * jnp.minimum(rate, _HIGHEST_RATE)


def _columns(span: Span, _: None, row: tuple[Array, Array]) -> dict[str, Array]:
    return vars(span.table(*row))
