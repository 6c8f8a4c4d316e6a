"""Which parameters of a law are fitted as logarithms."""

from collections.abc import Sequence
from functools import lru_cache

import jax
import jax.numpy as jnp
import numpy as np

from jaxmort.kernels.closure import hoisted
from jaxmort.kernels.definition import Definition
from jaxmort.tracing import own_arithmetic


@lru_cache(maxsize=32)
def log_scaled(law: Definition) -> Sequence[str]:
    """The law's own choice, or else the positive parameters in whose logarithm the log of the
    formula is straighter at the start: a level, but neither a slope nor an added constant."""
    if law.log_scale is not None or callable(law.start):
        return law.log_scale or ()
    start = law.given_starts[0]
    names = [name for name in law.parameters if law.limits(name)[0] >= 0 and start[name] > 0]
    ratios = np.array([0.9, 1.0, 1 / 0.9])
    params = {name: np.full((len(names), 3), float(start[name])) for name in law.parameters}
    for index, name in enumerate(names):
        params[name][index] *= ratios
    first, last = law.ages or (0, 100)
    ages = np.linspace(first, last, 21) + 0.5
    scaled = []
    with np.errstate(all="ignore"):
        for name, values in zip(names, _evaluate(law, ages, params), strict=True):
            rises = np.diff(np.log(values), axis=0)
            bend_in_log = np.abs(rises[1] - rises[0])
            bend = 0.1 * np.abs(np.diff(rises / np.diff(ratios)[:, None], axis=0)[0])
            is_added = np.allclose(values[2] - values[1], values[2, 0] - values[1, 0], atol=0)
            if not is_added and np.nansum(values[1] * bend_in_log) < np.nansum(values[1] * bend):
                scaled.append(name)
    return scaled


def _evaluate(law: Definition, ages: np.ndarray, params: dict[str, np.ndarray]) -> np.ndarray:
    """(names, ratios, ages). The formula runs as it stands, since it is not worth compiling."""
    # This refuses a formula that is not JAX, and puts ones for traced values that it closes over.
    law = hoisted(law).law
    shape = next(iter(params.values())).shape
    with own_arithmetic(), jax.ensure_compile_time_eval():
        points = [{n: v[place] for n, v in params.items()} for place in np.ndindex(shape)]
        values = [law.evaluate(jnp.asarray(ages), jax.device_put(point)) for point in points]
        return np.reshape(jax.device_get(values), (*shape, len(ages)))
