"""Crude rates by single year of age, for the methods that need an unbroken run of them."""

import numpy as np

from jaxmort.errors import InputError
from jaxmort.fitting.observations import crude_values, observations
from jaxmort.schedules.conversions import with_probabilities
from jaxmort.schedules.packing import Schedules


def yearly_rates(schedules: Schedules, exposure: str, age: np.ndarray) -> np.ndarray:
    """m, or −ln(1 − q), at each of some whole ages: NaN if unknown, and −1 if impossible."""
    schedules = with_probabilities(schedules)
    is_year = (schedules.width == 1) & (schedules.age % 1 == 0)
    is_group = ~is_year & np.isfinite(schedules.width)
    if not is_year.any() or schedules.present[:, is_group].any(axis=1).all():
        raise InputError(
            "This method needs single years of age. Split age groups with jaxmort.ungroup, or "
            "graduate them with jaxmort.fit or jaxmort.fit_polynomial."
        )
    years = schedules.intervals(is_year & np.isin(schedules.age, age))
    observed = observations(years, None, exposure)
    crude, is_impossible = crude_values(observed)
    if observed.target == "probability":
        with np.errstate(all="ignore"):
            crude = -np.log1p(-crude)
    rates = np.full((len(schedules), len(age)), np.nan)
    rates[:, np.searchsorted(age, years.age)] = np.where(is_impossible, -1.0, crude)
    return rates
