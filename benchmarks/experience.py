"""From the records of many lives to effects, beside statsmodels' Poisson GLM on the same cells."""

import resource
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf

import jaxmort as jm

PERIOD = ("2015-01-01", "2020-01-01")


def simulated_lives(count: int) -> pd.DataFrame:
    random, opening = np.random.default_rng(0), np.datetime64(PERIOD[0])
    age, is_male = random.uniform(55, 95, count), random.random(count) < 0.5
    pension = random.lognormal(9, 0.7, count)
    hazard = 2e-5 * np.exp(0.4 * is_male + 0.1 * age) * (pension / 8000) ** -0.2
    lived = np.log1p(0.1 * random.exponential(size=count) / hazard) / 0.1
    return pd.DataFrame(
        {
            "sex": np.where(is_male, "male", "female"),
            "pension": pension,
            "born": opening - (365.25 * age).astype(int),
            "joined": opening,
            "left": opening + np.minimum(np.ceil(365.25 * lived), 1826).astype(int),
            "died": 365.25 * lived <= 1826,
        }
    )


def cells_of(lives: pd.DataFrame) -> pd.DataFrame:
    dates = {"birth": "born", "entry": "joined", "exit": "left", "period": PERIOD}
    return jm.from_records(lives, by=["sex", "pension"], **dates)  # type: ignore[arg-type]


def effects_of(lives: pd.DataFrame) -> pd.DataFrame:
    covariates = {"a": "sex + log(pension)"}
    return jm.fit(cells_of(lives), "gompertz", covariates=covariates, ages=(50, 110)).effects()


def warm(job: Callable[[], Any]) -> tuple[float, Any]:
    times = []
    for _ in range(3):
        start = time.perf_counter()
        found = job()
        times.append(time.perf_counter() - start)
    return min(times), found


def districts(count: int) -> pd.DataFrame:
    """Both sexes in five years, with about 150 deaths a schedule."""
    random, age = np.random.default_rng(0), np.arange(50, 100)
    names = {"district": range(count), "sex": ["female", "male"], "year": range(2015, 2020)}
    cells = pd.MultiIndex.from_product([*names.values(), age], names=[*names, "age"]).to_frame(
        False
    )
    level = random.normal(0, 0.2, count)[cells["district"]] + 0.4 * (cells["sex"] == "male")
    exposure = 300 * np.exp(-(((cells["age"] - 50) / 30) ** 3))
    deaths = random.poisson(exposure * 2e-5 * np.exp(level + 0.1 * cells["age"]))
    return cells.assign(deaths=deaths, exposure=exposure)


def report_levels() -> None:
    def effects(data: pd.DataFrame) -> pd.DataFrame:
        return jm.fit(data, "gompertz", covariates={"a": "C(district) + sex + year"}).effects()

    few, many = (warm(partial(effects, districts(count)))[0] for count in (200, 2000))
    print(f"A factor of 2,000 levels: {many:.2f} s, with a peak of {peak():.2f} GB")
    print(f"Ten times the levels take {many / few:.1f} times as long")


def peak() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def main() -> None:
    report_levels()
    few, many = simulated_lives(10_000), simulated_lives(100_000)
    (small, _), (ours, effects) = warm(lambda: effects_of(few)), warm(lambda: effects_of(many))
    memory = peak()
    cells = cells_of(many).assign(x=lambda cells: cells["age"] + 0.5)
    options = {"family": sm.families.Poisson(), "offset": np.log(cells["exposure"])}
    theirs, glm = warm(
        lambda: smf.glm("deaths ~ sex + np.log(pension) + x", cells, **options).fit()
    )
    gap = np.max(np.abs(effects["estimate"] / glm.params.to_numpy() - 1))
    print(f"100,000 lives, {len(cells):,} cells: {ours:.2f} s, with a peak of {memory:.2f} GB")
    print(f"statsmodels takes {theirs / ours:.2f} times as long; the estimates differ by {gap:.0e}")
    print(f"Ten times the lives take {ours / small:.1f} times as long")


if __name__ == "__main__":
    main()
