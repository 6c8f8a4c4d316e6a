"""`life_expectancy` on arrays, alone and after `solve` and `rates`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxmort as jm


def test_a_laws_expectancy_is_close_to_its_integral():
    age = np.arange(111)
    m = jm.rates("makeham", {"a": 5e-5, "b": 0.1, "c": 0.001}, age)
    assert jm.life_expectancy(m, age) == pytest.approx(67.7889, abs=0.005)
    assert jm.life_expectancy(m[30:], age[30:]) == pytest.approx(39.8582, abs=0.005)


def test_leading_axes_groups_and_bad_rates():
    rates = np.array([[[0.01, 0.02, 0.1]], [[0.01, -0.02, 0.1]]])
    assert_allclose(jm.life_expectancy(rates, [60, 65, 70]), [[18.013937], [np.nan]], atol=5e-7)
    with pytest.raises(jm.InputError, match="one value an age"):
        jm.life_expectancy(rates, [60, 65])
    with pytest.raises(jm.InputError, match="must rise"):
        jm.life_expectancy(rates, [70, 65, 60])


@pytest.mark.parametrize("method", ["midpoint", "un", "constant_hazard", "uniform"])
def test_gradients_at_zero_and_huge_rates(method):
    age = [0, 1, 5, 10, 15, 20, 25, 30, 35]
    rates = np.array([0, 0, 0.01, 0, 0.3, 0.05, 900, 0, 0.5])
    with jax.enable_x64(True):
        gradient = np.asarray(jax.grad(lambda m: jm.life_expectancy(m, age, method=method))(rates))
    assert np.isfinite(gradient).all()
    steps = np.vstack([np.zeros(9), 1e-8 * np.eye(9)[:3]])
    nudged = jm.life_expectancy(rates + steps, age, method=method)
    assert_allclose(gradient[:3], (nudged[1:] - nudged[0]) / 1e-8, rtol=1e-5)


@pytest.mark.parametrize("x64", [True, False])
def test_transformations_compose_from_deaths_to_expectancy(x64):
    age, exposure = np.arange(30, 96), np.full(66, 5000.0)
    deaths = np.random.default_rng(0).poisson(exposure * 5e-5 * np.exp(0.1 * age)).astype(float)

    def e30(deaths):
        params = jm.solve("gompertz", age, deaths, exposure).params
        return jm.life_expectancy(jm.rates("gompertz", params, age), age)

    step = 0.01 * np.eye(66)
    refitted = (e30(deaths + step) - e30(deaths - step)) / 0.02
    tolerance = 1e-4 * np.abs(refitted).max()
    with jax.enable_x64(x64):
        given = jnp.asarray(deaths)
        batched = jax.jit(jax.vmap(jax.grad(e30)))(jnp.stack([given, given]))
        assert batched.dtype == given.dtype
        assert_allclose(batched, [refitted] * 2, atol=tolerance, rtol=0)
        assert_allclose(jax.jacfwd(e30)(given), refitted, atol=tolerance, rtol=0)
