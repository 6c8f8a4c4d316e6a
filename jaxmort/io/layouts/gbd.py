"""Results of the Global Burden of Disease study, from IHME: one value a row."""

import math
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxmort.errors import DataWarning, InputError, warn
from jaxmort.io.ages import distinct, schedule_by_all_keys, whole_if_possible
from jaxmort.io.exports import key_called, matches, picked, with_own_measures
from jaxmort.io.implied import with_exposure
from jaxmort.io.labels import Kind, age_of
from jaxmort.io.measures import COUNTS
from jaxmort.io.names import MEASURES, name_of
from jaxmort.io.options import Options
from jaxmort.io.overlaps import without_overlaps
from jaxmort.io.scales import is_all_causes, per_person, unscaled
from jaxmort.io.sources import NothingToFit
from jaxmort.io.table import Part, Table, to_part

_COLUMNS = {
    name: f"{name}name {name} {name}id".replace("_", "")
    for name in ("population_group", "measure", "location", "sex", "age", "cause", "rei", "metric")
} | {"value": "val value"}
_MEASURES = {
    "deaths, number": "deaths",
    "deaths, rate": "rate",
    "exposure, number": "exposure",
    "population, number": "population",
    "probability of death, probability of death": "probability",
    "life expectancy, years": "ex",
}
_PER = 100_000
_WEEK, _MONTH = 7 / 365, 28 / 365
_INFANTS = {
    "0-6 days|<7 days|early neonatal": (0, _WEEK),
    "7-27 days|late neonatal": (_WEEK, _MONTH),
    "(<28|0-27) days|neonatal": (0, _MONTH),
    "28-364 days|1-11 months|post ?neonatal": (_MONTH, 1),
    "1-5 months": (_MONTH, 0.5),
    "6-11 months": (0.5, 1),
    "12-23 months": (1, 2),
}
#: IHME's codes, for exports that have no names, or have them in another language.
_CODES = {
    "measure": {1: "Deaths"},
    "metric": {1: "Number", 2: "Percent", 3: "Rate"},
    "sex": {1: "Male", 2: "Female", 3: "Both"},
    "age": {
        **{1: "<5", 2: "0-6 days", 3: "7-27 days", 4: "28-364 days", 5: "1-4", 21: "80+"},
        **{code: f"{5 * code - 25}-{5 * code - 21}" for code in range(6, 21)},
        **{22: "All ages", 23: "5-14", 24: "15-49", 25: "50-69", 26: "70+", 28: "<1", 34: "2-4"},
        **{27: "Age-standardized", 30: "80-84", 31: "85-89", 32: "90-94", 42: "<28 days"},
        **{235: "95+", 238: "12-23 months", 388: "1-5 months", 389: "6-11 months"},
    },
}


def read(table: Table, options: Options) -> Part | None:
    if table.publisher != "gbd":
        return None
    cells = picked(replace(table, frame=_decoded(table)), _COLUMNS, "upper|lower", options)
    place, cause, risk = (
        key_called(name, table.frame, _COLUMNS[name], options)
        for name in ("location", "cause", "rei")
    )
    ids = [column for column in table.frame if matches("locationid", column)]
    if ids and place is not None:
        cells["location_id"] = table.frame[ids[0]]  # Georgia is a country and a state
    cells = with_own_measures(_with_measures(cells, table, options), "measure", table.origin)
    part = to_part(replace(table, frame=_with_intervals(cells, table.origin)), unscaled(options))
    # The deaths from one risk factor may be few, whatever their cause.
    all_causes = risk not in part.frame and is_all_causes(part.frame, cause)
    published = {"rate": _rates_per(table, part.frame, all_causes, options), "probability": 1}
    return replace(
        part,
        frame=per_person(part.frame, published, options, table.origin, all_causes),
        causes=(cause, risk),
        spare_keys=("location_id", "population_group"),
        finish=_finish,
    )


def _finish(part: Part) -> pd.DataFrame:
    frame = without_overlaps(_without_spare_infants(part.frame), part.origin)
    if {"deaths", "rate"} <= set(frame) and (
        lone := (frame["deaths"].isna() != frame["rate"].isna()).sum()
    ):
        warn(
            f"{part.origin}: {lone:,} cells have only one of Number and Rate. Read all the files "
            "of a download together.",
            DataWarning,
        )
    frame = _with_one_first_year(with_exposure(frame, part.causes, part.origin))
    return frame.assign(age=whole_if_possible(frame["age"].to_numpy(float)))


def _rates_per(
    table: Table, frame: pd.DataFrame, all_causes: "pd.Series | bool", options: Options
) -> float:
    """IHME's scale, unless small rates of single causes show signs of having been divided by it."""
    if "rate" not in frame or options.per or np.any(all_causes) or not frame["rate"].max() <= 1:
        return _PER
    columns = {n: c for n in ("val|value", "lower") for c in table.frame if matches(n, c)}
    numbers = table.frame[list(columns.values())].apply(pd.to_numeric, errors="coerce")
    if "lower" in columns and (numbers.iloc[:, 0] < numbers.iloc[:, 1] / 1000).any():
        return 1
    if "deaths" in frame or name_of(options.renamed(columns["val|value"])).role != "rate":
        return _PER
    warn(
        f"{table.origin}: the column that is mapped to `rate` is read per person-year, since none "
        f"of its rates passes 1. If it is as IHME gives it, add per={_PER}.",
        DataWarning,
    )
    return 1


def _decoded(table: Table) -> pd.DataFrame:
    """The cells, with English names in place of codes and of their translations."""
    cells = table.frame.copy(deep=False)
    has_names = False
    for name, known in _CODES.items():
        columns = [c for pattern in _COLUMNS[name].split() for c in cells if matches(pattern, c)]
        if not columns:
            continue
        rows, codes = distinct(cells[columns[-1]])
        are_codes = all(str(code).isdecimal() for code in codes)
        # Older exports put codes under plain headings. Beside a measure's name, an age is an age.
        has_names |= name == "measure" and not are_codes
        if are_codes and (matches(".*id", columns[-1]) or not has_names):
            english = np.array([known.get(int(str(code))) for code in codes], object)[rows]
            others = "code " * (len(columns) == 1) + cells[columns[0]].astype(str).astype(object)
            cells[columns[0]] = np.where(pd.isna(english), others, english)
    return cells


def _with_measures(cells: pd.DataFrame, table: Table, options: Options) -> pd.DataFrame:
    """The rows about mortality, with `measure` saying what each holds."""
    said = cells["measure"].astype(str) + ", " + cells["metric"].astype(str)
    measure = said.str.lower().map(_MEASURES)
    if measure.isna().all():
        raise NothingToFit(
            f"This export holds {said.iloc[0]!r}, which is no measure of mortality by age. Export "
            "the measure Deaths, with the metrics Number and Rate."
        )
    others = said[measure.isna() & (cells["metric"].astype(str).str.lower() != "percent")]
    if len(others):
        listed = ", ".join(repr(str(name)[:60]) for name in others.unique()[:5])
        warn(f"{table.origin}: rows of other measures are left out: {listed}.", DataWarning)
    held = {name_of(name).role for name in measure.dropna().unique()}
    for column in [column for column in table.frame if matches("val|value", column)]:
        asked = name_of(options.renamed(column)).role
        if asked in MEASURES and asked not in held:
            raise InputError(
                f"Column {column!r} holds no {asked}. Leave it out of the `columns` option."
            )
    return cells.drop(columns="metric").assign(measure=measure)[measure.notna().to_numpy()]


def _with_intervals(cells: pd.DataFrame, origin: str) -> pd.DataFrame:
    rows, labels = distinct(cells["age"])
    intervals = [_interval(str(label)) for label in labels]
    unread = [str(label) for label, found in zip(labels, intervals, strict=True) if found is None]
    for label in [label for label in unread if not label.startswith("code ")][:1]:
        raise InputError(f"Cannot read the age {label[:60]!r}. Correct it, or export in English.")
    if unread:
        warn(
            f"{origin}: rows of ages that are not known are left out: {', '.join(unread[:10])}. "
            "Export the results with names.",
            DataWarning,
        )
    start, end = np.array([found or (math.nan, math.nan) for found in intervals], float)[rows].T
    if np.isnan(start).all():
        raise NothingToFit(f"This export has only the ages {labels[0]!r}. Export age groups.")
    return cells.assign(age=start, width=end - start)[~np.isnan(start)]


def _interval(label: str) -> tuple[float, float] | None:
    """The first age and the end of a group; NaN for a summary of all ages."""
    text = label.lower().replace(" to ", "-")
    for pattern, interval in _INFANTS.items():
        if re.fullmatch(pattern, text):
            return interval
    age = age_of(label)
    if age.kind is Kind.TOTAL or re.search("standardi[sz]ed", text):
        return math.nan, math.nan
    if age.kind in (Kind.START, Kind.RANGE, Kind.EXACT):
        return age.start, age.end + (age.kind is Kind.RANGE)
    return None


def _without_spare_infants(frame: pd.DataFrame) -> pd.DataFrame:
    """Without the parts of the first year, in schedules that have it whole as well."""
    schedule = schedule_by_all_keys(frame)
    has_whole = np.bincount(schedule, (frame["age"] == 0) & (frame["width"] == 1)) > 0
    return frame[~(has_whole[schedule] & (frame["age"] < 1) & (frame["width"] < 1))]


def _with_one_first_year(frame: pd.DataFrame) -> pd.DataFrame:
    """The parts of the first year as one, where counts allow it: life tables have their own rules
    for age 0, and laws are not made for the first days."""
    measures = [name for name in MEASURES if name in frame]
    counts = [name for name in measures if name in COUNTS]
    if set(measures) - set(counts) - ({"rate"} if "exposure" in counts else set()):
        return frame
    schedule = schedule_by_all_keys(frame)
    is_part = ((frame["age"] < 1) & (frame["width"] < 1)).to_numpy()
    is_part = (
        is_part & np.isclose(np.bincount(schedule, frame["width"].where(is_part, 0)), 1)[schedule]
    )
    is_first = is_part & (frame["age"] == 0).to_numpy()
    for name in counts:
        frame.loc[is_first, name] = np.bincount(schedule, frame[name].where(is_part, 0))[
            schedule[is_first]
        ]
    frame.loc[is_first, "width"] = 1.0
    if "rate" in frame:
        frame["rate"] = frame["rate"].mask(is_first, frame["deaths"] / frame["exposure"])
    return frame[is_first | ~is_part].reset_index(drop=True)
