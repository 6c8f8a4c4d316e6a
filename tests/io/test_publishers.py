"""Invented numbers in the layouts of publishers."""

import re
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import jaxmort as jm

LAYOUTS = Path(__file__).parent / "layouts"
LAST_FIVE = [0.2, 0.375, 0.4, 0.6, 1]
pytestmark = pytest.mark.filterwarnings("ignore:.*(title|name):jaxmort.DataWarning")


def first_expectancies(data, **options):
    table = jm.life_table(data, **options)
    return table.loc[table["age"] == table["age"].min(), "ex"].tolist()


def test_who_measures_are_told_apart_by_their_labels():
    data = jm.read(LAYOUTS / "who_life_table.csv")
    assert {"rate", "probability", "survivors"} <= set(data)
    assert set(data["year"]) == {2031}
    assert first_expectancies(data) == approx([13.829457, 11.617505], abs=1e-5)


def test_a_files_name_does_not_outweigh_its_values():
    path = LAYOUTS / "Population_Observation_M.csv"
    with pytest.raises(jm.InputError, match="measure"):
        jm.read(path)
    data = jm.read(path, measure="probability")
    assert data.query("year == 2030 and age == 60")["probability"].tolist() == [0.0071]


@pytest.mark.parametrize("name", ["soa_table.csv", "soa_table.xml", "folded.csv"])
def test_actuarial_and_folded_tables(name):
    data = jm.read(LAYOUTS / name)
    assert data["age"].tolist() == list(range(100, 105))
    assert data["probability"].tolist() == LAST_FIVE


def test_a_select_table_has_a_duration(tmp_path):
    head = (LAYOUTS / "soa_table.csv").read_text().partition("Row\\Column")[0]
    head = head.replace('id:",Age', 'id:",Age,Duration')
    (path := tmp_path / "select.csv").write_text(
        head + "Row\\Column,1,2\n60,0.01,0.02\n61,0.03,0.04\n"
    )
    found = jm.read(path).set_index(["duration", "age"])["probability"].to_dict()
    assert found == {(1, 60): 0.01, (1, 61): 0.03, (2, 61): 0.02, (2, 62): 0.04}


def test_no_xml_entity_is_expanded(tmp_path):
    text = (LAYOUTS / "soa_table.xml").read_text().replace(">0.2<", ">&q;<")
    (path := tmp_path / "a.xml").write_text(
        text.replace("<XTbML>", '<!DOCTYPE XTbML [<!ENTITY q "0.2">]><XTbML>')
    )
    with pytest.raises(jm.InputError, match=re.compile("entit|DOCTYPE", re.I)):
        jm.read(path)


def test_two_rows_of_headings_above_values_and_flags():
    data = jm.read(LAYOUTS / "flagged.csv").query("age == 0")
    assert data.set_index("sex")["probability"].to_dict() == {"male": 0.004, "female": 0.003}


def test_a_sum_row_is_left_out():
    with pytest.warns(jm.DataWarning, match="183"):
        assert jm.read(LAYOUTS / "summed_total.csv")["age"].tolist() == [60, 61, 62]


def test_weekly_deaths_get_a_weeks_exposure():
    data = jm.read(LAYOUTS / "stmf.csv").query("week == 1")
    assert data["width"].tolist() == [15, 50, 10, 10, np.inf]
    assert data[["deaths", "exposure"]].iloc[-1].tolist() == approx([300, 80_000 / 52])


def test_eurostats_confidential_cells_populations_and_measure(tmp_path):
    text = "freq,unit,sex,age,geo\\TIME_PERIOD\t2030\nA,NR,F,Y60,XX\t: @C\nA,NR,F,Y61,XX\t120 p\n"
    for name, measure in {"demo_magec": "deaths", "demo_r_d2jan": "population"}.items():
        (path := tmp_path / f"estat_{name}.tsv").write_text(text)
        assert jm.read(path)[measure].tolist() == approx([np.nan, 120], nan_ok=True)
        with pytest.raises(jm.InputError, match="measure"):
            jm.read(path, measure="rate")
