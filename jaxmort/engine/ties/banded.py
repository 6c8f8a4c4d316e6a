"""Symmetric systems with two bands of blocks below the diagonal, solved by cyclic reduction.

That is linear in the length of a chain, and takes only as many array operations as its logarithm.
"""

import numpy as np

from jaxmort.engine.ties.algebra import Groups, invert


def solve_chains(chains: Groups, bands: np.ndarray, right: np.ndarray | None) -> np.ndarray:
    """The solution for `right`; or with None, the same bands of the inverse.

    The rows of each chain are adjacent. `bands[row, k]` is the block that joins a row to the one
    `k` before it, for k = 0, 1, 2.
    """
    size = bands.shape[-1]
    result = np.empty_like(bands if right is None else right)
    lengths = (2 ** np.ceil(np.log2(np.maximum(chains.size, 2)))).astype(int)
    for length in np.unique(lengths):
        chosen = np.flatnonzero(lengths == length)
        is_real = np.arange(length) < chains.size[chosen, None]
        rows = (chains.first[chosen, None] + np.arange(length))[is_real]
        padded = np.zeros((*is_real.shape, *bands.shape[1:]), bands.dtype)
        padded[~is_real, 0], padded[is_real] = np.eye(size), bands[rows]
        if right is None:
            result[rows] = _unpaired(*_inverse(*_paired(padded)))[is_real]
        else:
            column = np.zeros((*is_real.shape, size))
            column[is_real] = right[rows]
            found = _solve(*_paired(padded), column.reshape(len(chosen), -1, 2 * size, 1))
            result[rows] = found.reshape(column.shape)[is_real]
    return result


def _paired(bands: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows taken two at a time have a diagonal and just one band below it."""
    first, second = (np.moveaxis(bands[:, start::2], 2, 0) for start in (0, 1))
    main = np.block([[first[0], second[1].mT], [second[1], second[0]]])
    return main, np.block([[first[2], first[1]], [np.zeros_like(first[0]), second[2]]])


def _unpaired(main: np.ndarray, below: np.ndarray) -> np.ndarray:
    size = main.shape[-1] // 2
    a, b = slice(size), slice(size, None)
    first = (main[..., a, a], below[..., a, b], below[..., a, a])
    second = (main[..., b, b], main[..., b, a], below[..., b, b])
    return np.stack(first + second, axis=2).reshape(len(main), -1, 3, size, size)


def _halve(main: np.ndarray, below: np.ndarray) -> tuple[np.ndarray, ...]:
    """Eliminate the odd rows: their inverses, how they follow the rows before and after, and the
    system that is left for the even rows."""
    own = _invert(main[:, 1::2])
    to_before, to_after = below[:, 1::2], _next(below[:, ::2]).mT
    before, after = own @ to_before, own @ to_after
    left = main[:, ::2] - to_before.mT @ before - _previous(to_after.mT @ after)
    return own, before, after, left, -_previous(to_after.mT @ before)


def _solve(main: np.ndarray, below: np.ndarray, right: np.ndarray) -> np.ndarray:
    if main.shape[1] == 1:
        return _invert(main) @ right
    own, before, after, main, below = _halve(main, below)
    odd = right[:, 1::2]
    even = _solve(main, below, right[:, ::2] - before.mT @ odd - _previous(after.mT @ odd))
    return _woven(even, own @ odd - before @ even - after @ _next(even))


def _inverse(main: np.ndarray, below: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if main.shape[1] == 1:
        return _invert(main), np.zeros_like(main)
    own, before, after, main, below = _halve(main, below)
    even, across = _inverse(main, below)
    with_before = -before @ even - after @ _next(across)
    with_after = -before @ _next(across).mT - after @ _next(even)
    odd = own - with_before @ before.mT - with_after @ after.mT
    return _woven(even, odd), _woven(_previous(with_after.mT), with_before)


def _invert(blocks: np.ndarray) -> np.ndarray:
    return invert(blocks.reshape(-1, *blocks.shape[2:])).reshape(blocks.shape)


def _next(rows: np.ndarray) -> np.ndarray:
    return np.concatenate([rows[:, 1:], np.zeros_like(rows[:, :1])], axis=1)


def _previous(rows: np.ndarray) -> np.ndarray:
    return np.concatenate([np.zeros_like(rows[:, :1]), rows[:, :-1]], axis=1)


def _woven(even: np.ndarray, odd: np.ndarray) -> np.ndarray:
    return np.stack([even, odd], axis=2).reshape(len(even), -1, *even.shape[2:])
