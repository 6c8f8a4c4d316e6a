"""The Human Mortality Database's weekly series, Short-Term Mortality Fluctuations."""

from dataclasses import replace

import numpy as np

from jaxmort.io.options import Options
from jaxmort.io.table import Part, Table, to_part

_KEYS = {"CountryCode": "country", "Sex": "sex", "Year": "year", "Week": "week"}
_FLAGS = ["Split", "SplitSex", "Forecast"]


def read(table: Table, options: Options) -> Part | None:
    cells = table.frame
    if not {*_KEYS, "D85p", "R85p"} <= set(cells.columns):
        return None
    cells = cells.drop(columns=_FLAGS, errors="ignore").rename(columns=_KEYS)
    part = to_part(replace(table, frame=cells), options)
    frame = part.frame.sort_values([*_KEYS.values(), "age"], ignore_index=True)
    # The rates are yearly, so this is a week's exposure. One with no deaths takes its year's.
    exposure = frame["deaths"] / frame["rate"].where(frame["rate"] > 0, np.nan)
    alike = [frame[name] for name in ("country", "sex", "year", "age")]
    exposure = exposure.fillna(exposure.groupby(alike).transform("median"))
    columns = [*_KEYS.values(), "age", "width", "deaths"]
    return replace(part, frame=frame[columns].assign(exposure=exposure))
