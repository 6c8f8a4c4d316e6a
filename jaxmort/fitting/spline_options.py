"""The settings of a spline's fit, checked."""

import math
from numbers import Real

import numpy as np

from jaxmort.engine.splines.extent import last_ages
from jaxmort.errors import InputError
from jaxmort.kernels.law import Law
from jaxmort.kernels.laws.splines import sized
from jaxmort.schedules.packing import Schedules

Penalty = float | tuple[float | None, float | None] | None
#: Beyond this, a curve is straight and its arithmetic loses digits.
_MOST_PENALTY = 1e12
_FOR_LAWS = {
    "smoothness": "Use `penalty`, which takes (age, year) for a surface.",
    "covariates": "Use `pool` or `smooth`, or relate each schedule to a standard.",
    "across": "Use `pool` or `smooth`.",
    "shared": "Use `pool` or `smooth`.",
    "anchor": "Above the data, a spline continues as Kannisto's law by itself.",
    **dict.fromkeys(("fixed", "bounds", "start"), "Leave it out."),
}


def checked_penalty(law: Law, given: dict) -> Penalty:
    """Refuse the settings, `given` by name, that do not go with this kind of law."""
    penalty = given["penalty"]
    if law.spline is None:
        if penalty is not None:
            raise InputError(
                f"`penalty` is for 'spline', 'whittaker' and 'topals', not for {law.name}. A law's "
                "path along `smooth` takes `smoothness`."
            )
        return None
    for name, remedy in _FOR_LAWS.items():
        if given[name] not in (None, {}):
            raise InputError(
                f"`{name}` is for laws with named parameters, not {law.name}. {remedy}"
            )
    if given["pool"] and given["smooth"]:
        raise InputError(f"{law.name} takes `pool` or `smooth`, but not both. Keep one of them.")
    if str(given["solver"]).lower() != "scoring":
        raise InputError(f"{law.name} is fitted by scoring alone. Leave `solver` out.")
    if given["errors"] == "sandwich":
        raise InputError(
            f"The sandwich leaves out the bias of smoothing, so {law.name} does not offer it. For "
            "overdispersed deaths, use errors='scaled'."
        )
    if not isinstance(penalty, list | tuple | np.ndarray):
        return _positive(penalty)
    if not given["smooth"] or len(penalty) != 2:
        raise InputError(f"`penalty` is one number, or (age, year) with `smooth`; not {penalty!r}.")
    return _positive(penalty[0]), _positive(penalty[1])


def for_schedules(law: Law, asked: tuple[float, float], schedules: Schedules) -> Law:
    """The law with the coefficients that these ages need."""
    assert law.spline is not None
    first = float(schedules.age[0])
    if math.isnan(law.spline.offset.given[min(int(first), len(law.spline.offset.given) - 1)]):
        raise InputError(f"The standard has no rate at age {first:g}. Fit from a higher age.")
    return sized(law, asked, (first, float(last_ages(schedules.age, schedules.width).max())))


def _positive(value: object) -> float | None:
    if value is None:
        return None
    if (
        not isinstance(value, Real)
        or isinstance(value, bool)
        or not 0 < float(value) <= _MOST_PENALTY
    ):
        raise InputError(f"`penalty` must be a positive number, up to 1e12, not {value!r}.")
    return float(value)
