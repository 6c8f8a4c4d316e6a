"""Between a bounded parameter and a number on the whole line, in NumPy or in JAX."""

import math
from typing import Any

import numpy as np

from jaxmort.kernels.arrays import namespace


def constrained(free: Any, lower: float, upper: float) -> Any:
    xp = namespace(free)
    if lower > -math.inf and upper < math.inf:
        return xp.minimum(lower + (upper - lower) * xp.exp(-xp.logaddexp(0, -free)), upper)
    if lower > -math.inf:
        return lower + xp.exp(free)
    return upper - xp.exp(-free) if upper < math.inf else free


def unconstrained(value: Any, lower: float, upper: float) -> Any:
    xp, least = namespace(value), math.sqrt(np.finfo(value.dtype).tiny)

    def log(gap: Any) -> Any:
        return xp.where(gap < 0, np.nan, xp.log(xp.maximum(gap, least)))

    if lower == -math.inf and upper == math.inf:
        return value
    above = log(value - lower) if lower > -math.inf else 0
    return above - (log(upper - value) if upper < math.inf else 0)
