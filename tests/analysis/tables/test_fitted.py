"""The life tables of fits, and the `lifetable` command."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxmort as jm
from jaxmort.cli import main

COLUMNS = ["age", "width", "mx", "qx", "ax", "lx", "dx", "Lx", "Tx", "ex"]


@pytest.fixture(scope="module")
def data():
    return jm.simulate(regions=1, years=1).drop(columns=["region", "year"])


def test_it_keeps_m_and_gives_infants_their_own_a(data):
    fits = jm.fit(data, "siler")
    tables = fits.life_table()
    assert tables.columns.tolist() == ["sex", *COLUMNS]
    assert_allclose(tables.query("age < 110")["mx"], fits.predict(range(110))["rate"], rtol=1e-13)
    female, male = (tables.query("age == 0").iloc[row] for row in (0, 1))
    assert female["ax"] == pytest.approx(0.14903 - 2.05527 * female["mx"])
    assert male["ax"] == pytest.approx(0.14929 - 1.99545 * male["mx"])
    last = tables.iloc[-1]
    assert last[["age", "width", "qx"]].tolist() == [110, np.inf, 1]
    assert last["ex"] == pytest.approx(1 / last["mx"])
    assert_allclose(fits.estimate("e0")["value"], [female["ex"], male["ex"]], rtol=1e-13)


def test_it_keeps_q_where_q_was_fitted(data):
    fits = jm.fit(data, "gompertz", exposure="initial")
    tables = fits.life_table()
    closed = tables["age"] < 110
    assert_allclose(tables["qx"][closed], fits.predict(range(30, 111))["probability"][closed])
    assert_allclose(tables["mx"], tables["dx"] / tables["Lx"])


def test_each_starts_at_its_first_fitted_age(data):
    fits = jm.fit(data.query("sex == 'female' or age >= 60"), "gompertz")
    tables = fits.life_table()
    assert tables.groupby("sex")["age"].min().tolist() == [30, 60]
    grouped = fits.life_table([60, 65, 85])
    assert_allclose(grouped["ex"], tables.query("age in (60, 65, 85)")["ex"])
    assert grouped["width"].tolist() == [5, 20, np.inf] * 2
    with pytest.warns(jm.DataWarning, match="below the fitted ages of 1 schedules"):
        assert len(fits.life_table(range(30, 121))) == 2 * 91


def test_steep_laws_and_failed_fits():
    age = np.arange(30, 96)
    steep = pd.DataFrame({"age": age, "deaths": 1e-6 * np.exp(0.3 * age - 5), "exposure": 1e4})
    with pytest.warns(jm.FitWarning):
        fits = jm.fit(pd.concat([steep.assign(k=0), steep.assign(k=1, deaths=0)]), "gompertz")
    good, failed = (table[COLUMNS[2:]] for _, table in fits.life_table().groupby("k"))
    assert good["mx"].max() > 100
    assert np.isfinite(good).all(axis=None)
    assert good["qx"].between(0, 1).all()
    assert failed.isna().all(axis=None)


def test_a_law_that_turns_negative_is_warned_of():
    law = jm.Law(lambda x, a, b: a + b * x, start={"a": 0.1, "b": 0.0})
    fits = jm.fit(pd.DataFrame({"age": [1, 2, 3], "deaths": [30, 20, 10], "exposure": 1e3}), law)
    with pytest.warns(jm.FitWarning, match="negative"):
        assert fits.life_table()["ex"].isna().all()
    with pytest.warns(jm.FitWarning, match="negative"):
        assert fits.estimate("e1")["status"].item() == "undefined"


def test_an_observed_table_can_be_fitted(tmp_path):
    age = np.arange(30, 111)
    deaths = 0.5 * np.exp(0.1 * (age + 0.5))
    table = jm.life_table(pd.DataFrame({"age": age, "deaths": deaths, "exposure": 1e4}), se=True)
    table.to_csv(tmp_path / "table.csv", index=False)
    for given in (table, jm.read(tmp_path / "table.csv")):
        assert_allclose(jm.fit(given, "gompertz").table[["a", "b"]], [[5e-5, 0.1]], rtol=1e-6)


def test_command(data, tmp_path, capsys):
    source, output = str(tmp_path / "data.csv"), str(tmp_path / "tables.csv")
    data.to_csv(source, index=False)
    assert main(["lifetable", source, "--close", "0.5", "--close-from", "100", "-o", output]) == 0
    assert_allclose(pd.read_csv(output)["ex"], jm.life_table(data, close=0.5, close_from=100)["ex"])
    assert main(["lifetable", source, "--law", "siler", "--abridge", "-o", output]) == 0
    assert pd.read_csv(output)["age"].tolist() == [0, 1, *range(5, 111, 5)] * 2
    assert main(["lifetable", source]) == 0
    assert "each of 2 life tables" in capsys.readouterr().out
    assert main(["lifetable", source, "--law", "siler", "--method", "hmd"]) == 2
    assert main(["lifetable", source, "--ages", "30-90"]) == 2
    assert "--ages needs --law" in capsys.readouterr().err
