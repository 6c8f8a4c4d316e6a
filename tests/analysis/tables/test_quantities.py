"""Named quantities. The Gompertz values are by quadrature or closed form, for μ = 5e-5·e^(0.1x)."""

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm

AGE = np.arange(111)


def value(table, quantity):
    return jm.summarize(table, quantity)["value"].item()


@pytest.fixture(scope="module")
def midyear():
    rate = 5e-5 * np.exp(0.1 * (AGE + 0.5))
    return jm.life_table(pd.DataFrame({"age": AGE, "rate": rate}), "uniform")


@pytest.fixture(scope="module")
def exact():
    survivors = np.exp(-5e-4 * np.expm1(0.1 * AGE))
    return jm.life_table(pd.DataFrame({"age": AGE, "survivors": survivors}), "uniform", close=3)


@pytest.fixture(scope="module")
def exponential():
    return jm.life_table(pd.DataFrame({"age": [60], "rate": [0.1]}))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("e0", 70.275595),
        ("e_dagger", 9.964873),
        ("gini", 0.098101),
        ("entropy", 9.964873 / 70.275595),
    ],
)
def test_table_of_midyear_rates(midyear, name, expected):
    assert value(midyear, name) == pytest.approx(expected, abs=5e-7)


@pytest.mark.parametrize(
    ("name", "expected", "tolerance"),
    [
        ("mode", 76.000668, 5e-7),
        ("annuity(65, interest=0.04)", 9.267611, 5e-7),
        ("annuity_immediate(65, 0.04)", 8.267611, 5e-7),
        ("45q15", -np.expm1(5e-4 * (np.exp(1.5) - np.exp(6))), 1e-12),
        ("p65", np.exp(5e-4 * (np.exp(6.5) - np.exp(6.6))), 1e-12),
        # These are for continuous time, which a table of single years only approaches.
        ("median", 72.351106, 0.005),
        ("annuity(65, 0.04, payments=inf)", 8.761571, 0.003),
    ],
)
def test_table_of_exact_survivors(exact, name, expected, tolerance):
    assert value(exact, name) == pytest.approx(expected, abs=tolerance)


def test_temporary_expectancy_and_ageing_rate(midyear):
    found = jm.summarize(midyear, ["45e20", "aging_rate(80)"])["value"]
    assert found[0] == pytest.approx((midyear["Tx"][20] - midyear["Tx"][65]) / midyear["lx"][20])
    assert found[1] == pytest.approx(0.1)


def test_the_last_year_counts_in_an_insurance():
    data = pd.DataFrame({"age": [60, 61, 62], "probability": [0.2, 0.5, 1]})
    table, v = jm.life_table(data, close="limit"), 1 / 1.04
    rate, discount = 12 * (1.04 ** (1 / 12) - 1), 12 * (1 - v ** (1 / 12))
    alpha, beta = 0.04 * 0.04 * v / (rate * discount), (0.04 - rate) / (rate * discount)
    expected = {
        "insurance(60, 0.04)": 0.917729,
        "insurance_variance(60, 0.04)": 0.000732724,
        "annuity(60, 0.04)": 2.139053,
        "premium(60, 0.04)": 0.917729 / 2.139053,
        "annuity(60, 0.04, payments=12)": alpha * 2.139053 - beta,
        "annuity(60, 0.04, term=2)": 1 + 0.8 * v,
        "endowment(60, 0.04, 2)": 0.2 * v + 0.8 * v**2,
        "insurance(60, 0)": 1,
        "annuity(60, 0, payments=inf)": 1.7,
    }
    found = jm.summarize(table, list(expected)).set_index("quantity")["value"]
    assert found.to_dict() == pytest.approx(expected, rel=1e-6)


def test_an_open_group_has_a_constant_force(exponential):
    p = np.exp(-0.1)
    expected = {
        "median(60)": 60 + 10 * np.log(2),
        "entropy(60)": 1,
        "annuity(60, 0.04)": 1 / (1 - p / 1.04),
        "annuity(60, 0.04, payments=inf)": 1 / (0.1 + np.log(1.04)),
        "insurance(60, 0.04)": (1 - p) / (1.04 - p),
        "annuity(60, -0.2)": np.inf,
    }
    found = jm.summarize(exponential, list(expected)).set_index("quantity")["value"]
    assert found.to_dict() == pytest.approx(expected)


def test_a_function_of_the_table_sees_its_current_globals(midyear):
    def survivors(table):
        return table.lx[table.age == age]

    for age in (50, 80):
        assert value(midyear, survivors) == pytest.approx(midyear["lx"][age])


def test_tables_that_lack_the_age_get_nan(midyear, exponential):
    tables = pd.concat([midyear.assign(place="a"), exponential.assign(place="b")])
    with pytest.warns(jm.DataWarning, match="place=b"):
        assert jm.summarize(tables, "e0", by="place")["value"].isna().tolist() == [False, True]


@pytest.mark.parametrize(
    ("quantity", "message"),
    [
        ("ginni", "Did you mean 'gini'"),
        ("annuity", r"Write annuity\(age, interest"),
        ("annuity(60, 4)", "0.04 for 4%"),
        ("annuity(60, 0.04", "must be numbers"),
        ("annuity(60, len('a'))", "must be numbers"),
        ("e0", "No row of the life table starts at age 0"),
        (65, "A quantity is a name"),
        ([], "at least one"),
        ([lambda t: t.ex[0], lambda t: t.mx[0]], "one name"),
        (lambda t: np.ones(2), "one number"),
    ],
)
def test_bad_quantities(exponential, quantity, message):
    with pytest.raises(jm.InputError, match=message):
        jm.summarize(exponential, quantity)


def test_annuities_refuse_age_groups():
    table = jm.life_table(pd.DataFrame({"age": [60, 65], "rate": [0.01, 0.1]}))
    with pytest.raises(jm.InputError, match="single years"):
        jm.summarize(table, "annuity(60, 0.04)")
