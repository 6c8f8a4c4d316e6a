"""What a fit was told still holds in its forecast, its excess deaths and a backtest."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import jaxmort as jm


def model_of(data, name, **options):
    return jm.lee_carter(data, **options) if name == "lee_carter" else jm.fit(data, name, **options)


def future_of(data, name="gompertz", **options):
    return model_of(data.query("year <= 2010"), name, **options).forecast(2012, paths=50)


@pytest.mark.parametrize(
    ("name", "options"), [("gompertz", {}), ("gompertz", {"loss": "poisson"}), ("lee_carter", {})]
)
def test_excess_is_the_same_from_initial_exposure(exact, name, options):
    data = exact.assign(deaths=exact["deaths"] * 1.2 ** (exact["year"] == 2012))
    initial = data.assign(exposure=data["exposure"] + data["deaths"] / 2)
    found = future_of(initial, name, exposure="initial", **options).excess(initial)
    expected = exact.query("year > 2010").groupby("year")["deaths"].sum().to_numpy()
    assert (found["excess"] / expected).tolist() == approx([0, 0.2], abs=3e-4)


@pytest.mark.parametrize("width", [1, 5])
@pytest.mark.parametrize("jump_off", ["corrected", "fitted", "observed"])
def test_probabilities_go_on_as_probabilities(exact, hazard, jump_off, width):
    grouped = exact.assign(age=exact["age"] // width * width, hazard=exact["deaths"] / 1e6)
    data = grouped.groupby(["year", "age"], as_index=False)["hazard"].sum()
    data = data.assign(width=width, exposure=1e6, deaths=-1e6 * np.expm1(-data.pop("hazard")))
    fits = jm.fit(data.query("year <= 2010"), "gompertz", exposure="initial")
    future = fits.forecast(2012, jump_off=jump_off, paths=50)
    table = future.life_table().query("age < 95")
    assert table["qx"].to_numpy() == approx(-np.expm1(-hazard(table["year"], table["age"])), 1e-5)
    found = future.excess(data)
    assert found["expected"].to_numpy() == approx(found["deaths"].to_numpy(), rel=1e-5)


@pytest.mark.parametrize("loss", ["poisson", "log_squares"])
def test_a_cell_without_weight_does_not_move_the_jump_off(exact, hazard, loss):
    is_wrong = (exact["age"] == 70) & (exact["year"] == 2010)
    data = exact.assign(deaths=exact["deaths"] * 3**is_wrong, trust=1.0 - is_wrong)
    future = future_of(data, weights="trust", loss=loss)
    found = future.predict().query("age == 70")
    assert found["rate"].to_numpy() == approx(hazard(found["year"], 70), rel=1e-5)
    halves = future.excess(data.assign(trust=data["age"] // 80))  # weights are not a key
    assert halves["deaths"].tolist() == approx(
        data.query("year > 2010").groupby("year")["deaths"].sum().tolist()
    )


def test_an_age_offset_is_kept(exact, hazard):
    fits = jm.fit(exact, "gompertz", age_offset=0)
    found = fits.forecast(2014, method="parameters", jump_off="fitted").predict().query("age < 99")
    assert found["rate"].to_numpy() == approx(hazard(found["year"], found["age"]), rel=1e-5)


@pytest.mark.parametrize("name", ["gompertz", "lee_carter"])
def test_ages_in_quarters_give_the_rate_of_the_whole_year(exact, hazard, name):
    data = pd.concat(exact.assign(age=exact["age"] + part, width=0.25) for part in np.arange(4) / 4)
    data["deaths"] = 1e6 * hazard(data["year"], data["age"] - 0.375)
    future = future_of(data, name)
    found = future.predict().query("age < 95")
    assert found["rate"].to_numpy() == approx(hazard(found["year"], found["age"]), rel=1e-3)
    found = future.excess(data)
    assert found["expected"].to_numpy() == approx(found["deaths"].to_numpy(), rel=1e-4)


def test_without_exposure_an_open_group_has_the_ages_of_the_last_life_table(exact, hazard):
    last = hazard(2010, np.arange(85, 130))
    lived = np.exp(last - np.cumsum(last)) * -np.expm1(-last) / last

    def open_group(year):
        rate = np.average(hazard(year, np.arange(85, 130)), weights=lived)
        return {"year": year, "age": 85, "width": np.inf, "deaths": 1e6 * rate}

    later = pd.DataFrame(map(open_group, (2011, 2012))).assign(exposure=1e6)
    rates = exact[["year", "age"]].assign(rate=exact["deaths"] / 1e6)
    with pytest.warns(jm.DataWarning, match="assumed spread of ages.*year=2011, age 85"):
        found = future_of(rates, loss="poisson").excess(later)
    assert found["expected"].to_numpy() == approx(later["deaths"].to_numpy(), rel=1e-4)


def test_excess_above_the_fitted_ages_is_called_extrapolated(exact):
    with pytest.warns(jm.DataWarning, match="above the fitted ages.*year=2011, age 80"):
        future_of(exact, ages=(60, 79)).excess(exact)


@pytest.mark.filterwarnings("ignore:.*stop short of the oldest ages")
def test_every_origin_and_model_reads_an_iterator(noisy, stack):
    data = stack(x=noisy, y=noisy.assign(deaths=noisy["deaths"] * 0.99 ** (noisy["year"] - 2000)))
    lists = {
        **{"models": ["gompertz", "lee_carter"], "origins": [2005, 2010], "ages": [60, 90]},
        **{"exclude": [2005, 2010], "quantity": ["e65", "m70"], "pool": ["name"]},
        "by": ["name", "year"],
    }
    found = jm.backtest(data, horizon=2, paths=20, **{name: iter(v) for name, v in lists.items()})
    pd.testing.assert_frame_equal(found, jm.backtest(data, horizon=2, paths=20, **lists))
    assert len(found) == 2**5
    assert len(future_of(noisy).plot(iter(["e65", "e70"])).axes) == 2


def test_fits_at_new_keys_are_forecast_only_from_their_own_deaths(exact, hazard, tmp_path):
    years = pd.DataFrame({"year": range(2012, 2000, -1), "member": 7})
    fits = jm.fit(exact, "gompertz")
    found = fits.at(years).forecast(2014).predict().query("age == 70")
    assert found["rate"].to_numpy() == approx(hazard([2013, 2014], 70), rel=1e-5)
    with pytest.raises(jm.InputError, match="year 2012 twice"):
        fits.at(pd.concat([years, years])).forecast(2014)
    derived = jm.fit(exact, "gompertz", covariates={"a": "year"}).at(years)
    derived.save(tmp_path / "fits.parquet")
    for each in (derived, derived.select(member=7), jm.load(tmp_path / "fits.parquet")):
        with pytest.raises(jm.InputError, match="no deaths of their own"):
            each.forecast(2014)
