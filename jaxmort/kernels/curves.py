"""A law's curves at given parameters, for any leading axes and any caller."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxmort.errors import InputError
from jaxmort.kernels.arrays import as_intervals, as_numbers, in_float64
from jaxmort.kernels.grid import Grid, make_grid
from jaxmort.kernels.law import Law, Params
from jaxmort.kernels.laws import get_law
from jaxmort.kernels.rates import predict


def rates(
    law: str | Law,
    params: Params,
    ages: ArrayLike,
    *,
    widths: ArrayLike = 1.0,
    age_offset: float | None = None,
) -> Array:
    """Central death rates in the intervals that start at `ages`, with age on the last axis.

    A hazard is integrated over each year below age 5 and taken at x + ½ after that, or at
    x + `age_offset` throughout. A probability q is taken at x, with m = −ln(1 − q). A wider group
    gets the survival-weighted mean of its years. Parameters may have any leading axes.

    >>> rates("gompertz", {"a": 0.01, "b": 0.0}, [40, 41]).tolist()
    [0.01, 0.01]
    """
    law = get_law(law)
    grid = make_grid(*as_intervals(ages, widths), age_offset)
    return over_params(partial(_rates, law, grid), law, params)


def over_params(curve: Callable[[Array], Array], law: Law, params: Params) -> Any:
    """Apply `curve`, from (schedules, parameters) to (schedules, ages), to broadcast parameters."""
    if missing := [name for name in law.parameters if name not in params]:
        raise InputError(f"params needs a value for {', '.join(missing)} of {law.name}.")
    values = [as_numbers(name, params[name]) for name in law.parameters]
    try:
        shape = np.broadcast_shapes(*(value.shape for value in values))
    except ValueError as error:
        raise InputError(f"The parameters' shapes do not match: {error}") from None
    columns = [v.__array_namespace__().broadcast_to(v, shape).reshape(-1, 1) for v in values]
    result = in_float64(lambda *columns: curve(jax.numpy.concatenate(columns, axis=1)), *columns)
    return result.reshape(*shape, result.shape[-1])


@partial(jax.jit, static_argnums=0)
def _rates(law: Law, grid: Grid, rows: Array) -> Array:
    return jax.vmap(lambda row: predict(law, dict(zip(law.parameters, row, strict=True)), grid))(
        rows
    )
