"""Results by cause for many areas, beside the plain life tables of as many schedules.

python -m benchmarks.causes
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import jaxmort as jm
from benchmarks.support import in_turns, machine

AREAS, CAUSES, ROUNDS = 3000, 20, 5
AGE = np.array([0, 1, *range(5, 86, 5)])


def deaths_by_cause(areas: int, seed: int = 0) -> pd.DataFrame:
    """Each area has 2 million person-years, and each cause its own slope in age."""
    random, width = np.random.default_rng(seed), np.diff(AGE, append=np.inf)
    people = np.minimum(width, 7) * np.exp(-(((AGE + 2) / 88) ** 7))
    exposure = 2e6 * people / people.sum()
    mix = np.exp(np.linspace(-0.01, 0.01, CAUSES)[:, None] * (AGE - 60))
    rate = (5e-4 + 3e-5 * np.exp(0.098 * (AGE + 2.5))) * mix / mix.sum(axis=0)
    names = [f"cause {number:02d}" for number in range(CAUSES)]
    index = pd.MultiIndex.from_product([range(areas), names, AGE], names=["area", "cause", "age"])
    deaths = random.poisson(rate * exposure, (areas, *rate.shape)).ravel().astype(float)
    cells = {"width": np.resize(width, len(index)), "exposure": np.resize(exposure, len(index))}
    return index.to_frame(index=False).assign(deaths=deaths, **cells)


def jobs(areas: int) -> dict[str, partial]:
    data, later = deaths_by_cause(areas), deaths_by_cause(areas, seed=1)
    plain = data.rename(columns={"cause": "group"})
    return {
        "plain life tables": partial(jm.life_table, plain),
        "causes": partial(jm.causes, data),
        "causes, with intervals": partial(jm.causes, data, level=0.95),
        "age_standardized": partial(jm.age_standardized, data),
        "decompose by age and cause": partial(jm.decompose, data, later, "e0", by=["age", "cause"]),
        "healthy_years": partial(jm.healthy_years, plain.assign(prevalence=0.2), size=500),
    }


def main() -> None:
    print(machine())
    warnings.simplefilter("ignore", jm.MortalityWarning)
    small, large = jobs(AREAS), jobs(10 * AREAS)
    plain = small["plain life tables"]
    for name in small:
        unit, own, tenfold = in_turns(plain, small[name], large[name], rounds=ROUNDS + 1)[:, 1:]
        print(
            f"{name:28} {np.median(own):6.2f} s, {np.median(own / unit):4.1f} times the plain "
            f"tables; ten times the areas take {np.median(tenfold / own):4.1f} times as long"
        )


if __name__ == "__main__":
    main()
