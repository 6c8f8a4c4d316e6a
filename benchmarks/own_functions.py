"""What it costs a warm call to trace a user's law or loss anew.

python -m benchmarks.own_functions
"""

import warnings
from functools import partial

import jax.numpy as jnp
import numpy as np

import jaxmort as jm
from benchmarks.support import in_turns, machine


def short(x, a, b):
    return a * jnp.exp(b * x)


def long(x, a1, b1, c, h, s, m, a2, b2):
    hump = h * jnp.exp(-s * jnp.log(jnp.maximum(x, 1e-6) / m) ** 2)
    ageing = a2 * jnp.exp(b2 * x)
    return a1 * jnp.exp(-b1 * x) + c + hump + ageing / (1 + ageing)


def squares(fitted, deaths, exposure):
    return (fitted * exposure - deaths) ** 2 / (deaths + 1)


def law_of(formula, **start):
    return jm.Law(formula, start=start, bounds=dict.fromkeys(start, (0, None)))


def main() -> None:
    warnings.simplefilter("ignore", jm.FitWarning)
    data = jm.simulate(1, 1, person_years=1e7).query("sex == 'male' and age <= 100")
    adults, ages = data.query("30 <= age <= 95"), np.arange(30, 96)
    two = law_of(short, a=1e-4, b=0.1)
    eight = law_of(long, a1=0.01, b1=2, c=1e-4, h=5e-4, s=8, m=22, a2=2e-5, b2=0.1)
    summed, params = jm.get_law("constant") + two, {"a": 1e-4, "b": 0.1}
    anchor = {"age": 100, "rate": 0.5, "exact": True}
    calls = {
        "fit, built-in law": lambda: jm.fit(adults, "gompertz").table,
        "fit, own law of 2 parameters": lambda: jm.fit(adults, two).table,
        "fit, own law of 8 parameters": lambda: jm.fit(data, eight).table,
        "fit, own law in a sum": lambda: jm.fit(adults, summed).table,
        "fit, own law with an anchor": lambda: jm.fit(adults, two, anchor=anchor).table,
        "fit, own loss": lambda: jm.fit(adults, "gompertz", loss=squares).table,
        "estimate, own law": partial(jm.fit(data, eight).estimate, "e65"),
        "rates, built-in law": partial(jm.rates, "gompertz", params, ages),
        "rates, own law": partial(jm.rates, two, params, ages),
    }
    in_turns(*calls.values(), rounds=2)
    print(machine())
    for name, times in zip(calls, in_turns(*calls.values(), rounds=50), strict=True):
        print(f"{name:32}{1e3 * np.median(times):6.1f} ms")


if __name__ == "__main__":
    main()
