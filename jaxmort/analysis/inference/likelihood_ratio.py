"""`jaxmort.likelihood_ratio`: tests and a choice among nested models."""

from collections.abc import Hashable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import jaxmort
from jaxmort.engine.status import Status
from jaxmort.errors import InputError
from jaxmort.fitting.amounts import refuse_amounts
from jaxmort.fitting.results import count_parameters, keyed, status_names
from jaxmort.fitting.settings import BY_AMOUNTS
from jaxmort.fitting.state import FitState, state_of
from jaxmort.fitting.ties.structure import tied_keys
from jaxmort.io.keys import Keys, group_rows, key_names
from jaxmort.schedules.trouble import warn_of_schedules

#: A submodel may beat the largest by this much of −2·loglik through rounding alone.
_SLACK = 1e-3


class _Totals(NamedTuple):
    """One row a group of schedules, one column a model."""

    keys: pd.DataFrame
    loglik: np.ndarray
    parameters: np.ndarray
    status: np.ndarray


def likelihood_ratio(
    models: "Mapping[Hashable, jaxmort.Fits] | Mapping[Hashable, tuple[float, int]]",
    *,
    significance: float = 0.05,
    across: Keys | None = None,
) -> pd.DataFrame:
    """Test each model against the largest, and select the smallest that is not rejected.

    Args:
        models: by label, fits to the same data, each a special case of the one with the most
            parameters; or, for published results, `(loglik, number of parameters)`.
        significance: the p-value below which a model is rejected.
        across: keys whose schedules count as one experiment. Those across which any model is tied,
            by `shared` or `covariates`, always do; the other schedules are each tested alone.

    Returns the remaining keys, `model`, `parameters`, `loglik`, `statistic`, `df`, `p_value`,
    `selected`, `status` and `message`.

    >>> likelihood_ratio({"full": (-100.0, 3), "small": (-101.0, 1)})[["p_value", "selected"]]
        p_value  selected
    0  1.000000     False
    1  0.367879      True
    """
    from scipy.special import chdtrc

    if not isinstance(models, Mapping) or len(models) < 2:
        raise InputError(
            "`models` must be a dict of two or more fits, such as {'full': fits, ...}."
        )
    if not isinstance(significance, Real) or not 0 < float(significance) < 0.5:
        raise InputError(
            f"`significance` is a significance level such as 0.05, not {significance!r}."
        )
    fits = {label: state for label, model in models.items() if (state := state_of(model))}
    is_fitted = len(fits) == len(models)
    if across is not None and not is_fitted:
        raise InputError("`across` names keys of fits; published results have none.")
    keys, loglik, parameters, status = _fitted(fits, across) if is_fitted else _published(models)

    rows, largest = np.arange(len(loglik)), np.argmax(parameters.sum(axis=0))
    freedom = parameters[:, [largest]] - parameters
    if np.any(is_rival := (freedom <= 0).all(axis=0) & (np.arange(len(models)) != largest)):
        first, second = (list(models)[index] for index in (largest, np.argmax(is_rival)))
        raise InputError(
            f"{first!r} and {second!r} have equally many parameters, so neither is nested in the "
            "other. Add a model that contains both, or rank them with jaxmort.compare."
        )
    statistic = 2 * (loglik[:, [largest]] - loglik)
    has_failed = np.maximum(status, status[:, [largest]]) >= Status.not_converged
    is_better = statistic < -_SLACK
    p_value = np.where(freedom > 0, chdtrc(freedom, np.maximum(statistic, 0)), 1.0)
    p_value = np.where(has_failed | is_better, np.nan, p_value)

    # Fewest parameters first, and then the best fit. A gap in the tests leaves no choice.
    order = np.lexsort((-loglik, np.where(p_value >= significance, parameters, np.inf)), axis=1)
    selected = np.zeros(loglik.shape, bool)
    selected[rows, order[:, 0]] = ~np.isnan(p_value).any(axis=1)
    warn_of_schedules(
        keys,
        {"of them": ~selected.any(axis=1)},
        see="`message`",
        opening="No model is selected in some tests",
    )
    reasons = [
        "this model or the largest has no optimum",
        "it fits better than the largest model, which does not contain it or missed its optimum",
    ]
    columns = {
        "parameters": parameters,
        "loglik": loglik,
        "statistic": statistic,
        "df": freedom,
        "p_value": p_value,
        "selected": selected,
    }
    return keyed(
        keys,
        {
            "model": list(models) * len(rows),
            **{name: values.ravel() for name, values in columns.items()},
            "status": status_names(status.ravel()),
            "message": np.select([has_failed, is_better], reasons, "").ravel(),
        },
        len(models),
    )


def _fitted(models: dict[Hashable, FitState], across: Keys | None) -> _Totals:
    first = next(iter(models.values()))
    keys = first.keys
    joined = [] if across is None else key_names(across, list(keys.columns), "across")
    for label, fits in models.items():
        fits.law.refuse_spline("A test of nested models", "Use jaxmort.compare.")
        _check_comparable(label, fits, first)
        joined += tied_keys(fits.settings)
    kept = [name for name in keys.columns if name not in joined]
    grouping = group_rows(keys, kept)
    group = grouping.row_schedule

    loglik, parameters, status = np.zeros((3, len(grouping.first_row), len(models)))
    for column, fits in enumerate(models.values()):
        estimates = fits.estimates
        counts = np.nan_to_num(count_parameters(fits.problem, estimates))
        loglik[:, column] = np.bincount(group, estimates.loglik)
        parameters[:, column] = np.bincount(group, counts)
        np.maximum.at(status[:, column], group, estimates.status)
    if not np.allclose(
        parameters[status < Status.no_data], np.rint(parameters[status < Status.no_data])
    ):
        raise InputError(
            "These fits hold only part of a group that shares parameters. Test the whole group."
        )
    keys = keys[kept].iloc[grouping.first_row]
    return _Totals(keys, loglik, np.rint(parameters).astype(int), status.astype(int))


def _check_comparable(label: Hashable, fits: FitState, first: FitState) -> None:
    (schedules, observed, _), (reference, expected, _) = fits.prepared, first.prepared
    if not (observed.loss.is_likelihood and observed.has_counts):
        raise InputError(
            f"{label!r} was not fitted by likelihood. The test needs deaths, exposure and "
            "loss='poisson', 'binomial' or 'negative_binomial'."
        )
    refuse_amounts(fits.settings.weights == BY_AMOUNTS, "the test")
    if fits.settings.pool or fits.settings.smooth:
        raise InputError(
            f"{label!r} is penalised by `pool` or `smooth`, so the test does not hold."
        )
    arrays = zip((schedules.age, *observed.data), (reference.age, *expected.data), strict=True)
    if not schedules.keys.equals(reference.keys) or not all(_is_same(*pair) for pair in arrays):
        raise InputError(
            f"{label!r} was fitted to other cells than the first model. Fit all to the same data, "
            "with the same `ages`, `exposure` and `weights`."
        )


def _is_same(one: Any, other: Any) -> bool:
    if one is None or other is None:
        return one is other
    return np.array_equal(one, other, equal_nan=True)


def _published(models: Mapping[Hashable, Any]) -> _Totals:
    try:
        loglik, parameters = np.array([tuple(model) for model in models.values()], float).T[:, None]
        is_sound = np.isfinite(loglik + parameters).all() and np.all(parameters % 1 == 0)
    except (TypeError, ValueError):
        is_sound = False
    if not is_sound or np.any(parameters < 0):
        raise InputError(
            "The models must all be results of jaxmort.fit, or all (loglik, number of parameters)."
        )
    keys = pd.DataFrame(index=range(1))
    return _Totals(keys, loglik, parameters.astype(int), np.zeros(loglik.shape, int))
