"""Relations to a standard, indirect standardisation and likelihood-ratio tests."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.special import expit, logit
from scipy.stats import chi2, poisson

import jaxmort as jm

AGES = np.arange(30, 96)
RATES = 3e-5 * np.exp(0.1 * (AGES + 0.5))
STANDARD = pd.DataFrame({"age": AGES, "rate": RATES})
GOMPERTZ = ("gompertz", {"a": 3e-5, "b": 0.1})
WOMEN = {"a0": -4.809, "a1": 0.1914, "a2": 1.275e-3, "a3": 9.632e-6, "c": 0.104}


def brass_rates(alpha, beta):
    dead = expit(alpha + beta * logit(-np.expm1(-np.cumsum(RATES))))
    return np.diff(-np.log1p(-dead), prepend=0)


def counts(**deaths):
    parts = [
        pd.DataFrame({"case": case, "age": AGES, "deaths": values, "exposure": 1e4})
        for case, values in deaths.items()
    ]
    return pd.concat(parts, ignore_index=True)


@pytest.fixture(scope="module")
def brass():
    return jm.relational(STANDARD, "brass")


@pytest.fixture(scope="module")
def noisy():
    draw = np.random.default_rng(3).poisson
    shapes = {"same": (0, 1), "level": (0.5, 1), "slope": (0.5, 0.7)}
    return counts(**{case: draw(1e4 * brass_rates(*pair)) for case, pair in shapes.items()})


@pytest.fixture(scope="module")
def nested(noisy, brass):
    held = {"brass": None, "odds": {"beta": 1}, "standard": {"alpha": 0, "beta": 1}}
    return {name: jm.fit(noisy, brass, fixed=fixed) for name, fixed in held.items()}


def test_brass_is_recovered_and_one_bad_schedule_stops_nothing(brass):
    data = counts(a=1e4 * brass_rates(-1, 1.3), b=1e4 * brass_rates(2, 0.6), c=0 * RATES)
    with pytest.warns(jm.FitWarning, match="1 no_data"):
        table = jm.fit(data, brass).table
    np.testing.assert_allclose(table.loc[:1, ["alpha", "beta"]], [[-1, 1.3], [2, 0.6]], rtol=1e-7)


def test_proportional_odds_are_brass_with_a_slope_of_one():
    rates = jm.rates(jm.relational(STANDARD, "proportional_odds"), {"odds_ratio": 2.0}, AGES)
    np.testing.assert_allclose(rates, brass_rates(np.log(2), 1), rtol=1e-9)


def test_proportional_hazards_on_groups_give_the_mortality_ratio():
    data = jm.sample_data("sweden_subgroups")
    everyone = data.query("group == 'all'")
    rate = data.age.map((everyone.deaths / everyone.exposure).set_axis(everyone.age))
    sums = data.assign(expected=rate * data.exposure).groupby("group")[["deaths", "expected"]].sum()
    table = jm.fit(data, jm.relational(everyone, "proportional_hazards")).table
    np.testing.assert_allclose(table.hazard_ratio, sums.deaths / sums.expected, rtol=1e-7)
    np.testing.assert_allclose(table.hazard_ratio_se, sums.deaths**0.5 / sums.expected, rtol=1e-6)


def test_every_kind_of_standard_gives_the_same_ratios(noisy):
    survivors = np.exp(-np.cumsum(np.append(0, RATES)))
    kinds = [
        GOMPERTZ,
        jm.fit(counts(only=1e4 * RATES), "gompertz"),
        counts(only=1e4 * RATES),
        pd.DataFrame({"age": AGES, "probability": -np.expm1(-RATES)}),
        pd.DataFrame({"age": np.arange(30, 97), "survivors": survivors}),
    ]
    wanted = jm.standardize(noisy, STANDARD).odds_ratio
    for standard in kinds:
        np.testing.assert_allclose(jm.standardize(noisy, standard).odds_ratio, wanted, rtol=1e-6)


def test_the_odds_ratio_matches_total_deaths(noisy):
    dead = -np.expm1(RATES / 2 - np.cumsum(RATES))
    for row in jm.standardize(noisy, STANDARD).itertuples():
        total = noisy.deaths[noisy.case == row.case].sum()
        root = brentq(lambda b, d=total: np.sum(1e4 * b * RATES / (1 - (1 - b) * dead)) - d, 0.1, 9)
        assert row.odds_ratio == pytest.approx(root, rel=1e-9)


def test_standardize_gives_each_schedule_a_status():
    data = counts(a=1e4 * RATES, b=0 * RATES, c=-RATES, d=np.nan * RATES, e=5e3 + 0 * RATES)
    with pytest.warns(jm.FitWarning, match="2 have no ratios"):
        table = jm.standardize(data, STANDARD)
    assert table.status.tolist() == ["converged", "boundary", "invalid", "no_data", "boundary"]
    np.testing.assert_allclose(table.odds_ratio, [1, 0, np.nan, np.nan, np.inf])
    assert table.message[2] == "impossible cell at age 30"


def test_a_standard_ends_with_its_last_deaths():
    assert jm.relational(STANDARD.assign(rate=RATES * (AGES < 90))).ages == (30, 89)


def test_ages_below_the_standard_have_no_rate(brass):
    rates = jm.rates(brass, {"alpha": 0.0, "beta": 1.0}, [0, 29, 30, 120])
    np.testing.assert_allclose(rates, [np.nan, np.nan, RATES[0], RATES[-1]])


@pytest.mark.parametrize(
    ("standard", "relation", "message"),
    [
        (STANDARD, "bras", "Did you mean 'brass'"),
        (STANDARD, "reducible", "must be a fit of 'hannerz'"),
        (GOMPERTZ, "reducible", "must be a fit of 'hannerz'"),
        (counts(a=RATES, b=RATES), "brass", "one schedule, but has 2, told apart by case"),
        (STANDARD.assign(rate=RATES * (AGES != 40)), "brass", "at age 40, where it has no deaths"),
        (STANDARD.query("age != 40"), "brass", "lacks age 40"),
        (STANDARD.assign(rate=RATES - (AGES == 95) * 9), "brass", "impossible cell at age 95"),
        (("gompertz", {"a": 3e-5}), "brass", "one finite number for b"),
        ("gompertz", "brass", "not str"),
    ],
)
def test_unusable_standards(standard, relation, message):
    with pytest.raises(jm.InputError, match=message):
        jm.relational(standard, relation)


def test_the_reducible_model_adds_its_terms_to_the_log_odds():
    shifts = {"theta0": 0.3, "theta1": 0.05, "theta2": -1e-4, "theta3": 2e-6}
    x, (a0, a1, a2, a3, c) = np.array([0.5, 10, 50, 90]), WOMEN.values()
    wanted = a0 - a1 / x + a2 * x**2 / 2 + a3 / c * np.exp(c * x)
    wanted += 0.3 + 0.05 / x - 1e-4 * x**2 / 2 + 2e-6 * np.exp(c * x) / c
    law = jm.relational(("hannerz", WOMEN), "reducible")
    np.testing.assert_allclose(law.survival(x, shifts), expit(-wanted), rtol=1e-12)
    assert "theta1" not in jm.relational(("hannerz", WOMEN), "reducible", ages=(15, 90)).parameters


def test_saved_fits_open_with_the_same_standard(nested, tmp_path):
    nested["brass"].save(tmp_path / "fits.parquet")
    opened = jm.load(tmp_path / "fits.parquet", jm.relational(STANDARD, "brass"))
    pd.testing.assert_frame_equal(opened.table, nested["brass"].table)


def test_each_schedule_selects_its_own_model(nested, noisy):
    tests = jm.likelihood_ratio(nested, significance=0.01)
    chosen = tests.query("selected").set_index("case").model
    assert chosen.to_dict() == {"same": "standard", "level": "odds", "slope": "brass"}
    deaths, full = noisy.query("case == 'same'").deaths, nested["brass"].table.set_index("case")
    means = [1e4 * brass_rates(*full.loc["same", ["alpha", "beta"]]), 1e4 * RATES]
    statistic = 2 * np.sum(poisson.logpmf(deaths, means[0]) - poisson.logpmf(deaths, means[1]))
    row = tests.query("case == 'same' and model == 'standard'").iloc[0]
    assert (row.df, row.p_value) == (2, pytest.approx(chi2.sf(statistic, 2), rel=1e-6))


def test_schedules_can_count_as_one_experiment(nested):
    tests = jm.likelihood_ratio(nested, across="case")
    assert tests.parameters.tolist() == [6, 3, 0]
    assert tests.loglik[1] == pytest.approx(nested["odds"].table.loglik.sum())


def test_a_submodel_that_fits_better_leaves_no_choice():
    with pytest.warns(jm.FitWarning, match="No model is selected"):
        tests = jm.likelihood_ratio({"full": (-100, 3), "other": (-90, 2)})
    assert not tests.selected.any()
    assert "fits better" in tests.message[1]


def test_models_that_cannot_be_compared(nested, noisy, brass):
    other = jm.fit(noisy.assign(deaths=noisy.deaths + 1), brass, fixed={"beta": 1})
    refused = {
        "other cells": {"a": nested["brass"], "b": other},
        "equally many parameters": {"a": nested["odds"], "b": nested["odds"]},
        "must all be": {"a": nested["brass"], "b": (-3.0, 1)},
        "two or more": {"a": nested["brass"]},
    }
    for message, models in refused.items():
        with pytest.raises(jm.InputError, match=message):
            jm.likelihood_ratio(models)
    with pytest.raises(jm.InputError, match="significance level"):
        jm.likelihood_ratio(nested, significance=0.95)
