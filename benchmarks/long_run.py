"""Memory over a long run in which every fit has a new law, loss or standard.

python -m benchmarks.long_run [FITS]
"""

import sys
import time
import warnings

import jax.numpy as jnp
import psutil

import jaxmort as jm


def main(count: str = "1000") -> None:
    warnings.simplefilter("ignore", jm.FitWarning)
    data, begun = jm.simulate(1, 1).query("sex == 'male' and 30 <= age <= 95"), time.perf_counter()
    for number in range(int(count)):
        if number % 3 == 0:
            formula = lambda x, a, b: a * jnp.exp(b * x)  # noqa: E731
            jm.fit(data, jm.Law(formula, bounds={"a": (0, None)}, start={"a": 1e-4, "b": 0.1}))
        elif number % 3 == 1:
            jm.fit(
                data,
                "gompertz",
                loss=lambda fitted, deaths, exposure: (fitted * exposure - deaths) ** 2,
            )
        else:
            jm.fit(data, jm.relational(data.assign(deaths=data["deaths"] + number), "brass"))
        if (number + 1) % (int(count) // 10) == 0:
            resident = psutil.Process().memory_info().rss / 1e6
            print(f"{number + 1:6} fits {time.perf_counter() - begun:7.0f} s {resident:7.0f} MB")


if __name__ == "__main__":
    main(*sys.argv[1:])
