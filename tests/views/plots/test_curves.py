"""The numbers behind the pictures, against closed forms and statsmodels."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.genmod import families

import jaxmort as jm
from jaxmort.analysis import curves
from jaxmort.views.plots.series import layout
from jaxmort.views.report.contents import contents


def test_a_fit_shows_the_data_the_curve_and_components(exact, drawn):
    ax = jm.fit(exact, "makeham").plot("fit").axes[0]
    lines, middle = drawn(ax), exact["age"] + 0.5
    ageing = 2e-5 * np.exp(0.1 * middle)
    assert_allclose(lines["observed"], [middle, ageing + 5e-4])
    assert_allclose(lines["fitted"], [middle, ageing + 5e-4], rtol=1e-4)
    assert_allclose(lines["ageing"][1], ageing, rtol=1e-3)
    assert_allclose(lines["background"][1], 5e-4, rtol=1e-3)
    assert (ax.get_yscale(), ax.get_xlabel(), ax.get_ylabel()) == (
        "log",
        "Age (years)",
        "Deaths per person-year",
    )


def test_an_anchor_is_not_shown_as_an_observation(exact, drawn):
    fits = jm.fit(exact, "makeham", anchor={"age": 105, "rate": 0.3})
    assert_allclose(drawn(fits.plot("fit").axes[0])["observed"][0], exact["age"] + 0.5)
    assert np.isfinite(curves.cells(fits._state).residual).sum() == len(exact)
    assert contents(fits._state)["settings"]["ages"] == "30 to 95"


def test_the_band_is_that_of_predict(fits, one):
    band = fits.plot("fit", level=0.8, **one).axes[0].collections[0].get_paths()[0].vertices
    expected = fits.select(**one).predict(level=0.8).set_index("age").loc[60]
    assert_allclose(
        np.sort(band[band[:, 0] == 60.5, 1]), expected[["rate_lower", "rate_upper"]].tolist()
    )


@pytest.mark.parametrize("exposure", ["central", "initial"])
def test_residuals_are_deviance_residuals(exact, exposure):
    deaths = np.random.default_rng(1).poisson(exact["deaths"] / 20)
    assert (deaths == 0).any()
    fit = jm.fit(exact.assign(deaths=deaths, exposure=500), "makeham", exposure=exposure)
    if exposure == "central":
        expected = families.Poisson().resid_dev(deaths, 500 * fit.predict()["rate"])
    else:
        q = fit.predict()["probability"]
        expected = families.Binomial().resid_dev(deaths / 500, q, var_weights=500)
    assert_allclose(fit.plot("residuals").axes[0].lines[0].get_ydata(), expected, atol=1e-6)
    marks = next(line for line in fit.plot("fit").axes[0].lines if line.get_marker() == "v")
    assert_allclose(marks.get_xdata(), exact["age"][deaths == 0] + 0.5)


def test_bare_rates_have_log_ratios_and_a_zero_has_none(exact):
    rate = (exact["deaths"] / 1e4 * np.exp(0.1 * (-1) ** exact["age"])).where(exact["age"] != 40, 0)
    with pytest.warns(jm.FitWarning):
        fit = jm.fit(pd.DataFrame({"age": exact["age"], "rate": rate}), "makeham")
    cells = curves.cells(fit._state)
    expected = np.log(rate.where(rate > 0) / fit.predict()["rate"])
    assert_allclose(cells.residual[0], expected)
    assert cells.misfit[0] == pytest.approx(0.1, rel=0.01)


def test_groups_are_bars_beside_a_curve_of_single_years(exact, drawn):
    age = np.arange(30, 126)
    rate = 2e-5 * np.exp(0.1 * (age + 0.5)) + 5e-4
    deaths = 1e6 * np.exp(rate - np.cumsum(rate)) * -np.expm1(-rate)
    years = pd.DataFrame({"deaths": deaths, "exposure": deaths / rate})
    groups = years.groupby(np.minimum(age // 5 * 5, 85)).sum().rename_axis("age").reset_index()
    groups["width"] = np.where(groups["age"] == 85, np.inf, 5)
    ax = jm.fit(groups, "makeham").plot("fit").axes[0]
    assert_allclose(drawn(ax)["fitted"], [age[:60] + 0.5, rate[:60]], rtol=1e-3)
    bars = np.array(ax.collections[0].get_segments())
    assert_allclose(bars[:, :, 0], np.c_[groups["age"], groups["age"] + 5])
    assert_allclose(bars[:, 0, 1], groups["deaths"] / groups["exposure"], rtol=1e-3)


def test_misfit_does_not_grow_with_the_population_and_failures_come_first(exact):
    def wavy(name, size, error):
        deaths = size * exact["deaths"] * (1 + error * (-1) ** exact["age"])
        return exact.assign(name=name, deaths=deaths, exposure=size * 1e4)

    cases = [("a", 1e4, 0.02), ("b", 1e4, 0.1), ("c", 1e2, 0.1), ("d", 1, 0), ("e", 0, 0)]
    with pytest.warns(jm.FitWarning):
        fit = jm.fit(pd.concat(wavy(*case) for case in cases), "makeham")
    misfit = curves.cells(fit._state).misfit
    assert_allclose(misfit, [0.02, 0.1, 0.1, 0, np.nan], rtol=0.02)
    assert curves.worst_first(fit._state, misfit).tolist() == [4, 1, 2, 0, 3]


@pytest.mark.parametrize(
    ("column", "time"),
    [
        ({"Year": [2001, 2000]}, [2001, 2000]),
        ({"year": ["1925+", "1925-", "1926"]}, [1925.5, 1925, 1926]),
        ({"birth_cohort": ["1921-1924", "1925-1929"]}, [1921, 1925]),
        ({"day": pd.to_datetime(["2020-01-01", "2020-07-01"])}, [2020, 2020.5]),
        ({"district": [2001, 2002]}, [np.nan, np.nan]),
        ({"period": ["before", "after"]}, [np.nan, np.nan]),
    ],
)
def test_time_is_found_by_name_and_read_from_labels(column, time):
    assert_allclose(layout(pd.DataFrame(column)).time, time)
