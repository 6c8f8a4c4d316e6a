"""The results of many series, laid end to end in one frame."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.analysis.forecasts.projection import CAUSES, STATUSES, Projection
from jaxmort.analysis.forecasts.walk import Walk
from jaxmort.errors import InputError
from jaxmort.fitting.results import keyed
from jaxmort.io.ages import whole_if_possible

Columns = dict[Any, Any]
OfSeries = Callable[[int, Walk, np.ndarray], Columns]


def frame_of(
    projection: Projection, of_series: OfSeries, blank: Columns | None = None
) -> pd.DataFrame:
    return joined(projection, pieces_of(projection, of_series, blank), STATUSES)


def pieces_of(
    projection: Projection, of_series: OfSeries, blank: Columns | None = None
) -> list[Columns]:
    """With `blank`, a series that has no forecast keeps its rows: those columns and its status."""

    def piece(series: int, walk: Walk | None) -> Columns:
        year = projection.years(series)
        if walk is not None and len(year):
            return of_series(series, walk, year)
        if blank is None:
            return {}
        return {projection.plan.over: year[:, None], **blank, "status": projection.status[series]}

    return [piece(*each) for each in enumerate(projection.walks)]


def joined(
    projection: Projection, pieces: list[Columns], statuses: tuple[str, ...]
) -> pd.DataFrame:
    """The columns of every series, broadcast and laid end to end."""
    flat = [dict(zip(each, np.broadcast_arrays(*each.values()), strict=True)) for each in pieces]
    if not any(flat):
        cause = CAUSES.get(STATUSES[projection.status.max()], "end after the forecast")
        raise InputError(f"No series has a forecast: they {cause}.")
    columns = {
        name: np.concatenate([each[name].ravel() for each in flat if each])
        for name in max(flat, key=len)
    }
    for name in {projection.plan.over, "age", "cohort"} & set(columns):
        columns[name] = whole_if_possible(columns[name])
    if "status" in columns:
        columns["status"] = pd.Categorical.from_codes(columns["status"], statuses)
    counts = [next(iter(each.values())).size if each else 0 for each in flat]
    return keyed(projection.keys, columns, np.array(counts))
