"""From one measure of mortality to another, on arrays of (schedules, intervals)."""

import numpy as np
from numpy.typing import ArrayLike

from jaxmort.errors import InputError
from jaxmort.schedules.packing import Schedules


def years_in(width: np.ndarray) -> np.ndarray:
    """The length of each interval, with an open one counted as a year."""
    return np.where(np.isinf(width), 1.0, width)


def sum_from(values: np.ndarray) -> np.ndarray:
    """The sum of each interval and all later ones."""
    return np.cumsum(values[:, ::-1], axis=1)[:, ::-1]


def convert(values: np.ndarray, width: np.ndarray, given: str, target: str) -> np.ndarray:
    """Between rates and probabilities, with a constant hazard. Impossible values stay so."""
    if given == target:
        return values
    with np.errstate(all="ignore"):
        if target == "probability":
            converted = np.where(np.isinf(values), values, -np.expm1(-width * values))
        else:
            converted = np.where(values < 1, -np.log1p(-values) / width, np.nan)
            converted = np.where(values > 1, np.inf, converted)
    return np.where(np.isinf(width) & (values >= 0), np.nan, converted)


def convert_exposure(
    deaths: np.ndarray, exposure: np.ndarray, width: np.ndarray, given: str, target: str
) -> np.ndarray:
    """Between person-years and lives at the start, with deaths spread evenly."""
    if given == target:
        return exposure
    years = years_in(width)
    if target == "probability":
        converted = np.maximum(exposure / years + deaths / 2, deaths)
    else:
        # Lives at the start of an open group say nothing of its person-years.
        converted = np.where(np.isinf(width), np.nan, years * (exposure - deaths / 2))
        converted = np.where(deaths > exposure, -np.inf, converted)
    return np.where(exposure > 0, converted, exposure)


def exposure_slopes(
    target: str, width: np.ndarray, deaths: ArrayLike, exposure: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    """The derivatives of `convert_exposure` in the deaths and the exposure, at its result."""
    years = years_in(width)
    if target == "rate":
        return -years / 2, years
    all_died = np.equal(exposure, deaths)
    return np.where(all_died, 1.0, 0.5), np.where(all_died, 0.0, 1 / years)


def with_probabilities(schedules: Schedules) -> Schedules:
    """Add probabilities where the data have only survivors, or only a life table's deaths.

    This comes before the ages are narrowed, since each probability needs the next age too.
    """
    values = schedules.values
    if {"rate", "probability"} & set(values) or {"deaths", "exposure"} <= set(values):
        return schedules
    if "survivors" not in values and "dx" not in values:
        return schedules
    survivors = _survivors(schedules)
    with np.errstate(all="ignore"):
        probability = np.where(survivors > 0, 1 - _at_end(schedules, survivors) / survivors, np.nan)
    probability = np.where(survivors < 0, survivors, probability)
    extended = {**values, "probability": probability}
    return Schedules(schedules.keys, schedules.age, schedules.width, schedules.present, extended)


def shares_of(schedules: Schedules, target: str) -> np.ndarray:
    """Survivors, or deaths in each interval, as shares of those alive at the first age."""
    survivors = _survivors(schedules)
    known = ~np.isnan(survivors)
    following = _at_end(schedules, survivors)
    if np.any(np.sum(known & np.isnan(following), axis=1) > 1):
        raise InputError(f"target={target!r} needs ages that follow each other without a gap.")
    first = np.take_along_axis(survivors, np.argmax(known, axis=1)[:, None], axis=1)
    values = survivors
    if target == "deaths":
        last = np.where(np.isinf(schedules.width), survivors, np.nan)
        values = np.where(np.isnan(following), last, survivors - following)
        values = schedules.values.get("dx", values)
    with np.errstate(all="ignore"):
        return values / np.abs(first)


def _survivors(schedules: Schedules) -> np.ndarray:
    values = schedules.values
    if "survivors" in values:
        return values["survivors"]
    column = "dx" if "dx" in values or "exposure" in values else "deaths"
    if column not in values:
        raise InputError(
            "This target needs a 'survivors' or 'dx' column: make one with jaxmort.life_table."
        )
    later = sum_from(np.where(schedules.present, values[column], 0))
    return np.where(schedules.present, later, np.nan)


def _at_end(schedules: Schedules, values: np.ndarray) -> np.ndarray:
    """Each schedule's value at the age where each interval ends; NaN if it has none there."""
    following = np.full_like(values, np.nan)
    for index, end in enumerate(schedules.age + schedules.width):
        starts_there = np.isclose(schedules.age, end)
        if starts_there.any():
            following[:, index] = np.fmax.reduce(values[:, starts_there], axis=1)
    return np.where(schedules.present, following, np.nan)


def overlaps(year: np.ndarray, age: np.ndarray, width: np.ndarray) -> np.ndarray:
    """(single years of age, intervals): the part of each year that lies in each interval."""
    shared = np.minimum(year[:, None] + 1, age + width) - np.maximum(year[:, None], age)
    return np.where(shared > 1e-6, shared, 0.0)
