"""What the search asks of a solver, and what it gets back."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmort.engine.model import Box, Data, Model
from jaxmort.engine.objective import Quadratic
from jaxmort.kernels.grid import Grid


class Effort(NamedTuple):
    """How far a descent is followed. It ends when it expects to gain less than `tolerance` times
    the objective per cell."""

    tolerance: float
    max_steps: int
    damping: float  # of the first step
    #: A descent is abandoned when its next step is expected to close less than this share of the
    #: gap between its objective and that of the best fit so far.
    hopeless: float = 0.02
    #: A descent is also abandoned when its quadratic model, evaluated at the best fit so far,
    #: predicts that gap to within this share. It is then heading for the same optimum.
    foretold: float = 0.5
    #: If not 0, a step that gives a negative rate is cut to this share of its length, and the
    #: damping is not raised.
    retreat: float = 0.0


#: Accurate enough to tell local optima apart.
ROUGH = Effort(tolerance=1e-3, max_steps=80, damping=1e-3)
#: Looser than `ROUGH`, which is enough for a law whose local optima lie far apart.
HASTY = ROUGH._replace(tolerance=0.1, hopeless=0.3)
#: Finds the parameters to about a millionth of their standard errors.
EXACT = Effort(tolerance=1e-12, max_steps=500, damping=1e-4)


Values = TypeVar("Values", Array, np.ndarray)


class Descents(NamedTuple, Generic[Values]):
    theta: Values
    value: Values  # inf where there was no start, or the objective was not finite at it
    steps: Values


class Race(NamedTuple):
    """A block of schedules, each with some starts inside the box. Rows beyond `filled` are
    padding, which keeps the shapes, and so the compiled program, the same."""

    grid: Grid
    data: Data  # (schedules, intervals)
    box: Box
    starts: Array  # (schedules, slots, parameters); NaN for none
    filled: Array  # schedules
    effort: Effort
    rival: Descents  # (schedules, ...): the best so far; a solver may give up on worse ones
    stride: int = 1  # steps for each test of whether all have finished
    haste: Array | None = None  # (schedules,): where `HASTY` may replace the effort


#: `solver(model, lanes, race)` gives `Descents` of shape (schedules, slots, ...).
Solver = Callable[[Model, int, Race], Descents]


def gain_unit(here: Quadratic) -> Array:
    """The objective per cell, which makes tolerances independent of the scale of the loss. It stays
    above zero for a perfect fit."""
    return jnp.abs(here.value) / jnp.maximum(here.used, 1) + 1e-11 * here.magnitude
