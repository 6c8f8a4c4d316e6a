"""Results for whole groups, and for sums over their schedules."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxmort as jm
from tests.fitting.ties.test_covariates import FORMULAS, as_glm_names, experience, glm

AGES = {"ages": (50, 99)}


@pytest.fixture(scope="module")
def data():
    return experience()


@pytest.fixture(scope="module")
def fits(data):
    return jm.fit(data, "gompertz", covariates=FORMULAS, **AGES)


def test_a_group_has_the_measures_of_its_glm(data, fits, tmp_path):
    expected, (found,) = glm(data), fits.groups.to_dict("records")
    assert found.pop("status") == "converged"
    measures = {"loglik": expected.llf, "deviance": expected.deviance, "n_parameters": 7}
    assert found == pytest.approx(measures | {"aic": expected.aic, "bic": expected.bic_llf})
    pd.testing.assert_frame_equal(fits.select(sex="male").groups, fits.groups)
    fits.select(sex="male").save(path := tmp_path / "men.parquet")
    with pytest.raises(jm.InputError, match="rest of their group"):
        _ = jm.load(path).groups


def test_without_ties_each_schedule_is_a_group(data):
    fits = jm.fit(data, "gompertz", **AGES)
    columns = ["sex", "band", "year", "loglik", "deviance", "aic", "bic", "status"]
    pd.testing.assert_frame_equal(fits.groups[columns], fits.table[columns])


def test_the_covariance_of_effects_is_the_glms(data, fits):
    found = fits.covariance(of="effects")
    names = as_glm_names(found)
    assert list(found.columns[2:]) == list(found["parameter"] + ":" + found["term"])
    assert_allclose(
        found.iloc[:, 2:], glm(data).cov_params().loc[names, names], rtol=1e-4, atol=1e-13
    )
    with pytest.raises(jm.InputError, match="effects"):
        fits.covariance(of="effect")


def test_a_large_factor_is_the_glms():
    data = experience(1, 500, regions=40, spread=0.2).query("band == 'low' and year < 2017")
    data = data.drop(columns="band").assign(region="r" + data["region"].astype(str))
    fits = jm.fit(data, "gompertz", covariates={"a": "region + sex + year"}, **AGES)
    expected, effects = glm(data, "region + sex + year + x"), fits.effects()
    names = as_glm_names(effects)
    assert_allclose(effects["estimate"], expected.params[names], rtol=1e-6)
    assert_allclose(effects["se"], expected.bse[names], rtol=1e-6)
    covariance = fits.covariance(of="effects").iloc[:, 2:]
    assert_allclose(covariance, expected.cov_params().loc[names, names], rtol=1e-4, atol=1e-10)
    new = pd.DataFrame({"region": ["r7"], "sex": "male", "year": 2020})
    rate = expected.get_prediction(new.assign(x=70.5), offset=np.zeros(1))
    found = fits.at(new).estimate("m70")
    assert_allclose(found[["value", "se"]].T, [rate.predicted_mean, rate.se_mean], rtol=1e-5)
    nested = data.assign(coast=data["region"].isin(["r3", "r5"]))
    with pytest.raises(jm.InputError, match=r"cannot tell the term .*region\[T.r3\]"):
        jm.fit(nested, "gompertz", covariates={"a": "region + coast + sex + year"}, **AGES)


def test_diagnostics_and_residuals_add_deaths_first(data, fits):
    cells = data.assign(expected=glm(data).mu).groupby(["sex", "age"])[["deaths", "expected"]].sum()
    z = (cells["deaths"] - cells["expected"]) / np.sqrt(cells["expected"])
    found = fits.diagnostics(by="sex")
    assert found["sex"].tolist() == ["female", "male"]
    assert_allclose(found["chi2"], (z**2).groupby("sex").sum(), rtol=1e-6)
    assert_allclose(found["chi2_df"], 48)
    assert fits.diagnostics(by=[])["actual_to_expected"].item() == pytest.approx(1)
    actual, expected = cells.loc["female"].to_numpy().T
    deviance = 2 * (actual * np.log(actual / expected) - actual + expected)
    line = fits.plot("residuals", by="sex").axes[0].lines[0]
    assert_allclose(line.get_ydata(), np.sign(actual - expected) * deviance**0.5, atol=1e-5)
    rates = data.eval("rate = deaths / exposure").drop(columns=["deaths", "exposure"])
    with pytest.raises(jm.InputError, match="needs fits to deaths"):
        jm.fit(rates.query("rate > 0"), "gompertz", **AGES).diagnostics(by="sex")


def test_laws_are_compared_by_group():
    data = experience(2, c=0.004)
    found = jm.compare(data, ["gompertz", "makeham"], covariates=FORMULAS | {"c": "sex"}, **AGES)
    assert found["rank"].tolist() == [2, 1]
    assert found["n_ages"].tolist() == [len(data)] * 2
    assert found["aic"][0] == pytest.approx(glm(data).aic)
    with pytest.raises(jm.InputError, match="'z'"):
        jm.compare(data, ["gompertz", "makeham"], covariates={"z": "sex"}, **AGES)


def test_scaled_errors_widen_a_pool_by_its_dispersion(data):
    doubled = data.assign(deaths=3 * data["deaths"], exposure=3 * data["exposure"])
    plain, scaled = (
        jm.fit(doubled, "gompertz", pool=["band", "year"], errors=errors, **AGES).table
        for errors in ("model", "scaled")
    )
    assert scaled["dispersion"].between(2.5, 3.5).all()
    assert_allclose(scaled["b"], plain["b"])
    assert_allclose(scaled["b_se"], plain["b_se"] * np.sqrt(scaled["dispersion"]))


def test_a_pool_departs_from_one_path_by_the_same_in_every_year():
    def regions(lives):
        data = experience(3, lives, regions=8, spread=0.1).query("sex == 'male' and band == 'low'")
        return data.drop(columns=["sex", "band"])

    truth = jm.fit(regions(1e9), "gompertz", **AGES).estimate("e65")["value"]
    both = jm.fit(regions(10), "gompertz", pool="region", smooth="year", **AGES)
    level = np.log(both.table["a"].to_numpy().reshape(8, 5))
    assert_allclose(level - level[:, :1], np.tile(level[0] - level[0, 0], (8, 1)), atol=1e-9)
    found, alone = both.estimate("e65"), jm.fit(regions(10), "gompertz", **AGES).estimate("e65")
    assert np.std(found["value"] - truth) < 0.7 * np.std(alone["value"] - truth)
    assert truth.between(found["lower"], found["upper"]).mean() > 0.85


SCRIPT = """
import sys, jax, pandas as pd, jaxmort as jm
seen, data = [], pd.read_pickle(sys.argv[1])
jax.monitoring.register_event_duration_secs_listener(lambda event, _, **__: seen.append(event))
print(*(jm.fit(data, "gompertz", **tie).groups["aic"].sum() for tie in {ties}))
print(any("backend_compile" in event for event in seen))
"""


def test_each_kind_of_model_compiles_as_for_users_and_is_kept(data, as_user, tmp_path):
    ties = [
        {"covariates": FORMULAS},
        {"pool": ["band", "year"]},
        {"smooth": "year", "smoothness": 1},
    ]
    expected = [jm.fit(data, "gompertz", **tie).groups["aic"].sum() for tie in ties]
    data.to_pickle(path := tmp_path / "data.pickle")
    for is_first in (True, False):
        command = [sys.executable, "-c", SCRIPT.format(ties=ties), path]
        *found, has_compiled = subprocess.check_output(command, env=as_user, text=True).split()
        assert list(map(float, found)) == pytest.approx(expected, rel=1e-8)
        assert has_compiled == str(is_first)
