"""From schedules and a user's options to a fitted model, with its warnings."""

from collections.abc import Hashable, Sequence

import numpy as np

from jaxmort.analysis.arguments import check_count
from jaxmort.analysis.surfaces.cells import usable_intervals
from jaxmort.analysis.surfaces.frames import left_out, message
from jaxmort.analysis.surfaces.models import SurfaceModel
from jaxmort.analysis.surfaces.state import Surfaces
from jaxmort.engine.status import Status
from jaxmort.errors import DataWarning, InputError, warn
from jaxmort.io.keys import Keys, key_names
from jaxmort.schedules.conversions import with_probabilities
from jaxmort.schedules.keys import describe
from jaxmort.schedules.packing import Schedules
from jaxmort.schedules.trouble import warn_of_schedules

USUAL_AGES, _USUAL_CLIP = (0, 100), 3
#: Below this age, log rates are far from a line or a parabola.
_YOUNGEST_FOR_CURVES = 30


def fit_surfaces(
    model: SurfaceModel,
    schedules: Schedules,
    ages: tuple[float, float] | None,
    over: Hashable,
    exposure: str,
    clip: int | None = None,
    pool: Keys | None = None,
) -> Surfaces:
    first, last = ages or USUAL_AGES
    schedules = with_probabilities(schedules).between(first, last).copy()
    if len(schedules.age) < 2:
        raise InputError(
            f"{model.name} needs at least two ages from {first:g} to {last:g}. Choose others with "
            "`ages`."
        )
    clip = _USUAL_CLIP * (model.cohorts is not None) if clip is None else clip
    check_count("clip", clip, 100)
    if model.is_pooled != (pool is not None):
        raise InputError(
            "li_lee needs `pool`, the keys across which series have a trend in common."
            if model.is_pooled
            else f"{model.name} fits each series alone. Give `pool` to its forecast, or use li_lee."
        )
    others = [name for name in schedules.keys if name != over]
    names = [] if pool is None else key_names(pool, others, "pool")
    state = Surfaces(model, schedules, exposure, over, clip, names)
    _check_ages(state, is_chosen=ages is not None)
    return fitted(state)


def fitted(state: Surfaces, exclude: Sequence[float] = ()) -> Surfaces:
    state = state.fitted(exclude)
    status = np.array([fit.status for fit in state.fits])
    is_lost = np.array([state.counts.is_lost[rows].any() for rows in state.series[1]])
    troubles = {"with deaths that lack exposure, and are left out": is_lost}
    has_left = np.array([len(left_out(state, at)) > 0 for at in range(len(status))])
    troubles |= {"with years that are left out": has_left}
    troubles |= {"held by a constraint, with the status boundary": status == Status.boundary}
    troubles |= {each.name: status == each for each in Status if each > Status.boundary}
    opening = f"Of {len(status):,} series" + ", fitted again without the excluded years" * bool(
        exclude
    )
    warn_of_schedules(state.keys, troubles, lambda at: message(state, at) + ".", opening=opening)
    _warn_of_strangers(state)
    return state


def _warn_of_strangers(state: Surfaces) -> None:
    for pool in state.pools(state.fits) if state.model.is_pooled else ():
        years = [cells.year for at in pool if (cells := state.fits[at].cells)]
        known, count = np.unique(np.concatenate(years), return_counts=True)
        for series, own in zip(pool, years, strict=True):
            if len(pool) > 1 and not np.isin(own, known[count > 1]).any():
                warn(
                    f"{describe(state.keys, series)} has no year in common with the rest of its "
                    "pool, so its own level passes for a part of their trend. Fit it alone.",
                    DataWarning,
                )
                return


def _check_ages(state: Surfaces, is_chosen: bool) -> None:
    model, age, width = state.model, state.schedules.age, state.schedules.width
    is_usable = usable_intervals(model, width)
    is_single = np.all(width[is_usable] == 1) and not np.any((age - age[0]) % 1)
    if model.cohorts is not None and not (
        is_single and not np.any((state.year - state.year[0]) % 1)
    ):
        raise InputError(
            f"{model.name} follows cohorts, so it needs single years of age and whole calendar "
            "years. jaxmort.ungroup splits age groups."
        )
    if not is_usable.all():
        warn(
            f"{model.name} has no place for an open age group, so that from {age[~is_usable][0]:g} "
            "is left out.",
            DataWarning,
        )
    if not (model.levels or is_chosen) and age[0] < _YOUNGEST_FOR_CURVES:
        warn(
            f"{model.name} is a model of older ages, but is fitted from age {age[0]:g}. Choose "
            "others, such as ages=(55, 89).",
            DataWarning,
        )
