"""The tests of a graduation, for every schedule at once."""

import numbers
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxmort.analysis.arguments import check_count
from jaxmort.analysis.graduation.totals import Totals
from jaxmort.engine.problem import Problem
from jaxmort.engine.status import Status
from jaxmort.engine.summary import Estimates
from jaxmort.errors import InputError
from jaxmort.fitting.observations import observations
from jaxmort.fitting.results import count_parameters, is_filled, keyed, status_names
from jaxmort.fitting.settings import Prepared
from jaxmort.fitting.state import FitState
from jaxmort.io.keys import Keys
from jaxmort.kernels.likelihoods import COUNTS

Columns = dict[str, np.ndarray]


class _Cells(NamedTuple):
    """Arrays of (schedules, cells), with 0 in the cells that are not used."""

    used: np.ndarray
    actual: np.ndarray
    expected: np.ndarray
    variance: np.ndarray


def diagnostics(
    state: FitState, min_expected: float, lags: int, by: Keys | None = None
) -> pd.DataFrame:
    prepared, estimates = state.prepared, state.estimates
    if not isinstance(min_expected, numbers.Real) or not 0 <= min_expected < np.inf:
        raise InputError(f"min_expected must be a number of deaths from 0, not {min_expected!r}.")
    check_count("lags", lags, 100)
    has_counts = prepared.observations.has_counts
    keys, free = state.keys, count_parameters(prepared.problem, estimates)
    status = np.where(is_filled(estimates), Status.no_data, estimates.status)
    with np.errstate(all="ignore"):
        ages, at_risk = _by_age(prepared, estimates, state.settings.exposure)
        if by is not None:
            totals = Totals.of(state, by)
            keys, free, status = totals.keys, totals.parameters, totals.status
            at_risk, *sums = (totals.sum(values, ages.used) for values in (at_risk, *ages[1:]))
            ages = _Cells(at_risk > 0, *sums)
        cells = _pooled(ages, min_expected if has_counts else 0.0)
        z = np.where(cells.used, (cells.actual - cells.expected) / np.sqrt(cells.variance), 0.0)
        counted = _deviations(z, cells.used, free) | _distances(ages, cells)
        columns = {
            "n_cells": cells.used.sum(axis=1),
            **{name: values if has_counts else np.nan * values for name, values in counted.items()},
            **_signs(z),
            **_autocorrelations(z, cells.used, lags),
            **_closeness(ages.actual / at_risk, ages.expected / at_risk, ages.used),
        }
    is_fitted = (status < Status.no_data) & np.isfinite(z).all(axis=1)
    columns = {name: np.where(is_fitted, values, np.nan) for name, values in columns.items()}
    return keyed(keys, columns | {"status": status_names(status)})


def _by_age(prepared: Prepared, estimates: Estimates, exposure: str) -> tuple[_Cells, np.ndarray]:
    """Deaths against the exposure as the user gave it, whatever the loss made of them."""
    problem, observed = prepared.problem, prepared.observations
    weights = observed.data.weights
    if observed.has_counts:
        observed = observations(prepared.schedules, None, exposure)
    deaths, at_risk = map(np.asarray, observed.data[:2])
    used = (deaths >= 0) & (at_risk > 0)
    fitted, variance = _moments(
        problem, estimates.theta, observed.target, np.where(used, at_risk, 0)
    )
    used &= prepared.schedules.present
    if weights is not None:
        used &= weights > 0
    if observed.target == "probability":
        used &= np.isfinite(prepared.schedules.width)
    columns = (deaths, fitted * at_risk, variance)
    return _Cells(used, *(np.where(used, values, 0.0) for values in columns)), at_risk


def _moments(
    problem: Problem, theta: np.ndarray, target: str, exposure: np.ndarray
) -> tuple[np.ndarray, Any]:
    """The fitted values and the variance of the deaths. Without counts, errors are relative."""
    model = problem.model
    fitted = problem.curve().values(theta, "rate" if target == "rate" else "probability")
    if target not in COUNTS:  # shares of those alive at a schedule's first age
        lives = np.where(exposure > 0, 1 - fitted, 1.0)
        alive = np.cumprod(np.pad(lives[:, :-1], [(0, 0), (1, 0)], constant_values=1), axis=1)
        fitted = alive if target == "survivors" else alive * fitted
    if not model.has_counts:
        return fitted, fitted**2
    loss = model.loss if model.loss.is_likelihood and model.target == target else COUNTS[target]
    nuisance = model.natural(theta).T[len(model.names) - len(loss.nuisance) :, :, None]
    return fitted, 2 * exposure / loss.curvature(fitted, fitted, exposure, *nuisance)


def _pooled(ages: _Cells, min_expected: float) -> _Cells:
    """Join ages upwards until enough deaths are expected. A short remainder joins the last cell."""
    count, length = ages.used.shape
    cell = np.empty((length, count), int)
    closed, gathered = np.zeros(count, int), np.zeros(count)
    for index, (used, expected) in enumerate(zip(ages.used.T, ages.expected.T, strict=True)):
        cell[index] = closed
        gathered += expected
        is_full = used & (gathered >= min_expected)
        closed += is_full
        gathered[is_full] = 0.0
    place = np.minimum(cell, np.maximum(closed - 1, 0)).T + length * np.arange(count)[:, None]
    used, *sums = (
        np.bincount(place.ravel(), values.ravel(), count * length).reshape(count, length)
        for values in ages
    )
    return _Cells(used > 0, *sums)


def _deviations(z: np.ndarray, used: np.ndarray, free: np.ndarray) -> Columns:
    from scipy import special

    chi2, freedom = np.sum(z**2, axis=1), used.sum(axis=1) - free
    freedom = np.where(freedom > 0, freedom, np.nan)
    return {
        "chi2": chi2,
        "chi2_df": freedom,
        "chi2_p": special.chdtrc(freedom, chi2),
        "over_2": np.sum(np.abs(z) > 2, axis=1),
        "over_3": np.sum(np.abs(z) > 3, axis=1),
    }


def _distances(ages: _Cells, cells: _Cells) -> Columns:
    from scipy import special

    actual, expected = np.cumsum(ages.actual, axis=1), np.cumsum(ages.expected, axis=1)
    gap = np.abs(actual / actual[:, -1:] - expected / expected[:, -1:]).max(axis=1)
    # The pooled counts as two samples: one steps up and the other down, in order of size.
    counts = np.hstack([cells.actual, cells.expected])
    order = np.argsort(counts, axis=1)
    steps = np.take_along_axis(np.hstack([cells.used, -1 * cells.used]), order, axis=1)
    is_last_of_ties = np.diff(np.take_along_axis(counts, order, axis=1), append=np.inf) > 0
    lead = np.abs(np.cumsum(steps, axis=1) * is_last_of_ties).max(axis=1)
    return {
        "actual_to_expected": actual[:, -1] / expected[:, -1],
        "ks": gap,
        "ks_p": special.kolmogorov(np.sqrt(actual[:, -1]) * gap),
        "ks_two_sample": lead / cells.used.sum(axis=1),
    }


def _signs(z: np.ndarray) -> Columns:
    """A deviation of exactly 0 has no sign, and neither starts nor ends a run."""
    from scipy import special

    above, below = np.sum(z > 0, axis=1), np.sum(z < 0, axis=1)
    signs = np.sign(np.take_along_axis(z, np.argsort(z == 0, axis=1, kind="stable"), axis=1))
    n, pairs = above + below, 2.0 * above * below
    runs = np.sum(signs[:, 1:] * signs[:, :-1] < 0, axis=1) + (n > 0)
    variance = pairs * (pairs - n) / (n**2 * (n - 1))
    return {
        "positive": above,
        "negative": below,
        "signs_p": special.bdtr(above, n, 0.5),
        "signs_p_two_sided": np.minimum(2 * special.bdtr(np.minimum(above, below), n, 0.5), 1),
        "runs": runs,
        "runs_p": special.ndtr((runs - 1 - pairs / n) / np.sqrt(variance)),
    }


def _autocorrelations(z: np.ndarray, used: np.ndarray, lags: int) -> Columns:
    n = used.sum(axis=1)
    centred = np.where(used, z - (z.sum(axis=1) / n)[:, None], 0.0)
    total = np.sum(centred**2, axis=1)
    columns = {}
    for lag in range(1, lags + 1):
        products = np.sum(centred[:, lag:] * centred[:, :-lag], axis=1)
        columns[f"acf_{lag}"] = np.where(n > lag, products / total, np.nan)
    return columns | {"acf_limit": 1.96 / np.sqrt(n)}


def _closeness(crude: np.ndarray, fitted: np.ndarray, used: np.ndarray) -> Columns:
    def mean(values: np.ndarray, among: np.ndarray = used) -> np.ndarray:
        return np.sum(values, axis=1, where=among) / among.sum(axis=1)

    return {
        "r2": 1 - mean((crude - fitted) ** 2) / mean((crude - mean(crude)[:, None]) ** 2),
        "mape": 100 * mean(np.abs(1 - fitted / crude), used & (crude > 0)),
    }
