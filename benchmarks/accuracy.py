"""How close each way of fitting comes to the true rates, by age.

    python -m benchmarks.accuracy FOLDER

The truth is the observed rates of large nations. They are scaled to a number of person-years, and
Poisson deaths are drawn. The error is the root mean square of ln(fitted rate / true rate).
"""

import sys
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import jaxmort as jm

KEYS = ["country", "sex", "year"]
BANDS = {"0": 0, "1–14": 1, "15–29": 15, "30–59": 30, "60–84": 60, "85–99": 85}
LAST_AGE, LEAST_DEATHS, DRAWS = 99, 100_000, 10


def large_nations(whole: pd.DataFrame, first: int, last: int) -> pd.DataFrame:
    """Those with every year, and with many deaths a year in each sex."""
    data = whole[whole["year"].between(first, last) & (whole["age"] <= LAST_AGE)].dropna()
    series = data.groupby(["country", "sex"], observed=True)
    is_whole = series["deaths"].transform("size") == (last - first + 1) * (LAST_AGE + 1)
    is_large = series["deaths"].transform("sum") > LEAST_DEATHS * (last - first + 1)
    return data[is_whole & is_large][[*KEYS, "age", "deaths", "exposure"]]


def drawn(truth: pd.DataFrame, person_years: float, draws: int) -> pd.DataFrame:
    share = person_years / truth.groupby(KEYS, observed=True)["exposure"].transform("sum")
    scaled = truth.assign(deaths=truth["deaths"] * share, exposure=truth["exposure"] * share)
    data = scaled.merge(pd.DataFrame({"draw": range(draws)}), how="cross")
    return data.assign(deaths=np.random.default_rng(0).poisson(data["deaths"]).astype(float))


def scored(truth: pd.DataFrame, fits: list[jm.Fits]) -> dict[str, float]:
    truth = truth.assign(true=truth["deaths"] / truth["exposure"])
    found = pd.concat([each.predict(level=0.95) for each in fits]).merge(truth, on=[*KEYS, "age"])
    band = pd.cut(found["age"], [*BANDS.values(), np.inf], right=False, labels=list(BANDS))
    errors = (np.log(found["rate"].clip(1e-8) / found["true"]) ** 2).groupby(band).mean() ** 0.5
    is_covered = found["true"].between(found["rate_lower"], found["rate_upper"])
    worst = is_covered.groupby(band).mean().min()
    return {**errors, "covered": is_covered.mean(), "in the worst band": worst}


def on_standards(truth: pd.DataFrame, data: pd.DataFrame, relation: str) -> Iterator[jm.Fits]:
    """A sex's standard is the geometric mean of its nations' rates."""
    for sex, own in truth.groupby("sex", observed=True):
        rate = np.exp(np.log(own["deaths"] / own["exposure"]).groupby(own["age"]).mean())
        law = jm.relational(rate.rename("rate").reset_index(), relation)
        yield jm.fit(data[data["sex"] == sex], law, ages=(0, LAST_AGE))


def alone(whole: pd.DataFrame) -> dict:
    """Five years are added up, so that chance hardly shows in the truth."""
    years = large_nations(whole, 2013, 2017).assign(year=2015)
    truth, found = years.groupby([*KEYS, "age"], observed=True, as_index=False).sum(), {}
    for size in 1e4, 1e5, 1e7:
        data = drawn(truth, size, DRAWS)
        for law in "siler", "heligman_pollard", "spline":
            found[size, law] = scored(truth, [jm.fit(data, law, ages=(0, LAST_AGE))])
        for relation in "brass", "topals", "spline":
            fits = list(on_standards(truth, data, relation))
            found[size, f"standard, {relation}"] = scored(truth, fits)
    return found


def tied(whole: pd.DataFrame) -> dict:
    found = {}
    for first, tie in (2005, {"pool": ["country", "year"]}), (1970, {"smooth": "year"}):
        truth = large_nations(whole, first, 2014).query("sex == 'female'")
        data = drawn(truth, 1e4, 2)
        for law in "siler", "heligman_pollard", "spline":
            found[str(tie), law] = scored(truth, [jm.fit(data, law, ages=(0, LAST_AGE), **tie)])
    return found


def main(folder: str) -> None:
    warnings.simplefilter("ignore", jm.MortalityWarning)
    whole = jm.read(folder)
    for measure in alone, tied:
        print(pd.DataFrame(measure(whole)).T.round(2).to_string(), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
