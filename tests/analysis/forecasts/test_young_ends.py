"""Forecasts and backtests of data that do not show the oldest ages."""

import warnings

import numpy as np
import pytest
from pytest import approx

import jaxmort as jm


@pytest.fixture(scope="module")
def young(exact):
    return exact.query("age <= 66")


@pytest.fixture(scope="module")
def future(young):
    return jm.lee_carter(young.query("year <= 2010")).forecast(2011, paths=20)


def joined(data, age, width):
    data = data.assign(age=age, width=width)
    return data.groupby(["year", "age", "width"], as_index=False).sum()


def backtest(data, model, quantity):
    with warnings.catch_warnings(record=True, action="always") as said:
        found = jm.backtest(data, model, [2010], horizon=1, quantity=quantity, paths=20)
    return found, " ".join(str(each.message) for each in said)


def test_only_values_beyond_the_fitted_ages_are_extrapolated(future, hazard):
    inside = future.estimate(["m66", "7q60"])
    assert inside["status"].tolist() == ["ok", "ok"]
    assert inside["value"][0] == approx(hazard(2011, 66), rel=1e-5)
    with pytest.warns(jm.FitWarning, match="3 values are extrapolated.*e60 of year=2011"):
        found = future.estimate(["e60", "m67", "8q60", "7q60"])
    assert found["status"].tolist() == [*["extrapolated"] * 3, "ok"]
    future.paths("m66")
    with pytest.warns(jm.FitWarning, match="paths are extrapolated.*e60"):
        future.paths(["m66", "e60"])


def test_rates_and_tables_say_where_the_closing_starts(future):
    with pytest.warns(jm.FitWarning, match="extrapolated.*from age 67"):
        future.predict()
    with pytest.warns(jm.FitWarning, match="extrapolated.*from age 67"):
        table = future.life_table()
    assert table["status"].tolist() == ["incomplete"] * 7 + ["extrapolated"] * 44
    with pytest.warns(jm.DataWarning, match="extrapolated"):
        assert jm.summarize(table, ["e60", "7q60"])["status"].tolist() == ["extrapolated", "ok"]


def test_excess_beyond_the_fitted_ages_is_extrapolated(future, exact, young):
    assert future.excess(young.query("year == 2011"))["status"].item() == "ok"
    with pytest.warns(jm.DataWarning), pytest.warns(jm.FitWarning, match="1 are extrapolated"):
        assert future.excess(exact.query("year == 2011"))["status"].item() == "extrapolated"


def test_each_series_is_judged_by_its_own_ages(exact, young, stack):
    with pytest.warns(jm.FitWarning, match="e60 of name=y"):
        found = jm.lee_carter(stack(x=exact, y=young)).forecast(2013, paths=20).estimate("e60")
    assert found["status"].tolist() == ["ok", "extrapolated"]


@pytest.mark.parametrize(("top", "status"), [(65, "extrapolated"), (85, "ok")])
def test_an_open_group_shows_no_age_within_it(exact, top, status):
    data = joined(exact, exact["age"].clip(upper=top), np.where(exact["age"] < top, 1, np.inf))
    with pytest.warns(jm.FitWarning, match="are extrapolated"):
        found = jm.lee_carter(data).forecast(2013, paths=20).estimate(["5q60", "e60", "e90"])
    assert found["status"].tolist() == ["ok", status, "extrapolated"]


@pytest.mark.parametrize("model", ["gompertz", "lee_carter"])
def test_a_backtest_does_not_score_against_a_closing(young, model):
    found, said = backtest(young, model, ["e65", "5q60"])
    assert found["status"].tolist() == ["unobserved", "ok"]
    assert found[["observed", "error", "covered"]].isna().sum(axis=1).tolist() == [3, 0]
    assert "1 are unobserved" in said
    assert "`close" not in said


def test_a_year_of_age_is_not_scored_against_its_group(exact):
    data = joined(exact, exact["age"] // 5 * 5, 5)
    found, said = backtest(data, ["gompertz", "lee_carter"], ["m65", "5q65"])
    assert found["status"].tolist() == ["unobserved", "ok", "ok", "ok"]
    assert found["forecast"][1:].to_numpy() == approx(found["observed"][1:].to_numpy(), rel=0.01)
    assert "midway" not in said
    assert "midway" in backtest(joined(exact, exact["age"] // 10 * 10, 10), "gompertz", "e60")[1]
