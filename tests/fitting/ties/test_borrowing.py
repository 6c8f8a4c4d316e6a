"""What `pool` and `smooth` do for thin data."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize

import jaxmort as jm

# A few dozen deaths often leave one of Siler's parameters open.
thin = pytest.mark.filterwarnings("ignore::jaxmort.FitWarning")


def thinned(data, seed):
    """Each national schedule as a small area, with the same rates and the same age structure."""
    share = 2500 / data.groupby(["country", "sex", "year"])["exposure"].transform("sum")
    deaths = np.random.default_rng(seed).poisson((data["deaths"] * share).fillna(0))
    return data.assign(deaths=deaths, exposure=data["exposure"] * share)


def e0(data, **tie):
    return jm.fit(data, "siler", **tie).estimate("e0")


def error(estimates, truth):
    return np.sqrt(np.mean((estimates["value"].to_numpy() - truth) ** 2))


@pytest.fixture(scope="module")
def women(hmd):
    return hmd.query("sex == 'female' and age <= 100")


@thin
@pytest.mark.parametrize("pool", [["country", "year"], "country"], ids=["one group", "by year"])
def test_pooling_helps_thin_data_and_leaves_nations_alone(women, pool):
    nations = women.query("2005 <= year <= 2014")
    truth, areas = e0(nations)["value"].to_numpy(), thinned(nations, seed=0)
    pooled = e0(areas, pool=pool)
    assert set(pooled["status"]) <= {"converged", "boundary"}
    assert error(pooled, truth) <= 0.8 * error(e0(areas), truth)
    assert 0.9 <= np.mean((pooled["lower"] <= truth) & (truth <= pooled["upper"])) <= 0.98
    assert np.quantile(np.abs(e0(nations, pool=pool)["value"] - truth), 0.95) < 0.1


@thin
def test_smoothing_halves_the_error(women):
    nation = women.query("country == 'SWE' and 1965 <= year <= 2014")
    truth, area = e0(nation)["value"].to_numpy(), thinned(nation, seed=0)
    assert error(e0(area, smooth="year"), truth) <= 0.5 * error(e0(area), truth)


@thin
def test_a_group_with_no_child_deaths_still_reaches_its_optimum():
    data = jm.simulate(regions=4, years=4, person_years=2500)
    data.loc[data["age"] < 15, "deaths"] = 0
    for tie in ({"pool": "region"}, {"smooth": "year"}):
        assert set(jm.fit(data, "siler", **tie).table["status"]) <= {"boundary", "unidentified"}


def test_an_empty_schedule_gets_its_groups_curve_and_wider_intervals(small):
    data = small.query("sex == 'male' and year == 2020").copy()
    data.loc[data["region"] == "simulated 1", ["deaths", "exposure"]] = 0
    data.loc[data["region"] == "simulated 2", "deaths"] = 0
    data.loc[data["region"] == "simulated 2", "exposure"] /= 100
    fits = jm.fit(data, "gompertz", pool="region")
    table, e65 = fits.table, fits.estimate("e65")
    assert set(table["status"]) == {"converged"}
    assert table["filled"].tolist() == [True] + [False] * 7
    assert table["b"][0] == pytest.approx(table["b"][1:].mean())
    assert table["n_parameters"][0] == 0
    assert 0 < e65["value"][1] - e65["value"][0] < 0.2 * e65["se"][0]
    assert e65["se"][:2].min() > e65["se"][2:].max()


def test_a_group_of_one_is_left_alone(data):
    one = data.query("region == 'simulated 1' and year == 2020")
    columns = ["a", "a_se", "b", "b_se", "aic"]
    for tie in ({"pool": "region"}, {"smooth": "year"}, {"shared": {"b": "region"}}):
        found, expected = jm.fit(one, "gompertz", **tie).table, jm.fit(one, "gompertz").table
        np.testing.assert_allclose(found[columns], expected[columns], rtol=1e-5)


def test_smoothness_runs_from_separate_fits_to_a_straight_line(small):
    data = small.query("region == 'simulated 1' and sex == 'male'")
    loose, stiff = (jm.fit(data, "gompertz", smooth="year", smoothness=h) for h in (0.01, 1e9))
    np.testing.assert_allclose(loose.table["b"], jm.fit(data, "gompertz").table["b"], rtol=1e-5)
    age, year = data["age"] + 0.5, data["year"] - 2013
    regressors = np.stack([age**0, age, year, age * year], axis=1)
    glm = sm.GLM(data["deaths"], regressors, sm.families.Poisson(), exposure=data["exposure"]).fit()
    line = np.stack([np.zeros(8), np.ones(8), np.zeros(8), np.arange(8)], axis=1)
    np.testing.assert_allclose(stiff.table["b"], line @ glm.params, rtol=2e-3)
    variance = np.diag(line @ glm.cov_params().to_numpy() @ line.T)
    np.testing.assert_allclose(stiff.table["b_se"], variance**0.5, rtol=0.01)
    assert stiff.table["aic"].sum() == pytest.approx(glm.aic, abs=0.05)


def test_missing_years_are_filled_in_and_marked(small):
    region = small.query("region == 'simulated 1'")
    is_woman, year = region["sex"] == "female", region["year"]
    data = region[np.where(is_woman, ~year.isin([2015, 2016]), year.isin([2014, 2016, 2020]))]
    fits = jm.fit(data, "gompertz", smooth="year")
    table = fits.table
    assert table["year"].tolist() == [*range(2013, 2021), 2014, 2016, 2018, 2020]
    assert table["year"].dtype == data["year"].dtype
    assert table.loc[table["filled"], "year"].tolist() == [2015, 2016, 2018]
    assert table["message"].str.contains("filled in").equals(table["filled"])
    e65 = fits.estimate("e65")
    assert abs(e65["value"][2] - e65["value"][[1, 4]].mean()) < e65["se"][2]
    assert fits.life_table().groupby(["sex", "year"])["age"].min().tolist() == [30] * 12


def test_the_example_shows_pooling_closer_to_the_truth(run_example):
    ran = run_example("small_areas", "areas.png")
    alone, pooled, truth = (ran.variables[name] for name in ("alone", "pooled", "truth"))
    assert error(pooled, truth) < 0.8 * error(alone, truth)
    assert ran.drew("areas.png")


def test_pooling_one_level_is_a_random_effects_meta_analysis():
    """With b fixed and many deaths, ln a is nearly normal, with a variance of 1 / deaths."""
    data = jm.simulate(regions=60, years=1, person_years=1e4).query("30 <= age <= 95")
    data = data[data["sex"] == "male"]
    alone, pooled = (jm.fit(data, "gompertz", fixed={"b": 0.1}, pool=p) for p in (None, "region"))
    level, noise = np.log(alone.table["a"]), (alone.table["a_se"] / alone.table["a"]) ** 2

    def restricted(spread):
        weight = 1 / (noise + spread)
        squares = weight * (level - np.average(level, weights=weight)) ** 2
        return squares.sum() - np.log(weight).sum() + np.log(weight.sum())

    spread = optimize.minimize_scalar(restricted, bounds=(0, 1), options={"xatol": 1e-9}).x
    weight, kept = 1 / (noise + spread), spread / (noise + spread)
    expected = kept * level + (1 - kept) * np.average(level, weights=weight)
    variance = kept * noise + (1 - kept) ** 2 / weight.sum()
    found = np.log(pooled.table["a"])
    assert np.abs(found - expected).max() < 0.1 * np.abs(level - expected).max()
    np.testing.assert_allclose(pooled.table["a_se"] / pooled.table["a"], variance**0.5, rtol=0.05)
    assert pooled.table["n_parameters"].sum() == pytest.approx((variance / noise).sum(), rel=0.03)
