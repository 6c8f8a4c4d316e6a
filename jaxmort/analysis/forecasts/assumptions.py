"""Central paths that converge to a long-term rate of improvement, or that meet a target."""

import re

import numpy as np
import pandas as pd

from jaxmort.analysis.forecasts.given import numbers, with_keys
from jaxmort.analysis.forecasts.plan import Plan
from jaxmort.analysis.forecasts.walk import Walk
from jaxmort.analysis.tables.reading import FromRates
from jaxmort.analysis.tables.sexes import sex_codes
from jaxmort.errors import DataWarning, InputError, warn
from jaxmort.kernels.course import HIGHEST_LOG_RATE
from jaxmort.schedules.keys import describe, partners

#: On the way to a target, an age whose rate hardly falls is moved as if it fell by this a year.
_LEAST_PACE = 0.003
#: The most years of improvement that a target may add or take away.
_FURTHEST = 400.0
_HALVINGS = 45


def converging(walk: Walk, plan: Plan) -> Walk:
    """The yearly change passes smoothly from the forecast's own to the long-term one."""
    ages, rates = zip(*plan.long_term_rate.items(), strict=True)
    final = np.log1p(-np.interp(walk.past.layout.age, ages, rates))
    ahead = (walk.year - walk.origin)[:, None]
    done = np.minimum(ahead / max(plan.convergence, 1e-9), 1)
    share = done**2 * (3 - 2 * done)
    own = np.diff(walk.central, axis=0, prepend=walk.start[None])
    changes = (1 - share) * own + share * final * np.diff(ahead, axis=0, prepend=0)
    return walk._replace(central=walk.start + np.cumsum(changes, axis=0))


def on_target(
    walks: list[Walk | None], keys: pd.DataFrame, plan: Plan, make_table: FromRates
) -> list[Walk | None]:
    assert plan.target is not None
    names = [name for name in plan.target if re.fullmatch(r"e\d+", str(name))]
    if len(names) != 1:
        raise InputError("`target` needs one column of life expectancy, such as 'e0' or 'e65'.")
    theirs, parts = with_keys(plan.target, [plan.over, *names])
    match, found = partners(keys, theirs, "The `target`"), list(walks)
    if np.all(match < 0):
        raise InputError(
            f"The `target` has none of the forecast's series, such as {describe(keys, 0)}."
        )
    for series, (walk, sex) in enumerate(zip(walks, sex_codes(keys), strict=True)):
        if walk is not None and match[series] >= 0:
            year, value = (numbers(parts[match[series]], n, "target") for n in (plan.over, *names))
            try:
                found[series] = _met(walk, pd.Series(value, year, name=names[0]), make_table, sex)
            except InputError as error:
                raise InputError(f"The `target` of {describe(keys, series)} {error}") from None
    if np.any(match < 0):
        warn(
            f"{np.count_nonzero(match < 0):,} series have no `target`, and keep their own paths "
            f"(first: {describe(keys, int(np.argmax(match < 0)))}).",
            DataWarning,
        )
    return found


@np.errstate(all="ignore")
def _met(walk: Walk, target: pd.Series, make_table: FromRates, sex: int) -> Walk:
    """The walk, moved along its own age pattern of improvement so that it meets each target. The
    shift is linear between targets, and after the last the walk has its own pace again."""
    layout, target = walk.past.layout, target[target.index > walk.origin].sort_index()
    year, row = target.index.to_numpy(), np.flatnonzero(layout.age == int(target.name[1:]))
    if not len(row):
        raise InputError(f"is {target.name}, but its ages start at {layout.age[0]:g}.")
    if not len(year) or target.index.has_duplicates:
        raise InputError(f"needs one value for each of some years after {walk.origin:g}.")
    for stray in year[~np.isin(year.round(6), walk.year.round(6))]:
        remedy = " Raise `to`." * bool(stray > walk.year[-1])
        raise InputError(f"is for {stray:g}, which is no year of the forecast.{remedy}")
    pace = (walk.start - walk.logs(year[-1:])[0]) / (year[-1] - walk.origin)
    pace = np.maximum(pace, _LEAST_PACE * np.clip((120 - layout.age) / 30, 0.1, 1))
    low, high = np.full((2, len(year)), [[-_FURTHEST], [_FURTHEST]])
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        rate = np.exp(np.minimum(walk.logs(year) - np.outer(middle, pace), HIGHEST_LOG_RATE))
        miss = make_table(layout, rate, sex).ex[:, row[0]] - target.to_numpy()
        low, high = np.where(miss < 0, middle, low), np.where(miss < 0, high, middle)
    for stray in np.flatnonzero(~(np.abs(miss) < 1e-6)):
        raise InputError(
            f"cannot be met: {target.name} = {target.iloc[stray]:g} in {year[stray]:g}."
        )
    extra = np.interp(walk.year, np.append(walk.origin, year), np.append(0, middle))
    return walk._replace(central=walk.central - np.outer(extra, pace))
