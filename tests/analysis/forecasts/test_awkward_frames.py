"""Bad cells, further columns and years as text, in excess deaths, backtests and Lee–Carter."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import jaxmort as jm

IMPOSSIBLE = [("deaths", -100), ("deaths", np.inf), ("exposure", -5), ("exposure", np.inf)]


@pytest.fixture(scope="module")
def future(exact):
    return jm.fit(exact.query("year <= 2010"), "gompertz").forecast(2012, paths=50)


def spoilt(data, year, column, value):
    is_chosen = (data["year"] == year) & (data["age"] == 70)
    return data.assign(**{column: data[column].mask(is_chosen, value)})


def backtest(data, model="gompertz"):
    data = data.assign(width=np.where(data["age"] == 94, np.inf, 1))
    return jm.backtest(data, model, [2010], quantity="m75", ages=(60, 93), paths=20)


@pytest.mark.parametrize(("column", "value"), IMPOSSIBLE)
def test_an_impossible_cell_is_named(exact, future, column, value):
    words = f"impossible cell at age 70: .*{column} = {value}"
    with pytest.warns(jm.FitWarning, match=f"year=2012: {words}"):
        found = future.excess(spoilt(exact, 2012, column, value))
    assert found["status"].tolist() == ["ok", "invalid"]
    assert found.drop(columns=["year", "status"]).isna().sum(axis=1).tolist() == [0, 5]
    with pytest.warns(jm.FitWarning, match=f"in 2005, {words}"):
        assert jm.lee_carter(spoilt(exact, 2005, column, value)).table["status"][0] == "invalid"
    with pytest.warns(jm.FitWarning, match=f"year=2005: {words}"):
        assert len(backtest(spoilt(exact, 2005, column, value))) == 2


def test_more_deaths_than_lives_are_impossible(exact):
    with pytest.warns(jm.FitWarning, match="impossible cell at age 70"):
        jm.lee_carter(spoilt(exact, 2005, "deaths", 2e6), exposure="initial")


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [
        ("deaths", np.nan, "1 cells are left out"),
        ("exposure", np.nan, "deaths are left out"),
        ("exposure", 0, "deaths are left out"),
    ],
)
def test_excess_names_a_cell_that_it_leaves_out(exact, future, column, value, words):
    with pytest.warns(jm.DataWarning, match=f"{words}.*year=2012, age 70"):
        found = future.excess(spoilt(exact, 2012, column, value)).iloc[1]
    rest = exact.query("year == 2012 and age != 70")["deaths"].sum()
    assert [found["deaths"], found["expected"]] == approx([rest, rest], rel=1e-5)


@pytest.mark.parametrize("model", ["gompertz", "lee_carter"])
def test_a_backtest_names_deaths_without_exposure(exact, model):
    with pytest.warns(jm.FitWarning, match="2005.*deaths are left out.*age 70"):
        backtest(spoilt(exact, 2005, "exposure", 0), model)


def test_a_year_without_data_or_a_forecast_has_a_status(exact, future):
    blank = exact.assign(deaths=exact["deaths"].where(exact["year"] != 2012))
    beyond = exact.query("year == 2012").assign(year=2013)
    with pytest.warns(jm.FitWarning, match="1 have no forecast, 1 no_data"):
        found = future.excess(pd.concat([blank, beyond]))
    assert found["status"].tolist() == ["ok", "no_data", "no_forecast"]
    assert found["excess"].isna().tolist() == [False, True, True]


def test_repeated_cells_and_years_are_refused(exact, future):
    text = exact.astype({"year": str})
    for data, words in [
        (pd.concat([exact, exact.tail(1)]), "Age 94 is repeated"),
        (pd.concat([text, text.tail(35).assign(year="2012.0")]), "'2012' and '2012.0'"),
    ]:
        for call in (future.excess, backtest, jm.lee_carter):
            with pytest.raises(jm.InputError, match=words):
                call(data)
    with pytest.raises(jm.InputError, match="year 2012 twice"):
        jm.fit(data, "gompertz").forecast(2020)


@pytest.mark.parametrize("model", ["gompertz", "lee_carter"])
def test_a_backtest_takes_years_as_text(exact, hazard, model):
    found = backtest(exact.astype({"year": str}), model)
    assert found[["year", "horizon"]].to_numpy().tolist() == [[2011, 1], [2012, 2]]
    assert found["forecast"].to_numpy() == approx(hazard([2011, 2012], 75), rel=1e-5)


def test_each_value_of_a_further_key_meets_the_same_forecast(exact, future, stack):
    data = stack(x=exact, y=exact.assign(deaths=1.5 * exact["deaths"]))
    found = future.excess(data.assign(spread=np.sqrt(np.arange(len(data)))))
    assert found["name"].tolist() == ["x", "y", "x", "y"]
    assert (found["deaths"] / found["expected"]).tolist() == approx([1, 1.5, 1, 1.5], rel=1e-5)
    alone = future.excess(data.query("name == 'y' and year == 2012"))
    assert alone[["lower", "upper"]].iloc[0].tolist() == found[["lower", "upper"]].iloc[3].tolist()
