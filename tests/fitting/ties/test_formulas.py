"""A formula means what it says, for each group and at new values of the keys."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import jaxmort as jm
from tests.fitting.ties.test_covariates import experience, glm


@pytest.fixture(scope="module")
def data():
    return experience().query("band == 'low'").drop(columns="band")


def fit(data, formula, **options):
    return jm.fit(data, "gompertz", covariates={"a": formula}, ages=(50, 99), **options)


@pytest.mark.parametrize("kind", ["int64", "int32", "uint32", "Int64"])
def test_whole_numbers_do_not_overflow(data, kind):
    rich = data.assign(income=(data["year"] - 2014) * 1_500_000).drop(columns="year")
    formula = "sex + I(income**3 / 1e18)"
    expected = glm(rich.astype({"income": float}), f"{formula} + x").params
    found = fit(rich.astype({"income": kind}), formula).effects()["estimate"]
    assert_allclose(found, expected, rtol=1e-6)


def test_whole_levels_are_named_as_whole_numbers(data):
    terms = fit(data, "C(year // 2) + C(year > 2018):sex + sex").effects()["term"].tolist()
    assert terms[:3] == ["Intercept", "C(year // 2)[T.1008]", "C(year // 2)[T.1009]"]
    assert "C(year)[T.2016]" in fit(data, "C(year)").effects()["term"].tolist()
    with pytest.raises(jm.InputError, match="too many digits"):
        fit(data.assign(year=data["year"] + 2**60), "C(year)")


@pytest.mark.parametrize(
    ("formula", "year", "level"),
    [
        ("C(year // 2)", 2024, "1012"),
        ("C(year % 7):sex + sex", 2020, "4"),
        ("C(year)", 2020, "2020"),
    ],
)
def test_an_unseen_level_is_named(data, formula, year, level):
    fits = fit(data, formula)
    with pytest.raises(jm.InputError, match=f"Unknown level of .* {level}\\."):
        fits.at(pd.DataFrame({"sex": ["male"], "year": year}))


def test_a_new_value_in_a_seen_level_takes_that_level(data):
    fits = fit(data, "C(year // 2)")
    new = fits.at(pd.DataFrame({"sex": ["male"], "year": 2014})).table
    assert_allclose(new["a"], fits.select(sex="male", year=2015).table["a"])


def test_a_level_that_is_not_listed_is_named(data):
    with pytest.raises(jm.InputError, match="level 2019, which"):
        fit(data, "C(year, levels=[2015, 2016, 2017, 2018])")
    with pytest.raises(jm.InputError, match="level 'male', which"):
        fit(data.rename(columns={"sex": "the sex"}), "C(`the sex`, levels=['female', 'x'])")


def test_a_derived_baseline_without_deaths_is_named(data):
    with pytest.raises(jm.InputError, match=r"no deaths with .*year // 2=1007"):
        fit(data.assign(deaths=data["deaths"] * (data["year"] > 2015)), "sex + C(year // 2)")


@pytest.mark.parametrize("formula", ["sex + cr(year, df=3)", "sex * cr(year, df=3)"])
def test_a_natural_spline_fits_beside_the_intercept(data, formula):
    fits = fit(data, formula)
    expected = glm(data, formula.replace("df=3", "df=2, constraints='center'") + " + x")
    assert_allclose(fits.table["deviance"].sum(), expected.deviance, rtol=1e-8)
    assert len(fits.effects()) == len(expected.params)
    assert_allclose(fits.at(fits.table[["sex", "year"]]).table["a"], fits.table["a"])


@pytest.mark.parametrize(
    "formula", ["sex + C(year)", "sex + C(year, contr.sum)", "sex + bs(year, df=2, degree=1)"]
)
def test_a_group_that_starts_later_has_the_terms_that_it_would_have_alone(data, formula):
    late = experience(1).query("band == 'low' and year > 2016 and age >= 60").drop(columns="band")
    parts = {"early": data, "late": late}
    fits = fit(pd.concat(parts, names=["scheme"]).reset_index("scheme"), formula)
    new = pd.DataFrame({"sex": ["male"], "year": 2018})
    for scheme, own in parts.items():
        among, alone = fits.select(scheme=scheme), fit(own, formula)
        for ask in (lambda f: f.effects(), lambda f: f.at(new).life_table()):
            assert_frame_equal(ask(among).drop(columns="scheme"), ask(alone), rtol=1e-5)
    with pytest.raises(jm.InputError, match=r"2015|bounds"):
        fits.at(new.assign(scheme="late", year=2015))


def test_a_level_made_by_scaling_is_judged_on_the_fitted_scale(data):
    with pytest.raises(jm.InputError, match="Unknown level"):
        fit(data, "C(scale(year) // 1)").at(pd.DataFrame({"sex": ["male"], "year": 2021}))


def test_comparisons_are_not_added_as_truths(data):
    with pytest.raises(jm.InputError, match="Make numbers of them"):
        fit(data, "sex + I((year > 2015) + (year > 2017))")
    found = fit(data, "sex + I(1*(year > 2015) + 1*(year > 2017))").effects()["estimate"]
    steps = data.assign(steps=np.digitize(data["year"], [2016, 2018]))
    assert_allclose(found, glm(steps, "sex + steps + x").params, rtol=1e-6)


def test_rows_at_the_fitted_keys_are_the_fits_even_with_an_anchor(data):
    fits = fit(data, "sex + year", anchor={"age": 105, "rate": 0.5, "deaths": 500}, errors="scaled")
    again = fits.at(fits.table[["sex", "year"]].astype(object))
    for ask in (lambda f: f.estimate("e65"), lambda f: f.coefficients()):
        assert_allclose(ask(again).select_dtypes(float), ask(fits).select_dtypes(float), rtol=1e-6)


def test_members_of_other_ages_are_compared(data):
    members = pd.DataFrame({"member": [1, 2], "sex": "male", "year": 2016, "age": [60, 70]})
    found = fit(data, "sex + year").at(members).estimate("e65", versus={"member": 1})
    assert found["value"].tolist() == [0, 0]
