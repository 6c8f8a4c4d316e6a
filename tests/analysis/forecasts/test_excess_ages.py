"""Excess deaths where the observed ages are not the fitted ones."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import jaxmort as jm

SINGLE, FIVES, WIDE = range(60, 95), range(60, 95, 5), [60, 75]


def grouped(data, starts, end=95):
    starts = np.array(starts)
    group = np.searchsorted(starts, data["age"], "right") - 1
    data = data.assign(age=starts[group], width=np.diff(starts, append=end)[group])
    return data.groupby(["year", "age", "width"], as_index=False)[["deaths", "exposure"]].sum()


def future_of(data, name="lee_carter"):
    past = data.query("year <= 2010")
    model = jm.lee_carter(past) if name == "lee_carter" else jm.fit(past, name)
    return model.forecast(2012, paths=20)


def with_exposure(data, exposure):
    return data.assign(deaths=data["deaths"] / data["exposure"] * exposure, exposure=exposure)


@pytest.fixture(scope="module")
def nation(exact, hazard):
    """Those born from 1935 to 1942 are twice as many as the others."""
    born = exact["year"] - exact["age"]
    return with_exposure(
        exact, 1e5 * (1 + born.between(1935, 1942)) * np.exp(-10 * hazard(2010, exact["age"]))
    )


@pytest.mark.parametrize("name", ["gompertz", "lee_carter"])
@pytest.mark.parametrize("starts", [FIVES, WIDE])
def test_wide_groups_are_weighted_by_the_real_population(exact, nation, name, starts):
    for data in (exact, nation):  # the one keeps its ages, and the other its cohorts
        found = future_of(data, name).excess(grouped(data, starts))
        assert found["expected"].to_numpy() == approx(found["deaths"].to_numpy(), rel=1e-3)


@pytest.mark.parametrize("name", ["gompertz", "lee_carter"])
@pytest.mark.parametrize("starts", [SINGLE, FIVES, range(60, 95, 10)])
def test_a_fit_to_groups_has_no_bias_in_any_others(exact, name, starts):
    found = future_of(grouped(exact, FIVES), name).excess(grouped(exact, starts))
    assert found["expected"].to_numpy() == approx(found["deaths"].to_numpy(), rel=1e-3)


def test_a_wide_group_far_ahead_is_in_doubt(exact):
    future = jm.lee_carter(exact.query("year <= 2002")).forecast(2012, paths=20)
    future.excess(grouped(exact, [60]).query("year == 2003"))
    future.excess(exact)
    with pytest.warns(jm.DataWarning, match="assumed spread of ages"):
        future.excess(grouped(exact, [60]).query("year == 2012"))


def test_the_groups_of_another_population_are_in_doubt(exact, nation):
    future = future_of(exact)
    future.excess(nation)
    future.excess(grouped(with_exposure(exact, 1e6 / 52), WIDE))
    for starts in (WIDE, [60]):
        with pytest.warns(jm.DataWarning, match="2 totals rest on an assumed spread of ages"):
            future.excess(grouped(nation, starts))


def test_a_part_of_a_fitted_group_is_in_doubt(exact):
    with pytest.warns(jm.DataWarning, match="assumed spread of ages.*age 75"):
        future_of(grouped(exact, WIDE)).excess(exact.query("age < 80"))


@pytest.mark.parametrize("ages", [(80, 84), (60, 61), (93, 94)])
def test_absent_rows_are_named(exact, ages):
    data = exact[~((exact["year"] == 2012) & exact["age"].between(*ages))]
    with pytest.warns(jm.DataWarning, match=f"1 totals .* no row .*year=2012, age {ages[0]}"):
        future_of(exact).excess(data)


def test_a_gap_is_named_without_another_year_to_show_it(exact):
    with pytest.warns(jm.DataWarning, match="no row .*age 80"):
        future_of(exact).excess(exact.query("year == 2012 and age != 80"))


def test_chosen_and_empty_ages_need_no_rows(exact):
    bands = exact.assign(band=np.where(exact["age"] < 75, "young", "old"))
    assert len(future_of(exact).excess(bands)) == 4
    thin = with_exposure(exact, np.where(exact["age"] < 93, 1e6, 2))
    assert len(future_of(thin).excess(thin.query("year != 2012 or age != 93"))) == 2


@pytest.mark.parametrize("country", ["SWE", "USA"])
def test_national_groups_give_the_excess_of_single_ages(shared, country):
    data = pd.read_csv(shared / "data" / "hmd" / f"{country}.csv.gz").query("sex == 'male'")
    past, later = data.query("1990 <= year <= 2017"), data.query("year == 2018")
    future = jm.lee_carter(past).forecast(2018, paths=20)
    single = future.excess(later)["expected"].item()
    for starts in ([0, 1, *range(5, 90, 5)], [0, 15, 65, 75, 85], [0, 65]):
        found = future.excess(grouped(later, starts, np.inf))
        assert found["expected"].item() == approx(single, rel=3e-3)
