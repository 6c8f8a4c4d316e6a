"""The search on thin schedules, against independent optimisers."""

import warnings

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import LinearConstraint, minimize
from scipy.special import xlogy

import jaxmort as jm
from benchmarks.restarts import best_of_restarts
from benchmarks.support import shrunk
from jaxmort.engine.search.policy import with_expected_work
from jaxmort.fitting.intake import pack
from jaxmort.fitting.run import fit_schedules
from jaxmort.fitting.settings import Settings, prepare_fit

pytestmark = pytest.mark.filterwarnings("ignore::jaxmort.FitWarning")


def districts(count, age, rate, exposure):
    deaths = np.random.default_rng(0).poisson(exposure * rate, (count, len(age)))
    columns = {"district": np.arange(count).repeat(len(age)), "age": np.tile(age, count)}
    return pd.DataFrame(columns | {"deaths": deaths.ravel(), "exposure": float(exposure)})


def deviance(deaths, expected):
    return 2 * np.sum(expected - deaths + xlogy(deaths, deaths) - xlogy(deaths, expected))


@pytest.mark.parametrize(("law", "first", "exposure"), [("gm(3,0)", 30, 6), ("quadratic", 80, 1)])
def test_an_optimum_that_presses_the_rate_to_zero_is_reached(law, first, exposure):
    """A quadratic hazard is linear in its parameters, so this is a convex problem."""
    age = np.arange(first, 96)
    data = districts(40, age, 3e-5 * np.exp(0.095 * age), exposure)
    data = data[data.groupby("district")["deaths"].transform("sum") > 0]
    table, names = jm.fit(data, law).table, list(jm.get_law(law).parameters)
    basis = np.vander((age - age.mean()) / age.std(), 3)
    rates = table[names[::-1]].to_numpy() @ np.vander(age + 0.5, 3).T
    assert rates.min() > -1e-10
    assert np.mean(rates.min(axis=1) < 1e-7) > 0.7
    for (_, own), rate in zip(data.groupby("district"), rates, strict=True):
        deaths = own["deaths"].to_numpy()
        best = minimize(
            lambda c, deaths=deaths: deviance(deaths, np.maximum(basis @ c, 1e-12)),
            [0, 0, deaths.mean()],
            method="SLSQP",
            constraints=LinearConstraint(basis, 1e-12),
            tol=1e-12,
        )
        assert deviance(deaths, exposure * np.maximum(rate, 0)) < best.fun + 1e-3


def test_makeham_is_no_worse_than_gompertz_where_few_deaths_do_not_rise_with_age():
    age = np.arange(30, 96)
    data = districts(100, age, 3e-4 + 3e-3 * np.exp(-0.06 * age), 1000)
    makeham, gompertz = (jm.fit(data, law).table["deviance"] for law in ("makeham", "gompertz"))
    assert np.all(makeham < gompertz + 1e-6)


def test_a_rate_may_underflow_where_there_are_no_deaths():
    age = np.arange(100)
    expected = 50 * np.exp(-0.5 * (age - 80) ** 2)
    data = pd.DataFrame({"age": age, "deaths": expected, "exposure": 1000.0})
    law = jm.Law(
        lambda x, a, b, m: a * jnp.exp(-b * (x - m) ** 2),
        defines="rate",
        bounds={"a": (0, None), "b": (0, None)},
        start={"a": 0.02, "b": 0.05, "m": 79.0},
    )
    data.loc[data["deaths"] < 1e-12, "deaths"] = 0.0
    row = jm.fit(data, law).table.iloc[0]
    assert row["status"] == "converged"
    assert list(row[["a", "b", "m"]]) == approx([0.05, 0.5, 80], rel=1e-6)


@pytest.fixture(scope="module")
def nations(shared):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return jm.read([shared / "data" / "hmd" / f"{c}.csv.gz" for c in ("SWE", "JPN", "POL")])


@pytest.mark.parametrize("law", ["makeham", "siler", "heligman_pollard"])
@pytest.mark.parametrize("person_years", [5_000, 50_000])
def test_thin_schedules_reach_the_best_of_random_restarts(nations, law, person_years):
    data = shrunk(nations, person_years, count=100)
    fits = fit_schedules(pack(data), Settings(jm.get_law(law)))
    found = fits.estimates
    best = best_of_restarts(fits.problem, fits.observations.data, found.theta, count=12)
    assert np.sum(found.deviance > best.deviance + 0.01) <= 1


@pytest.mark.parametrize("law", ["heligman_pollard", "gm(1,2)"])
def test_a_thin_schedule_has_the_same_fit_in_any_batch(nations, law):
    data = pd.concat([shrunk(nations, size, 6).assign(size=size) for size in (1_000, 20_000)])
    whole = jm.fit(data, law).table
    for keys in whole[["country", "sex", "year", "size"]].iloc[::3].to_dict("records"):
        one = pd.DataFrame([keys])
        alone = jm.fit(data.merge(one), law).table
        pd.testing.assert_frame_equal(alone, whole.merge(one), rtol=1e-9)


def test_a_nested_fit_that_presses_the_rate_to_zero_is_not_lost(nations):
    data = pd.concat([shrunk(nations, size, 60).assign(size=size) for size in (200, 500)])
    larger, nested = (jm.fit(data, law).table["deviance"] for law in ("gm(3,2)", "gm(2,2)"))
    assert not np.any(larger > nested + 0.01)


@pytest.mark.parametrize(("exposure", "is_tuned"), [(5, True), (5000, False)])
def test_tuning_follows_the_work_of_a_job_and_not_its_count(exposure, is_tuned):
    age = np.arange(30, 96)
    data = districts(1000, age, 3e-5 * np.exp(0.095 * age), exposure)
    prepared = prepare_fit(pack(data), Settings(jm.get_law("perks")))
    problem = with_expected_work(prepared.problem, prepared.observations.data)
    assert problem.placement.is_tuned == is_tuned


def test_the_deaths_of_an_anchor_do_not_make_a_schedule_look_large(nations):
    data, anchor = shrunk(nations, 200, 100), {"age": 100, "probability": 0.4}
    # Bounds that exclude nothing call for the wider search on every thin schedule.
    found, widest = (
        jm.fit(data, "siler", anchor=anchor, bounds=bounds).table["objective"]
        for bounds in (None, {"b2": (0, 1e9)})
    )
    assert not np.any(found > widest + 0.01)


def test_the_bootstrap_moves_off_a_rate_of_zero():
    age = np.arange(30, 96)
    fits = jm.fit(districts(6, age, 3e-5 * np.exp(0.095 * age), 12), "gm(3,0)")
    assert set(fits.table["status"]) == {"unidentified"}
    found = fits.estimate("m90", method="bootstrap", replicates=59)
    # The error of a level that rests on about 30 deaths.
    assert (found["se"] / found["value"]).between(0.1, 0.4).all()


def test_functions_of_the_wrong_shape_are_refused(adults):
    with pytest.raises(jm.InputError, match="one term for each age"):
        jm.fit(adults, "gompertz", loss=lambda m, deaths, years: jnp.sum((m * years - deaths) ** 2))
    with pytest.raises(jm.InputError, match="one value for each age"):
        jm.fit(adults, jm.Law(lambda x, a: a * x[:3], start={"a": 0.01}))
