"""Lives with several spells, select durations, and fits by amounts."""

import datetime
from collections import Counter

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import jaxmort as jm

DATES = {"birth": "born", "entry": "joined", "exit": "left", "period": ("2015-01-01", "2020-01-01")}
SPELLS = pd.DataFrame(
    [
        ("a", "female", "1950-07-01", "2012-02-29", "2016-03-01", 0),
        ("b", "male", "1945-01-01", "2016-01-01", "2018-01-01", 1),
        ("a", "F", "1950-07-01", "2016-03-01", None, 0),
        ("c", " FEMALE ", "1948-12-31", "2019-06-15", None, 0),
    ],
    columns=["member", "sex", "born", "joined", "left", "died"],
)


@pytest.mark.parametrize("durations", [True, 2])
def test_durations_against_a_count_of_days(durations):
    def years(start, day):
        return day.year - start.year - ((day.month, day.day) < (start.month, start.day))

    date, days, deaths = datetime.date.fromisoformat, Counter(), Counter()
    for member, _, born, joined, left, died in SPELLS.fillna("2020-01-01").itertuples(index=False):
        first = date(SPELLS["joined"][SPELLS["member"] == member].min())
        span = pd.date_range(max(joined, "2015-01-01"), left).date
        for day in span if died else span[:-1]:
            cell = min(years(first, day), 99 if durations is True else 2), years(date(born), day)
            days[cell] += 1
        deaths[cell] += died
    cells = jm.from_records(SPELLS, id="member", durations=durations, **DATES)
    cells = cells[cells["exposure"] > 0].set_index(["duration", "age"])
    assert (365.25 * cells["exposure"]).to_dict() == pytest.approx(dict(days))
    assert cells["deaths"][cells["deaths"] > 0].to_dict() == dict(+deaths)


def test_durations_between_exact_ages():
    lives = pd.DataFrame({"entry_age": [60.5], "exit_age": [62.5], "died": [1]})
    cells = jm.from_records(lives, durations=True)[["duration", "age", "deaths", "exposure"]]
    expected = [[0, 60, 0, 0.5], [0, 61, 0, 0.5], [1, 61, 0, 0.5], [1, 62, 1, 0.5]]
    assert cells.to_numpy().tolist() == expected


def test_the_spellings_of_a_sex_make_one_group():
    assert set(jm.from_records(SPELLS, by="sex", **DATES)["sex"]) == {"female", "male"}
    assert set(jm.from_records(SPELLS[1:3], by="sex", **DATES)["sex"]) == {"F", "male"}
    with pytest.warns(jm.DataWarning, match="both 'North' and 'north '"):
        jm.from_records(SPELLS.assign(area=["North", "north "] * 2), by="area", **DATES)


def test_a_repeated_row_counts_once_with_an_id():
    twice = pd.concat([SPELLS, SPELLS[1:2].assign(sex="M")], ignore_index=True)
    with pytest.warns(jm.DataWarning, match=r"left out \(first: row 4 \(member b"):
        assert jm.from_records(twice, id="member", by="sex", **DATES)["deaths"].sum() == 1
    with pytest.warns(jm.DataWarning, match="counted again; pass id='member'"):
        assert jm.from_records(twice, by="sex", **DATES)["deaths"].sum() == 2


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"joined": "2016-02-01"}, "'member' a overlap, in rows 0 and 2"),
        ({"born": "1950-01-07"}, "different dates of birth"),
        ({"member": "b", "born": "1945-01-01", "joined": "2019-01-01"}, "b go on after a death"),
        ({"member": None}, "must name a life"),
    ],
)
def test_spells_that_cannot_be_of_one_life(changed, message):
    spells = SPELLS.copy()
    spells.loc[2, list(changed)] = list(changed.values())
    with pytest.raises(jm.InputError, match=message):
        jm.from_records(spells, id="member", **DATES)


@pytest.fixture(scope="module")
def lives():
    """Each is seen within one year of age, so a regression on the lives has the same cells."""
    random, count = np.random.default_rng(0), 30_000
    age, sex = random.integers(60, 95, count), random.choice(["female", "male"], count)
    lived = random.exponential(size=count) / (1.5e-5 * np.exp(0.1 * age + 0.4 * (sex == "male")))
    columns = {"entry_age": age, "exit_age": age + np.minimum(lived, 1), "died": lived < 1}
    return pd.DataFrame(columns).assign(sex=sex, pension=random.lognormal(9, 0.8, count))


@pytest.mark.parametrize("covariates", [None, {"a": "sex"}])
def test_a_fit_by_amounts_is_a_weighted_regression_on_the_lives(lives, covariates, tmp_path):
    cells = jm.from_records(lives, by="sex" if covariates else None, amount="pension")
    fits = jm.fit(cells, "gompertz", covariates=covariates, weights="amount")
    terms = [np.ones(len(lives)), *[lives["sex"] == "male"] * bool(covariates)]
    design, amount = (
        np.c_[(*terms, lives["entry_age"] + 0.5)].astype(float),
        lives["pension"].to_numpy(),
    )
    exposure = lives["exit_age"] - lives["entry_age"]
    model = sm.GLM(
        1.0 * lives["died"], design, sm.families.Poisson(), exposure=exposure, var_weights=amount
    )
    model = model.fit(tol=1e-12)
    bread, mean = model.cov_params().to_numpy(), model.mu
    errors = np.sqrt(np.diag(bread @ (design.T * amount**2 * mean) @ design @ bread))
    fits.save(tmp_path / "fits.parquet")
    for own in fits, jm.load(tmp_path / "fits.parquet"):
        if covariates:
            found = own.effects()[["estimate", "se"]].to_numpy().T
        else:
            a, b, a_se, b_se = own.table.loc[0, ["a", "b", "a_se", "b_se"]]
            found = [np.log(a), b], [a_se / a, b_se]
        assert_allclose(found, [model.params, errors], rtol=1e-5)


def test_amounts_widen_the_errors_of_other_fits_too(lives):
    cells = jm.from_records(lives, by="sex", amount="pension")
    for law, options in ("spline", {}), ("gompertz", {"pool": "sex"}):
        plain, weighted = (
            jm.fit(cells, law, weights=own, **options).estimate("20q70") for own in (None, "amount")
        )
        assert_allclose(weighted["se"] / plain["se"], np.exp(0.8**2 / 2), rtol=0.15)


def test_a_fit_by_amounts_has_no_likelihood(lives):
    cells = jm.from_records(lives, amount="pension")
    fits = jm.fit(cells, "gompertz", weights="amount")
    refused = [
        lambda: jm.compare(cells, ["gompertz", "makeham"], weights="amount"),
        lambda: jm.likelihood_ratio({"one": fits, "two": fits}),
        fits.sample,
    ]
    for call in refused:
        with pytest.raises(jm.InputError, match="by amounts has no likelihood"):
            call()
    with pytest.raises(jm.InputError, match="from_records gives with `amount`"):
        jm.fit(jm.from_records(lives), "gompertz", weights="amount")
    ordinary = jm.fit(cells.assign(amount=1.0), "gompertz", weights="amount")
    assert_allclose(ordinary.table["b_se"], jm.fit(cells, "gompertz").table["b_se"], rtol=1e-6)
