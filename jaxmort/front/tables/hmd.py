"""The steps of the Human Mortality Database's protocol, version 6, that go beyond a rule for a."""

import numpy as np
from jax import Array
from scipy.special import expit

from ...engine.blocks import map_schedules
from ...engine.status import Status
from ...kernels.laws import get_law
from ...kernels.separation import SEXES, InfantRule
from ..fitting import fit_schedules
from ..keys import group_rows
from ..schedules import Schedules
from ..settings import Settings
from .fitted import LAST_AGE, rates_from
from .rows import Rows
from .sexes import sex_codes, sex_column

_FIRST_AGE, _LATEST_START, _FEW_DEATHS, _FEWEST_AGES = 80, 95, 100, 5
_AGES = np.arange(_FIRST_AGE, LAST_AGE + 1, dtype=float)
_FEMALE, _MALE, _TOTAL = (SEXES.index(name) for name in ("female", "male", "total"))


def apply_protocol(rows: Rows, infant: InfantRule) -> None:
    """Smooth the oldest ages of schedules with counts, and mix both sexes from their parts."""
    is_counted = (rows.exposure > 0).any(axis=1) & (rows.status == 0)
    female, male = _parts(rows, is_counted)
    is_mixed = (sex_codes(rows.keys) == _TOTAL) & (female >= 0) & (male >= 0)
    _mix_infants(rows, infant, is_mixed, female, male)

    deaths, exposure, present = _old_ages(rows)
    is_smoothed = is_counted & present[:, :_FEWEST_AGES].all(axis=1)
    if is_smoothed.any():
        values = {"deaths": deaths, "exposure": exposure}
        fits = fit_schedules(
            Schedules(rows.keys[[]], _AGES, np.ones_like(_AGES), present, values),
            Settings(get_law("kannisto"), ages=(_FIRST_AGE, LAST_AGE), bounds={"b": (0, 5)}),
        )
        is_smoothed &= fits._estimates.status <= Status.boundary
        rate = rates_from(fits._prepared.problem, fits._estimates.theta, _FIRST_AGE)[
            :, : len(_AGES)
        ]
        mixed = np.flatnonzero(is_mixed & is_smoothed & is_smoothed[female] & is_smoothed[male])
        share = _female_share(exposure[female[mixed]], exposure[male[mixed]])
        rate[mixed] = share * rate[female[mixed]] + (1 - share) * rate[male[mixed]]

        own = np.argmax(~(deaths > _FEW_DEATHS) | (_AGES == _LATEST_START), axis=1)
        lowest = [
            np.where(is_smoothed[part] & (part >= 0), own[part], own) for part in (female, male)
        ]
        offset = np.minimum(own, np.minimum(*lowest))
        years = np.minimum(offset[:, None] + np.arange(len(_AGES)), len(_AGES) - 1)
        rows.splice(
            np.argmax(rows.age == _FIRST_AGE, axis=1) + offset,
            _AGES[offset],
            np.take_along_axis(rate, years, axis=1),
            np.where(is_smoothed, len(_AGES) - offset, 0),
            np.take_along_axis(np.nan_to_num(exposure), years, axis=1),
        )
    rows.note(
        is_counted & ~is_smoothed & (rows.age[rows.last] > _FIRST_AGE),
        f"keep their observed rates at old ages: the smoothing needs single years from age "
        f"{_FIRST_AGE}, with enough deaths to fit",
    )


def _parts(rows: Rows, is_counted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each schedule, the female and the male one with the same other keys; −1 for none."""
    keys, name = rows.keys, sex_column(rows.keys)
    population = group_rows(keys, [other for other in keys.columns if other != name]).row_schedule
    parts = np.full((len(SEXES), len(keys)), -1)
    parts[sex_codes(keys)[is_counted], population[is_counted]] = np.flatnonzero(is_counted)
    return parts[_FEMALE, population], parts[_MALE, population]


def _old_ages(rows: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Deaths and exposure by single year from 80, where 110+ counts as one more year."""
    is_year = (rows.width == 1) | (rows.age == LAST_AGE)
    found = np.nonzero(rows.used & is_year & np.isin(rows.age, _AGES))
    place = found[0], (rows.age[found] - _FIRST_AGE).astype(int)
    deaths, exposure = np.full((2, len(rows.size), len(_AGES)), np.nan)
    present = np.zeros(deaths.shape, bool)
    deaths[place], exposure[place], present[place] = rows.deaths[found], rows.exposure[found], True
    return deaths, exposure, present


def _female_share(female: np.ndarray, male: np.ndarray) -> np.ndarray:
    """The female share of exposure, with its logit smoothed by a weighted quadratic in age."""
    usable = (female > 0) & (male > 0)
    root_weight = np.sqrt(np.where(usable, female + male, 0.0))
    logit = np.log(np.where(usable, female, 1.0) / np.where(usable, male, 1.0))
    design = np.vander(np.linspace(-1, 1, len(_AGES)), 3)
    terms = np.linalg.pinv(root_weight[..., None] * design) @ (root_weight * logit)[..., None]
    return expit(terms[..., 0] @ design.T)


def _mix_infants(
    rows: Rows, infant: InfantRule, is_mixed: np.ndarray, female: np.ndarray, male: np.ndarray
) -> None:
    """a(0) of both sexes is the mean of each sex's own, weighted by its infant deaths."""
    has_infants = (rows.age[:, 0] == 0) & (rows.width[:, 0] == 1) & (rows.rate[:, 0] > 0)
    is_mixed = is_mixed & has_infants & has_infants[female] & has_infants[male]
    chosen = np.flatnonzero(is_mixed & np.isnan(rows.ax[:, 0]))
    if len(chosen):
        parts = np.stack([female[chosen], male[chosen]], axis=1)
        own = map_schedules(_by_sex, infant, None, rows.rate[parts, 0])
        rows.ax[chosen, 0] = np.average(own, axis=1, weights=rows.deaths[parts, 0])


def _by_sex(infant: InfantRule, _: None, m0: Array) -> Array:
    return infant(m0, np.array([_FEMALE, _MALE]))
