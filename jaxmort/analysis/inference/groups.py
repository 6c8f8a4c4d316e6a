"""The measures of fit of whole groups: the schedules that were fitted as one model."""

from typing import Any

import numpy as np
import pandas as pd

from jaxmort.analysis.inference.joint import SAVED_APART
from jaxmort.engine.status import Status
from jaxmort.errors import InputError
from jaxmort.fitting.results import count_parameters, keyed, status_names
from jaxmort.fitting.state import FitState
from jaxmort.fitting.ties.structure import tie_groups, tied_keys


def groups_table(state: FitState) -> pd.DataFrame:
    """A choice among tied fits gives the whole groups that it touches."""
    whole, chosen = state.origin or (state, slice(None))
    groups, sizes = tie_groups(whole.keys, whole.settings), whole.estimates.group_size
    if sizes is not None and np.any(np.bincount(groups)[groups] < sizes):
        raise InputError(SAVED_APART)
    totals, shown = group_totals(whole, groups), np.unique(groups[chosen])
    columns = {n: totals[n][shown] for n in ("loglik", "deviance", "n_parameters", "aic", "bic")}
    keys = whole.keys.drop(columns=tied_keys(whole.settings))
    first = np.unique(groups, return_index=True)[1][shown]
    return keyed(keys.iloc[first], columns | {"status": status_names(totals["status"][shown])})


def group_totals(state: FitState, groups: np.ndarray) -> dict[str, Any]:
    """Over the schedules that took part. The status is the worst of theirs."""
    found, has_fit = state.estimates, state.estimates.status < Status.no_data
    has_any = np.bincount(groups, has_fit) > 0

    def total(values: np.ndarray) -> np.ndarray:
        return np.where(has_any, np.bincount(groups, np.where(has_fit, values, 0)), np.nan)

    loglik, size = total(found.loglik), total(count_parameters(state.problem, found))
    status, counts = np.zeros(len(has_any), int), has_fit | ~has_any[groups]
    np.maximum.at(status, groups[counts], found.status[counts])
    cells = np.bincount(groups, found.used * counts).astype(int)
    with np.errstate(all="ignore"):
        freedom = found.used - count_parameters(state.problem, found)
        dispersion = total(found.dispersion * freedom) / total(freedom)
    return {
        **{"loglik": loglik, "deviance": total(found.deviance), "n_parameters": size},
        **{"aic": 2 * size - 2 * loglik, "bic": size * np.log(np.maximum(cells, 1)) - 2 * loglik},
        **{"dispersion": dispersion, "n_ages": cells, "status": status},
    }
