"""Hazard, cumulative hazard, survival and density."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxmort as jm
from tests.kernels.laws.textbook import HELIGMAN_POLLARD, WHOLE_LIFE

X = np.array([0, 0.25, 1, 19.7, 64, 99.5])
GOMPERTZ = {"a": 2e-5, "b": 0.1}


def gompertz_total(x, a, b):
    return a / b * jnp.expm1(b * x)


def test_kannisto_has_its_closed_cumulative_hazard():
    law, params = jm.get_law("kannisto"), {"a": 0.05, "b": 0.1}
    assert law.survival(0, params) == 1
    assert law.cumulative_hazard(10, params) == pytest.approx(0.786475, abs=5e-7)


def test_heligman_pollard_can_be_checked_by_hand():
    law, params = jm.get_law("HP"), HELIGMAN_POLLARD["HP"][1]
    alive = law.survival([[0, 20, 90], [1, 21, 91]], params)
    assert_allclose(1 - alive[1] / alive[0], [0.008245, 0.001370, 0.209897], atol=5e-7)


@pytest.mark.parametrize(
    ("defines", "formula"),
    [
        ("hazard", lambda x, a, b: a * jnp.exp(b * x)),
        ("cumulative_hazard", gompertz_total),
        ("survival", lambda x, a, b: 1e5 * jnp.exp(-gompertz_total(x, a, b))),
    ],
)
def test_any_definition_gives_the_gompertz_distribution(defines, formula):
    law = jm.Law(formula, defines=defines, start=GOMPERTZ)
    known = stats.gompertz(2e-5 / 0.1, scale=1 / 0.1)
    assert_allclose(law.hazard(X, GOMPERTZ), known.pdf(X) / known.sf(X), rtol=1e-10)
    assert_allclose(law.cumulative_hazard(X, GOMPERTZ), -known.logsf(X), rtol=1e-9)
    assert_allclose(law.survival(X, GOMPERTZ), known.sf(X), rtol=1e-10)
    assert_allclose(law.density(X, GOMPERTZ), known.pdf(X), rtol=1e-10)


def test_a_hazard_that_is_infinite_at_birth_integrates():
    shape = np.array([[0.15], [0.5], [8.0]])
    total = jm.get_law("weibull").cumulative_hazard(X, {"m": 80, "sigma": 80 / shape[:, 0]})
    assert_allclose(total, (X / 80) ** shape, rtol=1e-8)


def test_the_narrowest_hump_integrates():
    total = jm.get_law("hump").cumulative_hazard(50, {"d": 1, "e": 200, "f": 10})
    assert total == pytest.approx(10 * np.sqrt(np.pi / 200) * np.exp(1 / 800), rel=1e-9)


@pytest.mark.parametrize("name", ["HP", "rogersplanck", "carriere1"])
def test_curves_agree_with_rates_and_each_other(name):
    law, params = jm.get_law(name), (HELIGMAN_POLLARD | WHOLE_LIFE)[name][1]
    ages = np.arange(101)
    total = law.cumulative_hazard(ages, params)
    assert_allclose(np.diff(total), jm.rates(law, params, ages[:-1]), rtol=1e-9)
    x = np.linspace(20, 21 - 1e-12, 101)
    dead = integrate.simpson(law.density(x, params), x=x)
    assert dead == pytest.approx(np.exp(-total[20]) - np.exp(-total[21]), rel=1e-8)


def test_nobody_outlives_a_limit():
    law, x = jm.get_law("demoivre"), np.array([50, 99, 101, 120])
    assert_allclose(law.survival(x, {"n": 100}), [0.5, 0.01, 0, 0], atol=1e-12)
    assert_allclose(law.density(x, {"n": 100}), [0.01, 0.01, 0, 0], atol=1e-12)
    uniform = jm.Law(lambda x, n: 1 - x / n, defines="survival", start={"n": 100})
    assert_allclose(uniform.density(x, {"n": 100}), [0.01, 0.01, 0, 0], atol=1e-12)
    assert uniform.hazard(x, {"n": 100})[-1] == np.inf


def test_a_float32_caller_can_jit_and_differentiate():
    law = jm.get_law("gompertz")
    slope = jax.jit(jax.grad(lambda a: law.survival(80, {"a": a, "b": 0.1})))(jnp.float32(2e-5))
    unit = np.expm1(8) / 0.1
    assert slope.dtype == jnp.float32
    assert slope == pytest.approx(-unit * np.exp(-2e-5 * unit), rel=1e-5)


@pytest.mark.parametrize(
    ("x", "params", "message"),
    [
        (-1, GOMPERTZ, "negative"),
        ([np.nan], GOMPERTZ, "finite"),
        ("old", GOMPERTZ, "numbers"),
        (1e9, GOMPERTZ, "at most 1000"),
        (1, {"a": 1}, "value for b"),
    ],
)
def test_bad_arguments_are_named(x, params, message):
    with pytest.raises(jm.InputError, match=message):
        jm.get_law("gompertz").hazard(x, params)
