"""Eurostat's bulk TSV and SDMX-CSV files."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxmort.io.ages import schedule_by_all_keys, whole_if_possible
from jaxmort.io.labels import PERIOD
from jaxmort.io.names import MEASURES, VALUE
from jaxmort.io.options import Options
from jaxmort.io.overlaps import without_overlaps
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
    frame = part.frame
    if "width" in frame.columns:
        frame = without_overlaps(_with_open_group(frame), table.origin)
    return replace(part, frame=frame, counts_on_new_year="population" in measures)


def _with_open_group(frame: pd.DataFrame) -> pd.DataFrame:
    """Y_OPEN at the age where its schedule's values end; without values, it is left out."""
    is_filled = frame[[name for name in MEASURES if name in frame]].notna().any(axis=1)
    end = (frame["age"] + frame["width"]).where(is_filled & np.isfinite(frame["width"]))
    last = end.groupby(schedule_by_all_keys(frame)).transform("max")
    frame = frame.assign(age=frame["age"].where(frame["age"] != _OPEN_START, last))
    frame = frame.dropna(subset="age")
    return frame.assign(age=whole_if_possible(frame["age"].to_numpy()))
