"""The indices' futures, against statsmodels' time series and a bootstrap."""

import numpy as np
import pytest
from pytest import approx
from statsmodels.tsa.arima.model import ARIMA

import jaxmort as jm

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*have a shock"),
    pytest.mark.filterwarnings("ignore:::statsmodels"),
]


def logs_at(future, year, level=0.6826895):
    """The log rates at the fitted ages, and their standard deviations."""
    found = future.predict(level=level).query("year == @year and age < 90")
    return np.log(found["rate"].to_numpy()), np.log(found["rate_upper"] / found["rate"]).to_numpy()


def autoregression(values):
    return ARIMA(np.asarray(values), order=(1, 0, 0)).fit(method="innovations_mle")


def test_m7_walks_with_drift_and_its_cohorts_are_an_arima(men):
    model = jm.fit_surface(men, "m7")
    future = model.forecast(2031, jump_off="fitted", paths=4000)
    centred = np.arange(55, 90) - 72
    loadings = np.array([centred**0, centred, centred**2 - 102])
    index, gamma = model.by_year[["k1", "k2", "k3"]].to_numpy(), model.by_cohort["gamma"].to_numpy()
    process = autoregression(np.diff(gamma))
    gamma = np.append(gamma, gamma[-1] + np.cumsum(process.forecast(23)))
    logs, spread = logs_at(future, 2031)
    period = (index[-1] + 20 * np.diff(index, axis=0).mean(axis=0)) @ loadings
    assert logs == approx(period + gamma[::-1][:35], abs=1e-4)
    _, phi, noise = process.params
    variance = np.var(np.diff(index, axis=0) @ loadings, axis=0, ddof=1) * (20 + 20**2 / 50)
    unborn = np.maximum(23 - np.arange(35), 0)
    variance += noise * np.cumsum(((1 - phi ** np.arange(24)) / (1 - phi)) ** 2)[unborn]
    variance += noise * (unborn / (1 - phi)) ** 2 / 78
    assert np.all((spread > np.sqrt(variance)) & (spread < 1.12 * np.sqrt(variance)))
    paths = future.paths("m60").query("year == 2031")["value"]
    assert np.log(paths).std() == approx(spread[5], rel=0.04)


def test_the_error_of_the_parameters_is_that_of_refitting(simulated, stack):
    """With a `trend`, it is all that the intervals hold."""
    data = stack(**{f"copy {seed}": simulated(1e3, seed) for seed in range(60)})
    future = jm.fit_surface(data, "apc").forecast(2015, jump_off="fitted", trend=0.0)
    logs, spread = (own.reshape(60, 30) for own in logs_at(future, 2015))
    ratio = spread.mean(axis=0)[3:] / logs.std(axis=0, ddof=1)[3:]
    assert ratio.mean() == approx(1, abs=0.12)
    assert ratio == approx(1, abs=0.4)


def test_li_lee_s_own_index_returns_and_its_pool_s_is_shared(england):
    model = jm.fit_surface(england, "li_lee", pool="sex")
    future = model.forecast(2061, jump_off="fitted", paths=200)
    for logs, sex in zip(logs_at(future, 2061)[0].reshape(2, 35), ("female", "male"), strict=True):
        by_age, by_year = (own[own["sex"] == sex] for own in (model.by_age, model.by_year))
        common = by_year["K"].iloc[-1] + 50 * by_year["K"].diff().mean()
        own = np.linalg.lstsq(by_age[["b"]], logs - by_age["a"] - by_age["B"] * common)
        assert own[1].item() == approx(0, abs=1e-12)
        assert abs(own[0].item()) < by_year["k"].abs().max()
    paths = future.paths("m70").query("year == 2061")["value"].to_numpy().reshape(2, -1)
    assert np.corrcoef(np.log(paths))[0, 1] > 0.7


def test_li_lee_s_own_index_is_an_autoregression(simulated, stack):
    data = simulated(1e8)
    wave = np.exp(0.05 * np.sin(data["year"] + np.sin(data["year"] ** 2)))
    model = jm.fit_surface(stack(x=data, y=data.assign(exposure=1e8 * wave)), "li_lee", pool="name")
    by_age, by_year = (own.query("name == 'y'") for own in (model.by_age, model.by_year))
    common = by_year["K"].iloc[-1] + 2 * by_year["K"].diff().mean()
    own = autoregression(by_year["k"]).forecast(2)[-1]
    logs = logs_at(model.forecast(2016, jump_off="fitted"), 2016)[0][30:]
    assert logs == approx(by_age[["a", "B", "b"]].to_numpy() @ [1, common, own], abs=1e-4)


def test_a_model_with_cohorts_lends_its_paths(simulated):
    data = simulated(1e5)
    nation = jm.fit_surface(data, "apc").forecast(2030, paths=50)
    scheme = jm.fit(data.query("year == 2012"), "gompertz").forecast(2030, trend=nation, paths=50)
    ours, theirs = (
        np.log(
            own.paths("m62")
            .query("year > 2014")
            .pivot(index="path", columns="year", values="value")
        )
        for own in (scheme, nation)
    )
    assert np.diff(ours) == approx(np.diff(theirs), abs=1e-9)


@pytest.mark.filterwarnings("ignore:.*stop short of the oldest ages")
def test_a_backtest_takes_the_models_by_name(simulated, stack):
    data = stack(x=simulated(1e6), y=simulated(1e6, 1))
    found = jm.backtest(data, ["apc", "li_lee"], [2009], quantity="m70", pool="name", paths=50)
    assert found.groupby("model").size().to_dict() == {"apc": 10, "li_lee": 10}
    assert (found["error"] / found["observed"]).abs().max() < 0.08


def test_missing_ages_are_interpolated(simulated):
    data = simulated(1e7)
    with pytest.warns(jm.FitWarning, match="interpolated"):
        future = jm.lee_carter(data.query("not 70 <= age <= 79")).forecast(2020)
    assert logs_at(future, 2020)[0] == approx(
        logs_at(jm.lee_carter(data).forecast(2020), 2020)[0], abs=0.02
    )


def test_a_forecast_that_leaves_the_past_s_pace_says_so(hmd):
    data = hmd.query("country == 'USA' and sex == 'male' and 1970 <= year <= 2019")
    with pytest.warns(jm.FitWarning, match="from that of the past"):
        jm.fit_surface(data, "m6", ages=(55, 89)).forecast(2050)
