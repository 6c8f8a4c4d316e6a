"""The World Health Organization's Mortality Database, and its Global Health Observatory."""

from dataclasses import replace

import pandas as pd

from jaxmort.io.exports import key_called, matches, picked, with_own_measures
from jaxmort.io.implied import with_exposure
from jaxmort.io.labels import sex_of
from jaxmort.io.options import Options
from jaxmort.io.overlaps import without_overlaps
from jaxmort.io.scales import is_all_causes, per_person, unscaled
from jaxmort.io.sources import NothingToFit
from jaxmort.io.table import Part, Table, to_part

_DATABASE = {
    "country": "countryname",
    "country_code": "countrycode",
    "cause": "indicatorname indicatorcode",
    "sex": "sex",
    "year": "year",
    "age": "agegroup",
    "deaths": "number",
    "rate": "deathrateper100.*",
}
_DATABASE_REST = "region(code|name)|agegroupcode|percentage.*|agestandardi.*"
#: The export of one country, or of one cause, names it above the table.
_ABOVE = {
    "country(name)?": "country",
    "countrycode": "country_code",
    "(cause(ofdeath)?|indicator)(name)?": "cause",
}
_OBSERVATORY = {
    "indicator": "indicator ghodisplay indicatorcode ghocode",
    "country": "location countrydisplay spatialdim countrycode",
    "region": "regiondisplay regioncode",
    "sex": "sexdisplay sexcode",
    "year": "period timedim yeardisplay yearcode",
    "age": "agegroupdisplay agegroupcode",
    "value": "factvaluenumeric numericvalue numeric",
}


def read_database(table: Table, options: Options) -> Part | None:
    if table.publisher != "who":
        return None
    cells = picked(table, _DATABASE, _DATABASE_REST, options)
    cells["age"] = cells["age"].astype(str).str.strip("[]")
    called = {n: key_called(n, table.frame, _DATABASE[n], options) for n in _ABOVE.values()}
    for line in reversed(table.title):
        heading, _, label = (text.strip() for text in line.partition(":"))
        for name in [name for pattern, name in _ABOVE.items() if matches(pattern, heading)]:
            if label and called[name] is None and (key := options.renamed(name)):
                called[name] = key
                if key not in cells:
                    cells.insert(0, key, label.lstrip(", "))
    part = to_part(replace(table, frame=cells), unscaled(options))
    all_causes = is_all_causes(part.frame, called["cause"])
    frame = per_person(part.frame, {"rate": 100_000}, options, table.origin, all_causes)
    return replace(part, frame=frame, causes=[called["cause"]], finish=_finish)


def _finish(part: Part) -> pd.DataFrame:
    return with_exposure(without_overlaps(part.frame, part.origin), part.causes, part.origin)


def read_observatory(table: Table, options: Options) -> Part | None:
    if table.publisher != "gho":
        return None
    cells, wanted = table.frame, dict(_OBSERVATORY)
    # Numbered dimensions hold whatever the indicator has.
    for number in "123":
        for column in [column for column in cells if matches(f"dim{number}", column)]:
            labels = cells[column].dropna().astype(str).unique()
            kinds = [cells[c].iloc[0] for c in cells if matches(f"dim{number}type", c)]
            if any(matches("agegroup", kind) for kind in kinds) or "AGE" in "".join(labels[:1]):
                wanted["age"] = f"dim{number}"
            elif any(labels):
                wanted["sex" if all(map(sex_of, labels)) else str(column)] = f"dim{number}"
    if not any(matches(wanted["age"].replace(" ", "|"), column) for column in cells):
        raise NothingToFit("This WHO indicator has no age groups. Export a life table's.")
    cells = with_own_measures(picked(table, wanted, ".*", options), "indicator", table.origin)
    if "country" in cells and "region" in cells:
        cells["country"] = cells["country"].mask(cells["country"] == "", cells.pop("region"))
    part = to_part(replace(table, frame=cells), options)
    return replace(part, frame=without_overlaps(part.frame, table.origin))
