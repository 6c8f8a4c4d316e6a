"""Directly standardised rates."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxmort as jm

ESP = pd.Series(
    [10, 40, 55, 55, 55, 60, 60, 65, 70, 70, 70, 70, 65, 60, 55, 50, 40, 25, 15, 8, 2],
    [0, 1, *range(5, 96, 5)],
)


@pytest.fixture(scope="module")
def data():
    return jm.simulate(regions=1, years=12, person_years=5e6).drop(columns="region")


def by_hand(cells, weights):
    group = weights.index[np.searchsorted(weights.index, cells["age"], "right") - 1]
    sums = cells.groupby(group)[["deaths", "exposure"]].sum()
    return np.average(sums["deaths"] / sums["exposure"], weights=weights)


def test_the_example_of_fay_and_feuer():
    # Statistics in Medicine 16 (1997), 791-801: Down's syndrome at fifth and later births.
    age = [15, 20, 25, 30, 35, 40]
    births = [327, 30666, 123419, 149919, 104088, 34392]
    cells = pd.DataFrame({"age": age, "deaths": [0, 8, 63, 112, 262, 295], "exposure": births})
    people = [319933, 931318, 786511, 488235, 237863, 61313]
    standard = pd.DataFrame({"age": age, "width": 5, "population": people})
    found = jm.age_standardized(cells, standard)[["rate", "lower", "upper"]]
    assert_allclose(1e5 * found, [[75.5, 67.7, 188.3]], atol=0.05)


def test_the_published_rates_of_the_united_states():
    # Murphy et al. (2021), Mortality in the United States, 2020. NCHS Data Brief 427.
    rates = {
        2019: [553.0, 23.3, 13.4, 69.7, 128.8, 199.2, 392.4, 883.3, 1764.6, 4308.3, 13228.6],
        2020: [524.3, 22.7, 13.7, 84.2, 159.5, 248.0, 473.5, 1038.9, 2072.3, 4997.0, 15210.9],
    }
    ages = ["0", "1-4", *(f"{age}-{age + 9}" for age in range(5, 85, 10)), "85+"]
    cells = pd.DataFrame(rates, pd.Index(ages, name="age")).div(1e5).rename_axis(columns="year")
    found = jm.age_standardized(cells.stack().rename("rate").reset_index(), "us2000")
    assert_allclose(1e5 * found["rate"], [715.2, 835.4], atol=0.06)
    assert (found["status"] == "no_interval").all()


@pytest.mark.parametrize(
    ("standard", "share"),
    [("esp2013", 0.195), ("who2000", 0.08235 / 1.00035), ("us2000", 0.126387)],
)
def test_the_share_of_each_standard_that_is_over_65(standard, share):
    cells = pd.DataFrame({"age": [0, 65], "width": [65, np.inf], "rate": [0.0, 1.0]})
    assert_allclose(jm.age_standardized(cells, standard)["rate"], share, rtol=1e-5)


def test_groups_are_merged_on_either_side(data, by_cause, added):
    one = data.query("sex == 'male' and year == 2020")
    assert_allclose(jm.age_standardized(one)["rate"], by_hand(one, ESP))
    under_75 = jm.age_standardized(one, ages=(0, 74))
    assert_allclose(under_75["rate"], by_hand(one.query("age < 75"), ESP.loc[:70]))
    grouped = added(by_cause())
    to_85 = ESP.groupby(np.minimum(ESP.index, 85)).sum()
    assert_allclose(jm.age_standardized(grouped)["rate"], by_hand(grouped, to_85))
    with pytest.warns(jm.DataWarning, match="taken to be open"):
        assert_allclose(
            jm.age_standardized(grouped.drop(columns="width"))["rate"], by_hand(grouped, to_85)
        )


@pytest.mark.parametrize(
    ("starts", "options", "words"),
    [
        ([0, 18, 65], {}, "0–17 lies across age 1"),
        ([0, 1, 3, 10, 85], {}, "3–9 lies across age 5"),
        ([0, 70, 80], {"ages": (0, 74)}, "70–79 lies across age 75"),
        ([30, 65], {}, r"pass ages=\(30, None\)"),
        ([0, 65], {"ages": (0, 75)}, "whole groups"),
        ([0, 65], {"standard": "esp"}, "esp2013"),
    ],
)
def test_groups_that_do_not_nest_are_refused(starts, options, words):
    cells = pd.DataFrame({"age": starts, "width": np.diff(starts, append=np.inf), "rate": 0.01})
    with pytest.raises(jm.InputError, match=words):
        jm.age_standardized(cells, **options)


def test_a_rate_in_proportion_to_the_standard_has_exact_poisson_limits():
    cells = pd.DataFrame({"age": ESP.index, "exposure": ESP.to_numpy(), "deaths": 0.0})
    cells = pd.concat([cells.assign(n_=0), cells.assign(n_=7, deaths=7.0 * (cells["age"] == 80))])
    found = jm.age_standardized(cells)
    assert_allclose(1000 * found["lower"], [0, stats.chi2.ppf(0.025, 14) / 2])
    assert_allclose(1000 * found["upper"], stats.chi2.ppf(0.975, [2, 16]) / 2)


def test_causes_add_up_even_where_their_empty_rows_are_left_out(by_cause, added):
    cells = by_cause(2e5, areas=3)
    with pytest.warns(jm.DataWarning, match="taken to have no deaths"):
        found = jm.age_standardized(cells.query("deaths > 0 or cause == 'injury'"))
    assert_allclose(found.groupby("area")["rate"].sum(), jm.age_standardized(added(cells))["rate"])


def test_a_schedule_without_a_rate_has_a_status(by_cause, added):
    cells = added(by_cause(areas=5)).astype({"deaths": float})
    cells.loc[cells.eval("area == 0 and age == 40"), "deaths"] = np.nan
    cells.loc[cells.eval("area == 1 and age == 40"), "deaths"] = -1
    cells.loc[cells.eval("area == 3 and age == 85"), ["deaths", "exposure"]] = 0
    with pytest.warns(jm.DataWarning, match="merged with the one below.*invalid.*no_data"):
        found = jm.age_standardized(cells.query("not (area == 2 and age == 40)"))
    assert found["status"].tolist() == ["no_data", "invalid", "no_data", "ok", "ok"]
    assert found["rate"].isna().tolist() == [True, True, True, False, False]


def test_fits_have_the_rates_of_their_abridged_tables(data):
    last = data.query("year == 2020")
    fits = jm.fit(last, "heligman_pollard")
    found, observed = jm.age_standardized(fits), jm.age_standardized(last)
    abridged = fits.life_table(ESP.index).groupby("sex")["mx"]
    assert_allclose(found["rate"], abridged.agg(np.average, weights=ESP), rtol=5e-4)
    assert_allclose(found["rate"], observed["rate"], rtol=3e-3)
    assert_allclose(found["se"], observed["se"], rtol=0.1)
    assert_allclose(jm.age_standardized(fits.predict(range(111)))["rate"], found["rate"], rtol=1e-3)


def test_the_fit_of_one_cause_is_not_weighted_by_its_own_survivors(data):
    last = data.query("year == 2020 and sex == 'female'")
    tenth = last.assign(deaths=last["deaths"] / 10)
    fits = jm.fit(tenth, "gompertz", ages=(50, 100))
    with pytest.raises(jm.InputError, match=r"ages=\(50, None\)"):
        jm.age_standardized(fits, "us2000")
    found, observed = (jm.age_standardized(x, "us2000", ages=(50, None)) for x in (fits, tenth))
    assert_allclose(found["rate"], observed["rate"], rtol=0.08)


def test_a_forecast_has_the_limits_of_its_paths(data):
    future = jm.fit(data, "gompertz", ages=(60, 95)).forecast(2023, paths=200)
    found = jm.age_standardized(future, ages=(60, 69))

    def rate(table):
        groups = [(table.age >= age) & (table.age < age + 5) for age in (60, 65)]
        return (
            sum(w * (table.dx @ g) / (table.Lx @ g) for w, g in zip([6, 5.5], groups, strict=True))
            / 11.5
        )

    paths = future.paths(rate).groupby(["sex", "year"])["value"]
    assert_allclose(found["upper"], paths.quantile(0.975), rtol=1e-5)
    assert_allclose(found["se"], paths.std(ddof=0), rtol=1e-3)
    assert_allclose(found["rate"], future.estimate(rate)["value"], rtol=1e-5)


def test_an_export_of_wonder_gives_the_official_rates(shared):
    # Xu et al. (2020), Mortality in the United States, 2018. NCHS Data Brief 355.
    cells = jm.read(shared / "data/formats/cdc/Underlying Cause of Death, 1999-2018.txt")
    assert_allclose(
        1e5 * jm.age_standardized(cells, "us2000")["rate"][-2:], [731.9, 723.6], atol=0.05
    )


def test_the_oldest_ages_may_not_be_missing(data):
    one = data.query("sex == 'male' and year == 2020").assign(width=1)
    with pytest.raises(jm.InputError, match=r"are 0–89.*ages=\(0, 84\)"):
        jm.age_standardized(one.query("age < 90"), "us2000")
    with pytest.raises(jm.InputError, match="whole groups"):
        jm.age_standardized(one, "us2000", ages=(0, 89))
    with pytest.warns(jm.DataWarning, match="no_data"):
        assert jm.age_standardized(one.query("age != 90"), "us2000")["rate"].isna().all()


def test_a_suppressed_count_understates_its_cause(by_cause):
    cells = by_cause()
    is_hidden = cells.eval("cause == 'heart' and age == 5")
    with pytest.warns(jm.DataWarning, match="understated"):
        found = jm.age_standardized(cells.assign(deaths=cells["deaths"].mask(is_hidden)))
    assert found["status"].tolist() == ["ok", "understated", "ok"]
    zero = jm.age_standardized(cells.assign(deaths=cells["deaths"].mask(is_hidden, 0)))
    assert_allclose(found["rate"], zero["rate"])


def test_the_fit_of_a_cause_may_not_include_an_open_group(by_cause):
    fits = jm.fit(by_cause().query("cause == 'heart'"), "gompertz", ages=(60, None))
    with pytest.raises(jm.InputError, match=r"open group 85\+.*up to 84"):
        jm.age_standardized(fits, ages=(60, None))
