import numpy as np
import optax
import pandas as pd
import pytest
from pytest import approx

import jaxmort as jm


@pytest.fixture(scope="module")
def data(adults, stack):
    """Makeham's constant is inside its bounds in one schedule, and on 0 in the other."""
    thinned = adults.assign(deaths=adults["deaths"] * (adults["age"] / 95) ** 4)
    thinned.loc[thinned["age"] < 50, "deaths"] /= 4
    return stack(interior=adults, on_bound=thinned)


def assert_same_optimum(table, expected):
    for column in ["a", "b", "b_se", "deviance"]:
        assert table[column].to_numpy() == approx(expected[column].to_numpy(), rel=1e-5)


@pytest.mark.parametrize(
    ("law", "solver"),
    [
        ("makeham", "lbfgsb"),
        ("gompertz", "lbfgs"),
        ("makeham", "lbfgs"),
        ("makeham", "adam"),
        ("makeham", optax.sgd(0.3)),
    ],
)
def test_other_solvers_reach_the_same_optimum(data, law, solver):
    expected, table = jm.fit(data, law).table, jm.fit(data, law, solver=solver, chunk_size=4).table
    assert table["status"].tolist() == ["converged", "boundary" if "c" in table else "converged"]
    assert_same_optimum(table, expected)


def test_a_solver_that_stops_short_says_so(data):
    with pytest.warns(jm.FitWarning, match="not_converged.*name=interior"):
        table = jm.fit(data, "makeham", solver=optax.set_to_zero(), chunk_size=4).table
    assert table.query("name == 'interior'")["b_se"].isna().tolist() == [True]


def test_blocks_that_call_lapack_do_not_wait_on_each_other():
    data = jm.simulate(4, 8)
    table = jm.fit(data, "gompertz", solver="lbfgsb", chunk_size=32).table
    assert (table["status"] == "converged").all()
    assert_same_optimum(table, jm.fit(data, "gompertz").table)


def test_a_term_that_fades_out_reaches_its_bound_without_a_crawl():
    """One-year-olds die less than the background rate says, so the best decline is the steepest."""
    age = np.arange(101)
    rate = 4e-4 + 2e-5 * np.exp(0.1 * (age + 0.5)) + 1e-3 * np.exp(-(((age - 25) / 8) ** 2))
    rate[:2] += [5e-3, -1e-4]
    frame = pd.DataFrame({"age": age, "deaths": 1e5 * rate, "exposure": 1e5})
    found = jm.fit(frame, "siler").table.iloc[0]
    assert (found["b1"], found["status"]) == (20, "boundary")
    assert found["iterations"] < 15
