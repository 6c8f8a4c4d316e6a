"""The hazard is integrated over the first years of life, unless `age_offset` is a number."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import jaxmort as jm

SILER = {"a1": 0.02, "b1": 6.0, "c": 1e-4, "a2": 2e-5, "b2": 0.1}


def siler_total(x):
    a1, b1, c, a2, b2 = SILER.values()
    return -a1 / b1 * np.expm1(-b1 * x) + c * x + a2 / b2 * np.expm1(b2 * x)


def exact_counts(rate):
    return pd.DataFrame({"age": np.arange(len(rate)), "deaths": 1e6 * rate, "exposure": 1e6})


@pytest.mark.parametrize("edges", [range(6), [0, 1 / 52, 1 / 12, 1, 2], [0.5, 1.5, 2.5]])
@pytest.mark.parametrize("is_own", [False, True])
def test_rates_below_five_are_the_hazard_s_mean(edges, is_own):
    siler, edges = jm.get_law("siler"), np.array(edges, float)
    own = jm.Law(lambda x, a1, b1, c, a2, b2: siler.formula(x, a1, b1, c, a2, b2), start=SILER)
    rates = jm.rates(own if is_own else siler, SILER, edges[:-1], widths=np.diff(edges))
    assert rates == approx(np.diff(siler_total(edges)) / np.diff(edges), rel=2e-4)


def test_a_number_keeps_its_meaning_and_later_years_take_their_middle():
    x = np.arange(10.0)
    hazard = np.asarray(jm.get_law("siler").hazard(x + 0.5, SILER))
    assert jm.rates("siler", SILER, x, age_offset=0.5) == approx(hazard, rel=1e-12)
    assert jm.rates("siler", SILER, x)[5:] == approx(hazard[5:], rel=1e-12)


def test_siler_gives_back_the_parameters_of_exact_rates():
    row = jm.fit(exact_counts(np.diff(siler_total(np.arange(102.0)))), "siler").table.iloc[0]
    assert row[list(SILER)].tolist() == approx(list(SILER.values()), rel=2e-3)


def test_a_hazard_that_is_infinite_at_birth_is_integrated():
    law, params = jm.get_law("weibull"), {"sigma": 4000.0, "m": 1000.0}
    rate = np.diff((np.arange(12.0) / params["m"]) ** (params["m"] / params["sigma"]))
    row = jm.fit(exact_counts(rate), law, ages=(0, 10)).table.iloc[0]
    assert row[list(params)].tolist() == approx(list(params.values()), rel=0.02)


def test_french_women_reach_65_by_the_law_as_by_its_table(hmd):
    women = hmd.query("country == 'FRA' and sex == 'female' and year == 2019")
    fits = jm.fit(women, "siler")
    lx = fits.life_table().set_index("age")["lx"]
    survival = fits.law.survival(lx.index, fits.table.iloc[0])
    assert np.asarray(survival) == approx(lx / lx[0], abs=1e-3)
    assert float(survival[65]) == approx(0.940, abs=1e-3)
