"""Deaths by cause, as arrays of populations, causes and ages, with their total."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxmort.analysis.health.cause_rows import pack_by_cause
from jaxmort.analysis.health.cause_totals import Counts, places_of_totals
from jaxmort.errors import DataWarning, InputError, unknown, warn
from jaxmort.io.causes import cause_columns, nested_pair
from jaxmort.io.keys import Keys, codes_of, group_rows
from jaxmort.schedules.keys import describe
from jaxmort.schedules.packing import Schedules

OTHER = "other"
#: Exposures, and numbers that are not whole, may differ by this share through rounding.
_ROUNDING = 1e-3
#: Half the last digit of a count with two decimals, and of such a rate per 100,000.
_LAST_DIGIT = {"deaths": 5e-3, "rate": 5e-8}
_ONE_LEVEL = "If some causes are parts of others, keep one level of them."


@dataclass(frozen=True)
class Causes:
    total: Schedules  # of all causes: deaths and exposure, or rates
    names: list[object]
    deaths: np.ndarray  # (populations, causes, intervals); rates, if the total holds those
    is_understated: np.ndarray  # (populations, causes): some count was missing

    @property
    def has_counts(self) -> bool:
        return "deaths" in self.total.values

    @classmethod
    def of(cls, data: pd.DataFrame, cause: Hashable, by: Keys | None) -> "Causes":
        cause, labels = _cause_key(data, cause)
        each, (_, *labels) = pack_by_cause(data, by, [cause, *labels])
        keys = each.keys.drop(columns=labels)
        _refuse_finer_labels(each.keys, cause, labels)
        grouping = group_rows(keys, [name for name in keys if name != cause])
        code, names = codes_of(keys[cause].array, sort=True)
        place, shape = (grouping.row_schedule, code), (len(grouping.first_row), len(names))

        def spread(cells: np.ndarray, absent: float) -> np.ndarray:
            found = np.full((*shape, cells.shape[1]), absent, cells.dtype)
            found[place] = cells
            return found

        is_listed = spread(each.present, False)
        own = keys.drop(columns=[cause]).iloc[grouping.first_row].reset_index(drop=True)
        total = Schedules(own, each.age, each.width, np.asarray(is_listed.any(axis=1)), {})
        measure = "deaths" if {"deaths", "exposure"} <= set(each.values) else "rate"
        if measure not in each.values:
            raise InputError(
                "Causes need 'deaths' and 'exposure', or 'rate'. "
                f"The data have: {', '.join(each.values) or 'none'}."
            )
        cells = _Cells(total, list(names), spread(each.values[measure], 0.0), measure)
        cells.refuse(
            (cells.deaths < 0) | np.isinf(cells.deaths), f"has a negative or infinite {measure!r}"
        )
        if measure == "deaths":
            exposure = spread(each.values["exposure"], np.nan)
            total.values["exposure"] = cells.one_exposure(exposure, "rate" in each.values)
        return cells.with_total(is_listed)


def _cause_key(data: pd.DataFrame, cause: Hashable) -> tuple[Hashable, list[Hashable]]:
    """The column of causes, and any others that look like one."""
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"Causes need a pandas DataFrame of deaths, not {type(data).__name__}.")
    columns = [*data.columns, *filter(None, data.index.names)]
    alike = cause_columns(columns)
    if cause == "cause" and cause not in columns and alike:
        cause = max(alike, key=lambda name: name in data and data[name].nunique())
    if not isinstance(cause, Hashable) or cause not in columns:
        raise unknown("`cause` column", cause, columns)
    return cause, [name for name in alike if name != cause]


def _refuse_finer_labels(keys: pd.DataFrame, cause: Hashable, labels: list[Hashable]) -> None:
    for name in labels:
        if keys[[cause, name]].drop_duplicates()[cause].duplicated().any():
            raise InputError(
                f"Both {cause!r} and {name!r} name causes, and the second splits the first. Pass "
                f"cause={name!r}, or add the deaths up over it."
            )


@dataclass(frozen=True)
class _Cells:
    total: Schedules  # whose values are being filled in
    names: list[object]
    deaths: np.ndarray
    measure: str

    def name(self, population: int, interval: int) -> str:
        own = describe(self.total.keys, population) + ", " if len(self.total.keys.columns) else ""
        return f"{own}age {self.total.age[interval]:g}"

    def refuse(self, is_faulty: np.ndarray, fault: str) -> None:
        if is_faulty.any():
            population, cause, interval = np.argwhere(is_faulty)[0]
            raise InputError(
                f"Cause {self.names[cause]!r} {fault} at {self.name(population, interval)}."
            )

    @np.errstate(all="ignore")
    def one_exposure(self, exposure: np.ndarray, may_be_implied: bool) -> np.ndarray:
        """An exposure that was worked out from a rounded rate is best for the largest cause."""
        lowest, highest = np.fmin.reduce(exposure, axis=1), np.fmax.reduce(exposure, axis=1)
        if not np.any(lowest < highest):
            return highest
        largest = np.where(np.isnan(exposure + self.deaths), -1, self.deaths).argmax(axis=1)
        chosen = np.take_along_axis(exposure, largest[:, None], axis=1)
        chosen = np.where(np.isnan(chosen), highest[:, None], chosen)
        differs = np.abs(exposure - chosen) > _ROUNDING * chosen
        if may_be_implied:
            differs &= np.abs(self.deaths / exposure - self.deaths / chosen) > (
                _LAST_DIGIT["rate"] + _LAST_DIGIT["deaths"] / chosen
            )
        if differs.any():
            population, cause, interval = cell = tuple(np.argwhere(differs)[0])
            raise InputError(
                f"The exposure differs between causes at {self.name(population, interval)}: it is "
                f"{exposure[cell]:,.8g} for {self.names[cause]!r}, and "
                f"{chosen[population, 0, interval]:,.8g} for "
                f"{self.names[largest[population, interval]]!r}. Give every cause that of the "
                "whole population."
            )
        return chosen[:, 0]

    def with_total(self, is_listed: np.ndarray) -> Causes:
        is_missing = np.isnan(self.deaths) & self.total.present[:, None]
        known = np.where(np.isnan(self.deaths), 0.0, self.deaths)
        every = known.sum(axis=1)
        slack = _ROUNDING * every / 2 + _LAST_DIGIT[self.measure] * len(self.names)
        slack[(every == np.round(every)) & (self.measure == "deaths")] = 0
        counts = Counts(known, is_missing, is_listed, slack)
        place = places_of_totals(self.total.keys, self.names, counts)
        total = np.where(np.all(is_missing | ~is_listed, axis=1), np.nan, every)
        rest, own = np.zeros(every.shape), (np.flatnonzero(place >= 0), place[place >= 0])
        total[own[0]] = np.where(is_listed[own], self.deaths[own], np.nan)
        rest[own[0]] = (2 * total - every)[own[0]]
        if np.any(rest < -slack):
            population, interval = cell = tuple(np.argwhere(rest < -slack)[0])
            raise InputError(
                f"The causes add up to {total[cell] - rest[cell]:,.8g} at "
                f"{self.name(population, interval)}, but {self.names[place[population]]!r} has "
                f"{total[cell]:,.8g}. {_ONE_LEVEL}"
            )
        self.total.values[self.measure] = total
        has_rows = np.asarray(is_listed.any(axis=2))
        is_missing &= ~np.isnan(total)[:, None]
        self._warn_of_gaps(has_rows, is_missing)
        known[own], has_rows[own] = 0, False
        if not (is_cause := has_rows.any(axis=0)).any():
            raise InputError(f"The data hold no cause but {self.names[0]!r}.")
        names = [self.names[number] for number in np.flatnonzero(is_cause)]
        if (pair := nested_pair(names)) is not None:
            warn(
                f"The codes of {pair[0]!r} and {pair[1]!r} overlap, so deaths may be counted "
                f"twice. {_ONE_LEVEL}",
                DataWarning,
            )
        names = [OTHER if pd.isna(name) or name == "" else name for name in names]
        found = Causes(self.total, names, known[:, is_cause], is_missing.any(axis=2)[:, is_cause])
        return _with_rest(found, np.where(rest > slack, rest, 0.0))

    def _warn_of_gaps(self, has_rows: np.ndarray, is_missing: np.ndarray) -> None:
        if not has_rows.all():
            population, cause = np.argwhere(~has_rows)[0]
            warn(
                f"{np.sum(~has_rows.all(axis=1)):,} populations have no rows for a cause that "
                "others have, so their causes may not cover all deaths (first: "
                f"{self.names[cause]!r} in {describe(self.total.keys, population)}).",
                DataWarning,
            )
        if is_missing.any():
            population, cause, interval = np.argwhere(is_missing)[0]
            warn(
                f"{is_missing.sum():,} cells have a missing or suppressed count, which is taken as "
                f"0 (first: {self.names[cause]!r} at {self.name(population, interval)}). Their "
                "causes are understated, and so is the total unless there are rows for 'All "
                "causes'.",
                DataWarning,
            )


def _with_rest(causes: Causes, rest: np.ndarray) -> Causes:
    """The deaths that no cause has go to the one called "other", which is added if need be."""
    names, deaths, is_understated = list(causes.names), causes.deaths, causes.is_understated
    if rest.any():
        names.append(next((name for name in names if str(name).lower() == OTHER), OTHER))
        deaths = np.concatenate([deaths, rest[:, None]], axis=1)
        is_understated = np.pad(is_understated, [(0, 0), (0, 1)])
    while names.count(names[-1]) > 1:
        first = names.index(names.pop())
        deaths[:, first] += deaths[:, -1]
        deaths, is_understated = deaths[:, :-1], is_understated[:, :-1]
    return Causes(causes.total, names, deaths, is_understated)
