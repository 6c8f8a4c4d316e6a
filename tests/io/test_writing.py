import csv
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.io.atomic import atomic_path
from jaxmort.io.write import check_output, write_table

KEYS = ["=1+1", "'=1+1", "+A1", "-A1", "@SUM(A1)", "#N/A", "NA", "007", 'a,"b"', "'t Zand", "a\nb"]
TABLE = pd.DataFrame({"=key": KEYS, "year": [2000] * 10 + ["1925+"], "age": 0, "width": np.inf})
TABLE["rate"] = [np.nan, -0.5, *np.arange(9) / 8]


@pytest.mark.parametrize("ending", ["csv", "CSV.gz", "parquet", "xlsx"])
def test_a_table_comes_back_unchanged(tmp_path, ending):
    write_table(TABLE, tmp_path / f"out.{ending}")
    pd.testing.assert_frame_equal(jm.read(tmp_path / f"out.{ending}"), TABLE)
    assert len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize("dtype", [object, "category", "string"])
def test_csv_has_no_formulas(capsys, dtype):
    write_table(TABLE.astype({"=key": dtype}), "-")
    rows = list(csv.reader(io.StringIO(capsys.readouterr().out)))
    assert [row[0] for row in rows[:6]] == ["'=key", "'=1+1", "''=1+1", "'+A1", "'-A1", "'@SUM(A1)"]
    assert rows[2][-1] == "-0.5"


def test_csv_keeps_every_digit_over_several_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxmort.io.write.ROWS_A_BLOCK", 7)
    rates = np.exp(np.random.default_rng(0).uniform(-30, 30, 50))
    table = pd.DataFrame({"dose": [1.0, 1.5] * 25, "age": np.arange(50), "rate": rates})
    write_table(table, tmp_path / "out.csv")
    pd.testing.assert_frame_equal(jm.read(tmp_path / "out.csv"), table, check_exact=True)


def test_a_workbook_has_no_formulas(tmp_path):
    write_table(TABLE, tmp_path / "out.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "out.xlsx").active["A"]
    assert [(cell.value, cell.data_type) for cell in cells] == [(k, "s") for k in ["=key", *KEYS]]


def test_a_failed_write_keeps_the_old_file(tmp_path):
    path = tmp_path / "out.xlsx"
    path.write_text("old")
    with pytest.raises(jm.InputError, match="control character"):
        write_table(pd.DataFrame({"key": ["\x07"]}), path)

    def interrupted():
        with atomic_path(path) as draft:
            draft.write_text("half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("name", "message"),
    [("out.txt", "format"), ("absent/out.csv", "does not exist"), ("folder.csv", "is a folder")],
)
def test_bad_outputs_are_refused_beforehand(tmp_path, name, message):
    (tmp_path / "folder.csv").mkdir()
    with pytest.raises(jm.InputError, match=message):
        check_output(tmp_path / name)
