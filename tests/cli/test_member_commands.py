import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxmort as jm
from jaxmort.cli import main

pytestmark = pytest.mark.filterwarnings("always::jaxmort.MortalityWarning")

PERIOD = "2015-01-01", "2020-01-01"
DATES = {"birth": "born", "entry": "joined", "exit": "left", "period": PERIOD}


@pytest.fixture
def lives(tmp_path, monkeypatch):
    random, count = np.random.default_rng(0), 2000
    start, age = pd.Timestamp(PERIOD[0]), random.uniform(60, 90, count)
    lived = 10 * np.log1p(0.1 * random.exponential(size=count) / (1.5e-5 * np.exp(0.1 * age)))
    death = start + pd.Series(pd.to_timedelta(np.floor(365.25 * lived), "D"))
    columns = {
        "member": range(count),
        "name": "=1+1",
        "sex": random.choice(["female", "male"], count),
    }
    columns |= {"born": start - pd.to_timedelta(np.floor(365.25 * age), "D"), "joined": start}
    columns |= {"left": death.where(death < PERIOD[1]), "died": death < PERIOD[1]}
    frame = pd.DataFrame(columns).assign(Pension=random.integers(10, 200, count) * 100.0)
    monkeypatch.chdir(tmp_path)
    pd.concat([frame, frame[:1]]).to_csv("members.csv", index=False, date_format="%d/%m/%Y")
    return frame


@pytest.fixture
def standard(lives):
    table = pd.DataFrame({"age": range(50, 111)})
    table.assign(rate=1.5e-5 * np.exp(0.1 * (table["age"] + 0.5))).to_csv("table.csv", index=False)
    return jm.read("table.csv")


def test_from_the_file_to_the_liability(lives, standard, capsys):
    options = ["--standard", "table.csv", "--ratios", "ratios.csv", "--effects", "effects.csv"]
    formula = {"a": "sex+log(pension)"}
    options += ["--covariates", f"a={formula['a']}", "--period", ",".join(PERIOD)]
    assert main(["study", "members.csv", *options]) == 0
    assert "hazard_ratio" in capsys.readouterr().out
    cells = jm.from_records(lives, by=["sex", "pension"], amount="pension", **DATES)
    ratios = pd.read_csv("ratios.csv")
    assert_allclose(
        ratios["amount_ratio"], jm.standardize(cells, standard, by="sex")["amount_ratio"]
    )
    fits = jm.fit(cells, "gompertz", ages=(60, 100), covariates=formula)
    assert_allclose(pd.read_csv("effects.csv")["estimate"], fits.effects()["estimate"], rtol=1e-6)

    options = ["--interest", "0.03", "--date", "2019-01-01", "--payments", "12", "--trend", "0.01"]
    assert main(["value", "members.csv", *options, "--totals", "total.csv", "-o", "all.xlsx"]) == 0
    assert f"{(lives['left'] <= '2019-01-01').sum()} have died" in capsys.readouterr().err
    alive = lives[~(lives["left"] <= "2019-01-01")].drop(columns="died")
    future = fits.forecast(2080, trend=0.01, base_year=2017)
    book = jm.value(
        future, alive, age="born", amount="pension", interest=0.03, year=2019, payments=12
    )
    assert_allclose(pd.read_csv("total.csv"), book.total(), rtol=1e-6)
    written = pd.read_excel("all.xlsx")
    assert (len(written), written["in_force"].sum()) == (len(lives) + 1, len(alive))
    assert_allclose(written["value"].sum(), book.total()["value"], rtol=1e-6)
    name = openpyxl.load_workbook("all.xlsx").active["B2"]
    assert (name.value, name.data_type) == ("=1+1", "s")


def test_a_study_without_options_says_what_it_takes(lives, capsys):
    assert main(["study", "members.csv"]) == 0
    printed = capsys.readouterr()
    assert "sex[T.male]" in printed.out
    assert "The period is taken as 2015-01-01,20" in printed.err
    assert printed.err.count("repeat an earlier one") == 1
    assert jm.load("members-basis.parquet").table["year"].tolist() == pytest.approx(
        [2017] * 2, abs=0.02
    )


def test_a_published_table_and_a_curve_of_interest(lives, standard):
    pd.DataFrame({"term": [1, 60], "rate": [0.02, 0.04]}).to_csv("curve.csv", index=False)
    options = ["--basis", "table.csv", "--interest", "curve.csv", "--date", "2020", "--by", "sex"]
    assert main(["value", "members.csv", *options, "--totals", "total.csv"]) == 0
    curve, alive = pd.Series({1: 0.02, 60: 0.04}), lives[~lives["died"]]
    book = jm.value(standard, alive, age="born", amount="pension", interest=curve, year=2020)
    assert_allclose(pd.read_csv("total.csv")["value"], book.total("sex")["value"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "Give a --basis"),
        (["--basis", "table.csv"], "Give the --date"),
        (["--basis", "table.csv", "--date", "2020", "-o", "table.csv"], "one of the inputs"),
        (["--basis", "table.csv", "--date", "2020", "--trend", "0.01"], "needs saved fits"),
        (["--basis", "table.csv", "--date", "2020", "--amount", "name"], "row 2 (member 0)"),
    ],
)
def test_bad_input_is_named(standard, capsys, options, message):
    assert main(["value", "members.csv", "--interest", "0.03", *options]) == 2
    assert message in capsys.readouterr().err


def test_a_period_beyond_the_file_is_warned_of(lives, capsys):
    assert main(["study", "members.csv", "--period", "2015-01-01,2022-01-01"]) == 0
    assert "Nobody dies in 2020, 2021" in capsys.readouterr().err


def test_amounts_that_were_cleared_at_death_are_warned_of(lives):
    cleared = lives.assign(Pension=lives["Pension"].mask(lives["died"], 0))
    with pytest.warns(jm.DataWarning, match=f"{lives['died'].sum()} of the dead have 0"):
        jm.from_records(cleared, amount="Pension", **DATES)


def test_women_are_not_compared_with_a_table_of_men(lives, standard, capsys):
    standard.assign(sex="male").to_csv("men.csv", index=False)
    assert main(["study", "members.csv", "--standard", "men.csv"]) == 2
    assert "female" in capsys.readouterr().err


def test_the_sexes_differ_in_the_level_of_any_law(lives):
    assert main(["study", "members.csv", "--law", "gm(1,2)", "--effects", "effects.csv"]) == 0
    (parameter,) = pd.read_csv("effects.csv").query("term == 'sex[T.male]'")["parameter"]
    assert parameter == jm.get_law("gm(1,2)").parameters[1]


def test_select_rates_and_a_key_named_amount(lives):
    lives.rename(columns={"Pension": "amount"}).to_csv("other.csv", index=False)
    options = ["--covariates", "a=log(amount)+C(duration)", "--weights", "amount"]
    options += ["--period", ",".join(PERIOD)]
    assert main(["study", "other.csv", *options, "--durations", "1", "--effects", "e.csv"]) == 0
    cells = jm.from_records(lives, by="Pension", amount="Pension", durations=1, **DATES)
    formula = {"a": "log(Pension)+C(duration)"}
    fits = jm.fit(cells, "gompertz", ages=(60, 100), covariates=formula, weights="amount")
    assert_allclose(pd.read_csv("e.csv")["estimate"], fits.effects()["estimate"], rtol=1e-5)


def test_a_part_of_a_table_is_selected(lives, standard, capsys):
    tables = [standard.assign(year="2017-2019"), standard.assign(year="1980-1982", rate=0.5)]
    pd.concat(tables).to_csv("years.csv", index=False)
    lives.drop(columns=["died", "left"]).to_csv("alive.csv", index=False)
    common = ["value", "alive.csv", "--interest", "0.03", "--date", "01/04/2020", "--dayfirst"]
    chosen = ["--basis", "years.csv", "--select", "year=2017-2019"]
    assert main([*common, *chosen, "--totals", "total.csv"]) == 0
    assert "nobody is taken to be dead" in capsys.readouterr().err
    alive, when = lives.drop(columns="died"), "2020-04-01"
    book = jm.value(standard, alive, age="born", amount="Pension", interest=0.03, year=when)
    assert_allclose(pd.read_csv("total.csv")["value"], book.total()["value"])
