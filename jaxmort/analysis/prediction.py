"""Fitted curves at any ages."""

from typing import Any

import numpy as np
import pandas as pd

from jaxmort.analysis.delta import bands
from jaxmort.fitting.results import keyed
from jaxmort.fitting.state import FitState
from jaxmort.io.ages import whole_if_possible
from jaxmort.kernels.arrays import as_intervals
from jaxmort.schedules.conversions import years_in
from jaxmort.schedules.packing import Schedules


def predict(state: FitState, ages: Any, widths: Any, level: float | None) -> pd.DataFrame:
    prepared, estimates = state.prepared, state.estimates
    schedules, problem = prepared.schedules, prepared.problem
    age, width = as_intervals(years_spanned(schedules) if ages is None else ages, widths)
    curve, columns = problem.curve(age, width), {"age": np.tile(whole_if_possible(age), len(state))}
    if np.any(width != 1):
        columns["width"] = np.tile(width, len(schedules))
    columns["rate"] = curve.values(estimates.theta).ravel()
    if np.any(width != 1):
        columns["probability"] = curve.values(estimates.theta, "probability").ravel()
    else:
        with np.errstate(over="ignore"):
            columns["probability"] = -np.expm1(-columns["rate"])
    if level is not None:
        columns |= {name: end.ravel() for name, end in bands(curve, estimates, level).items()}
    return keyed(schedules.keys, columns, len(age))


def years_spanned(schedules: Schedules) -> np.ndarray:
    end = np.max(schedules.age + years_in(schedules.width))
    return np.arange(schedules.age[0], end - 1e-9)
