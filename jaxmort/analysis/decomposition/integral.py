"""A difference split by integrating the gradient, after Horiuchi, Wilmoth and Pletcher (2008)."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

NODES = 64
#: Pairs whose points along the way are in memory at once.
PART = 128
#: The integral may miss the difference by this share of the parts, as it does across a kink.
_TOLERANCE = 0.01

#: From some points and the sex for each, to the quantity and its gradient there.
_Sloped = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
#: The numbers of some pairs, the labels of their parts, and the parts.
Piece = tuple[np.ndarray, np.ndarray, np.ndarray]


def in_parts(groups: Iterator[tuple[Any, np.ndarray]]) -> Iterator[tuple[Any, np.ndarray]]:
    for group, rows in groups:
        for start in range(0, len(rows), PART):
            yield group, rows[start : start + PART]


def joined(pieces: Iterator[Piece]) -> list[np.ndarray]:
    """The pair, the label and the part of each row of the result."""
    flat = [
        (rows.repeat(len(labels)), np.tile(labels, len(rows)), parts.ravel())
        for rows, labels, parts in pieces
    ]
    pair, *others = (np.concatenate(column) for column in zip(*flat, strict=True))
    order = np.argsort(pair, kind="stable")
    return [column[order] for column in (pair, *others)]


@np.errstate(all="ignore")
def integrate(sloped: _Sloped, start: np.ndarray, end: np.ndarray, sexes: np.ndarray) -> np.ndarray:
    """Each coordinate's share of the change along the straight line from `start` to `end`."""
    nodes, weights = np.polynomial.legendre.leggauss(NODES)
    points = start + np.multiply.outer([0, 0, 1, *(nodes + 1) / 2], end - start)
    sex = np.concatenate([sexes[0], np.tile(sexes[1], len(points) - 1)])
    value, gradient = sloped(points.reshape(-1, *start.shape[1:]), sex)
    first, first_by_last_rule, last = value.reshape(len(points), -1, 1)[:3]
    parts = np.tensordot(weights / 2, gradient.reshape(points.shape)[3:], 1) * (end - start)
    parts = parts.reshape(len(start), -1)
    size, total = np.abs(parts) + 1e-100, parts.sum(axis=1, keepdims=True)
    whole = size.sum(axis=1, keepdims=True)
    is_close = np.abs(last - first_by_last_rule - total) <= _TOLERANCE * whole + 1e-12 * np.abs(
        last
    )
    # What is left is the error of the quadrature, and any change of sex in the rule for infants.
    parts += (last - first - total) * size / whole
    return np.where(is_close, parts, np.nan).reshape(start.shape)
