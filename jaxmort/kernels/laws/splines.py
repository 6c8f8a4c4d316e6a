"""Curves that follow the data: a P-spline, Whittaker–Henderson, and two departures from a standard.

Knots are fixed, so that a schedule's curve does not depend on the ages that others have.
Coefficients that no data reach follow from the penalty, and bear on no others.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from jaxmort.kernels.law import Law
from jaxmort.kernels.spline import AGES, Smoothing, Spline
from jaxmort.kernels.tables.separation import LAST_AGE

Ages = tuple[float, float]

#: The intervals between knots are equal in √age, since mortality turns most quickly in childhood.
_INTERVALS = 36
#: ln m is about `_INFANT_EXCESS` higher at age 0 than at 1. A departure from that is penalised like
#: curvature, with the weight `_INFANT_WEIGHT`.
_INFANT_EXCESS, _INFANT_WEIGHT = 2.5, 0.15
#: The correlation of neighbouring coefficients, in a population's departure from a standard.
_CORRELATION = 0.87
_TOPALS_KNOTS = (0, 1, 10, 20, 40, 70)
_SOURCES = {
    "spline": "Eilers and Marx 1996",
    "whittaker": "Whittaker 1922; Henderson 1924",
    "topals": "de Beer 2012; Gonzaga and Schmertmann 2016",
}


def cubic(distance: np.ndarray) -> np.ndarray:
    """A cubic B-spline, at so many of its equal intervals from its middle."""
    near, far = (np.maximum(reach - np.abs(distance), 0) ** 3 for reach in (1, 2))
    return np.where(far > 1e-12, (far - 4 * near) / 6, 0.0)


def autoregressive(size: int, correlation: float) -> np.ndarray:
    """The innovations of a stationary AR(1) process."""
    differences = np.eye(size) - correlation * np.eye(size, k=-1)
    differences[0, 0] = math.sqrt(1 - correlation**2)
    return differences


def as_law(spline: Spline, name: str, text: str, source: str, ages: Ages | None = None) -> Law:
    bounds: dict[str, tuple[float | None, float | None]]
    bounds = {f"s{number}": (None, None) for number in range(spline.size)}
    start = dict.fromkeys(bounds, 0.0) | {"last_age": AGES[-1]}
    bounds["last_age"] = (AGES[-1], AGES[-1])
    return Law(
        spline,
        defines="rate",
        bounds=bounds,
        start=start,
        log_scale=(),
        ages=ages,
        name=name,
        text=text,
        source=source,
    )


@lru_cache(maxsize=32)
def sized(law: Law, asked: Ages, spanned: Ages) -> Law:
    """The law with the coefficients that these ages need."""
    if law.spline is None or law.spline.resized is None:
        return law
    return as_law(law.spline.resized(asked, spanned), law.name, law.text, law.source, law.ages)


def departure(relation: str, rate: np.ndarray, ages: Ages) -> Law:
    """A standard's `rate` at each of the `AGES`, times a smooth curve."""
    make, text = DEPARTURES[relation]
    name = "relational_spline" if relation == "spline" else relation
    return as_law(make(np.log(rate), ages), name, text, _SOURCES[relation], ages)


def _b_splines(first: int) -> tuple[np.ndarray, np.ndarray]:
    """Cubic B-splines from an age on, with the √age of the middle of each."""
    low, high = np.sqrt([first + 0.5, LAST_AGE + 0.5])
    step = (high - low) / _INTERVALS
    middle = low + step * np.arange(-1, _INTERVALS + 2)
    basis = cubic((np.sqrt(AGES + 0.5)[:, None] - middle) / step) * (first <= AGES[:, None])
    beyond = (AGES - LAST_AGE)[LAST_AGE:, None]
    basis[LAST_AGE:] = basis[LAST_AGE] + beyond * (basis[LAST_AGE] - basis[LAST_AGE - 1])
    return basis, middle


def _spline() -> Spline:
    """The penalty is on the curvature in age, so that Gompertz's law costs nothing."""
    basis, middle = _b_splines(1)
    step, basis = middle[1] - middle[0], np.column_stack([AGES == 0, basis])
    each = np.eye(basis.shape[1])[1:]
    curvature = np.diff(each, 2, axis=0) - (each[2:] - each[:-2]) * step / (2 * middle[1:-1, None])
    differences = np.vstack([_INFANT_WEIGHT * (basis[0] - basis[1]), curvature])
    spline = Spline.of(_INFANT_EXCESS * (AGES == 0), basis, 1, Smoothing(differences, 100, 1))
    return replace(spline, sparse_deaths=20)


def _whittaker(_: Ages, spanned: Ages) -> Spline:
    """Ages are added to make a multiple of 8, so that other ranges share the program."""
    first = min(math.floor(spanned[0]), len(AGES) - 8)
    size = 8 * math.ceil((max(min(spanned[1], AGES[-1]), first) + 1 - first) / 8)
    below = np.clip(AGES - first, 0, size - 2).astype(int)
    share, each = (AGES - first - below)[:, None], np.eye(size)
    basis = (1 - share) * each[below] + share * each[below + 1]
    # R's package WH has no prior on λ, so this one is very weak. It only keeps λ finite where a
    # straight line fits.
    smoothing = Smoothing(np.diff(each, 2, axis=0), 1e3, 1e-4)
    return replace(Spline.of(0 * AGES, basis, first, smoothing), correlation=0.98)


def _spline_departure(standard: np.ndarray, ages: Ages) -> Spline:
    """A free level, and a departure from it that fades between distant ages."""
    basis = np.column_stack([np.ones(len(AGES)), _b_splines(0)[0]])
    differences = np.pad(autoregressive(basis.shape[1] - 1, _CORRELATION), [(0, 0), (1, 0)])
    return _on_standard(standard, basis, Smoothing(differences, 50, 5), ages)


def _topals(standard: np.ndarray, ages: Ages) -> Spline:
    return replace(_hats(standard, ages, ages, ages), resized=partial(_hats, standard, ages))


def _hats(standard: np.ndarray, ages: Ages, asked: Ages, _: Ages) -> Spline:
    last = max(min(ages[1], asked[1], LAST_AGE), 1)
    knots = [*(age for age in _TOPALS_KNOTS if age < last), last]
    each = np.eye(len(knots))
    basis = np.column_stack([np.interp(AGES, knots, own) for own in each])
    smoothing = Smoothing(np.diff(each, axis=0), 2, 0, is_learnt=False)
    return replace(_on_standard(standard, basis, smoothing, ages), correlation=0.75)


def _on_standard(
    standard: np.ndarray, basis: np.ndarray, smoothing: Smoothing, ages: Ages
) -> Spline:
    spline = Spline.of(standard, basis, ages[0], smoothing)
    return replace(spline, standard_ends=min(ages[1], LAST_AGE))


DEPARTURES: dict[str, tuple[Callable[[np.ndarray, Ages], Spline], str]] = {
    "spline": (_spline_departure, "ln m = ln ms + a penalised cubic spline of age"),
    "topals": (_topals, "ln m = ln ms + a penalised linear spline of age"),
}
SPLINE = _spline()
LAWS = (
    as_law(SPLINE, "spline", "ln m = a penalised cubic spline of age", _SOURCES["spline"]),
    as_law(
        replace(_whittaker((0, np.inf), (0, LAST_AGE)), resized=_whittaker),
        *("whittaker", "ln m at each age, penalised by its second differences"),
        _SOURCES["whittaker"],
    ),
)
