import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxmort as jm
from tests.kernels.laws.textbook import of_hazard
from tests.kernels.laws.unaided import OPTIMA, check_law, quietly

law = jm.get_law


def test_a_sum_is_one_object_however_it_is_written():
    assert law("makeham") + law("hump") is law(" Makeham + HUMP")
    three = law("constant") + (law("weibull") + law("gm(0,2)"))
    assert three.name == "constant+weibull+gm(0,2)"
    assert law(three.name) is three


def test_clashing_names_take_the_number_of_their_term():
    total = law("neggompertz+constant+makeham")
    assert total.parameters == ("a", "b", "c", "a_3", "b_3", "c_3")
    assert total.limits("b") == (0, 20)
    assert total.limits("b_3") == (-np.inf, np.inf)
    with jax.enable_x64(True):
        parts = total.components(np.array([10.0]), 1.0, 0.1, 2.0, 3.0, 0.2, 4.0)
    expected = {"neggompertz": np.exp(-1), "constant": 2, "background": 4, "ageing": 3 * np.exp(2)}
    assert {name: value.item() for name, value in parts.items()} == pytest.approx(expected)
    taken = jm.Law(lambda x, a, a_2: a + a_2 * x, start={"a": 1, "a_2": 1})
    assert (taken + law("gompertz")).parameters == ("a", "a_2", "a_3", "b")


def test_makeham_and_a_hump_fit_unaided(exact, populations):
    textbook = of_hazard(
        lambda x, a, b, c, d, e, f: a * np.exp(b * x) + c + d * np.exp(-e * np.log(x / f) ** 2),
        **{"a": 2e-5, "b": 0.1, "c": 2e-4, "d": 1e-3, "e": 12, "f": 21},
    )
    check_law("makeham+hump", textbook, exact, populations)


def test_makeham_and_a_hump_fit_real_data(hmd):
    data = hmd[hmd["year"] == 1990]
    data = data.assign(kind=data["sex"], case=data["country"])
    table = quietly(data, "makeham+hump")
    assert len(table) > 60
    assert table["status"].isin(OPTIMA).all()
    assert table.loc[table["kind"] == "male", "f"].between(17, 35).mean() > 0.5


def test_a_users_law_adds_to_one_with_working_parameters(exact):
    mine = jm.Law(
        lambda x, m, level: level * jnp.exp(-x / m),
        bounds={"m": (0, None), "level": (0, None)},
        start={"m": 1.0, "level": 0.05},
    )
    ages = np.arange(30, 96)
    x = ages + 0.5
    rate = 0.05 * np.exp(-x / 12) + (x / 85) ** 7.5 / 10
    found = quietly(exact(ages, rate), law("weibull") + mine, ages=(30, 95), start={"m_2": 10})
    assert_allclose(found[["m", "sigma", "m_2", "level"]].iloc[0], [85, 10, 12, 0.05], rtol=1e-5)


def test_siler_is_a_sum(populations):
    nations = populations[populations["kind"] == "nation"]
    tables = [
        quietly(nations, name, ages=(0, 100), age_offset=0.5)
        for name in ("siler", "neggompertz+makeham")
    ]
    pd.testing.assert_series_equal(*(table["deviance"] for table in tables), rtol=1e-8)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("HP+constant", "heligman_pollard defines the odds"),
        ("makeham+", "Unknown law ''"),
        ("makeham+hunp", "'hump'"),
        ("+".join(["constant"] * 7), "at most 6"),
    ],
)
def test_bad_sums_are_refused(name, message):
    with pytest.raises(jm.InputError, match=message):
        law(name)
