"""Intervals of observed tables, against Poisson deaths drawn from Gompertz's law."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import jaxmort as jm

A, B, AGE = 2e-5, 0.1, np.arange(50, 101)
MODE = np.log(B / A) / B
MEDIAN = np.log(np.exp(B * 50) + B / A * np.log(2)) / B


def drawn(births, copies, age=AGE):
    """Stationary populations, whose last group is open."""
    alive = births * np.exp(-A / B * np.expm1(B * np.arange(50, 131)))
    dying, lived = -np.diff(alive), (alive[1:] + alive[:-1]) / 2
    dying, lived = (np.add.reduceat(values, age - 50) for values in (dying, lived))
    columns = {"age": age, "width": np.diff(age, append=np.inf), "exposure": lived}
    frame = pd.DataFrame({name: np.tile(values, copies) for name, values in columns.items()})
    deaths = np.random.default_rng(0).poisson(dying, (copies, len(age))).ravel()
    return frame.assign(deaths=deaths, copy=np.arange(copies).repeat(len(age)))


def commonest(table):
    return 50.5 + jnp.argmax(table.dx[:-1])


@pytest.mark.filterwarnings("ignore::jaxmort.DataWarning")
@pytest.mark.parametrize("births", [300, 50_000])
def test_uneven_quantities_have_the_errors_of_redrawn_deaths(births):
    quantities = {"mode": "mode", "median": "median(50)", "own": commonest}
    found = jm.summarize(drawn(births, 100), quantities, level=0.95)
    for name, truth in {"mode": MODE, "median": MEDIAN, "own": MODE}.items():
        own = found[found["quantity"] == name]
        assert ((own["lower"] <= truth) & (truth <= own["upper"])).mean() >= 0.88
        assert own["se"].median() == approx(own["value"].std(), rel=0.25)


def test_the_mode_of_swedish_men_is_known_to_about_a_year(hmd):
    data = hmd.query("country == 'SWE' and sex == 'male' and year == 2021")
    assert jm.summarize(data, "mode", level=0.95)["se"].item() == approx(0.9, abs=0.15)


def test_an_interval_does_not_depend_on_the_batch():
    data = drawn(50_000, 30)
    other = drawn(50_000, 1, np.arange(50, 106, 5)).assign(copy=-1)
    together = jm.summarize(pd.concat([other, data]), "mode", level=0.9).query("copy == 27")
    alone = jm.summarize(data.query("copy == 27"), "mode", level=0.9)
    columns = ["value", "se", "lower", "upper"]
    np.testing.assert_allclose(together[columns], alone[columns], rtol=1e-9)


def test_a_smooth_function_of_ones_own_keeps_chiangs_error():
    data = drawn(50_000, 1)
    found = jm.summarize(data, lambda table: table.ex[0], level=0.95)
    assert found["se"].item() == approx(jm.life_table(data, se=True)["ex_se"][0])


@pytest.mark.filterwarnings("ignore::jaxmort.DataWarning")
def test_noise_below_an_open_group_is_not_taken_for_the_mode():
    found = jm.summarize(drawn(2000, 30, np.arange(50, 81)), "mode", level=0.95)
    assert set(found["status"]) <= {"undefined", "no_interval", "extrapolated"}
    assert (found["status"] == "undefined").mean() > 0.5


def test_a_rate_without_deaths_is_not_certain():
    data = drawn(50_000, 1)
    data.loc[0, "deaths"] = 0
    with pytest.warns(jm.DataWarning, match="1 of 2 values have no interval"):
        found = jm.summarize(data, ["q50", "q51"], level=0.95)
    assert found["status"].tolist() == ["no_interval", "ok"]
    assert found["upper"].isna().tolist() == [True, False]


def test_a_fit_gives_a_step_no_error_of_zero():
    fits = jm.fit(drawn(300, 1), "gompertz")
    with pytest.warns(jm.FitWarning, match="steps; use method='bootstrap'"):
        assert np.isnan(fits.estimate(commonest)["se"].item())
    found = fits.estimate(commonest, method="bootstrap", replicates=99)
    assert found["se"].item() == approx(fits.estimate("mode")["se"].item(), rel=0.4)
