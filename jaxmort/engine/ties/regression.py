"""Parameters that are linear in some terms, with or without departures that have a prior.

The departures are eliminated by their prior's own method, which leaves one small dense system a
group. So the cost is linear in the number of schedules. The rows of a group are adjacent.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from jaxmort.engine.model import Box
from jaxmort.engine.ties.algebra import Groups, diagonal, invert, plus_diagonal, times
from jaxmort.engine.ties.prior import Prior
from jaxmort.engine.ties.tie import Tie

#: An entry of theta is held by a curvature this many times that of its group's data.
_STIFF = 1e7
#: Solves that one step may spend on finding which entries rest on a bound.
_PASSES = 12
#: A term is taken to repeat others when less than this share of its length is its own.
COLLINEAR = 1e-9


class Departures(NamedTuple):
    parameters: np.ndarray
    units: Groups
    prior: Prior  # with a row a unit


class _Eliminated(NamedTuple):
    inverse: np.ndarray  # for the coefficients: (groups, terms, terms)
    follow: np.ndarray  # how far each unit gives way to a coefficient: (units, departing, terms)
    curvature: np.ndarray  # of each unit's data


def orthonormal(design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Q and W with Q = design·W. A term that earlier ones make up gets columns of zeros."""
    basis, change = np.array(design.T, float), np.eye(design.shape[1])
    for term, row in enumerate(basis):
        length = np.linalg.norm(row)
        for _ in range(2):  # again, to remove the rounding of the first pass
            overlap = basis[:term] @ row
            row -= overlap @ basis[:term]
            change[:, term] -= change[:, :term] @ overlap
        own = np.linalg.norm(row)
        scale = 1 / own if own > COLLINEAR * length else 0.0
        row *= scale
        change[:, term] *= scale
    return basis.T, change


@dataclass(frozen=True)
class Regression(Tie):
    groups: Groups
    basis: np.ndarray  # the design, orthonormal within each group and parameter
    change: np.ndarray  # (groups, terms, terms): from its coefficients to those of the design
    owner: np.ndarray
    size: int  # parameters
    departures: Departures | None

    @classmethod
    def of(
        cls,
        labels: np.ndarray,
        design: np.ndarray,
        owner: np.ndarray,
        size: int,
        departures: tuple[np.ndarray, np.ndarray, Prior] | None = None,
    ) -> Self:
        groups, basis = Groups(labels), np.empty(design.shape)
        change = np.zeros((len(groups), len(owner), len(owner)))
        for group, rows in enumerate(groups.slices):
            for terms in (np.flatnonzero(owner == parameter) for parameter in range(size)):
                basis[rows, terms], change[group][np.ix_(terms, terms)] = orthonormal(
                    design[rows, terms]
                )
        own = departures and Departures(departures[0], Groups(departures[1]), departures[2])
        return cls(groups, basis, change, owner, size, own)

    def take(self, rows: np.ndarray) -> Self:
        own = self.departures
        if own is not None:
            units = Groups(own.units.index[rows])
            own = Departures(own.parameters, units, own.prior.take(rows[own.units.first]))
        groups, change = Groups(self.groups.index[rows]), self.change[rows[self.groups.first]]
        return replace(self, groups=groups, basis=self.basis[rows], change=change, departures=own)

    # The prior, as `learning` sees it.

    @property
    def prior(self) -> Prior | None:
        return self.departures and self.departures.prior

    def with_precision(self, precision: np.ndarray) -> Self:
        own = self._own._replace(prior=self._own.prior.with_precision(precision))
        return replace(self, departures=own)

    @property
    def unit_of(self) -> np.ndarray:
        return self._own.units.index

    @property
    def departing(self) -> np.ndarray:
        return self._own.parameters

    def departures_of(self, theta: np.ndarray) -> np.ndarray:
        return self._unit_means(theta) - times(
            self._mean_design, self._fitted(theta)[self._unit_group]
        )

    def uncertainty(self, curvature: np.ndarray) -> np.ndarray:
        prior, (inverse, follow, own) = self._own.prior, self._eliminate(curvature)
        moved = np.stack(
            [prior.differences(column) for column in np.moveaxis(follow, 2, 0)], axis=2
        )
        return prior.uncertainty(own) + 2 * moved @ inverse[self._unit_group] @ moved.mT

    # What the solver asks.

    def total(self, values: np.ndarray) -> np.ndarray:
        total = self.groups.total(values)
        if self.departures is not None:
            total[:, self.departing] = self._own.units.total(values[:, self.departing])
        return total

    def bent(self, step: np.ndarray) -> np.ndarray:
        bent = np.zeros_like(step)
        if self.departures is not None:
            units, pull = self._own.units, self._own.prior.bent(self.departures_of(step))
            bent[:, self.departing] = (pull / units.size[:, None])[units.index]
            centred, within, _ = self._split
            on_terms = self._to_groups(times(self._mean_design.mT, pull))
            bent -= self._by_parameter(centred * times(within, on_terms)[self.groups.index])
        return bent

    def solve(self, curvature: np.ndarray, is_free: np.ndarray, right: np.ndarray) -> np.ndarray:
        inverse, follow, own = self._eliminate(self._holding(curvature, is_free))
        on_terms = self.groups.sum(self.basis * right[:, self.owner])
        if self.departures is None:
            return self.parameters(times(inverse, on_terms))
        on_units = self._own.units.sum(right[:, self.departing])
        coefficients = times(inverse, on_terms - self._to_groups(times(follow.mT, on_units)))
        alone = self._own.prior.solve(own, np.ones(on_units.shape, bool), on_units)
        step = self.parameters(coefficients)
        step[:, self.departing] += (alone - times(follow, coefficients[self._unit_group]))[
            self.unit_of
        ]
        return step

    def inverse(self, curvature: np.ndarray, is_free: np.ndarray) -> np.ndarray:
        inverse, follow, own = self._eliminate(self._holding(curvature, is_free))
        blocks = np.zeros(curvature.shape, inverse.dtype)
        loading = [self.basis * is_own for is_own in self._is_owner.T]
        if self.departures is not None:
            for place, parameter in enumerate(self.departing):
                loading[parameter] = loading[parameter] - follow[self.unit_of, place]
            alone = self._own.prior.inverse(own, np.ones(own.shape[:2], bool))
            blocks[:, self.departing[:, None], self.departing] = alone[self.unit_of]
        for parameter, own_loading in enumerate(loading):
            pairs = zip(self.groups.slices, inverse, strict=True)
            moved = np.concatenate([own_loading[rows] @ matrix for rows, matrix in pairs])
            for other, other_loading in enumerate(loading):
                blocks[:, parameter, other] += np.einsum("nk,nk->n", moved, other_loading)
        return blocks * (is_free[:, None] & is_free[:, :, None])

    def minimum(
        self, theta: np.ndarray, gradient: np.ndarray, matrix: np.ndarray, box: Box
    ) -> np.ndarray:
        """A bound on one schedule is a bound on a sum of coefficients. So bounds are taken up one
        at a time, the most violated first, and let go again if they pull."""
        side = np.zeros(theta.shape)
        wanted = theta + self.solve(matrix, side == 0, -gradient)
        if np.all((wanted > box.lower) & (wanted < box.upper)):
            return wanted
        hold = _STIFF * self._scale(matrix)
        near = 1e-5 * self.groups.highest(np.abs(wanted - theta))
        for _ in range(_PASSES):
            below, above = box.lower - wanted, wanted - box.upper
            beyond = np.where(side == 0, np.maximum(below, above) - near, -np.inf)
            worst = self.groups.highest(beyond)
            if self.departures is not None:
                worst[:, self.departing] = self._own.units.highest(beyond[:, self.departing])
            is_taken = (beyond > 0) & (beyond == worst)
            is_released = np.where(side < 0, below, above) * np.abs(side) < 0
            if not (is_taken.any() or is_released.any()):
                break
            side = np.where(is_taken, np.where(below > 0, -1, 1), side * ~is_released)
            target = np.where(side == 0, theta, np.where(side < 0, box.lower, box.upper))
            wanted = theta + self.solve(matrix, side == 0, hold * (target - theta) - gradient)
        inside = np.clip(wanted, box.lower, box.upper)
        is_over = np.abs(wanted - inside) > near
        if is_over.any():  # the step is cut short, since only a whole step keeps to the terms
            lost = np.where(is_over, (wanted - inside) / (wanted - theta), 0.0)
            wanted = theta + (wanted - theta) * (1 - self.groups.highest(lost).max(axis=1))[:, None]
        near = near * self.groups.highest(np.abs(side))
        return np.where(
            wanted <= box.lower + near,
            box.lower,
            np.where(wanted >= box.upper - near, box.upper, wanted),
        )

    def last_step(
        self, theta: np.ndarray, gradient: np.ndarray, matrix: np.ndarray, box: Box
    ) -> tuple[np.ndarray, np.ndarray]:
        step = theta - self.minimum(theta, gradient, matrix, box)
        return step, (theta > box.lower) & (theta < box.upper)

    # The coefficients themselves.

    def parameters(self, coefficients: np.ndarray) -> np.ndarray:
        return self._by_parameter(self.basis * coefficients[self.groups.index])

    def coefficients(self, theta: np.ndarray) -> np.ndarray:
        """Those of the design: (groups, terms)."""
        return times(self.change, self._fitted(theta))

    def coefficient_inverse(self, curvature: np.ndarray, is_free: np.ndarray) -> np.ndarray:
        inverse = self._eliminate(self._holding(curvature, is_free)).inverse
        return self.change @ inverse @ self.change.mT

    def _eliminate(self, curvature: np.ndarray) -> _Eliminated:
        system = np.empty(self.change.shape, curvature.dtype)
        for group, rows in enumerate(self.groups.slices):
            for parameter, terms in enumerate(self._is_owner.T):
                weighted = curvature[rows, parameter][:, self.owner] * self.basis[rows]
                system[group, terms] = self._columns[parameter][rows].T @ weighted
        follow = own = np.empty(0)
        if self.departures is not None:
            units, prior, chosen = self._own.units, self._own.prior, self.departing
            own, link = (
                units.sum(curvature[:, chosen[:, None], chosen]),
                units.sum(curvature[:, chosen][:, :, self.owner] * self.basis[:, None]),
            )
            own, everything = prior.safe(own), np.ones(link.shape[:2], bool)
            columns = [prior.solve(own, everything, column) for column in np.moveaxis(link, 2, 0)]
            follow = np.stack(columns, axis=2)
            system -= self._to_groups(link.mT @ follow)
        is_void = ~np.any(self.change, axis=1)
        return _Eliminated(invert(plus_diagonal(system, is_void)), follow, own)

    def _scale(self, curvature: np.ndarray) -> np.ndarray:
        return self.groups.total(np.abs(diagonal(curvature)))

    def _holding(self, curvature: np.ndarray, is_free: np.ndarray) -> np.ndarray:
        if is_free.all():
            return curvature
        return plus_diagonal(curvature, _STIFF * self._scale(curvature) * ~is_free)

    def _fitted(self, theta: np.ndarray) -> np.ndarray:
        """The coefficients that give theta with the least penalty. Differences within units settle
        some of them, and the prior settles the rest."""
        if self.departures is None:
            return self.groups.sum(self.basis * theta[:, self.owner])
        centred, within, open_ = self._split
        settled = times(within, self.groups.sum(centred * theta[:, self.owner]))
        left = self._unit_means(theta) - times(self._mean_design, settled[self._unit_group])
        pull = self._to_groups(times(self._mean_design.mT, self._own.prior.bent(left)))
        return settled + times(open_, pull)

    @cached_property
    def _split(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        units, mean = self._own.units, self._mean_design
        centred = self.basis - mean.sum(axis=1)[units.index]
        is_alike = self.owner[:, None] == self.owner
        values, axes = np.linalg.eigh(
            np.stack([centred[r].T @ centred[r] * is_alike for r in self.groups.slices])
        )
        is_open = values < 1e-10
        within = axes * np.where(is_open, 0.0, 1 / np.maximum(values, 1e-10))[:, None] @ axes.mT
        # Each parameter's own terms, so that the scales of different parameters do not mix.
        projector = axes * is_open[:, None] @ axes.mT * is_alike
        bent = np.stack([self._own.prior.bent(c) for c in np.moveaxis(mean, 2, 0)], axis=2)
        penalty = self._to_groups(mean.mT @ bent)
        scale = np.sqrt(diagonal(penalty) @ is_alike) + (~np.isin(self.owner, self.departing))
        unit = scale[:, :, None] * scale[:, None]
        reduced = projector @ (penalty / unit) @ projector
        return (
            centred,
            within,
            np.linalg.pinv(np.nan_to_num(reduced), rcond=1e-14, hermitian=True) / unit,
        )

    @cached_property
    def _mean_design(self) -> np.ndarray:
        """(units, departing parameters, terms)."""
        return self._own.units.mean(self.basis)[:, None] * self._is_owner.T[self.departing]

    @cached_property
    def _columns(self) -> list[np.ndarray]:
        return [np.ascontiguousarray(self.basis[:, terms]) for terms in self._is_owner.T]

    @cached_property
    def _unit_group(self) -> np.ndarray:
        return self.groups.index[self._own.units.first]

    @cached_property
    def _is_owner(self) -> np.ndarray:
        return self.owner[:, None] == np.arange(self.size)

    @property
    def _own(self) -> Departures:
        assert self.departures is not None
        return self.departures

    def _unit_means(self, theta: np.ndarray) -> np.ndarray:
        return self._own.units.mean(theta[:, self.departing])

    def _to_groups(self, by_unit: np.ndarray) -> np.ndarray:
        return np.add.reduceat(by_unit, self.unit_of[self.groups.first])

    def _by_parameter(self, by_term: np.ndarray) -> np.ndarray:
        return by_term @ self._is_owner.astype(float)
