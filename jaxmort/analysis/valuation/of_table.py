"""A frame of rates as a basis: a published table, or one for each year of a projection."""

from dataclasses import replace

import numpy as np
import pandas as pd

from jaxmort.analysis.forecasts.series import series_of, years_of
from jaxmort.analysis.tables.reading import FromRates
from jaxmort.analysis.tables.rows import CERTAIN_DEATH, Rows, observed_rows, observed_schedules
from jaxmort.analysis.tables.sexes import sex_codes
from jaxmort.analysis.valuation.basis import Basis
from jaxmort.analysis.valuation.lives import Lives
from jaxmort.analysis.valuation.matching import matched
from jaxmort.analysis.valuation.surfaces import Surfaces, stacked
from jaxmort.errors import DataWarning, InputError, warn
from jaxmort.io.names import key_role
from jaxmort.kernels.tables.separation import LAST_AGE
from jaxmort.schedules.keys import describe

#: A table that ends before this age leaves much to its last rate.
OLD = 100
#: A table that has not reached this rate still has many alive.
_HIGH_RATE = 0.4
_CLOSE_IT = "Close it first, with jaxmort.life_table(data, close='kannisto'), or fit a law"


def of_table(frame: pd.DataFrame, lives: Lives, needed: np.ndarray, extrapolate: bool) -> Basis:
    schedules = observed_schedules(frame, None)
    if {"ax", "probability", "rate"} <= set(own := schedules.values):  # a finished life table
        in_open_row = np.where(np.isinf(schedules.width), own["rate"], np.nan)
        schedules = replace(
            schedules, values={"probability": own["probability"], "rate": in_open_row}
        )
    rows = observed_rows(schedules, initial=False, use_ax=False)
    over = next((name for name in rows.keys if key_role(name) == "year"), None)
    keys, members = rows.keys, list(np.arange(len(rows.keys))[:, None])
    if is_projected := over is not None and lives.year is not None and keys[over].nunique() > 1:
        keys, members = series_of(rows.keys, over)
    series, used = pd.factorize(matched(lives, keys), sort=True)
    members = [members[number] for number in used]
    keeps_q = bool(rows.keeps_q[np.concatenate(members)].any())
    for schedule in np.concatenate(members):
        _check(rows, schedule, keeps_q)
    first_age = np.array([rows.age[own, 0].min() for own in members])
    last_age = np.array([rows.age[rows.last][own].max() for own in members])
    first_year = None
    if is_projected:
        year = years_of(rows.keys, over)
        first_year = np.array([year[own[0]] for own in members])
        for own in (own for own in members if np.any(np.diff(year[own]) != 1)):
            raise InputError(
                f"Cohort rates need every {over!r}, but the table has a gap after "
                f"{describe(rows.keys, own[np.argmax(np.diff(year[own]) != 1)])}. Select one year."
            )
    values = stacked([_by_age(rows, own) for own in members])
    surfaces = Surfaces(values, first_age, last_age, first_year, np.array(list(map(len, members))))
    _judge_ends(rows, [own[-1] for own in members], series, lives, needed, extrapolate)
    open_age = np.minimum(last_age, LAST_AGE)[series]
    sex = sex_codes(keys)[used][series]
    return Basis(
        FromRates(keeps_q), sex, first_age[series], open_age, needed, None, surfaces, series
    )


def _check(rows: Rows, schedule: int, keeps_q: bool) -> None:
    size, name = rows.size[schedule], describe(rows.keys, schedule)
    if rows.status[schedule]:
        raise InputError(f"The basis cannot be used for {name}. {' '.join(rows.notes)}")
    age, width = rows.age[schedule, :size], rows.width[schedule, :size]
    if np.any(width[:-1] != 1) or np.any(age % 1):
        raise InputError(
            f"A basis needs single years of age, which {name} does not have. Fit a law to it, or "
            "use jaxmort.ungroup."
        )
    if keeps_q != rows.keeps_q[schedule]:
        raise InputError(f"The basis has probabilities, but only rates for {name}. Give one kind.")


def _by_age(rows: Rows, schedules: np.ndarray) -> np.ndarray:
    """(schedules, ages), with NaN where one lacks an age that is not beyond its last."""
    first, last = rows.age[schedules, 0].min(), rows.age[rows.last][schedules]
    found = np.full((len(schedules), int(last.max() - first) + 1), np.nan)
    for own, schedule, end in zip(found, schedules, (last - first).astype(int), strict=True):
        size = rows.size[schedule]
        own[(rows.age[schedule, :size] - first).astype(int)] = rows.rate[schedule, :size]
        is_certain = rows.ends_all[schedule] and np.isnan(own[end])
        own[end:] = CERTAIN_DEATH if is_certain else own[end]
    return found


def _judge_ends(
    rows: Rows,
    schedules: list[int],
    series: np.ndarray,
    lives: Lives,
    needed: np.ndarray,
    extrapolate: bool,
) -> None:
    """The last rate of a table holds for ever."""
    age, width, rate = (own[rows.last][schedules] for own in (rows.age, rows.width, rows.rate))
    for life in np.flatnonzero((lives.age >= (age + width)[series]) & (not extrapolate)):
        raise InputError(
            f"The basis ends at age {age[series[life]]:g}, but {lives.name(life)} is "
            f"{lives.age[life]:.4g}. {_CLOSE_IT}, or pass extrapolate=True."
        )
    highest = np.fmax.reduce(np.where(rows.age >= 60, rows.rate, 0)[schedules], axis=1)
    is_certain = rows.ends_all[schedules] & np.isnan(rate)
    is_doubtful = np.where(
        is_certain, highest < _HIGH_RATE, (age < OLD) | (rate < np.minimum(highest, 1) / 2)
    ) & ~(is_certain & (age >= OLD))
    if len(found := np.flatnonzero(is_doubtful[series] & (needed > age[series] + 1))):
        own = series[found[0]]
        ending = (
            "where all who are left are taken to die, so values may be too low"
            if is_certain[own]
            else f"with a rate of {rate[own]:.3g}, which is taken to hold for ever, so values may "
            "be too high"
        )
        warn(
            f"The basis ends at age {age[own]:g} {ending} (first: {lives.name(found[0])}). "
            f"{_CLOSE_IT}.",
            DataWarning,
        )
