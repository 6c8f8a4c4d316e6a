"""From the records of many lives to effects, beside statsmodels' Poisson GLM on the same cells."""

import resource
import time
from collections.abc import Callable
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


def main() -> None:
    few, many = simulated_lives(10_000), simulated_lives(100_000)
    (small, _), (ours, effects) = warm(lambda: effects_of(few)), warm(lambda: effects_of(many))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    cells = cells_of(many).assign(x=lambda cells: cells["age"] + 0.5)
    options = {"family": sm.families.Poisson(), "offset": np.log(cells["exposure"])}
    theirs, glm = warm(
        lambda: smf.glm("deaths ~ sex + np.log(pension) + x", cells, **options).fit()
    )
    gap = np.max(np.abs(effects["estimate"] / glm.params.to_numpy() - 1))
    print(f"100,000 lives, {len(cells):,} cells: {ours:.2f} s, with a peak of {peak:.2f} GB")
    print(f"statsmodels takes {theirs / ours:.2f} times as long; the estimates differ by {gap:.0e}")
    print(f"Ten times the lives take {ours / small:.1f} times as long")


if __name__ == "__main__":
    main()
