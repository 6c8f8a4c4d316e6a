"""Results that rest on ages which the data do not show."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.integrate import quad

import jaxmort as jm


def one(hmd, country, sex, year):
    rows = (hmd["country"] == country) & (hmd["sex"] == sex) & (hmd["year"] == year)
    return hmd.loc[rows, ["age", "deaths", "exposure"]].reset_index(drop=True)


@pytest.fixture(scope="module")
def sweden(hmd):
    return one(hmd, "SWE", "female", 2019)


@pytest.mark.parametrize("age", [85, 90])
@pytest.mark.parametrize("how", ["blank", "cut"])
def test_an_unseen_tail_is_closed_by_a_law(sweden, how, age):
    is_seen = sweden["age"] < age
    data = (
        sweden[is_seen] if how == "cut" else sweden.assign(deaths=sweden["deaths"].where(is_seen))
    )
    with pytest.warns(jm.DataWarning, match="closed by Kannisto.*`close`"):
        e0 = jm.life_table(data)["ex"][0]
    assert e0 == approx(84.73, abs=1)  # the database's own figure


def test_the_remedy_for_a_group_that_is_open_works(sweden):
    groups = (
        sweden.groupby(sweden["age"].clip(upper=85))[["deaths", "exposure"]].sum().reset_index()
    )
    with pytest.warns(jm.DataWarning, match="`width` of inf"):
        jm.life_table(groups)
    table = jm.life_table(groups.assign(width=np.where(groups["age"] < 85, 1, np.inf)))
    assert table["ex"].iloc[-1] == approx(groups["exposure"][85] / groups["deaths"][85])


def test_survivors_that_stop_at_60_do_not_live_for_centuries(sweden):
    survivors = jm.life_table(sweden).query("age <= 60")[["age", "lx"]]
    with pytest.warns(jm.DataWarning):
        e60 = jm.life_table(survivors)["ex"].iloc[-1]
    assert np.isnan(e60) or 20 < e60 < 35
    assert jm.life_table(survivors, close=0.04)["ex"].iloc[-1] == approx(25)


def test_a_cdc_export_warns_of_its_tail_and_of_hidden_counts(shared):
    (path,) = (shared / "data" / "formats" / "cdc").glob("age_year_hispanic_*")
    with pytest.warns(jm.DataWarning, match="(?i)suppressed|partial|unknown|stated"):
        data = jm.read(path)
    with pytest.warns(jm.DataWarning, match="closed by Kannisto"):
        table = jm.life_table(data[data["year"] == 2019])
    assert table["ex"].iloc[0] == approx(83.3, abs=0.8)


def test_a_falling_hazard_has_no_life_expectancy():
    deaths = [180, 120, 85, 55, 40, 26, 17, 12, 8, 5]
    data = pd.DataFrame({"age": range(10), "deaths": deaths, "exposure": 1000})
    fits = jm.fit(data, "gompertz", ages=(0, 9))
    with pytest.warns(jm.FitWarning, match="hazard.*falls"):
        found = fits.estimate(["e0", "5q0"])
    assert found["status"].tolist() == ["undefined", "converged"]
    assert np.isnan(found["value"][0])
    assert found["value"][1] == approx(1 - np.exp(-sum(deaths[:5]) / 1000), rel=0.02)


def test_the_last_row_has_the_laws_own_expectancy(hmd):
    fits = jm.fit(one(hmd, "FRA", "female", 2019), "gamma_gompertz", ages=(80, 109))
    assert fits.estimate("e110")["value"][0] == approx(1.4261, abs=0.005)


def test_a_limit_age_follows_its_rule():
    q = pd.DataFrame({"age": range(100, 105), "probability": [0.2, 0.375, 0.4, 0.6, 1]})
    assert jm.life_table(q, close="limit")["ex"].iloc[-1] == approx(0.5)
    assert jm.life_table(q, "uniform", close="limit")["ex"][0] == approx(2.22)


def test_the_mode_is_the_laws_own(hmd):
    fits = jm.fit(one(hmd, "USA", "male", 1990), "gompertz", ages=(79, 100))
    a, b = fits.table[["a", "b"]].iloc[0]
    assert fits.estimate("mode", extrapolate=True)["value"][0] == approx(
        np.log(b / a) / b, abs=0.05
    )
    assert 80 <= fits.estimate("mode(80)")["value"][0] <= max(np.log(b / a) / b, 80) + 0.5


def test_an_interval_stays_within_its_range():
    deaths = np.zeros(20)
    deaths[[3, 12]] = 1
    data = pd.DataFrame({"age": range(70, 90), "deaths": deaths, "exposure": 1.0 + deaths * 0})
    found = jm.fit(data.assign(exposure=np.linspace(3, 0.2, 20)), "gompertz").estimate(
        ["e80", "10q80"]
    )
    assert (found["value"] - 1.96 * found["se"]).min() < 0
    assert found["lower"].min() == 0
    assert found["upper"][1] <= 1


def test_spread_and_deferred_annuities_match_integrals():
    age, (a, b) = np.arange(111), (2e-5, 0.1)

    def alive(x):
        return np.exp(-a / b * np.expm1(b * x))

    table = jm.life_table(
        pd.DataFrame({"age": age, "probability": 1 - alive(age + 1) / alive(age)}), close=1.3
    )
    mean, square = (quad(lambda x, n=n: n * x ** (n - 1) * alive(x), 0, 130)[0] for n in (1, 2))
    lower, upper = np.log1p(-b / a * np.log([0.75, 0.25])) / b
    years = np.arange(5, 46)
    pension = np.sum(1.02 ** (years - 5) * 1.03**-years * alive(65 + years) / alive(65))
    names = [
        "standard_deviation",
        "interquartile_range",
        "annuity(65, 0.03, deferred=5, growth=0.02)",
    ]
    expected = [np.sqrt(square - mean**2), upper - lower, pension]
    assert jm.summarize(table, names)["value"].tolist() == approx(expected, rel=2e-3)


def test_intervals_of_observed_tables_match_redrawn_deaths(adults):
    found = jm.summarize(adults.assign(width=[1] * 65 + [np.inf]), ["e30", "20q60"], level=0.95)
    drawn = np.random.default_rng(0).poisson(adults["deaths"], (1500, 66))
    copies = pd.concat([adults.assign(width=[1] * 65 + [np.inf])] * 1500)
    copies = copies.assign(deaths=drawn.ravel(), copy=np.arange(1500).repeat(66))
    spread = jm.summarize(copies, ["e30", "20q60"]).groupby("quantity")["value"].std()
    assert found["se"].tolist() == approx(spread[["e30", "20q60"]].tolist(), rel=0.06)


def test_observed_tables_decompose_as_arriaga_does(adults):
    counts = adults.assign(width=[1] * 65 + [np.inf])
    one, two = (
        jm.life_table(counts),
        jm.life_table(counts.assign(deaths=counts["deaths"] * np.linspace(0.7, 0.95, 66))),
    )

    def arriaga(one, two):
        gain = one["lx"] * (two["ex"] - one["ex"]) / one["lx"][0]
        return gain - gain.shift(-1, fill_value=0)

    found = jm.decompose(one, two, "e30", by="age")["contribution"]
    assert found.sum() == approx(two["ex"][0] - one["ex"][0])
    assert found.tolist() == approx(
        ((arriaga(one, two) - arriaga(two, one)) / 2).tolist(), abs=1e-4
    )
