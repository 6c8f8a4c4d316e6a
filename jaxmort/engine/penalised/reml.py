"""The precisions of a group's penalties, learnt by restricted maximum likelihood (REML).

The likelihood is that of the working linear model, as in penalised quasi-likelihood: its weights
are held at the fit, and are not differentiated. A covariance Σ moves to Σ^½·exp(A)·Σ^½, so that it
stays positive definite, and scores and steps are symmetric matrices A: (size, size, classes).
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxmort.engine.penalised.curvature import Curvature, Matrix
from jaxmort.engine.penalised.model import Group, Penalty
from jaxmort.engine.penalised.rows import raised
from jaxmort.kernels import linear
from jaxmort.kernels.grid import Numbers

#: The most that a round moves the logarithm of a variance.
_REACH = 1.5
#: Anderson's method extrapolates from `_MEMORY` rounds, once the expected gain is below `_NEAR`.
_MEMORY, _NEAR = 6, 5000.0
#: The diagonal of each row's curvature is raised by this share. Otherwise a parameter that no data
#: determine would have so large a variance that its rounding errors would swamp the others.
RIDGE = 1e-6
#: Where each row's data explain little, steps by the average information are too long. So this
#: share of the information of Fellner and Schall's update, whose steps are far shorter, is added.
_CAUTION = 0.05


class Prior(NamedTuple):
    """A weak prior on Σ, which adds 2·weight·(ln|1 + Σ·precision| − ½·ln|Σ|) to the deviance. It
    keeps Σ from collapsing, and from diverging where the data say nothing. Its slope in ln Σ is
    bounded, so informative data soon outweigh it."""

    precision: Numbers  # towards which the prior pulls; laid out like the roots
    weight: Numbers  # the prior's strength as a number of differences, by class


class History(NamedTuple):
    """The latest rounds, with the matrices of all penalties in one vector."""

    steps: Array  # as scoring proposed them
    moves: Array  # as they were made
    rounds: Array  # that are remembered
    step_length: Array  # the share of a step that is taken
    gain: Array  # that the last step expected
    least_gain: Array
    stalls: Array  # rounds that did not halve the least gain, less those that did


class Score(NamedTuple):
    slope: Array  # of twice the restricted log-likelihood
    explained: Array  # the effective degrees of freedom that the penalty leaves to the differences


def begin(group: Group) -> History:
    size, zero = sum(root.size for _, root in learnt(group, group.roots)), jnp.zeros(())
    steps = jnp.zeros((_MEMORY, size))
    return History(steps, steps, zero, zero + 1, zero + jnp.inf, zero + jnp.inf, zero)


def learn(
    group: Group,
    priors: tuple[Prior, ...],
    coefficients: Array,
    curvature: Array,
    spring: Array | None,
    history: History,
) -> tuple[tuple[Array, ...], History]:
    """The next roots, by the average information with Anderson's acceleration.

    The score treats every θ as free. The information, which only sizes the step, allows for those
    that a `spring` holds on a bound.
    """
    inverse = linearised(group, curvature)
    held = inverse if spring is None else linearised(group, raised(curvature, spring, 0))
    entries, slopes, steps, gain = inverse.inverse(), [], [], jnp.zeros(())
    for penalty, root, prior, rank in learnt(group, group.roots, priors, group.ranks()):
        found = score(penalty, root, prior, rank, coefficients, entries)
        slopes.append(found.slope)
        steps.append(_scoring_step(penalty, root, prior, coefficients, held, found))
        gain += jnp.sum(steps[-1] * found.slope)
    (step, unravel), last = ravel_pytree(steps), history.steps[0]
    # The average information only approximates the Hessian, so steps may overshoot. A step that
    # reverses the last one therefore shortens the step length.
    overlap = jnp.sum(step * last) / jnp.maximum(jnp.sum(last**2), 1e-300)
    step_length = jnp.minimum(history.step_length / (1 - jnp.clip(overlap, -1, 0.2)), 1)
    rounds = jnp.where((gain < 4 * history.gain) & (history.gain < _NEAR), history.rounds, 0)
    move = _extrapolated(step, history._replace(rounds=rounds, step_length=step_length))
    move = jnp.where(jnp.sum(move * ravel_pytree(slopes)[0]) > 0, move, step_length * step)
    moves = [_shortened(jnp.where(jnp.isfinite(own), own, 0.0)) for own in unravel(move)]
    history = History(
        jnp.concatenate([step[None], history.steps[:-1]]),
        jnp.concatenate([ravel_pytree(moves)[0][None], history.moves[:-1]]),
        *(rounds + 1, step_length, gain, jnp.minimum(gain, history.least_gain)),
        stalls=jnp.maximum(history.stalls + jnp.where(gain > history.least_gain / 2, 1, -1), 0),
    )
    pairs = zip(group.penalties, group.roots, strict=True)
    return tuple(moved(r, moves.pop(0)) if each.is_learnt else r for each, r in pairs), history


def linearised(group: Group, curvature: Array) -> Curvature:
    return group.factored(group.penalty_hessian(), raised(curvature, 0.0, RIDGE))


def score(
    penalty: Penalty, root: Array, prior: Prior, rank: Array, coefficients: Array, inverse: Matrix
) -> Score:
    """The REML score of one penalty. Apart from the prior, it is zero where the whitened
    differences' sum of squares equals their effective degrees of freedom."""
    identity, whitened = linear.identity_like(root), penalty.whitened(root, coefficients)
    total, root_t = partial(penalty.total, classes=root.shape[-1]), root.swapaxes(0, 1)
    uncertainty = 2 * total(penalty.differences.blocks_of(inverse))
    explained = rank * identity - _times(_times(root, uncertainty), root_t)
    share = linear.gram(_times(linear.inverse_root(linear.gram(root) + prior.precision), root_t))
    of_prior = prior.weight * (2 * share - identity)
    return Score(total(linear.outer(whitened, whitened)) - explained + of_prior, explained)


def moved(root: Array, step: Array) -> Array:
    """exp(−step/2)·root, nearly."""
    factor = linear.identity_like(root) - step / 8
    factor = _times(factor, factor)
    return _times(_times(factor, factor), root)


def directions(size: int) -> np.ndarray:
    """An orthonormal basis of the symmetric matrices."""
    rows, columns = np.triu_indices(size)
    basis = np.eye(size)[rows, :, None] * np.eye(size)[columns, None]
    basis = basis + basis.mT
    return basis / np.linalg.norm(basis, axis=(1, 2), keepdims=True)


def _scoring_step(
    penalty: Penalty, root: Array, prior: Prior, coefficients: Array, joint: Curvature, found: Score
) -> Array:
    """The average information needs one solve for each direction, and no trace."""

    def unexplained(values: Array) -> Array:
        response = joint.solve(penalty.whitened_transpose(root, values))
        return values - 2 * penalty.whitened(root, response)

    basis, classes = directions(len(root)), root.shape[-1]
    whitened = penalty.whitened(root, coefficients)
    changes = linear.product(basis.reshape(-1, len(root)), whitened).reshape(
        len(basis), *whitened.shape
    )
    effects = jax.vmap(unexplained)(changes)
    if classes == 1:
        flat = changes.reshape(len(basis), -1)
        information = linear.product(flat, effects.reshape(flat.shape).T)[:, :, None]
    else:
        information = penalty.total(jnp.sum(changes[:, None] * effects, axis=2), classes)
    pairs = np.einsum("rab,sbc->rsca", basis, basis).reshape(len(basis) ** 2, -1)
    cautious = linear.product(pairs, found.explained.reshape(-1, classes))
    information += _CAUTION * cautious.reshape(information.shape)
    information = raised((information + information.swapaxes(0, 1)) / 2, prior.weight + 1e-9)
    right = jnp.sum(basis[..., None] * found.slope, axis=(1, 2))
    return jnp.sum(basis[..., None] * linear.solve(information, right[:, None])[:, None], axis=0)


def _extrapolated(step: Array, history: History) -> Array:
    """Anderson's extrapolation: the move after which the scoring step would be zero, judging by how
    earlier moves changed that step."""
    is_known = (np.arange(_MEMORY) < history.rounds)[:, None]
    later = jnp.concatenate([step[None], history.steps[:-1]])
    changes = jnp.where(is_known, later - history.steps, 0.0)
    squares = raised(linear.product(changes, changes.T), 0.0, 1e-4)
    weights = linear.solve(squares, linear.product(changes, step[:, None]))
    moves = jnp.where(is_known, history.step_length * changes + history.moves, 0.0)
    return history.step_length * step - jnp.sum(weights * moves, axis=0)


def _shortened(step: Array) -> Array:
    """The step A, shortened to `_REACH` if need be. Its length is the fourth root of the trace of
    A⁴, which approximates its largest eigenvalue in magnitude."""
    length = jnp.sum(_times(step, step) ** 2, axis=(0, 1)) ** 0.25
    return step / jnp.maximum(length / _REACH, 1)


def _times(left: Array, right: Array) -> Array:
    return jnp.sum(left[:, :, None] * right, axis=1)


def learnt(group: Group, *others: tuple) -> list[tuple]:
    return [each for each in zip(group.penalties, *others, strict=True) if each[0].is_learnt]
