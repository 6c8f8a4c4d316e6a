"""Parameters that are linear in the terms of formulas.

Covariates make dense columns, which are made orthonormal, since a year and its square are nearly
collinear. The levels of large factors stay as they are, so that time is linear in their number.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxmort.engine.penalised.optimum import Inverse
from jaxmort.engine.penalised.terms import Term
from jaxmort.engine.ties.groups import Groups

if TYPE_CHECKING:
    from scipy.sparse import csc_array

#: A term is collinear when less than this share of its length is orthogonal to the others.
_COLLINEAR = 1e-9
#: Up to `_FEW` columns are all treated as dense. Beyond that, a row has entries in at most
#: `_MOST_SPARSE` sparse columns.
_FEW, _MOST_SPARSE = 32, 12


class Formulas(NamedTuple):
    matrix: "csc_array"  # (schedules, columns)
    owner: np.ndarray  # the parameter that each column is part of


class Regression(NamedTuple):
    """The engine's coefficients for some `Formulas`, and the way back to theirs: the effects."""

    terms: list[Term]
    basis: np.ndarray
    owner: np.ndarray
    dense: np.ndarray  # the columns that the basis spans
    change: np.ndarray  # (groups, dense, dense): from its coefficients to their effects
    number: np.ndarray  # (groups, columns): the coefficient of each other column; −1 for none

    @classmethod
    def of(cls, formulas: Formulas, groups: Groups) -> "Regression":
        (matrix, owner), terms = formulas, []
        sets, dense = split_columns(matrix, owner)
        index = np.full((len(groups), len(owner)), -1)
        for columns in sets:
            part = matrix[:, columns].tocoo()
            place = groups.index[part.row] * len(owner) + columns[part.col]
            used = np.unique(place)
            index.flat[used] = index.max() + 1 + np.arange(len(used))
            own, weight = np.full(len(groups.index), -1), np.zeros(len(groups.index))
            own[part.row], weight[part.row] = index.flat[place], part.data
            terms.append(Term(int(owner[columns[0]]), own, weight))
        basis = matrix[:, dense].toarray()
        change, members = np.zeros((len(groups), len(dense), len(dense))), groups.rows
        for parameter in np.unique(owner[dense]):
            own = np.flatnonzero(owner[dense] == parameter)
            for group, rows in enumerate(members):
                basis[rows[:, None], own], change[group, own[:, None], own] = orthonormal(
                    basis[rows[:, None], own]
                )
        return cls(terms, basis, owner, dense, change, index)

    @property
    def has_effect(self) -> np.ndarray:
        """(groups, columns). A column has no effect in a group that lacks its level, or where it is
        collinear with other terms."""
        found = self.number >= 0
        found[:, self.dense] = self.change.any(axis=1)
        return found

    def effects(self, coefficients: np.ndarray) -> np.ndarray:
        """(groups, columns, ...), from (coefficients, ...)."""
        found = np.concatenate([coefficients, 0 * coefficients[:1]])[self.number]
        own = coefficients[len(coefficients) - self.change[:, 0:1].size :]
        own = own.reshape(*self.change.shape[:2], *coefficients.shape[1:])
        found[:, self.dense] = np.einsum("gij,gj...->gi...", self.change, own)
        return found

    def pull_back(self, by_effect: np.ndarray, coefficients: int) -> np.ndarray:
        """Gradients in the effects, (groups, columns, count), as (coefficients, count)."""
        found = np.zeros((coefficients + 1, by_effect.shape[2]))
        found[self.number] = by_effect
        own = (self.change.mT @ by_effect[:, self.dense]).reshape(-1, by_effect.shape[2])
        found[coefficients - len(own) : -1] = own
        return found[:-1]

    def variances(self, inverse: Inverse) -> np.ndarray:
        found, size = np.append(inverse.variance, 0)[self.number], len(self.dense)
        corner = inverse.corner[:, :size, :size]
        found[:, self.dense] = np.sum(self.change @ corner * self.change, axis=2)
        return found


def split_columns(matrix: "csc_array", owner: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """Sets of columns that have no row in common, as the levels of a factor; and the dense rest."""
    filled, sets = np.diff(matrix.indptr), list[tuple[list[int], np.ndarray]]()
    is_dense = (filled > matrix.shape[0] / 4) | (len(owner) <= _FEW)
    for column in np.argsort(filled, kind="stable"):
        if is_dense[column]:
            continue
        rows = matrix.indices[matrix.indptr[column] : matrix.indptr[column + 1]]
        for columns, is_taken in sets:
            if owner[columns[0]] == owner[column] and not is_taken[rows].any():
                break
        else:
            if len(sets) == _MOST_SPARSE:
                is_dense[column] = True
                continue
            sets.append((columns := [], is_taken := np.zeros(matrix.shape[0], bool)))
        columns.append(column)
        is_taken[rows] = True
    return [np.sort(columns) for columns, _ in sets], np.flatnonzero(is_dense)


def orthonormal(design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Q and W with Q = design·W. A term that is collinear with earlier ones gets columns of
    zeros."""
    basis, change = np.array(design.T, float, order="C"), np.eye(design.shape[1])
    for term, row in enumerate(basis):
        length = np.linalg.norm(row)
        for _ in range(2 * (term > 0)):  # again, to remove the rounding of the first pass
            overlap = basis[:term] @ row
            row -= overlap @ basis[:term]
            change[:, term] -= change[:, :term] @ overlap
        own = np.linalg.norm(row)
        scale = 1 / own if own > _COLLINEAR * length else 0.0
        row *= scale
        change[:, term] *= scale
    return basis.T, change


def repetition(matrix: "csc_array") -> tuple[int, np.ndarray] | None:
    """A column that is a linear combination of others, if there is one, and the length of each
    column's contribution to it."""
    from scipy.linalg import cho_solve, lapack

    lengths, size = np.sqrt(matrix.power(2).sum(axis=0)), matrix.shape[1]
    dense, parts = split_columns(matrix, np.zeros(size))[1], np.zeros(size)
    design = matrix[:, dense].toarray()
    basis, change = orthonormal(design)
    for term in np.flatnonzero(design.any(axis=0) & ~change.any(axis=0)).tolist():
        parts[dense] = change @ (basis.T @ design[:, term])
        return int(dense[term]), np.abs(parts) * lengths
    if not len(rest := np.setdiff1d(np.flatnonzero(lengths), dense)):
        return None
    # With the dense basis projected out, each Cholesky pivot is the share of a sparse column that
    # is orthogonal to the earlier ones.
    sparse = matrix[:, rest].multiply(1 / lengths[rest]).tocsc()
    overlap = sparse.T @ basis
    left = (sparse.T @ sparse).toarray() - overlap @ overlap.T
    factor, failed = lapack.dpotrf(left.T, lower=True)
    is_repeated = np.append(np.diag(factor)[: failed - 1 if failed else None] < 1e-6, True)
    if (term := int(is_repeated.argmax())) == len(rest):
        return None
    own = cho_solve((factor[:term, :term], True), left[:term, term]) if term else np.zeros(0)
    parts[dense] = change @ (overlap[term] - own @ overlap[:term]) * lengths[dense]
    parts[rest[:term]] = own
    return int(rest[term]), np.abs(parts)
