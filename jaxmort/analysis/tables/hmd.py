"""The steps of the Human Mortality Database's protocol, version 6, that go beyond a rule for a."""

import numpy as np

from jaxmort.analysis.tables.old_age import fit_kannisto
from jaxmort.analysis.tables.rows import Rows
from jaxmort.analysis.tables.sexes import sex_codes, sex_column
from jaxmort.io.keys import group_rows
from jaxmort.kernels.tables.separation import LAST_AGE, SEXES, InfantRule
from jaxmort.schedules.packing import Schedules

_FIRST_AGE, _LATEST_START, _FEW_DEATHS, _FEWEST_AGES = 80, 95, 100, 5
_AGES = np.arange(_FIRST_AGE, LAST_AGE + 1, dtype=float)
_FEMALE, _MALE, _TOTAL = (SEXES.index(name) for name in ("female", "male", "total"))


def apply_protocol(rows: Rows, infant: InfantRule) -> None:
    """Smooth the oldest ages of schedules with counts, and mix both sexes from their parts."""
    is_counted = (rows.exposure > 0).any(axis=1) & (rows.status == 0)
    _mix_infants(rows, infant, is_counted)

    old = _old_ages(rows)
    is_smoothed = is_counted & old.present[:, :_FEWEST_AGES].all(axis=1)
    if is_smoothed.any():
        curve = fit_kannisto(_AGES + 0.5, old.values["deaths"], old.values["exposure"])
        is_smoothed &= np.isfinite(curve.level)
        _replace_old_ages(rows, old, curve.hazard(_AGES + 0.5), is_smoothed)
    rows.note(
        is_counted & ~is_smoothed & (rows.age[rows.last] > _FIRST_AGE),
        f"keep their observed rates at old ages: the smoothing needs single years from age "
        f"{_FIRST_AGE}, with enough deaths to fit",
    )


def _replace_old_ages(rows: Rows, old: Schedules, rate: np.ndarray, chosen: np.ndarray) -> None:
    """Put the fitted rates in, from the first age at which either sex has few deaths."""
    deaths, exposure = old.values["deaths"], old.values["exposure"]
    female, male = _parts(rows, chosen)
    has_both, is_total = chosen & (female >= 0) & (male >= 0), sex_codes(rows.keys) == _TOTAL
    mixed = has_both & is_total
    share = _female_share(exposure[female[mixed]], exposure[male[mixed]])
    rate[mixed] = share * rate[female[mixed]] + (1 - share) * rate[male[mixed]]

    own = np.argmax(~(deaths > _FEW_DEATHS) | (_AGES == _LATEST_START), axis=1)
    offset = np.where(has_both, np.minimum(own[female], own[male]), own)
    rows.note(
        chosen & ~has_both & ~is_total & (own > 0),
        "lack the other sex, which the protocol needs to choose the age at which smoothing "
        "starts; their own deaths choose it",
    )
    years = np.minimum(offset[:, None] + np.arange(len(_AGES)), len(_AGES) - 1)
    rows.splice(
        np.argmax(rows.age == _FIRST_AGE, axis=1) + offset,
        _AGES[offset],
        np.take_along_axis(rate, years, axis=1),
        np.where(chosen, len(_AGES) - offset, 0),
        np.take_along_axis(np.nan_to_num(exposure), years, axis=1),
    )


def _parts(rows: Rows, among: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each schedule, the female and the male one with the same other keys; −1 for none."""
    keys, name = rows.keys, sex_column(rows.keys)
    population = group_rows(keys, [other for other in keys.columns if other != name]).row_schedule
    parts = np.full((len(SEXES), len(keys)), -1)
    parts[sex_codes(keys)[among], population[among]] = np.flatnonzero(among)
    return parts[_FEMALE, population], parts[_MALE, population]


def _old_ages(rows: Rows) -> Schedules:
    """Deaths and exposure by single year from 80, where 110+ counts as one more year."""
    is_year = (rows.width == 1) | (rows.age == LAST_AGE)
    found = np.nonzero(rows.used & is_year & np.isin(rows.age, _AGES))
    place = found[0], (rows.age[found] - _FIRST_AGE).astype(int)
    deaths, exposure = np.full((2, len(rows.size), len(_AGES)), np.nan)
    present = np.zeros(deaths.shape, bool)
    deaths[place], exposure[place], present[place] = rows.deaths[found], rows.exposure[found], True
    values = {"deaths": deaths, "exposure": exposure}
    return Schedules(rows.keys[[]], _AGES, np.ones_like(_AGES), present, values)


def _female_share(female: np.ndarray, male: np.ndarray) -> np.ndarray:
    """The female share of exposure, with its logit smoothed by a weighted quadratic in age."""
    usable = (female > 0) & (male > 0)
    root_weight = np.sqrt(np.where(usable, female + male, 0.0))
    logit = np.log(np.where(usable, female, 1.0) / np.where(usable, male, 1.0))
    design = np.vander(np.linspace(-1, 1, len(_AGES)), 3)
    terms = np.linalg.pinv(root_weight[..., None] * design) @ (root_weight * logit)[..., None]
    return (1 + np.tanh(terms[..., 0] @ design.T / 2)) / 2


def _mix_infants(rows: Rows, infant: InfantRule, is_counted: np.ndarray) -> None:
    """a(0) of both sexes is the mean of each sex's own, weighted by its infant deaths."""
    has_infants = (rows.age[:, 0] == 0) & (rows.width[:, 0] == 1) & (rows.rate[:, 0] > 0)
    female, male = _parts(rows, is_counted & has_infants)
    is_mixed = has_infants & (sex_codes(rows.keys) == _TOTAL) & (female >= 0) & (male >= 0)
    chosen = np.flatnonzero(is_mixed & np.isnan(rows.ax[:, 0]))
    if len(chosen):
        parts = np.stack([female[chosen], male[chosen]], axis=1)
        own = infant(rows.rate[parts, 0], np.array([_FEMALE, _MALE]))
        rows.ax[chosen, 0] = np.average(own, axis=1, weights=rows.deaths[parts, 0])
