import warnings

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.stats import chisquare

import jaxmort as jm
from jaxmort.analysis.inference.posterior import mixing

AGES = np.arange(50, 101)
EXPOSURE = 26 * np.exp(-(((AGES - 50) / 35) ** 3))  # about 30 deaths


def villages(a, b, seed=0):
    rate = np.reshape(a, (-1, 1)) * np.exp(np.reshape(b, (-1, 1)) * (AGES + 0.5))
    index = pd.MultiIndex.from_product([range(len(rate)), AGES], names=["village", "age"])
    deaths = np.random.default_rng(seed).poisson(rate * EXPOSURE)
    return index.to_frame(index=False).assign(
        deaths=deaths.ravel(), exposure=np.tile(EXPOSURE, len(rate))
    )


def fit(data, **options):
    return jm.fit(data, "gompertz", ages=(50, 100), by="village", **options)


def test_gompertz_agrees_with_quadrature():
    data = villages(2e-5, 0.1)
    draws = fit(data).sample(draws=500, chains=4)
    log_a, b = np.meshgrid(np.linspace(-20, -3, 400), np.linspace(0, 0.22, 400))
    log_rate = log_a[..., None] + b[..., None] * (AGES + 0.5)
    density = log_rate @ data["deaths"].to_numpy() - np.exp(log_rate) @ EXPOSURE
    density -= (log_a / 10) ** 2 / 2 + (b / 100) ** 2 / 2  # the documented prior
    weight = np.exp(density - density.max())
    for grid, drawn in ((log_a, np.log(draws["a"])), (b, draws["b"])):
        mean = np.average(grid, weights=weight)
        spread = np.sqrt(np.average((grid - mean) ** 2, weights=weight))
        assert drawn.mean() == approx(mean, abs=0.1 * spread)
        assert drawn.std() == approx(spread, rel=0.08)
    assert list(draws) == ["village", "chain", "draw", "a", "b"]


@pytest.mark.filterwarnings("ignore:Of 400 schedules. . have chains that did not mix")
def test_the_truths_ranks_are_uniform_under_its_prior():
    def prior(params):
        level = jnp.log(params["a"]) + 75 * params["b"]
        return -(((level + 3.3) / 0.3) ** 2 + ((params["b"] - 0.1) / 0.02) ** 2) / 2 - jnp.log(
            params["a"]
        )

    level, b = np.random.default_rng(1).normal([-3.3, 0.1], [0.3, 0.02], (400, 2)).T
    a = np.exp(level - 75 * b)
    draws = fit(villages(a, b, seed=2)).sample(draws=200, chains=2, prior=prior)
    drawn_b = draws["b"].to_numpy().reshape(400, -1)
    drawn_level = np.log(draws["a"].to_numpy()).reshape(400, -1) + 75 * drawn_b
    for drawn, truth in ((drawn_b, b), (drawn_level, level)):
        ranks = (drawn < truth[:, None]).mean(axis=1)
        assert chisquare(np.histogram(ranks, 8, (0, 1))[0]).pvalue > 0.005


def test_intervals_cover_with_thirty_deaths(call_as_user):
    data = villages(np.full(1000, 2e-5), 0.1)
    assert data["deaths"].sum() / 1000 == approx(30, abs=5)
    found = call_as_user(fit(data).estimate, "e65", method="posterior", draws=250, chains=2)
    older = np.arange(65, 130)
    truth = float(jm.life_expectancy(2e-5 * np.exp(0.1 * (older + 0.5)), older))
    assert 0.93 <= ((found["lower"] < truth) & (truth < found["upper"])).mean() <= 0.97
    assert found["r_hat"].median() < 1.01


def test_draws_repeat_and_do_not_depend_on_the_batch():
    fits = fit(villages(np.full(3, 2e-5), 0.1))
    alone, among = fits.select(village=2).sample(500), fits.sample(500).query("village == 2")
    assert alone["b"].to_numpy() == approx(among["b"].to_numpy(), rel=1e-6)
    assert not np.allclose(alone["b"], fits.select(village=2).sample(500, seed=1)["b"])


def test_chains_that_have_not_mixed_are_a_status():
    with pytest.warns(jm.FitWarning, match="did not mix"):
        found = fit(villages(2e-5, 0.1)).estimate(
            "e65",
            method="posterior",
            draws=50,
            prior=lambda params: 300 * jnp.cos(2000 * params["b"]),
        )
    assert found["status"].tolist() == ["not_converged"]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"shared": {"b": "village"}}, "without ties"), ({"loss": "log_squares"}, "a likelihood")],
)
@pytest.mark.filterwarnings("ignore::jaxmort.FitWarning")
def test_other_fits_are_refused(options, message):
    with pytest.raises(jm.InputError, match=message):
        fit(villages([2e-4, 2e-4], 0.1), **options).sample()


def test_the_example_draws_its_figures(run_example):
    ran = run_example("posterior")
    assert ran.drew("posterior_e65.png")
    assert ran.drew("posterior_parameters.png")
    assert set(ran.variables["e65"]["status"]) == {"converged"}


def test_a_chain_that_is_too_narrow_has_not_mixed():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # of its own coming release
        import arviz
    draws = np.random.default_rng(0).normal(size=(2, 4, 1000, 1))
    draws[0, 0] /= 10
    r_hat, _, is_mixed = mixing(draws, np.zeros(2))
    assert r_hat.ravel() == approx([float(arviz.rhat(each[..., 0])) for each in draws], rel=1e-6)
    assert r_hat[0, 0] > 1.3
    assert is_mixed.ravel().tolist() == [False, True]
