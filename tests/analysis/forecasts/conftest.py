import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def hazard():
    """Gompertz's law in the middle of a year of age, falling by 2% a year."""
    return lambda year, age: (
        2e-5 * np.exp(0.1 * (np.asarray(age) + 0.5) - 0.02 * (np.asarray(year) - 2000))
    )


@pytest.fixture(scope="session")
def exact(hazard):
    """The deaths that `hazard` expects from 1995 to 2012, at ages 60 to 94."""
    index = pd.MultiIndex.from_product([range(1995, 2013), range(60, 95)], names=["year", "age"])
    data = index.to_frame(index=False).assign(exposure=1e6)
    return data.assign(deaths=1e6 * hazard(data["year"], data["age"]))


@pytest.fixture(scope="session")
def noisy(exact):
    """The same with a shock of about 1% in each year."""
    return exact.assign(deaths=exact["deaths"] * np.exp(0.01 * np.sin(exact["year"] ** 2)))
