import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def england(shared):
    data = pd.read_csv(shared / "data" / "hmd_subpopulations" / "GBRTENW.csv.gz")
    return data.query("1961 <= year <= 2011 and 55 <= age <= 89")[
        ["sex", "year", "age", "deaths", "exposure"]
    ]


@pytest.fixture(scope="session")
def men(england):
    return england.query("sex == 'male'").drop(columns="sex")


@pytest.fixture(scope="session")
def simulated():
    """Deaths of a given exposure, under rates with a trend, yearly shocks and cohorts."""
    index = pd.MultiIndex.from_product([range(1990, 2015), range(60, 90)], names=["year", "age"])
    year, age = (cells := index.to_frame(index=False)).to_numpy().T
    logs = 0.1 * age - 10.5 - 0.02 * (year - 2000) + 0.01 * np.sin(year**2)
    rate = np.exp(logs + 0.03 * np.sin((year - age) ** 2))

    def draw(exposure, seed=0):
        deaths = np.random.default_rng(seed).poisson(exposure * rate)
        return cells.assign(deaths=deaths, exposure=exposure)

    return draw
