"""Directly standardised rates of fits and forecasts, as one more quantity of their tables."""

from functools import partial

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxmort.analysis.forecasts import estimates
from jaxmort.analysis.forecasts.projection import Projection
from jaxmort.analysis.health.standardized import too_few_ages
from jaxmort.analysis.health.standards import FEW_ALIVE, Standard, stationary_population
from jaxmort.analysis.inference.estimate import estimate
from jaxmort.analysis.tables.fitted import first_ages, fitted_cells
from jaxmort.analysis.tables.quantity import Quantity
from jaxmort.errors import InputError
from jaxmort.fitting.state import FitState
from jaxmort.io.causes import key_of_single_causes
from jaxmort.kernels.tables.life_table import Table
from jaxmort.kernels.tables.separation import LAST_AGE
from jaxmort.schedules.keys import describe


def of_fits(state: FitState, standard: Standard, level: float) -> pd.DataFrame:
    _refuse_open_causes(state)
    quantity = _as_quantity(standard, first_ages(state.prepared).min(), "the fits")
    return _as_rates(estimate(state, quantity, level=level))


def of_forecast(projection: Projection, standard: Standard, level: float) -> pd.DataFrame:
    if projection.history.fits is not None:
        _refuse_open_causes(projection.history.fits)
    first = [walk.past.layout.age[0] if walk else 0 for walk in projection.walks]
    where = f"the forecast for {describe(projection.keys, int(np.argmax(first)))}"
    quantity = _as_quantity(standard, max(first), where)
    return _as_rates(estimates.estimate(projection, quantity, level, False, with_se=True))


def _refuse_open_causes(state: FitState) -> None:
    """A fit reads an open group's rate as 1/e, which holds only for all causes together."""
    own = state.schedules
    is_open = np.isinf(own.width) & (own.age < FEW_ALIVE) & fitted_cells(state.prepared).any(axis=0)
    if is_open.any() and (name := key_of_single_causes(state.keys)) is not None:
        age = own.age[is_open][0]
        raise InputError(
            f"These fits by {name!r} include the open group {age:g}+, which a law of one cause "
            f"cannot describe. Fit the ages up to {age - 1:g}, or standardise the data themselves."
        )


def _as_quantity(standard: Standard, youngest: float, where: str) -> dict[str, Quantity]:
    first, end = standard.edges[0], min(standard.edges[-1], LAST_AGE)
    if first < youngest:
        raise too_few_ages(where, youngest, np.inf, standard)
    if np.any((standard.edges[:-1] % 1 != 0) | (standard.edges[:-1] >= LAST_AGE)):
        raise InputError(
            f"For {where}, a standard's groups must start at whole ages below {LAST_AGE}."
        )
    function = partial(_standardized, standard, end)
    return {"rate": Quantity(function, first, years=end - first, span=(0, np.inf), is_users=True)}


def _standardized(standard: Standard, end: float, table: Table) -> Array:
    rows = np.flatnonzero(table.age < end)
    age, rate = table.age[rows], table.mx[rows]
    people, groups = stationary_population(age, table.width[rows], rate), standard.groups_of(age)
    return jnp.sum(standard.share * ((people * rate) @ groups) / (people @ groups))


def _as_rates(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.drop(columns="quantity").rename(columns={"value": "rate"})
