"""Faults that would give a wrong number with a clean status, each with its right value."""

import copy
import pickle

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import jaxmort as jm
from jaxmort.io.write import write_table
from tests.analysis.tables.test_tails import one

OPTIMA = ["converged", "boundary", "unidentified"]


def test_deaths_that_a_standard_lacks_are_reported(hmd):
    standard = one(hmd, "FRA", "male", 2019).query("age < 85")
    data = one(hmd, "SWE", "male", 2019)
    lost = data.query("85 <= age <= 95")["deaths"].sum()
    with pytest.warns(jm.DataWarning, match=f"{lost:,.0f} of 39,747 deaths are left out"):
        counted = jm.standardize(data, standard, ages=(55, 95))
    assert counted["deaths"][0] + lost == approx(39_747)


def test_deaths_without_exposure_are_counted_as_dropped(adults):
    data = adults.copy()
    data.loc[10, ["deaths", "exposure"]] = 500, 0
    with pytest.warns(jm.MortalityWarning):
        row = jm.fit(data, "gompertz").table.iloc[0]
    assert row["n_dropped"] == 1
    assert "500 deaths are left out" in row["message"]


def test_a_ratio_is_tested_against_one(adults):
    fits = jm.fit(adults, jm.relational(adults, "proportional_hazards"))
    assert fits.coefficients()["p"][0] == approx(1, abs=1e-4)


def test_the_same_curves_share_a_rank(hmd):
    ranks = jm.compare(one(hmd, "FRA", "female", 2019), ["beard", "gamma_gompertz"], ages=(80, 109))
    assert ranks["rank"].tolist() == [1, 1]


def test_qaic_divides_by_the_richest_laws_dispersion(adults):
    noisy = adults.assign(deaths=adults["deaths"] * (1 + 0.1 * (-1) ** adults["age"]))
    ranks = jm.compare(noisy, ["gompertz", "makeham"], criterion="qaic")
    rate = jm.fit(noisy, "makeham").predict()["rate"] * noisy["exposure"]
    dispersion = ((noisy["deaths"] - rate) ** 2 / rate).sum() / (66 - 3)
    assert ranks["qaic"].tolist() == approx(
        (np.array([4, 6]) - 2 * ranks["loglik"] / dispersion).tolist()
    )


def test_edits_of_the_table_reach_no_result_and_copies_are_whole(adults):
    fits = jm.fit(adults, "makeham")
    before = fits.estimate("e65")
    fits.table["b"] = 0.5
    for other in (fits, copy.deepcopy(fits), pickle.loads(pickle.dumps(fits))):
        pd.testing.assert_frame_equal(other.estimate("e65"), before)
    ratio = jm.fit(adults, jm.relational(fits, "proportional_hazards")).table["hazard_ratio"][0]
    assert ratio == approx(1, abs=1e-3)


@pytest.mark.parametrize(
    "key", [[b"a", b"b"], [[1], [2]], [2**70, 2**70 + 1], ["a\uffff", "b"]], ids=str
)
def test_odd_keys_give_a_result_or_a_clear_error(adults, key, tmp_path):
    data = pd.concat([adults] * 2, ignore_index=True)
    data["key"] = pd.Series([value for value in key for _ in range(66)], dtype=object)
    try:
        fits = jm.fit(data, "gompertz", by="key")
        fits.save(tmp_path / "fits.parquet")
        write_table(fits.table, tmp_path / "fits.xlsx")
    except jm.InputError as error:
        outcome = any(words in str(error) for words in ("key", "A sheet cannot hold"))
    else:
        outcome = jm.load(tmp_path / "fits.parquet").table["key"].tolist() == key
        assert len(pd.read_excel(tmp_path / "fits.xlsx")) == 2
    assert outcome


def test_a_reserved_key_is_refused_before_anything_is_written(adults, tmp_path):
    fits = jm.fit(adults.assign(**{"jaxmort.present": 1}), "gompertz", by="jaxmort.present")
    with pytest.raises(jm.InputError, match="Rename the key"):
        fits.save(tmp_path / "fits.parquet")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.filterwarnings("ignore::jaxmort.FitWarning")
class TestOptima:
    def test_makeham_in_a_year_of_war(self, hmd):
        row = jm.fit(one(hmd, "FRA", "male", 1915), "makeham", ages=(18, 60)).table.iloc[0]
        assert row["deviance"] == approx(32_940, abs=1)
        assert row["status"] in OPTIMA

    def test_makeham_finds_a_falling_hazard(self):
        age = np.arange(30, 96)
        data = pd.DataFrame({"age": age, "exposure": 1e6})
        data["deaths"] = 1e6 * (0.05 * np.exp(-0.05 * (age + 0.5)) + 1e-3)
        row = jm.fit(data, "makeham").table.iloc[0]
        assert row[["a", "b", "c"]].tolist() == approx([0.05, -0.05, 1e-3], rel=1e-4)

    def test_no_village_fits_worse_than_a_nested_law(self, hmd):
        data = hmd[hmd["year"] % 10 == 0].dropna()
        share = 200 / data.groupby(["country", "sex", "year"])["exposure"].transform("sum")
        deaths = np.random.default_rng(1).poisson(data["deaths"] * share)
        data = data.assign(deaths=deaths, exposure=data["exposure"] * share)
        small, large = (jm.fit(data, law).table["deviance"] for law in ("gompertz", "makeham"))
        assert large.notna().sum() > 500
        assert not (large > small + 0.01).any()

    def test_a_best_fit_at_infinity_is_no_optimum(self):
        data = pd.DataFrame({"age": range(60, 70), "deaths": [0] * 9 + [5], "exposure": 100})
        row = jm.fit(data, "gompertz").table.iloc[0]
        assert row["status"] == "not_converged"
        assert "infinity" in row["message"]

    def test_a_users_law_starts_from_the_laws_it_contains(self, adults):
        def waves(x, a, b, height):
            return a * jnp.exp(b * x + height * jnp.sin(x / 9))

        # From this start, the law overflows at every age.
        shape = {
            "bounds": {"a": (0, None)},
            "start": {"a": 1.0, "b": 50, "height": 0},
            "log_scale": ["a"],
        }
        law = jm.Law(waves, contains={"gompertz": {"height": 0}}, **shape)
        row = jm.fit(adults, law).table.iloc[0]
        assert row["status"] == "converged"
        assert row["deviance"] <= jm.fit(adults, "gompertz").table["deviance"][0]
