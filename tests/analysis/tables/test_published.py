"""Against the tables that the HMD, the UN and Talawar and Rajani (2020) publish."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit

import jaxmort as jm


@pytest.fixture(scope="module")
def folder(shared):
    return shared / "data/formats/hmd/AUS"


@pytest.fixture(scope="module")
def australia(folder):
    return jm.read(folder / "Deaths_1x1.txt", folder / "Exposures_1x1.txt")


def published(path):
    return pd.read_csv(path, sep=r"\s+", skiprows=2)


@pytest.mark.parametrize(
    ("sex", "name"), [("female", "fltper_1x1"), ("male", "mltper_1x1"), ("female", "fltper_5x1")]
)
def test_hmd_life_tables(folder, australia, sex, name):
    ours = jm.life_table(australia, "hmd", abridge="5x1" in name).query("sex == @sex")
    theirs = published(folder / f"{name}.txt")
    assert theirs["Year"].nunique() == 96
    assert_allclose(ours["ex"], theirs["ex"], atol=0.01)
    assert_allclose(ours["ax"], theirs["ax"], atol=0.01)


def test_hmd_both_sexes(folder, australia):
    tables = jm.life_table(australia, "hmd")
    e0 = tables.query("sex == 'total' and age == 0")["ex"]
    assert_allclose(e0, published(folder / "E0per.txt")["Total"], atol=0.01)

    def by_sex(frame, column):
        return frame.query("year == 2000").pivot(index="age", columns="sex", values=column)

    m, exposure = by_sex(tables, "mx"), by_sex(australia, "exposure").loc[80:]
    exposure = exposure[(exposure > 0).all(axis=1)]
    both = exposure["female"] + exposure["male"]
    curve = np.polyfit(exposure.index, logit(exposure["female"] / both), 2, w=np.sqrt(both))
    share = expit(np.polyval(curve, np.arange(95, 111)))
    assert_allclose(m["total"][95:], share * m["female"][95:] + (1 - share) * m["male"][95:])
    a0, deaths = (by_sex(*pair).iloc[0] for pair in [(tables, "ax"), (australia, "deaths")])
    assert a0["total"] == pytest.approx(np.average(a0[:2], weights=deaths[:2]))


def test_hmd_says_when_it_cannot_follow_the_protocol(folder, australia):
    with pytest.warns(jm.DataWarning, match="lack the other sex"):
        jm.life_table(australia.query("sex == 'male'"), "hmd")
    grouped = jm.read(folder / "Deaths_5x5.txt", folder / "Exposures_5x5.txt")
    with pytest.warns(jm.DataWarning, match="needs single years"):
        assert jm.life_table(grouped, "hmd")["ex"].notna().all()


def test_the_default_copes_with_real_old_ages(shared):
    data = jm.read(shared / "data/hmd/SWE.csv.gz").query("year >= 1900")
    assert (data["exposure"] == 0).any()
    tables = jm.life_table(data)
    assert len(tables) == len(data)
    assert tables["qx"].between(0, 1).all()
    young = tables["age"] <= 80
    assert_allclose(tables["ex"][young], jm.life_table(data, "hmd")["ex"][young], atol=0.05)


def test_un_tables_from_their_own_m_and_a(shared):
    data = jm.read(shared / "data/formats/wpp/WPP2024_Life_Table_Abridged_Medium_1950-2023.csv.gz")
    tables = jm.life_table(data)
    both = tables.merge(data, on=list(tables.columns[: tables.columns.get_loc("width")]))
    assert len(both) == len(data)
    assert_allclose(both["ex_x"], both["ex_y"], atol=1e-3)


def test_india_with_its_own_a_and_a_closed_last_group(shared):
    printed = pd.read_csv(shared / "papers/india_2012_2016.csv")
    printed = printed.sort_values(["residence", "sex", "age"])
    data = printed[["residence", "sex", "age", "width", "qx"]].replace({"width": {np.inf: 5}})
    tables = jm.life_table(data, "uniform", ax={1: 3.205, 15: 1.825}, close="limit")
    assert_allclose(tables["ex"], printed["ex"], atol=1e-3)
    opened = jm.life_table(data, "uniform", ax={1: 0.365 * 4, 15: 0.641 * 5}, close_from=80)
    total = opened.query("residence == 'total' and sex == 'total'")["ex"]
    assert_allclose(total.iloc[[0, -1]], [69.43, 8.61], atol=0.005)
