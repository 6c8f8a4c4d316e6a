import importlib

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import jaxmort as jm

AGES = np.arange(111)
RATE = 4e-3 * (AGES == 0) + 2e-4 + 1 / (1 + np.exp(11 - 0.108 * AGES))
ABRIDGED = np.r_[0, 1, 5:86:5]


def single_years(growth=0.01):
    """A stable population, which is stationary only without growth."""
    exposure = 1e5 * np.exp(RATE / 2 - np.cumsum(RATE) - growth * AGES)
    return pd.DataFrame({"age": AGES, "deaths": exposure * RATE, "exposure": exposure})


def grouped(data, starts=ABRIDGED):
    sums = {name: np.add.reduceat(data[name].to_numpy(), starts) for name in ("deaths", "exposure")}
    return pd.DataFrame({"age": starts, "width": np.diff(starts, append=np.inf), **sums})


@pytest.mark.parametrize("growth", [-0.01, 0, 0.04])
def test_totals_are_kept_and_the_single_years_are_found(growth):
    data = grouped(truth := single_years(growth))
    found = jm.ungroup(data)
    assert found["age"].tolist() == list(AGES)
    assert found["width"].tolist() == [1] * 110 + [np.inf]
    assert_frame_equal(grouped(found), data, rtol=1e-12)
    assert_allclose((found["deaths"] / found["exposure"])[5:100], RATE[5:100], rtol=0.06)
    assert_allclose(found["exposure"][:90], truth["exposure"][:90], rtol=0.05)


def test_schedules_with_other_groups_do_not_affect_each_other(stack):
    frames = {
        "abridged": grouped(single_years()),
        "tens": grouped(single_years(), np.r_[0:91:10]),
        "working": grouped(single_years(), np.r_[15:66:5])[:-1],
    }
    together = jm.ungroup(stack(**frames))
    for name, data in frames.items():
        own = together[together["name"] == name].drop(columns="name").reset_index(drop=True)
        assert_frame_equal(own, jm.ungroup(data), rtol=1e-4)
    assert own["age"].tolist() == list(range(15, 65))


def test_a_group_without_deaths_gets_none_and_a_missing_one_stays_missing():
    data = grouped(single_years())
    data.loc[2, "deaths"], data.loc[4, "deaths"] = 0, np.nan
    found = jm.ungroup(data)
    assert (found["deaths"][5:10] == 0).all()
    assert np.flatnonzero(found["deaths"].isna()).tolist() == list(range(15, 20))
    assert_allclose(found["exposure"].sum(), data["exposure"].sum())


def test_data_that_cannot_show_the_single_years_are_named():
    with pytest.warns(jm.MortalityWarning, match="mostly assumed"):
        jm.ungroup(grouped(single_years(), np.r_[0, 1, 5:66:5]))
    data = grouped(single_years())
    with pytest.raises(jm.InputError, match="deaths and exposure"):
        jm.ungroup(data[["age", "width"]].assign(rate=0.01))
    with pytest.raises(jm.InputError, match="age 10"):
        jm.ungroup(data.assign(deaths=data["deaths"].mask(data["age"] == 10, -1)))


def test_real_nations_are_recovered(shared, monkeypatch):
    monkeypatch.syspath_prepend(shared / "yardsticks")
    errors = importlib.import_module("graduation").ungrouping()
    assert np.all(np.array(list(errors.values())) < [0.155, 0.1, 0.2, 1e-6])


def test_a_last_group_without_a_width_is_taken_as_open(stack):
    data = stack(short=grouped(single_years(), ABRIDGED[:-1]), long=grouped(single_years()))
    with pytest.warns(jm.DataWarning, match="2 of 2 .* taken to be open"):
        found = jm.ungroup(data.drop(columns="width"))
    assert_frame_equal(found, jm.ungroup(data), rtol=1e-6)
