"""Age intervals, and the years within them at which a law is taken."""

from typing import NamedTuple

import numpy as np
from jax import Array

#: An open group is followed this far, and for ten years at least; its hazard is constant after.
HORIZON = 125
#: Lengths are rounded up to this, so that similar age ranges share one compiled program.
_PADDING = 8

Numbers = np.ndarray | Array


class Grid(NamedTuple):
    """Intervals cut into steps of at most a year. Padding repeats the last of each."""

    age: Numbers  # (intervals,)
    width: Numbers  # (intervals,); inf for an open group
    step_age: Numbers  # (steps,)
    step_width: Numbers  # (steps,)
    offset: Numbers  # where in a step a hazard is taken, from 0 to 1
    groups: "Groups | None"  # None when every interval is one step


class Groups(NamedTuple):
    """How the steps make up the intervals."""

    member: Numbers  # (steps, intervals): 1 where the step lies in the interval
    first_step: Numbers  # (steps,): the first step of this step's interval
    is_endless: Numbers  # (steps,): the last step of an open group


def make_grid(
    age: np.ndarray, width: np.ndarray | float = 1.0, offset: float = 0.5, *, pad: bool = False
) -> Grid:
    """The grid of some intervals. With `pad`, it may have more intervals than were given."""
    age = np.asarray(age, float)
    width = np.broadcast_to(np.asarray(width, float), age.shape)
    span = np.where(np.isinf(width), np.maximum(np.ceil(HORIZON - age), 10), width)
    counts = np.maximum(np.ceil(span - 1e-9), 1).astype(int)
    intervals = _padded(len(age), pad)
    if np.all(counts == 1):
        age, width = age[intervals], width[intervals]
        return Grid(age, width, age, width, np.asarray(offset, float), None)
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
    offsets = np.asarray(offset, float)
    return Grid(age[intervals], width[intervals], step_age, step_width, offsets, groups)


def _padded(length: int, pad: bool) -> np.ndarray:
    return np.minimum(np.arange(length + (-length % _PADDING if pad else 0)), length - 1)
