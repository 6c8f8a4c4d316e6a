import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxmort as jm

COUNTS = pd.DataFrame({"age": [60, 61, 62], "deaths": [0.0, 7.0, 20.0], "exposure": [50, 400, 20]})
STOCKS = pd.DataFrame(
    {
        "year": [1999, 1999, 2000, 2000, 2001, 2001],
        "age": [0, 1] * 3,
        "population": [1000, 900, 1100, 960, 1300, 1000],
        "deaths": [8, 1, 12, 3, np.nan, np.nan],
    }
)


def test_poisson_intervals_leave_their_tails_outside():
    table = jm.crude_rates(COUNTS, level=0.9)
    deaths, exposure = COUNTS["deaths"], COUNTS["exposure"]
    assert stats.poisson.cdf(deaths, table["rate_upper"] * exposure) == pytest.approx(0.05)
    assert stats.poisson.sf(deaths - 1, table["rate_lower"] * exposure)[1:] == pytest.approx(0.05)
    assert table["rate_lower"][0] == 0
    np.testing.assert_allclose(table["probability_upper"], 1 - np.exp(-table["rate_upper"]))


def test_binomial_intervals():
    table = jm.crude_rates(COUNTS, exposure="initial")
    wanted = [stats.binomtest(int(d), int(n)).proportion_ci() for _, d, n in COUNTS.to_numpy()]
    np.testing.assert_allclose(table[["probability_lower", "probability_upper"]], wanted)


def test_normal_intervals_and_even_deaths():
    row = jm.crude_rates(COUNTS, interval="normal", ax=0.5).iloc[1]
    assert row["rate_upper"] == pytest.approx((7 + 1.959964 * 7**0.5) / 400)
    assert row["probability"] == pytest.approx(7 / 403.5)


def test_stocks_are_pooled_over_the_years_between_them():
    central = np.array([500 + 1100 + 650, 450 + 960 + 500])
    assert jm.crude_rates(STOCKS, stocks="year")["exposure"].tolist() == central.tolist()
    table = jm.crude_rates(STOCKS, stocks="year", exposure="initial", ax={0: 0.15})
    np.testing.assert_allclose(table["exposure"], central + np.array([0.85 * 20, 0.5 * 4]))
    np.testing.assert_allclose(table["rate"], [20, 4] / central)


def test_stocks_by_year_and_region():
    data = pd.concat([STOCKS.assign(region="a"), STOCKS.assign(region="b", population=100)])
    table = jm.crude_rates(data.iloc[::-1], stocks="year", by=["region", "year"])
    assert table["exposure"].tolist() == [1050, 930, 1200, 980, 100, 100, 100, 100]
    assert jm.crude_rates(data, stocks="year")["region"].tolist() == list("aabb")


def test_deaths_without_a_closing_stock_are_reported():
    with pytest.warns(jm.DataWarning, match="deaths of 2 cells.*year=2001"):
        table = jm.crude_rates(STOCKS.fillna(5), stocks="year")
    assert table["deaths"].tolist() == [20, 4]


def test_a_negative_stock_does_not_hide_in_the_sum():
    with pytest.warns(jm.DataWarning, match="1 cells are invalid"):
        table = jm.crude_rates(STOCKS.replace(900, -9), stocks="year")
    assert table["status"].tolist() == ["ok", "invalid"]
    assert table["rate"].isna().tolist() == [False, True]


def test_crude_rates_can_be_fitted():
    data = jm.simulate(1, 1)
    data.loc[50, ["deaths", "exposure"]] = 0
    crude = jm.crude_rates(data)
    assert crude["status"][50] == "no_data"
    pd.testing.assert_frame_equal(jm.fit(crude, "gompertz").table, jm.fit(data, "gompertz").table)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (COUNTS, {"level": 95}, "between 0 and 1"),
        (COUNTS, {"interval": "wald"}, "interval"),
        (COUNTS, {"ax": 2}, "width"),
        (COUNTS, {"ax": {0: 0.1}}, "no age group starts"),
        (COUNTS.drop(columns="exposure"), {}, "'exposure' or 'population'"),
        (STOCKS, {"stocks": "years"}, "Did you mean 'year'"),
        (STOCKS.query("year != 2000"), {"stocks": "year"}, "next year"),
    ],
)
def test_bad_input(data, options, message):
    with pytest.raises(jm.InputError, match=message):
        jm.crude_rates(data, **options)
