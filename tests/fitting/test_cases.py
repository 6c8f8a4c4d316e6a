"""Faults that users of other mortality software have reported, with the right values."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.integrate import quad

import jaxmort as jm


def fit_row(columns, law="gompertz", **options):
    return jm.fit(pd.DataFrame(columns), law, **options).table.iloc[0]


def test_parameters_refer_to_true_age():
    age = np.arange(60, 91)
    row = fit_row({"age": age, "rate": 2e-5 * np.exp(0.1 * (age + 0.5))})
    assert (row["a"], row["b"]) == approx((2e-5, 0.1), rel=1e-9)
    assert row["status"] == "converged"


def test_heligman_pollard_by_hand():
    params = dict(zip("ABCDEFGH", [0.0005, 0.01, 0.1, 0.001, 10, 20, 0.00005, 1.1], strict=True))
    q = -np.expm1(-jm.rates("heligman_pollard", params, [0, 20, 90]))
    assert q == approx([0.008245, 0.001370, 0.209897], abs=5e-7)


def test_standard_errors_and_aic():
    columns = {"age": [0, 10, 20, 30], "width": 1, "deaths": [10, 28, 70, 190], "exposure": 1000}
    row = fit_row(columns, ages=(0, 30), age_offset=0)
    assert (np.log(row["a"]), row["a_se"] / row["a"]) == approx((-4.586788, 0.189037), abs=5e-7)
    assert (row["b"], row["b_se"]) == approx((0.097422, 0.007266), abs=5e-7)
    assert (row["loglik"], row["aic"]) == approx((-11.29100, 26.58200), abs=5e-6)


def test_redundant_parameters_are_unidentified(adults):
    law = jm.Law(
        lambda x, K, V, B, D: K * jnp.exp(-V * (1 - B * x) / D),
        bounds=dict.fromkeys("KVBD", (0, jnp.inf)),
        start={"K": 1.0, "V": 10.0, "B": 0.01, "D": 1.0},
    )
    with pytest.warns(jm.FitWarning, match="1 unidentified"):
        fits = jm.fit(adults, law)
    assert fits.table["status"][0] == "unidentified"
    assert "do not fix K, V, B, D" in fits.table["message"][0]
    assert fits.table.filter(like="_se").isna().all(axis=None)
    gompertz = jm.fit(adults, "gompertz").predict()["rate"].to_numpy()
    assert fits.predict()["rate"].to_numpy() == approx(gompertz, rel=1e-6)


def test_zero_deaths_count():
    columns = {"age": range(5), "deaths": [0, 1, 0, 3, 5], "exposure": 1000}
    row = fit_row(columns, ages=(0, 4), age_offset=0)
    assert (np.log(row["a"]), row["b"]) == approx((-8.680379, 0.857995), abs=5e-7)
    assert row["n_ages"] == 5


def test_open_group_without_exposure():
    age = ["107", "108", "109", "110+"]
    columns = {"age": age, "deaths": [5, 3, 2, 0], "exposure": [10, 5, 3, 0]}
    row = fit_row(columns, ages=(107, 110), age_offset=0)
    assert (row["b"], np.log(row["a"]) + 107 * row["b"]) == approx((0.149413, -0.685648), abs=5e-7)


def exact_group(first, last):
    """The exact m and q of μ = 5e-5·e^(0.1x) between two ages."""

    def survival(x):
        return np.exp(-5e-4 * (np.exp(0.1 * x) - np.exp(0.1 * first)))

    return (1 - survival(last)) / quad(survival, first, last)[0], 1 - survival(last)


def test_groups_are_not_taken_at_a_point():
    assert exact_group(70, 75)[0] == approx(0.070102, abs=5e-7)
    age = np.arange(40, 90, 5)
    row = fit_row({"age": age, "rate": [exact_group(x, x + 5)[0] for x in age]})
    assert (row["a"], row["b"]) == approx((5e-5, 0.1), rel=0.005)


def test_single_abridged_and_open_ages_share_a_batch(stack):
    def schedule(starts, is_open):
        ends = [*starts[1:], 130 if is_open else 2 * starts[-1] - starts[-2]]
        width = np.subtract(ends, starts, dtype=float)
        width[-1] = np.inf if is_open else width[-1]
        deaths = [1e5 * exact_group(*group)[0] for group in zip(starts, ends, strict=True)]
        return pd.DataFrame({"age": starts, "width": width, "deaths": deaths, "exposure": 1e5})

    data = stack(
        single=schedule(range(60, 80), False),
        abridged=schedule(range(40, 90, 5), False),
        open=schedule(range(50, 90, 10), True),
    )
    fits = jm.fit(data, "gompertz")
    assert fits.table["a"].to_numpy() == approx(5e-5, rel=0.01)
    assert fits.table["b"].to_numpy() == approx(0.1, rel=0.002)
    assert fits.table["n_ages"].tolist() == [10, 4, 20]
    complete = fits.select(name="abridged").predict()
    assert complete["age"].tolist() == list(range(40, 90))
    truth = 5e-5 * np.exp(0.1 * (complete["age"].to_numpy() + 0.5))
    assert complete["rate"].to_numpy() == approx(truth, rel=0.003)


@pytest.mark.parametrize("column", ["probability", "survivors"])
def test_abridged_probabilities_and_survivors(column):
    age = np.arange(40, 95, 5)
    values = {
        "probability": [exact_group(x, x + 5)[1] for x in age],
        "survivors": 1e5 * np.exp(-5e-4 * np.expm1(0.1 * age)),
    }
    row = fit_row({"age": age, column: values[column]})
    assert (row["a"], row["b"]) == approx((5e-5, 0.1), rel=0.001)
