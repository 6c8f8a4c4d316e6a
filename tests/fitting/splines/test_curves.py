"""Splines of single schedules, against other software and independent formulas."""

import importlib

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import jaxmort as jm

AGES = np.arange(100)


def true_rate(age):
    hump = 6e-4 * np.exp(-(((age - 22) / 6) ** 2))
    return 4e-3 * (age == 0) + 3e-4 / (1 + age) + 5e-5 + hump + 2e-5 * np.exp(0.1 * (age + 0.5))


def schedule(person_years=1e6, seed=0):
    exposure = np.exp(-np.cumsum(true_rate(AGES)))
    exposure *= person_years / exposure.sum()
    deaths = np.random.default_rng(seed).poisson(exposure * true_rate(AGES))
    return pd.DataFrame({"age": AGES, "deaths": deaths * 1.0, "exposure": exposure})


@pytest.fixture(scope="module")
def standard():
    return pd.DataFrame({"age": AGES, "rate": true_rate(AGES) * np.exp(0.4 * np.sin(AGES / 15))})


@pytest.fixture(scope="module")
def swedish_men(hmd):
    return hmd.query("country == 'SWE' and sex == 'male' and 1970 <= year <= 2019")


@pytest.fixture
def yardstick(shared, monkeypatch):
    monkeypatch.syspath_prepend(shared / "yardsticks")
    return importlib.import_module("graduation")


@pytest.mark.parametrize(
    ("penalty", "expected", "rtol"),
    [  # R's WH 2.0.0: λ, effective parameters, deviance, and m65 and m95 with their errors
        (1000, [1000, 18.6722, 25.2813, 0.00987912, 0.3187338, 0.0246377, 0.0236568], 5e-6),
        (None, [26779.5, 8.2092, 34.5775, 0.00978941, 0.3202196, 0.0159416, 0.0158916], 3e-3),
    ],
)
def test_whittaker_gives_the_figures_of_r(swedish_men, penalty, expected, rtol):
    fits = jm.fit(swedish_men.query("year == 2019"), "whittaker", ages=(50, 100), penalty=penalty)
    row, found = fits.table.iloc[0], fits.predict([65, 95], level=0.6826895)
    errors = np.log(found["rate_upper"] / found["rate"])
    measures = row[["penalty", "n_parameters", "deviance"]]
    assert_allclose([*measures, *found["rate"], *errors], expected, rtol=rtol)


@pytest.mark.parametrize(
    ("penalty", "expected", "rtol"),
    [
        ((1000, 1000), [1000, 1000, 411.396, 2066.4434], 5e-6),
        (None, [7768.59, 7016.77, 148.972, 2528.8685], 3e-3),
    ],
)
def test_whittaker_s_surface_gives_the_figures_of_r(swedish_men, penalty, expected, rtol):
    fits = jm.fit(swedish_men, "whittaker", ages=(50, 100), smooth="year", penalty=penalty)
    penalties = fits.table[["penalty", "time_penalty"]].iloc[0]
    assert_allclose(
        [*penalties, *fits.groups[["n_parameters", "deviance"]].iloc[0]], expected, rtol
    )


def test_topals_is_the_minimum_that_scipy_finds(standard):
    data = schedule(2e4)
    hats = np.column_stack([np.interp(AGES, [0, 1, 10, 20, 40, 70, 99], e) for e in np.eye(7)])

    def objective(alpha):
        log_rate = np.log(standard["rate"]) + hats @ alpha
        minus_loglik = data["exposure"] @ np.exp(log_rate) - data["deaths"] @ log_rate
        return 2 * minus_loglik + 2 * np.sum(np.diff(alpha) ** 2)

    best = optimize.minimize(objective, np.zeros(7), jac="3-point", tol=1e-9).x
    found = jm.fit(data, jm.relational(standard, "topals")).predict()["rate"]
    assert_allclose(found, standard["rate"] * np.exp(hats @ best), rtol=1e-5)


def test_a_stiff_spline_is_gompertz_s_law(adults):
    stiff = jm.fit(adults, "spline", penalty=1e12)
    assert_allclose(stiff.predict()["rate"], jm.fit(adults, "gompertz").predict()["rate"], 2e-3)
    assert_allclose(stiff.table["n_parameters"], 2, atol=0.01)


def test_a_spline_finds_the_true_rates_and_covers_them(stack):
    fits = jm.fit(stack(**{str(seed): schedule(3e6, seed) for seed in range(30)}), "spline")
    found = fits.predict(level=0.95)
    truth = true_rate(found["age"])
    assert set(fits.table["status"]) == {"converged"}
    assert np.log(found["rate"] / truth).std() < 0.12
    assert 0.9 < truth.between(found["rate_lower"], found["rate_upper"]).mean() < 0.99
    assert not fits.table.columns.str.fullmatch(r"s\d+|last_age").any()


def test_above_the_data_the_odds_of_the_rate_grow_steadily():
    fits = jm.fit(schedule(), "spline", ages=(0, 84))
    rate = fits.predict(np.arange(84, 111))["rate"].to_numpy()
    slopes = np.diff(np.log(rate / (1 - rate)))
    assert_allclose(slopes, slopes[0], rtol=1e-9)
    assert 0.09 < slopes[0] < 0.12
    with pytest.warns(jm.FitWarning, match="Kannisto"):
        fits.estimate("e80")
    assert fits.estimate("q(60, 10)")["status"].item() == "converged"


@pytest.mark.parametrize("deaths", [0, 1, 4])
def test_too_few_deaths_get_a_status_and_advice_that_works(deaths, standard):
    data = schedule(300).assign(deaths=np.isin(AGES, [80, 71, 88, 64][:deaths]) * 1.0)
    with pytest.warns(jm.FitWarning):
        row = jm.fit(data, "spline").table.iloc[0]
    assert row["status"] == ("unidentified" if deaths == 4 else "no_data")
    assert "standard" in row["message"]
    assert "pool" in row["message"]
    if deaths == 4:
        assert jm.fit(data, jm.relational(standard, "spline")).table["status"][0] == "converged"


def test_a_weight_counts_as_so_many_copies_of_a_cell():
    data = schedule().assign(w=1.0 + AGES % 3)
    copied = data.assign(deaths=data["deaths"] * data["w"], exposure=data["exposure"] * data["w"])
    found = jm.fit(data, "spline", weights="w", ages=(0, 89))
    expected = jm.fit(copied.drop(columns="w"), "spline", ages=(0, 89))
    assert_allclose(found.predict()["rate"], expected.predict()["rate"], rtol=1e-4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"smoothness": 2, "smooth": "year"}, "Use `penalty`"),
        ({"penalty": 0}, "positive"),
        ({"penalty": (1, 2)}, "with `smooth`"),
        ({"pool": "sex", "smooth": "year"}, "not both"),
        ({"covariates": {"a": "sex"}}, "named parameters"),
        ({"fixed": {"s1": 0}}, "named parameters"),
        ({"errors": "sandwich"}, "scaled"),
        ({"law": "gompertz", "penalty": 5}, "smoothness"),
    ],
)
def test_options_that_do_not_go_with_a_spline_are_refused(options, words):
    with pytest.raises(jm.InputError, match=words):
        jm.fit(jm.simulate(1, 3), **{"law": "spline"} | options)


def test_graduate_gives_a_closed_table_from_the_spline_alone():
    data = schedule(3e6)
    table = jm.graduate(data, "spline")
    assert table["age"].tolist() == list(range(111))
    assert set(table["status"]) == {"ok"}
    assert table["qx"].iloc[-1] == 1
    assert (np.diff(table["qx"][35:]) > 0).all()
    assert_allclose(table["qx"][1:100], -np.expm1(-true_rate(AGES[1:])), rtol=0.5)


@pytest.mark.parametrize("exposure", ["central", "initial"])
def test_graduate_keeps_the_infant_mortality_of_the_data(exposure):
    data = schedule(3e6)
    data.loc[0, "deaths"] = 0.2 * data["exposure"][0]
    found = jm.graduate(data, "spline", exposure=exposure)["qx"][0]
    assert_allclose(found, jm.life_table(data, exposure=exposure)["qx"][0], rtol=2e-3)


def test_graduate_names_rates_that_fall_in_old_age():
    data = schedule(3e7)
    data["deaths"] *= np.exp(-0.2 * np.maximum(AGES - 92, 0))
    with pytest.warns(jm.DataWarning, match="fall in old age"):
        jm.graduate(data, "spline")
    assert (np.diff(jm.graduate(data, "spline", ages=(0, 90))["qx"][60:]) > 0).all()


@pytest.mark.filterwarnings("ignore::jaxmort.MortalityWarning")
def test_real_nations_and_small_areas_are_fitted_closely(yardstick):
    mean, worst = yardstick.held_out("spline").values()
    assert mean < 1.3
    assert worst < 2.5
    error, covered, _ = yardstick.small_areas(lambda s: jm.relational(s, "spline"), 1e5).values()
    assert error < 0.14
    assert 0.9 < covered < 0.98
    error, covered, in_worst_decade = yardstick.districts("spline").values()
    assert error < 0.1
    assert covered > 0.9
    assert in_worst_decade > 0.8


def test_a_spline_compiled_as_for_users_gives_the_same_curve(call_as_user):
    theirs, ours = call_as_user(jm.fit, schedule(), "spline"), jm.fit(schedule(), "spline")
    assert_allclose(theirs.predict()["rate"], ours.predict()["rate"], 1e-5)


def abridged(data):
    starts = np.r_[0, 1, 5:86:5]
    sums = {name: np.add.reduceat(data[name].to_numpy(), starts) for name in ("deaths", "exposure")}
    return pd.DataFrame({"age": starts, "width": np.diff(starts, append=np.inf), **sums})


def test_a_large_open_group_is_named_and_the_curve_rises_through_it():
    data = abridged(schedule(1e7))
    with pytest.warns(jm.DataWarning, match="ungroup"):
        rate = jm.fit(data, "spline").predict(np.arange(40, 111))["rate"]
    assert (np.diff(rate) > 0).all()
    with pytest.warns(jm.DataWarning, match="fitted as closed"):
        jm.fit(data.drop(columns="width"), "spline")
    jm.fit(data.drop(columns="width"), "spline", ages=(0, 80))


def test_a_standard_in_age_groups_leaves_no_steps():
    fits = jm.fit(schedule(), jm.relational(abridged(schedule(1e7, 1)), "spline"))
    assert_allclose(np.diff(np.log(fits.predict(np.arange(50, 95))["rate"])), 0.1, atol=0.03)


def test_topals_converges_at_the_sizes_that_it_is_meant_for(standard, stack):
    areas = stack(**{str(seed): schedule(5e3, seed) for seed in range(10)})
    assert set(jm.fit(areas, jm.relational(standard, "topals")).table["status"]) == {"converged"}


def test_without_overdispersion_the_negative_binomial_ends_on_its_bound():
    data = schedule(3e6).eval("deaths = exposure * @rate", local_dict={"rate": true_rate(AGES)})
    row = jm.fit(data, "spline", loss="negative_binomial").table.iloc[0]
    assert row["status"] == "boundary"
    assert "overdispersion" in row["message"]
