"""Lee and Carter's model on every kind of data that a fit takes."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, special

import jaxmort as jm


@pytest.mark.parametrize("dropped", [[], ["exposure"]])
def test_abridged_rates_every_fifth_year(shared, dropped):
    data = pd.read_csv(shared / "cases" / "abridged_rates.csv").drop(columns=dropped)
    found = jm.lee_carter(data).forecast(2030).predict().query("year == 2030 and age == 60")
    assert found["rate"].item() == approx(0.00594026, rel=1e-5)


@pytest.mark.parametrize("measure", ["rate", "probability", "survivors"])
def test_data_without_counts(exact, hazard, measure):
    rate = exact["deaths"] / exact["exposure"]
    survivors = np.exp(rate - rate.groupby(exact["year"]).cumsum())
    values = {"rate": rate, "probability": -np.expm1(-rate), "survivors": 1e5 * survivors}
    data = exact[["year", "age"]].assign(**{measure: values[measure]})
    table = jm.lee_carter(data).forecast(2015).life_table().query("age < 94")
    found = table["mx"] if measure == "rate" else -np.log1p(-table["qx"])
    assert found.to_numpy() == approx(hazard(table["year"], table["age"]), rel=1e-5)


def test_bare_rates_come_close_to_a_decomposition_weighted_by_deaths(exact):
    noise = np.random.default_rng(0).normal(0, 0.01, len(exact))
    slope = 3e-4 * (exact["age"] - 60) * (exact["year"] - 2000)
    data = exact[["year", "age"]].assign(rate=exact["deaths"] / 1e6 * np.exp(noise + slope))
    logs = np.log(data.pivot(index="year", columns="age", values="rate").to_numpy())
    mean = np.exp(logs).mean(axis=0)
    deaths = np.exp(mean - np.cumsum(mean)) * -np.expm1(-mean)
    root = np.sqrt(deaths / deaths.mean())
    left, size, right = np.linalg.svd((logs - logs.mean(axis=0)) * root)
    right = right / root
    model = jm.lee_carter(data)
    assert model.by_age["b"].to_numpy() == approx(right[0] / right[0].sum(), rel=0.01)
    k = left[:, 0] * size[0] * right[0].sum()
    assert model.by_year["k"].to_numpy() == approx(k, abs=0.01 * k.max())
    assert model.table["deviance"].item() == approx(np.sum(size[1:] ** 2), rel=0.02)


def test_bare_rates_have_the_intervals_of_their_counts(shared):
    counts = pd.read_csv(shared / "data" / "hmd" / "SWE.csv.gz")
    counts = counts.query("sex == 'male' and 1990 <= year <= 2019")
    rates = counts[["year", "age"]].assign(rate=counts["deaths"] / counts["exposure"])
    real, *bare = (
        jm.lee_carter(data).forecast(2030).estimate("e0")[["value", "lower", "upper"]].to_numpy()
        for data in (counts, rates, rates.round(4))
    )
    for found in bare:
        assert found == approx(real, abs=0.25)


def test_a_rate_of_zero_is_evidence(exact):
    exposure = np.where(exact["age"] < 70, 60, 1e5)
    deaths = np.random.default_rng(0).poisson(exact["deaths"] / 1e6 * exposure)
    counts = exact.assign(deaths=deaths, exposure=exposure)
    rates = exact[["year", "age"]].assign(rate=deaths / exposure)
    assert np.mean(deaths[exact["age"] < 70] == 0) > 0.4
    ours, theirs = (np.exp(jm.lee_carter(d).by_age["a"][:10]).mean() for d in (rates, counts))
    assert ours == approx(theirs, rel=0.02)


def test_an_excluded_year_does_not_bear_on_the_ages(exact, hazard):
    is_struck = (exact["year"] == 2012) & (exact["age"] >= 80)
    model = jm.lee_carter(exact.assign(deaths=exact["deaths"] * 1.3**is_struck))
    found = model.forecast(2030, exclude=[2012]).predict().query("age < 95")
    assert found["rate"].to_numpy() == approx(hazard(found["year"], found["age"]), rel=1e-5)


def test_an_open_group_of_early_years_gives_way_to_later_detail(exact, hazard):
    is_joined = (exact["year"] < 2002) & (exact["age"] >= 85)
    data = exact.assign(age=exact["age"].mask(is_joined, 85), width=np.where(is_joined, np.inf, 1))
    data = data.groupby(["year", "age", "width"], as_index=False).sum()
    found = jm.lee_carter(data).forecast(2015).predict().query("age < 95")
    assert found["rate"].to_numpy() == approx(hazard(found["year"], found["age"]), rel=1e-4)


def test_the_key_of_time_cannot_change(exact):
    with pytest.raises(jm.InputError, match="fitted over 'year'"):
        jm.lee_carter(exact.assign(band=1)).forecast(2015, over="band")


def test_the_optimum_is_that_of_a_general_optimiser():
    """Series of two padded shapes, with a second trend that the model cannot follow."""
    random, age = np.random.default_rng(0), np.arange(60, 72)
    cells = {}
    for years in (9, 40):
        time = np.linspace(-1, 1, years)[:, None]
        log_rate = 0.1 * age - 10 - time * (80 - age) / 40 + np.sin(5 * time) * np.cos(age) / 10
        cells[years] = random.poisson(2e4 * np.exp(log_rate))
    frames = {n: pd.DataFrame(d, columns=age).stack().rename("deaths") for n, d in cells.items()}
    data = pd.concat(frames, names=["series", "year", "age"]).reset_index().assign(exposure=2e4)
    model = jm.lee_carter(data)
    assert set(model.table["status"]) == {"converged"}
    for years, deaths in cells.items():

        def residuals(values, deaths=deaths):
            a, b, k = np.split(values, [12, 24])
            expected = 2e4 * np.exp(a + b * k[:, None])
            signed = np.sign(deaths - expected) * np.sqrt(2 * special.kl_div(deaths, expected))
            return np.append(signed, [b.sum() - 1, k.sum()])

        start = np.concatenate([0.1 * age - 10, np.full(12, 1 / 12), np.linspace(4, -4, years)])
        best = optimize.least_squares(residuals, start, method="lm", ftol=1e-15, xtol=1e-15)
        table, by_age, by_year = (
            frame[frame["series"] == years] for frame in (model.table, model.by_age, model.by_year)
        )
        assert table["deviance"].item() == approx(2 * best.cost, rel=1e-9)
        found = np.concatenate([by_age["a"], by_age["b"], by_year["k"]])
        assert found == approx(best.x, rel=1e-4)


def test_an_optimum_at_infinity_is_held_finite():
    """Among so many zeros, an age's b can always gain by growing."""
    data = pd.DataFrame(np.random.default_rng(0).poisson(0.2, (20, 30))).stack().rename("deaths")
    data = data.rename_axis(["year", "age"]).reset_index().assign(exposure=1000)
    with pytest.warns(jm.FitWarning, match="held by a constraint.*lent half a death"):
        model = jm.lee_carter(data)
    assert model.table["status"].item() == "boundary"
    assert model.predict()["rate"].between(2e-4 / 30, 2e-4 * 30).all()
