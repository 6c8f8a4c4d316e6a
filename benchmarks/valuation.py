"""The speed of a valuation, beside the same sums in NumPy.

    python -m benchmarks.valuation [MEMBERS]

The basis is Makeham's law with the sex and the log of the pension as covariates. Each member has a
monthly pension that rises each year, and half of it goes on to a spouse.
"""

import resource
import sys

import numpy as np
import pandas as pd

import jaxmort as jm
from benchmarks.support import seconds
from jaxmort.analysis.valuation import trend_risk

INTEREST, GROWTH, REVERSION, YEARS = 0.04, 0.02, 0.5, 70
OPTIONS = {
    **{"amount": "pension", "interest": INTEREST, "payments": 12, "growth": GROWTH},
    **{"reversion": REVERSION, "spouse": {"age": "spouse_age", "sex": "spouse_sex"}},
}


def members(count: int) -> pd.DataFrame:
    random = np.random.default_rng(count)
    is_male, age = random.random(count) < 0.5, random.uniform(60, 95, count)
    columns = {
        "sex": np.where(is_male, "male", "female"),
        "age": age,
        "pension": random.lognormal(9, 0.6, count),
        "spouse_sex": np.where(is_male, "female", "male"),
        "spouse_age": age + random.uniform(-5, 5, count),
    }
    return pd.DataFrame(columns)


def basis() -> jm.Fits:
    levels = [["female", "male"], np.geomspace(500, 150_000, 20), range(55, 101)]
    cells = pd.MultiIndex.from_product(levels, names=["sex", "pension", "age"]).to_frame(False)
    level = -9 + 0.4 * (cells["sex"] == "male") - 0.2 * np.log(cells["pension"])
    rate = 0.001 + np.exp(level + 0.1 * (cells["age"] + 0.5))
    cells = cells.assign(exposure=500.0, deaths=np.random.default_rng(0).poisson(500 * rate))
    return jm.fit(cells, "makeham", ages=(55, 100), covariates={"a": "sex + log(pension)"})


def in_numpy(fits: jm.Fits, book: pd.DataFrame, chunk: int) -> np.ndarray:
    """A chunk of members at a time, with a vector over the years for each month."""
    effect = fits.effects().query("parameter == 'a'")["estimate"].to_numpy()
    b, c = fits.table.loc[0, ["b", "c"]]
    level = effect[0] + effect[2] * np.log(book["pension"].to_numpy())
    lives = [
        (book[age].to_numpy(), level + effect[1] * (book[sex] == "male").to_numpy())
        for age, sex in (("age", "sex"), ("spouse_age", "spouse_sex"))
    ]
    years = np.arange(YEARS)

    def life(exact: np.ndarray, level: np.ndarray) -> tuple[np.ndarray, ...]:
        age, past = np.floor(exact) + np.arange(YEARS + 1), exact % 1
        rate = c + np.exp(level + b * (age + 0.5))
        constant = 1 / rate - 1 / np.expm1(np.minimum(rate, 80))
        ax = 0.5 + np.where(age >= 110, 1, np.clip(rate - 1, 0, 1)) * (constant - 0.5)
        q = np.minimum(rate / (1 + (1 - ax) * rate), 1)
        alive = np.ones_like(q)
        np.cumprod(1 - q[:, :-1], axis=1, out=alive[:, 1:])
        alive /= 1 - past * q[:, :1]
        deaths = alive * q
        return alive[:, :-1], deaths[:, :-1], deaths[:, 1:], past

    value = np.zeros(len(book))
    for first in range(0, len(book), chunk):
        rows = slice(first, first + chunk)
        tables = [life(age[rows, None], own[rows, None]) for age, own in lives]
        for time in np.arange(12) / 12:
            member, spouse = (
                alive - now * np.minimum(past + time, 1) - later * np.maximum(past + time - 1, 0)
                for alive, now, later, past in tables
            )
            worth = (1 + GROWTH) ** years * (1 + INTEREST) ** -(years + time) / 12
            value[rows] += (member + REVERSION * spouse * (1 - member)) @ worth
    return value * book["pension"].to_numpy()


def warm(task) -> float:
    task()
    return min(seconds(task) for _ in range(3))


def main(count: int) -> None:
    fits, many, few = basis(), members(count), members(count // 10)
    book = jm.value(fits, many, **OPTIONS)
    ours, tenth = (warm(lambda own=own: jm.value(fits, own, **OPTIONS)) for own in (many, few))
    print(
        f"{count:,} members: {ours:.2f} s, or {ours / tenth:.1f} times as long as a tenth of them"
    )
    for name, task in {"sensitivity to all rates": book.sensitivity, "total": book.total}.items():
        print(f"  {name}: {warm(task) / ours:.1f} valuations")
    print(f"  peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB")
    chunk = min((128, 512, 2048, 8192), key=lambda n: seconds(lambda: in_numpy(fits, few, n)))
    found = []
    theirs = seconds(lambda: found.append(in_numpy(fits, many, chunk)))
    gap = np.abs(found[0] / book.table["value"] - 1).max()
    print(f"  NumPy, in chunks of {chunk}: {theirs / ours:.1f} times as long; within {gap:.0e}")

    nation = jm.simulate(regions=1, years=40, person_years=1e7).drop(columns="region")
    nation["exposure"] *= np.exp(np.cumsum(np.random.default_rng(0).normal(0, 0.015, 40)))[
        nation["year"] - 1981
    ]
    trend = jm.fit(nation, "kannisto", ages=(55, 100)).forecast(2100, pool="sex")
    future = fits.forecast(2100, trend=trend, base_year=2020)
    cohort = warm(lambda: jm.value(future, few, year=2025, **OPTIONS))
    book = jm.value(future, few, year=2025, **OPTIONS)
    print(f"{len(few):,} members on a forecast: {cohort / tenth:.1f} plain valuations")
    print(f"  total with 1,000 paths: {warm(book.total) / tenth:.1f} plain valuations")

    # The grouping is checked against every member on every path, in a smaller book.
    book = jm.value(future, few[:2000], year=2025, **OPTIONS)
    grouped = book.total(level=0.99).iloc[0]
    trend_risk.POINTS = len(book)
    trend_risk._MOST_VALUATIONS = 1000 * len(book)
    whole = book.total(level=0.99).iloc[0]
    gaps = (grouped - whole)[["se_trend", "upper"]].abs() / whole["se_trend"]
    print(
        f"  grouping moves se_trend by {gaps.iloc[0]:.2%} of it, and `upper` by {gaps.iloc[1]:.2%}"
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000)
