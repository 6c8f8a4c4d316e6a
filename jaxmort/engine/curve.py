"""A law on some intervals of age: from parameters to rates, and to their derivatives."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxmort.kernels.definition import Definition
from jaxmort.kernels.grid import ROOM, TIGHT, Grid, make_grid
from jaxmort.kernels.rates import interval_values, predict
from jaxmort.runtime.blocks import map_schedules
from jaxmort.runtime.devices import Placement

#: On an accelerator, a block has room for this many rows of derivatives for each lane.
_SLOPES_A_LANE = 256


@dataclass(frozen=True)
class Curve:
    """Ages, widths and the offset are arguments of its program, so one serves every question.

    `theta` has a row a schedule: the law's parameters, as logarithms where `is_log` says so, and
    then any others, on which the curve does not depend. A row with a NaN gives NaN throughout.
    """

    law: Definition
    age: np.ndarray
    width: np.ndarray | float
    offset: float | None
    is_log: tuple[bool, ...]
    placement: Placement

    def values(self, theta: np.ndarray, target: str = "rate") -> np.ndarray:
        """(schedules, intervals)."""
        # For few schedules the derivatives cost less than a second program would.
        return self._evaluate(theta, target, not self.placement.is_tuned)[0]

    def slopes(self, theta: np.ndarray, target: str = "rate") -> tuple[np.ndarray, np.ndarray]:
        """The values, and their derivatives in theta: (schedules, theta, intervals)."""
        values, slopes = self._evaluate(theta, target, True)
        size = slopes.shape[1]
        with np.errstate(all="ignore"):
            slopes *= np.where(self.is_log[:size], self._natural(theta), 1.0)[:, :, None]
        return values, np.pad(slopes, [(0, 0), (0, theta.shape[1] - size), (0, 0)])

    def _natural(self, theta: np.ndarray) -> np.ndarray:
        size = len(self.law.parameters)
        return np.exp(theta[:, :size], theta[:, :size].copy(), where=self.is_log[:size])

    def _evaluate(self, theta: np.ndarray, target: str, has_slopes: bool) -> tuple[np.ndarray, Any]:
        grid = make_grid(self.age, self.width, self.offset, pad=padding(self.placement))
        is_derived = target == "probability" and grid.groups is None  # from the rates' program
        static = self.law, "rate" if is_derived else target, has_slopes
        rows, is_large = self._natural(theta), self.law.spline is not None
        # An accelerator's usual block would not hold so many slopes.
        is_short = is_large and self.placement.stride > 1
        chunks = max(_SLOPES_A_LANE // rows.shape[1], 1) if is_short else None
        found = map_schedules(
            _the_curve, static, grid, rows, self.placement, is_repeated=is_large, chunks=chunks
        )
        values, slopes = (part[..., : len(self.age)] for part in found)
        values[np.isnan(theta).any(axis=1)] = np.nan
        if is_derived:
            with np.errstate(all="ignore"):
                slopes *= (self.width * np.exp(-self.width * values))[:, None]
                values = -np.expm1(-self.width * values)
        return values, slopes


def padding(placement: Placement) -> int:
    return TIGHT if placement.is_tuned else ROOM


def _the_curve(static: tuple[Definition, str, bool], grid: Grid, row: Array) -> tuple[Array, Array]:
    law, target, has_slopes = static

    def curve(row: Array) -> tuple[Array, Array]:
        if law.spline is None:
            values = predict(law, dict(zip(law.parameters, row, strict=True)), grid, target)
        else:
            rate = law.spline.rates(row, grid.step_age, grid.step_width)
            values = interval_values(target, rate, grid)
        return values, values

    if not has_slopes:
        return (values := curve(row)[0]), values[None][:0]
    slopes, values = jax.jacfwd(curve, has_aux=True)(row)
    return values, slopes.T
