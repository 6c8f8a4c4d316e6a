"""Actual and expected deaths of fitted schedules, added over some of their keys."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxmort.engine.status import Status
from jaxmort.engine.ties.groups import Groups
from jaxmort.errors import InputError
from jaxmort.fitting.results import count_parameters, is_filled
from jaxmort.fitting.state import FitState
from jaxmort.io.keys import Keys, group_rows, key_names
from jaxmort.schedules.trouble import warn_of_schedules


class Totals(NamedTuple):
    """A total for each value of the keys that are kept."""

    keys: pd.DataFrame
    groups: Groups
    counts: np.ndarray  # by schedule: it has a fit, and data of its own
    parameters: np.ndarray
    status: np.ndarray  # the worst of the schedules that count

    @classmethod
    def of(cls, state: FitState, by: Keys) -> "Totals":
        if not state.observations.has_counts:
            raise InputError("`by` adds up deaths, so it needs fits to deaths and exposure.")
        names, estimates = key_names(by, list(state.keys.columns)), state.estimates
        groups = Groups(group_rows(state.keys, names).row_schedule)
        counts = (estimates.status < Status.no_data) & ~is_filled(estimates)
        is_lost = ~counts & np.any(state.observations.data.exposure > 0, axis=1)
        warn_of_schedules(state.keys, {"have no fit, and are left out of the totals": is_lost})
        status = np.full(len(groups), -1)
        np.maximum.at(status, groups.index[counts], estimates.status[counts])
        # However many schedules it adds, a total by age loses no more freedom than one curve takes.
        parameters = groups.sum(np.where(counts, count_parameters(state.problem, estimates), 0))
        parameters = np.minimum(parameters, np.count_nonzero(~state.problem.is_fixed))
        status = np.where(status < 0, Status.no_data, status)
        return cls(state.keys[names].iloc[groups.first], groups, counts, parameters, status)

    def sum(self, cells: ArrayLike, is_used: np.ndarray) -> np.ndarray:
        return self.groups.sum(np.where(is_used & self.counts[:, None], cells, 0.0))
