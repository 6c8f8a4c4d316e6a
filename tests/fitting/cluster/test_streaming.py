"""The streamed table is the one that `read` and `fit` give."""

import warnings

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.cli import main
from jaxmort.fitting.cluster import stream
from jaxmort.io.write import write_table


@pytest.fixture
def streamed(tmp_path, monkeypatch):
    """Runs the command on some files, in batches of about fifteen schedules."""
    monkeypatch.setattr(stream, "BATCH_ROWS", 1000)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in").mkdir()
    sizes, fit_batches = [], stream.fit_batches

    def watched(batches, *rest):
        return fit_batches((sizes.append(len(batch)) or batch for batch in batches), *rest)

    def run(files, *options, status=0):
        for name, frame in files.items():
            write_table(frame, f"in/{name}")
        assert main(["fit", "in", "--law", "gompertz", "-o", "out.parquet", *options]) == status
        if status == 0:
            assert max(sizes) <= sum(sizes) / 2
            return pd.read_parquet("out.parquet")

    monkeypatch.setattr(stream, "fit_batches", watched)
    return run


def in_memory(**options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jm.FitWarning)
        write_table(jm.fit(jm.read("in"), "gompertz", **options).table, "whole.parquet")
    return pd.read_parquet("whole.parquet")


def split(frame, by, ending="parquet"):
    return {f"{name}.{ending}": rows for name, rows in frame.groupby(by)}


def shuffled(frame):
    frame = frame.sample(frac=1, random_state=1)
    return split(frame, np.arange(len(frame)) % 30, "csv")


def measures_apart(frame):
    deaths = split(frame.drop(columns="exposure"), "region", "d.csv")
    return deaths | split(frame.drop(columns="deaths"), "year")


def causes_with_one_exposure(frame):
    deaths = pd.concat([frame.assign(cause=cause) for cause in "ab"]).drop(columns="exposure")
    return {"deaths.csv": deaths, "people.csv": frame.drop(columns="deaths")}


def keys_typed_apart(frame):
    """One file's regions are all numbers; in the other, the same ones lie beside 007."""
    names = {"simulated 01": "1", "simulated 02": "2", "simulated 03": "007"}
    frame = frame.assign(region=frame["region"].map(names))
    return split(frame, (frame["region"] != "007") & (frame["age"] < 60), "csv")


def mixed_years(frame):
    return split(frame.assign(year=frame["year"].map(str).replace("2020", "2020+")), "sex", "csv")


def one_with_other_ages(frame):
    frame = frame[(frame["age"] > 30) | (frame.index == 0)]
    return split(frame[frame.index % 97 != 5], "year")


LAYOUTS = {
    "by region": lambda frame: split(frame, "region"),
    "by age": lambda frame: split(frame, "age"),
    "one file": lambda frame: {"all.csv": frame},
    "file is a key": lambda frame: {
        name: rows.drop(columns="region") for name, rows in split(frame, "region").items()
    },
    "age labels": lambda frame: split(
        frame.assign(note_on=frame["age"].map("at {}".format)), "sex"
    ),
    "categories": lambda frame: split(frame.astype({"region": "category", "year": "int16"}), "sex"),
    "nullable": lambda frame: split(frame.convert_dtypes(), "sex"),
    "missing keys": lambda frame: split(frame.replace({"simulated 01": None}), frame["age"] // 20),
} | {
    layout.__name__: layout
    for layout in (shuffled, measures_apart, keys_typed_apart, mixed_years, one_with_other_ages)
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_streamed_table_is_the_table_in_memory(streamed, few, assert_same, layout):
    table = streamed(LAYOUTS[layout](few))
    assert len(table) == 60
    assert_same(table, in_memory())


def test_weights_are_no_key(streamed, few, assert_same):
    weighted = few.assign(trust=np.random.default_rng(0).uniform(0.5, 1, len(few)))
    table = streamed(split(weighted, "sex"), "--weights", "trust")
    assert_same(table, in_memory(weights="trust"))


def test_tied_schedules_stay_together(streamed, few, assert_same, monkeypatch):
    monkeypatch.setattr("jaxmort.fitting.cluster.runners.InProcess.part_size", lambda self: 5)
    table = streamed(split(few, "sex"), "--shared", "b=sex", "--by", "year,sex,region")
    assert (table.groupby(["region", "year"])["b"].nunique() == 1).all()
    whole = in_memory(shared={"b": "sex"}, by=["year", "sex", "region"])
    pd.testing.assert_frame_equal(table, whole, rtol=1e-6, atol=0)


@pytest.mark.filterwarnings("always::jaxmort.FitWarning")
def test_one_warning_sums_up_the_run(streamed, few, assert_same, capsys):
    table = streamed(split(few.assign(deaths=few["deaths"] * (few["year"] % 5 > 0)), "region"))
    (warning,) = capsys.readouterr().err.splitlines()
    assert "Of 60 schedules: 12 no_data" in warning
    assert "region=simulated 01, sex=female, year=2015" in warning
    assert_same(table, in_memory())


def test_a_streamed_run_resumes(streamed, few, assert_same, fitted, tmp_path, capsys):
    files = split(few, "region")
    table, first = streamed(files, "--checkpoint", "done"), list(fitted)
    sorted((tmp_path / "done").iterdir())[2].unlink()
    assert_same(streamed({}, "--checkpoint", "done"), table)
    assert fitted == [*first, first[2]]

    changed = few.assign(deaths=few["deaths"] + (few.index == 3000))
    streamed(split(changed, "region"), "--checkpoint", "done", status=2)
    assert "other data" in capsys.readouterr().err


def test_bad_rows_are_found_before_any_fit(streamed, few, fitted, tmp_path, capsys):
    streamed({"all.csv": pd.concat([few, few.tail(1)])}, status=2)
    assert "Age 95 is repeated in region=simulated 03" in capsys.readouterr().err
    assert fitted == []
    assert not (tmp_path / "out.parquet").exists()


def test_every_cause_meets_its_exposure(streamed, few, assert_same):
    table = streamed(causes_with_one_exposure(few))
    assert len(table) == 120
    assert_same(table, in_memory())
