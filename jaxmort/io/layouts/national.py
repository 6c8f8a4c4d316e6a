"""Exports of CDC WONDER, and the life tables of the US Social Security Administration."""

import re
from dataclasses import replace

from jaxmort.errors import DataWarning, warn
from jaxmort.io.names import name_of
from jaxmort.io.options import Options
from jaxmort.io.table import Part, Table, to_part

_WONDER_RATES_PER = "100,000"
#: D(x) and a(x), to the right of these, are commutation and annuity values, not deaths and ax.
_SSA_COLUMNS = ["Year", "x", "q(x)", "l(x)", "d(x)", "L(x)", "T(x)", "e(x)"]


def read_wonder(table: Table, options: Options) -> Part | None:
    cells = table.frame
    names = list(map(str, cells.columns))
    coded = [name for name in names if f"{name} Code" in names]
    if "Deaths" not in names or not any(name_of(name).role == "age" for name in coded):
        return None
    if "Notes" in names:
        cells = cells[(cells["Notes"] != "Total").to_numpy(bool, na_value=True)]
    kept = {}
    for name in names[: names.index("Deaths")]:
        if name == "Notes" or (name.removesuffix(" Code") in coded and name not in coded):
            continue
        kept[name] = cells["Year Code" if name == "Year" and name in coded else name]
        if name in coded and cells[f"{name} Code"].nunique() > cells[name].nunique():
            kept[f"{name} Code"] = cells[f"{name} Code"]
    kept |= {name: cells[name] for name in ("Deaths", "Population") if name in names}
    if "Crude Rate" in names:
        stated = re.search(r"Rates Per: ([0-9,]+)", " ".join(table.footnotes))
        rates = cells["Crude Rate"].astype(str).str.replace(" (Unreliable)", "", regex=False)
        kept[f"rate per {stated[1] if stated else _WONDER_RATES_PER}"] = rates
    if partial := [year for year in map(str, set(cells.get("Year", ()))) if "partial" in year]:
        warn(
            f"{table.origin}: {partial[0]} has part of a year's deaths over a whole year's "
            "population, so its rates are too low.",
            DataWarning,
        )
    part = to_part(replace(table, frame=cells[[]].assign(**kept), usual_decimal="."), options)
    if hidden := int((cells["Deaths"] == "Suppressed").sum()):
        warn(
            f"{table.origin}: {hidden:,} counts of under 10 deaths are suppressed. They are "
            "read as missing, so rates fitted at ages with few deaths will be too high. Fit only "
            "ages without such cells, or export wider groups.",
            DataWarning,
        )
    return part


def read_ssa(table: Table, options: Options) -> Part | None:
    if not {*_SSA_COLUMNS, "D(x)", "N(x)"} <= set(table.frame.columns):
        return None
    return to_part(replace(table, frame=table.frame[_SSA_COLUMNS]), options)
