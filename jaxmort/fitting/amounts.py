"""Fits in which each life counts by its amount, such as its pension.

A cell's amounts that die vary as a Poisson count of units does, where the unit is the mean of the
squared amounts over their mean. So its deaths and exposure are put in those units, and the unit is
its weight.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from jaxmort.errors import InputError
from jaxmort.fitting.settings import BY_AMOUNTS, Settings
from jaxmort.fitting.ties.structure import tie_groups
from jaxmort.schedules.packing import Schedules

AMOUNTS = ("amount_deaths", "amount_exposure", "amount_exposure_squared")


def wants_amounts(data: pd.DataFrame, weights: str | None) -> bool:
    """Whether `weights` asks for a fit by amounts. A column named "amount" is an ordinary column of
    weights, unless it holds the very amounts by which the records were split."""
    if not (isinstance(weights, str) and weights == "amount"):
        return False
    if weights not in (columns := set(getattr(data, "columns", ()))):
        return True
    if not {*AMOUNTS, "exposure"} <= columns or data[weights].dtype.kind not in "iuf":
        return False
    return bool(np.allclose(data[weights] * data["exposure"], data["amount_exposure"]))


@np.errstate(all="ignore")
def in_units(schedules: Schedules, settings: Settings) -> tuple[Schedules, Settings]:
    if not set(AMOUNTS) <= set(schedules.values):
        raise InputError(
            f"weights='amount' needs a column of that name, or else {', '.join(AMOUNTS)}, which "
            "jaxmort.from_records gives with `amount`."
        )
    is_poisson = settings.loss in (None, "poisson") and settings.target in (None, "rate")
    if not (
        is_poisson and settings.exposure == "central" and settings.errors in (None, "sandwich")
    ):
        raise InputError(
            "A fit by amounts has the Poisson loss, central exposure and errors that allow for the "
            "spread of the amounts. Leave `loss`, `target`, `exposure` and `errors` out."
        )
    dead, exposed, squares = (schedules.values[name] for name in AMOUNTS)
    # The weights are scaled to a mean of 1, so that the size of the amounts does not change how the
    # data weigh against a penalty.
    group = (
        tie_groups(schedules.keys, settings)
        if not settings.pool or settings.is_regression
        else np.arange(len(schedules))
    )
    mean = np.divide(*(np.bincount(group, np.nansum(own, axis=1)) for own in (squares, exposed)))
    mean = np.nan_to_num(mean, nan=1.0)[group, None]
    unit = np.where(exposed > 0, squares / exposed, mean)
    values = {"deaths": dead / unit, "exposure": exposed / unit, BY_AMOUNTS: unit / mean}
    return replace(schedules, values=values), replace(settings, weights=BY_AMOUNTS)


def refuse_amounts(is_by_amounts: bool, function: str) -> None:
    if is_by_amounts:
        raise InputError(
            f"A fit by amounts has no likelihood, which {function} needs. Choose the model by "
            "lives, and then fit it with weights='amount'."
        )
