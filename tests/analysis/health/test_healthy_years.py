"""Sullivan's method."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxmort as jm


@pytest.fixture
def data(by_cause, added):
    cells = added(by_cause(2e5))
    return cells.assign(prevalence=0.03 + (cells["age"] / 110) ** 3, n=400 - 3 * cells["age"])


@pytest.mark.parametrize("age", [0, 65])
def test_the_formulas_of_the_sullivan_guide(data, age):
    # Jagger, Van Oyen and Robine (2014), with the variance of the open group's rate added.
    table = jm.life_table(data.drop(columns=["prevalence", "n"]))
    table, data = table[table["age"] >= age], data[data["age"] >= age]
    alive, ill = table["lx"] / table["lx"].iloc[0], data["prevalence"]
    healthy = (table["Lx"] * (1 - ill))[::-1].cumsum()[::-1] / table["lx"]
    of_survey = np.sum((table["Lx"] / table["lx"].iloc[0]) ** 2 * ill * (1 - ill) / data["n"])
    lost = (table["width"] - table["ax"]) * (1 - ill) + healthy.shift(-1)
    of_deaths = (alive * lost * table["qx"]) ** 2 * (1 - table["qx"]) / data["deaths"]
    of_deaths.iloc[-1] = (alive * healthy).iloc[-1] ** 2 / data["deaths"].iloc[-1]
    found = jm.healthy_years(data, size="n", age=age)
    expected = healthy.iloc[0], np.sqrt(of_survey + of_deaths.sum()), table["ex"].iloc[0]
    assert_allclose(found[["value", "se", "ex"]], [expected])
    without = jm.healthy_years(data.drop(columns="n"), age=age)
    assert_allclose(without["se"], np.sqrt(of_deaths.sum()))


def test_a_constant_force_and_a_step_in_health():
    table = pd.DataFrame({"age": range(60, 81), "rate": 0.1, "width": [1] * 20 + [np.inf]})
    survey = pd.DataFrame({"age": ["60-69", "70+"], "prevalence": [0.1, 0.5], "asked": [100, 50]})
    table = jm.life_table(table, method="constant_hazard")
    found = jm.healthy_years(table, survey, "asked", age=[60, 70])
    early, late = 10 * -np.expm1(-1), 10 * np.exp(-1)
    assert_allclose(found["value"], [0.9 * early + 0.5 * late, 5])
    assert_allclose(
        found["se"] ** 2, [early**2 * 0.09 / 100 + late**2 * 0.25 / 50, 100 * 0.25 / 50]
    )


def test_the_interval_covers(by_cause, added, data):
    true = jm.healthy_years(data, size="n")["value"].item()
    cells = added(by_cause(2e5, areas=1000)).merge(data[["age", "prevalence", "n"]])
    cells["prevalence"] = (
        np.random.default_rng(0).binomial(cells["n"], cells["prevalence"]) / cells["n"]
    )
    found = jm.healthy_years(cells, size="n")
    assert 0.93 <= np.mean((found["lower"] < true) & (true < found["upper"])) <= 0.97


def test_one_survey_serves_many_years():
    cells = jm.simulate(regions=1, years=2)
    survey = pd.DataFrame({"sex": ["female", "male"], "age": 65, "prevalence": [0.5, 0.25]})
    found = jm.healthy_years(cells, survey)
    assert_allclose(found["value"] / found["ex"], [0.5, 0.5, 0.75, 0.75])
    with pytest.warns(jm.DataWarning, match="2 of 4 values are no_data.*sex=male"):
        assert jm.healthy_years(cells, survey[:1])["status"].tolist()[1:3] == ["ok", "no_data"]


def test_a_missing_prevalence_matters_only_from_the_age_asked(data):
    data = data.drop(columns="n")
    blank = data.assign(prevalence=data["prevalence"].where(data["age"] >= 15))
    with pytest.warns(jm.DataWarning, match="lack the prevalence"):
        found = jm.healthy_years(blank, age=[0, 65])
    assert found["status"].tolist() == ["no_data", "ok"]
    assert_allclose(found["value"][1], jm.healthy_years(data)["value"])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"prevalence": 12}, "prevalence of sex=male at age 40 is 12.*percent"),
        ({"prevalence": -0.1}, "at age 40 is -0.1"),
        ({"n": 0}, "size of sex=male at age 40 is 0"),
    ],
)
def test_a_faulty_cell_is_named(data, change, words):
    data.loc[data["age"] == 40, list(change)] = list(change.values())
    with pytest.raises(jm.InputError, match=words):
        jm.healthy_years(data.assign(sex="male"), size="n")


def test_a_survey_whose_groups_cut_the_tables_is_refused(data):
    survey = pd.DataFrame({"age": [65, 72], "prevalence": 0.3})
    with pytest.raises(jm.InputError, match="70–74 does not lie within the survey's group 65–71"):
        jm.healthy_years(data.drop(columns=["prevalence", "n"]), survey)


def test_a_surveys_groups_that_were_copied_to_single_years_are_warned_of():
    cells = jm.simulate(regions=1, years=1)
    with pytest.warns(jm.DataWarning, match="too narrow"):
        jm.healthy_years(cells.assign(Prevalence=cells["age"] // 10 / 20), size=500)
