"""How the functions that take a user's data begin."""

from collections.abc import Hashable, Sequence

import pandas as pd

from jaxmort.io.cells import cells_of
from jaxmort.io.keys import Keys
from jaxmort.schedules.packing import Schedules, pack_rows
from jaxmort.schedules.scale import check_scale


def pack(
    data: pd.DataFrame,
    by: Keys | None = None,
    *,
    extra: Sequence[str] = (),
    keys: Sequence[Hashable] = (),
    copy: bool = True,
) -> Schedules:
    """Pack the measures of a frame, and any `extra` columns. The frame is never changed, but
    without `copy` the values may be its own memory. Any `keys` tell schedules apart,
    whatever else does."""
    return pack_rows(*cells_of(data, by, extra, keys), copy=copy)


def checked_schedules(
    data: pd.DataFrame,
    by: Keys | None,
    weights: str | None = None,
    *,
    keys: Sequence[Hashable] = (),
    copy: bool = True,
) -> Schedules:
    """The frame packed with any column of weights, and refused if its scale is a mistake."""
    schedules = pack(data, by, extra=[] if weights is None else [weights], keys=keys, copy=copy)
    check_scale(schedules)
    return schedules
