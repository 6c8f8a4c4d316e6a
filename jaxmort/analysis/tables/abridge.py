"""Life tables laid end to end as flat columns, and their rows merged into wider groups."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jaxmort.errors import InputError


class Stacked(NamedTuple):
    """The rows of every table, one table after another."""

    size: np.ndarray  # rows in each table
    columns: dict[str, np.ndarray]


def as_ages(ages: Iterable[float], argument: str) -> np.ndarray:
    """A user's ages as a rising array."""
    try:
        values = np.array(list(ages), float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or len(values) == 0 or not np.all((values >= 0) & (values <= 1000)):
        raise InputError(f"`{argument}` must list ages from 0 to 1000, such as [0, 1, 5, 10].")
    return np.unique(values)


def standard_groups(last_age: float) -> np.ndarray:
    """0, 1, 5, 10, ..."""
    return np.append([0.0, 1.0], np.arange(5, last_age + 1, 5))


def merge_rows(tables: Stacked, starts: np.ndarray) -> Stacked:
    """Keep each table's first row and those at `starts`; every other joins the row before it.

    l, T and e stay as they are, so nothing is lost to grouped rates.
    """
    old = tables.columns
    first_rows = np.cumsum(tables.size) - tables.size
    is_kept = np.isin(np.round(old["age"], 9), np.round(starts, 9))
    is_kept[first_rows] = True
    kept = np.flatnonzero(is_kept)
    new = {name: column[kept] for name, column in old.items()}
    merged = np.diff(kept, append=len(is_kept))
    for name in ("width", "dx", "Lx"):
        new[name] = np.add.reduceat(old[name], kept)
    if "status" in old:
        new["status"] = np.maximum.reduceat(old["status"], kept)
    age_at_death = old["age"] - np.repeat(new["age"], merged) + old["ax"]
    lived_by_dying = np.add.reduceat(old["dx"] * age_at_death, kept)
    is_new = (merged > 1) & (new["Lx"] > 0)
    np.divide(new["dx"], new["Lx"], out=new["mx"], where=is_new)
    np.divide(new["dx"], new["lx"], out=new["qx"], where=is_new)
    np.copyto(new["ax"], new["width"] / 2, where=is_new)
    np.divide(lived_by_dying, new["dx"], out=new["ax"], where=is_new & (new["dx"] > 0))
    size = np.add.reduceat(is_kept.astype(int), first_rows)
    new["qx"] = np.minimum(new["qx"], 1.0)
    new["qx"][np.cumsum(size) - 1] = np.where(np.isnan(new["ex"][np.cumsum(size) - 1]), np.nan, 1.0)
    return Stacked(size, new)
