"""The single years of a fitted law's life table, from a first age to far beyond the data."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxmort.analysis.tables.quantity import Quantity
from jaxmort.analysis.tables.reading import FromRates, Layout, read
from jaxmort.engine.problem import Problem
from jaxmort.kernels.grid import ROOM
from jaxmort.kernels.tables.separation import LAST_AGE

#: A law may overflow beyond the fitted ages. At this rate everyone dies all the same.
_HIGHEST_RATE = 1e3
#: The law is followed at least this far into the open group.
_FURTHER = 10
#: A tail is doubtful if it leaves those who reach it this many years to live.
MOST_YEARS_IN_OLD_AGE = 30
#: Years of life expectancy beyond a spline's last age, from which they call for a warning.
_MOST_YEARS_CONTINUED = 0.75
CLOSES, CONTINUED, LINGERS, NEVER_CLOSES = range(4)
#: What each says of some schedules, in a warning.
TAIL_TROUBLES = {
    NEVER_CLOSES: "have no finite life expectancy, since the law's hazard falls with age",
    LINGERS: f"rest on lives far beyond age {LAST_AGE}, since the law's hazard levels off or "
    "rises too slowly",
    CONTINUED: "rest in part on ages above the data, where the curve continues as Kannisto's law",
}


class Rates(NamedTuple):
    rate: np.ndarray  # (schedules, years); NaN where the law is negative
    slopes: Any  # (schedules, theta, years), if they were asked for
    tail: np.ndarray  # CLOSES, CONTINUED, LINGERS or NEVER_CLOSES


@dataclass(frozen=True)
class Span:
    """A table that a user sees has `rows` rows. Its open group sums up the years after those."""

    problem: Problem
    first: float
    reach: float = 0  # an age at which a row must start

    @property
    def rows(self) -> int:
        return max(self._unseen, math.ceil(self.reach - self.first - 1e-9)) + 1

    @property
    def layout(self) -> Layout:
        law, count = self.problem.model.law, ROOM * math.ceil((self.rows + _FURTHER) / ROOM)
        is_exact = self.problem.offset is None and law.defines not in (
            "rate",
            "probability",
            "odds",
        )
        width = np.append(np.ones(count - 1), np.inf)
        return Layout(self.first + np.arange(count, dtype=float), width, np.bool_(is_exact))

    @property
    def make_table(self) -> FromRates:
        return FromRates(keeps_q=self.problem.model.target != "rate")

    @property
    def _unseen(self) -> int:
        """The row from which no data could show the hazard."""
        return max(math.ceil(max(LAST_AGE, self.problem.age[-1]) - self.first - 1e-9), 0)

    @np.errstate(all="ignore")
    def rates(self, theta: np.ndarray, *, slopes: bool = False) -> Rates:
        """The law's own, except that from the open group on the hazard may not fall: a polynomial
        can plunge there, and the last survivors would then live for ever."""
        curve, end = self.problem.curve(self.layout.age), self._unseen
        rate, slope = curve.slopes(theta) if slopes else (curve.values(theta), None)
        rate = np.where(rate >= 0, np.minimum(rate, _HIGHEST_RATE), np.nan)
        tail = _tail(rate, end)
        if self.problem.model.law.spline is not None:
            alive = np.exp(rate / 2 - np.cumsum(rate, axis=1))
            years = np.sum(alive, axis=1, where=self.is_continued(theta))
            tail = np.maximum(tail, CONTINUED * (years > _MOST_YEARS_CONTINUED))
        is_own = rate[:, end:] >= np.fmax.accumulate(rate[:, end:], axis=1)
        held = np.flatnonzero(~is_own.all(axis=1))
        source = np.maximum.accumulate(is_own[held] * np.arange(is_own.shape[1]), axis=1) + end
        rate[held, end:] = np.take_along_axis(rate[held], source, axis=1)
        if slope is not None:
            slope[held, :, end:] = np.take_along_axis(slope[held], source[:, None], axis=2)
            if not np.isfinite(slope.sum()) or np.any(rate == _HIGHEST_RATE):
                is_flat = (rate == _HIGHEST_RATE)[:, None] | np.isnan(rate)[:, None]
                is_flat = is_flat | (~np.isfinite(slope) & (np.arange(rate.shape[1]) > end))
                slope[is_flat] = 0
        return Rates(rate, slope, tail)

    def is_continued(self, theta: np.ndarray) -> np.ndarray:
        """(schedules, years): where Kannisto's law has taken over from a spline."""
        spline = self.problem.model.law.spline
        return self.layout.age > (np.inf if spline is None else theta[:, spline.size, None])

    def read(
        self, quantity: Quantity, rate: np.ndarray, sex: np.ndarray, *, slopes: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """A quantity, and its derivatives in the rates. Years that it does not need, where the law
        may be undefined, are blanked."""
        if quantity.years < math.inf:
            rate = np.where(np.arange(rate.shape[1]) < max(quantity.years, 1), rate, 1.0)
        value, gradient = read(
            *(quantity, self.make_table, self.layout, rate, sex, self.problem.placement),
            rows=self.rows,
            slopes=slopes,
        )
        if quantity.years < math.inf:
            gradient[:, max(int(quantity.years), 1) :] = 0
        return np.where(np.isnan(rate[:, 0]), np.nan, value), gradient


def _tail(rate: np.ndarray, end: int) -> np.ndarray:
    last, growth = rate[:, end], rate[:, end + 1] / rate[:, end] - 1
    alive = np.exp(-rate[:, :end].sum(axis=1))
    is_long = (last < 1 / MOST_YEARS_IN_OLD_AGE) & (alive > 0.01 * last)
    has_fallen = (growth < 1e-7) & (last < 0.99 * rate[:, : end + 1].max(axis=1))
    falls = has_fallen | ~(growth > -1e-7)
    return np.where(is_long, np.where(falls, NEVER_CLOSES, LINGERS), CLOSES)
