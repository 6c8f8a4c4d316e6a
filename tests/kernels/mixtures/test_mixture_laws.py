"""Gompertz mixtures against their definitions, and the recovery of known mixtures."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxmort as jm

AGES = np.arange(109)
LOG_RATES = {"ages": (0, 108), "loss": "log_squares", "age_offset": 0}
# One row a group, in the order in which they die: m, beta, share.
MODERN = np.array([[0.9, 0.05, 0.004], [1e-3, 0.2, 0.008], [2e-5, 0.1, 0.988]])
HISTORIC = np.array([[0.6, 0.02, 0.2], [6e-3, 0.08, 0.1], [3e-4, 0.08, 0.7]])
# The steep middle group has the lowest m, so an order by m would put it last.
STEEP = np.array([[1.2, 0.1, 0.01], [1e-6, 0.6, 0.005], [5e-5, 0.09, 0.985]])
PAIR = np.array([[0.5, 0.05, 0.05], [5e-5, 0.09, 0.95]])


def named(groups):
    names = jm.get_law(f"gompertz_mixture({len(groups)})").parameters
    return dict(zip(names, groups.ravel()[:-1], strict=True))


def continuous(groups, x):
    """The survivors and the hazard of each group."""
    m, beta, share = groups.T[:, :, None]
    return share * np.exp(-m / beta * np.expm1(beta * x)), m * np.exp(beta * x)


def hazard(groups):
    alive, own = continuous(groups, AGES)
    return np.sum(alive * own, axis=0) / alive.sum(axis=0)


def discrete(groups, form):
    m, beta, alive = groups.T
    rates = []
    for age in AGES:
        own = m * np.exp(beta * age)
        dead = alive * np.minimum(own / (1 + own / 2), 1)
        cohort = dead.sum() / (alive.sum() - dead.sum() / 2)
        rates.append(cohort if form == "cohort" else alive @ own / alive.sum())
        alive = alive - dead
    return np.array(rates)


def frame(**rates):
    parts = [pd.DataFrame({"case": case, "age": AGES, "rate": m}) for case, m in rates.items()]
    return pd.concat(parts).eval("deaths = 1e6 * rate").drop(columns="rate").assign(exposure=1e6)


@pytest.fixture(scope="module")
def fits():
    data = frame(a=hazard(MODERN), b=hazard(HISTORIC), c=hazard(STEEP), d=-hazard(MODERN))
    with pytest.warns(jm.FitWarning, match="1 invalid"):
        return jm.fit(data, "gompertz_mixture(3)", **LOG_RATES)


def test_known_mixtures_are_found_unaided_and_in_order(fits):
    found = fits.table.loc[:2, list(named(MODERN))]
    truth = [groups.ravel()[:-1] for groups in (MODERN, HISTORIC, STEEP)]
    np.testing.assert_allclose(found, truth, rtol=1e-5)
    assert fits.table.status.tolist() == ["converged"] * 3 + ["invalid"]


def test_the_order_holds_with_wider_bounds_and_a_start_in_another_order():
    options = {"start": named(STEEP[::-1]), "bounds": {f"beta{j}": (-1, 2) for j in (1, 2, 3)}}
    table = jm.fit(frame(c=hazard(STEEP)), "gompertz_mixture(3)", **options, **LOG_RATES).table
    np.testing.assert_allclose(table[list(named(STEEP))], [STEEP.ravel()[:-1]], rtol=1e-5)


def test_subpopulations(fits):
    table = fits.subpopulations([0, 0.5, 20, 40])
    alive, own = continuous(HISTORIC, np.array([0, 0.5, 20, 40]))
    found = table.query("case == 'b'")
    assert found.subpopulation.tolist() == [1] * 4 + [2] * 4 + [3] * 4
    np.testing.assert_allclose(found.hazard, own.ravel(), rtol=1e-4)
    np.testing.assert_allclose(found.share, (alive / alive.sum(axis=0)).ravel(), rtol=1e-3)
    assert table.query("case == 'd'")[["hazard", "share"]].isna().all(axis=None)


def test_only_a_mixture_has_subpopulations():
    fits = jm.fit(jm.simulate(1, 1), "gompertz")
    with pytest.raises(jm.InputError, match="no subpopulations"):
        fits.subpopulations()


@pytest.mark.parametrize("form", ["cohort", "period"])
def test_discrete_forms_follow_the_recursion(form):
    rates = jm.rates(f"gompertz_mixture_{form}(3)", named(MODERN), AGES)
    np.testing.assert_allclose(rates, discrete(MODERN, form), rtol=1e-10)


def test_the_period_form_is_recovered_with_a_share_fixed():
    data = frame(a=discrete(PAIR, "period"))
    table = jm.fit(data, "gompertz_mixture_period(2)", fixed={"rho1": 0.05}).table
    np.testing.assert_allclose(table[list(named(PAIR))], [PAIR.ravel()[:-1]], rtol=1e-6)


@pytest.mark.parametrize("target", ["survivors", "deaths"])
def test_life_table_columns_as_targets(target):
    survivors = 1e5 * continuous(PAIR, np.arange(111))[0].sum(axis=0)
    data = pd.DataFrame({"age": np.arange(111), "lx": survivors})
    table = jm.fit(data, "gompertz_mixture_survival(2)", target=target).table
    np.testing.assert_allclose(table[list(named(PAIR))], [PAIR.ravel()[:-1]], rtol=1e-6)


@pytest.mark.parametrize("form", ["", "_cohort", "_period"])
def test_components_add_up(form):
    law = jm.get_law(f"gompertz_mixture{form}(3)")
    with jax.enable_x64(True):
        parts = jax.jit(law.components)(AGES.astype(float), *named(MODERN).values())
    whole = discrete(MODERN, form[1:]) if form else hazard(MODERN)
    assert len(parts) == 3
    np.testing.assert_allclose(np.sum(list(parts.values()), axis=0), whole, rtol=1e-10)


def test_one_group_is_gompertz():
    rates = jm.rates("gompertz_mixture(1)", {"m1": 1e-5, "beta1": 0.1}, AGES, age_offset=0)
    np.testing.assert_allclose(rates, 1e-5 * np.exp(0.1 * AGES), rtol=1e-12)


def test_constant_hazards_long_after_survival_underflows():
    params = {"m1": 12.0, "beta1": 0.0, "rho1": 0.5, "m2": 10.0, "beta2": 0.0}
    rates = jm.rates("gompertz_mixture(2)", params, AGES, age_offset=0)
    np.testing.assert_allclose(rates, 10 + 2 / (1 + np.exp(2.0 * AGES)), rtol=1e-12)
    assert np.isnan(jm.rates("gompertz_mixture(2)", params | {"rho1": 1.5}, AGES)).all()
