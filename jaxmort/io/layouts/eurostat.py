"""Eurostat's bulk TSV and SDMX-CSV files."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from jaxmort.io.ages import key_columns
from jaxmort.io.labels import PERIOD
from jaxmort.io.names import MEASURES, VALUE
from jaxmort.io.options import Options
from jaxmort.io.table import Part, Table, to_part

_TIME = re.compile(r"\\(time|TIME_PERIOD)")
_FLAGS = r"(?<=[0-9:])\s*[A-Za-z@][A-Za-z@ ]*$"
_DATASETS = {
    "magec": "deaths",
    "pjan": "population",
    "d2jan": "population",
    "mlexpec": "ex",
    "mdthrt": "rate",
}
#: Y_OPEN starts wherever a schedule's other ages end, so it is parked here until they are known.
_OPEN_START = 999


def unpack(text: str) -> str:
    """The first column of a bulk file packs several, with commas between them."""
    return text.replace(",", "\t") if re.match(rf"\w+(,\w+)+{_TIME.pattern}\t", text) else text


def read(table: Table, options: Options) -> Part | None:
    cells = table.frame
    names = list(map(str, cells.columns))
    if "age" not in names:
        return None
    if {"TIME_PERIOD", "OBS_VALUE"} <= set(names):
        dataset = " ".join(
            str(cells[n].iloc[0]) for n in ("DATAFLOW", "STRUCTURE_ID") if n in names
        )
        # Dimensions are in lower case; each may be followed by its label, which is not.
        dimensions = [name for name in names if re.fullmatch("[a-z0-9_]+", name)]
        cells = cells[[*dimensions, "TIME_PERIOD", "OBS_VALUE"]]
        cells = cells.rename(columns={"TIME_PERIOD": "year", "OBS_VALUE": VALUE})
    elif any(map(_TIME.search, names)):
        dataset = ""
        years = [name for name in names if re.fullmatch(PERIOD, name)]
        values = {y: cells[y].astype(object).replace(_FLAGS, "", regex=True) for y in years}
        cells = cells.assign(**values).rename(columns=lambda name: _TIME.sub("", name))
    else:
        return None
    dataset = f"{dataset} {table.source.stem}".lower()
    measures = [measure for code, measure in _DATASETS.items() if code in dataset]
    if "unit" in cells.columns and (cells["unit"] == "YR").all():
        measures.append("ex")
    if "indic_de" in cells.columns:  # the chance of surviving only repeats that of dying
        cells = cells[(cells["indic_de"] != "PROBSURV").to_numpy(bool, na_value=True)]
    constant = [name for name in ("freq", "unit") if name in cells and cells[name].nunique() == 1]
    cells = cells.drop(columns=constant).rename(columns={"geo": "country"})
    cells["age"] = cells["age"].astype(object).replace("Y_OPEN", f"{_OPEN_START}+")
    for name in "age", "sex":  # a download with labels has "Y5:5 years"
        if name in cells.columns:
            cells[name] = cells[name].astype(object).replace(r":.*", "", regex=True)
    part = to_part(
        replace(table, frame=cells, usual_decimal="."), options, next(iter(measures), None)
    )
    frame = _without_overlaps(part.frame) if "width" in part.frame.columns else part.frame
    return replace(part, frame=frame, counts_on_new_year="population" in measures)


def _without_overlaps(frame: pd.DataFrame) -> pd.DataFrame:
    """Eurostat lists sums such as 75+ among the groups; keep each schedule's finest groups."""
    keys = key_columns(frame)
    frame = frame.sort_values([*keys, "age", "width"], ignore_index=True)
    age, width = frame["age"].to_numpy(copy=True), frame["width"].to_numpy()
    is_filled = frame[[name for name in MEASURES if name in frame]].notna().any(axis=1).to_numpy()
    is_kept = np.zeros(len(frame), bool)
    finest = cache(_finest)
    groups = frame.groupby(keys, dropna=False).indices.values() if keys else [np.arange(len(age))]
    for rows in groups:
        closed = rows[is_filled[rows] & np.isfinite(width[rows])]
        parked = rows[age[rows] == _OPEN_START]
        if len(closed):
            age[parked] = (age[closed] + width[closed]).max()
        rows = rows[age[rows] < _OPEN_START]
        intervals = zip(age[rows], age[rows] + width[rows], is_filled[rows], strict=True)
        is_kept[rows[finest(tuple(intervals))]] = True
    return frame.assign(age=age)[is_kept].reset_index(drop=True)


def _finest(intervals: tuple[tuple[float, float, bool], ...]) -> list[int]:
    """The groups to keep: those with values that finer ones do not make up, then empty ones."""
    filled = sorted((start, end) for start, end, is_filled in intervals if is_filled)

    def is_sum(start: float, end: float) -> bool:
        reached = {start}
        for first, last in filled:
            if first in reached and (first, last) != (start, end):
                reached.add(last)
        return end in reached

    def priority(place: int) -> tuple[bool, float]:
        start, end, is_filled = intervals[place]
        return (False, start - end) if is_filled else (True, end - start)

    kept: list[int] = []
    for place in sorted(range(len(intervals)), key=priority):
        start, end, is_filled = intervals[place]
        # A repeat of the same group stays, to be refused with the schedule's name.
        rivals = (intervals[i] for i in kept if intervals[i] != intervals[place])
        if not (is_filled and is_sum(start, end)) and all(
            end <= first or last <= start for first, last, _ in rivals
        ):
            kept.append(place)
    return kept
