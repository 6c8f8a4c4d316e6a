"""Books on forecasts: cohort rates, and the risk of the trend."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxmort as jm

FORMULA = {"a": "sex + log(pension)"}
AGES = [65, 75, 85]
ANNUITIES = [f"annuity({age}, 0.01)" for age in AGES]
BOOK = pd.DataFrame({"sex": np.repeat(["female", "male"], 3), "age": AGES * 2})
BOOK["pension"] = [1, 2, 3, 3, 2, 4.0]


@pytest.fixture(scope="module")
def national(nation):
    return jm.fit(nation, "gompertz").forecast(2100, pool="sex", paths=4000)


@pytest.mark.parametrize("model", ["gompertz", "lee_carter", "apc"])
def test_a_total_has_the_distribution_of_the_cohort_paths(nation, national, model):
    future = national
    if model != "gompertz":
        future = jm.fit_surface(nation, model).forecast(2072, pool="sex", paths=4000)
    book = jm.value(future, BOOK, amount="pension", interest=0.01, year=2025)
    named = future.estimate(ANNUITIES, cohort=True).query("year == 2025")
    assert_allclose(book.table["value"], named["value"] * BOOK["pension"].to_numpy(), rtol=1e-6)
    paths = future.paths(ANNUITIES, cohort=True).query("year == 2025")
    totals = paths.pivot(index="path", columns=["sex", "quantity"], values="value") @ np.array(
        BOOK["pension"]
    )
    total = book.total(level=0.98).iloc[0]
    assert total["se_trend"] > 2 * total["se_fit"]
    assert_allclose(total["se"], totals.std(), rtol=0.04)
    limits = totals.quantile([0.01, 0.99])
    assert_allclose(total[["lower", "upper"]].astype(float), limits, atol=0.2 * total["se"])


def test_the_sexes_move_together_though_they_were_forecast_apart(nation):
    book = jm.value(jm.fit(nation, "gompertz").forecast(2100), BOOK, interest=0.01, year=2025)
    assert book.total()["se_trend"][0] > 0.93 * book.total("sex")["se_trend"].sum()


def test_a_year_of_age_has_the_rates_of_the_two_years_that_it_spans(national, by_months):
    rate = national.predict().query("sex == 'male'").set_index(["year", "age"])["rate"]

    def q(age):  # the birthdays fall on 1 October
        year, age = 2024 + min(age, 110) - 80, min(age, 110)
        own = 0.25 * rate[year, age] + 0.75 * rate[year + 1, age]
        return min(own / (1 + own / 2), 1)

    one = pd.DataFrame({"sex": ["male"], "age": [80.25]})
    found = jm.value(national, one, interest=0.03, year=2025, payments=12).table["value"]
    assert_allclose(found, by_months((80.25, q), 0.03), rtol=2e-6)


@pytest.mark.parametrize("series", ["few", "many"])
@pytest.mark.parametrize("kind", ["forecast", "number", "scale"])
def test_a_regression_under_a_borrowed_trend(experience, national, members, kind, series):
    pensions = np.geomspace(2000, 40000, {"few": 3, "many": 120}[series]).round()
    fits = jm.fit(experience(0, pensions, 1200 / len(pensions)), "gompertz", covariates=FORMULA)
    scale = pd.DataFrame({"age": [60, 80, 95], "improvement": [0.02, 0.01, 0.002]})
    options = {"trend": {"forecast": national, "number": 0.015, "scale": scale}[kind]}
    own = members[:4].assign(age=70)
    future = fits.forecast(2070, base_year=2018, **options)
    assert f"{2 * len(pensions)} series" in repr(future)
    book = jm.value(future, own, interest=0.01, year=2025)
    each = fits.at(own[["member", "sex", "pension"]]).forecast(
        2070, base_year=2018, paths=4000, **options
    )
    named = (
        each.estimate("annuity(70, 0.01)", cohort=True).query("year == 2025").sort_values("member")
    )
    total = book.total("member")
    assert_allclose(total["value"], named["value"], rtol=1e-6)
    assert_allclose(total["upper"] - total["lower"], named["upper"] - named["lower"], rtol=0.06)
    assert (total["se_trend"] > 0).all() == (kind == "forecast")
    if kind == "number":
        assert len(future.table) == 2 * len(pensions)


def test_the_derivatives_pass_through_a_borrowed_trend(experience, national, members):
    def book(data):
        fits = jm.fit(data, "gompertz", covariates=FORMULA)
        future = fits.forecast(2100, trend=national, base_year=2018)
        return jm.value(future, members, amount="pension", interest=0.01, year=2025)

    data = experience()
    step = np.random.default_rng(0).normal(0, 0.01, len(data)) * (data["deaths"] > 0)
    up, down = (book(data.assign(deaths=data["deaths"] + s * step)).table["value"] for s in (1, -1))
    assert_allclose(
        book(data).sensitivity("deaths")["derivative"] @ step, (up - down).sum() / 2, 1e-4
    )
    up, down = (
        book(data.assign(exposure=data["exposure"] / s)).table["value"] for s in (1.001, 0.999)
    )
    elasticity = book(data).sensitivity("rate")["elasticity"].sum()
    assert_allclose(elasticity, (up - down).sum() / (up + down).sum() / 0.001, rtol=1e-5)


def test_a_regression_with_its_own_trend_takes_that_of_the_nearest_series(nation):
    rich = nation.assign(pension=2e4, deaths=(nation["deaths"] * 0.8).round())
    data = pd.concat([nation.assign(pension=5e3), rich])
    future = jm.fit(data, "gompertz", covariates={"a": "sex + log(pension) + year"}).forecast(2070)
    named = future.estimate("annuity(70, 0.01)", cohort=True).query("year == 2025")
    members = named[["sex", "pension"]].assign(age=70)
    found = jm.value(future, members, interest=0.01, year=2025).table["value"]
    assert_allclose(found, named["value"], rtol=1e-6)
    between = jm.value(future, members.assign(pension=1e4), interest=0.01, year=2025).table["value"]
    assert_allclose(between, named.groupby("sex")["value"].transform("mean"), rtol=2e-3)


def test_a_forecast_must_span_the_lives(nation, national):
    short = jm.fit(nation, "gompertz").forecast(2050)
    with pytest.raises(jm.InputError, match=r"ends in 2050, but row 0 needs.*Forecast to 2070\."):
        jm.value(short, BOOK, interest=0, year=2025)
    assert len(jm.value(short, BOOK, interest=0, year=2025, term=26)) == 6
    with pytest.raises(jm.InputError, match="needs the `year`"):
        jm.value(national, BOOK, interest=0)
    with pytest.raises(jm.InputError, match="starts in 2019"):
        jm.value(national, BOOK, interest=0, year=2010)
    with pytest.raises(jm.InputError, match="jump_off='fitted'"):
        jm.value(national, BOOK, interest=0, year=2025).sensitivity("deaths")
    with pytest.raises(jm.InputError, match="Give its forecast"):
        jm.value(jm.lee_carter(nation), BOOK, interest=0)
