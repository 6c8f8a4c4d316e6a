"""The coefficients and penalties of some schedules' splines.

Each schedule is a row, whose θ holds the coefficients of its curve. The first penalty is always the
spline's own, along age. A pool or a surface has a second.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxmort.engine.penalised.reml import Prior
from jaxmort.engine.penalised.terms import Declaration, Differences, Term
from jaxmort.engine.ties.departures import Departures
from jaxmort.engine.ties.groups import Groups
from jaxmort.kernels.laws.splines import autoregressive
from jaxmort.kernels.spline import AGES, Smoothing, Spline

#: The usual λ of a schedule's departure from its pool, and of a surface along time.
_USUAL_POOL, _USUAL_YEAR = 300.0, 1e4


class Penalised(NamedTuple):
    model: Declaration
    groups: Groups
    priors: tuple[Prior, ...]  # a fixed λ is its prior's usual value


@dataclass(frozen=True)
class Curves:
    """Arrays have a row a schedule."""

    spline: Spline
    groups: np.ndarray
    is_pooled: bool = False
    position: np.ndarray | None = None  # in time, for a surface
    #: λ along age and along time; None where REML is to learn it.
    penalty: tuple[float | None, float | None] = (None, None)

    @property
    def penalties(self) -> int:
        return 1 + (self.is_pooled or self.position is not None)

    def take(self, rows: np.ndarray) -> "Curves":
        position = None if self.position is None else self.position[rows]
        return replace(self, groups=self.groups[rows], position=position)

    def declare(self, size: int, first: np.ndarray, last: np.ndarray) -> Penalised:
        """θ has `size` entries, of which those after the spline's belong to the loss. The ages
        from `first` to `last` are those that each schedule's group has data for."""
        groups, count, own = Groups(self.groups), len(self.groups), self.spline.size
        is_alone = len(groups) == count and self.penalties == 1
        numbers = np.arange(count * (size if is_alone else own)).reshape(count, -1)
        common = np.arange(0 if self.is_pooled else numbers.shape[1], size)
        age, curves, of_curves = self._along_age(), numbers[:, :own], groups.index
        if self.is_pooled:
            of_curves = np.arange(len(groups))
            curves = numbers.size + len(common) * of_curves[:, None] + np.arange(own)
        penalties = [within_curves(age, curves, of_curves, len(groups))]
        priors = [_prior(age.usual, age.weight, len(groups))]
        if self.is_pooled:
            departure = Smoothing(autoregressive(own, self.spline.correlation), _USUAL_POOL, 1)
            penalties.append(within_curves(departure, numbers, groups.index, len(groups)))
            priors.append(_prior(departure.usual, 1 + groups.size / 200, len(groups)))
        elif self.position is not None:
            penalties = self._surface(penalties[0], groups, numbers, first, last)
            priors.append(
                _prior(self.penalty[1] or _USUAL_YEAR, max(age.weight, 1e-4), len(groups))
            )
        terms = [Term(owner, column) for owner, column in enumerate(numbers.T)]
        columns = np.ones((count, len(common)))
        model = Declaration(groups.index, size, terms, tuple(penalties), columns, common)
        return Penalised(model, groups, tuple(priors))

    def _along_age(self) -> Smoothing:
        own, given = self.spline.smoothing, self.penalty[0]
        return own if given is None else own._replace(usual=given, is_learnt=False)

    def _surface(
        self,
        along_age: Differences,
        groups: Groups,
        numbers: np.ndarray,
        first: np.ndarray,
        last: np.ndarray,
    ) -> list[Differences]:
        """The coefficients that a group's data reach also have second differences in time."""
        path = Departures(np.arange(len(numbers)), groups.index, self.position).differenced(
            has_ends=True
        )
        is_seen = (np.floor(first[:, None]) <= AGES) & (np.ceil(last[:, None]) >= AGES)
        is_reached = is_seen @ np.abs(self.spline.basis.given) > 0
        row_at = np.argsort(path.units)
        window, (which, owner) = (
            row_at[path.window],
            np.nonzero(is_reached[row_at[path.window[:, 0]]]),
        )
        terms = [
            Term(0, numbers[rows[which], owner], weight[which])
            for rows, weight in zip(window.T, path.weights.T, strict=True)
        ]
        of_age, of_time = np.zeros((2, *numbers.shape))
        for group, rows in enumerate(groups.rows):
            reached, own = is_reached[rows[0]], path.window_class == group
            in_time = np.zeros((own.sum(), len(rows)))
            np.put_along_axis(in_time, np.searchsorted(rows, window[own]), path.weights[own], 1)
            of_age[rows] = _spectrum(self.spline.smoothing.differences, reached)
            of_time[rows] = _spectrum(in_time, np.ones(len(rows), bool))[:, None] * reached
        along_time = Differences(
            *(terms, 1, path.window_class[which], np.arange(len(groups))),
            is_learnt=self.penalty[1] is None,
            spectrum=of_time.ravel(),
        )
        return [along_age._replace(spectrum=of_age.ravel()), along_time]


def within_curves(
    smoothing: Smoothing, curves: np.ndarray, groups: np.ndarray, count: int
) -> Differences:
    """The same differences of each of some curves, whose coefficients have these numbers."""
    matrix = smoothing.differences
    slots = np.argsort(matrix == 0, axis=1, kind="stable").T[
        : np.count_nonzero(matrix, axis=1).max()
    ]
    terms = []
    for slot in slots:
        weight = matrix[np.arange(len(matrix)), slot]
        coefficient = np.where(weight != 0, curves[:, slot], -1)
        terms.append(Term(0, coefficient.ravel(), np.tile(weight, len(curves))))
    return Differences(terms, 1, groups.repeat(len(matrix)), np.arange(count), smoothing.is_learnt)


def _prior(usual: float, weight: float | np.ndarray, count: int) -> Prior:
    return Prior(np.full((count, 1, 1), float(usual)), np.full(count, weight, float))


def _spectrum(differences: np.ndarray, is_reached: np.ndarray) -> np.ndarray:
    """The eigenvalues of a penalty on the coefficients that are reached, once the others have been
    integrated out. Each coefficient that is not reached gets the value 1."""
    own, others = differences[:, is_reached], differences[:, ~is_reached]
    own = own - others @ np.linalg.lstsq(others, own)[0] if others.size else own
    values, found = np.linalg.eigvalsh(own.T @ own), np.ones(len(is_reached))
    values[: max(len(is_reached) - len(differences), 0)] = 0
    found[is_reached] = np.maximum(values, 0)
    return found
