"""The simulated futures: their seeds, their spread, and the pieces in which they are made."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import jaxmort as jm
from jaxmort.analysis.forecasts import walk
from jaxmort.analysis.seeds import seeds_by_keys


def last_values(data, **keys):
    found = jm.fit(data, "gompertz").select(**keys).forecast(2015, paths=400).paths("m70")
    return found.query("year == 2015")["value"].to_numpy().reshape(-1, 400)


def test_series_with_swapped_keys_have_their_own_paths(noisy):
    data = pd.concat([noisy.assign(region=1, band=2), noisy.assign(region=2, band=1)])
    both = last_values(data)
    assert abs(np.corrcoef(both)[0, 1]) < 0.15
    recast = data.astype({"region": float, "band": "category"}).iloc[:, ::-1]
    assert last_values(recast, region=2)[0] == approx(both[1], rel=1e-9)


@pytest.mark.parametrize(
    "alike",
    [
        [[3], [3.0], ["3"], pd.array([3], "UInt8"), pd.array([3], "int64[pyarrow]")],
        [[0.1], np.array([0.1], "float32"), pd.Categorical([0.1]), ["0.1"]],
        [[None], [np.nan], pd.array([None], "Int64"), [pd.NaT]],
        [[True], pd.array([True], "boolean"), np.array([np.True_], object)],
        [[pd.Timestamp("2020-01-01")], [pd.Timestamp("2020-01-01").date()]],
    ],
)
def test_a_seed_does_not_depend_on_the_type_of_a_key(alike):
    seeds = [seeds_by_keys(pd.DataFrame({"key": column}), 0, "test") for column in alike]
    assert len(np.unique(np.vstack(seeds), axis=0)) == 1


def test_keys_that_differ_have_different_seeds():
    keys = pd.DataFrame({"key": ["01", "1", None, "nan", 2**60, 2**60 + 1, 0.5, np.inf, (1, 2)]})
    assert len(np.unique(seeds_by_keys(keys, 0, "test"), axis=0)) == len(keys)


def test_the_paths_spread_as_the_formula_of_a_random_walk_says(noisy):
    future = jm.fit(noisy, "gompertz").forecast(2032, exclude=[2012], paths=4000)
    exact = future.predict(level=0.8).query("age == 70")
    simulated = future.estimate("m70", 0.8)
    widths = np.log(simulated["upper"] / simulated["lower"]).to_numpy()
    assert widths == approx(np.log(exact["rate_upper"] / exact["rate_lower"]).to_numpy(), rel=0.06)


@pytest.mark.parametrize("method", ["curve", "parameters"])
def test_the_size_of_the_pieces_changes_nothing(noisy, method, monkeypatch):
    future = jm.fit(noisy.query("year <= 2008"), "gompertz").forecast(2016, method=method, paths=50)

    def results():
        cohort = future.paths(["5p70", "m80"], cohort=True)
        return future.estimate("m70"), cohort, future.predict(level=0.9), future.excess(noisy)

    whole = results()
    monkeypatch.setattr(walk, "_PIECE", 70)
    for ours, theirs in zip(results(), whole, strict=True):
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-10)


def test_many_paths_of_a_cohort_are_not_held_at_once(noisy, monkeypatch):
    monkeypatch.setattr(walk, "_PIECE", 3000)
    fits = jm.fit(noisy, "gompertz")
    fits.forecast(2058, paths=2).estimate("e65", cohort=True)  # compiling takes memory too
    tracemalloc.start()
    fits.forecast(2058, paths=2000).estimate("e65", cohort=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.5 * 2000 * 46 * 50 * 8  # the rates of all paths, years and ages
