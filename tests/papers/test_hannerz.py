"""Hannerz (2001): relations to a standard, two laws and the reducible model."""

from functools import cache

import numpy as np
import pytest
from scipy.special import xlogy

import jaxmort as jm
from tests.papers.conftest import ENTRIES

GROUPS = ["single", "married", "divorced", "psychosis", "drug_abuse", "ami", "insured"]
LAWS = {"female": "hannerz", "male": "hannerz_hump"}
# The shifts that are separate for each duration, and those common to all. The rest are absent.
MODELS = {
    "female": {
        "W1": ("theta0 theta2 theta3", ""),
        "W2": ("theta0", "theta2 theta3"),
        "W3": ("", "theta0 theta2 theta3"),
        "W4": ("theta0", ""),
        "W5": ("", ""),
    },
    "male": {
        "M1": ("theta0 theta2 theta3 beta", ""),
        "M2": ("theta0", "theta2 theta3 beta"),
        "M3": ("", "theta0 theta2 theta3 beta"),
        "M4": ("theta0", ""),
        "M5": ("theta0", "theta2 theta3"),
        "M6": ("theta0", "theta3"),
        "M7": ("", ""),
    },
}
SIZES = {"female": [9, 5, 3, 3, 0], "male": [12, 6, 4, 3, 5, 4, 0]}


@pytest.fixture(scope="module")
def standards(shared):
    sweden = jm.read(shared / "data" / "hmd" / "SWE.csv.gz").query("year == 1982")
    return cache(lambda sex: jm.fit(sweden[sweden.sex == sex], LAWS[sex], loss="binomial"))


@pytest.fixture(scope="module")
def models(standards):
    @cache
    def of(sex):
        law = jm.relational(standards(sex), "reducible", ages=(15, 94))
        return {
            name: jm.fit(
                insured(sex),
                law,
                exposure="initial",
                shared=dict.fromkeys(common.split(), "duration"),
                fixed={shift: 0 for shift in law.parameters if shift not in separate + common},
            )
            for name, (separate, common) in MODELS[sex].items()
        }

    return of


def insured(sex):
    """Everyone starts two years into their age group, and is followed for a year."""
    data = jm.sample_data("sweden_insured")
    data = data[data.sex == sex]
    return data.assign(age=data.age + 2, width=1, exposure=data.exposure + data.deaths / 2)


def sex_of(model):
    return "female" if model.startswith("W") else "male"


@pytest.mark.entries("hannerz.standard.F")
def test_distribution_of_the_standard(entry):
    everyone = jm.sample_data("sweden_subgroups").query("group == 'all'")
    law = jm.relational(everyone, "proportional_odds")
    entry.check(1 - law.survival([37.5, 62.5, 87.5], {"odds_ratio": 1.0}))


@pytest.mark.entries("hannerz.ph.*", "hannerz.cdo.*")
def test_simple_relations(entry):
    data = jm.sample_data("sweden_subgroups")
    table = jm.standardize(data, data.query("group == 'all'")).set_index("group")
    relation = {"ph": "hazard", "cdo": "odds"}[entry.parts[1]]
    entry.check(table.loc[GROUPS, f"{relation}_{entry.parts[2]}"])


@pytest.mark.entries("hannerz.*.standard.*")
def test_standards(entry, standards):
    fits = standards(entry.sex)
    row = fits.table.iloc[0]
    assert row.status == "converged"
    entry.check(row[list(fits.law.parameters)] if entry.parts[-1] == "params" else row.deviance)


@pytest.mark.entries("hannerz.*.m2loglik")
def test_likelihoods(entry, models):
    """The paper leaves out the binomial coefficients."""
    sex = sex_of(entry.parts[1])
    dead, lives = insured(sex)[["deaths", "exposure"]].to_numpy().T
    saturated = np.sum(xlogy(dead, dead / lives) + xlogy(lives - dead, 1 - dead / lives))
    entry.check(models(sex)[entry.parts[1]].table.deviance.sum() - 2 * saturated)


@pytest.mark.entries("hannerz.W4.params", "hannerz.M6.params")
def test_shifts(entry, models):
    name = entry.parts[1]
    table = models(sex_of(name))[name].table.set_index("duration").loc[["11+", "6-10", "1-5"]]
    entry.check([*table.theta0, *(table.theta3.unique() if name == "M6" else [])])


@pytest.mark.entries("hannerz.*.selected")
def test_selection(entry, models):
    tests = jm.likelihood_ratio(models(entry.sex))
    assert tests.parameters.tolist() == SIZES[entry.sex]
    assert tests.model[tests.selected].item() == {"female": "W2", "male": "M6"}[entry.sex]
    entry.check(tests.parameters[tests.selected].item())


@pytest.mark.entries("hannerz.W4.p")
def test_proportional_odds_are_rejected_for_women(entry, models):
    entry.check(jm.likelihood_ratio(models("female")).set_index("model").p_value["W4"])


@pytest.mark.entries("hannerz.*.lr_from_print")
def test_printed_likelihoods_give_the_printed_tests(entry):
    printed = {
        name: (-ENTRIES[f"hannerz.{name}.m2loglik"]["printed"] / 2, size)
        for name, size in zip(MODELS[entry.sex], SIZES[entry.sex], strict=True)
    }
    entry.check(jm.likelihood_ratio(printed).p_value[1 : 1 + len(entry.fields["printed"])])


def test_example(run_on_sweden):
    assert "M6 4 33570.17 33570.28 0.110 True" in run_on_sweden("relational_models")[0]
