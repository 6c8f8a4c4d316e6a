"""The default forecast: its age patterns on real data, its shocks, and its intervals."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import jaxmort as jm


def at_70(future):
    return future.predict().query("age == 70")["rate"].to_numpy()


@pytest.fixture(scope="module")
def nations(hmd):
    data = hmd.query("country in ('FRA', 'ISL', 'USA') and year >= 1980")
    return jm.fit(data, "heligman_pollard")


@pytest.mark.filterwarnings("ignore::jaxmort.FitWarning")
def test_real_age_patterns_are_plausible(nations, hmd):
    rates = nations.select(country="FRA").forecast(2070, pool="sex").predict()
    men, women = (
        np.log(rates.query("year == 2070 and sex == @sex")["rate"].to_numpy())
        for sex in ("male", "female")
    )
    assert men[5] < men[30] - 1
    assert np.all(men[20:91] > women[20:91])
    assert np.all(np.diff(men[35:]) > 0)
    assert np.abs(np.diff(men[30:96], 2)).max() < 0.05
    girls = "country == 'ISL' and sex == 'female' and 1 <= age <= 14"
    seen = hmd.query(f"{girls} and 2010 <= year <= 2019")
    found = nations.forecast(2021, exclude=[2020]).predict().query(girls)["rate"]
    assert (found / (seen["deaths"].sum() / seen["exposure"].sum())).between(0.3, 3).all()


def test_a_pandemic_is_set_aside_and_named(nations):
    fits = nations.select(country="USA")
    with pytest.warns(jm.FitWarning, match=r"shock \(2020\), which is set aside"):
        future = fits.forecast(2070)
    assert future.table[["jump_off_year", "shocks"]].to_numpy().tolist() == [[2019, "2020"]] * 2
    assert at_70(future) == approx(at_70(fits.forecast(2070, exclude=[2020])), rel=0.02)
    with pytest.warns(jm.FitWarning, match="bends the trend"):
        assert np.all(at_70(fits.forecast(2070, robust=False)) > 1.1 * at_70(future))


@pytest.mark.parametrize(
    ("factors", "listed"),
    [
        ({2011: 1.2, 2012: 1.1}, "2011, 2012"),
        ({2009: 1.2}, "2009"),
        ({2012: 0.6}, "2012"),  # as when a year's deaths are not all in
    ],
)
def test_shocks_leave_the_trend_as_it_was(exact, hazard, factors, listed):
    data = exact.assign(deaths=exact["deaths"] * exact["year"].map(factors).fillna(1))
    with pytest.warns(jm.FitWarning, match="set aside"):
        future = jm.fit(data, "gompertz").forecast(2020)
    assert future.table["shocks"].item() == listed
    assert at_70(future) == approx(hazard(np.arange(2013, 2021), 70), rel=1e-5)


def test_a_change_that_has_lasted_is_no_shock(exact):
    data = exact.assign(deaths=exact["deaths"] * 1.2 ** (exact["year"] >= 2007))
    assert jm.fit(data, "gompertz").forecast(2013).table["jump_off_year"].item() == 2012


def test_the_law_s_misfit_is_no_trend(exact):
    """A fixed bump in the rates, which a line misses more as the exposure shifts."""
    bump = np.exp(0.3 * np.exp(-(((exact["age"] - 70) / 8) ** 2)))
    shift = np.exp((exact["year"] - 2000) * (exact["age"] - 75) / 150)
    data = exact.assign(deaths=exact["deaths"] * bump * shift, exposure=1e6 * shift)
    found = jm.fit(data, "gompertz").forecast(2060).predict().query("age < 95")
    assert np.diff(np.log(found["rate"].to_numpy().reshape(-1, 35)), axis=0) == approx(-0.02, 1e-4)


def test_a_rise_fades(exact):
    data = exact.assign(deaths=exact["deaths"] * np.exp(0.04 * (exact["year"] - 2000)))
    paces = np.diff(np.log(at_70(jm.fit(data, "gompertz").forecast(2112))))
    assert paces[[0, -1]] == approx([0.0025 + 0.0175 * 0.9, 0.0025], abs=1e-5)


def test_a_neighbour_with_older_ages_changes_nothing(noisy, stack):
    short = noisy.query("age <= 85")
    alone, among = (
        jm.fit(data, "gompertz").forecast(2030, paths=50).paths("e65").query("name == 'x'")
        for data in (stack(x=short), stack(x=short, y=noisy))
    )
    assert among["value"].to_numpy() == approx(alone["value"].to_numpy(), rel=1e-6)


@pytest.mark.filterwarnings("ignore:.*schedules")
def test_a_series_without_a_forecast_has_the_status_of_its_fits(exact, stack):
    data = stack(x=exact, y=exact.assign(deaths=0.0), z=exact.assign(deaths=-1.0))
    for model in (lambda: jm.fit(data, "gompertz"), lambda: jm.lee_carter(data)):
        with pytest.warns(jm.FitWarning, match="no_data|invalid"):
            future = model().forecast(2013)
        assert future.estimate("m70")["status"].tolist() == ["ok", "no_data", "invalid"]


def test_lee_carter_warns_of_a_country_too_small_for_it(shared):
    model = jm.lee_carter(pd.read_csv(shared / "cases" / "small_country.csv"))
    with pytest.warns(jm.FitWarning, match="all but unknown"):
        assert "all but unknown" in model.forecast(2025).table["message"].item()


def test_cohort_tables_join_the_past_to_the_future(exact, hazard):
    fits = jm.fit(exact.query("year != 2003"), "gompertz")
    with pytest.warns(jm.FitWarning, match="gaps"):
        early, future = fits.forecast(2040), fits.forecast(2064, paths=20)
    table = future.life_table(cohort=True)
    assert table["cohort"].unique().tolist() == list(range(1935, 1955))
    closed = table.query("age < 110")
    assert closed["mx"].to_numpy() == approx(
        hazard(closed.eval("cohort + age"), closed["age"]), 1e-4
    )
    later = table.query("age == 60 and cohort >= 1953")["ex"].to_numpy()
    assert later == approx(future.estimate("e60", cohort=True)["value"].to_numpy(), rel=1e-9)
    with pytest.raises(jm.InputError, match="Forecast to 2045"):
        early.life_table(cohort=True)


def test_the_end_of_a_long_crisis_is_no_shock(exact, hazard):
    data = pd.concat([exact.assign(year=exact["year"] - 18), exact]).query("year > 1984")
    crisis = 1.15 ** data["year"].between(2005, 2009)
    data = data.assign(deaths=1e6 * hazard(data["year"], data["age"]) * crisis)
    with pytest.warns(jm.FitWarning, match=r"shock \(2005, 2006, 2007, 2008, 2009\)"):
        future = jm.fit(data, "gompertz").forecast(2020)
    assert at_70(future) == approx(hazard(np.arange(2013, 2021), 70), rel=1e-5)


def test_new_ages_and_age_groups_are_no_shock(exact):
    late, early = exact.query("year > 2010"), exact.query("year <= 2010")
    groups = early.assign(age=early["age"] // 5 * 5).groupby(["year", "age"], as_index=False).sum()
    for before in (groups.assign(width=5), early.query("age < 80").assign(width=1)):
        fits = jm.fit(pd.concat([before, late.assign(width=1)]), "gompertz")
        assert fits.forecast(2013).table["shocks"].item() == ""


def test_the_scale_of_weights_does_not_matter(noisy):
    plain, light = (
        jm.fit(noisy.assign(w=scale), "gompertz", weights="w").forecast(2050) for scale in (1, 1e-7)
    )
    assert at_70(light) == approx(at_70(plain), rel=1e-4)


def test_a_pool_spans_series_that_start_at_other_ages(exact, stack):
    slower = exact.assign(deaths=exact["deaths"] * np.exp(0.01 * (exact["year"] - 2000)))
    fits = jm.fit(stack(x=exact, y=slower.query("age > 61")), "gompertz")
    paces = np.diff(np.log(at_70(fits.forecast(2300, pool="name")).reshape(2, -1)))
    assert paces[:, -1] == approx(-0.015, rel=1e-3)


@pytest.mark.filterwarnings("ignore::jaxmort.FitWarning")
def test_the_jump_off_of_a_small_scheme_has_honest_limits(exact, hazard, stack):
    """With about five deaths a year, the yearly curves are wild."""
    cells, random = exact.query("year > 2004"), np.random.default_rng(0)
    exposure = 8 * np.exp((60 - cells["age"]) / 25)
    draws = random.poisson(cells["deaths"] / 1e6 * exposure, (80, len(cells)))
    data = stack(**{str(n): cells.assign(deaths=d, exposure=exposure) for n, d in enumerate(draws)})
    found = jm.fit(data, "gompertz").forecast(2013, trend=0.02).predict(level=0.95)
    found, true = found.query("age == 60"), hazard(2013, 60)
    assert np.mean((found["rate_lower"] < true) & (true < found["rate_upper"])) > 0.88
    assert found["rate"].median() == approx(true, rel=0.25)


def test_an_unsteady_or_fast_past_is_warned_of(shared):
    data = jm.read(*(shared / f"data/hmd/{code}.csv.gz" for code in ("BLR", "FRA", "RUS")))
    fits = jm.fit(data.query("year >= 1981 and sex == 'male'"), "spline")
    with pytest.warns(jm.FitWarning, match="long_term_rate.*too wide"):
        message = fits.forecast(2070).table.set_index("country")["message"]
    assert message.str.contains("too wide").to_dict() == {"BLR": True, "FRA": False, "RUS": True}
    assert "hard to believe" in message["BLR"]
