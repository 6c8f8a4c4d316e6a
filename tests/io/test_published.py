"""Real downloads. Expected values are cells of the raw files."""

import csv
import gzip

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.fitting.intake import pack
from jaxmort.io.names import MEASURES
from jaxmort.schedules.scale import check_scale

INF = np.inf


@pytest.fixture
def formats(shared):
    return shared / "data" / "formats"


def cell(frame, **labels):
    chosen = np.all([frame[name] == label for name, label in labels.items()], axis=0)
    assert chosen.sum() == 1
    return frame[chosen].iloc[0]


def assert_packs(frame, keys, schedules):
    assert {name for name in frame if name not in ("age", "width", *MEASURES)} == set(keys)
    packed = pack(frame)
    check_scale(packed)
    assert len(packed) == schedules


def test_every_cell_of_every_hmd_file(formats):
    files = [path for path in (formats / "hmd").rglob("*.txt") if path.name != "E0per.txt"]
    assert len(files) == 21
    subjects = {"Deaths": "deaths", "Expos": "exposure", "Mx": "rate", "Popul": "population"}
    for path in files:
        frame = jm.read(path)
        rows = np.array([line.split() for line in path.read_text().splitlines()[3:]])
        values = np.where(rows[:, 2:] == ".", "nan", rows[:, 2:]).astype(float)
        if "ltper" in path.name:
            assert set(frame["sex"]) == {"female" if path.name[0] == "f" else "male"}
            names = ["rate", "probability", "ax", "survivors", "dx", "Lx", "Tx", "ex"]
            found = frame[names]
        else:
            (name,) = (measure for word, measure in subjects.items() if word in path.name)
            found = np.transpose([frame[name][frame.sex == s] for s in ("female", "male", "total")])
        np.testing.assert_array_equal(found, values)
        first = frame[: len(rows)]
        assert list(map(str, first["year"])) == list(rows[:, 0])
        labels = [
            f"{age}+" if width == INF else f"{age}-{age + width - 1:g}" if width > 1 else str(age)
            for age, width in zip(first["age"], first["width"], strict=True)
        ]
        assert labels == list(rows[:, 1])
        assert set(frame["country"]) == {"AUS" if path.parent.name == "AUS" else path.name[:3]}


def test_hmd_pairs_equal_the_tidy_copies(formats, shared):
    frame = jm.read(sorted((formats / "hmd").glob("S*.txt")))
    copies = pd.concat(pd.read_csv(shared / f"data/hmd/{code}.csv.gz") for code in ("SVK", "SWE"))
    order = ["country", "sex", "year", "age"]
    pd.testing.assert_frame_equal(
        frame[frame.sex != "total"].drop(columns="width").sort_values(order, ignore_index=True),
        copies.sort_values(order, ignore_index=True),
    )


def test_hmd_folder_gives_one_series_a_country(formats):
    with pytest.warns(jm.DataWarning, match="`pattern`"):
        frame = jm.read(formats / "hmd")
    assert set(frame["country"]) == {"AUS", "BEL", "SVK", "SWE"}
    row = cell(frame, country="AUS", sex="male", year=1921, age=1)
    assert (row.deaths, row.exposure) == (890.36, 62092.83)
    cohorts = jm.read(formats / "hmd", pattern="c*_1x10.txt")
    assert_packs(cohorts, ["country", "sex", "year"], 45)
    assert {"rate", "exposure"} < set(cohorts)


def test_hmd_years_around_a_change_of_territory(formats):
    frame = jm.read(formats / "hmd/BEL.Population.txt")
    assert cell(frame, year="1925-", sex="male", age=0).population == 73274.29
    assert {1924, "1925-", "1925+", 1926} < set(frame["year"])


def test_hmd_life_expectancy_says_what_it_holds(formats):
    with pytest.raises(jm.InputError, match="holds life expectancy at birth for Australia"):
        jm.read(formats / "hmd/AUS/E0per.txt")


@pytest.mark.parametrize(
    ("kind", "schedules"), [("Abridged_Medium", 27), ("Complete_Medium_Both", 9)]
)
def test_wpp_life_tables(formats, kind, schedules):
    path = formats / f"wpp/WPP2024_Life_Table_{kind}_1950-2023.csv.gz"
    frame = jm.read(path)
    with gzip.open(path, "rt", encoding="utf-8-sig") as file:
        raw = list(csv.DictReader(file))
    names = {"rate": "mx", "probability": "qx", "survivors": "lx", "Lx": "Lx", "age": "AgeGrpStart"}
    for name, theirs in names.items():
        assert list(frame[name]) == [float(row[theirs]) for row in raw]
    assert list(frame["width"]) == [float(r["AgeGrpSpan"].replace("-1", "inf")) for r in raw]
    assert list(frame["sex"]) == [row["Sex"].lower() for row in raw]
    assert_packs(frame, ["country", "country_code", "sex", "year"], schedules)


def test_wpp_wide(formats):
    frame = jm.read(formats / "wpp/wpp2019_mxF.txt")
    row = cell(frame, country="World", year="1955-1960", age=1)
    assert (row.sex, row.width, row.rate) == ("female", 4, 0.020262729)
    assert set(frame["width"][frame.age == 100]) == {INF}
    assert_packs(frame, ["country", "country_code", "sex", "year"], 300)


def test_wonder_with_totals(formats):
    frame = jm.read(formats / "cdc/Underlying Cause of Death, 1999-2018.txt")
    row = cell(frame, year=2000, age=0)
    assert (row.width, row.deaths, row.exposure) == (1, 28035, 3805648)
    assert row.rate == pytest.approx(736.7e-5)
    assert cell(frame, year=1999, age=85).width == INF
    assert frame["deaths"][frame.age == 1].sum() == 89611  # the file's own total
    assert_packs(frame, ["year"], 20)


def test_wonder_with_gaps_and_a_partial_year(formats):
    with pytest.warns(jm.DataWarning) as caught:
        frame = jm.read(formats / "cdc/age_year_hispanic_2018_2022_jul2022download.txt")
    assert "partial" in str(caught[0].message)
    assert "unknown age" in str(caught[1].message)
    row = cell(frame, year=2018, age=85)
    assert row.deaths == 22370
    assert np.isnan(row.exposure)
    assert cell(frame, year=2022, age=0).exposure == 970381
    assert_packs(frame, ["year"], 5)


def test_ssa_commutation_columns_are_not_deaths(formats):
    frame = jm.read(formats / "ssa/PerLifeTables_F_Hist_TR2020.csv")
    row = cell(frame, sex="female", year=1900, age=1)
    assert list(row.index[3:]) == ["probability", "survivors", "dx", "Lx", "Tx", "ex"]
    assert list(row.iloc[3:]) == [0.036172, 88031, 3184, 86438, 4803638, 54.57]
    assert_packs(frame, ["sex", "year"], 5)


def test_ons_workbook(formats):
    path = formats / "ons/nationallifetables3yearuk.xlsx"
    frame = jm.read(path)
    assert cell(frame, year="2017-2019", sex="male", age=0).rate == 0.004276
    assert cell(frame, year="1980-1982", sex="female", age=100).probability == 0.360578
    assert "width" not in frame  # 100 is not an open group
    assert_packs(frame, ["sex", "year"], 76)
    assert set(jm.read(path, sheet="2016-2018")["year"]) == {"2016-2018"}


def test_eurostat_bulk_file(formats):
    frame = jm.read(formats / "eurostat/demo_mlexpec.tsv")
    women = frame[(frame.sex == "female") & (frame.country == "EU28")]
    assert cell(women, year=2014, age=1).ex == 82.9  # flagged "e"
    assert np.isnan(cell(women, year=2018, age=1).ex)
    assert cell(women, year=2014, age=85).width == INF
    assert_packs(frame, ["country", "sex", "year"], 3 * 3 * 59)


def test_eurostat_groups_add_up_to_the_total(formats):
    frame = jm.read(formats / "eurostat/estat_demo_pjangroup_filtered_en.csv")
    assert frame["population"][(frame.country == "SE") & (frame.year == 1998)].sum() == 8847625
    assert_packs(frame, ["country", "sex", "year"], 54)
