"""Shared Gompertz parameters are a Poisson GLM, which statsmodels fits independently."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize

import jaxmort as jm

KEYS = ["region", "sex", "year"]


def dummies(frame, across):
    kept = [key for key in KEYS if key not in across]
    labels = frame.groupby(kept).ngroup() if kept else np.zeros(len(frame))
    return pd.get_dummies(labels).to_numpy(float)


def design(data, shared):
    """The regressors, and the maps from coefficients to each schedule's ln a and b."""
    level, slope = (dummies(data, shared.get(name, [])) for name in "ab")
    first = (data["age"] == 30).to_numpy()
    regressors = np.hstack([level, slope * (data[["age"]].to_numpy() + 0.5)])
    return regressors, np.hstack([level, 0 * slope])[first], np.hstack([0 * level, slope])[first]


def assert_matches(table, result, to_level, to_slope, inflation=1.0):
    covariance = np.asarray(result.cov_params()) * inflation
    found = {"a": (np.log(table["a"]), table["a_se"] / table["a"]), "b": (table.b, table.b_se)}
    for (value, se), rows in zip(found.values(), (to_level, to_slope), strict=True):
        np.testing.assert_allclose(value, rows @ np.asarray(result.params), rtol=1e-6)
        np.testing.assert_allclose(se, np.sqrt(np.diag(rows @ covariance @ rows.T)), rtol=1e-5)


@pytest.mark.parametrize(
    "shared",
    [
        {"b": ["sex"]},
        {"a": ["region", "year"]},
        {"a": ["sex"], "b": ["sex"]},
        {"a": ["sex"], "b": KEYS},
        {"a": ["year"], "b": ["region"]},
    ],
    ids=["one", "two keys", "all", "nested", "crossed"],
)
def test_matches_a_poisson_glm(data, shared):
    table = jm.fit(data, "gompertz", shared=shared).table
    regressors, *maps = design(data, shared)
    glm = sm.GLM(data["deaths"], regressors, sm.families.Poisson(), exposure=data["exposure"])
    result = glm.fit(tol=1e-12)
    assert set(table["status"]) == {"converged"}
    assert_matches(table, result, *maps)
    assert table["n_parameters"].sum() == pytest.approx(regressors.shape[1])
    assert table["loglik"].sum() == pytest.approx(result.llf)
    assert table["aic"].sum() == pytest.approx(result.aic)


@pytest.mark.parametrize("across", ["sex", "region"], ids=["nested", "crossed"])
def test_least_squares_and_its_sandwich_match_ols(across):
    data = jm.simulate(regions=3, years=2).query("30 <= age <= 95 and sex == 'male'")
    shared = {"a": ["year"], "b": KEYS if across == "sex" else ["region"]}
    table = jm.fit(data, "gompertz", shared=shared, loss="log_squares").table
    regressors, *maps = design(data, shared)
    result = sm.OLS(np.log(data["deaths"] / data["exposure"]), regressors).fit(cov_type="HC1")
    assert_matches(table, result, *maps)
    assert table["aic"].sum() == pytest.approx(result.aic)
    np.testing.assert_allclose(table["dispersion"], result.scale)


def test_a_large_group_matches_its_profile_likelihood():
    data = jm.simulate(regions=5, years=41, person_years=2e3).query("30 <= age <= 95")
    table = jm.fit(data, "gompertz", shared={"b": KEYS}).table
    deaths, exposure = (data[name].to_numpy().reshape(-1, 66) for name in ("deaths", "exposure"))
    age = np.arange(30.5, 96)

    def score(b):
        """With each level at its own maximum, which has a closed form."""
        risk = exposure * np.exp(b * age)
        return np.sum(deaths @ age - deaths.sum(axis=1) * (risk @ age) / risk.sum(axis=1))

    b = optimize.brentq(score, 0.05, 0.15, xtol=1e-14)
    np.testing.assert_allclose(table["b"], b, rtol=1e-7)
    np.testing.assert_allclose(table["a"], deaths.sum(1) / (exposure @ np.exp(b * age)), rtol=1e-5)


def test_a_shared_parameter_on_its_bound_is_as_if_fixed(data):
    bounded = jm.fit(data, "gompertz", shared={"b": "sex"}, bounds={"b": (0, 0.05)}).table
    fixed = jm.fit(data, "gompertz", fixed={"b": 0.05}).table
    assert set(bounded["message"]) == {"b is on its upper bound, 0.05"}
    np.testing.assert_allclose(bounded[["a", "a_se", "b"]], fixed[["a", "a_se", "b"]], rtol=1e-6)


def test_a_fixed_parameter_is_held_and_not_counted(data):
    table = jm.fit(data, "makeham", shared={"b": "sex"}, fixed={"c": 0}).table
    expected = jm.fit(data, "gompertz", shared={"b": "sex"}).table
    columns = ["a", "a_se", "b", "b_se", "aic"]
    np.testing.assert_allclose(table[columns], expected[columns], rtol=1e-5)
    assert set(table["n_parameters"]) == {1.5}


def test_no_deaths_count_only_where_every_parameter_is_shared(data):
    pair = data.query("region == 'simulated 1' and year == 2020")
    pair = pair.assign(deaths=pair["deaths"].where(pair["sex"] == "male", 0))
    with pytest.warns(jm.FitWarning, match="no deaths"):
        table = jm.fit(pair, "gompertz", shared={"b": "sex"}).table
    assert table["status"].tolist() == ["no_data", "converged"]
    assert table["n_parameters"][1] == 2
    table = jm.fit(pair, "gompertz", shared={"a": "sex", "b": "sex"}).table
    summed = jm.fit(pair.groupby("age", as_index=False)[["deaths", "exposure"]].sum(), "gompertz")
    np.testing.assert_allclose(table["a"], summed.table["a"][0], rtol=1e-5)


def test_coherent_kannisto_lies_between_the_sexes(hmd):
    data = hmd.query("sex != 'total' and 2000 <= year <= 2010")
    tied, alone = (jm.fit(data, "kannisto", shared=s).table for s in ({"b": "sex"}, None))
    slopes, pairs = alone.groupby(["country", "year"])["b"], tied.groupby(["country", "year"])
    assert set(tied["status"]) == {"converged"}
    assert set(pairs["b"].nunique()) == {1}
    assert pairs["b"].first().between(slopes.min() - 1e-8, slopes.max() + 1e-8).all()


def test_a_level_that_runs_to_zero_is_no_optimum_as_in_a_single_fit():
    """With deaths at the last age alone, the likelihood rises for ever as a falls and b grows."""
    cells = pd.MultiIndex.from_product([["female", "male"], range(30, 96)], names=["sex", "age"])
    data = cells.to_frame(index=False).eval("deaths = 20.0 * (age == 95)").assign(exposure=1e3)
    with pytest.warns(jm.FitWarning, match="2 not_converged.*lies at infinity"):
        jm.fit(data, "gompertz", shared={"b": "sex"})
