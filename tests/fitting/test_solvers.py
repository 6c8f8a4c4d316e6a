import optax
import pytest
from pytest import approx

import jaxmort as jm


@pytest.fixture(scope="module")
def data(adults, stack):
    """Makeham's constant is inside its bounds in one schedule, and on 0 in the other."""
    thinned = adults.assign(deaths=adults["deaths"] * (adults["age"] / 95) ** 4)
    thinned.loc[thinned["age"] < 50, "deaths"] /= 4
    return stack(interior=adults, on_bound=thinned)


@pytest.mark.parametrize(
    ("law", "solver"),
    [
        ("gompertz", "lbfgsb"),
        ("makeham", "lbfgsb"),
        ("gompertz", "lbfgs"),
        ("makeham", "lbfgs"),
        ("makeham", "adam"),
        ("makeham", optax.sgd(0.3)),
    ],
)
def test_other_solvers_reach_the_same_optimum(data, law, solver):
    expected, table = jm.fit(data, law).table, jm.fit(data, law, solver=solver, chunk_size=32).table
    assert table["status"].tolist() == ["converged", "boundary" if "c" in table else "converged"]
    for column in ["a", "b", "b_se", "deviance"]:
        assert table[column].to_numpy() == approx(expected[column].to_numpy(), rel=1e-5)


def test_a_solver_that_stops_short_says_so(data):
    with pytest.warns(jm.FitWarning, match="2 not_converged"):
        table = jm.fit(data, "makeham", solver=optax.set_to_zero()).table
    assert table["b_se"].isna().all()


def test_blocks_that_call_lapack_do_not_wait_on_each_other():
    table = jm.fit(jm.simulate(4, 8), "gompertz", solver="lbfgsb", chunk_size=32).table
    assert table["status"].isin(["converged", "boundary"]).all()
