"""The coefficients of a fit with covariates, and their covariance."""

import math

import numpy as np
import pandas as pd

from jaxmort.analysis.delta import normal_quantile
from jaxmort.analysis.inference.joint import TiedFit
from jaxmort.engine.status import Role, Status
from jaxmort.errors import InputError
from jaxmort.fitting.results import keyed
from jaxmort.fitting.state import FitState
from jaxmort.fitting.ties.structure import tied_keys
from jaxmort.schedules.trouble import warn_of_schedules

#: Columns of a covariance that are solved for together.
_WIDTHS = (8, 64)


class _Effects:
    """Arrays are (groups, terms)."""

    def __init__(self, state: FitState) -> None:
        if not state.settings.is_regression:
            raise InputError(
                "Effects belong to a fit with `covariates`. Others have `coefficients()`."
            )
        joint = TiedFit(state)
        groups, estimates, regression = joint.groups, joint.whole.estimates, joint.regression
        self.optimum, self.regression = joint.optimum, regression
        self.factor = joint.optimum.factor[groups.first, None]
        self.parameter, self.terms = joint.free[regression.owner], np.array(joint.laid.terms, str)
        self.names = np.array(state.model.names)[self.parameter]
        self.is_shown = regression.has_effect & [term is not None for term in joint.laid.terms]
        self.is_shown[np.setdiff1d(groups.index, groups.index[joint.place[joint.place >= 0]])] = (
            False
        )
        # An effect has no error to state where its parameter is on a bound or is not identified.
        is_irregular = (
            groups.sum(estimates.role[joint.rows] != Role.estimated)[:, self.parameter] > 0
        )
        has_failed = groups.sum(estimates.status[joint.rows] >= Status.not_converged) > 0
        self.has_error = self.is_shown & ~is_irregular & ~has_failed[:, None]
        keys = joint.whole.keys.drop(columns=tied_keys(state.settings))
        self.keys = keys.iloc[joint.rows[groups.first]]
        troubles = {
            "have effects without errors, of a parameter on a bound or not identified": (
                is_irregular & self.is_shown
            ).any(axis=1),
            "reached no optimum": has_failed & self.is_shown.any(axis=1),
        }
        opening = f"Of {len(groups):,} groups"
        warn_of_schedules(self.keys, troubles, see="the table of fits", opening=opening)

    def frame(self, columns: dict[str, np.ndarray]) -> pd.DataFrame:
        term = np.nonzero(self.is_shown)[1]
        labels = {"parameter": self.names[term], "term": self.terms[term]}
        return keyed(self.keys, labels | columns, self.is_shown.sum(axis=1))


@np.errstate(all="ignore")
def effects(state: FitState, level: float) -> pd.DataFrame:
    z, found = normal_quantile(level), _Effects(state)
    estimate = found.regression.effects(found.optimum.coefficients)[found.is_shown]
    variance = found.regression.variances(found.optimum.inverse) * found.factor
    se = np.sqrt(np.where(found.has_error, variance, np.nan))[found.is_shown]
    scale = np.where(state.model.is_log, "log", "natural")[found.parameter]
    return found.frame(
        {
            "scale": scale[np.nonzero(found.is_shown)[1]],
            **{
                "estimate": estimate,
                "se": se,
                "lower": estimate - z * se,
                "upper": estimate + z * se,
            },
            "p_value": np.vectorize(math.erfc, [float])(np.abs(estimate / se) / math.sqrt(2)),
        }
    )


@np.errstate(all="ignore")
def effects_covariance(state: FitState) -> pd.DataFrame:
    found = _Effects(state)
    optimum, terms = found.optimum, np.flatnonzero(found.is_shown.any(axis=0))
    columns: dict[str, np.ndarray] = {}
    width = _WIDTHS[len(terms) > _WIDTHS[0]]
    for first in range(0, len(terms), width):
        chosen = np.resize(terms[first : first + width], width)
        units = np.broadcast_to(
            np.arange(len(found.terms))[:, None] == chosen, (*found.is_shown.shape, width)
        )
        gradients = found.regression.pull_back(units, optimum.joint.batch.coefficients)
        moved = found.regression.effects(optimum.times_inverse(None, gradients)[1])
        is_known = found.has_error[:, :, None] & found.has_error[:, None, chosen]
        moved = np.where(is_known, moved * found.factor[:, None], np.nan)[found.is_shown]
        names = [f"{found.names[term]}:{found.terms[term]}" for term in chosen]
        columns |= dict(zip(names, moved.T, strict=True))
    return found.frame(columns)
