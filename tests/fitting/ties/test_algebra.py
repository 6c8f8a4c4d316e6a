"""Each tie's structured algebra against dense matrices, and the learnt covariance against a
direct maximisation."""

import numpy as np
import pytest
from scipy import linalg, optimize

import jaxmort as jm
from jaxmort.engine.ties.algebra import Groups
from jaxmort.engine.ties.fit import _AMPLE, _spread_sample
from jaxmort.engine.ties.pooling import Pooling
from jaxmort.engine.ties.smoothing import Smoothing

SIZES = [1, 2, 3, 8, 13]
GROUPS = np.repeat(np.arange(len(SIZES)), SIZES)


def positive(random, count):
    roots = random.normal(size=(count, 3, 5))
    return roots @ roots.mT


def second_differences(position):
    if len(position) < 3:
        return np.zeros((len(position), len(position)))
    slopes = np.diff(np.eye(len(position)), axis=0) / np.diff(position)[:, None]
    bends = np.diff(slopes, axis=0) / np.sqrt((position[2:] - position[:-2]) / 2)[:, None]
    return np.vstack([np.zeros((2, len(position))), bends])


def own_blocks(matrix):
    return np.einsum("iaib->iab", matrix.reshape(len(GROUPS), 3, len(GROUPS), 3))


@pytest.mark.parametrize("kind", ["pool", "smooth"])
def test_solve_and_inverse_match_dense_matrices(kind):
    random = np.random.default_rng(0)
    curvature, precision = positive(random, len(GROUPS)), positive(random, len(SIZES))
    position = np.cumsum(random.uniform(0.5, 2, len(GROUPS)))
    if kind == "pool":
        tie, operators = Pooling(GROUPS), [np.eye(size) - 1 / size for size in SIZES]
    else:
        tie = Smoothing(GROUPS, position)
        operators = [second_differences(position[g == GROUPS]) for g in range(len(SIZES))]
    tie = tie.with_precision(precision)
    pairs = zip(operators, precision, strict=True)
    penalty = linalg.block_diag(*(2 * np.kron(d.T @ d, p) for d, p in pairs))
    joint = linalg.block_diag(*curvature) + penalty
    right, is_free = random.normal(size=(len(GROUPS), 3)), random.random((len(GROUPS), 3)) > 0.2
    free = np.ix_(is_free.ravel(), is_free.ravel())
    inverse = np.zeros_like(joint)
    inverse[free] = np.linalg.inv(joint[free])

    def check(found, expected):
        np.testing.assert_allclose(found.ravel(), expected.ravel(), atol=1e-7)

    check(tie.bent(right), penalty @ right.ravel())
    check(tie.solve(curvature, is_free, right), inverse @ right.ravel())
    check(tie.inverse(curvature, is_free), own_blocks(inverse))
    hat = own_blocks(np.linalg.solve(joint, linalg.block_diag(*curvature)))
    check(tie.count_parameters(curvature), np.trace(hat, axis1=1, axis2=2))
    if kind == "smooth":
        operator = np.kron(linalg.block_diag(*operators), np.eye(3))
        check(
            tie.uncertainty(curvature), own_blocks(2 * operator @ linalg.solve(joint, operator.T))
        )


def test_pooling_one_level_is_a_random_effects_meta_analysis():
    """With b fixed and many deaths, ln a is nearly normal, with a variance of 1 / deaths."""
    data = jm.simulate(regions=60, years=1, person_years=1e4).query("30 <= age <= 95")
    data = data[data["sex"] == "male"]
    alone, pooled = (jm.fit(data, "gompertz", fixed={"b": 0.1}, pool=p) for p in (None, "region"))
    level, noise = np.log(alone.table["a"]), (alone.table["a_se"] / alone.table["a"]) ** 2

    def restricted(spread):
        weight = 1 / (noise + spread)
        squares = weight * (level - np.average(level, weights=weight)) ** 2
        return squares.sum() - np.log(weight).sum() + np.log(weight.sum())

    spread = optimize.minimize_scalar(restricted, bounds=(0, 1), options={"xatol": 1e-9}).x
    weight, kept = 1 / (noise + spread), spread / (noise + spread)
    expected = kept * level + (1 - kept) * np.average(level, weights=weight)
    variance = kept * noise + (1 - kept) ** 2 / weight.sum()
    found = np.log(pooled.table["a"])
    assert np.abs(found - expected).max() < 0.1 * np.abs(level - expected).max()
    np.testing.assert_allclose(pooled.table["a_se"] / pooled.table["a"], variance**0.5, rtol=0.05)
    assert pooled.table["n_parameters"].sum() == pytest.approx((variance / noise).sum(), rel=0.03)


def test_a_huge_group_is_sampled_evenly_and_a_small_one_whole():
    labels = np.repeat([0, 1], [7, 3 * _AMPLE + 11])
    deaths = np.random.default_rng(0).permutation(len(labels))
    sample = _spread_sample(Groups(labels), deaths)
    assert np.bincount(labels[sample]).tolist() == [7, _AMPLE]
    assert np.diff(np.sort(deaths[sample])).max() <= 6
