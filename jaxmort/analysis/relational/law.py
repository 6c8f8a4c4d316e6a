"""`jaxmort.relational`: a law that relates mortality to a standard's."""

from collections.abc import Mapping
from typing import Any, TypeAlias, Union, cast

import numpy as np
import pandas as pd

import jaxmort
from jaxmort.analysis.arrays import rates
from jaxmort.errors import InputError, unknown
from jaxmort.fitting.intake import pack
from jaxmort.fitting.observations import observations
from jaxmort.fitting.run import fit_schedules
from jaxmort.fitting.settings import Settings, age_range
from jaxmort.fitting.state import FitState, state_of
from jaxmort.kernels.definition import Params
from jaxmort.kernels.grid import HORIZON
from jaxmort.kernels.law import Law
from jaxmort.kernels.laws import get_law
from jaxmort.kernels.laws.relational import hannerz
from jaxmort.kernels.laws.relational.reducible import reducible_law
from jaxmort.kernels.laws.relational.relations import RELATIONS, Standard, relational_law
from jaxmort.kernels.laws.splines import DEPARTURES, departure
from jaxmort.kernels.spline import AGES
from jaxmort.schedules.conversions import with_probabilities
from jaxmort.schedules.packing import Schedules
from jaxmort.schedules.scale import check_scale

StandardLike: TypeAlias = Union[pd.DataFrame, "jaxmort.Fits", tuple[str | Law, Params]]
Ages = tuple[float, float]

#: An open group from this age on hides no slope that matters.
_LAST_GROUP = 100


def relational(
    standard: StandardLike,
    relation: str = "brass",
    *,
    ages: Ages | None = None,
    exposure: str = "central",
) -> Law:
    """A law whose parameters say how a population's mortality differs from a standard's.

    Args:
        standard: a frame of one schedule, the `Fits` of one, or `(law, parameters)`.
        relation: "proportional_hazards", "proportional_odds" or "brass"; "spline" or "topals",
            for the standard times a smooth curve; or "reducible", which
            shifts the terms of a standard that follows "hannerz" or "hannerz_hump".
        ages: `(first, last)`, the ages to relate; by default the standard's. The first three
            relations count the dead from the first of these ages.
        exposure: what the exposure of an observed standard is, as in `fit`.

    >>> relational(("gompertz", {"a": 3e-5, "b": 0.1}), "brass").parameters
    ('alpha', 'beta')
    """
    if relation not in (*RELATIONS, *DEPARTURES, "reducible"):
        raise unknown("relation", relation, [*RELATIONS, *DEPARTURES, "reducible"])
    if relation in DEPARTURES:
        table, own = tabulated(_without_steps(standard, ages, exposure), ages, exposure)
        start = np.maximum(AGES, table.age[0])
        rate = table.cumulative_hazard(start + 1) - table.cumulative_hazard(start)
        return departure(relation, np.where(table.age[0] < AGES + 1, rate, np.nan), own)
    if relation != "reducible":
        return relational_law(relation, *tabulated(standard, ages, exposure))
    if not isinstance(standard, pd.DataFrame):
        law, params, usual, _ = _curve(standard)
        if any(law.formula is own.formula for own in hannerz.LAWS):
            chosen = age_range(ages) or usual
            return reducible_law(law, tuple(params.values()), chosen)
    raise InputError(
        "The reducible model shifts the terms of Hannerz's law, so the standard must be a fit of "
        "'hannerz' or 'hannerz_hump': use jaxmort.fit(standard, 'hannerz')."
    )


def _without_steps(standard: StandardLike, ages: Any, exposure: str) -> "StandardLike | FitState":
    """A smooth departure would keep the steps of a standard in age groups, so that is graduated."""
    if not isinstance(standard, pd.DataFrame):
        return standard
    schedules = pack(standard)
    is_group = (schedules.width > 1) & (schedules.age < _LAST_GROUP)
    if len(schedules) != 1 or not is_group.any():
        return standard
    check_scale(schedules)
    return fit_schedules(schedules, Settings(get_law("spline"), ages=ages, exposure=exposure))


def tabulated(
    standard: "StandardLike | FitState", ages: Any, exposure: str
) -> tuple[Standard, Ages]:
    """Any standard as a table of rates, and the ages that it is for."""
    chosen = age_range(ages)
    if isinstance(standard, pd.DataFrame):
        return tabulated_schedule(pack(standard), ages, exposure)
    law, params, usual, age_offset = _curve(standard)
    chosen = chosen or usual
    age = np.arange(chosen[0], max(HORIZON, chosen[0] + 1))
    rate = np.asarray(rates(law, params, age, age_offset=age_offset))
    is_usable = np.isfinite(rate) & (rate > 0)
    end = _usable_run(age, is_usable, "the law's rate is not a positive number")
    return Standard.of(age[:end], rate[:end]), chosen


def tabulated_schedule(schedules: Schedules, ages: Any, exposure: str) -> tuple[Standard, Ages]:
    ages = age_range(ages) or (0, np.inf)
    if len(schedules) != 1:
        raise InputError(
            f"The standard must be one schedule, but has {len(schedules):,}, told apart by "
            f"{', '.join(map(str, schedules.keys.columns))}. Choose one, or add them up."
        )
    check_scale(schedules)
    schedules = schedules.intervals(schedules.present[0])
    schedules = with_probabilities(schedules).between(*ages)
    age, width = schedules.age, schedules.width
    if len(age) == 0:
        raise InputError(f"The standard has no ages from {ages[0]:g} to {ages[1]:g}.")
    data = observations(schedules, "log_squares", exposure, "rate").data
    deaths, at_risk = np.asarray(data.deaths)[0], np.asarray(data.exposure)[0]
    with np.errstate(all="ignore"):
        rate = deaths / at_risk
    if np.any(is_negative := (deaths < 0) | (at_risk < 0)):
        raise InputError(f"The standard has an impossible cell at age {age[is_negative][0]:g}.")
    end = _usable_run(age, np.isfinite(rate) & (rate > 0), "it has no deaths or no data")
    ends = (age + width)[: end - 1]
    if len(gaps := ends[~np.isclose(ends, age[1:end])]):
        raise InputError(
            f"The standard lacks age {gaps[0]:g}. Fit a law to it, and use the fit as the standard."
        )
    last = age[end - 1] + max(width[end - 1] - 1, 0)
    table = Standard.of(age[:end], rate[:end])
    return table, (float(age[0]), float(last))


def _usable_run(age: np.ndarray, is_usable: np.ndarray, fault: str) -> int:
    """How many ages count: tables peter out at the end, but may have no hole before it."""
    end = int(np.argmin(np.append(is_usable, False)))
    if end == 0 or is_usable[end:].any():
        raise InputError(
            f"The standard cannot be used at age {age[end]:g}, where {fault}. Narrow `ages`, "
            "group its ages, or use a fitted law as the standard."
        )
    return end


def _curve(standard: Any) -> tuple[Law, dict[str, float], Ages, float | None]:
    """The law, parameters, ages and age offset of a standard that is not a frame."""
    if (state := standard if isinstance(standard, FitState) else state_of(standard)) is not None:
        if len(state) != 1:
            raise InputError(
                f"The standard must be one schedule, but these fits have {len(state):,}. "
                "Choose one with `select`."
            )
        law, params, schedules = state.law, state.table.iloc[0], state.schedules
        if params["status"] in ("not_converged", "no_data", "invalid"):
            raise InputError(f"The standard's fit is {params['status']}: {params['message']}.")
        if law.spline is not None:  # whose coefficients are in no table
            law = cast(Law, state.model.law)
            params = dict(zip(state.model.names, state.estimates.theta[0], strict=True))
        first, last = np.flatnonzero(schedules.present[0])[[0, -1]]
        ages = (schedules.age[first], schedules.age[last] + max(schedules.width[last] - 1, 0))
        age_offset = state.settings.age_offset
    elif isinstance(standard, tuple) and len(standard) == 2 and isinstance(standard[1], Mapping):
        law, params, age_offset = get_law(standard[0]), standard[1], None
        law.check_names(params)
        ages = law.ages or (0, np.inf)
    else:
        raise InputError(
            "The standard must be a frame, the result of jaxmort.fit, or (law, parameters), "
            f"not {type(standard).__name__}."
        )
    values = {name: _number(law, params, name) for name in law.parameters}
    return law, values, (float(ages[0]), float(ages[1])), age_offset


def _number(law: Law, params: Any, name: str) -> float:
    try:
        value = float(params[name])
    except (KeyError, TypeError, ValueError):
        value = np.nan
    if not np.isfinite(value):
        raise InputError(f"The standard needs one finite number for {name} of {law.name}.")
    return value
