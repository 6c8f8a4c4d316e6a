"""The curve that takes over at the oldest ages of a graduated table."""

from typing import NamedTuple

import numpy as np

from jaxmort.analysis.arrays import rates
from jaxmort.analysis.graduation.king_hardy import USUAL_AGES, block_estimates
from jaxmort.analysis.prediction import predict
from jaxmort.analysis.tables.fitted import first_ages
from jaxmort.engine.status import Remark, Status
from jaxmort.fitting.run import fit_schedules
from jaxmort.fitting.settings import Settings, age_range
from jaxmort.schedules.packing import Schedules


class Tail(NamedTuple):
    rate: np.ndarray  # (schedules, ages)
    first_age: np.ndarray  # the youngest that was fitted
    status: np.ndarray  # "ok" at any optimum, and otherwise why there is no curve
    message: np.ndarray
    follows_until: np.ndarray | None = None  # the last age at which a spline follows the data
    is_of_rates: bool = False  # it was fitted to m, and not to q


def fitted_tail(schedules: Schedules, settings: Settings, age: np.ndarray) -> Tail:
    fits = fit_schedules(schedules, settings)
    is_optimum = fits.estimates.status <= Status.unidentified
    status = np.where(is_optimum, "ok", fits.table["status"].to_numpy(object))
    status[fits.estimates.remark == Remark.too_few] = "no_data"
    rate = predict(fits, age, 1.0, None)["rate"].to_numpy().reshape(len(schedules), -1)
    spline, message = fits.model.law.spline, fits.table["message"].to_numpy(object)
    last = None if spline is None else fits.estimates.theta[:, spline.size]
    return Tail(rate, first_ages(fits.prepared), status, message, last, fits.model.target == "rate")


def king_hardy_tail(
    schedules: Schedules, ages: tuple[float, float] | None, exposure: str, age: np.ndarray
) -> Tail:
    found = block_estimates(schedules, ages, exposure)
    first_age = np.full(len(schedules), (age_range(ages) or USUAL_AGES)[0])
    rate = np.asarray(rates("makeham", found, age))
    return Tail(rate, first_age, found["status"], found["message"])
