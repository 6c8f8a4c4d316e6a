"""Exports of GENESIS, the database of Destatis and the German states, and of Spain's INE."""

import re
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from jaxmort.errors import DataWarning, InputError, warn
from jaxmort.io.ages import distinct
from jaxmort.io.exports import matches
from jaxmort.io.formats.crosstab import UNIT
from jaxmort.io.labels import PERIOD, YEAR, Kind, age_of, sex_of
from jaxmort.io.measures import COUNTS
from jaxmort.io.names import RATIOS, VALUE, is_measure, is_survival, key_role, name_of
from jaxmort.io.numbers import is_number
from jaxmort.io.options import Options
from jaxmort.io.overlaps import without_overlaps
from jaxmort.io.scales import per_person, unscaled
from jaxmort.io.sources import NothingToFit
from jaxmort.io.table import Part, Table, to_part

_UNIT = f"(?i){UNIT}"
_DAY = rf"\d\d\.\d\d\.({YEAR})|({YEAR})-\d\d-\d\d(?: 00:00:00)?"
_YEARS_END = r"31\.12\..*|.*-12-31.*"
_HIDDEN = ["x", "/"]
_STATISTIC = r"(?i)statisti|fortschreibung|updating|sterbetafeln|life tables"
#: A title lists these in place of one place, where the places are a variable.
_MANY = r"(?i)(bundes)?l(ä|ae)nder|kreise|gemeinden|regierungsbezirke|.*districts|jahre|years"
_GERMANY = "Deutschland"


def read(table: Table, options: Options) -> Part | None:
    if table.publisher not in ("genesis", "ine"):
        return None
    is_genesis, is_crosstab = table.publisher == "genesis", "variable 0" in table.frame
    cells = table.frame
    if is_crosstab:
        dates = [re.fullmatch(rf"\w+:? ({PERIOD}|{_DAY})", line) for line in table.title]
        for found in filter(None, dates):
            cells = cells.assign(title=found[1])
    elif is_genesis:
        cells = _from_flat(cells)
    else:
        cells = cells.rename(columns=lambda name: VALUE if matches("total", name) else name)
    cells, stated = _named(cells, table.title, options, keeps_names=not is_genesis)
    cells = _with_measures(cells, table, options)
    cells["age"] = _mapped(cells["age"], _as_interval)
    on_new_year = False
    if "year" in cells:
        cells, on_new_year = _with_years(cells, table.origin)
    if is_genesis:
        options = replace(options, missing=[*options.missing, *_HIDDEN])
        stated |= {"region": place} if (place := _place(table)) else {}
        part = to_part(replace(table, frame=cells), options)
        frame = without_overlaps(part.frame, table.origin)
        return replace(part, frame=frame, counts_on_new_year=on_new_year, stated=stated)
    table = replace(table, frame=cells, usual_decimal=table.usual_decimal or ",")
    part = to_part(table, unscaled(options))
    frame = without_overlaps(part.frame, table.origin, keeps_order=True)
    frame = per_person(frame, dict.fromkeys(RATIOS, 1000), options, table.origin)
    return replace(part, frame=frame, counts_on_new_year=on_new_year)


def _place(table: Table) -> str | None:
    """The one place that a table is of: on the line below its statistic's name, or else the first
    in its title's list. The flat format has it as a variable."""
    if (table.frame.filter(regex=r"(?i)\d.(variable.attribute|auspraegung).code") == "DG").any(
        axis=None
    ):
        return _GERMANY
    below = [b for a, b in pairwise(table.title) if re.search(_STATISTIC, a) and ":" not in a]
    places = [line for line in below if not re.search(r"[(:\d]", line)]
    places = [line for line in places if not (is_measure(line) or sex_of(line))]
    listed = re.findall(r"^[^:\n]+: ([^,\n]+),", "\n".join(table.title), re.M)
    places += [name for name in listed[:1] if not key_role(name) and not re.match(_MANY, name)]
    return places[0].replace("Germany", _GERMANY) if places else None


def _with_years(cells: pd.DataFrame, origin: str) -> tuple[pd.DataFrame, bool]:
    """Days as years, and whether they are the years' ends."""
    days = cells["year"].astype(str)
    is_end = days.str.fullmatch(_YEARS_END).to_numpy(bool)
    if is_end.any() and not is_end.all():  # the day of a census
        warn(
            f"{origin}: the count on {days[~is_end].iloc[0]} is left out, since the others are at "
            "the end of a year.",
            DataWarning,
        )
        cells = cells[is_end]
    return cells.assign(year=_mapped(cells["year"], _year_of_day)), bool(is_end.any())


def _from_flat(cells: pd.DataFrame) -> pd.DataFrame:
    """The flat format has four columns for each variable: its code and name, and its label's."""

    def column(pattern: str) -> pd.Series:
        for name in cells.columns:
            if matches(pattern, name):
                return cells[name]
        raise InputError("A column of the flat export is missing. Download it again.")

    keys = {"year": column("time|zeit")}
    for name in cells.columns:
        if found := re.fullmatch(r"(?i)(\d+).(variable|merkmal).label", str(name)):
            prefix = f"{found[1]}(variableattribute|auspraegung)"
            labels, codes = column(prefix + "label"), column(prefix + "code")
            if set(codes) != {"DG"}:  # all of Germany, which the other formats have in the title
                keys[cells[name].iloc[0]] = labels
            if codes.nunique() > labels.nunique():
                keys[f"{cells[name].iloc[0]} code"] = codes
    frame = pd.DataFrame(keys)
    # In the older form, each measure has a column, headed as BEV002__Gestorbene__Anzahl.
    headings = {name: str(name).split("__") for name in cells.columns}
    blocks = [
        frame.assign(measure=parts[1].replace("_", " "), unit=parts[2], value=cells[name])
        for name, parts in headings.items()
        if len(parts) == 3 and parts[2].lower() != "q"
    ]
    if blocks:
        return pd.concat(blocks)
    measure, unit = column("valuevariablelabel"), column("valueunit")
    return frame.assign(measure=measure, unit=unit, value=column("value"))


def _named(
    cells: pd.DataFrame, title: Sequence[str], options: Options, keeps_names: bool
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Each variable under the name that its labels show, and the sex if no column has it."""
    labels = {name: list(map(str, distinct(cells[name])[1])) for name in cells if name != VALUE}
    roles = {
        name: name if name in (VALUE, "measure", "unit", "year") else _role(labels[name])
        for name in cells
    }
    # A total alone does not show what it is the total of.
    totals = [name for name in labels if set(map(sex_of, labels[name])) == {"total"}]
    is_listed = "sex" in map(key_role, re.split(r"\W+", " ".join(title)))
    for name in sorted(totals, key=lambda name: key_role(name) != "sex"):
        is_sex = key_role(name) == "sex" or (is_listed and str(name).startswith("variable "))
        if is_sex and "sex" not in roles.values():
            roles[name] = "sex"
    columns: dict[Hashable, pd.Series] = {}
    stated = {} if "sex" in roles.values() else {"sex": "total"}
    for name, role in roles.items():
        role = "age" if name_of(name).role == "age" else role
        is_unnamed = str(name).startswith("variable ")
        is_key = role in (None, "sex", "year")
        if role is None or role in columns or (is_key and keeps_names and not is_unnamed):
            others = sum(str(taken).startswith("group") for taken in columns)
            role = name if not is_unnamed else f"group_{others + 1}" if others else "group"
        asked = options.renamed(role if is_unnamed else name)
        asked = options.renamed(role) if is_key and asked == name else asked
        if is_key and asked not in (name, role):
            role = asked
        if role is None and roles[name] == "sex":
            stated["sex"] = str(sex_of(labels[name][0]))
        if role is not None and (name == VALUE or any(labels[name])):
            columns[role] = cells[name]
    if "age" not in columns:
        raise NothingToFit("No variable of this export is age. Export a table by age.")
    return pd.DataFrame(columns), stated


def _role(labels: list[str]) -> str | None:
    ages = sum(age_of(label).start < 200 and not is_number(label) for label in labels)
    if ages and 2 * ages + 2 > len(labels):  # beside a total and an unknown age
        return "age"
    if all(re.fullmatch(_UNIT, label) for label in labels):
        return "unit"
    if any(is_measure(label) or is_survival(label) for label in labels):
        return "measure"
    if all(re.fullmatch(f"{PERIOD}|{_DAY}", label) for label in labels):
        return "year"
    sexes = set(map(sex_of, labels))
    return "sex" if None not in sexes and sexes != {"total"} else None


def _with_measures(cells: pd.DataFrame, table: Table, options: Options) -> pd.DataFrame:
    """Each row's measure with its scale, from the title if the table has only one."""
    if "measure" not in cells:
        lines = [re.fullmatch(r"(.+) \((.+)\)", line) for line in table.title]
        stated = [
            (found[1], found[2]) for found in lines if found and re.fullmatch(_UNIT, found[2])
        ]
        named = [(line, "") for line in table.title if is_measure(line)]
        measure, unit = next(iter(stated + named), (" ".join(table.title), ""))
        cells = cells.assign(measure=str(measure), unit=cells.get("unit", unit))
    labels = cells["measure"].astype(str)
    first = labels.iloc[0]
    is_unknown = labels.nunique() == 1 and not (is_measure(first) or is_survival(first))
    if is_unknown and options.measure:
        labels = labels.replace(first, options.measure)
    if "unit" in cells:
        labels = labels.mask(cells.pop("unit").astype(str) == "1000", labels + " in thousands")
    if not any(map(is_measure, labels.unique())):
        raise NothingToFit(
            f"This export holds {first[:200]!r}. Export deaths, populations, or a life table "
            "with its probabilities of death."
            + " If it is one of these, say which with the `measure` option."
            * is_unknown
        )
    # To GENESIS a dash is exactly zero. Of a life table's columns, it can only mean none given.
    is_dash = (cells[VALUE].astype(str) == "-") & ("-" not in options.missing)
    is_count = _mapped(labels, lambda label: name_of(label).role in COUNTS)
    if table.publisher == "genesis" and is_dash.any():
        cells[VALUE] = cells[VALUE].astype(object).mask(is_dash, np.where(is_count, "0", ""))
    return cells.assign(measure=labels)


def _as_interval(label: str) -> str:
    """One age is one year, though the user may have picked only every tenth."""
    age = age_of(label)
    is_one = age.kind is Kind.START and not is_number(label)
    return f"[{age.start:g}, {age.start + 1:g})" if is_one else label


def _year_of_day(label: str) -> str:
    """A count on 31 December is that of the next 1 January."""
    found = re.fullmatch(_DAY, label)
    if not found:
        return label
    return str(int(found[1] or found[2]) + bool(re.fullmatch(_YEARS_END, label)))


def _mapped(column: pd.Series, function: Callable[[str], object]) -> pd.Series:
    rows, labels = distinct(column)
    return pd.Series(
        np.array([function(str(label)) for label in labels], object)[rows], column.index
    )
