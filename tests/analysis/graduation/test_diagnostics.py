import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.sandbox.stats.runs import runstest_1samp

import jaxmort as jm

AGE = np.arange(30, 96)


def schedule(size, seed=0):
    deaths = np.random.default_rng(seed).poisson(size * 4e-5 * np.exp(0.09 * AGE))
    return pd.DataFrame({"age": AGE, "deaths": deaths.astype(float), "exposure": float(size)})


def glm(data):
    design, offset = sm.add_constant(AGE + 0.5), np.log(data["exposure"].to_numpy())
    return sm.GLM(data["deaths"].to_numpy(), design, sm.families.Poisson(), offset=offset)


def test_the_battery_agrees_with_statsmodels_and_scipy():
    data = schedule(1e5)
    row, reference = jm.fit(data, "gompertz").diagnostics().iloc[0], glm(data).fit()
    z, deaths, expected = reference.resid_pearson, data["deaths"], reference.mu
    gap = np.abs(np.cumsum(deaths - expected)).max() / deaths.sum()
    wanted = {
        "chi2": reference.pearson_chi2,
        "chi2_p": stats.chi2.sf(reference.pearson_chi2, 64),
        "over_2": np.sum(np.abs(z) > 2),
        "signs_p_two_sided": stats.binomtest(int(np.sum(z > 0)), 66).pvalue,
        "runs_p": stats.norm.cdf(runstest_1samp(z, cutoff=0, correction=False)[0]),
        "ks": gap,
        "ks_p": stats.kstwobign.sf(gap * np.sqrt(deaths.sum())),
        "ks_two_sample": stats.ks_2samp(deaths, expected).statistic,
        "acf_2": sm.tsa.acf(z, nlags=2)[2],
        "actual_to_expected": 1,
        "mape": 100 * np.mean(np.abs(expected / deaths - 1)),
    }
    assert row[list(wanted)].to_dict() == pytest.approx(wanted, rel=1e-6)


def test_thin_ages_are_pooled_and_the_remainder_joins_the_last_cell():
    """Two deaths are expected at each age but 31, which has no exposure."""
    data = schedule(100).assign(deaths=np.where(AGE >= 94, 5.0, 2.0))
    data.loc[1, ["deaths", "exposure"]] = 0.0
    fits = jm.fit(data, "gompertz", fixed={"a": 0.02, "b": 0})
    row = fits.diagnostics().iloc[0]
    assert (row["n_cells"], row["chi2_df"]) == (21, 21)
    assert row["chi2"] == pytest.approx((16 - 10) ** 2 / 10)
    assert fits.diagnostics(min_expected=0)["n_cells"].item() == 65


def test_a_schedule_is_tested_alike_in_any_batch():
    good, empty = schedule(300).assign(name="a"), schedule(300).assign(name="b", deaths=0.0)
    with pytest.warns(jm.FitWarning):
        both = jm.fit(pd.concat([good, empty]), "gompertz").diagnostics()
    pd.testing.assert_frame_equal(both[:1], jm.fit(good, "gompertz").diagnostics())
    assert both["status"].tolist() == ["converged", "no_data"]
    assert both.iloc[1, 1:-1].isna().all()


def test_bare_rates_have_the_tests_that_need_no_counts():
    data = schedule(1e5)
    rate = data["deaths"] / data["exposure"]
    row = jm.fit(pd.DataFrame({"age": AGE, "rate": rate}), "gompertz").diagnostics().iloc[0]
    residuals = sm.OLS(np.log(rate), sm.add_constant(AGE)).fit().resid
    assert row[["chi2", "chi2_p", "over_2", "ks"]].isna().all()
    assert row["positive"] == np.sum(residuals > 0)
    assert row["runs"] == 1 + np.count_nonzero(np.diff(np.sign(residuals)))


def test_coefficients_are_tested_by_the_normal_when_no_scale_is_estimated():
    data = schedule(3)
    slope, reference = jm.fit(data, "gompertz").coefficients().iloc[1], glm(data).fit()
    assert slope[["t", "p"]].tolist() == pytest.approx(
        [reference.tvalues[1], reference.pvalues[1]], rel=1e-4
    )


@pytest.mark.parametrize("options", [{"lags": -1}, {"lags": 1.5}, {"min_expected": "five"}])
def test_bad_options(options):
    with pytest.raises(jm.InputError, match=next(iter(options))):
        jm.fit(schedule(1e5), "gompertz").diagnostics(**options)
