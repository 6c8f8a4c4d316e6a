"""Each loss against statsmodels, or against SciPy on the loss written out again."""

import jax.numpy as jnp
import numpy as np
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy import optimize, stats

import jaxmort as jm


def design(data, offset=0.5):
    return sm.add_constant(data["age"].to_numpy() + offset)


def assert_agrees(row, reference, rel=1e-6):
    assert [np.log(row["a"]), row["b"]] == approx(np.asarray(reference.params)[:2], rel=1e-7)
    assert [row["a_se"] / row["a"], row["b_se"]] == approx(np.asarray(reference.bse)[:2], rel=rel)


def poisson_glm(data):
    family = sm.families.Poisson()
    return sm.GLM(data["deaths"], design(data), family, exposure=data["exposure"])


def test_poisson_is_the_glm(adults):
    data = adults.assign(deaths=adults["deaths"] * np.where(adults["age"] < 35, 0.013, 1))
    row, glm = jm.fit(data, "gompertz").table.iloc[0], poisson_glm(data).fit(tol=1e-13)
    assert_agrees(row, glm)
    expected = [glm.deviance, glm.llf, glm.aic, glm.bic_llf, glm.pearson_chi2 / glm.df_resid]
    assert row[["deviance", "loglik", "aic", "bic", "dispersion"]].tolist() == approx(expected)


def test_the_dispersion_can_scale_the_errors(adults):
    fits, glm = jm.fit(adults, "gompertz", errors="scaled"), poisson_glm(adults).fit(scale="X2")
    assert_agrees(fits.table.iloc[0], glm)
    covariance = fits.covariance().set_index("parameter").loc["a", "b"]
    assert covariance / fits.table["a"][0] == approx(glm.cov_params().iloc[0, 1], rel=1e-6)


def test_binomial_is_the_glm(adults):
    row = jm.fit(adults, "gompertz", exposure="initial").table.iloc[0]
    outcomes = np.c_[adults["deaths"], adults["exposure"] - adults["deaths"]]
    family = sm.families.Binomial(sm.families.links.CLogLog())
    glm = sm.GLM(outcomes, design(adults), family).fit(tol=1e-13)
    assert_agrees(row, glm)
    assert row[["deviance", "loglik", "aic"]].tolist() == approx([glm.deviance, glm.llf, glm.aic])
    central = adults.assign(exposure=adults["exposure"] - adults["deaths"] / 2)
    assert_agrees(jm.fit(central, "gompertz", loss="binomialL").table.iloc[0], glm)


def test_negative_binomial_estimates_its_overdispersion(adults):
    row = jm.fit(adults, "gompertz", loss="negative_binomial").table.iloc[0]
    model = sm.NegativeBinomial(adults["deaths"], design(adults), exposure=adults["exposure"])
    rough = model.fit([-10, 0.09, 0.02], method="nm", maxiter=2000, disp=False)
    best = model.fit(rough.params, method="newton", disp=False)
    assert [np.log(row["a"]), row["b"], row["overdispersion"]] == approx(best.params.tolist())
    assert [row["loglik"], row["aic"]] == approx([best.llf, best.aic])
    family = sm.families.NegativeBinomial(alpha=row["overdispersion"])
    glm = sm.GLM(adults["deaths"], design(adults), family, exposure=adults["exposure"]).fit()
    assert_agrees(row, glm, rel=1e-5)
    assert row["deviance"] == approx(glm.deviance)


def test_log_squares_is_least_squares_with_sandwich_errors(adults):
    data = adults[["age"]].assign(rate=adults["deaths"] / adults["exposure"], w=adults["deaths"])
    row = jm.fit(data, "gompertz", weights="w").table.iloc[0]
    wls = sm.WLS(np.log(data["rate"]), design(data), weights=data["w"]).fit(cov_type="HC1")
    assert_agrees(row, wls)
    assert row[["objective", "loglik", "aic"]].tolist() == approx([wls.ssr, wls.llf, wls.aic])


def huber(fitted, deaths, exposure):
    z = jnp.abs(deaths - fitted * exposure) / jnp.sqrt(deaths + 1)
    return jnp.where(z < 1, z**2, 2 * z - 1)


def huber_again(f, o, e):
    z = np.abs(o - f) * e / np.sqrt(o * e + 1)
    return np.where(z < 1, z**2, 2 * z - 1)


TERMS = {
    "gamma": lambda f, o, e: 2 * (f / o - 1 - np.log(f / o)),
    "chi_square": lambda f, o, e: (o * e - f * e) ** 2 / (f * e),
    "LF1": lambda f, o, e: (1 - f / o) ** 2,
    "LF3": lambda f, o, e: (o - f) ** 2 / o,
    "LF4": lambda f, o, e: (o - f) ** 2,
    "LF5": lambda f, o, e: (o - f) * np.log(o / f),
    "LF6": lambda f, o, e: np.abs(o - f),
    huber: huber_again,
}


@pytest.mark.parametrize("loss", TERMS)
def test_other_losses_reach_their_minimum(adults, loss):
    age, deaths, exposure = adults.to_numpy().T

    def objective(theta):
        fitted = np.exp(theta[0] + theta[1] * (age + 0.5 - 70) / 100)
        return TERMS[loss](fitted, deaths / exposure, exposure).sum()

    best = optimize.minimize(objective, [-3.7, 10], method="Nelder-Mead", tol=1e-11)
    row = jm.fit(adults, "gompertz", loss=loss).table.iloc[0]
    assert row["status"] == "converged"
    assert row["objective"] == approx(best.fun, rel=1e-5 if loss == "LF6" else 1e-9)
    assert 100 * row["b"] == approx(best.x[1], rel=1e-4)
    assert 0 < row["b_se"] < 0.02
    fitted = row["a"] * np.exp(row["b"] * (age + 0.5)) * exposure
    saturated = stats.poisson.logpmf(deaths, deaths) - stats.poisson.logpmf(deaths, fitted)
    assert row["deviance"] == approx(2 * saturated.sum())


@pytest.mark.parametrize("loss", ["LF4", "LF6"])
def test_errors_of_other_losses_match_the_spread_of_their_estimates(adults, stack, loss):
    mean = adults["exposure"] * 2e-5 * np.exp(0.1 * (adults["age"] + 0.5))
    draws = np.random.default_rng(5).poisson(mean, (400, len(mean)))
    data = stack(**{str(i): adults.assign(deaths=deaths) for i, deaths in enumerate(draws)})
    table = jm.fit(data, "gompertz", loss=loss).table
    assert np.sqrt(np.mean(table["b_se"] ** 2)) == approx(table["b"].std(), rel=0.25)


def test_cells_that_a_loss_cannot_use_are_reported(adults):
    data = adults.assign(deaths=adults["deaths"].mask(adults["age"] < 33, 0))
    with pytest.warns(jm.FitWarning, match="cannot use 3 of the ages"):
        row = jm.fit(data, "gompertz", loss="LF1").table.iloc[0]
    assert (row["n_ages"], row["n_dropped"], row["status"]) == (63, 3, "converged")


def test_the_negative_binomial_is_not_drawn_to_a_wild_curve_by_rounding(hmd):
    data = hmd.query("year == 1980")
    table = jm.fit(data, "gompertz", loss="negative_binomial", ages=(60, 75)).table
    assert set(table["status"]) <= {"converged", "boundary"}
    assert table["deviance"].min() > 0
    assert table["b"].between(0.05, 0.15).all()
