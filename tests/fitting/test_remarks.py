"""What a fit leaves out, or cannot reach, is said."""

import jax
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import jaxmort as jm

HP = "heligman_pollard"


def bare(data):
    return data.assign(rate=data["deaths"] / data["exposure"]).drop(columns=["deaths", "exposure"])


@pytest.mark.parametrize(("country", "year", "e0"), [("LUX", 2018, 79.8), ("ISL", 2015, 81.0)])
def test_zeros_contradict_a_curve_that_runs_wild_between_the_other_ages(hmd, country, year, e0):
    data = hmd.query("country == @country and year == @year and sex == 'male' and age <= 100")
    for given, loss, remedy in (bare(data), None, "add `exposure`"), (data, "LF2", "leave `loss`"):
        with pytest.warns(jm.FitWarning, match="1 not_converged"):
            fits = jm.fit(given, HP, loss=loss)
        assert remedy in fits.table["message"][0]
        assert fits.estimate("e0")["status"][0] == "not_converged"
    rough = bare(data).assign(exposure=3000 * np.exp(-((data["age"] / 75) ** 5)))
    assert jm.fit(rough, HP).estimate("e0")["value"][0] == approx(e0, abs=0.5)


@pytest.mark.filterwarnings("ignore::jaxmort.FitWarning")
def test_an_optimum_on_rates_with_zeros_keeps_life_expectancy(hmd):
    data = hmd.query("country in ('LUX', 'ISL') and year >= 2010 and age <= 100")
    found = jm.fit(bare(data), HP).estimate("e0")
    is_optimum = found["status"].isin(["converged", "boundary", "unidentified"])
    assert is_optimum.mean() > 0.6
    assert (found["value"] - jm.fit(data, HP).estimate("e0")["value"])[is_optimum].abs().max() < 1


@pytest.mark.filterwarnings("ignore::jaxmort.FitWarning")
def test_childhood_rates_that_dropped_zeros_have_trebled_are_never_passed_in_silence(hmd):
    data = hmd.query("country in ('LUX', 'ISL') and year >= 2010 and age <= 100")
    fits = jm.fit(bare(data), HP)
    ratio = fits.estimate("20q1")["value"] / jm.fit(data, HP).estimate("20q1")["value"]
    is_named = fits.table["message"].str.contains("too high")
    assert (ratio > 3).sum() > 10
    assert is_named[ratio > 3].mean() > 0.9
    assert set(fits.table["status"][ratio > 15]) == {"not_converged"}
    children = bare(data.query("country == 'LUX' and sex == 'female' and year == 2015"))
    assert jm.fit(children, "opperman").table["status"][0] == "not_converged"


def village(lives):
    age = np.arange(30, 96)
    deaths = np.random.default_rng(0).poisson(lives * 3e-5 * np.exp(0.1 * (age + 0.5)))
    return pd.DataFrame({"age": age, "deaths": deaths.astype(float), "exposure": float(lives)})


def test_so_do_the_zeros_of_a_village_whose_other_rates_are_too_high():
    both = pd.concat({"thin": village(20), "town": village(1500)}, names=["place"])
    both = both.reset_index("place")
    assert (both.groupby("place")["deaths"].min() == 0).all()
    probabilities = bare(both).rename(columns={"rate": "probability"})
    for data, options in (bare(both), {}), (probabilities, {}), (both, {"loss": "gamma"}):
        with pytest.warns(jm.FitWarning):
            status = jm.fit(data, "gompertz", **options).table["status"]
        assert status.tolist() == ["not_converged", "converged"]
    lives = probabilities.assign(exposure=both["exposure"])
    with pytest.warns(jm.FitWarning, match="exposure='initial'"):
        jm.fit(lives, "gompertz")
    assert set(jm.fit(lives, "gompertz", exposure="initial").table["status"]) == {"converged"}
    with pytest.warns(jm.FitWarning):
        joint = jm.fit(bare(both), "gompertz", covariates={"a": "place"})
    assert joint.table["status"].nunique() == 1
    with pytest.warns(jm.FitWarning):
        tied = jm.fit(bare(both), "gompertz", shared={"b": "place"})
    assert tied.table["status"][0] == "not_converged"

    def status(deaths):
        return jm.solve("gompertz", thin["age"], deaths, 20.0, loss="log_squares").status

    deaths = (thin := village(20))["deaths"].to_numpy()
    assert status(deaths) == jax.jit(status)(deaths) == jm.Status.not_converged


@pytest.mark.filterwarnings("ignore::jaxmort.FitWarning")
@pytest.mark.parametrize("law", ["beard", "beard_makeham", "martinelle"])
def test_bounds_that_exclude_a_nested_law_s_fit_are_named(law, stack, tmp_path):
    steep = village(20).assign(deaths=lambda d: d["age"].map({94: 1, 95: 4}).fillna(0))
    data = stack(steep=steep, usual=village(20))
    fits, simple = (jm.fit(data, each, ages=(50, 95)) for each in (law, "gompertz"))
    assert (fits.table["deviance"] > simple.table["deviance"] + 1e-3).tolist() == [True, False]
    fits.save(tmp_path / "fits.parquet")
    for table in fits.table, jm.load(tmp_path / "fits.parquet").table:
        assert table["message"].str.contains("bounds exclude a better fit").tolist() == [
            True,
            False,
        ]


def test_the_summary_counts_the_deaths_outside_the_fitted_ages(stack, tmp_path):
    old = pd.DataFrame({"age": [96, 97, 98], "deaths": [7.0, 4, np.nan], "exposure": 20.0})
    data = stack(a=pd.concat([village(1500), old]), b=village(1500))
    fits = jm.fit(data, "gompertz")
    fits.save(tmp_path / "fits.parquet")
    for text in repr(fits), fits._repr_html_(), repr(jm.load(tmp_path / "fits.parquet")):
        assert "11 deaths lie outside the fitted ages" in text
    assert "11 deaths" in repr(jm.fit(bare(data).assign(exposure=data["exposure"]), "gompertz"))
    alive = pd.DataFrame({"age": [93, 94, 95, 96, 97], "survivors": [100.0, 80, 60, 40, 25]})
    cohort = jm.fit(alive.assign(exposure=alive["survivors"]), "gompertz", exposure="initial")
    assert "15 deaths" in repr(cohort)
    assert "outside" not in repr(fits.select(name="b"))
    assert "outside" not in repr(jm.fit(data, "gompertz", ages=(30, 100)))
