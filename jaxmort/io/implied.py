"""The exposure that deaths and their rates imply, for publishers who do not print it."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from jaxmort.errors import DataWarning, warn
from jaxmort.io.ages import key_columns, schedule_by_all_keys
from jaxmort.io.keys import group_rows


def with_exposure(
    frame: pd.DataFrame, same_across: Sequence[Hashable], origin: str
) -> pd.DataFrame:
    """Deaths over rates, where no exposure is given. A cell without deaths shows none, and takes
    that of the cells that differ from it only in the keys `same_across`, such as the cause."""
    if "deaths" not in frame or "rate" not in frame:
        return frame
    exposure = (frame["deaths"] / frame["rate"]).where((frame["deaths"] > 0) & (frame["rate"] > 0))
    if "exposure" in frame:
        exposure = frame["exposure"].fillna(exposure)
    is_wanted = frame["deaths"].notna() & frame["rate"].notna()
    if exposure.isna().any():
        keys = [name for name in key_columns(frame) if name not in same_across]
        alike = [
            group_rows(frame, keys).row_schedule,
            frame["age"],
            frame.get("width", frame["age"]),
        ]
        exposure = exposure.fillna(exposure.groupby(alike).transform("median"))
    if (is_hidden := is_wanted & exposure.isna()).any():
        exposure = exposure.mask(is_hidden, _from_neighbours(frame, exposure))
        warn(
            f"{origin} gives no exposure where there are no deaths ({is_hidden.sum():,} cells), so "
            "it is estimated from the nearest ages with deaths. Rates do not depend on that, but "
            "fits and standard errors do. For exact ones, add a column `population`, or read a "
            "file of populations with it.",
            DataWarning,
        )
    return frame.assign(exposure=exposure)


def _from_neighbours(frame: pd.DataFrame, exposure: pd.Series) -> pd.Series:
    """The geometric mean, for each year of age, of the nearest known exposures on either side.
    The rows of a schedule must be in order of age."""
    schedule = schedule_by_all_keys(frame)
    width = frame["width"] if "width" in frame else pd.Series(1.0, frame.index)
    years = width.where(np.isfinite(width)).groupby(schedule).ffill().fillna(1.0)
    density = np.log(exposure / years).groupby(schedule)
    return years * np.exp(pd.concat([density.ffill(), density.bfill()], axis=1).mean(axis=1))
