"""An experience study, from a CSV file of a scheme's pensioners to the price of an annuity.

python examples/experience_study.py [LIVES.csv]

The file has the columns sex, pension, born, joined, left and died. Without one, 50,000 lives are
simulated, in which men's mortality is e^0.4 times women's, and a small pension adds e^0.3.
"""

import sys

import numpy as np
import pandas as pd

import jaxmort as jm

PERIOD = ("2015-01-01", "2020-01-01")


def simulated_file(count=50_000):
    random, year = np.random.default_rng(0), pd.Timedelta(days=365.25)
    sex, pension = random.choice(["female", "male"], count), random.lognormal(9, 0.7, count).round()
    joined = pd.Timestamp(PERIOD[0]) + pd.to_timedelta(random.integers(0, 700, count), "D")
    age = random.uniform(60, 90, count)
    hazard = 1e-5 * np.exp(0.1 * age + 0.4 * (sex == "male") + 0.3 * (pension < 8000))
    death = (joined + np.log1p(0.1 * random.exponential(size=count) / hazard) / 0.1 * year).ceil(
        "D"
    )
    died = death < PERIOD[1]
    columns = {
        "born": (joined - age * year).round("D"),
        "joined": joined,
        "left": death.where(died),
    }
    pd.DataFrame({"sex": sex, "pension": pension, **columns, "died": died}).to_csv(
        "lives.csv", index=False
    )
    return "lives.csv"


lives = pd.read_csv(sys.argv[1] if len(sys.argv) > 1 else simulated_file())
lives["band"] = np.where(lives["pension"] < 8000, "low", "high")
cells = jm.from_records(
    lives,
    by=["sex", "band"],
    birth="born",
    entry="joined",
    exit="left",
    period=PERIOD,
    years=True,
    amount="pension",
)

print("Actual over expected deaths, by lives and by amounts:")
national = ("gompertz", {"a": 1.4e-5, "b": 0.1})  # or a published table, from jm.read
ratios = jm.standardize(cells, national, by="sex", ages=(55, 100))
print(ratios.filter(regex="^sex|^deaths|(hazard|amount)_ratio").round(3).to_string(index=False))

fits = jm.fit(cells, "gompertz", ages=(55, 100), covariates={"a": "sex + band + I(year - 2017)"})
effects = fits.effects()
print("\nEffects:", effects.round(4).to_string(index=False), sep="\n")

members = pd.DataFrame({"sex": ["female", "male"], "band": ["high", "low"], "year": 2019})
prices = fits.at(members).estimate("annuity(65, 0.03, deferred=5, growth=0.02)")
print("\nA pension of 1 a year from age 70, rising by 2%, valued at 65:")
print(prices.drop(columns="quantity").round(3).to_string(index=False))
