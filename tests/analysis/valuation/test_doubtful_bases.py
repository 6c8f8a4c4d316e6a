"""Bases and members that would give a wrong value in silence."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxmort as jm

MAN = pd.DataFrame({"sex": ["male"], "age": [65]})


def annuity(basis, members=MAN, **options):
    return jm.value(basis, members, interest=0.03, **options).table["value"]


def test_a_forecast_over_cohorts_is_valued_on_its_rates(nation):
    cohorts = nation.assign(cohort=nation["year"] - 60).drop(columns="year")
    future = jm.fit(cohorts, "gompertz", ages=(55, 100)).forecast(1970, over="cohort")
    member = MAN.assign(cohort=1965)
    with pytest.raises(jm.InputError, match=r"not over calendar years.*predict\(\)"):
        annuity(future, member, year=2030)
    own = future.estimate("annuity(65, 0.03)").query("sex == 'male' and cohort == 1965")
    assert_allclose(annuity(future.predict(), member, year=2030), own["value"], rtol=1e-6)


def test_a_regression_is_forecast_by_its_parameters(nation):
    fits = jm.fit(nation, "gompertz", ages=(55, 100), covariates={"a": "sex + year"})
    future = fits.forecast(2080, method="parameters")
    own = future.estimate("annuity(65, 0.03)", cohort=True).query("sex == 'male' and year == 2025")
    assert_allclose(annuity(future, year=2025), own["value"], rtol=1e-6)


def test_thin_series_of_a_covariate_need_a_trend(experience):
    pensions = np.arange(20.0) * 500 + 3000
    data = pd.concat([experience(y, pensions, 20.0).assign(year=y) for y in range(2014, 2020)])
    formula = {"a": "sex + log(pension)"}
    fits = jm.fit(data, "gompertz", ages=(60, 95), covariates=formula, across="year")
    members = pd.DataFrame({"sex": "male", "age": 75, "pension": pensions})
    with pytest.raises(jm.InputError, match=r"differ by chance.*jump_off='fitted'"):
        annuity(fits.forecast(2070, trend=0.01, jump_off="observed"), members, year=2020)
    smooth = annuity(fits.forecast(2070, trend=0.01, jump_off="fitted"), members, year=2020)
    assert smooth.is_monotonic_increasing or smooth.is_monotonic_decreasing


def test_survivors_that_stop_early_are_warned_of(table):
    men = table.query("sex == 'male' and age <= 80")
    alive = np.cumprod(np.append(1e5, 1 - men["probability"][:-1]))
    with pytest.warns(jm.DataWarning, match="age 80 where all who are left are taken to die"):
        annuity(men[["age"]].assign(survivors=alive))


def test_an_open_group_is_warned_of_until_it_is_closed_by_a_law(nation):
    data = nation.assign(age=nation["age"].clip(upper=85))
    data = data.groupby(["sex", "year", "age"], as_index=False).sum()
    data["width"] = np.where(data["age"] == 85, np.inf, 1)
    last = data.query("year == 2019")
    with pytest.warns(jm.DataWarning, match="hold for ever.*close='kannisto'"):
        annuity(jm.life_table(last))
    closed = jm.life_table(last, close=jm.fit(last, "kannisto", ages=(60, 84)))
    assert annuity(closed, MAN.assign(age=100)).item() < 3
    with pytest.warns(jm.DataWarning, match="one rate for all ages from 85"):
        annuity(jm.lee_carter(data).forecast(2070), year=2020)


@pytest.mark.parametrize("covariates", [None, {"a": "sex + C(duration)"}])
def test_select_rates_do_not_hold_for_life(experience, covariates):
    data = experience().rename(columns={"pension": "duration"})
    data["duration"] = data["duration"].rank(method="dense").astype(int) - 1
    fits = jm.fit(data, "gompertz", ages=(60, 95), covariates=covariates)
    with pytest.raises(jm.InputError, match="'duration' of 2 or more"):
        annuity(fits, MAN.assign(duration=0))
    ultimate = fits.select(sex="male", duration=2).estimate("annuity(65, 0.03)")["value"]
    assert_allclose(annuity(fits, MAN.assign(duration=7)), ultimate, rtol=1e-6)


def test_pensions_in_thousands_are_warned_of(experience):
    fits = jm.fit(experience(), "gompertz", ages=(60, 95), covariates={"a": "sex + log(pension)"})
    with pytest.warns(jm.DataWarning, match="far beyond"):
        annuity(fits, MAN.assign(pension=5.0))


def test_a_misspelt_key_of_the_spouse_is_refused(table, members):
    spouse = {"age": "spouse_age", "sex": "spouse_sex", "pention": "pension"}
    with pytest.raises(jm.InputError, match=r"'pention'\. Did you mean 'pension'"):
        annuity(table, members, reversion=0.5, spouse=spouse)


def test_dates_of_birth_may_be_text(table):
    assert_allclose(annuity(table, MAN.assign(age="1960-01-01"), year=2025), annuity(table))
