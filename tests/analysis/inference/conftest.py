import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def gompertz():
    """Schedules `k` at ages 30–95: expected deaths, or with a seed Poisson ones."""

    def make(count=1, a=5e-5, b=0.1, exposure=2000.0, seed=None):
        age = np.tile(np.arange(30, 96), count)
        deaths = exposure * a * np.exp(b * (age + 0.5))
        if seed is not None:
            deaths = np.random.default_rng(seed).poisson(deaths).astype(float)
        k = np.arange(count).repeat(66)
        return pd.DataFrame({"k": k, "age": age, "deaths": deaths, "exposure": exposure})

    return make


@pytest.fixture(scope="session")
def e65():
    """e65 of a Gompertz law from a table with a = ½, written out in NumPy."""

    def of(a, b):
        m = a * np.exp(b * np.arange(65.5, 111))
        alive = np.cumprod(np.append(1, 1 - np.minimum(m / (1 + m / 2), 1)))
        return alive.sum() - 0.5

    return of
