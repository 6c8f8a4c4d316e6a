"""Shared Gompertz parameters are a Poisson GLM, which statsmodels fits independently."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import jaxmort as jm

KEYS = ["region", "sex", "year"]


@pytest.fixture(scope="module")
def data():
    return jm.simulate(regions=3, years=4, person_years=2e4).query("30 <= age <= 95")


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
