"""Where to put a law's bump: every shape is tried, to first order, against a fit's residuals."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmort.engine.model import Box, Model
from jaxmort.engine.objective import is_cellwise, linearise
from jaxmort.kernels import linear
from jaxmort.kernels.definition import Bump
from jaxmort.kernels.grid import Grid
from jaxmort.kernels.loss import Cells


def bump_starts(
    model: Model, bump: Bump, grid: Grid, cells: Cells, box: Box, theta: Array
) -> list[Array]:
    """Starts at the shapes that promise most, each a local best among its neighbours.

    The residuals, with the present bump taken out, are regressed on each shape together with the
    law's other parameters. That costs a few products, where a refit would cost dozens of steps.
    """
    law, params = model.fitted_law, model.unpack(theta)
    mesh = np.meshgrid(*bump.shapes.values(), indexing="ij")
    shapes = {name: jnp.ravel(values) for name, values in zip(bump.shapes, mesh, strict=True)}

    def unit_bump(shape: dict[str, Array]) -> Array:
        def formula(height: Array) -> Array:
            return model.formula(params | shape | {bump.height: height}, grid)

        return jax.jvp(formula, [params[bump.height]], [jnp.ones(())])[1]

    values = model.formula(params, grid)
    _, push = jax.linearize(lambda v: model.link(v, grid, present=cells.exposure > 0), values)
    fit = linearise(model, grid, cells, theta)
    used = cells.weight > 0
    present = jnp.where(used, push(unit_bump({})), 0.0) * params[bump.height]
    residual = present - fit.slope / jnp.maximum(fit.curvature, 1e-100)
    candidates = jax.vmap(unit_bump)(shapes)
    if is_cellwise(model, grid):
        # The link's slope goes into the weights, so that all schedules share one table of shapes.
        factor = jnp.where(used, push(jnp.ones_like(values)), 0.0)
        candidates = jnp.where(jnp.isfinite(candidates), candidates, 0.0)
    else:
        factor = jnp.ones(())
        candidates = jnp.where(used, jax.vmap(push)(candidates), 0.0)

    is_other = np.array([name not in (bump.height, *shapes) for name in law.parameters])
    # A law with no parameters but the bump's gets one dummy row, which is not free, because the
    # linear system cannot be empty.
    others = np.flatnonzero(is_other) if is_other.any() else np.array([0])
    rows = jnp.stack([*(fit.jacobian[index] for index in others), residual])
    products = jnp.inner(rows * fit.curvature, rows)
    is_free = ((theta > box.lower) & (theta < box.upper))[others] & is_other[others]
    inverse = linear.ridge_inverse(products[:-1, :-1], is_free, 1e-6)
    shift = inverse @ products[:-1, -1]
    cross = jnp.inner(rows * (factor * fit.curvature), candidates)
    overlap = inverse @ cross[:-1]
    spread = candidates**2 @ (factor**2 * fit.curvature) - jnp.sum(overlap * cross[:-1], axis=0)
    score = cross[-1] - shift @ cross[:-1]
    heights = score / jnp.maximum(spread, 1e-200)

    gains, starts = jnp.where(score > 0, score * heights, 0.0), []
    for choice in _best_peaks(gains, mesh[0].shape, bump.tries):
        height = heights[choice]
        start = model.pack(
            params
            | {name: jnp.asarray(v)[choice] for name, v in shapes.items()}
            | {bump.height: height}
        )
        change = shift - overlap[:, choice] * height
        change /= jnp.maximum(1.0, jnp.max(jnp.abs(change) * np.array(model.is_log)[others]) / 2)
        starts.append(jnp.where(choice >= 0, start.at[others].add(change), jnp.nan))
    return starts


def _best_peaks(gain: Array, shape: tuple[int, ...], count: int) -> list[Array]:
    """The flat indices of the highest local maxima; −1 where there are too few."""
    around = gain.reshape(shape)
    for axis, size in enumerate(shape):
        wide = jnp.pad(around, [(int(other == axis),) * 2 for other in range(len(shape))])
        before, after = (jax.lax.slice_in_dim(wide, i, i + size, axis=axis) for i in (0, 2))
        around = jnp.maximum(around, jnp.maximum(before, after))
    gain = jnp.where(gain >= around.ravel(), gain, 0.0)
    index = jnp.arange(len(gain))
    peaks = []
    for _ in range(count):
        # Not argmax, which cannot be lowered in float64 from within a float32 caller's jit.
        peaks.append(jnp.max(jnp.where((gain == jnp.max(gain)) & (gain > 0), index, -1)))
        gain = jnp.where(index == peaks[-1], 0.0, gain)
    return peaks
