"""Directly standardised rates of observed data."""

import numpy as np
import pandas as pd

from jaxmort.analysis.health.cause_rows import pack_by_cause
from jaxmort.analysis.health.groups import PART, label_of
from jaxmort.analysis.health.limits import gamma_limits
from jaxmort.analysis.health.standards import FEW_ALIVE, Standard, stationary_population
from jaxmort.analysis.tables.closing import OLD_AGE, SAME_AGE
from jaxmort.analysis.tables.observed import life_table
from jaxmort.analysis.tables.rows import observed_schedules
from jaxmort.errors import DataWarning, InputError, warn
from jaxmort.fitting.results import keyed
from jaxmort.io.causes import cause_columns
from jaxmort.io.keys import Keys
from jaxmort.io.scales import is_all_causes
from jaxmort.io.tidy import tidy
from jaxmort.io.widths import in_layouts
from jaxmort.schedules.keys import describe
from jaxmort.schedules.packing import Schedules

_STATUSES = ("ok", "no_data", "invalid", "no_interval", "understated")
_OPENED = "end in a group that is taken to be open; give it a `width` of inf, or set `ages`"
_EMPTY_TOP = "have nobody in the standard's oldest group, which is merged with the one below"
_UNDERSTATED = "are understated: a cause's missing or suppressed count is taken as 0"
_NO_DATA = (
    "are no_data: an age lacks its row, deaths or exposure; use wider age groups, or leave that "
    "age out with `ages`"
)
_INVALID = "are invalid: a count or a rate is negative or infinite"
#: So many deaths without any exposure may be an accident of the oldest ages.
_STRAY_DEATHS = 5


def of_data(data: pd.DataFrame, standard: Standard, level: float, by: Keys | None) -> pd.DataFrame:
    schedules, is_understated = _packed(data := tidy(data), by, standard)
    keys, has_counts = schedules.keys, {"deaths", "exposure"} <= set(schedules.values)
    found = np.full((3, len(keys)), np.nan)
    notes = {words: np.zeros(len(keys), bool) for words in (_OPENED, _EMPTY_TOP, _INVALID)}
    parts, shortfalls = list(in_layouts(schedules.present, PART)), []
    for rows, has in parts:
        own, where = schedules.take(rows).intervals(has), describe(keys, rows[0])
        last, end = own.age[-1], own.age[-1] + own.width[-1]
        may_be_open = end >= FEW_ALIVE or (last >= OLD_AGE and "width" not in data)
        if may_be_open and end < np.inf == standard.edges[-1]:
            is_plain = end >= FEW_ALIVE and last >= standard.edges[-2]
            notes[_OPENED][rows], end = not is_plain, np.inf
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
    notes[_UNDERSTATED] = is_understated & np.isfinite(rate)
    _warn_of(keys, notes)
    lower, upper = np.where(has_counts, gamma_limits(rate, variance, heaviest, level), np.nan)
    status = np.select(
        [notes[_INVALID], notes[_NO_DATA], notes[_UNDERSTATED], not has_counts],
        list(map(_STATUSES.index, ("invalid", "no_data", "understated", "no_interval"))),
    )
    columns = {"rate": rate, "se": np.sqrt(variance), "lower": lower, "upper": upper}
    return keyed(keys, columns | {"status": pd.Categorical.from_codes(status, _STATUSES)})


def too_few_ages(where: str, first: float, end: float, standard: Standard) -> InputError:
    edges = standard.edges[(standard.edges >= first) & (standard.edges <= end)]
    remedy = "Give a standard with those ages."
    if len(edges) > 1:
        last = "None" if np.isinf(edges[-1]) else f"{edges[-1] - 1:g}"
        remedy = f"For the rate at those ages alone, pass ages=({edges[0]:g}, {last})."
    if end < standard.edges[-1]:
        remedy += " If the last group is open, give it a `width` of inf."
    else:
        remedy += " If rows without deaths were left out, put them back."
    return InputError(
        f"The ages of {where} are {label_of(first, end)}, but the standard's are "
        f"{label_of(*standard.edges[[0, -1]])}. {remedy}"
    )


def _packed(
    data: pd.DataFrame, by: Keys | None, standard: Standard
) -> tuple[Schedules, np.ndarray]:
    """The schedules, and whether each is a single cause whose missing counts were taken as 0."""
    named = cause_columns(data.columns)
    if by is not None:
        named = [name for name in named if name in ([by] if isinstance(by, str) else by)]
    each = pack_by_cause(data, by, named)[0] if named else observed_schedules(data, by)
    has_counts = {"deaths", "exposure"} <= set(each.values)
    if not (has_counts or "rate" in each.values):
        each = observed_schedules(life_table(data, by=by), list(each.keys))
    if not (named and has_counts):
        return each, np.zeros(len(each), bool)
    deaths = each.values["deaths"]
    is_missing = np.isnan(deaths) & (each.values["exposure"] > 0)
    is_missing &= ~np.asarray(is_all_causes(each.keys, named[0]))[:, None]
    deaths[is_missing] = 0
    return each, np.any(is_missing & standard.groups_of(each.age).any(axis=1), axis=1)


def _has_gap(own: Schedules, standard: Standard) -> bool:
    """Files leave out the highest ages where nobody is left, and those gaps do not count."""
    ends, later = (own.age + own.width)[:-1], own.age[1:]
    is_within = (later > standard.edges[0]) & (ends < min(standard.edges[-1], FEW_ALIVE))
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
        exposure = np.where(is_top & (own.age >= FEW_ALIVE), 0.0, exposure)
    assert exposure is not None
    deaths = np.where((exposure == 0) & np.isnan(deaths), 0.0, deaths)
    is_invalid = np.any((np.fmin(deaths, exposure) < 0) | np.isinf(deaths + exposure), axis=1)
    deaths, exposure = deaths @ groups, exposure @ groups
    is_empty = np.logical_and.accumulate((exposure == 0)[:, ::-1], axis=1)[:, ::-1]
    is_empty &= (standard.edges[:-1] > OLD_AGE) & (deaths <= _STRAY_DEATHS)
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
