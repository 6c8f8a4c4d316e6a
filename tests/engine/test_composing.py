"""The array functions inside a caller's own JAX code."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.stats import poisson

import jaxmort as jm

AGES, EXPOSURE = np.arange(60, 80), np.full(20, 400.0)
DEATHS = (
    np.random.default_rng(0).poisson(EXPOSURE * 2e-5 * np.exp(0.1 * AGES), (3, 20)).astype(float)
)


@pytest.fixture(autouse=True)
def _float64():
    with jax.enable_x64(True):
        yield


def slope(function, at, step=1e-6):
    return (function(at + step) - function(at - step)) / (2 * step)


def test_the_likelihood_is_poissons_and_the_tables():
    params = {"a": np.array([[1e-5], [2e-5]]), "b": 0.1}
    expected = poisson.logpmf(
        DEATHS, EXPOSURE * params["a"][..., None] * np.exp(0.1 * (AGES + 0.5))
    )
    assert np.asarray(jm.log_likelihood("gompertz", params, AGES, DEATHS, EXPOSURE)) == approx(
        expected.sum(axis=-1)
    )
    table = jm.fit(
        pd.DataFrame({"age": AGES, "deaths": DEATHS[0], "exposure": EXPOSURE}), "gompertz"
    ).table
    assert np.asarray(jm.log_likelihood("gompertz", table, AGES, DEATHS[0], EXPOSURE)) == approx(
        table["loglik"]
    )


def test_a_masked_failure_leaves_the_other_gradients_right():
    def total(deaths):
        solution = jm.solve("gompertz", AGES, deaths, EXPOSURE)
        e60 = jm.quantity("e60", jm.rates("gompertz", solution.params, AGES), AGES)
        return jnp.sum(jnp.where(solution.status == 0, e60 + solution.objective, 0.0))

    deaths = DEATHS * np.array([[1], [0], [1]])
    gradient = jax.grad(lambda scale: total(scale * deaths))(1.0)
    assert float(gradient) == approx(
        slope(lambda scale: float(total(scale * deaths)), 1.0), rel=1e-5
    )


def test_the_objective_falls_as_an_empty_cell_gains_deaths():
    deaths = np.where(AGES == 62, 0.0, DEATHS[0])
    gradient = jax.grad(lambda deaths: jm.solve("gompertz", AGES, deaths, EXPOSURE).objective)(
        deaths
    )
    ends = [
        jm.solve("gompertz", AGES, deaths + (AGES == 62) * more, EXPOSURE).objective
        for more in (0, 1e-4)
    ]
    assert ends[1] < ends[0]
    assert -np.inf < gradient[2] < 0


def test_settings_and_closures_may_be_traced():
    def level(b, how):
        if how == "closure":
            law = jm.Law(
                lambda x, a: a * jnp.exp(b * x),
                bounds={"a": (0, None)},
                start={"a": 1e-4},
                log_scale=["a"],
            )
            return jm.solve(law, AGES, DEATHS[0], EXPOSURE).params["a"]
        options = (
            {"fixed": {"b": b}}
            if how == "fixed"
            else {"bounds": {"b": (0, b)}, "start": {"b": b / 2}}
        )
        return jm.solve("gompertz", AGES, DEATHS[0], EXPOSURE, **options).params["a"]

    def closed_form(b):
        return DEATHS[0].sum() / np.sum(EXPOSURE * np.exp(b * (AGES + 0.5)))

    for how in ("closure", "fixed", "bounds"):
        found = jax.jit(jax.value_and_grad(lambda b, how=how: level(b, how)))(0.05)
        assert found == approx((closed_form(0.05), slope(closed_form, 0.05)), rel=1e-6), how


def test_weights_and_the_covariance_match_the_information():
    weights = np.linspace(0.5, 2, 20)
    solution = jm.solve("gompertz", AGES, DEATHS[0], EXPOSURE, weights=weights)
    params, _, _ = solution
    expected = EXPOSURE * params["a"] * np.exp(params["b"] * (AGES + 0.5))
    design = np.array([np.ones(20) / params["a"], AGES + 0.5])
    assert np.asarray(design @ (weights * (DEATHS[0] - expected)) / (design @ expected)) == approx(
        0, abs=1e-7
    )
    assert np.asarray(solution.covariance) == approx(
        np.linalg.inv(design * weights * expected @ design.T), rel=1e-5
    )


def test_any_numbers_give_parameters_within_bounds_and_come_back():
    law = jm.get_law("heligman_pollard")
    free = dict(zip(law.parameters, np.random.default_rng(0).normal(0, 3, (8, 5)), strict=True))
    params = law.constrain(free)
    for name, value in law.unconstrain(params).items():
        assert np.asarray(value) == approx(free[name], abs=1e-8)
        lower, upper = law.bounds[name]
        assert np.all((params[name] > lower) & (params[name] < (upper or np.inf)))


SHARDED = """
import jax, numpy as np, jaxmort as jm
from jax.sharding import Mesh, NamedSharding, PartitionSpec as P
jax.config.update("jax_enable_x64", True)
ages, slopes = np.arange(60, 80), np.linspace(0.08, 0.11, 8)
deaths = 0.02 * np.exp(slopes[:, None] * (ages + 0.5))
def fit(deaths):
    params = jm.solve("gompertz", ages, deaths, 1000.0).params
    e60 = jm.quantity("e60", jm.rates("gompertz", params, ages), ages)
    return params["b"], e60 + jm.log_likelihood("gompertz", params, ages, deaths, 1000.0)
mapped = jax.shard_map(fit, mesh=Mesh(jax.devices(), ("b",)), in_specs=P("b"), out_specs=P("b"))
np.testing.assert_allclose(jax.jit(mapped)(deaths)[0], slopes, rtol=1e-7)
gradient = jax.jit(jax.grad(lambda scale: mapped(scale * deaths)[1].sum()))(1.0)
ends = [fit(scale * deaths)[1].sum() for scale in (1 - 1e-6, 1 + 1e-6)]
np.testing.assert_allclose(gradient, (ends[1] - ends[0]) / 2e-6, rtol=1e-5)
mesh = jax.make_mesh((4,), ("b",), axis_types=(jax.sharding.AxisType.Explicit,))
with jax.set_mesh(mesh):
    placed = jax.device_put(deaths, NamedSharding(mesh, P("b")))
    for function in (jax.jit(fit), fit):
        np.testing.assert_allclose(function(placed)[0], slopes, rtol=1e-7)
"""


def test_shard_map_and_explicit_axes():
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "4", "JAX_PLATFORMS": "cpu"}
    done = subprocess.run(
        [sys.executable, "-c", SHARDED], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-2500:]


def test_the_network_example_beats_separate_fits(run_example):
    with jax.enable_x64(False):
        errors = run_example("network").variables["errors"]
    assert errors["the network"] < errors["each area alone"] / 2


@pytest.mark.parametrize("is_wide", [True, False])
def test_a_caller_s_strict_promotion_does_not_reach_our_arithmetic(is_wide):
    def rate(a):
        return jm.rates("gompertz", {"a": a, "b": 0.1}, AGES)[0]

    with (
        jax.enable_x64(is_wide),
        jax.numpy_rank_promotion("raise"),
        jax.numpy_dtype_promotion("strict"),
    ):
        found = [rate(1.0), jax.jit(rate)(1.0), jax.grad(rate)(1.0)]
    assert list(map(float, found)) == approx([np.exp(6.05)] * 3)


def test_nor_does_it_from_the_environment():
    strict = {"JAX_NUMPY_RANK_PROMOTION": "raise", "JAX_NUMPY_DTYPE_PROMOTION": "strict"}
    code = "import jaxmort as jm; print(jm.rates('gompertz', {'a': 1, 'b': 0.1}, [60])[0])"
    environment = os.environ | strict | {"JAXMORT_CACHE": "off"}
    printed = subprocess.check_output([sys.executable, "-c", code], env=environment)
    assert float(printed) == approx(np.exp(6.05))
