"""Data to try things on: published tables, and simulated schedules."""

from importlib.resources import as_file, files

import numpy as np
import pandas as pd

from jaxmort.errors import InputError, unknown

_FILES = {
    "india": "india_2012_2016.csv",
    "slovakia": "slovakia_2001.csv",
    "sweden_insured": "sweden_1982_insured.csv",
    "sweden_subgroups": "sweden_1983_subgroups.csv",
    "valencia": "valencia_1999_2001.csv",
}


def sample_data(name: str) -> pd.DataFrame:
    """A real table, as printed in a paper. `jaxmort/api/data/SOURCES.md` cites each.

    >>> sample_data("valencia").columns.tolist()
    ['sex', 'age', 'deaths', 'exposure']
    """
    if name not in _FILES:
        raise unknown("sample", name, _FILES)
    with as_file(files(__package__) / "data" / _FILES[name]) as path:
        return pd.read_csv(path)


def simulate(
    regions: int = 3, years: int = 10, *, person_years: float = 1e6, seed: int = 0
) -> pd.DataFrame:
    """Simulated deaths and exposure at ages 0 to 110, by `region`, `sex` and `year` up to 2020.

    Deaths are Poisson about Heligman–Pollard curves, which differ by region and sex and fall with
    the years. Each schedule has `person_years` of exposure, spread as in its own life table.

    >>> simulate(regions=2, years=5).shape
    (2220, 6)
    """
    if regions < 1 or years < 1 or not person_years > 0:
        raise InputError("regions, years and person_years must be positive.")
    random = np.random.default_rng(seed)
    level, infancy, accidents, ageing = random.normal(size=(4, regions, 1, 1, 1))
    is_male = np.array([0.0, 1.0])[:, None, None]
    year, age = np.arange(2021 - years, 2021), np.arange(111)
    progress = np.minimum(2020 - year, 100)[:, None] / 50

    childhood = (3e-4 * np.exp(0.25 * infancy + 1.5 * progress)) ** ((age + 0.02) ** 0.1)
    distance = np.log(np.maximum(age, 1e-9) / 22)
    hump = 2.5e-4 * np.exp(0.3 * accidents + is_male + 0.6 * progress - 10 * distance**2)
    slope = 0.105 + 0.003 * ageing - 0.007 * is_male - 0.008 * progress
    senescence = 0.04 * np.exp(0.15 * level + 0.4 * is_male + 0.6 * progress + slope * (age - 80))
    rate = np.log1p(childhood + hump + senescence)

    alive = np.exp(rate / 2 - np.cumsum(rate, axis=-1))
    exposure = person_years * alive / alive.sum(axis=-1, keepdims=True)
    names = [f"simulated {number:0{len(str(regions))}d}" for number in range(1, regions + 1)]
    index = pd.MultiIndex.from_product(
        [names, ["female", "male"], year, age], names=["region", "sex", "year", "age"]
    )
    deaths = random.poisson(rate * exposure).astype(float)
    return index.to_frame(index=False).assign(deaths=deaths.ravel(), exposure=exposure.ravel())
