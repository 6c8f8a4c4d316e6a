"""`jaxmort.healthy_years`: health expectancy by Sullivan's method."""

import numbers
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from jaxmort.analysis.delta import normal_quantile
from jaxmort.analysis.health.groups import PART, ends_of, label_of, pack_starts
from jaxmort.analysis.records.columns import heading_for
from jaxmort.analysis.tables import summary
from jaxmort.analysis.tables.abridge import as_ages
from jaxmort.analysis.tables.built import Built, as_tables, built
from jaxmort.analysis.tables.closing import SAME_AGE
from jaxmort.analysis.tables.intervals import noise_of
from jaxmort.analysis.tables.quantity import as_quantities
from jaxmort.errors import DataWarning, InputError, unknown, warn
from jaxmort.fitting.results import keyed
from jaxmort.io.ages import whole_if_possible
from jaxmort.io.keys import Keys
from jaxmort.io.numbers import to_numbers
from jaxmort.io.tidy import flatten, tidy
from jaxmort.io.widths import in_layouts
from jaxmort.kernels.tables.life_table import sum_backwards, survivors, years_lived
from jaxmort.schedules.keys import describe, partners
from jaxmort.schedules.packing import Schedules

#: The survey's columns get these names, so that a heading such as `n` is not taken for a width.
_ILL, _SIZE = "_ill", "_size"
#: A survey with more age groups than this is probably given by single years.
_MOST_GROUPS = 25


def healthy_years(
    data: pd.DataFrame,
    prevalence: Hashable | pd.DataFrame = "prevalence",
    size: Hashable | float | None = None,
    age: float | Iterable[float] = 65,
    level: float = 0.95,
    *,
    by: Keys | None = None,
) -> pd.DataFrame:
    """The years to be lived in good health: the keys, age, value, se, lower, upper, ex and status.

    Args:
        data: deaths and exposure, rates, or life tables.
        prevalence: the column that holds the share in ill health, from 0 to 1. For a survey with
            wider age groups, give a frame of its own, with any keys, `age` and `prevalence`.
        size: the column that holds the survey's count in each age group, or one count for all.
            Without it, the prevalence is taken to have no error.
        age: the age at which the years are counted, or several.
        level: the coverage of the interval.
        by: the columns that tell schedules apart; by default, all that do.

    >>> data = pd.DataFrame({"age": [85], "width": np.inf, "rate": 0.2, "prevalence": 0.4})
    >>> healthy_years(data, age=85)["value"].round(6).tolist()
    [3.0]
    """
    z, ages = normal_quantile(level), as_ages(np.ravel(np.array(age, object)), "age")
    tables, survey, has_widths = _intake(data, prevalence, size, by)
    ex, _, status = summary.read_tables(tables, as_quantities([f"e({x})" for x in ages]), None)
    partner = partners(tables.keys, survey.keys, "The prevalence")
    value, variance = np.full((2, *ex.shape), np.nan)
    for alike, both in in_layouts(np.hstack([tables.present, survey.present[partner]]), PART):
        rows = alike[partner[alike] >= 0]
        has, is_asked = np.split(both, [len(tables.age)])
        own, asked = built(tables, rows, has), survey.take(partner[rows]).intervals(is_asked)
        ex_se = tables.values["ex_se"][np.ix_(rows, has)] if "ex_se" in tables.values else None
        for column in np.flatnonzero(np.isfinite(ex[rows]).any(axis=0)):
            is_later = own.age >= ages[column] - SAME_AGE
            within = _within(own, is_later, asked.age, ends_of(survey, is_asked, has_widths))
            found = _sullivan(own, ex_se, is_later, within, asked.values)
            value[rows, column], variance[rows, column] = found
    is_blank = np.isnan(value) & np.isfinite(ex)
    if is_blank.any():
        row, column = np.argwhere(is_blank)[0]
        warn(
            f"{is_blank.sum():,} of {is_blank.size:,} values are no_data: they lack the prevalence "
            f"at some age (first: {describe(tables.keys, row)}, from age {ages[column]:g} on).",
            DataWarning,
        )
    value = np.where(np.isnan(ex), np.nan, value)
    has_error = (status == 0) & np.isfinite(value) & (size is not None or "ex_se" in tables.values)
    se = np.where(has_error, np.sqrt(variance), np.nan)
    places = map(summary.STATUSES.index, ("no_data", "no_interval"))
    status = np.select([is_blank, np.isnan(se) & (status == 0)], list(places), status)
    columns = {"value": value, "se": se, "lower": np.maximum(value - z * se, 0)}
    columns |= {"upper": value + z * se, "ex": ex}
    result = {"age": whole_if_possible(np.tile(ages, len(tables)))}
    result |= {name: column.ravel() for name, column in columns.items()}
    codes = pd.Categorical.from_codes(status.ravel(), summary.STATUSES)
    return keyed(tables.keys, result | {"status": codes}, len(ages))


def _intake(
    data: pd.DataFrame, prevalence: object, size: object, by: Keys | None
) -> tuple[Schedules, Schedules, bool]:
    """The life tables, the survey, and whether that states the widths of its groups."""
    if not isinstance(data, pd.DataFrame):
        raise InputError(
            f"data must be a pandas DataFrame, not {type(data).__name__}. For fits or a forecast, "
            "pass their life_table()."
        )
    is_apart = isinstance(prevalence, pd.DataFrame)
    asked = flatten(prevalence if is_apart else data)
    names = {_ILL: "prevalence" if is_apart else prevalence}
    if size is not None and not isinstance(size, numbers.Real):
        names[_SIZE] = size
    for name, heading in names.items():
        names[name] = heading_for(heading, asked.columns) if isinstance(heading, Hashable) else None
        if names[name] is None:
            raise unknown(f"`{'size' if name == _SIZE else 'prevalence'}` column", heading, asked)
    given = {heading: asked[heading] for heading in names.values()}
    given |= to_numbers(asked, given)
    asked = asked.drop(columns=list(given)).assign(**{n: given[h] for n, h in names.items()})
    if isinstance(size, numbers.Real):
        asked[_SIZE] = size
    extra = (_ILL, _SIZE) if size is not None else (_ILL,)
    frame = tidy(data if is_apart else asked)
    deaths = frame.drop(columns=list(extra), errors="ignore")
    tables = as_tables(
        deaths, by, se="ex_se" in frame or {"deaths", "exposure"} <= set(frame), build=True
    )
    asked = asked.rename(columns={heading_for(key, asked.columns): key for key in tables.keys})
    survey, has_widths = pack_starts(asked, None if is_apart else list(tables.keys), extra)
    _check(survey)
    return tables, survey, has_widths and is_apart


def _check(survey: Schedules) -> None:
    ill, size = survey.values[_ILL], survey.values.get(_SIZE, np.ones(1))
    for name, cells, is_faulty, need in [
        (
            "prevalence",
            ill,
            (ill < 0) | (ill > 1),
            "from 0 to 1. If it is in percent, divide by 100",
        ),
        ("size", size, ~(size >= 1) & (ill >= 0), "the count of those who were asked"),
    ]:
        if is_faulty.any():
            row, interval = np.argwhere(is_faulty)[0]
            raise InputError(
                f"The {name} of {describe(survey.keys, row)} at age {survey.age[interval]:g} is "
                f"{cells[row, interval]:g}, but must be {need}."
            )
    if _SIZE in survey.values:
        repeats = (np.diff(ill) == 0) & (np.diff(size) == 0)
        if len(survey.age) > _MOST_GROUPS and 0 < np.sum(np.abs(np.diff(ill)) > 0) < repeats.sum():
            warn(
                "Most rows repeat the prevalence and size of the row before. If a survey's group "
                "spans them, the interval is too narrow: give the survey as a frame of its own.",
                DataWarning,
            )


def _within(
    tables: Built, is_later: np.ndarray, starts: np.ndarray, ends: np.ndarray
) -> np.ndarray:
    """(rows, survey's groups): whether each row from some age on lies in each group."""
    age, end = tables.age[:, None], (tables.age + tables.width)[:, None]
    overlaps = is_later[:, None] & (age < ends - SAME_AGE) & (end > starts + SAME_AGE)
    if len(
        crossed := np.argwhere(overlaps & ((age < starts - SAME_AGE) | (end > ends + SAME_AGE)))
    ):
        row, group = crossed[0]
        raise InputError(
            f"The life table's group {label_of(age[row, 0], end[row, 0])} does not lie within the "
            f"survey's group {label_of(starts[group], ends[group])}. Merge the survey's groups, or "
            "give mortality in finer ones."
        )
    return overlaps


@np.errstate(all="ignore")
def _sullivan(
    tables: Built,
    ex_se: np.ndarray | None,
    is_later: np.ndarray,
    within: np.ndarray,
    survey: dict[str, np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """The healthy years and their variance, which adds that of the survey to Chiang's."""
    (_, qx, ax, rest), is_open = tables.columns.swapaxes(0, 1), np.isinf(tables.width)
    ill = np.where(within.any(axis=1), survey[_ILL][:, within.argmax(axis=1)], np.nan)
    well, lived = np.where(is_later, 1 - ill, 0.0), years_lived(tables.width, qx, ax) + rest
    alive = survivors(qx * is_later, 1.0) * is_later
    healthy = sum_backwards(lived * well, 1 - qx)
    variance = np.zeros(len(qx))
    if _SIZE in survey:
        spread = survey[_ILL] * (1 - survey[_ILL]) / survey[_SIZE]
        variance += np.sum(
            ((alive * lived) @ within) ** 2 * spread, axis=1, where=within.any(axis=0)
        )
    if ex_se is not None:
        _, in_q, in_a, _ = noise_of(tables, ex_se).swapaxes(0, 1)
        lost = (tables.width - ax) * well + np.roll(healthy, -1, axis=1)
        variance += np.sum((alive * np.where(is_open, in_a * well, in_q * lost)) ** 2, axis=1)
    return healthy[:, is_later.argmax()], variance
