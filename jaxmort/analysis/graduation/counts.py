"""The counts behind crude rates: deaths with exposure, or with populations on 1 January."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxmort.errors import DataWarning, InputError, warn
from jaxmort.fitting.intake import pack
from jaxmort.io.keys import Keys, group_rows, key_names
from jaxmort.schedules.keys import describe
from jaxmort.schedules.packing import Schedules


def require_counts(schedules: Schedules) -> Schedules:
    if not {"deaths", "exposure"} <= set(schedules.values):
        raise InputError(
            "Crude rates need 'deaths', and 'exposure' or 'population'. "
            f"The data have: {', '.join(schedules.values) or 'none'}."
        )
    return schedules


def from_stocks(data: pd.DataFrame, by: Keys | None, year: str) -> Schedules:
    """Deaths and person-years over the years that have a population at both their ends."""
    wanted: list[Hashable] | None = None if by is None else [by] if isinstance(by, str) else [*by]
    yearly = pack(data, None if wanted is None else [*wanted, year])
    keys, values = yearly.keys, yearly.values
    key_names(year, list(keys.columns), "stocks")
    if "population" in values:
        yearly = replace(yearly, values=values | {"exposure": values["population"]})
    deaths, opening = (require_counts(yearly).values[name] for name in ("deaths", "exposure"))
    if keys[year].dtype.kind not in "iuf" or keys[year].isna().any():
        raise InputError(f"The `stocks` column {year!r} must hold calendar years, as numbers.")
    later = pd.MultiIndex.from_frame(keys.assign(**{year: keys[year] + 1}))
    following = pd.MultiIndex.from_frame(keys).get_indexer(later)
    closing = np.where(following[:, None] >= 0, opening[following], np.nan)
    is_whole = ~np.isnan(deaths) & ~np.isnan(opening) & ~np.isnan(closing)
    if not is_whole.any():
        raise InputError("No year has deaths, its own population and that of the next year.")
    if np.any(is_lost := (deaths > 0) & ~is_whole):
        warn(
            f"The deaths of {is_lost.sum():,} cells are left out, for want of a population at the "
            f"start or end of their year (first: {describe(keys, int(is_lost.any(1).argmax()))}).",
            DataWarning,
        )
    kept = [name for name in keys.columns if name != year] if wanted is None else wanted
    grouping = group_rows(keys, kept)

    def pooled(cells: np.ndarray) -> np.ndarray:
        total = np.zeros((len(grouping.first_row), cells.shape[1]))
        np.add.at(total, grouping.row_schedule, cells)
        return total

    with np.errstate(invalid="ignore"):
        counts = {"deaths": deaths, "exposure": (opening + closing) / 2}
    lowest = {"deaths": deaths, "exposure": np.minimum(opening, closing)}
    for name, cells in counts.items():
        total = np.where(pooled(is_whole) > 0, pooled(np.where(is_whole, cells, 0.0)), np.nan)
        # A negative count must not hide in a sum.
        negative = pooled(np.where(is_whole & (lowest[name] < 0), lowest[name], 0.0))
        counts[name] = np.where(negative < 0, negative, total)
    is_counted = yearly.present & ((following >= 0) | np.any(deaths > 0, axis=1))[:, None]
    present = pooled(is_counted if year in kept else yearly.present) > 0
    pooled_keys = keys[kept].iloc[grouping.first_row].reset_index(drop=True)
    return Schedules(pooled_keys, yearly.age, yearly.width, present, counts)
