"""Quantities of fitted life tables, with standard errors and intervals."""

from functools import partial

import numpy as np
import pandas as pd

from jaxmort.analysis.inference import values
from jaxmort.analysis.inference.bootstrap import bootstrap
from jaxmort.analysis.inference.delta import delta_errors, normal_quantile
from jaxmort.analysis.tables.fitted import first_ages
from jaxmort.analysis.tables.quantity import Quantities, as_quantities
from jaxmort.analysis.tables.sexes import sex_codes
from jaxmort.engine.problem import Problem
from jaxmort.engine.status import Status
from jaxmort.errors import unknown
from jaxmort.fitting.results import keyed
from jaxmort.fitting.state import FitState

METHODS = ("delta", "bootstrap")


def estimate(
    state: FitState,
    quantity: Quantities,
    *,
    level: float,
    method: str = "delta",
    replicates: int = 0,
    seed: int = 0,
    extrapolate: bool = False,
) -> pd.DataFrame:
    prepared, estimates = state.prepared, state.estimates
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    z = normal_quantile(level)
    quantities, keys, first = as_quantities(quantity), prepared.schedules.keys, first_ages(prepared)
    below = values.too_young(first, quantities, extrapolate)
    sex = sex_codes(keys)
    evaluate = partial(values.evaluate, quantities=quantities, extrapolate=extrapolate)
    value, gradient, tail = evaluate(state.problem, theta=estimates.theta, first=first, sex=sex)

    def of_draws(problem: Problem, theta: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return evaluate(problem, theta=theta, first=first[rows], sex=sex[rows], slopes=False).value

    if method == "delta":
        se = delta_errors(gradient, estimates)
        least, most = np.array([quantity.span for quantity in quantities.values()]).T
        with np.errstate(invalid="ignore"):
            lower, upper = np.maximum(value - z * se, least), np.minimum(value + z * se, most)
    else:
        se, lower, upper = bootstrap(state, of_draws, len(quantities), level, replicates, seed)
    status = estimates.status[:, None]
    outcome = values.outcomes(status, below, np.isfinite(value))
    has_value = outcome <= Status.not_converged
    columns = {"value": value, "se": se, "lower": lower, "upper": upper}
    result = {name: np.where(has_value, column, np.nan).ravel() for name, column in columns.items()}
    values.warn_of_gaps(keys, outcome, tail)
    labels = np.tile(list(quantities), len(keys))
    statuses = values.status_column(outcome.ravel())
    return keyed(keys, {"quantity": labels, **result, "status": statuses}, len(quantities))
