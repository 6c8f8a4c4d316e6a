"""Life expectancy from arrays of rates, for any leading axes and any caller."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxmort.errors import InputError, unknown
from jaxmort.kernels.arrays import as_intervals, as_numbers, in_float64
from jaxmort.kernels.tables.life_table import life_table
from jaxmort.kernels.tables.separation import METHODS, SEXES, with_infants

# "hmd" differs from "midpoint" only by smoothing, which needs counts.
_METHODS = [name for name in METHODS if name != "hmd"]


def life_expectancy(
    rates: ArrayLike, ages: ArrayLike, *, method: str = "midpoint", sex: str = "total"
) -> Array:
    """Life expectancy at `ages[0]`, from central death rates with age on their last axis.

    Each interval runs to the next age, and the last is open. `method` is as in
    `jaxmort.life_table`, and `sex` sets the rule for infants. A schedule with a negative or
    missing rate gives NaN. It works under `jit`, `vmap`, `grad` and `jacfwd`.

    >>> round(float(life_expectancy([0.1, 0.2], [84, 85])), 6)
    5.47619
    """
    age, _ = as_intervals(ages)
    values = as_numbers("rates", rates)
    if np.any(np.diff(age) <= 0):
        raise InputError("ages must rise from each to the next.")
    if values.shape[-1:] != age.shape:
        raise InputError(f"rates needs one value an age ({len(age)}); its shape is {values.shape}.")
    if method not in _METHODS:
        raise unknown("method", method, _METHODS)
    if sex not in SEXES:
        raise unknown("sex", sex, SEXES)
    function = partial(_expectancies, method, SEXES.index(sex), age, np.diff(age, append=np.inf))
    return in_float64(function, values.reshape(-1, len(age))).reshape(values.shape[:-1])


@partial(jax.jit, static_argnums=(0, 1))
def _expectancies(method: str, sex: int, age: Array, width: Array, rates: Array) -> Array:
    separation = with_infants(*METHODS[method], sex)
    rates = jnp.where(rates < 0, np.nan, rates)
    return jax.vmap(lambda rate: life_table(age, width, rate, separation).ex[:1])(rates)
