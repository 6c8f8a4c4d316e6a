"""Forecasts of a regression that has many thin series, such as one for each size of pension.

Under a borrowed trend they all change alike. So a few are projected, which is enough to value a
book, and the rest wait until their own results are asked for.
"""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxmort.analysis.forecasts.of_fits import history_of_fits
from jaxmort.analysis.forecasts.plan import Plan
from jaxmort.analysis.forecasts.project import project
from jaxmort.analysis.forecasts.projection import Projection
from jaxmort.analysis.forecasts.series import years_of
from jaxmort.analysis.inference.formulas import formulas_of, naming_keys
from jaxmort.analysis.inference.new_keys import at
from jaxmort.engine.status import Status
from jaxmort.fitting.state import FitState
from jaxmort.fitting.ties.structure import alike
from jaxmort.io.keys import group_rows

#: Representatives are used only with over `_MANY` series, and over `_TO_A_TREND` for each trend.
_MANY, _TO_A_TREND = 200, 10


def project_fits(state: FitState, plan: Plan) -> Projection:
    if (chosen := _representatives(state, plan)) is None:
        return project(history_of_fits(state, plan), plan)
    plan = replace(plan, jump_off="fitted")
    history = history_of_fits(at(state, state.keys.iloc[chosen]), plan)
    return project(history._replace(stands_for=state), plan)


def in_full(projection: Projection) -> Projection:
    if (state := projection.history.stands_for) is None:
        return projection
    return project(history_of_fits(state, projection.plan), projection.plan)


def count_series(projection: Projection) -> int:
    state = projection.history.stands_for
    return len(projection.keys) if state is None else _count(state, projection.plan)


def trend_keys(state: FitState, plan: Plan) -> list[Hashable]:
    """The keys in which the series of a regression must agree, to have one borrowed trend."""
    lender = plan.trend.keys if isinstance(plan.trend, Projection) else plan.trend
    names = [*naming_keys(state), *(lender if isinstance(lender, pd.DataFrame) else ())]
    return [name for name in state.keys if name in names and name != plan.over]


def _count(state: FitState, plan: Plan) -> int:
    return int(alike(state.keys, [plan.over]).max()) + 1


def _representatives(state: FitState, plan: Plan) -> np.ndarray | None:
    """For each trend, a schedule of its last year; None if every series is to be projected."""
    is_borrowed = plan.trend is not None and plan.target is None
    if not (is_borrowed and plan.jump_off in (None, "fitted") and state.settings.is_regression):
        return None
    trends = group_rows(state.keys, trend_keys(state, plan)).row_schedule
    if _count(state, plan) <= max(_MANY, _TO_A_TREND * (trends.max() + 1)):
        return None
    year = years_of(state.keys, plan.over) if plan.over in state.keys else np.zeros(len(state))
    rows = np.flatnonzero(
        (state.estimates.status <= Status.unidentified) & ~np.isin(year, plan.exclude)
    )
    if not len(rows) or formulas_of(state) is None:
        return None
    rows = rows[np.argsort(-year[rows], kind="stable")]
    return rows[np.unique(trends[rows], return_index=True)[1]]
