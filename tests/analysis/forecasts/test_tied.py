"""Forecasts of fits that were tied, and totals over series."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import jaxmort as jm


@pytest.fixture(scope="module")
def pair(noisy, stack):
    """Two series with the same good and bad years, and different paces."""
    slower = noisy.assign(deaths=noisy["deaths"] * np.exp(0.01 * (noisy["year"] - 2000)))
    return stack(x=noisy, y=slower)


def widths(future):
    found = future.predict(level=0.95).query("age == 70 and year == 2020")
    return np.log(found["rate_upper"] / found["rate_lower"]).to_numpy()


def last_paths(future):
    found = future.paths("m75").query("year == year.max()")["value"]
    return np.log(found.to_numpy()).reshape(len(future.table), -1)


@pytest.mark.parametrize("method", ["curve", "parameters"])
@pytest.mark.parametrize("ties", [{"covariates": {"a": "name * year"}}, {"shared": {"b": "year"}}])
def test_ties_hide_neither_the_steps_nor_each_one_s_pace(pair, ties, method):
    alone, tied = (
        jm.fit(pair, "gompertz", **own).forecast(2020, method=method) for own in ({}, ties)
    )
    assert tied.predict()["rate"].to_numpy() == approx(alone.predict()["rate"].to_numpy(), rel=0.02)
    assert widths(tied) == approx(widths(alone), rel=0.6 if method == "parameters" else 0.1)


def test_thin_series_share_one_trend_and_are_not_given_their_own_noise(hazard):
    cells = [range(40), range(2000, 2013), range(60, 95)]
    data = pd.MultiIndex.from_product(cells, names=["area", "year", "age"]).to_frame(index=False)
    data = data.assign(size=data["area"] / 40, exposure=10.0)

    def rate(rows):
        return hazard(rows["year"], rows["age"]) * np.exp(rows["size"] / 2)

    data["deaths"] = np.random.default_rng(0).poisson(10 * rate(data))
    fits = jm.fit(data, "gompertz", by=["size", "year"], covariates={"a": "size + year"})
    future = fits.forecast(2022, paths=200)
    found = future.predict(level=0.95).query("age == 75")
    assert np.mean(rate(found).between(found["rate_lower"], found["rate_upper"])) > 0.9
    assert np.log(found["rate"] / rate(found)).abs().max() < 0.1
    assert np.corrcoef(last_paths(future)).min() > 0.6
    chosen = fits.select(size=0.5).forecast(2022).predict(level=0.95).query("age == 75")
    assert chosen.to_numpy() == approx(found.query("size == 0.5").to_numpy(), rel=1e-6)


def test_a_pool_moves_together_as_it_did(pair):
    fits = jm.fit(pair, "gompertz")
    apart, pooled = (fits.forecast(2014, paths=400, pool=pool) for pool in (None, "name"))
    assert abs(np.corrcoef(last_paths(apart))[0, 1]) < 0.15
    assert np.corrcoef(last_paths(pooled))[0, 1] > 0.9


def test_excess_deaths_add_up_over_ages_and_keys(pair):
    future = jm.fit(pair.query("year <= 2010"), "gompertz").forecast(2012)
    each, bands = future.excess(pair), future.excess(pair, by="year", age_groups=[60, 85])
    assert bands[["year", "age", "width"]].to_numpy().tolist() == [
        [year, *band] for year in (2011, 2012) for band in ([60, 25], [85, np.inf])
    ]
    old = pair.query("year > 2010 and age >= 85").merge(future.predict())
    old = old.eval("expected = rate * exposure").groupby("year")[["deaths", "expected"]].sum()
    assert bands.query("age == 85")[["deaths", "expected"]].to_numpy() == approx(old.to_numpy())
    total = future.excess(pair, by="year")
    columns = ["expected", "excess"]
    assert total[columns].to_numpy() == approx(each.groupby("year")[columns].sum().to_numpy())
    # The two had the same years, so their doubts add up and do not cancel.
    added = each.eval("upper - lower").groupby(each["year"]).sum()
    assert total.eval("upper - lower").to_numpy() == approx(added.to_numpy(), rel=0.12)
    assert future.excess(pair, by=[])["excess"].item() == approx(each["excess"].sum())


def test_a_total_never_lacks_a_part_in_silence(pair):
    fits = jm.fit(pair.query("year <= 2010 or (year == 2011 and name == 'x')"), "gompertz")
    with pytest.warns(jm.FitWarning, match="have no forecast"):
        found = fits.forecast(2012).excess(pair, by="year")
    assert found["status"].tolist() == ["no_forecast", "ok"]
    assert found["excess"].isna().tolist() == [True, False]
    with pytest.warns(jm.DataWarning, match="lack a series.*name=y"):
        fits.forecast(2013).excess(
            pd.concat([pair, pair.query("name == 'x' and year == 2012").assign(year=2013)]).query(
                "year > 2011"
            ),
            by="year",
        )


def test_a_choice_that_was_saved_alone_says_so(pair, tmp_path):
    fits = jm.fit(pair, "gompertz", covariates={"a": "name * year"})
    fits.select(name="x").save(tmp_path / "x.parquet")
    with pytest.warns(jm.FitWarning, match="without the rest of their group"):
        jm.load(tmp_path / "x.parquet").forecast(2020)


def test_members_share_the_error_of_their_basis(pair):
    fits = jm.fit(pair.query("year == 2010"), "gompertz", covariates={"a": "name"})
    members = fits.at(pd.DataFrame({"name": "x", "year": 2010, "member": [1, 2]}))
    assert np.corrcoef(last_paths(members.forecast(2011, trend=0.01, paths=50)))[0, 1] > 0.99
