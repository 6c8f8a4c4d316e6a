"""Several files at once: HMD downloads, pairs, folders and archives."""

import gzip
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm

DEATHS, EXPOSURES = "Deaths", "Exposure to risk"


def hmd_text(country, subject, base, series="period 1x1", years=(2000, 2001)):
    lines = [f"{country}, {subject} ({series}), \tLast modified: 01 Jan 2020", ""]
    lines.append("  Year          Age             Female            Male           Total")
    for year in years:
        for step, age in enumerate(["0", "1", "2+"]):
            numbers = [f"{base + step + sex / 4:16.2f}" for sex in range(3)]
            lines.append(f"{year:6}{age:>12}   {''.join(numbers)}")
    return "\n".join(lines) + "\n"


def save(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder


PAIR = {
    "Deaths_1x1.txt": hmd_text("Sweden", DEATHS, 10),
    "Exposures_1x1.txt": hmd_text("Sweden", EXPOSURES, 1000),
}


def test_a_pair_without_codes_takes_the_name_in_its_title(tmp_path):
    frame = jm.read(save(tmp_path, PAIR))
    assert list(frame.columns) == ["country", "sex", "year", "age", "width", "deaths", "exposure"]
    assert list(frame.iloc[8]) == ["Sweden", "male", 2000, 2, np.inf, 12.25, 1002.25]
    assert frame["year"].dtype == np.int64


def test_one_code_names_both_files(tmp_path):
    save(
        tmp_path, {"SWE.Deaths_1x1.txt": PAIR["Deaths_1x1.txt"], "e.txt": PAIR["Exposures_1x1.txt"]}
    )
    assert set(jm.read(tmp_path)["country"]) == {"SWE"}


@pytest.mark.parametrize("layout", ["{code}/STATS/{kind}_1x1.txt", "{kind}/{code}.{kind}_1x1.txt"])
def test_archive_of_countries(tmp_path, layout):
    with zipfile.ZipFile(tmp_path / "hmd.zip", "w") as archive:
        for code, name, base in ("SWE", "Sweden", 10), ("FRATNP", "France, Total Population", 20):
            for kind, subject, scale in ("Deaths", DEATHS, 1), ("Exposures", EXPOSURES, 100):
                text = hmd_text(name, subject, base * scale)
                archive.writestr(layout.format(code=code, kind=kind), text)
        archive.writestr("SWE/InputDB/SWEdeath.txt", "Age,Deaths\nTOT,x")
        archive.writestr("__MACOSX/._Deaths_1x1.txt", b"\0\5")
    first = jm.read(tmp_path / "hmd.zip").groupby("country").first()
    assert first["deaths"].to_dict() == {"FRATNP": 20, "SWE": 10}
    assert first["exposure"].to_dict() == {"FRATNP": 2000, "SWE": 1000}


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: gzip.compress(text.encode()),
        lambda text: (text + "\nSource: HMD, 2020\n").encode(),
        lambda text: text.replace(".", ",").encode(),
        lambda text: "\n".join(
            ";".join(line.split()).replace(".", ",") if n > 1 else line
            for n, line in enumerate(text.split("\n"))
        ).encode(),
    ],
)
def test_a_pair_saved_again(tmp_path, resave):
    again = save(tmp_path / "again", {name: resave(text) for name, text in PAIR.items()})
    pd.testing.assert_frame_equal(jm.read(again), jm.read(save(tmp_path / "first", PAIR)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Deaths_1x1.txt": "\n<!DOCTYPE html><html>Log in</html>"}, "web page, not a table"),
        ({"Deaths_1x1.txt": PAIR["Deaths_1x1.txt"][:-3]}, "cut short"),
        ({"Deaths_1x1.txt": PAIR["Deaths_1x1.txt"].replace("11.25", "", 1)}, "Row 5 has fewer"),
        ({"Deaths_1x1.txt": PAIR["Deaths_1x1.txt"].replace("11.25", "11 25")}, "Row 5 has more"),
        ({"Deaths_1x1.txt": PAIR["Deaths_1x1.txt"].replace("11.25", "1l.25")}, "row 5, .*Male"),
        ({"Deaths_1x1.txt": hmd_text("Sweden", DEATHS, 1, "period 1x5")}, "make no pair"),
        ({"Deaths_1x1.txt": hmd_text("Sweden", DEATHS, 1, years=[1900])}, "in common"),
        ({"NOR.Deaths_1x1.txt": hmd_text("Norway", DEATHS, 1)}, "Norway and has no partner"),
        ({"Exposures_1x1.txt": hmd_text("Norway", EXPOSURES, 1)}, "no partner"),
        ({"copy.txt": PAIR["Deaths_1x1.txt"]}, "both hold"),
        ({"Exposures_1x1.txt": hmd_text("Sweden", "Population size", 1, "abridged")}, "no pair"),
    ],
)
def test_faulty_pairs(tmp_path, change, message):
    with pytest.raises(jm.InputError, match=message):
        jm.read(save(tmp_path, PAIR | change))


def test_years_in_one_file_only_are_reported(tmp_path):
    save(tmp_path, PAIR | {"Deaths_1x1.txt": hmd_text("Sweden", DEATHS, 10, years=[2001, 2002])})
    with pytest.warns(jm.DataWarning, match=r"left out \(18\)"):
        assert set(jm.read(tmp_path)["year"]) == {2001}


def test_own_files_are_paired_by_label_not_by_position(tmp_path):
    files = {
        "deaths.csv": "age,2000,2001\n0,1,2\n1+,3,4",
        "pop.csv": "age,2001,2000\n1,40,30\n0,20,10",
    }
    with pytest.warns(jm.DataWarning, match="going by '(deaths|pop)'"):
        frame = jm.read(save(tmp_path, files))
    assert list(frame["exposure"]) == list(10 * frame["deaths"])
    assert list(frame["width"]) == [1, np.inf] * 2


def test_files_without_keys_are_told_apart_by_name(tmp_path):
    save(tmp_path, {"north.csv": "age,mx\n0,0.1", "south.csv": "age,mx\n0,0.2", "README.txt": "Hi"})
    with pytest.warns(jm.DataWarning, match="README.txt"):
        frame = jm.read(tmp_path, tmp_path / "north.csv")
    assert frame.to_numpy().tolist() == [["north", 0, 0.1], ["south", 0, 0.2]]


def test_stacked_files_agree_on_key_types_and_widths(tmp_path):
    files = {
        "a.csv": "id,age,mx\n007,0-4,0.1\n007,5+,0.2",
        "b.csv": "id,age,mx\n12,0,0.3\n12,10,0.4",
    }
    frame = jm.read(save(tmp_path, files))
    assert list(frame["id"]) == ["007", "007", "12", "12"]
    assert list(frame["width"]) == [5, np.inf, 10, 10]


def test_files_of_different_measures_are_refused(tmp_path):
    save(tmp_path, {"a.csv": "age,deaths,exposure\n0,1,10", "b.csv": "age,qx\n0,0.1"})
    with pytest.raises(jm.InputError, match="different measures"):
        jm.read(tmp_path)


def test_eurostat_deaths_take_the_mean_of_two_new_year_populations(tmp_path):
    head = "freq,unit,sex,age,geo\\TIME_PERIOD\t2000 \t2001 \n"
    rows = (
        "A,NR,F,TOTAL,SE\t9 \t9 \nA,NR,F,Y_LT1,SE\t{}\nA,NR,F,Y1,SE\t: \t: \nA,NR,F,Y_OPEN,SE\t{}\n"
    )
    files = {
        "demo_magec.tsv": head + rows.format("1 p\t2 ", "3 \t4 "),
        "demo_pjan.tsv": head + rows.format("100 \t200 ", "30 b\t50 "),
    }
    with pytest.warns(jm.DataWarning, match="year=2001"):
        frame = jm.read(save(tmp_path, files))
    assert frame.to_numpy().tolist() == [
        ["female", "SE", 2000, 0, 1, 1, 150],
        ["female", "SE", 2000, 1, np.inf, 3, 40],
    ]


def test_the_limit_is_on_unpacked_size(tmp_path, monkeypatch):
    text = "age,rate\n" + "0,0.1\n" * 1000
    save(tmp_path, {"a.csv": text, "b.csv.gz": gzip.compress(text.encode())})
    with zipfile.ZipFile(tmp_path / "c.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("c.csv", text)
    table = pd.read_csv(tmp_path / "a.csv")
    table.to_parquet(tmp_path / "d.parquet")
    table.to_excel(tmp_path / "e.xlsx")
    monkeypatch.setattr("jaxmort.io.limits.MAX_BYTES", 5000)
    for path in tmp_path.iterdir():
        with pytest.raises(jm.InputError, match="the limit"):
            jm.read(path)


def test_bad_paths(tmp_path):
    for paths, message in [
        ([], "at least one"),
        ([tmp_path], "no data files"),
        ([tmp_path / "x.csv"], "does not exist"),
        ([3], "path of a file"),
        ([pd.DataFrame({"age": [1]})], "path of a file"),
    ]:
        with pytest.raises(jm.InputError, match=message):
            jm.read(*paths)


def test_reading_text_loads_neither_jax_nor_the_workbook_reader(tmp_path):
    code = (
        "import sys, jaxmort.io.write, jaxmort as jm; jm.read(sys.argv[1]); "
        "sys.exit(bool({'jax', 'openpyxl', 'pyarrow.parquet'} & set(sys.modules)))"
    )
    subprocess.run([sys.executable, "-c", code, save(tmp_path, PAIR)], check=True)
