"""Pools and surfaces of splines, and how splines are run and kept."""

import io
import os
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import jaxmort as jm
from jaxmort.cli import main
from jaxmort.fitting.cluster import runners

OPTIONS = {
    "": {},
    "--pool region": {"pool": "region"},
    "--smooth year": {"smooth": "year"},
}


@pytest.fixture(scope="module")
def data():
    return jm.simulate(regions=8, years=8, person_years=5e4).query("sex == 'male'")


@pytest.fixture(scope="module")
def truth():
    many = jm.simulate(regions=8, years=8, person_years=1e12).query("sex == 'male'")
    return (many["deaths"] / many["exposure"]).to_numpy()


def test_pools_and_surfaces_are_nearer_the_truth_than_curves_alone(data, truth):
    ages, errors = np.unique(data["age"]), []
    for options in OPTIONS.values():
        found = jm.fit(data, "spline", **options).predict(ages)
        errors.append(np.log(found["rate"] / truth)[found["age"] < 100].std())
    assert max(errors[1:]) < 0.9 * errors[0]


def test_a_schedule_s_curve_does_not_depend_on_its_neighbours_ages(data, stack):
    one = data.query("region == 'simulated 1' and year == 2020")[["age", "deaths", "exposure"]]
    frames = {
        "whole": one,
        "adults": one.query("30 <= age < 85"),
        "holes": one.query("age % 7 != 3"),
    }
    together = jm.fit(stack(**frames), "spline")
    for name, own in frames.items():
        found, alone = (
            f.predict([40, 80, 100]) for f in (together.select(name=name), jm.fit(own, "spline"))
        )
        assert_allclose(found["rate"], alone["rate"], rtol=1e-5)


def test_a_member_without_deaths_or_data_takes_its_pool_s_curve(data):
    year = data.query("year == 2020").copy()
    year.loc[year["region"] == "simulated 1", ["deaths", "exposure"]] = np.nan
    year.loc[year["region"] == "simulated 2", ["deaths", "exposure"]] = 0, 0.1
    fits = jm.fit(year, "spline", pool="region")
    found = fits.estimate("e0")
    assert fits.table["filled"].tolist() == [True] + [False] * 7
    assert_allclose(found["value"][:2], found["value"][2:].mean(), atol=0.5)
    assert found["se"][:2].min() > found["se"][2:].max()


@pytest.mark.parametrize("flags", OPTIONS)
def test_workers_checkpoints_and_the_command_give_the_same(
    data, flags, tmp_path, monkeypatch, capsys
):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(runners.InProcess, "part_size", lambda self: 24)
    expected, options = jm.fit(data, "spline", **OPTIONS[flags]).table, OPTIONS[flags]
    columns = ["year", "penalty", "n_parameters", "deviance"]
    workers = {"processes": False, "n_workers": 1, "dashboard_address": None}
    with mock.patch.dict(os.environ), distributed.Client(**workers) as client:
        found = [jm.fit(data, "spline", client=client, **options).table]
    found += [jm.fit(data, "spline", checkpoint=tmp_path / "kept", **options).table for _ in "12"]
    data.to_csv(path := tmp_path / "data.csv", index=False)
    assert main(["fit", str(path), "--law", "spline", *flags.split(), "-o", "-"]) == 0
    for table in *found, pd.read_csv(io.StringIO(capsys.readouterr().out)):
        assert_frame_equal(table[columns], expected[columns], rtol=1e-4)


def test_a_fixed_penalty_is_kept_in_the_file(data, tmp_path):
    fits = jm.fit(data, "spline", smooth="year", penalty=(50, None))
    fits.save(tmp_path / "fits.parquet")
    loaded = jm.load(tmp_path / "fits.parquet")
    assert_allclose(loaded.table["penalty"], 50)
    assert_frame_equal(
        loaded.estimate("e0", versus={"year": 2020}), fits.estimate("e0", versus={"year": 2020})
    )


def test_compare_prefers_a_spline_to_a_law_that_misfits():
    ranks = jm.compare(jm.simulate(1, 1, person_years=1e7), ["siler", "spline"])
    assert ranks.query("rank == 1")["law"].tolist() == ["spline"] * 2
