"""The engine for large models against dense matrices, and its REML against a direct search."""

import re
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from jaxmort.engine.model import Box
from jaxmort.engine.objective import Quadratic
from jaxmort.engine.penalised.batch import Batch
from jaxmort.engine.penalised.model import Deviance
from jaxmort.engine.penalised.optimum import Joint, search
from jaxmort.engine.penalised.ordering import order
from jaxmort.engine.penalised.reml import Prior
from jaxmort.engine.penalised.terms import Declaration, Differences, Term
from jaxmort.engine.ties.departures import Departures
from jaxmort.engine.ties.structure import Structure
from jaxmort.runtime.devices import place


def dense(terms, size, count, rows):
    matrix = np.zeros((rows, size, count + 1))
    for owner, index, weight in terms:
        np.add.at(matrix, (np.arange(rows), owner, index), weight)
    return matrix[:, :, :-1]


def structure(kind):
    """Two groups, of 5 areas by 8 uneven years and of 3 by 3; or one that is larger."""
    shapes = [(40, 36)] if kind == "crossed" else [(5, 8), (3, 3)]
    cells = [
        (g, a, t) for g, (areas, years) in enumerate(shapes) for a, t in np.ndindex(areas, years)
    ]
    group, area, year = np.transpose(cells)
    each, none = np.arange(len(group)), np.full((len(group), 2), -1)
    area, position = area + 50 * group, year**1.3
    classes, departures = {
        "pool": (none * 0 + group[:, None], [Departures(each, group)]),
        "paths": (none, [Departures(each, area, position)]),
        "both": (none, [Departures(area, group), Departures(year + 50 * group, group, position)]),
        "crossed": (np.stack([area, year], axis=1), []),
    }[kind]
    return Structure(group, classes, None, (0, 1) if departures else (), departures)


@pytest.mark.parametrize("kind", ["pool", "paths", "both", "crossed"])
def test_solves_and_inverses_match_dense_matrices(kind):
    model, random = structure(kind).declare().model, np.random.default_rng(0)
    batch, rows = Batch(model, place()), len(model.groups)
    assert order(model).is_banded == (kind == "paths") or kind == "both"
    design = dense(model.terms, 2, batch.coefficients, rows)
    for term, owner in enumerate(model.column_owner):
        design[np.arange(rows), owner, model.indexed + 2 * model.groups + term] = 1
    roots = tuple(random.normal(size=(len(each.groups), 2, 2)) for each in model.penalties)
    curvature, meat = (r @ r.mT for r in random.normal(size=(2, rows, 2, 5)))
    joint = np.einsum("nik,nij,njl->kl", design, curvature, design, optimize=True)
    for each, root in zip(model.penalties, roots, strict=True):
        whitened = root[each.classes] @ dense(each.terms, 2, len(joint), len(each.classes))
        joint += 2 * np.einsum("nik,nil->kl", whitened, whitened)
    design = design.reshape(2 * rows, -1)
    inverse = design @ np.linalg.pinv(joint, hermitian=True) @ design.T
    is_held = np.arange(2 * rows) == 7
    inverse -= inverse[:, is_held] @ inverse[is_held] / inverse[is_held, is_held]
    inverse = inverse.reshape(rows, 2, rows, 2)

    found, right = Joint(batch, roots, is_held.reshape(rows, 2)), random.normal(size=(rows, 1, 2))
    assert_allclose(found.inverse(curvature).blocks, np.einsum("iaib->iab", inverse), atol=1e-6)
    moved = np.einsum("iajb,jrb->ira", inverse, right)
    assert_allclose(found.solve(curvature, right)[0], moved, atol=1e-5)
    if kind == "paths":
        sandwich = np.einsum("iajb,jbc,jcid->iad", inverse, meat, inverse, optimize=True)
        assert_allclose(found.inverse(curvature, meat).blocks, sandwich, atol=1e-6)


def squares(_, __, row):
    (observed, weight), theta = row
    value, one = jnp.sum(weight * (theta - observed) ** 2), jnp.ones(())
    return Quadratic(
        value, 2 * weight * (theta - observed), 2 * weight * jnp.eye(1), weight, one * (weight > 0)
    )


def test_a_new_penalty_is_learnt_by_reml_and_keeps_its_bounds():
    """A random walk, observed with unit errors."""
    count, random = 40, np.random.default_rng(1)
    observed = np.cumsum(random.normal(size=count)) + random.normal(size=count)
    rows, zeros = np.arange(count), np.zeros(count, int)
    walk = Differences([Term(0, rows[1:]), Term(0, rows[:-1], -1.0)], 1, zeros[1:], zeros[:1])
    batch = Batch(Declaration(zeros, 1, [Term(0, rows)], (walk,)), place())
    steps = np.diff(np.eye(count), axis=0)

    def fitted(lowest):
        return search(
            *(batch, Deviance(squares, None, 64), None, (observed, np.ones(count))),
            *(Box(np.array([lowest]), np.array([np.inf])), np.array([False])),
            np.full((count, 1), observed.max()),
            (np.ones((1, 1, 1)),),
            (Prior(np.ones((1, 1, 1)), np.zeros(1)),),
            np.zeros((count, 1)),
        )

    def restricted(log_variance):
        covariance = steps @ steps.T + np.exp(log_variance) * np.eye(count - 1)
        seen = steps @ observed
        return seen @ np.linalg.solve(covariance, seen) + np.linalg.slogdet(covariance)[1]

    end, best = fitted(-np.inf), optimize.minimize_scalar(restricted, (-1, 1), tol=1e-10).x
    assert end.has_settled.all()
    assert_allclose(-2 * np.log(end.roots[0].item()), best, atol=1e-4)

    lowest = np.median(observed)
    end = fitted(lowest)
    system = np.vstack([np.eye(count), end.roots[0].item() * steps])
    best = optimize.lsq_linear(system, np.append(observed, 0 * rows[1:]), (lowest, np.inf), "bvls")
    assert_allclose(end.theta[:, 0], best.x, atol=1e-5)
    assert np.array_equal(end.theta[:, 0] == lowest, best.active_mask < 0)


def test_the_manual_s_ring_has_the_precision_of_a_dense_calculation():
    page = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text("utf-8")
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], found := {})
    theta, precision = found["end"].theta[:, 0], found["precision"]
    expected, steps = found["exposure"] * np.exp(theta), np.eye(40) - np.roll(np.eye(40), 1, 0)
    penalty = precision * steps.T @ steps
    covariance = np.linalg.inv(np.diag(expected) + penalty)
    assert_allclose(found["deaths"] - expected, penalty @ theta, atol=1e-4)
    assert_allclose(theta @ penalty @ theta + np.trace(covariance @ penalty), 39, rtol=1e-4)
    assert_allclose(found["variance"].ravel(), covariance.diagonal(), rtol=1e-6)
