"""Intervals by the delta method and the bootstrap, and the bands of `predict`."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import jaxmort as jm


def glm(data):
    design = sm.add_constant(data["age"].to_numpy() + 0.5)
    return sm.GLM(data["deaths"], design, sm.families.Poisson(), exposure=data["exposure"]).fit()


def test_delta_method_against_a_glm(gompertz, e65):
    data = gompertz(a=2e-5, b=0.095, seed=1)
    reference, row = glm(data), jm.fit(data, "gompertz").estimate("e65", level=0.9).iloc[0]

    def at(point):
        return e65(np.exp(point[0]), point[1])

    point = reference.params.to_numpy()
    slope = np.array([at(point + step) - at(point - step) for step in 1e-6 * np.eye(2)]) / 2e-6
    se = np.sqrt(slope @ reference.cov_params().to_numpy() @ slope)
    assert row["value"] == pytest.approx(at(point), abs=2e-3)  # the open group differs
    assert row["se"] == pytest.approx(se, rel=5e-3)
    assert row["upper"] - row["lower"] == pytest.approx(2 * 1.644854 * row["se"])


def test_bands_against_a_glm(gompertz):
    data = gompertz(seed=1)
    ours = jm.fit(data, "gompertz").predict([20, 70, 105], level=0.95)
    theirs = glm(data).get_prediction(sm.add_constant(ours["age"].to_numpy() + 0.5)).conf_int()
    assert_allclose(ours[["rate_lower", "rate_upper"]], theirs, rtol=1e-6)
    assert_allclose(ours[["probability_lower", "probability_upper"]], -np.expm1(-theirs), rtol=1e-6)


@pytest.mark.parametrize("method", ["delta", "bootstrap"])
def test_intervals_cover_the_truth(gompertz, e65, method):
    fits = jm.fit(gompertz(2000, exposure=200.0, seed=2), "gompertz")
    found, truth = fits.estimate("e65", method=method, replicates=79), e65(5e-5, 0.1)
    assert 0.93 <= ((found["lower"] <= truth) & (truth <= found["upper"])).mean() <= 0.97
    assert found["se"].mean() == pytest.approx(found["value"].std(), rel=0.05)


def test_the_bootstrap_is_seeded_and_ignores_the_rest_of_the_batch(gompertz):
    data = gompertz(3, seed=3)

    def ends(frame, seed):
        found = jm.fit(frame, "gompertz").estimate("e65", method="bootstrap", seed=seed)
        return found[["se", "lower", "upper"]].to_numpy()[-1]

    assert_allclose(ends(data, 1), ends(data.query("k == 2"), 1), rtol=1e-9)
    assert not np.allclose(ends(data, 1), ends(data, 2), rtol=1e-6)


@pytest.mark.parametrize(
    "options", [{"exposure": "initial"}, {"errors": "scaled"}, {"loss": "negative_binomial"}]
)
def test_the_bootstrap_draws_from_the_fitted_distribution(gompertz, options):
    data = gompertz(a=2e-5)
    data["deaths"] *= np.random.default_rng(4).lognormal(0, 0.2, 66)
    fits = jm.fit(data, "gompertz", **options)
    drawn = fits.estimate("e65", method="bootstrap", replicates=1999)
    assert drawn["se"].item() == pytest.approx(fits.estimate("e65")["se"].item(), rel=0.08)


def test_several_quantities_are_the_same_as_each_alone(gompertz):
    fits = jm.fit(gompertz(), "gompertz")
    found = fits.estimate(
        {"e": "e65", "own": lambda t: t["ex"][35], "mode": "mode", "a": "annuity(65, 0.04)"}
    ).set_index("quantity")
    alone = fits.estimate("e65")[["value", "se"]].to_numpy()
    assert_allclose(found.loc[["e", "own"], ["value", "se"]], alone.repeat(2, axis=0), rtol=1e-12)
    assert found["value"]["mode"] == pytest.approx(76.009025, abs=0.02)
    assert found["value"]["a"] == pytest.approx(9.267611, abs=0.005)
    assert (found["se"] > 0).all()


def test_nothing_below_the_fitted_ages_is_made_up(gompertz):
    fits = jm.fit(gompertz(2).query("k == 0 or age >= 70"), "gompertz")
    for name in ("e0", "gini"):
        with pytest.raises(jm.InputError, match="fitted ages start at 30"):
            fits.estimate(name)
    with pytest.warns(jm.FitWarning, match="k=1"):
        found = fits.estimate("e65")
    assert found["status"].tolist() == ["converged", "below_fitted_ages"]
    assert found["value"].isna().tolist() == [False, True]
    assert_allclose(fits.estimate("e0", extrapolate=True)["value"], 70.275595, atol=1e-4)


@pytest.mark.parametrize("method", ["delta", "bootstrap"])
def test_failed_fits_keep_their_rows(gompertz, method):
    with pytest.warns(jm.FitWarning):
        fits = jm.fit(pd.concat([gompertz(), gompertz().assign(k=1, deaths=0)]), "gompertz")
    found = fits.estimate("e65", method=method)
    assert found["status"].tolist() == ["converged", "no_data"]
    assert found[["value", "se", "lower", "upper"]].isna().sum(axis=1).tolist() == [0, 4]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 95}, "between 0 and 1"),
        ({"method": "boot"}, "bootstrap"),
        ({"method": "bootstrap", "replicates": 20}, "at least 39"),
        ({"method": "bootstrap", "seed": None}, "seed"),
    ],
)
def test_bad_options(gompertz, options, message):
    with pytest.raises(jm.InputError, match=message):
        jm.fit(gompertz(), "gompertz").estimate("e65", **options)
