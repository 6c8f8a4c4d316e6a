"""Tables say so when their data cannot carry their ends."""

import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import jaxmort as jm
from jaxmort.cli import main

PATCHED = "may move life expectancy in old age"
AGE, KEYS = np.arange(111), ["country", "sex", "year"]


def alive(x):
    return np.exp(-2e-5 / 0.1 * np.expm1(0.1 * x))


LIVED = (alive(AGE) + alive(AGE + 1)) / 2
#: A stationary population under Gompertz's law, so its deaths are its life table's.
FULL = pd.DataFrame(
    {"age": AGE, "deaths": 1e5 * (alive(AGE) - alive(AGE + 1)), "exposure": 1e5 * LIVED}
)
YOUNG = FULL.query("age <= 60")


def open_from(age, data=FULL):
    """The counts with an open group, which is exact, since the population is stationary."""
    summed = data.groupby(data["age"].clip(upper=age))[["deaths", "exposure"]].sum().reset_index()
    return summed.assign(width=np.where(summed["age"] < age, 1, np.inf))


def opened(data, age):
    """The columns that make `age` the open group of every schedule."""
    groups = data.groupby([*KEYS, data["age"].clip(upper=age)], observed=True)
    counts = {name: groups[name].transform("sum") for name in ("deaths", "exposure")}
    return counts | {"width": (data["age"] < age).map({True: 1, False: np.inf})}


def as_rates(data):
    return data.assign(rate=data["deaths"] / data["exposure"]).drop(columns=["deaths", "exposure"])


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
        (open_from(75), {}),
        (as_rates(open_from(65)), {}),
        (FULL.assign(deaths=FULL["deaths"] * (AGE < 65), exposure=1e5 * LIVED * (AGE < 65)), {}),
        (pd.DataFrame({"age": [0, 1], "rate": [0.2, 0.1]}), {}),
    ],
)
def test_data_that_end_young_are_incomplete(data, options):
    with pytest.warns(jm.DataWarning, match="are incomplete"):
        status = jm.life_table(data, **options)["status"]
    assert status.drop_duplicates().tolist() == ["incomplete", "extrapolated"]


@pytest.mark.parametrize(
    ("shorten", "most_missed"),
    [
        (lambda data: data.query("age <= 79"), 0.03),
        (lambda data: data.assign(deaths=data["deaths"].where(data["age"] < 75)), 0.03),
        (lambda data: data.query("age <= 75").assign(**opened(data, 75)), 0.01),
        (lambda data: as_rates(data.query("age <= 75").assign(**opened(data, 75))), 0.01),
    ],
)
def test_national_tables_that_are_cut_short_are_seldom_ok_and_wrong(hmd, shorten, most_missed):
    data = hmd.query("year in [1960, 1990, 2018] and sex != 'total'")
    whole, short = (
        quietly(jm.life_table, each).query("age == 0").set_index(KEYS)
        for each in (data, shorten(data))
    )
    error, is_ok = (short["ex"] - whole["ex"]).abs(), short["status"] == "ok"
    assert (error[is_ok] > 1).mean() <= most_missed
    assert error[~is_ok].mean() > 0.5


@pytest.mark.parametrize("columns", [["mx", "ex"], ["mx", "lx"], ["qx", "ex"]])
def test_the_open_group_of_a_finished_table_is_exact(columns):
    printed = jm.life_table(FULL, abridge=range(0, 70, 5))[["age", "width", *columns]]
    table = jm.life_table(printed)
    assert set(table["status"]) == {"ok"}
    assert table["ex"].iloc[-1] == approx(LIVED[65:].sum() / alive(65), abs=0.01)


@pytest.mark.parametrize("close", [None, "gompertz"])
def test_a_table_that_is_read_again_stays_incomplete(close, tmp_path):
    first = quietly(jm.life_table, YOUNG, close=close)
    with pytest.warns(jm.DataWarning, match="are incomplete"):
        assert jm.life_table(first)["status"].equals(first["status"])
    assert "ok" not in set(quietly(jm.graduate, first, "gompertz")["status"])
    assert set(jm.life_table(first, close=0.05, close_from=60)["status"]) == {"ok"}
    first.to_csv(tmp_path / "in.csv", index=False)
    quietly(main, ["lifetable", str(tmp_path / "in.csv"), "-o", str(tmp_path / "out.csv")])
    assert pd.read_csv(tmp_path / "out.csv")["status"].tolist() == first["status"].tolist()


@pytest.mark.parametrize("last", [60, 69])
def test_a_fit_closes_a_table_only_as_far_as_its_own_data_reach(last):
    with pytest.warns(jm.DataWarning, match="are incomplete.*age 61"):
        table = jm.life_table(YOUNG, close=jm.fit(FULL, "gompertz", ages=(30, last)))
    assert table.query("status == 'extrapolated'")["age"].min() == last + 1


def test_a_closing_far_below_the_fitted_ages_is_warned_of():
    fits = jm.fit(FULL, "gompertz", ages=(80, 100))
    with pytest.warns(jm.DataWarning, match="below the ages of their fit"):
        jm.life_table(YOUNG, close=fits)
    jm.life_table(FULL, close=fits, close_from=75)


def test_a_fit_may_have_keys_that_the_data_lack():
    years = pd.concat([FULL.assign(year=2019), FULL.assign(year=2020, deaths=2 * FULL["deaths"])])
    fits, cohort = jm.fit(years.assign(sex="male"), "gompertz"), YOUNG.assign(cohort=1960)
    for data in (cohort, cohort.assign(sex="male")):
        with pytest.raises(jm.InputError, match=r"fits.select\(year=2020\)"):
            jm.life_table(data, close=fits)
        table = jm.life_table(data, close=fits.select(year=2019), close_from=61)
        assert table["ex"][0] == approx(LIVED.sum(), abs=0.02)


CHILDREN = FULL.query("age <= 15").assign(deaths=[30, 9, 5, *[2] * 7, 1, *[0] * 5])


@pytest.mark.parametrize(
    "data",
    [
        CHILDREN,
        CHILDREN.query("age <= 10"),
        CHILDREN.set_index("age").reindex(AGE).reset_index(),
        CHILDREN.set_index("age").reindex(AGE, fill_value=0).reset_index(),
    ],
)
def test_a_table_that_nothing_can_close_keeps_what_its_data_show(data):
    with pytest.warns(jm.DataWarning, match="life expectancy is NaN"):
        table = jm.life_table(data, "constant_hazard", se=True, abridge=True)
    assert table[["Tx", "ex"]].isna().all(axis=None)
    assert table["qx"].isna().equals(table["status"] == "extrapolated")
    with pytest.warns(jm.DataWarning, match="2 of 3 values are extrapolated"):
        found = jm.summarize(table, ["5q0", "e0", "median"], level=0.95)
    deaths, exposure = CHILDREN["deaths"][:5], CHILDREN["exposure"][:5]
    assert found["value"][0] == approx(-np.expm1(-np.sum(deaths / exposure)))
    assert found["value"][1:].isna().all()
    single = quietly(jm.summarize, data, "5q0", level=0.95)
    assert single["se"][0] == approx(np.sqrt(np.sum(deaths / exposure**2)), rel=0.01)


def test_a_difference_has_no_value_where_nothing_closes_a_table():
    tables = [quietly(jm.life_table, CHILDREN.assign(exposure=n)) for n in (1e5, 2e5)]
    gain = jm.decompose(*tables, "q0")["contribution"].sum()
    assert gain == approx(-30 / 2e5, rel=1e-3)
    with pytest.warns(jm.FitWarning, match="end too young"):
        assert jm.decompose(*tables, "e0")["contribution"].isna().all()


def test_the_shape_of_a_large_open_group_is_not_known():
    longer = FULL.assign(age=AGE + 10).query("age >= 30")
    known = ["e30", "45q30", "annuity(30, 0.03)"]
    unknown = ["median(30)", "e_dagger(30)", "gini(30)", "standard_deviation(30)", "iqr(30)"]
    whole = jm.summarize(open_from(110, longer), known + unknown)["value"]
    with pytest.warns(jm.DataWarning, match="5 of 8 values are extrapolated.*open group"):
        found = jm.summarize(open_from(85, longer), known + unknown, level=0.95)
    is_off = ~np.isclose(found["value"], whole, rtol=0.01)
    assert is_off.tolist() == (found["status"] == "extrapolated").tolist()
    assert is_off.tolist() == found["se"].isna().tolist()
    tables = [jm.life_table(open_from(85, longer).eval(f"deaths = deaths * {k}")) for k in (1, 2)]
    with pytest.warns(jm.FitWarning, match="open group"):
        assert set(jm.decompose(*tables, "gini(30)")["status"]) == {"extrapolated"}


def test_a_small_open_group_leaves_the_shape_known():
    median = np.log1p(0.1 / 2e-5 * np.log(2)) / 0.1
    assert jm.summarize(open_from(85), "median")["value"][0] == approx(median, abs=0.01)
    assert set(jm.summarize(open_from(100), ["e_dagger", "gini", "mode"])["status"]) == {"ok"}


def test_a_closing_of_ones_own_completes_a_table():
    closed = jm.life_table(YOUNG, close=jm.fit(FULL, "gompertz"), close_from=60)
    assert set(closed["status"]) == {"ok"}
    assert closed["ex"][0] == approx(LIVED.sum(), abs=0.02)
    for close in (0.05, "limit"):
        assert set(jm.life_table(YOUNG, close=close)["status"]) == {"ok"}
        assert set(jm.graduate(YOUNG, "gompertz", close=close, close_from=60)["status"]) == {"ok"}


@pytest.mark.parametrize("tabulate", [jm.life_table, lambda data: jm.graduate(data, "gompertz")])
def test_only_quantities_beyond_the_data_are_extrapolated(tabulate, stack, tmp_path):
    with pytest.warns(jm.DataWarning, match="1 of 2 schedules are incomplete.*young, age 6[01]"):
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
    assert set(found.loc["e0"].loc[1751:1936, "status"]) == {"ok"}
    assert set(found.loc["e0"].loc[1945:, "status"]) == {"extrapolated"}
    # Those born before the data begin have no e0, but they have the later ages.
    assert found.xs(1700, level="cohort")["status"].tolist() == ["undefined", "ok"]


def test_a_long_open_group_from_80_is_warned_of_and_keeps_its_interval(hmd):
    data = hmd.query("country == 'JPN' and sex == 'female' and year == 2019")
    cells = data.groupby(data["age"].clip(upper=80))[["deaths", "exposure"]].sum().reset_index()
    with pytest.warns(jm.DataWarning, match="so many years left"):
        found = jm.summarize(cells.assign(width=[1] * 80 + [np.inf]), "e0", level=0.95).iloc[0]
    assert found["value"] > jm.summarize(data, "e0")["value"][0] + 1
    assert found["status"] == "ok"
    assert found["lower"] < found["value"]
