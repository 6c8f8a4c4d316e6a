"""Quantities of fitted life tables, with standard errors and intervals."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.analysis.delta import delta_errors, normal_quantile
from jaxmort.analysis.inference import posterior, values
from jaxmort.analysis.inference.bootstrap import bootstrap, spread
from jaxmort.analysis.inference.joint import joint_fit
from jaxmort.analysis.inference.sensitivity import on_natural_scale
from jaxmort.analysis.tables.fitted import first_ages
from jaxmort.analysis.tables.quantity import Quantities, as_quantities
from jaxmort.analysis.tables.sexes import sex_codes
from jaxmort.engine.problem import Problem
from jaxmort.engine.status import Status
from jaxmort.errors import InputError, unknown
from jaxmort.fitting.results import keyed
from jaxmort.fitting.state import FitState
from jaxmort.fitting.ties.structure import alike, is_tied
from jaxmort.schedules.keys import matching
from jaxmort.schedules.trouble import warn_of_schedules

METHODS = ("delta", "bootstrap", "posterior")
_NO_SLOPE = "have no interval for a function that moves in steps; use method='bootstrap'"


def estimate(
    state: FitState,
    quantity: Quantities,
    *,
    level: float,
    method: str = "delta",
    replicates: int = 0,
    seed: int = 0,
    extrapolate: bool = False,
    versus: Mapping[str, Any] | None = None,
    draws: int = 0,
    chains: int = 0,
    prior: posterior.Prior | None = None,
) -> pd.DataFrame:
    prepared, estimates = state.prepared, state.estimates
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    if versus is not None and method != "delta":
        raise InputError("`versus` takes its errors from the joint covariance: leave `method` out.")
    if prior is not None and method != "posterior":
        raise InputError("`prior` needs method='posterior'.")
    z = normal_quantile(level)
    quantities, keys, first = as_quantities(quantity), prepared.schedules.keys, first_ages(prepared)
    below = values.too_young(first, quantities, extrapolate)
    sex = sex_codes(keys)
    evaluate = partial(values.evaluate, quantities=quantities, extrapolate=extrapolate)
    value, gradient, tail = evaluate(state.problem, theta=estimates.theta, first=first, sex=sex)

    def of_draws(problem: Problem, theta: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return evaluate(problem, theta=theta, first=first[rows], sex=sex[rows], slopes=False).value

    status = estimates.status[:, None]
    outcome = values.outcomes(status, below, np.isfinite(value))
    extra = {}
    if method == "delta":
        is_users = np.array([quantity.is_users for quantity in quantities.values()])
        is_flat = is_users & ~gradient.any(axis=2) & np.isfinite(value)
        se = np.where(is_flat, np.nan, delta_errors(gradient, estimates))
        warn_of_schedules(keys, {_NO_SLOPE: is_flat.any(axis=1)}, see="`se`")
        least, most = np.array([quantity.span for quantity in quantities.values()]).T
        if versus is not None:
            partner = _partners(keys, versus)
            se, value = _errors_versus(state, gradient, se, partner), value - value[partner]
            outcome = np.where(
                partner[:, None] < 0, Status.no_data, np.maximum(outcome, outcome[partner])
            )
            least, most = least - most, most - least
        with np.errstate(invalid="ignore"):
            lower, upper = np.maximum(value - z * se, least), np.minimum(value + z * se, most)
    elif method == "posterior":
        found = np.full((7, *value.shape), np.nan)
        for part in posterior.draw(state, draws, chains, prior, seed):
            problem = on_natural_scale(state)[0].for_job(len(state) * draws * chains)
            flat = part.values.reshape(-1, part.values.shape[-1])
            own = of_draws(problem, flat, part.rows.repeat(chains * draws)).reshape(
                len(part.rows), -1, len(quantities)
            )
            found[0, part.rows], found[1:4, part.rows] = np.median(own, axis=1), spread(own, level)
            found[4:, part.rows] = posterior.mixing(
                own.reshape(*part.values.shape[:3], -1), part.divergent
            )
        value, se, lower, upper, extra["r_hat"], extra["ess"], is_mixed = found
        # The posterior has a value also where the likelihood has no regular optimum.
        status, tail = np.where(status < Status.no_data, Status.converged, status), 0 * tail
        outcome = values.outcomes(status, below, np.isfinite(value + lower + upper))
        outcome[(outcome == Status.converged) & (is_mixed == 0)] = Status.not_converged
        se, lower, upper = np.where(outcome == Status.converged, [se, lower, upper], np.nan)
        warn_of_schedules(
            keys, {posterior.NOT_MIXED: (outcome == Status.not_converged).any(axis=1)}
        )
    else:
        se, lower, upper = bootstrap(state, of_draws, len(quantities), level, replicates, seed)
    has_value = outcome <= Status.not_converged
    columns = {"value": value, "se": se, "lower": lower, "upper": upper, **extra}
    result = {name: np.where(has_value, column, np.nan).ravel() for name, column in columns.items()}
    values.warn_of_gaps(keys, outcome, tail)
    labels = np.tile(list(quantities), len(keys))
    statuses = values.status_column(outcome.ravel())
    return keyed(keys, {"quantity": labels, **result, "status": statuses}, len(quantities))


def _partners(keys: pd.DataFrame, versus: Mapping[str, Any]) -> np.ndarray:
    """For each schedule, the one with these keys and its own other keys; −1 if there is none."""
    if (
        not isinstance(versus, Mapping)
        or not versus
        or any(map(pd.api.types.is_list_like, versus.values()))
    ):
        raise InputError(
            f"`versus` gives keys one value each, as {{'sex': 'male'}}, not {versus!r}."
        )
    # A member's age, which `at` has kept, has no bearing on the curve.
    references, label = matching(keys, versus), alike(keys, [*versus, "age"])
    found = np.full(label.max() + 1, -1)
    found[label[references]] = references
    warn_of_schedules(keys, {"have no schedule to compare with": found[label] < 0})
    return found[label]


def _errors_versus(
    state: FitState, gradient: np.ndarray, se: np.ndarray, partner: np.ndarray
) -> np.ndarray:
    variance = se**2 + se[partner] ** 2
    if is_tied(state.settings):
        joint = joint_fit(state)
        for column in range(variance.shape[1]):
            variance[:, column] -= 2 * joint.covariances(gradient[:, column], partner)
    is_itself = (partner == np.arange(len(partner)))[:, None]
    return np.sqrt(np.where(is_itself, 0 * variance, np.maximum(variance, 0)))
