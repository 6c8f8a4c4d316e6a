"""The UN's World Population Prospects: life tables as CSV, and the wide files of its R package."""

import re
from dataclasses import replace

import numpy as np

from jaxmort.errors import InputError
from jaxmort.io.labels import PERIOD, sex_of
from jaxmort.io.measures import COUNTS, measure_in
from jaxmort.io.names import MEASURES, name_of, with_scale
from jaxmort.io.options import Options
from jaxmort.io.table import Part, Table, in_order, to_part

_LONG = {
    "Location": "country",
    "LocID": "country_code",  # some regions share a name
    "Variant": "variant",
    "Sex": "sex",
    "Time": "year",
    "AgeGrpStart": "age",
    "AgeGrpSpan": "width",
}


def read(table: Table, options: Options) -> Part | None:
    names = list(table.frame.columns)
    if {"Location", "Time", "AgeGrpStart", "AgeGrpSpan"} <= set(names):
        return _read_long(table, options)
    is_labelled = set(names[:3]) in ({"country_code", n, "age"} for n in ("name", "country"))
    if is_labelled and names[3:] and all(re.fullmatch(PERIOD, str(name)) for name in names[3:]):
        return _read_wide(table, options)
    return None


def _read_long(table: Table, options: Options) -> Part:
    cells = table.frame
    measures = {name: new for name in cells.columns if (new := _measure(str(name)))}
    labels = [name for name in _LONG if name in cells.columns]
    if not measures:
        raise InputError(
            f"This UN file has no deaths, populations or life-table columns, only "
            f"{', '.join(map(str, cells.columns))}. "
            "Use a Life_Table file, or name its measures with the `columns` option."
        )
    if "Variant" in labels and cells["Variant"].nunique() == 1:
        labels.remove("Variant")
    frame = cells[[*labels, *measures]].rename(columns=_LONG | measures)
    part = to_part(replace(table, frame=frame), options)
    return replace(part, counts_on_new_year="1january" in table.source.stem.lower())


def _measure(name: str) -> str | None:
    """A column's name with its unit: the UN counts people and deaths in thousands."""
    if found := re.fullmatch("(Pop|Death|Exposure)(Male|Female|Total)", name):
        return f"{found[1]} in thousands {found[2]}"
    known = name_of(name)
    if known.role in COUNTS and known.per == 1:
        return with_scale(name, 1e-3)
    return name if known.role in MEASURES else None


def _read_wide(table: Table, options: Options) -> Part | None:
    cells = table.frame.rename(columns={"name": "country"})
    # The package's files of populations and fertility label their ages 0-4, 5-9.
    if list(map(str, cells["age"].iloc[:3])) != ["0", "1", "5"]:
        measure = options.measure or ("population" if table.source.stem.startswith("pop") else None)
        if measure is None or name_of(measure).role not in COUNTS:
            return None
        return to_part(replace(table, usual_decimal="."), options, _measure(measure))
    measure = _measure(options.measure or measure_in(table.source.stem) or "rate")
    part = to_part(replace(table, frame=cells, usual_decimal="."), options, measure)
    frame = part.frame
    by_place = frame.groupby(["country_code", "year"], sort=False)["age"]
    next_age = by_place.transform(lambda ages: ages.sort_values().shift(-1))
    frame = frame.assign(width=(next_age - frame["age"]).fillna(np.inf))
    if sex := re.search(r"mx([FMB])", table.source.stem):
        frame["sex"] = sex_of(sex[1])
    keys = [name for name in ("country", "country_code", "sex", "year") if name in frame.columns]
    return replace(part, frame=in_order(frame[keys + [n for n in frame if n not in keys]]))
