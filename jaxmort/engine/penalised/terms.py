"""The models of many groups, as a caller declares them, in NumPy arrays."""

from typing import NamedTuple

import numpy as np


class Term(NamedTuple):
    """A term adds its weight times a coefficient to one value of each row.

    Coefficients are numbered across the whole batch, and each belongs to the rows of one group.
    """

    owner: int  # which of the row's values it adds to
    coefficient: np.ndarray  # −1 where it adds nothing
    weight: np.ndarray | float = 1.0


class Differences(NamedTuple):
    """A `Penalty`. Each of its rows has `size` values, which its terms make up."""

    terms: list[Term]
    size: int
    classes: np.ndarray  # of each row, numbered from 0
    groups: np.ndarray  # of each class
    is_learnt: bool = True
    #: The eigenvalues of DᵀD, one for each coefficient, with exact zeros. REML needs them if the
    #: differences are linearly dependent, as on a map or a surface. Each penalty of the model must
    #: then have them, in the order of their shared eigenvectors, with size 1 and a class a group.
    spectrum: np.ndarray | None = None


class Declaration(NamedTuple):
    """How the `size` parameters of each row follow from coefficients, and what restrains those."""

    groups: np.ndarray  # of each row, numbered from 0
    size: int
    terms: list[Term]
    penalties: tuple[Differences, ...] = ()
    #: Dense terms, (rows, terms), with the parameter that each adds to. Each group has a
    #: coefficient for each, and those are numbered group by group after the terms' own.
    columns: np.ndarray = np.zeros((0, 0))
    column_owner: np.ndarray = np.zeros(0, int)

    @property
    def indexed(self) -> int:
        """The count of the coefficients that `terms` use."""
        return max((int(term.coefficient.max(initial=-1)) for term in self.terms), default=-1) + 1
