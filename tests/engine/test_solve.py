import jax
import jax.numpy as jnp
import numpy as np
import pytest
import statsmodels.api as sm
from pytest import approx

import jaxmort as jm

AGES = np.arange(30, 96)
EXPOSURE = np.full(66, 1e4)
DEATHS = np.random.default_rng(0).poisson(EXPOSURE * (1e-3 + 2e-5 * np.exp(0.1 * AGES)), (2, 3, 66))


def test_leading_axes_and_failed_schedules():
    deaths = DEATHS.astype(float)
    deaths[0, 1], deaths[1, 2, 5] = 0, -1
    solution = jm.solve("gompertz", AGES, deaths, EXPOSURE)
    good, status = jm.Status.converged, solution.status.tolist()
    assert status == [[good, jm.Status.no_data, good], [good, good, jm.Status.invalid]]
    assert np.isnan(solution.params["b"]).tolist() == (solution.status > 0).tolist()
    design, family = sm.add_constant(AGES + 0.5), sm.families.Poisson()
    glm = sm.GLM(deaths[1, 0], design, family, exposure=EXPOSURE).fit(tol=1e-13)
    assert solution.params["b"][1, 0] == approx(glm.params[1], rel=1e-9)
    assert solution.objective[1, 0] == approx(glm.deviance, rel=1e-9)


def test_gradients_match_finite_differences():
    def outcome(deaths, exposure):
        solution = jm.solve("makeham", AGES, deaths, exposure)
        return solution.params["b"] + 50 * solution.params["c"] + 1e-4 * solution.objective

    deaths, step = DEATHS[0, 0].astype(float), 0.01 * np.eye(66)
    with jax.enable_x64(True):
        in_deaths, in_exposure = jax.grad(outcome, (0, 1))(deaths, EXPOSURE)
    slope = (outcome(deaths + step, EXPOSURE) - outcome(deaths - step, EXPOSURE)) / 0.02
    assert np.asarray(in_deaths) == approx(slope, abs=1e-5 * np.abs(slope).max())
    slope = (outcome(deaths, EXPOSURE + 100 * step) - outcome(deaths, EXPOSURE - 100 * step)) / 2
    assert np.asarray(in_exposure) == approx(slope, abs=1e-5 * np.abs(slope).max())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((AGES, DEATHS[..., 1:], EXPOSURE), r"one value an age \(66\), not 65"),
        ((AGES, DEATHS, np.ones((5, 66))), "do not match"),
        ((-AGES, DEATHS, EXPOSURE), "negative"),
    ],
)
def test_bad_arrays_are_refused(arguments, message):
    with pytest.raises(jm.InputError, match=message):
        jm.solve("gompertz", *arguments)


def test_ages_must_be_concrete():
    with pytest.raises(jm.InputError, match="concrete"):
        jax.jit(lambda ages: jm.solve("gompertz", ages, DEATHS, EXPOSURE))(jnp.arange(66))
