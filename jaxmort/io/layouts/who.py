"""The World Health Organization's Mortality Database, and its Global Health Observatory."""

import re
from dataclasses import replace

from jaxmort.io.exports import matches, picked
from jaxmort.io.implied import with_exposure
from jaxmort.io.labels import sex_of
from jaxmort.io.options import Options
from jaxmort.io.overlaps import without_overlaps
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
    "rate per 100000": "deathrateper100.*",
}
_DATABASE_REST = "region(code|name)|agegroupcode|percentage.*|agestandardi.*"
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
    cells = picked(table.frame, _DATABASE, _DATABASE_REST, options)
    cells["age"] = cells["age"].astype(str).str.strip("[]")
    # The export of one country names it above the table.
    for line in reversed(table.title):
        if found := re.fullmatch(r"Country (Name|Code): *(.+)", line):
            name = "country" if found[1] == "Name" else "country_code"
            if name not in cells:
                cells.insert(0, name, found[2])
    part = to_part(replace(table, frame=cells), options)
    frame = without_overlaps(part.frame, table.origin)
    causes = [options.renamed(c) for c in table.frame if matches("indicator(name|code)", c)]
    return replace(part, frame=with_exposure(frame, ["cause", *causes], table.origin))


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
    cells = picked(cells, wanted, ".*", options)
    if "country" in cells and "region" in cells:
        cells["country"] = cells["country"].mask(cells["country"] == "", cells.pop("region"))
    part = to_part(replace(table, frame=cells), options)
    return replace(part, frame=without_overlaps(part.frame, table.origin))
