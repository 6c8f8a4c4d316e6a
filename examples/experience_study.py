"""From a scheme's messy file of pensioners to its liability, with a 99.5% limit.

python examples/experience_study.py [MEMBERS.csv]

The file has each member's number, sex, dates, status and pension. Without one, 20,000 lives are
simulated. Men's mortality is e^0.4 times women's, and it falls by 2% for each 10% more of pension.
The nation whose trend they borrow is simulated too.
"""

import sys

import numpy as np
import pandas as pd

import jaxmort as jm

PERIOD = ("2015-01-01", "2020-01-01")


def simulated_file(count=20_000):
    """As an administrator might send it: with a title, semicolons, pounds and a repeated row."""
    random, year = np.random.default_rng(0), pd.Timedelta(days=365.25)
    is_male, pension = random.random(count) < 0.5, random.lognormal(9, 0.7, count).round(-1)
    joined = pd.Timestamp(PERIOD[0]) + pd.to_timedelta(random.integers(0, 700, count), "D")
    age = random.uniform(60, 90, count)
    hazard = 1.2e-5 * np.exp(0.1 * age + 0.4 * is_male) * (pension / 8000) ** -0.2
    death = joined + np.log1p(0.1 * random.exponential(size=count) / hazard) / 0.1 * year
    died = death < PERIOD[1]
    columns = {
        "Member ID": np.arange(1, count + 1),
        "Sex": np.where(is_male, "M", random.choice(["F", "Female"], count)),
        "Date of birth": joined - age * year,
        "Date joined": joined,
        "Date left": death.where(died),
        "Status": np.where(died, "Died", "Alive"),
        "Pension": [f"£{amount:,.2f}" for amount in pension],
    }
    rows = pd.DataFrame(columns).iloc[[0, *range(count)]]
    with open("members.csv", "w", encoding="utf-8", newline="") as file:
        file.write("Pensioners at 31 December 2019\n\n")
        rows.to_csv(file, sep=";", index=False, date_format="%d/%m/%Y")
    return "members.csv"


def simulated_nation():
    """Its rates fall by about 1.3% a year, in uneven steps."""
    nation = jm.simulate(regions=1, years=40, person_years=3e7).drop(columns="region")
    steps = np.random.default_rng(1).normal(0, 0.015, 40)
    nation["exposure"] *= np.exp(np.cumsum(steps) - steps.sum())[nation["year"] - 1981]
    return nation.query("55 <= age <= 100")


lives = jm.read_records(sys.argv[1] if len(sys.argv) > 1 else simulated_file())
dates = {"id": "member", "birth": "born", "entry": "joined", "exit": "left", "period": PERIOD}
nation = simulated_nation()

print("Actual over expected deaths, by lives and by amounts:")
by_year = jm.from_records(lives, by="sex", years=True, amount="pension", **dates)
ratios = jm.standardize(by_year, nation, by="sex")
print(ratios.filter(regex="^sex|^deaths|(hazard|amount)_ratio").round(3).to_string(index=False))

cells = jm.from_records(lives, by=["sex", "pension"], **dates)
fits = jm.fit(cells, "gompertz", ages=(55, 105), covariates={"a": "sex + log(pension)"})
print("\nEffects:", fits.effects().round(4).to_string(index=False), sep="\n")

national = jm.fit(nation, "kannisto", ages=(55, 100)).forecast(2075, pool="sex")
basis = fits.forecast(2075, trend=national, base_year=2017)  # the middle year of the study
members = lives[lives["left"].isna()].drop_duplicates()
book = jm.value(
    basis, members, age="born", amount="pension", interest=0.04, year=2020, payments=12, growth=0.02
)
total = book.total(level=0.99).iloc[0] / 1e6
print(f"\nThe liability for {len(book):,} members is £{total['value']:,.1f} million.")
for name, words in {"fit": "the fit", "trend": "the trend", "lives": "chance among lives"}.items():
    print(f"Its standard deviation from {words} is £{total[f'se_{name}']:.1f} million.")
print(f"The 99.5% limit, for the fit and the trend, is £{total['upper']:,.1f} million.")
