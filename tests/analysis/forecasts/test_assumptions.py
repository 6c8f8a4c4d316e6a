"""Long-term rates, targets, and trends from elsewhere."""

import io

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import jaxmort as jm
from jaxmort.cli import main


@pytest.fixture(scope="module")
def fits(exact):
    return jm.fit(exact, "gompertz")


@pytest.fixture(scope="module")
def scheme(exact, stack):
    one = exact.query("year == 2008").drop(columns="year")
    return jm.fit(stack(x=one, y=one.assign(exposure=2e6)), "gompertz")


def grid(frame, column="rate"):
    return frame.query("age < 110").pivot(index="year", columns="age", values=column)


def test_the_pace_converges_to_a_long_term_rate(fits):
    rates = grid(fits.forecast(2050, long_term_rate={80: 0.01, 100: 0}, convergence=20).predict())
    improvement = 1 - rates / rates.shift()
    assert improvement.loc[2014, 70] == approx(0.0195, abs=3e-4)
    assert improvement.loc[2022, 70] == approx(0.015, abs=1e-4)
    assert improvement.loc[2032:, [70, 90, 105]].to_numpy() == approx(
        np.tile([0.01, 0.005, 0], (19, 1))
    )


def test_the_central_path_meets_its_targets(fits):
    target = pd.DataFrame({"year": [2020, 2040], "e65": [18.0, 25.0]})
    future = fits.forecast(2050, target=target, paths=50)
    found = future.estimate("e65").set_index("year")
    assert found["value"][[2020, 2040]].tolist() == approx([18, 25], abs=1e-6)
    assert found.eval("lower < value < upper").all()
    assert np.diff(np.log(grid(future.predict()).loc[2040:, 70])) == approx(-0.02, rel=1e-4)


def test_a_number_improves_the_fitted_rates(scheme, hazard):
    future = scheme.select(name="x").forecast(2020, trend=0.015, base_year=2008)
    found = future.predict(level=0.95).query("age < 95")
    assert found["rate"].to_numpy() == approx(
        hazard(2008, found["age"]) * 0.985 ** (found["year"] - 2008), 1e-6
    )
    fitted = scheme.select(name="x").predict(level=0.95).eval("rate_upper / rate").to_numpy()
    assert found.query("year == 2020").eval("rate_upper / rate").to_numpy() == approx(fitted, 1e-6)


def test_a_scale_multiplies_q(scheme):
    cells = pd.MultiIndex.from_product(
        [["x", "y"], [2009, 2011], [60, 80]], names=["name", "year", "age"]
    )
    scale = cells.to_frame(index=False).assign(improvement=np.arange(8) / 100 - 0.01)
    table = scheme.forecast(2013, trend=scale, base_year=2008).life_table()
    for name, values in scale.groupby("name")["improvement"]:
        yearly = np.repeat(np.repeat(1 - values.to_numpy().reshape(2, 2), [2, 3], 0), [20, 30], 1)
        base = scheme.select(name=name).life_table()["qx"].to_numpy()[:50]
        found = grid(table.query("name == @name"), "qx").to_numpy()
        assert found == approx(base * yearly.cumprod(axis=0), rel=1e-8)


@pytest.mark.parametrize("base", [2008, 2015])
def test_another_forecast_lends_its_paths(scheme, noisy, hazard, base):
    nation = jm.fit(noisy, "gompertz").forecast(2030, paths=100)
    future = scheme.forecast(2030, trend=nation, base_year=base, paths=100)

    def changes(paths):
        logs = np.log(paths.pivot(index="path", columns="year", values="value"))
        return (logs[2030] - logs[2020]).to_numpy()

    for _, own in future.paths("m70").groupby("name"):
        assert changes(own) == approx(changes(nation.paths("m70")), abs=1e-9)
    first = future.predict().query("name == 'x' and age == 70 and year == 2016")["rate"].item()
    assert first == approx(hazard(2008 + 2016 - base, 70), rel=0.015)


SCALE = pd.DataFrame({"age": [60, 80], "year": 2009, "improvement": 0.01})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"base_year": None}, "no key 'year'"),
        ({"trend": None}, "needs a `trend`"),
        ({"trend": 1.5}, "such as 0.015"),
        ({"trend": "MP-2021"}, "is a number"),
        ({"pool": "name"}, "leave `pool`"),
        ({"long_term_rate": 1.5}, "such as 0.015"),
        ({"trend": SCALE.assign(improvement=1.0)}, "as fractions"),
        ({"trend": SCALE.assign(year=2010)}, "begins in 2010"),
        ({"trend": SCALE.assign(year=[2009, 2010])}, "lacks age 80 in 2009"),
        ({"trend": SCALE.assign(age=60)}, "age 60 twice"),
        ({"trend": SCALE.drop(columns="improvement")}, "needs the column"),
        ({"trend": SCALE.assign(name=["x", "z"])}, "nothing for name=y"),
        ({"trend": SCALE.assign(sex=["f", "m"])}, "differ in sex"),
        ({"target": pd.DataFrame({"year": [2050], "e65": 20})}, "Raise `to`"),
        ({"target": pd.DataFrame({"year": [2020], "e0": 80})}, "start at 60"),
        ({"target": pd.DataFrame({"year": [2020], "e65": 200})}, "cannot be met"),
    ],
)
def test_a_bad_assumption_is_named(scheme, options, words):
    with pytest.raises(jm.InputError, match=words):
        scheme.forecast(2020, **{"trend": 0.01, "base_year": 2008} | options)


def test_a_lender_must_span_the_years(scheme, fits):
    for base, to, words in [(2008, 2030, "ends in 2020"), (1990, 2020, "begins in 1995")]:
        with pytest.raises(jm.InputError, match=words):
            scheme.forecast(to, trend=fits.forecast(2020), base_year=base)


def test_the_command_takes_a_trend(exact, hazard, tmp_path, capsys):
    exact.query("year == 2008").drop(columns="year").to_csv(path := tmp_path / "d.csv", index=False)
    options = "--law gompertz --to 2010 --trend 0.01 --base-year 2008 -o -"
    assert main(f"forecast {path} {options}".split()) == 0
    found = pd.read_csv(io.StringIO(capsys.readouterr().out)).query("age == 70")["rate"]
    assert found.to_numpy() == approx(hazard(2008, 70) * 0.99 ** np.arange(1, 3), rel=1e-5)


def test_a_trend_that_may_not_suit_is_named(exact):
    one = jm.fit(exact.query("year == 2012").assign(sex="female"), "gompertz")
    with pytest.warns(jm.DataWarning, match="sex=male, but serves the other sex"):
        one.forecast(2020, trend=SCALE.assign(sex="male"))
    nation = jm.fit(exact, "gompertz").forecast(2020, exclude=[2012])
    with pytest.warns(jm.DataWarning, match="leaves out 2012"):
        one.forecast(2020, trend=nation)
