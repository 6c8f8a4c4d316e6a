"""How the functions that take a user's data begin."""

import pandas as pd

from jaxmort.schedules.packing import Keys, Schedules, pack
from jaxmort.schedules.scale import check_scale


def checked_schedules(
    data: pd.DataFrame, by: Keys | None, weights: str | None = None, *, copy: bool = True
) -> Schedules:
    """The frame packed with any column of weights, and refused if its scale is a mistake."""
    schedules = pack(data, by, extra=[] if weights is None else [weights], copy=copy)
    check_scale(schedules)
    return schedules
