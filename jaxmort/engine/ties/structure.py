"""How the parameters of a group hang together: θ = Xβ + u, with a normal prior on u.

X is made of classes or of formulas. The departures u are those of a pool, of a path, or both.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import numpy as np

from jaxmort.engine.penalised.terms import Declaration, Differences, Term
from jaxmort.engine.ties.departures import Departures, Differenced
from jaxmort.engine.ties.groups import Groups
from jaxmort.engine.ties.regression import Formulas, Regression


class Declared(NamedTuple):
    model: Declaration
    groups: Groups
    regression: Regression | None
    departures: list[Differenced]  # one for each penalty


@dataclass(frozen=True)
class Structure:
    """Arrays have a row a schedule. Parameters are counted among those that are not fixed."""

    groups: np.ndarray
    #: (schedules, parameters). Entries of a column with one label are one value; −1 is none.
    classes: np.ndarray
    formulas: Formulas | None = None
    #: The parameters that depart, and how.
    departs: tuple[int, ...] = ()
    departures: Sequence[Departures] = ()

    @property
    def is_shared_alone(self) -> bool:
        return self.formulas is None and not self.departures

    @property
    def shares(self) -> np.ndarray:
        """Each schedule's share of the values that its classes have."""
        return np.sum([1 / np.bincount(labels)[labels] for labels in self.classes.T], axis=0)

    def take(self, rows: np.ndarray) -> "Structure":
        if len(rows) == len(self.groups):
            return self
        groups, classes, departures = jax.tree.map(
            lambda values: values[rows], (self.groups, self.classes, self.departures)
        )
        formulas = self.formulas and self.formulas._replace(matrix=self.formulas.matrix[rows])
        return replace(
            self, groups=groups, classes=classes, formulas=formulas, departures=departures
        )

    def declare(self, smoothness: float | None = None) -> Declared:
        """Paths are left to REML, unless they have a `smoothness`."""
        groups, size = Groups(self.groups), self.classes.shape[1]
        regression = self.formulas and Regression.of(self.formulas, groups)
        terms = [] if regression is None else list(regression.terms)

        def add(owner: int, labels: np.ndarray) -> int:
            first = Declaration(groups.index, size, terms).indexed
            terms.append(Term(owner, np.where(labels < 0, -1, labels + first)))
            return first

        common = []  # the parameters that have one value in each group
        for owner, labels in enumerate(self.classes.T):
            if labels.max() >= 0 and np.all(labels == labels[groups.first][groups.index]):
                common.append(owner)
            elif labels.max() >= 0:
                add(owner, labels)
        penalties = []
        # Formulas give a path its straight line, so its ends do not depart.
        found = [each.differenced(has_ends=regression is None) for each in self.departures]
        for each in found:
            firsts = [add(owner, each.units) for owner in self.departs]
            own = [
                Term(place, np.where(units < 0, -1, units + first), weight)
                for units, weight in zip(each.window.T, each.weights.T, strict=True)
                for place, first in enumerate(firsts)
            ]
            is_learnt = smoothness is None or each.span is None
            by_class = groups.index[each.classes.first]
            penalties.append(Differences(own, len(firsts), each.window_class, by_class, is_learnt))
        columns, owners = np.ones((len(self.groups), len(common))), np.array(common, int)
        if regression is not None:
            columns, owners = regression.basis, regression.owner[regression.dense]
        model = Declaration(groups.index, size, terms, tuple(penalties), columns, owners)
        return Declared(model, groups, regression, found)
