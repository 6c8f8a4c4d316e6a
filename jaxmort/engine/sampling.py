"""The posterior of one schedule by BlackJAX's Hamiltonian Monte Carlo, in a form that batches.

The fit gives the centre and the shape of the posterior, so a short warm-up only corrects them.
Every chain takes the same number of steps, so that none waits for another as it would under NUTS.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmort.engine.cells import prepare
from jaxmort.engine.model import Box, Data, Model
from jaxmort.engine.objective import fitted_values, quadratic, terms
from jaxmort.kernels import linear
from jaxmort.kernels.grid import Grid

#: The default prior has the standard deviation `LEVEL_SPREAD` for a level's logarithm, and
#: `FREE_SPREAD` for an unbounded parameter. Any other parameter with one bound lies on average
#: `ONE_SIDED_MEAN` from it.
LEVEL_SPREAD, FREE_SPREAD, ONE_SIDED_MEAN = 10.0, 100.0, 1.0
_WINDOWS, _WINDOW, _ACCEPTANCE = 4, 60, 0.85


class Sampler(NamedTuple):
    model: Model  # in the law's own parameters, of which `is_log` marks the levels
    free: tuple[int, ...]
    prior: Callable[..., Any] | None  # of the parameters in their order
    chains: int
    draws: int
    library: ModuleType  # BlackJAX, so that another release of it gets another program


def the_posterior(
    sampler: Sampler, common: tuple[Grid, Box], row: tuple[Data, Array, Array]
) -> tuple[Array, Array]:
    """Draws of the parameters, (chains, draws, parameters), and the share that diverged."""
    (grid, limits), (data, fitted, seed), hmc = common, row, sampler.library.mcmc.hmc
    model, free, size = sampler.model, np.array(sampler.free), len(sampler.free)
    plain = Model(model.law, model.loss, model.target, (False,) * len(model.names))
    cells, is_level = prepare(plain, grid, data), np.array(model.is_log)[free]
    information = quadratic(plain, grid, cells, fitted).curvature[free][:, free] / 2
    scale = jnp.minimum(jnp.diag(information) ** -0.5, 1.0)
    axis = _Axis.of(limits.lower[free], limits.upper[free], is_level, scale)

    def natural(z: Array) -> Array:
        return fitted.at[free].set(axis.natural(z))

    def log_density(z: Array) -> Array:
        theta = natural(z)
        value = -jnp.sum(terms(plain, cells, theta, fitted_values(plain, grid, cells, theta))) / 2
        if sampler.prior is None:
            return value + axis.default_prior(z)
        prior = jnp.sum(sampler.prior(*theta))
        return value + prior + jnp.sum(jnp.log(axis.slope(z)))

    centre = axis.inner(fitted[free])
    slope = axis.slope(centre)
    precision = information * linear.outer(slope, slope) + jnp.diag(axis.least_precision)
    root = _root(linear.solve(precision, jnp.eye(size)))
    kernel, leaps = hmc.build_kernel(), 5 + size

    def run(key: Array, z: Array, root: Array, step: Array, count: int, is_tuning: bool) -> Any:
        """Chains from `z`, in coordinates where the posterior is about a standard normal."""

        def density(white: Array) -> Array:
            return log_density(centre + jnp.sum(root * white, axis=1))

        def advance(state: Any, key: Array) -> Any:
            chains, step = state
            jitter, *keys = jax.random.split(key, sampler.chains + 1)
            steps = step * jax.random.uniform(jitter, (sampler.chains,), minval=0.3, maxval=1.2)
            move = jax.vmap(lambda k, chain, s: kernel(k, chain, density, s, jnp.ones(size), leaps))
            chains, info = move(jnp.stack(keys), chains, steps)
            if is_tuning:
                step *= jnp.exp(0.4 * (info.acceptance_rate.mean() - _ACCEPTANCE))
            return (chains, jnp.minimum(step, 4 / leaps)), (chains.position, info.is_divergent)

        first = jax.vmap(lambda white: hmc.init(white, density))(
            linear.solve(root, (z - centre).T).T
        )
        (_, step), (white, diverged) = lax.scan(
            advance, (first, step), jax.random.split(key, count)
        )
        return centre + white @ root.T, step, diverged

    def window(state: Any, turn: tuple[Array, Array]) -> Any:
        (z, root, step), (key, weight) = state, turn
        path, step, _ = run(key, z, root, step, _WINDOW, True)
        gaps = (path - path.mean(axis=(0, 1))).reshape(-1, size)
        seen = (1 - weight) * root @ root.T + weight * gaps.T @ gaps / len(gaps)
        return (path[-1], _root(seen), step), None

    first, last, *keys = jax.random.split(jax.random.wrap_key_data(seed), 2 + _WINDOWS)
    z = centre + 0.3 * jax.random.normal(first, (sampler.chains, size)) @ root.T
    z = jnp.where(jnp.isfinite(jax.vmap(log_density)(z))[:, None], z, centre)
    weights = jnp.array([0.5] * (_WINDOWS - 1) + [0.0])  # the last window tunes the step alone
    (z, root, step), _ = lax.scan(
        window, (z, root, jnp.array(2 / leaps)), (jnp.stack(keys), weights)
    )
    path, _, diverged = run(last, z, root, step, sampler.draws, False)
    return jax.vmap(jax.vmap(natural))(path.swapaxes(0, 1)), diverged.mean()


class _Axis(NamedTuple):
    """The map from the real line to each parameter. Levels are sampled as logarithms, and bounds
    are kept by a transform that is linear where the data are far from them."""

    lower: Array  # of the logarithm, for a level
    upper: Array
    is_level: np.ndarray
    scale: Array  # about a standard error

    @classmethod
    def of(cls, lower: Array, upper: Array, is_level: np.ndarray, scale: Array) -> "_Axis":
        lower, upper = (jnp.where(is_level, jnp.log(end), end) for end in (lower, upper))
        return cls(lower, upper, is_level, jnp.where(is_level, 1.0, scale))

    @property
    def _bounds(self) -> tuple[Array, Array, Array, Array]:
        """The count of finite bounds, one of them, its allowed side, and their distance."""
        has_lower, has_upper = jnp.isfinite(self.lower), jnp.isfinite(self.upper)
        end = jnp.where(has_lower, self.lower, jnp.where(has_upper, self.upper, 0.0))
        extent = jnp.where(has_lower & has_upper, self.upper - self.lower, 1.0)
        return has_lower * 1 + has_upper, end, jnp.where(has_lower, 1.0, -1.0), extent

    def _bounded(self, z: Array) -> Array:
        count, end, side, extent = self._bounds
        one_sided = end + side * self.scale * jax.nn.softplus(side * z)
        return jnp.where(
            count == 2, end + extent * jax.nn.sigmoid(z), jnp.where(count == 1, one_sided, z)
        )

    def natural(self, z: Array) -> Array:
        value = self._bounded(z)
        return jnp.where(self.is_level, jnp.exp(jnp.where(self.is_level, value, 0.0)), value)

    def slope(self, z: Array) -> Array:
        return jax.jvp(self.natural, [z], [jnp.ones_like(z)])[1]

    def inner(self, value: Array) -> Array:
        """The inverse of `natural`, but a little way inside any bound."""
        count, end, side, extent = self._bounds
        value = jnp.where(self.is_level, jnp.log(jnp.maximum(value, 1e-15)), value)
        margin = jnp.minimum(0.3 * self.scale / extent, 0.1)
        share = jnp.clip((value - end) / extent, margin, 1 - margin)
        gap = jnp.maximum(side * (value - end) / self.scale, 0.3)
        one_sided = side * (gap + jnp.log(-jnp.expm1(-gap)))
        return jnp.where(
            count == 2, jnp.log(share / (1 - share)), jnp.where(count == 1, one_sided, value)
        )

    def default_prior(self, z: Array) -> Array:
        count, end, _, _ = self._bounds
        value, slope = jax.jvp(self._bounded, [z], [jnp.ones_like(z)])
        normal = -((value / jnp.where(self.is_level, LEVEL_SPREAD, FREE_SPREAD)) ** 2) / 2
        density = jnp.where(
            (count == 1) & ~self.is_level, -jnp.abs(value - end) / ONE_SIDED_MEAN, normal
        )
        return jnp.sum(jnp.where(count == 2, 0.0, density) + jnp.log(slope))

    @property
    def least_precision(self) -> Array:
        count = self._bounds[0]
        unbounded = jnp.where(self.is_level, LEVEL_SPREAD, FREE_SPREAD) ** -2
        return jnp.where(count == 2, 0.3, jnp.where(count == 1, 0.01, unbounded))


def _root(matrix: Array) -> Array:
    """Cholesky's factor. LAPACK's would keep blocks of schedules from running side by side."""
    columns = []
    for index in range(len(matrix)):
        column = (
            matrix[:, index] * (np.arange(len(matrix)) >= index) / jnp.sqrt(matrix[index, index])
        )
        matrix = matrix - linear.outer(column, column)
        columns.append(column)
    return jnp.stack(columns, axis=1)
