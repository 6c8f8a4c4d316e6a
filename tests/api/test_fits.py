"""`Fits` is a face over a state that nothing a user does can change."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import jaxmort as jm


def test_edits_to_the_table_reach_no_other_result(adults):
    fits = jm.fit(adults, "makeham")

    def results():
        law, line = jm.relational(fits, "proportional_hazards"), fits.plot("parameters").axes[0]
        rates = jm.rates(law, {"hazard_ratio": 1.0}, [50, 60])
        return repr(fits), rates.tolist(), line.get_xlim(), fits.plot().axes[0].get_title("left")

    before = results()
    fits.table["a"] *= 2
    fits.table["status"] = "invalid"
    assert results() == before


def test_edits_to_the_arguments_do_not_reach_the_fit(adults):
    fixed = {"c": 1e-3}
    fits = jm.fit(adults, "makeham", fixed=fixed)
    fixed["c"] = 0.5
    assert fits.select().table["c"].item() == 1e-3


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda f: pickle.loads(pickle.dumps(f))]
)
def test_fits_can_be_copied_and_pickled(adults, clone):
    for law in ("makeham", jm.relational(adults, "proportional_hazards")):
        fits = jm.fit(adults, law, devices="cpu")
        fits.table["note"] = "mine"
        twin = clone(fits)
        pd.testing.assert_frame_equal(twin.table, fits.table)
        pd.testing.assert_frame_equal(twin.predict(), fits.predict())


@pytest.mark.parametrize("exposure", [0, np.nan])
def test_deaths_without_exposure_are_reported(adults, exposure):
    data = adults.copy()
    data.loc[5, ["deaths", "exposure"]] = 500, exposure
    with pytest.warns(jm.FitWarning, match="500 deaths are left out.*age 35") as caught:
        row = jm.fit(data, "makeham").table.iloc[0]
    assert (row["n_ages"], row["n_dropped"]) == (len(data) - 1, 1)
    assert caught[0].filename == __file__


def test_deaths_in_an_open_group_of_probabilities_are_reported(adults):
    data = adults.assign(width=np.where(adults["age"] == 95, np.inf, 1))
    with pytest.warns(jm.FitWarning, match=f"{data['deaths'].iloc[-1]:g} deaths are left out"):
        assert jm.fit(data, "makeham", loss="binomial").table["n_dropped"].item() == 1


def test_a_ratio_is_tested_against_one(adults):
    fits = jm.fit(adults, jm.relational(adults, "proportional_hazards"))
    assert fits.coefficients()[["value", "p"]].iloc[0].tolist() == approx([1, 1], abs=1e-4)


def test_the_same_curves_share_a_rank(adults):
    ranked = jm.compare(adults, ["beard", "gamma_gompertz", "makeham"], ages=(30, 95))
    assert ranked["rank"].tolist() == [2, 2, 1]
    assert ranked["delta"][0] == ranked["delta"][1]
