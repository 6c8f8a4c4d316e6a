"""The curves of a fit at new values of its keys."""

from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pandas as pd

from jaxmort.analysis.inference.formulas import Formulas, naming_keys
from jaxmort.analysis.inference.joint import TiedFit
from jaxmort.engine.status import Role
from jaxmort.errors import InputError, unknown
from jaxmort.fitting.settings import prepare_fit
from jaxmort.fitting.state import FitState
from jaxmort.fitting.ties.structure import tie_groups
from jaxmort.io.keys import group_rows
from jaxmort.schedules.keys import describe


@np.errstate(all="ignore")
def at(state: FitState, frame: pd.DataFrame) -> FitState:
    """New schedules join their groups with no data, and so take the parameters and the covariance
    that the ties give them."""
    if not isinstance(frame, pd.DataFrame) or len(frame) == 0:
        raise InputError("`at` takes a DataFrame with one row for each new set of keys.")
    settings = state.settings
    whole = (state.origin[0] if state.origin else state) if settings.is_regression else state
    names, new = list(whole.keys.columns), frame.reset_index(drop=True).infer_objects()
    for name in (name for name in names if name not in frame.columns):
        known = (state if name in state.keys else whole).keys[name]
        if name not in (settings.across or ()) and known.nunique() > 1:
            raise InputError(f"The frame for `at` needs the key {name!r}.")
        new[name] = known.iloc[0]
    both = pd.concat([whole.keys, new[names]], ignore_index=True)
    for name in names:
        if isinstance(whole.keys[name].dtype, pd.CategoricalDtype):
            levels = whole.keys[name].cat.categories
            both[name] = pd.Categorical(
                both[name], levels.append(pd.Index(new[name]).unique().difference(levels))
            )
    if not settings.is_regression:
        return _labelled(
            whole.take(_matches(both, len(whole), names, np.arange(len(whole)))), frame, new
        )
    formulas = Formulas.of(whole)
    like = _matches(both, len(whole), naming_keys(whole), formulas.rows)
    theta = formulas.at(both[len(whole) :], like, partial(describe, new)).theta
    extended = _extended(whole, both, like, theta)
    joint, added = TiedFit(extended), np.arange(len(whole), len(both))
    covariance = extended.estimates.covariance.copy()
    blocks = joint.optimum.covariance[joint.place[added]]
    covariance[np.ix_(added, joint.free, joint.free)] = blocks
    extended = replace(extended, estimates=extended.estimates._replace(covariance=covariance))
    return _labelled(extended.take(added), frame, new)


def _matches(both: pd.DataFrame, count: int, names: list, among: np.ndarray) -> np.ndarray:
    """For each row after the first `count`, one `among` those with the same values of some keys."""
    label = group_rows(both, names).row_schedule
    found = np.full(label.max() + 1, -1)
    found[label[among]] = among
    for row in np.flatnonzero(found[label[count:]] < 0) + count:
        for name in names:
            if both[name][row] not in set(both[name][:count]):
                raise unknown(f"level of {name!r}:", both[name][row], both[name][:count].unique())
        raise InputError(f"There is no fit with {describe(both[names], int(row))}.")
    return found[label[count:]]


def _extended(whole: FitState, keys: pd.DataFrame, like: np.ndarray, theta: np.ndarray) -> FitState:
    count, rows = len(whole), np.append(np.arange(len(whole)), like)
    schedules = replace(whole.schedules.take(rows), keys=keys)
    groups = tie_groups(whole.keys, whole.settings)
    spanned = pd.DataFrame(whole.schedules.present).groupby(groups).any()
    schedules.present[count:] = spanned.loc[groups[like]]
    for values in schedules.values.values():
        values[count:] = np.nan
    estimates = jax.tree.map(lambda values: values[rows], whole.estimates)
    estimates.theta[count:] = theta
    for name in ("objective", "deviance", "loglik", "used", "dropped", "steps", "n_parameters"):
        getattr(estimates, name)[count:] = 0
    estimates = estimates._replace(outside=None)
    lower, upper = whole.problem.box
    role = estimates.role[count:]
    role[(role != Role.unidentified) & (theta > lower) & (theta < upper)] = Role.estimated
    prepared = prepare_fit(schedules, whole.settings)
    return FitState(whole.settings, prepared, estimates, fitted=whole.fitted or count)


def _labelled(state: FitState, frame: pd.DataFrame, new: pd.DataFrame) -> FitState:
    """With the frame's other columns, such as a member's number, as keys too."""
    absent = [name for name in state.settings.across or () if name not in frame.columns]
    keys = state.keys.drop(columns=absent if state.settings.is_regression else [])
    for name in new.columns.difference(state.keys.columns, sort=False):
        keys[name] = new[name]
    prepared = state.prepared._replace(schedules=replace(state.schedules, keys=keys))
    estimates = state.estimates
    if estimates.group_size is not None:  # so that, once saved, they never pass for a whole group
        estimates = estimates._replace(group_size=np.full(len(state), np.inf))
    return replace(state, prepared=prepared, estimates=estimates)
