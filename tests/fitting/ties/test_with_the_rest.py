"""What every kind of tie owes to the rest of the package."""

import io
import os
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.cli import main
from jaxmort.engine.ties import fit as engine
from jaxmort.fitting.cluster import runners
from jaxmort.fitting.ties import fit as ties

TIES = {
    "--shared b=region+year": {"shared": {"b": ["region", "year"]}},
    "--pool region": {"pool": "region"},
    "--smooth year": {"smooth": "year"},
    "--smooth year --smoothness 2": {"smooth": "year", "smoothness": 2},
    "--pool region --smooth year": {"pool": "region", "smooth": "year"},
}
every_tie = pytest.mark.parametrize("tie", TIES.values(), ids=TIES)


@pytest.fixture(scope="module")
def gappy(small):
    return small.query("not (year == 2016 and region == 'simulated 3')")


def cell(data, age):
    where = f"region == 'simulated 2' and sex == 'male' and year == 2018 and age == {age}"
    return data.eval(where)


@every_tie
def test_row_order_other_groups_and_parts_do_not_matter(gappy, tie, assert_same, monkeypatch):
    whole = jm.fit(gappy, "gompertz", **tie).table
    men = gappy[gappy["sex"] == "male"].sample(frac=1, random_state=0)
    assert_same(jm.fit(men, "gompertz", **tie).table, whole[whole["sex"] == "male"])
    monkeypatch.setattr(ties, "_PART", 50)
    assert_same(jm.fit(gappy, "gompertz", **tie).table, whole)


@every_tie
def test_bad_schedules_and_groups_spoil_no_other(small, tie):
    data = small.assign(deaths=small["deaths"].where(small["sex"] == "male", 0))
    is_bad = data.eval("region == 'simulated 8' and year == 2020 and sex == 'male'")
    data.loc[is_bad & (data["age"] == 40), "deaths"] = -1
    with pytest.warns(jm.FitWarning, match="64 no_data, 1 invalid"):
        table = jm.fit(data, "gompertz", **tie).table
    assert "age 40" in table["message"].iloc[-1]
    assert table["a"].isna().sum() == 65
    expected = jm.fit(data[~is_bad & (data["sex"] == "male")], "gompertz", **tie).table
    columns = ["a", "b", "b_se", "aic"]
    np.testing.assert_allclose(table.dropna(subset="a")[columns], expected[columns], rtol=1e-5)
    with pytest.warns(jm.FitWarning, match="128 invalid"):
        jm.fit(data.assign(deaths=-1), "gompertz", **tie)


@every_tie
def test_sensitivity_matches_refitting(tie):
    """The covariance of a pool or a path is learnt anew in each refit."""
    data = jm.simulate(regions=4, years=5, person_years=3e4).query("30 <= age <= 95")
    data = data[data["sex"] == "male"]
    fits = jm.fit(data, "gompertz", **tie)
    row = np.flatnonzero(cell(fits.table.assign(age=0), 0))[0]
    # The quantity of that schedule, and that of another which is tied to it.
    other = {"region": "simulated 2", "year": 2017} if "smooth" in tie else {"year": 2018}
    other = {"region": "simulated 1"} | other
    for wrt, step in {"deaths": 0.2, "exposure": 5.0}.items():
        own, across = (fits.sensitivity("e65", wrt=wrt, of=of) for of in (None, other))
        for age in (70, 85):
            moved = (
                data.assign(**{wrt: data[wrt] + h * cell(data, age)}) for h in (0, step, 2 * step)
            )
            e65 = [jm.fit(d, "gompertz", **tie).estimate("e65") for d in moved]
            slopes = np.array([-3, 4, -1]) @ np.array([e["value"] for e in e65]) / (2 * step)
            is_other = (e65[0][list(other)] == pd.Series(other)).all(axis=1)
            found = [frame["derivative"][cell(frame, age)].item() for frame in (own, across)]
            assert found == pytest.approx(
                [slopes[row], slopes[is_other].item()], rel=2e-3, abs=2e-4 * abs(slopes[row])
            )


@every_tie
def test_saved_and_selected_fits_keep_their_ties(gappy, tie, tmp_path):
    fits = jm.fit(gappy, "makeham", **tie)
    fits.save(tmp_path / "fits.parquet")
    loaded = jm.load(tmp_path / "fits.parquet")
    pd.testing.assert_frame_equal(loaded.table, fits.table)
    pd.testing.assert_frame_equal(loaded.estimate("e65"), fits.estimate("e65"))
    expected = fits.sensitivity("e65", wrt="deaths").query("year in (2014, 2016)")
    found = loaded.select(year=[2014, 2016]).sensitivity("e65", wrt="deaths")
    pd.testing.assert_frame_equal(found, expected.reset_index(drop=True))
    with pytest.raises(jm.InputError, match="method='delta'"):
        loaded.estimate("e65", method="bootstrap")


@pytest.mark.parametrize("flags", TIES)
def test_command_line(gappy, flags, tmp_path, capsys):
    gappy.to_csv(path := tmp_path / "data.csv", index=False)
    assert main(["fit", str(path), "--law", "gompertz", *flags.split(), "-o", "-"]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    columns = ["year", "a", "b_se", "n_parameters", "filled"]
    expected = jm.fit(gappy, "gompertz", **TIES[flags]).table
    pd.testing.assert_frame_equal(table[columns], expected[columns], rtol=1e-5)


def test_dask_and_checkpoints_give_the_same(gappy, assert_same, monkeypatch, tmp_path):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(runners.InProcess, "part_size", lambda self: 50)
    options = {"processes": False, "n_workers": 1, "dashboard_address": None}
    with mock.patch.dict(os.environ), distributed.Client(**options) as client:
        for number, tie in enumerate(TIES.values()):
            expected = jm.fit(gappy, "gompertz", **tie).table
            assert_same(jm.fit(gappy, "gompertz", client=client, **tie).table, expected)
            for _ in ("written", "resumed"):
                fits = jm.fit(gappy, "gompertz", checkpoint=tmp_path / str(number), **tie)
                assert_same(fits.table, expected)


def test_a_covariance_that_has_not_settled_is_not_called_converged(small, monkeypatch):
    search = engine.search
    monkeypatch.setattr(
        engine, "search", lambda *given: search(*given)._replace(has_settled=np.arange(16) > 0)
    )
    with pytest.warns(jm.FitWarning, match="8 not_converged"):
        jm.fit(small, "gompertz", pool="region")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shared": "sex"}, "must be a dict"),
        ({"shared": {"c": "sex"}}, "parameter in `shared`"),
        ({"shared": {"b": "sexe"}}, "Did you mean 'sex'"),
        ({"pool": []}, "name of a key"),
        ({"pool": "age"}, "`pool` column 'age'"),
        ({"pool": "year", "smooth": "year"}, "in both `pool` and `smooth`"),
        ({"smooth": ["year", "region"]}, "one key"),
        ({"smooth": "region"}, "needs a number"),
        ({"smoothness": 3}, "needs `smooth`"),
        ({"smooth": "year", "smoothness": 0}, "positive number"),
        ({"pool": "region", "loss": "log_squares"}, "likelihood"),
        ({"pool": "region", "errors": "sandwich"}, "leave `errors` out"),
        ({"pool": "region", "solver": "lbfgs"}, "scoring alone"),
        ({"pool": "region", "anchor": {"age": 100, "rate": 0.5}}, "'exact': True"),
        ({"pool": "region", "fixed": {"a": 1e-5, "b": 0.1}}, "nothing to tie"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(jm.InputError, match=message):
        jm.fit(data, "gompertz", **options)


def test_a_mistyped_year_is_not_filled_up_to(data):
    with pytest.raises(jm.InputError, match=r"longest gap follows .*year=2019"):
        jm.fit(data.replace({"year": {2020: 20200}}), "gompertz", smooth="year")


def test_weights_of_one_change_no_derivative_where_rows_are_absent(gappy):
    data = gappy[~cell(gappy, 90)]
    plain, weighted = (
        jm.fit(each, "gompertz", smooth="year", weights=name).sensitivity("e65", "deaths")
        for each, name in [(data, None), (data.assign(w=1.0), "w")]
    )
    pd.testing.assert_frame_equal(weighted, plain, rtol=1e-5)


@pytest.mark.parametrize("tie", [{"smooth": "year", "smoothness": 2}, {"pool": "year"}])
def test_a_schedule_s_own_derivatives_are_those_that_of_gives(small, tie):
    fits = jm.fit(small.query("region == 'simulated 2' and sex == 'male'"), "makeham", **tie)
    own, across = (
        fits.sensitivity("e65", "deaths", of=of).query("year == 2018")["derivative"]
        for of in (None, {"year": 2018})
    )
    np.testing.assert_allclose(own, across, rtol=1e-6, atol=1e-9)


def test_a_missing_year_gets_no_value_of_a_shared_parameter(small):
    data = small.query("year != 2016 and region == 'simulated 1'")
    with pytest.warns(jm.FitWarning, match="2 no_data"):
        fits = jm.fit(data, "gompertz", shared={"b": "sex"}, smooth="year")
    assert fits.table["b"].isna().equals(fits.table["year"] == 2016)
    assert fits.groups["status"].tolist() == ["converged"]


def test_members_that_touch_a_bound_in_one_year_may_still_differ_in_others():
    index = pd.MultiIndex.from_product([range(4), range(8), range(30, 96)])
    data = index.to_frame(index=False, name=["area", "year", "age"]).assign(exposure=2000.0)
    c = 2e-4 * (data["year"] - 2) * (data["year"] > 0) - 2e-4 * (data["year"] == 0)
    rate = 2e-5 * np.exp(0.1 * (data["age"] + 0.5)) + c
    data["deaths"] = data["exposure"] * rate
    bounded, free = (
        jm.fit(data, "makeham", pool="area", smooth="year", bounds=bounds)
        for bounds in (None, {"c": (-1, 1)})
    )
    assert (bounded.table.query("year == 0")["c"] == 0).all()
    errors = [
        fits.estimate("m30", versus={"area": 0}).query("year == 6 and area > 0")["se"]
        for fits in (bounded, free)
    ]
    np.testing.assert_allclose(*errors, rtol=0.3)
