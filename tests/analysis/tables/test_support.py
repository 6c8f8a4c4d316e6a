"""Tables say so when their data cannot carry their ends."""

import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import jaxmort as jm
from jaxmort.cli import main

PATCHED = "may move life expectancy in old age"
AGE = np.arange(111)


def alive(x):
    return np.exp(-2e-5 / 0.1 * np.expm1(0.1 * x))


LIVED = (alive(AGE) + alive(AGE + 1)) / 2
#: A stationary population under Gompertz's law, so its deaths are its life table's.
FULL = pd.DataFrame(
    {"age": AGE, "deaths": 1e5 * (alive(AGE) - alive(AGE + 1)), "exposure": 1e5 * LIVED}
)
YOUNG = FULL.query("age <= 60")


def village(deaths, exposure):
    ages = ["75-79", "80-84", "85+"]
    return pd.DataFrame({"age": ages, "deaths": [10, 4, deaths], "exposure": [200, 50, exposure]})


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jm.MortalityWarning)
        return function(*arguments, **options)


@pytest.mark.parametrize("last", [(0, 12), (0, 0), (np.nan, 12), (1, 30), (1, 1)])
def test_a_patched_open_group_is_warned_of_and_the_remedy_works(last):
    with pytest.warns(jm.DataWarning, match=PATCHED):
        jm.life_table(village(*last))
    with pytest.warns(jm.DataWarning, match=PATCHED):
        jm.summarize(village(*last), "e75")
    assert jm.life_table(village(*last), close=0.125, close_from=80)["ex"][1] == approx(8)


def test_a_few_deaths_that_follow_the_trend_are_not_warned_of():
    assert jm.life_table(village(2, 12))["ex"][2] == approx(6)


@pytest.mark.filterwarnings("always::jaxmort.DataWarning")
def test_the_command_warns_of_a_patched_open_group(tmp_path, capsys):
    village(0, 12).to_csv(tmp_path / "village.csv", index=False)
    assert main(["lifetable", str(tmp_path / "village.csv")]) == 0
    assert PATCHED in capsys.readouterr().err


def test_a_hole_that_pools_all_old_ages_is_warned_of():
    holed = FULL.assign(deaths=FULL["deaths"].where(AGE != 82))
    with pytest.warns(jm.DataWarning, match=f"{PATCHED}.*age 82"):
        jm.life_table(holed)
    mended = jm.life_table(holed, close=jm.fit(FULL, "gompertz"), close_from=82)
    assert mended["ex"][90] == approx(LIVED[90:].sum() / alive(90), abs=0.05)


def test_one_years_rate_held_for_ever_is_warned_of():
    rates = pd.DataFrame({"age": AGE, "rate": FULL["deaths"] / FULL["exposure"]})
    for tabulate in (jm.life_table, jm.graduate):
        with pytest.warns(jm.DataWarning, match=f"{PATCHED}.*age 85"):
            tabulate(rates, close_from=85)


@pytest.mark.parametrize(
    "tabulate",
    [jm.graduate, lambda d: jm.life_table(d, "hmd"), lambda d: jm.life_table(d, close="kannisto")],
)
def test_a_law_through_a_few_deaths_is_warned_of(tabulate):
    old = FULL.query("60 <= age < 90")
    deaths = np.where(old["age"] < 80, old["deaths"], np.isin(old["age"], [81, 85, 89]))
    thin = old.assign(deaths=deaths, exposure=old["exposure"].where(old["age"] < 80, 8))
    with pytest.warns(jm.DataWarning, match=PATCHED):
        assert tabulate(thin).query("age == 85")["ex"].item() > 12


@pytest.mark.parametrize("method", [None, "hmd"])
def test_national_tables_are_quiet(hmd, method):
    data = hmd.query("year >= 1980 and country in ['ISL', 'LUX', 'EST', 'JPN', 'RUS']")
    assert set(jm.life_table(data, method)["status"]) == {"ok"}


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (YOUNG, {}),
        (FULL.query("age <= 50"), {"abridge": True}),
        (YOUNG, {"close": "gompertz"}),
        (YOUNG.assign(width=[1] * 60 + [np.inf]), {"method": "un"}),
        (FULL, {"close_from": 60}),
        (FULL.assign(deaths=FULL["deaths"] * (AGE < 65), exposure=1e5 * LIVED * (AGE < 65)), {}),
        (pd.DataFrame({"age": [0, 1], "rate": [0.2, 0.1]}), {}),
    ],
)
def test_data_that_end_young_are_incomplete(data, options):
    with pytest.warns(jm.DataWarning, match="are incomplete"):
        status = jm.life_table(data, **options)["status"]
    assert status.drop_duplicates().tolist() == ["incomplete", "extrapolated"]


def test_a_closing_of_ones_own_completes_a_table():
    closed = jm.life_table(YOUNG, close=jm.fit(FULL, "gompertz"), close_from=60)
    assert set(closed["status"]) == {"ok"}
    assert closed["ex"][0] == approx(LIVED.sum(), abs=0.02)
    for close in (0.05, "limit"):
        assert set(jm.life_table(YOUNG, close=close)["status"]) == {"ok"}
        assert set(jm.graduate(YOUNG, "gompertz", close=close, close_from=60)["status"]) == {"ok"}


@pytest.mark.parametrize("tabulate", [jm.life_table, lambda data: jm.graduate(data, "gompertz")])
def test_only_quantities_beyond_the_data_are_extrapolated(tabulate, stack, tmp_path):
    with pytest.warns(jm.DataWarning, match="1 of 2 schedules are incomplete.*young, age 60"):
        tabulate(stack(full=FULL, young=YOUNG)).to_csv(tmp_path / "tables.csv", index=False)
    with pytest.warns(jm.DataWarning, match="1 of 4 values are extrapolated"):
        found = jm.summarize(jm.read(tmp_path / "tables.csv"), ["e0", "60e0"])
    assert found["status"].tolist() == ["ok", "ok", "extrapolated", "ok"]
    assert found["value"][3] == approx(LIVED[:60].sum(), abs=0.01)


def test_an_extrapolated_value_has_no_interval():
    found = quietly(jm.summarize, YOUNG, ["e0", "60e0"], level=0.95)
    assert found["se"].isna().tolist() == [True, False]


def test_a_difference_beyond_the_data_is_extrapolated():
    tables = [quietly(jm.life_table, YOUNG.assign(deaths=YOUNG["deaths"] * k)) for k in (1, 0.9)]
    assert set(jm.decompose(*tables, "60e0")["status"]) == {"ok"}
    with pytest.warns(jm.FitWarning, match="end too young"):
        assert set(jm.decompose(*tables, "e0")["status"]) == {"extrapolated"}


def test_living_cohorts_are_told_from_extinct_ones(hmd):
    cohorts = quietly(jm.cohorts, hmd.query("country == 'SWE' and sex == 'female'"))
    found = quietly(jm.summarize, cohorts, ["e0", "e65"]).set_index(["quantity", "cohort"])
    assert set(found.loc["e0"].loc[1751:1940, "status"]) == {"ok"}
    assert set(found.loc["e0"].loc[1945:, "status"]) == {"extrapolated", "no_data"}
    assert found.loc[("e0", 1960), "status"] == "extrapolated"
    # Those born before the data begin have no e0, but they have the later ages.
    assert found.xs(1700, level="cohort")["status"].tolist() == ["undefined", "ok"]
