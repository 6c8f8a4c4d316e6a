"""An anchor: a rate at one age that a fit is drawn to, or passes through exactly."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxmort.engine.model import Data
from jaxmort.errors import InputError, unknown
from jaxmort.fitting.observations import Observations
from jaxmort.io.limits import MAX_AGE
from jaxmort.schedules.packing import Schedules

_KEYS = ("age", "rate", "probability", "exact", "deaths")
#: Where a loss weighs cells by their counts, the point is by default known to about a tenth.
_DEATHS = 100.0


class Anchor(NamedTuple):
    age: float
    rate: float
    is_exact: bool
    deaths: float


def as_anchor(given: Any) -> Anchor | None:
    if given is None:
        return None
    if isinstance(given, Mapping) and (strays := [key for key in given if key not in _KEYS]):
        raise unknown("key of `anchor`", strays[0], _KEYS)
    if not (
        isinstance(given, Mapping)
        and "age" in given
        and ("rate" in given) != ("probability" in given)
    ):
        raise InputError(
            "`anchor` needs an age and either a rate or a probability, such as "
            f"{{'age': 100, 'rate': 0.5}}, not {given!r}."
        )
    highest = {"age": MAX_AGE, "rate": 10, "probability": 1, "deaths": math.inf}
    for key in highest.keys() & given.keys():
        value = given[key]
        is_number = isinstance(value, numbers.Real)
        if not (is_number and (0 < value < highest[key] or (key, value) == ("age", 0))):
            raise InputError(f"anchor[{key!r}] must lie between 0 and {highest[key]}: {value!r}.")
    is_exact = given.get("exact", False)
    if not isinstance(is_exact, bool | np.bool_) or (is_exact and "deaths" in given):
        raise InputError("anchor['exact'] is True or False, and an exact anchor has no 'deaths'.")
    rate = given["rate"] if "rate" in given else -math.log1p(-given["probability"])
    return Anchor(float(given["age"]), float(rate), bool(is_exact), given.get("deaths", _DEATHS))


def with_point(
    schedules: Schedules, observed: Observations, anchor: Anchor, weights: str | None
) -> tuple[Schedules, Observations]:
    """One more cell for the loss. No schedule has it as a row, so it never counts as data."""
    if observed.target not in ("rate", "probability"):
        raise InputError(f"With target={observed.target!r}, an anchor must have 'exact': True.")
    # A loaded fit brings the empty interval with it.
    is_spare = (schedules.age == anchor.age) & (schedules.width == 1) & ~schedules.present.any(0)
    others = np.flatnonzero(~is_spare)
    place = int(np.sum(schedules.age[others] <= anchor.age))

    def extended(values: Any, cell: float) -> np.ndarray:
        return np.insert(values[..., others], place, cell, axis=-1)

    value = anchor.rate if observed.target == "rate" else -math.expm1(-anchor.rate)
    deaths = anchor.deaths if observed.has_counts else value
    counts: dict[str | None, float] = {"deaths": deaths, "exposure": deaths / value}
    cell = (*counts.values(), counts.get(weights, 1.0))
    data = [None if v is None else extended(v, c) for v, c in zip(observed.data, cell, strict=True)]
    schedules = replace(
        schedules,
        age=extended(schedules.age, anchor.age),
        width=extended(schedules.width, 1.0),
        present=extended(schedules.present, False),
        values={name: extended(values, np.nan) for name, values in schedules.values.items()},
    )
    return schedules, observed._replace(data=Data._make(data))
