"""Any table, written in any way, reads back equal; damage gives InputError and nothing else."""

import contextlib
import csv
import gzip
import io
import random
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.fitting.intake import pack
from jaxmort.io.write import write_table

PLACES = ["NA", "007", "Côte d'Ivoire", "a, b; c", 'the "old" town', "Total", "None", "1e5", "Age"]
NAMES = {
    "age": ["age", "Age", "AGE GROUP", "x", " Age (years) "],
    "deaths": ["deaths", "Dx", "DEATHS", "Number of deaths"],
    "exposure": ["exposure", "Ex", "pop", "Person-years"],
}
SEXES = [("female", "male"), ("F", "M"), ("Women", "Men"), ("FEMALES", "MALES")]


def random_table(rng):
    ages = rng.choice([[0, 1, 5, 10, 15], [60, 61, 62, 63], [40, 50, 60], [0, 1, 2]])
    widths = [*np.diff(ages), np.inf]
    rows = [
        (place, sex, year, age, width, rng.randrange(10**6) / 100, rng.randrange(10**9) / 100)
        for place in rng.sample(PLACES, 2)
        for sex in ("female", "male")
        for year in (1999, 2000)
        for age, width in zip(ages, widths, strict=True)
    ]
    table = pd.DataFrame(rows, columns=["place", "sex", "year", "age", "width", *list(NAMES)[1:]])
    table.loc[rng.randrange(len(table)), "deaths"] = np.nan
    return table


def as_rows(table, rng, number):
    """The table as someone might lay it out."""
    dash, upward = rng.choice(["-", "–", " to "]), rng.choice(["+", " and over", " years or older"])
    infant, last = rng.choice(["0", "<1", "Under 1"]), rng.choice([1, 0])

    def label(age, width):
        if width == 1:
            return infant if age == 0 else str(age)
        return f"{age}{upward}" if width == np.inf else f"{age}{dash}{age + width - last:g}"

    names = {name: rng.choice(spellings) for name, spellings in NAMES.items()}
    table = table.assign(
        age=list(map(label, table["age"], table["width"])),
        sex=table["sex"].map(dict(zip(SEXES[0], rng.choice(SEXES), strict=True))),
    )
    table = table.drop(columns="width").set_index(["place", "sex", "year", "age"])
    table = table.rename(columns=names).rename_axis(index=names)
    if across := rng.choice([None, None, "sex", "year"]):
        table = table.unstack(across)
        joint = rng.choice(["{0}_{1}", "{1} {0}"])
        table.columns = [joint.format(*heading) for heading in table.columns]
    body = [[*keys, *map(number, values)] for keys, *values in table.itertuples()]
    rng.shuffle(body)
    rows = [[*table.index.names, *table.columns], *body]
    order = rng.sample(range(len(rows[0])), len(rows[0]))
    rows = [[row[place] for place in order] for row in rows]
    rows.insert(rng.randrange(1, len(rows)), rng.choice([[], [""] * len(order)]))
    title = rng.choice([[], [["Deaths by age, sex and year"], []], [["Age", "all"], ["Table 1"]]])
    return title + rows + rng.choice([[], [[], ["Source: registry, 2020"], ["* provisional"]]])


def as_text(table, rng):
    separator = rng.choice(",;\t|")
    point, group = rng.choice([(".", ""), (".", ","), (",", ""), (",", "."), (",", "\u00a0")])
    gap = rng.choice(["", "NA", ".", "n/a"])

    def number(value):
        marks = {ord("."): point, ord(","): group}
        return gap if np.isnan(value) else f"{value:,.2f}".translate(marks)

    text = io.StringIO()
    csv.writer(
        text,
        delimiter=separator,
        lineterminator=rng.choice(["\n", "\r\n", "\r"]),
        quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ).writerows(as_rows(table, rng, number))
    return text.getvalue()


def assert_same(frame, table):
    order = list(table.columns[:4])
    assert set(frame.columns) == set(table.columns)
    pd.testing.assert_frame_equal(
        frame[table.columns].sort_values(order, ignore_index=True),
        table.sort_values(order, ignore_index=True),
        check_exact=True,
    )


@pytest.mark.parametrize("seed", range(120))
def test_text_reads_back_equal(read_text, seed):
    rng = random.Random(seed)
    table = random_table(rng)
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
    data = as_text(table, rng).encode(encoding)
    options = {"encoding": encoding} if encoding == "cp1252" else {}
    assert_same(read_text(rng.choice([bytes, gzip.compress])(data), **options), table)


@pytest.mark.parametrize("seed", range(25))
def test_a_sheet_reads_back_equal(workbook, seed):
    rng = random.Random(seed)
    table = random_table(rng)
    rows = as_rows(table, rng, lambda value: None if np.isnan(value) else value)
    assert_same(jm.read(workbook({"Sheet1": rows})), table)


HMD = (
    "X, Deaths (period 1x1)\n\nYear Age Female Male Total\n2000 0 1.0 2.0 3.0\n2000 1+ . 2.0 2.0\n"
)
PUBLISHED = [
    HMD,
    "unit,sex,age,geo\\time\t2001 \t2000 \nYR,F,Y_LT1,SE\t80.1 e\t: \nYR,F,Y_OPEN,SE\t79.1\t78\n",
    "DATAFLOW,sex,age,geo,TIME_PERIOD,OBS_VALUE\nMAGEC,F,Y1,SE,2000,5\nMAGEC,F,Y_GE2,SE,2000,6\n",
    "Notes\tAge\tAge Code\tDeaths\tPopulation\tCrude Rate\n\t1 year\t1\t5\t100\t5000.0\n---\n",
    "country_code\tname\tage\t1950-1955\n9\tX\t0\t0.1\n9\tX\t1\t0.01\n9\tX\t5\t0.02\n",
    "Location,Time,AgeGrpStart,AgeGrpSpan,mx\nX,2000,0,1,0.1\nX,2000,1,-1,0.2\n",
    "Age,Males,,Females,\nx,mx,qx,mx,qx\n0,0.1,0.1,0.2,0.2\n1,0.1,0.1,0.2,0.2\n",
    "Death rates\nYear,0,1,2,3+\n2000,0.1,0.2,0.3,0.4\n",
]


def damaged(data, rng):
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(data) + 1)
        end = start + rng.choice([0, 1, 1, 5, 40, len(data)])
        scraps = [b"", b'"', b"\n", b",", b"\t", b" ", b"-", b"9" * 30, b"age", data[start:end] * 2]
        data = data[:start] + rng.choice([*scraps, rng.randbytes(1)]) + data[end:]
    return data


@pytest.mark.parametrize("seed", range(10))
def test_damage_gives_only_input_errors(read_text, tmp_path, seed):
    rng = random.Random(seed)
    table = random_table(rng)[:6]
    samples = [as_text(table, rng).encode() for _ in range(4)] + [t.encode() for t in PUBLISHED]
    for ending in "csv.gz", "parquet", "xlsx":
        write_table(table, tmp_path / f"sound.{ending}")
        samples.append((tmp_path / f"sound.{ending}").read_bytes())
    with zipfile.ZipFile(tmp_path / "sound.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo("Deaths_1x1.txt"), HMD)
    samples.append((tmp_path / "sound.zip").read_bytes())
    refused = 0
    for data in samples * 4:
        refused += 1
        with warnings.catch_warnings(), contextlib.suppress(jm.InputError):
            warnings.simplefilter("ignore", jm.DataWarning)
            pack(read_text(damaged(data, rng)))
            refused -= 1
    assert refused > len(samples)
