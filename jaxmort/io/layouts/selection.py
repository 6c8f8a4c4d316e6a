"""Whether the rows of a select table are ages at entry or ages reached."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxmort.errors import DataWarning, warn

#: British select tables may run by attained age, which they write q[x-t]+t.
_BY_ATTAINED_AGE = "[x-t]"
#: How many times fewer values must be out of order by attained age, to prove it or to suggest it.
_PROVES, _SUGGESTS = 10, 3
#: Values say nothing unless the select and ultimate tables share this many ages.
_TELLING_AGES = 5


def with_attained_ages(
    tables: Sequence[pd.DataFrame], descriptions: Sequence[str], origin: str
) -> list[pd.DataFrame]:
    """Select values stand by the age at entry, unless the file shows otherwise."""
    first = min((table["duration"].min() for table in tables if "duration" in table), default=0)
    frames = []
    for place, (table, description) in enumerate(zip(tables, descriptions, strict=True)):
        if _is_select(table) and _BY_ATTAINED_AGE not in description:
            ultimate = next((t for t in tables[place + 1 : place + 2] if not _is_select(t)), None)
            by_entry = table.assign(age=table["age"] + table["duration"] - first)
            table = table if _has_attained_ages(table, by_entry, ultimate, origin) else by_entry
        frames.append(table.sort_values([n for n in ("duration", "year", "age") if n in table]))
    return frames


def _is_select(table: pd.DataFrame) -> bool:
    return "duration" in table and table["duration"].nunique() > 1


def _has_attained_ages(
    table: pd.DataFrame, by_entry: pd.DataFrame, ultimate: pd.DataFrame | None, origin: str
) -> bool:
    """Selection wears off, so at one attained age mortality rises with duration to the ultimate."""
    sign, is_in_doubt = "", False
    if (np.diff(table.groupby("duration")["age"].max()) == 1).all():
        sign = "each duration ends one age later than the last"
    elif ultimate is not None and ultimate["age"].isin(table["age"]).sum() >= _TELLING_AGES:
        as_written, shifted = (_falls(select, ultimate) for select in (table, by_entry))
        if shifted > max(_PROVES * as_written, 1):
            sign = "mortality would otherwise fall with duration"
        # By age at entry, nobody reaches the ultimate table before the select period is over.
        starts_early = ultimate["age"].min() <= table["age"].min()
        is_in_doubt = shifted > _SUGGESTS * as_written or (starts_early and as_written == 0)
    if sign:
        warn(
            f"{origin}: the rows of the select table are read as attained ages, q[x-t]+t, because "
            f"{sign}. If they are ages at entry, add the years since entry to `age`.",
            DataWarning,
        )
    elif is_in_doubt:
        warn(
            f"{origin} does not show whether the rows of its select table are ages at entry or "
            "attained ages. They are read as ages at entry, q[x]+t. If they are attained ages, "
            "subtract the years since entry from `age`.",
            DataWarning,
        )
    return bool(sign)


def _falls(select: pd.DataFrame, ultimate: pd.DataFrame) -> int:
    """How often a value is below that of the duration before it, at the same `age`."""
    cells = pd.concat([select, ultimate.assign(duration=select["duration"].max() + 1)])
    steps = cells.sort_values("duration").groupby("age")[["duration", "value"]].diff()
    return int(((steps["duration"] == 1) & (steps["value"] < 0)).sum())
