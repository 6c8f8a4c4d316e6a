"""Records with dates and amounts, and actual against expected deaths."""

import datetime as dt
import io
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.stats import chi2

import jaxmort as jm
from jaxmort.cli import main

DATES = {"birth": "born", "entry": "joined", "exit": "left"}


def lives_of(*rows):
    return pd.DataFrame(rows, columns=["born", "joined", "left", "died"])


def age_on(day, born):
    return day.year - born.year - ((day.month, day.day) < (born.month, born.day))


@pytest.mark.filterwarnings("ignore:.*outside the period")
def test_exposure_agrees_with_a_count_of_days():
    random, day = np.random.default_rng(0), dt.timedelta(1)
    rows = [
        (dt.date(1948, 2, 29), dt.date(2015, 1, 1), dt.date(2017, 3, 1), 1),
        (dt.date(1948, 2, 29), dt.date(2015, 2, 28), dt.date(2016, 2, 29), 1),
        (dt.date(1950, 6, 1), dt.date(2014, 1, 1), dt.date(2018, 6, 1), 1),
    ]
    for born, joined, stay, died in random.integers(
        [0, 0, 1, 0], [4000, 2200, 1500, 2], (80, 4)
    ).tolist():
        joined = dt.date(2013, 6, 1) + joined * day
        rows.append((dt.date(1940, 1, 1) + born * day, joined, joined + stay * day, died))
    lives = lives_of(*rows).assign(pension=np.arange(len(rows)) + 1.0)
    start, end = dt.date(2015, 1, 1), dt.date(2019, 7, 1)
    days, amounts, deaths = Counter(), Counter(), Counter()
    for born, joined, left, died, pension in lives.itertuples(index=False):
        today = max(joined, start)
        while today < min(left, end):
            cell, today = (today.year, age_on(today, born)), today + day
            days[cell], amounts[cell] = days[cell] + 1, amounts[cell] + pension
            deaths[cell] += died * (today == left)
    cells = jm.from_records(lives, **DATES, period=(start, end), years=True, amount="pension")
    cells = cells[cells["exposure"] > 0].set_index(["year", "age"])
    assert (365.25 * cells["exposure"]).to_dict() == approx(dict(days))
    assert (365.25 * cells["amount_exposure"]).to_dict() == approx(dict(amounts))
    assert cells["deaths"].to_dict() == dict(deaths)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (("1950-01-01", "2016-01-01", "2015-01-01", 0), "not be before 'joined'"),
        (("1950-01-01", "03/04/2015", "2016-01-01", 0), "03/04/2015"),
        ((None, "2015-01-01", "2016-01-01", 0), "hold a date"),
    ],
)
def test_a_bad_record_is_named(row, message):
    with pytest.raises(jm.InputError, match=message):
        jm.from_records(lives_of(row), **DATES)


def test_a_death_outside_the_period_is_reported():
    lives = lives_of(("1950-01-01", "2015-01-01", "2021-01-01", 1))
    with pytest.warns(jm.DataWarning, match="1 deaths fall outside"):
        cells = jm.from_records(lives, **DATES, period=("2015-01-01", "2020-01-01"))
    assert (cells["deaths"].sum(), cells["exposure"].sum()) == approx((0, 1826 / 365.25))


def test_standards_are_matched_by_key_with_exact_limits():
    index = pd.MultiIndex.from_product([["f", "m"], range(60, 64)], names=["sex", "age"])
    standard = index.to_frame(index=False).assign(rate=[0.01] * 4 + [0.02] * 4)
    data = index.to_frame(index=False).assign(deaths=np.arange(8) + 5, exposure=1000)
    data = data.assign(
        amount_deaths=7 * data["deaths"], amount_exposure=7000, amount_exposure_squared=49_000
    )
    found = jm.standardize(data, standard, age_groups=[60, 62], level=0.9)
    deaths, expected = np.array([11, 15, 19, 23]), np.array([20, 20, 40, 40])
    assert found[["sex", "age"]].to_numpy().tolist() == [["f", 60], ["f", 62], ["m", 60], ["m", 62]]
    for name in ("hazard_ratio", "amount_ratio"):  # equal amounts change nothing
        assert found[name].to_numpy() == approx(deaths / expected)
        assert found[f"{name}_lower"].to_numpy() == approx(
            chi2.ppf(0.05, 2 * deaths) / 2 / expected
        )
        assert found[f"{name}_upper"].to_numpy() == approx(
            chi2.ppf(0.95, 2 * deaths + 2) / 2 / expected
        )


def test_the_command_gives_effects(adults, stack, tmp_path, capsys):
    stack(x=adults, y=adults.assign(deaths=2 * adults["deaths"])).to_csv(
        tmp_path / "a.csv", index=False
    )
    assert (
        main(f"fit {tmp_path / 'a.csv'} --law gompertz --covariates a=name --effects -o -".split())
        == 0
    )
    effects = pd.read_csv(io.StringIO(capsys.readouterr().out)).set_index("term")
    assert effects.loc["name[T.y]", "estimate"] == approx(np.log(2))


def test_the_example_finds_the_effects_that_it_simulated(run_example):
    ran = run_example("experience_study")
    effects = ran.variables["effects"].query("parameter == 'a'").set_index("term")
    for term, truth in {"sex[T.male]": 0.4, "band[T.low]": 0.3}.items():
        assert abs(effects.loc[term, "estimate"] - truth) < 3 * effects.loc[term, "se"]
    assert ran.variables["prices"]["value"].between(5, 30).all()
