"""Derivatives against refitting, and decompositions against closed forms."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxmort as jm


def assert_matches_refitting(data, law, quantity, wrt, **options):
    """Nudge each cell up and down, and refit them all as one batch. Returns the statuses."""
    found = jm.fit(data, law, **options).sensitivity(quantity, wrt)
    for key, ours in found.groupby("k"):
        one = data[(data["k"] == key) & data["age"].isin(ours["age"])]
        step = 1e-3 * one[wrt].to_numpy()
        nudged = pd.concat([one] * 2 * len(one))
        nudged["k"] = np.arange(2 * len(one)).repeat(len(one))
        nudged[wrt] += np.vstack([np.diag(step), -np.diag(step)]).ravel()
        values = jm.fit(nudged, law, **options).estimate(quantity)["value"].to_numpy()
        slope = np.subtract(*values.reshape(2, -1)) / (2 * step)
        assert_allclose(ours["derivative"], slope, atol=1e-4 * np.abs(slope).max(), rtol=0)
        elasticity = slope * one[wrt] / values.mean()
        assert_allclose(ours["elasticity"], elasticity, atol=1e-3 * elasticity.abs().max(), rtol=0)
    return set(found["status"])


@pytest.fixture(scope="module")
def sweden(shared):
    data = jm.read(shared / "data/hmd/SWE.csv.gz").query("sex == 'female' and age <= 100")
    return data[data["year"].isin([1950, 2010])].rename(columns={"year": "k"})


@pytest.mark.parametrize("law", ["gompertz", "makeham", "kannisto", "siler", "heligman_pollard"])
def test_deaths(sweden, law):
    quantity = "e0" if law in ("siler", "heligman_pollard") else "e80"
    assert_matches_refitting(sweden.query("deaths > 0"), law, quantity, "deaths")


def test_an_optimum_on_a_bound(gompertz):
    data = gompertz()
    data["deaths"] -= 1.0
    assert assert_matches_refitting(data, "makeham", "e65", "deaths") == {"boundary"}


@pytest.mark.parametrize("wrt", ["deaths", "exposure"])
@pytest.mark.parametrize(
    "options", [{}, {"loss": "binomial"}, {"loss": "poisson", "exposure": "initial"}]
)
def test_either_kind_of_exposure(gompertz, wrt, options):
    data = gompertz(a=2e-5, exposure=3e4, seed=1)
    assert_matches_refitting(data, "gompertz", "e65", wrt, **options)


def test_bare_rates(gompertz):
    data = gompertz(exposure=3e4, seed=1).eval("rate = deaths / exposure")[["k", "age", "rate"]]
    assert_matches_refitting(data, "gompertz", "e65", "rate")
    fits = jm.fit(data, "gompertz")
    with pytest.raises(jm.InputError, match="parameters, rate"):
        fits.sensitivity("e65", "deaths")
    with pytest.raises(jm.InputError, match="needs exposures"):
        fits.estimate("e65", method="bootstrap")


def test_zero_missing_and_absent_cells(gompertz):
    data = gompertz(2).query("k == 0 or age != 50").copy()
    data.loc[data["age"] == 31, "deaths"] = 0
    data.loc[data["age"] == 32, "deaths"] = np.nan
    fits = jm.fit(data, "gompertz")
    found = fits.sensitivity("e65", "deaths")
    assert found["age"].tolist() == data["age"].tolist()
    assert found.loc[2, ["derivative", "elasticity"]].tolist() == [0, 0]
    data.loc[1, "deaths"] = 1e-3
    change = jm.fit(data, "gompertz").estimate("e65")["value"] - fits.estimate("e65")["value"]
    assert found["derivative"][1] == pytest.approx(change[0] / 1e-3, rel=1e-4)


def test_parameters(gompertz, e65):
    found = jm.fit(gompertz(), "gompertz").sensitivity("e65").set_index("parameter")
    in_a = (e65(5.001e-5, 0.1) - e65(4.999e-5, 0.1)) / 2e-8
    in_b = (e65(5e-5, 0.100001) - e65(5e-5, 0.099999)) / 2e-6
    assert_allclose(found["derivative"], [in_a, in_b], rtol=1e-6)
    assert found["elasticity"]["b"] == pytest.approx(in_b * 0.1 / e65(5e-5, 0.1))


def test_an_unidentified_fit_has_an_interval_but_no_derivative(gompertz):
    law = jm.Law(
        lambda x, a, c, b: a * c * jnp.exp(b * x),
        bounds={"a": (0, None), "c": (0, None)},
        start={"a": 1e-2, "c": 1e-2, "b": 0.1},
    )
    with pytest.warns(jm.FitWarning):
        fits = jm.fit(gompertz(), law)
    with pytest.warns(jm.FitWarning, match="no derivative"):
        found = fits.sensitivity("e65", "deaths")
    assert found["derivative"].isna().all()
    assert set(found["status"]) == {"unidentified"}
    plain = jm.fit(gompertz(), "gompertz").estimate("e65")
    assert_allclose(fits.estimate("e65")["se"], plain["se"], rtol=0.01)


def test_parameters_share_a_difference_exactly_as_the_closed_form_says(gompertz):
    before = jm.fit(gompertz().assign(year=1950), "gompertz")
    after = jm.fit(gompertz(a=2e-5, b=0.105).assign(year=2000), "gompertz")
    found = jm.decompose(before, after, "m65")
    assert found.columns[:4].tolist() == ["k", "year_before", "year_after", "parameter"]
    # ln m is linear along the path, so each parameter has its share of the change in ln m.
    logs = np.array([np.log(2 / 5), 0.005 * 65.5])
    change = 5e-5 * np.exp(6.55) * np.expm1(logs.sum())
    assert_allclose(found["contribution"], change * logs / logs.sum(), rtol=1e-7)


def test_ages_share_a_difference_as_in_arriagas_method(gompertz):
    before, after = jm.fit(gompertz(), "gompertz"), jm.fit(gompertz(a=4e-5), "makeham")
    found = jm.decompose(before, after, "e30", by="age")

    def arriaga(one, other):
        gap = (other["ex"] - one["ex"]) * one["lx"] / 1e5
        return gap - gap.shift(-1, fill_value=0)

    old, new = before.life_table(), after.life_table()
    assert found["age"].tolist() == list(range(30, 111))
    assert_allclose(found["contribution"], (arriaga(old, new) - arriaga(new, old)) / 2, atol=5e-4)
    assert found["contribution"].sum() == pytest.approx(new["ex"][0] - old["ex"][0], abs=1e-12)
    with pytest.raises(jm.InputError, match="by='age'"):
        jm.decompose(before, after, "e30")


def test_the_parts_of_a_gap_between_the_sexes_sum_to_it():
    data = jm.simulate(regions=2, years=2)
    men = jm.fit(data.query("sex == 'male'"), "siler")
    women = jm.fit(data.query("sex == 'female'"), "siler")
    total = jm.decompose(men, women, "e0").groupby(["region", "year"])["contribution"].sum()
    assert_allclose(total, women.estimate("e0")["value"] - men.estimate("e0")["value"], atol=1e-10)


def test_pairing(gompertz):
    def fit(keys):
        return jm.fit(gompertz(4).query("k in @keys"), "gompertz")

    against_one = jm.decompose(fit([0]), fit([1, 2]), "m65")
    assert against_one["k_after"].tolist() == [1, 1, 2, 2]
    assert_allclose(against_one["contribution"], 0, atol=1e-12)
    with pytest.warns(jm.DataWarning, match="2 schedules have no partner"):
        assert set(jm.decompose(fit([0, 1]), fit([1, 2]), "m65")["k"]) == {1}
    with pytest.raises(jm.InputError, match="No schedule has the same k"):
        jm.decompose(fit([0, 1]), fit([2, 3]), "m65")


def test_the_example_splits_the_whole_gain(run_example):
    found = run_example("sensitivity").variables
    before, after = (found[side].estimate("e0")["value"] for side in ("before", "after"))
    gains = found["parts"].groupby("sex")["contribution"].sum()
    np.testing.assert_allclose(gains, after - before)
    assert (found["slopes"].loc[[0, 20, 40, 60, 80]] < 0).all(axis=None)
