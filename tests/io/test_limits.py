"""Small files that would swell without end are refused."""

import gzip
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import jaxmort as jm


def blank_lines(path):
    path.write_bytes(gzip.compress(b"age,deaths,exposure\n" + b"\n" * 50_000_000, 1))


def swelling_dictionary(path):
    rows = 200_000
    key = pa.DictionaryArray.from_arrays(np.zeros(rows, np.int8), ["x" * 50_000])
    table = pa.table({"key": key, "age": np.zeros(rows), "rate": np.zeros(rows)})
    pq.write_table(table, path, compression="zstd", store_schema=False)


def stray_cell(path):
    book = openpyxl.Workbook()
    book.active.append(["age", "rate"])
    book.active.append([60, 0.01])
    book.active["XFD1048576"] = 1
    book.save(path)


def many_ages(path):
    path.write_text("age,rate\n" + "".join(f"{n / 1000} years,0.01\n" for n in range(240_000)))


def many_columns(path):
    path.write_text(
        "age,rate," + ",".join(f"c{n}" for n in range(4000)) + "\n60,0.01" + ",a" * 4000
    )


@pytest.mark.parametrize(
    "write", [blank_lines, swelling_dictionary, stray_cell, many_ages, many_columns]
)
def test_a_limit_is_named(write, tmp_path):
    write(path := tmp_path / "data")
    with pytest.raises(jm.InputError, match="limit"):
        jm.read(path)


def test_workbooks_read_in_threads_leave_the_warning_filters_alone(tmp_path):
    pd.DataFrame({"age": range(100), "rate": 0.01}).to_excel(
        path := tmp_path / "a.xlsx", index=False
    )
    before = list(warnings.filters)
    with ThreadPoolExecutor(8) as pool:
        assert {len(frame) for frame in pool.map(jm.read, [path] * 32)} == {100}
    assert warnings.filters == before
