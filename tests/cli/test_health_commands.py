import io

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxmort as jm
from jaxmort.cli import main


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cells = jm.simulate(regions=1, years=2).drop(columns="region")
    cells = cells.assign(age=(cells["age"] // 5 * 5).clip(upper=90))
    cells = cells.groupby(["sex", "year", "age"], as_index=False).sum()
    cells["age"] = cells["age"].map(lambda age: "90+" if age == 90 else f"{age}-{age + 4}")
    cells.to_csv("all.csv", index=False)
    return cells


def table(capsys, *arguments):
    assert main([*arguments, "-o", "-"]) == 0
    return pd.read_csv(io.StringIO(capsys.readouterr().out))


def test_standardized(data, capsys):
    found = table(capsys, "standardized", "all.csv", "--standard", "who2000", "--ages", "0-74")
    assert_allclose(found["upper"], jm.age_standardized(data, "who2000", ages=(0, 74))["upper"])
    own = pd.DataFrame({"age": [0, 65], "population": [4.5, 1]})
    own.to_csv("own.csv", index=False, sep=";", decimal=",")
    assert main(["standardized", "all.csv", "--standard", "own.csv"]) == 0
    assert f"{1e5 * jm.age_standardized(data, own)['rate'][0]:.1f}" in capsys.readouterr().out


def test_causes(data, capsys):
    part = data.assign(cause="=cancer", deaths=data["deaths"] // (data["year"] - 2015))
    both = pd.concat([data.assign(cause="All causes"), part])
    both.to_csv("causes.csv", index=False)
    found = table(capsys, "causes", "causes.csv", "--quantity", "e65")
    assert_allclose(found["lower"], jm.causes(both, "e65", level=0.95)["lower"])
    assert found["cause"][0] == "'=cancer"
    found = table(capsys, "causes", "causes.csv", "--between", "year=2019,2020")
    e0 = jm.summarize(data, "e0").pivot(index="sex", columns="year", values="value")
    assert_allclose(found.groupby("sex")["contribution"].sum(), e0[2020] - e0[2019])
    assert main(["causes", "causes.csv", "--between", "year=2019,2021"]) == 2
    assert "no year=2021. Choose from: 2019, 2020" in capsys.readouterr().err


def test_healthy(data, capsys):
    ill = data.assign(ill=(1 + data.index % 19) / 40, asked=300 + data.index)
    ill.to_csv("ill.csv", index=False)
    found = table(capsys, "healthy", "ill.csv", "--prevalence", "ill", "--size", "asked")
    assert_allclose(found["se"], jm.healthy_years(ill, "ill", "asked")["se"])
    pd.DataFrame({"age": [0], "prevalence": [0.25]}).to_csv("survey.csv", index=False)
    found = table(capsys, "healthy", "all.csv", "--prevalence", "survey.csv", "--age", "0,65")
    assert_allclose(found["value"], 0.75 * jm.summarize(data, ["e0", "e65"])["value"])
