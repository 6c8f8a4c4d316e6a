"""Each parameter of a fit, tested against the value at which it has no effect."""

import numpy as np
import pandas as pd

from jaxmort.fitting.results import (
    count_parameters,
    keyed,
    natural_scale,
    standard_errors,
    status_names,
)
from jaxmort.fitting.state import FitState
from jaxmort.fitting.ties.structure import tie_groups

_REMEDY = "Use `predict(level=0.95)` or `estimate`."


def coefficients(state: FitState) -> pd.DataFrame:
    from scipy import special

    state.law.refuse_spline("`coefficients`", _REMEDY)
    prepared, estimates = state.prepared, state.estimates
    model = prepared.problem.model
    values, jacobian = natural_scale(prepared.problem, estimates)
    errors = standard_errors(jacobian, estimates)
    null = np.isin(model.reported_names, model.law.ratios)
    t = (values - null) / np.where(errors > 0, errors, np.nan)
    if state.problem.errors == "model" and model.loss.family == "counts":  # no scale was estimated
        tail = special.ndtr(-np.abs(t))
    else:
        tail = special.stdtr(_freedom(state)[:, None], -np.abs(t))
    names = model.reported_names
    columns = {
        "parameter": np.tile(names, len(values)),
        **{"value": values.ravel(), "se": errors.ravel(), "t": t.ravel(), "p": 2 * tail.ravel()},
        "status": status_names(np.repeat(estimates.status, len(names))),
    }
    return keyed(prepared.schedules.keys, columns, len(names))


def _freedom(state: FitState) -> np.ndarray:
    """The degrees of freedom of the errors' scale, which tied schedules estimate together."""
    whole, rows = state.origin or (state, slice(None))
    freedom = whole.estimates.used - count_parameters(whole.problem, whole.estimates)
    if whole.estimates.group_size is not None:
        is_alone = ~np.isfinite(whole.estimates.group_size)  # saved apart from their group
        groups = np.arange(len(whole)) if is_alone.all() else tie_groups(whole.keys, whole.settings)
        freedom = np.bincount(groups, np.nan_to_num(freedom))[groups]
    return np.where(freedom > 0, freedom, np.nan)[rows]


def covariance(state: FitState) -> pd.DataFrame:
    state.law.refuse_spline("`covariance`", _REMEDY)
    names = state.model.reported_names
    _, jacobian = natural_scale(state.problem, state.estimates)
    blank = 0 * standard_errors(jacobian, state.estimates)
    matrices = jacobian @ state.estimates.covariance @ jacobian.transpose(0, 2, 1)
    matrices = (matrices + blank[:, None] + blank[:, :, None]).reshape(-1, len(names))
    columns = {
        "parameter": np.tile(names, len(state)),
        **dict(zip(names, matrices.T, strict=True)),
    }
    return keyed(state.keys, columns, len(names))
