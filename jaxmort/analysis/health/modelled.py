"""Directly standardised rates of fits and forecasts, as one more quantity of their tables."""

from functools import partial

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxmort.analysis.forecasts import estimates
from jaxmort.analysis.forecasts.projection import Projection
from jaxmort.analysis.health.standardized import too_few_ages
from jaxmort.analysis.health.standards import Standard, stationary_population
from jaxmort.analysis.inference.estimate import estimate
from jaxmort.analysis.tables.fitted import first_ages
from jaxmort.analysis.tables.quantity import Quantity
from jaxmort.errors import InputError
from jaxmort.fitting.state import FitState
from jaxmort.kernels.tables.life_table import Table
from jaxmort.kernels.tables.separation import LAST_AGE


def of_fits(state: FitState, standard: Standard, level: float) -> pd.DataFrame:
    quantity = _as_quantity(standard, first_ages(state.prepared).min(), "the fits")
    return _as_rates(estimate(state, quantity, level=level))


def of_forecast(projection: Projection, standard: Standard, level: float) -> pd.DataFrame:
    first = max((walk.past.layout.age[0] for walk in projection.walks if walk), default=0)
    quantity = _as_quantity(standard, first, "the forecast")
    return _as_rates(estimates.estimate(projection, quantity, level, False, with_se=True))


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
