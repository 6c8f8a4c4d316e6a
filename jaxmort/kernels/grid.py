"""Age intervals, and the years within them at which a law is taken."""

import math
from functools import lru_cache
from numbers import Real
from typing import NamedTuple

import numpy as np
from jax import Array
from numpy.polynomial.legendre import leggauss

from jaxmort.errors import InputError

#: Without an offset, a hazard is integrated over each step that starts below this age.
STRAIGHT_FROM = 5
#: An open group is followed this far, and for ten years at least; its hazard is constant after.
HORIZON = 125
#: Array lengths are rounded up to a multiple of `ROOM`, so that all usual ages share one compiled
#: program, or of `TIGHT`, so that a large job wastes little.
ROOM, TIGHT = 128, 8
#: Used in place of `ROOM` for a fit of adult ages alone.
ADULT_ROOM = 88
_EARLY_ROOM = (STRAIGHT_FROM, 32)
#: Stands for no offset.
EXACT = -1.0

Numbers = np.ndarray | Array


class Grid(NamedTuple):
    """Intervals cut into steps of at most a year. Padding repeats the last of each."""

    age: Numbers  # (intervals,)
    width: Numbers  # (intervals,); inf for an open group
    step_age: Numbers  # (steps,)
    step_width: Numbers  # (steps,)
    offset: Numbers  # where in a step a hazard is taken, from 0 to 1
    groups: "Groups | None"  # None when every interval is one step
    early: "Early | None"  # None when every step takes the hazard at one age


class Early(NamedTuple):
    """The quadrature of a hazard over the first steps, where it may be steep or infinite."""

    #: Where the hazard is taken in each step, and then the nodes. They are joined here, because
    #: joining them within a program would keep the law from vectorising.
    age: Numbers  # (steps + nodes,)
    weight: Numbers  # (first steps, nodes): a step's weights add up to 1, or are all 0
    width: Numbers  # (steps,), or one number if those that are integrated are equally wide


class Groups(NamedTuple):
    """How the steps make up the intervals."""

    member: Numbers  # (steps, intervals): 1 where the step lies in the interval
    first_step: Numbers  # (steps,): the first step of this step's interval
    is_endless: Numbers  # (steps,): the last step of an open group


def check_offset(offset: object) -> None:
    if offset is not None and not (isinstance(offset, Real) and 0 <= float(offset) <= 1):
        raise InputError(f"age_offset must be None or a number from 0 to 1, not {offset!r}.")


def make_grid(
    age: np.ndarray,
    width: np.ndarray | float = 1.0,
    offset: float | None = None,
    *,
    pad: int = 1,
) -> Grid:
    """The grid of some intervals. Its lengths are multiples of `pad`."""
    age = np.asarray(age, float)
    width = np.broadcast_to(np.asarray(width, float), age.shape)
    span = np.where(np.isinf(width), np.maximum(np.ceil(HORIZON - age), 10), width)
    counts = np.maximum(np.ceil(span - 1e-9), 1).astype(int)
    intervals = _padded(len(age), pad)
    offsets = np.asarray(EXACT if offset is None else offset, float)
    if np.all(counts == 1):
        age, width = age[intervals], width[intervals]
        return Grid(
            age, width, age, width, offsets, None, _early(age, width, offsets, pad, len(counts))
        )
    steps = _padded(counts.sum(), pad)
    interval = np.repeat(np.arange(len(age)), counts)[steps]
    first_step = (np.cumsum(counts) - counts)[interval]
    step_width = (span / counts)[interval]
    is_real = np.arange(len(steps)) == steps
    groups = Groups(
        member=((interval[:, None] == intervals) & is_real[:, None]).astype(float),
        first_step=first_step.astype(np.int32),
        is_endless=np.isinf(width[interval]) & (steps - first_step == counts[interval] - 1),
    )
    step_age = age[interval] + (steps - first_step) * step_width
    early = _early(step_age, step_width, offsets, pad, counts.sum())
    return Grid(age[intervals], width[intervals], step_age, step_width, offsets, groups, early)


def _early(
    age: np.ndarray, width: np.ndarray, offset: np.ndarray, pad: int, count: int
) -> Early | None:
    """With `ROOM`, the quadrature has one shape for single years, even where it is not needed."""
    steps = np.flatnonzero((age[:count] < STRAIGHT_FROM) & (offset == EXACT))
    if len(steps) == 0 and pad != ROOM:
        return None
    node, weight = (
        _quadrature(age, width, steps) if len(steps) else (age[:1] + 0.5, np.zeros((1, 1)))
    )
    if pad == ROOM:
        rows, nodes = (-size % room for size, room in zip(weight.shape, _EARLY_ROOM, strict=True))
        weight = np.pad(weight, [(0, rows), (0, nodes)])[: len(age)]
        node = node[_padded(len(node), _EARLY_ROOM[1])]
    within = age + width * (0.5 if offset == EXACT else offset)
    widths = np.unique(width[steps] if len(steps) else width[0])
    return Early(np.append(within, node), weight, widths.reshape(()) if len(widths) == 1 else width)


def _quadrature(
    age: np.ndarray, width: np.ndarray, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The nodes of some steps, and each step's weights."""
    spans, span_of = np.unique(np.stack([age[steps], width[steps]], 1), axis=0, return_inverse=True)
    nodes, weights = zip(*(_nodes(*span) for span in spans.tolist()), strict=True)
    owner = np.repeat(np.arange(len(spans)), list(map(len, nodes)))
    weight = np.zeros((steps[-1] + 1, len(owner)))
    weight[steps] = (span_of.reshape(-1, 1) == owner) * np.concatenate(weights)
    return np.concatenate(nodes), weight


@lru_cache(maxsize=256)
def _nodes(start: float, width: float) -> tuple[np.ndarray, np.ndarray]:
    """Gauss–Legendre nodes in ln x. From birth they reach down to 1e-90 of the step, which gives
    the mean of x^−0.94, of 1/(x + 0.0001) and of e^(−20x) to a ten-thousandth."""
    if start == 0:
        place, weight = leggauss(21)
        share = (place + 1) / 2 * 220 / 230.6
        age = width * np.exp(-10.6 * share / (1 - share))
        weight = weight / (1 - share) ** 2
    else:
        reach = np.log1p(width / start)
        place, weight = leggauss(min(1 + math.ceil(3 * reach), 64))
        age = start * np.exp((place + 1) / 2 * reach)
    return age, weight * age / (weight @ age)


def _padded(length: int, pad: int) -> np.ndarray:
    return np.minimum(np.arange(length + -length % pad), length - 1)
