"""Directly standardised rates of observed data."""

import numpy as np
import pandas as pd

from jaxmort.analysis.health.cause_rows import pack_by_cause
from jaxmort.analysis.health.groups import PART, SAME_AGE, label_of
from jaxmort.analysis.health.limits import gamma_limits
from jaxmort.analysis.health.standards import Standard, stationary_population
from jaxmort.analysis.tables.closing import OLD_AGE
from jaxmort.analysis.tables.observed import life_table
from jaxmort.analysis.tables.rows import observed_schedules
from jaxmort.errors import DataWarning, InputError, warn
from jaxmort.fitting.results import keyed
from jaxmort.io.causes import cause_columns
from jaxmort.io.keys import Keys
from jaxmort.io.widths import in_layouts
from jaxmort.schedules.keys import describe
from jaxmort.schedules.packing import Schedules

_STATUSES = ("ok", "no_data", "invalid", "no_interval")
_OPENED = "end in a group that is taken to be open; give it a `width` of inf, or set `ages`"
_EMPTY_TOP = "have nobody in the standard's oldest group, which is merged with the one below"
_NO_DATA = "are no_data: an age has no row, or a missing count or rate, or a group has no exposure"
_INVALID = "are invalid: a count or a rate is negative or infinite"


def of_data(data: pd.DataFrame, standard: Standard, level: float, by: Keys | None) -> pd.DataFrame:
    schedules = _packed(data, by)
    keys, has_counts = schedules.keys, {"deaths", "exposure"} <= set(schedules.values)
    found = np.full((3, len(keys)), np.nan)
    notes = {words: np.zeros(len(keys), bool) for words in (_OPENED, _EMPTY_TOP, _INVALID)}
    parts, shortfalls = list(in_layouts(schedules.present, PART)), []
    for rows, has in parts:
        own, where = schedules.take(rows).intervals(has), describe(keys, rows[0])
        end = own.age[-1] + own.width[-1]
        if own.age[-1] >= OLD_AGE and end < np.inf == standard.edges[-1]:
            # Rows that reach the standard's open group leave no doubt where they belong.
            notes[_OPENED][rows], end = own.age[-1] < standard.edges[-2], np.inf
        if own.age[0] > standard.edges[0] or end < standard.edges[-1]:
            shortfalls.append(too_few_ages(where, own.age[0], end, standard))
        elif not _has_gap(own, standard):
            merged = standard.merged(own.age, end, where)
            *found[:, rows], notes[_EMPTY_TOP][rows], notes[_INVALID][rows] = _rates(own, merged)
    if len(shortfalls) == len(parts):
        raise shortfalls[0]
    found[:, notes[_INVALID]] = np.nan
    rate, variance, heaviest = found
    notes[_NO_DATA] = np.isnan(rate) & ~notes[_INVALID]
    _warn_of(keys, notes)
    lower, upper = gamma_limits(rate, variance, heaviest, level)
    status = np.select([notes[_INVALID], notes[_NO_DATA]], [2, 1], 0 if has_counts else 3)
    columns = {"rate": rate, "se": np.sqrt(variance), "lower": lower, "upper": upper}
    columns |= {} if has_counts else dict.fromkeys(("lower", "upper"), variance)
    return keyed(keys, columns | {"status": pd.Categorical.from_codes(status, _STATUSES)})


def too_few_ages(where: str, first: float, end: float, standard: Standard) -> InputError:
    edges = standard.edges[(standard.edges >= first) & (standard.edges <= end)]
    remedy = "Give a standard with those ages."
    if len(edges) > 1:
        last = "None" if np.isinf(edges[-1]) else f"{edges[-1] - 1:g}"
        remedy = f"For the rate at those ages alone, pass ages=({edges[0]:g}, {last})."
    return InputError(
        f"The ages of {where} are {label_of(first, end)}, but the standard's are "
        f"{label_of(*standard.edges[[0, -1]])}. {remedy}"
        + " If the last group is open, give it a `width` of inf."
        * bool(end < standard.edges[-1])
    )


def _packed(data: pd.DataFrame, by: Keys | None) -> Schedules:
    named = cause_columns(getattr(data, "columns", ()))
    if by is not None:
        named = [name for name in named if name in ([by] if isinstance(by, str) else by)]
    schedules = pack_by_cause(data, by, named) if named else observed_schedules(data, by)
    if "rate" in schedules.values or {"deaths", "exposure"} <= set(schedules.values):
        return schedules
    return observed_schedules(life_table(data, by=by), list(schedules.keys))


def _has_gap(own: Schedules, standard: Standard) -> bool:
    ends, later = (own.age + own.width)[:-1], own.age[1:]
    is_within = (later > standard.edges[0]) & (ends < standard.edges[-1])
    # Files leave out the highest ages where nobody is left.
    is_within &= ends < max(standard.edges[-2], OLD_AGE) if np.isinf(standard.edges[-1]) else True
    return bool(np.any(is_within & (ends < later - SAME_AGE)))


@np.errstate(all="ignore")
def _rates(own: Schedules, standard: Standard) -> tuple[np.ndarray, ...]:
    """The rate, its variance and the weight of its heaviest death; and masks for two notes."""
    groups = standard.groups_of(own.age)
    is_within = np.asarray(groups.any(axis=1))
    own, groups = own.intervals(is_within), groups[is_within].astype(float)
    has_counts = {"deaths", "exposure"} <= set(own.values)
    exposure = own.values.get("exposure")
    if has_counts:
        deaths = own.values["deaths"]
    else:
        if exposure is None:
            exposure = stationary_population(own.age, own.width, np.nan_to_num(own.values["rate"]))
        deaths = own.values["rate"] * exposure
        # Published rates are blank at the highest ages if nobody is left there.
        is_top = np.logical_and.accumulate(np.isnan(deaths)[:, ::-1], axis=1)[:, ::-1]
        exposure = np.where(is_top & (own.age >= 100), 0.0, exposure)
    assert exposure is not None
    deaths = np.where((exposure == 0) & np.isnan(deaths), 0.0, deaths)
    is_invalid = np.any((np.fmin(deaths, exposure) < 0) | np.isinf(deaths + exposure), axis=1)
    deaths, exposure = deaths @ groups, exposure @ groups
    is_empty = np.logical_and.accumulate((exposure == 0)[:, ::-1], axis=1)[:, ::-1]
    is_empty &= standard.edges[:-1] > OLD_AGE
    share, top = (
        np.tile(standard.share, (len(own), 1)),
        np.maximum(np.sum(~is_empty, axis=1), 1) - 1,
    )
    for column in share, deaths:
        column[np.arange(len(own)), top] += np.sum(column, axis=1, where=is_empty)
    weight = np.where(is_empty | (share == 0), 0.0, share / exposure)
    rate, variance = np.sum(weight * deaths, axis=1), np.sum(weight**2 * deaths, axis=1)
    is_known = np.isfinite(rate)
    found = np.where(
        is_known, [rate, variance if has_counts else rate * np.nan, weight.max(1)], np.nan
    )
    return *found, is_empty.any(axis=1) & is_known, is_invalid


def _warn_of(keys: pd.DataFrame, notes: dict[str, np.ndarray]) -> None:
    said = [
        f"{mask.sum():,} of {len(keys):,} schedules {words} (first: "
        f"{describe(keys, int(mask.argmax()))})."
        for words, mask in notes.items()
        if mask.any()
    ]
    if said:
        warn(" ".join(said), DataWarning)
