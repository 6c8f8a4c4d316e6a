import io

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import jaxmort as jm
from benchmarks.forecasts import standard_cells
from jaxmort.cli import main

AGES = np.arange(60, 96)


def true_rate(year, age, pace=0.02):
    return 2e-5 * np.exp(0.1 * (age + 0.5) - pace * (year - 2000))


def steady(years=range(1990, 2011), noise=0.0, **paces):
    """Gompertz curves that fall at a constant pace, with any yearly shocks."""
    paces = paces or {"x": 0.02}
    index = pd.MultiIndex.from_product([paces, years, AGES], names=["name", "year", "age"])
    data = index.to_frame(index=False).assign(exposure=1e7)
    shocks = np.exp(noise * np.sin(data["year"] ** 2))
    return data.assign(
        deaths=1e7 * shocks * true_rate(data["year"], data["age"], data["name"].map(paces))
    )


@pytest.mark.parametrize("jump_off", ["corrected", "fitted", "observed"])
@pytest.mark.parametrize("model", ["curve", "parameters", "lee_carter"])
def test_a_steady_fall_goes_on(model, jump_off):
    data = steady()
    fits = jm.lee_carter(data) if model == "lee_carter" else jm.fit(data, "gompertz")
    future = fits.forecast(
        2030, method="curve" if model == "lee_carter" else model, jump_off=jump_off, paths=50
    )
    found = future.predict(level=0.9).query("age <= 95")
    assert found["year"].unique().tolist() == list(range(2011, 2031))
    assert found["rate"].to_numpy() == approx(
        true_rate(found["year"], found["age"]).to_numpy(), rel=1e-5
    )
    assert (
        (found["rate_lower"] <= found["rate"] * 1.001)
        & (found["rate"] <= found["rate_upper"] * 1.001)
    ).all()


def test_period_and_cohort_values_follow_the_rates():
    future, years = jm.fit(steady(), "gompertz").forecast(2060, paths=200), np.arange(46)
    for cohort in (False, True):
        rate = true_rate(2011 + years * cohort, 65 + years)
        alive = np.exp(rate - np.cumsum(rate))
        found = future.estimate("annuity(65, 0.03)", cohort=cohort)
        assert found["value"][0] == approx(np.sum(alive * 1.03**-years), rel=3e-3)
    assert found["year"].tolist() == list(range(2011, 2016))
    table = future.life_table().query("age == 65")
    assert table["ex"].to_numpy() == approx(future.estimate("e65")["value"].to_numpy(), rel=1e-6)
    ends = future.paths("e65").groupby("year")["value"].quantile(0.9)
    assert ends.to_numpy() == approx(future.estimate("e65", 0.8)["upper"].to_numpy())


def test_the_year_that_a_cohort_needs_is_named_and_suffices():
    fits = jm.fit(steady(), "gompertz")
    with pytest.raises(jm.InputError, match="Forecast to 2056"):
        fits.forecast(2030).estimate("e65", cohort=True)
    assert len(fits.forecast(2056, paths=20).estimate("e65", cohort=True)) == 1


def test_runs_repeat_and_series_are_independent():
    fits = jm.fit(steady(noise=0.01, x=0.02, y=0.01), "gompertz")
    alone = fits.select(name="y").forecast(2020, paths=50).paths("e65")["value"]
    among = fits.forecast(2020, paths=50).paths("e65").query("name == 'y'")["value"]
    assert alone.to_numpy() == approx(among.to_numpy(), rel=1e-9)
    assert not np.allclose(
        alone, fits.select(name="y").forecast(2020, paths=50, seed=1).paths("e65")["value"]
    )


def test_pooled_series_do_not_drift_apart():
    fits = jm.fit(steady(x=0.03, y=0.01), "gompertz")

    def gaps(**options):
        rates = fits.forecast(2300, paths=2, **options).predict().query("age == 70")
        return np.log(rates.pivot(index="year", columns="name", values="rate")).diff(axis=1)["y"]

    assert gaps()[2300] - gaps()[2200] == approx(2, rel=1e-3)
    assert abs(gaps(pool="name")[2300] - gaps(pool="name")[2200]) < 0.01


@pytest.mark.parametrize(
    ("change", "words", "options"),
    [
        (lambda d: d[~d["year"].isin([1995, 2004, 2005])], "gaps in their years", {}),
        (lambda d: d.assign(deaths=d["deaths"] * (d["year"] != 2003)), "failed fits", {}),
        (
            lambda d: d.assign(deaths=d["deaths"] * 1.3 ** (d["year"] == 2010)),
            r"shock \(2010\)",
            {"exclude": [2010]},
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.*no_data")
def test_gaps_failures_and_shocks_are_said_and_stepped_over(change, words, options):
    fits = jm.fit(change(steady()), "gompertz")
    with pytest.warns(jm.FitWarning, match=words):
        future = fits.forecast(2020)
    found = (fits.forecast(2020, **options) if options else future).predict().query("age == 70")
    assert found["rate"].to_numpy() == approx(true_rate(np.arange(2011, 2021), 70), rel=1e-5)


def test_a_short_series_has_a_status():
    fits = jm.fit(steady(x=0.02, y=0.02).query("name == 'x' or year > 2007"), "gompertz")
    with pytest.warns(jm.FitWarning, match="under 5 fitted years"):
        found = fits.forecast(2012).estimate("e65")
    assert found["status"].tolist() == ["ok", "ok", "too_short", "too_short"]


def test_excess_deaths_are_those_above_the_trend():
    later = steady(range(2011, 2013))
    observed = later.assign(deaths=later["deaths"] * 1.2 ** (later["year"] == 2012))
    found = jm.fit(steady(), "gompertz").forecast(2015).excess(observed)
    expected = later.groupby("year")["deaths"].sum().to_numpy()
    assert (found["excess"] / expected).tolist() == approx([0, 0.2], abs=1e-5)
    assert (found["lower"] > 0).tolist() == [False, True]


def test_lee_carter_and_cairns_blake_dowd_match_stmomo(shared):
    data = jm.read(shared / "data" / "hmd_subpopulations" / "GBRTENW.csv.gz")
    data = data.query("sex == 'male' and 1961 <= year <= 2011")
    for fits, figures in [
        (jm.lee_carter(data, ages=(55, 89)), [11_676.06, 0.00927419, 0.09637832]),
        (jm.fit(data, "gompertz", ages=(55, 89)), [21_642.62, 0.01010461, 0.08644312]),
    ]:
        rates = fits.forecast(2021, method="parameters", jump_off="fitted").predict()
        rates = rates.query("year == 2021 and age in (65, 85)")["rate"]
        assert [fits.table["deviance"].sum(), *rates] == approx(figures, rel=1e-4)


@pytest.mark.filterwarnings("ignore::jaxmort.FitWarning")
def test_the_standard_backtest_beats_lee_carter_with_intervals_that_hold(hmd, call_as_user):
    cells, options = standard_cells(hmd, [1999, 2009]), {"quantity": "e0", "paths": 200}
    baseline = jm.backtest(cells, "lee_carter", [1999, 2009], jump_off="observed", **options)
    found = call_as_user(
        jm.backtest, cells, "heligman_pollard", [1999, 2009], pool="country", **options
    )
    assert len(found) == 58 * 2 * 10
    assert baseline["error"].abs().mean() == approx(0.667, abs=0.02)
    assert found["error"].abs().mean() <= 0.78 * baseline["error"].abs().mean()
    assert 0.9 <= found["covered"].mean() <= 0.98


def test_cohorts_run_along_the_diagonal():
    found = jm.cohorts(steady()).query("cohort == 1930")
    assert found["age"].tolist() == list(range(60, 81))
    assert found["deaths"].to_numpy() == approx(
        1e7 * true_rate(1930 + found["age"], found["age"]).to_numpy()
    )


def test_the_command_forecasts_and_refuses_early(tmp_path, capsys):
    steady().to_csv(path := tmp_path / "data.csv", index=False)
    options = "--to 2015 --quantity m70 --exclude 1995-1996 -o -"
    for law in ("gompertz", "lee_carter"):
        assert main(f"forecast {path} --law {law} {options}".split()) == 0
        found = pd.read_csv(io.StringIO(capsys.readouterr().out))
        assert found["value"].to_numpy() == approx(
            true_rate(found["year"], 70).to_numpy(), rel=1e-4
        )
    assert main(["forecast", "absent.csv", "--law", "gompertz", "--to", "2015", "--cohort"]) == 2
    assert "--cohort needs" in capsys.readouterr().err


def test_a_fan_shows_the_estimates():
    future = jm.fit(steady(noise=0.01, x=0.02, y=0.01), "gompertz").forecast(2030)
    ax, expected = future.plot("e65", name="y").axes[0], future.estimate("e65").query("name == 'y'")
    assert ax.get_ylabel() == "Life expectancy at age 65 (years)"
    np.testing.assert_allclose(ax.lines[1].get_xydata(), expected[["year", "value"]])
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == approx((expected["lower"].min(), expected["upper"].max()))


@pytest.mark.filterwarnings("ignore::jaxmort.FitWarning")
def test_chance_in_the_deaths_does_not_pile_up_over_the_years():
    """The simulated trend is exact, so all that moves about it is chance."""
    fits = jm.fit(jm.simulate(regions=1, years=35), "heligman_pollard")
    found = fits.forecast(2070, paths=200).estimate("e0").query("year == 2070")
    assert (found["value"] - found["lower"]).max() < 8
