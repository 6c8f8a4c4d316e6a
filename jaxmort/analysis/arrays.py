"""Rates, life expectancy and other quantities as functions of arrays that JAX can transform."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxmort.analysis.tables.quantity import TableFunction, one_quantity
from jaxmort.engine.curve import Curve
from jaxmort.errors import InputError, unknown
from jaxmort.kernels.arrays import as_intervals, as_numbers, in_float64, is_traced, over_params
from jaxmort.kernels.definition import Params
from jaxmort.kernels.grid import check_offset, make_grid
from jaxmort.kernels.law import Law
from jaxmort.kernels.laws import get_law
from jaxmort.kernels.rates import predict
from jaxmort.kernels.tables.life_table import life_table
from jaxmort.kernels.tables.separation import METHODS, SEXES, with_infants
from jaxmort.runtime.devices import place
from jaxmort.runtime.program import Program

# "hmd" differs from "midpoint" only by smoothing, which needs counts.
_METHODS = [name for name in METHODS if name != "hmd"]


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
    check_offset(age_offset)
    law, (age, width) = get_law(law), as_intervals(ages, widths)

    def curve(law: Law, rows: Array) -> Array:
        if is_traced(rows):
            params = dict(zip(law.parameters, rows.T, strict=True))
            grid = make_grid(age, width, age_offset)
            return jax.vmap(lambda params: predict(law, params, grid))(params)
        placement = place().for_job(len(rows))
        natural = Curve(law, age, width, age_offset, (False,) * rows.shape[1], placement)
        return jax.device_put(natural.values(np.asarray(rows)))

    return over_params(curve, law, params)


def quantity(
    quantity: str | TableFunction,
    rates: ArrayLike,
    ages: ArrayLike,
    *,
    method: str = "midpoint",
    sex: str = "total",
) -> Array:
    """Any quantity of the life table of central death rates, which have age on their last axis.

    Each interval runs to the next age, and the last is open. `quantity` is a name or a function,
    as in `Fits.estimate`. `method` is as in `jaxmort.life_table`, and `sex` sets the rule for
    infants. A schedule with a negative or missing rate gives NaN. It works under `jit`, `vmap`,
    `grad` and `jacfwd`.

    >>> round(float(quantity("q84", [0.1, 0.2], [84, 85])), 6)
    0.095238
    """
    (chosen,), (age, _) = one_quantity(quantity).values(), as_intervals(ages)
    values, width = as_numbers("rates", rates), np.diff(age, append=np.inf)
    if np.any(width <= 0):
        raise InputError("ages must rise from each to the next.")
    if values.shape[-1:] != age.shape:
        raise InputError(f"rates needs one value an age ({len(age)}); its shape is {values.shape}.")
    if method not in _METHODS:
        raise unknown("method", method, _METHODS)
    if sex not in SEXES:
        raise unknown("sex", sex, SEXES)
    first = None if chosen.is_users else chosen.first_row(age, width.round(9))
    static = chosen.function, method, SEXES.index(sex), tuple(age.tolist()), first
    arguments = {name: np.float64(value) for name, value in chosen.arguments.items()}
    function = partial(_of_rates, static, arguments)
    return in_float64(function, values.reshape(-1, len(age))).reshape(values.shape[:-1])


def life_expectancy(
    rates: ArrayLike, ages: ArrayLike, *, method: str = "midpoint", sex: str = "total"
) -> Array:
    """Life expectancy at `ages[0]`, from central death rates. The arguments are as in `quantity`.

    >>> round(float(life_expectancy([0.1, 0.2], [84, 85])), 6)
    5.47619
    """
    return quantity(f"e({float(as_intervals(ages)[0][0])!r})", rates, ages, method=method, sex=sex)


@partial(Program, label=lambda _: "the quantity")
def _of_rates(static: tuple[Any, ...], arguments: dict[str, Array], rates: Array) -> Array:
    function, method, sex, ages, first = static
    age, separation = np.array(ages), with_infants(*METHODS[method], sex)

    def one(rate: Array) -> Array:
        is_sound = jnp.all(rate >= 0)  # a failed schedule must not spoil the gradients of others
        table = life_table(
            age, np.diff(age, append=np.inf).round(9), jnp.where(is_sound, rate, 1.0), separation
        )
        value = function(table if first is None else table.from_age(age[first]), **arguments)
        return jnp.where(is_sound, value, jnp.nan)[None]

    return jax.vmap(one)(rates)
