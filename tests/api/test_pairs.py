"""Every kind of fit against every method of `Fits`.

Each pair meets its check or, if `REFUSED` lists it, raises `InputError`. It also gives the same
result from equivalent inputs: shuffled rows among other schedules, and a saved or pickled copy.
A new kind of fit is a row of `KINDS`, and a new method is a class with `ask` and `check`.
"""

import pickle
import re
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import jaxmort as jm

AGES, YEARS = np.arange(50, 90), range(2010, 2018)
ONE = {"sex": "male", "year": 2013}
MEMBERS = pd.DataFrame({"sex": ["female", "male"] * 3, "year": np.repeat([2011, 2013, 2020], 2)})
MEMBERS["age"] = 61.5


def true_rate(keys, age):
    level = -10.5 + 0.5 * (keys["sex"] == "male") - 0.02 * (keys["year"] - 2010)
    return np.exp(level + 0.1 * (age + 0.5))


def counts(years=YEARS, seed=0):
    index = pd.MultiIndex.from_product([["female", "male"], years, AGES])
    data = index.to_frame(index=False, name=["sex", "year", "age"])
    exposure = 1e5 * np.exp(-10 * (true_rate(data, data["age"]) - true_rate(data, 50)))
    deaths = np.random.default_rng(seed).poisson(exposure * true_rate(data, data["age"]))
    return data.assign(deaths=deaths.astype(float), exposure=exposure.round())


def in_groups(data):
    cells = data.assign(age=data["age"] // 5 * 5)
    return cells.groupby(list(data.columns[:-2]), as_index=False).sum().assign(width=5.0)


def as_rates(data):
    return data.assign(rate=data["deaths"] / data["exposure"]).drop(columns=["deaths", "exposure"])


def as_initial(data):
    return data.assign(exposure=data["exposure"] + data["deaths"] / 2)


class Kind(NamedTuple):
    options: dict
    shape: object = lambda data: data
    then: object = lambda fits: fits


COVARIATES = {"covariates": {"a": "sex + year"}}
KINDS = {
    "plain": Kind({}),
    "grouped": Kind({}, in_groups),
    "rates": Kind({}, as_rates),
    "initial": Kind({"exposure": "initial"}, as_initial),
    "anchored": Kind({"anchor": {"age": 100, "rate": 0.7, "exact": True}}),
    "near_anchor": Kind({"anchor": {"age": 100, "rate": 0.7}}),
    "shared": Kind({"shared": {"b": "sex"}}),
    "pooled": Kind({"pool": "year"}),
    "smooth": Kind({"smooth": "year", "smoothness": 2}, lambda data: data.query("year != 2015")),
    "pooled_path": Kind({"pool": "sex", "smooth": "year"}),
    "covariates": Kind(COVARIATES),
    "at": Kind(COVARIATES, then=lambda fits: fits.at(MEMBERS)),
}
#: Having no parameters to check, each is held against the law that its name says.
SPLINES = {
    f"{kind} spline": KINDS[kind]._replace(
        options={"law": "spline", **KINDS[kind].options, "smoothness": None}
    )
    for kind in ("plain", "grouped", "rates", "initial", "pooled", "smooth")
}
KINDS |= SPLINES
TIED = {"shared", "pooled", "smooth", "pooled_path", "covariates", "at"}
TIED |= {"pooled spline", "smooth spline"}
REFUSED = {
    "Bootstrap": {"rates", "rates spline", *TIED},
    "Posterior": {"rates", "anchored", *TIED, *SPLINES},
    "Sample": {"rates", "anchored", *TIED, *SPLINES},
    **dict.fromkeys(("Parameters", "Covariance", "Coefficients"), SPLINES),
    "Effects": set(KINDS) - {"covariates", "at"},
    "OwnData": {"at"},
    "Forecast": {"at"},
    "Subpopulations": set(KINDS),
}
#: A file of `at` holds its rows alone, without the fits that link them.
REFUSED_WHEN_LOADED = {
    ("at", method) for method in ("Versus", "GroupData", "Effects", "At", "Groups")
}


def fitted(kind, data):
    options, shape, _ = KINDS[kind]
    return jm.fit(shape(data), ages=(50, 89), **{"law": "gompertz"} | options)


@cache
def fits_of(kind):
    return KINDS[kind].then(fitted(kind, counts().assign(land="A")[["land", *counts()]]))


@cache
def among_others(kind):
    both = pd.concat({"A": counts(), "B": counts(range(2006, 2014), 1)}, names=["land"])
    data = both.reset_index("land").sample(frac=1, random_state=0, ignore_index=True)
    return KINDS[kind].then(fitted(kind, data).select(land="A"))


@pytest.fixture(scope="module")
def loaded(tmp_path_factory):
    @cache
    def of(kind):
        fits_of(kind).save(path := tmp_path_factory.mktemp(kind) / "fits.parquet")
        return jm.load(path)

    return of


def rate(table, age):
    return (table["a"] * np.exp(table["b"] * (age + 0.5))).to_numpy()


def log_error(fits, age):
    """Of the rate, from the covariance of a and b."""
    covariance = fits.covariance()[["a", "b"]].to_numpy().reshape(-1, 2, 2)
    slope = np.stack(np.broadcast_arrays(1 / fits.table["a"], age + 0.5), axis=1)
    return np.sqrt(np.einsum("si,sij,sj->s", slope, covariance, slope))


def variable(kind):
    return "rate" if kind.startswith("rates") else "deaths"


@cache
def nudged(kind, year):
    """The change in every m70 for one more death, or unit of rate, of men at 70 in a year."""
    options, shape, then = KINDS[kind]
    data, column = shape(counts()), variable(kind)
    is_cell = (data["sex"] == "male") & (data["year"] == year) & (data["age"] == 70)
    step = (0.001 if kind in SPLINES else 0.01) * data[column][is_cell].item()
    ends = [
        then(jm.fit(moved, ages=(50, 89), **{"law": "gompertz"} | options)).predict([70])
        for moved in (data.assign(**{column: data[column] + s * is_cell}) for s in (step, -step))
    ]
    return ends[0].assign(slope=(ends[0]["rate"] - ends[1]["rate"]) / (2 * step))


def only(frame, **keys):
    return frame[(frame[list(keys)] == pd.Series(keys)).all(axis=1)]


class Table:
    def ask(self, fits, kind):
        return fits.table.drop(columns="iterations")

    def check(self, table, fits, kind):
        assert len(table) == len(fits) == (6 if kind == "at" else 16)
        assert set(table["status"]) == {"converged"}
        assert_allclose(
            rate(table, 78), true_rate(table, 78), rtol=0.15 if "anchor" in kind else 0.02
        )
        assert fits.law is jm.get_law("gompertz")
        assert f"{len(table)} converged" in repr(fits)
        if kind == "at":
            assert_frame_equal(table[list(MEMBERS)], MEMBERS, check_dtype=False)


class Select:
    def ask(self, fits, kind):
        return fits.select(**ONE).estimate("e60")

    def check(self, found, fits, kind):
        assert_frame_equal(found, only(fits.estimate("e60"), **ONE).reset_index(drop=True))


class Predict:
    def ask(self, fits, kind):
        return fits.predict([70], level=0.6827)

    def check(self, found, fits, kind):
        assert (found["age"] == 70).all()
        assert ("given_age" in found) == (kind == "at")
        assert_allclose(found["rate"], rate(fits.table, 70))
        assert_allclose(found["probability"], -np.expm1(-found["rate"]))
        assert_allclose(np.log(found["rate_upper"] / found["rate"]), log_error(fits, 70), 1e-3)


class LifeTable:
    def ask(self, fits, kind):
        return fits.life_table()

    def check(self, found, fits, kind):
        ages = np.arange(50, 130)
        rates = np.stack([rate(fits.table, age) for age in ages], axis=1)
        lived = np.exp(rates - rates.cumsum(axis=1)) * -np.expm1(-rates) / rates
        assert_allclose(found["ex"][found["age"] == 50], lived.sum(axis=1), rtol=1e-3)


class Estimate:
    def ask(self, fits, kind):
        return fits.estimate("m70")

    def check(self, found, fits, kind):
        assert_allclose(found["value"], rate(fits.table, 70), rtol=1e-3)
        assert_allclose(found["se"] / found["value"], log_error(fits, 70), rtol=1e-3)


class Bootstrap:
    def ask(self, fits, kind):
        replicates = 39 if kind in SPLINES else 199
        return fits.select(**ONE).estimate("m70", method="bootstrap", replicates=replicates)

    def check(self, found, fits, kind):
        usual = fits.select(**ONE).estimate("m70")
        assert_allclose(found["se"], usual["se"], rtol=0.25)
        assert abs((found["lower"] + found["upper"]) / 2 - usual["value"])[0] < 0.5 * usual["se"][0]


class Posterior(Bootstrap):
    def ask(self, fits, kind):
        return fits.select(**ONE).estimate("m70", method="posterior", draws=200)


class Sample:
    def ask(self, fits, kind):
        return fits.select(**ONE).sample(200)

    def check(self, draws, fits, kind):
        row = only(fits.table, **ONE).iloc[0]
        assert abs(draws["b"].mean() - row["b"]) < 0.3 * row["b_se"]
        assert_allclose(draws["b"].std(), row["b_se"], rtol=0.2)


class Versus:
    def ask(self, fits, kind):
        return fits.estimate("m70", versus={"sex": "female"})

    def check(self, found, fits, kind):
        men, women = (only(fits.estimate("m70"), sex=sex) for sex in ("male", "female"))
        found = only(found, sex="male")
        assert_allclose(found["value"], men["value"].to_numpy() - women["value"])
        apart = np.hypot(men["se"].to_numpy(), women["se"].to_numpy())
        if kind == "pooled_path":  # the error of the common path partly cancels
            assert np.all((found["se"] > apart / 3) & (found["se"] < 0.9 * apart))
            return
        if kind not in ("shared", "covariates", "at"):
            assert_allclose(found["se"], apart)
            return
        # The variance of a Poisson count is its mean, which the derivatives carry to the gap.
        one, other = (
            fits.sensitivity("m70", "deaths", of=ONE | {"sex": sex}) for sex in ("male", "female")
        )
        deaths = one.merge(counts(), on=["sex", "year", "age"])["deaths"]
        error = np.sqrt(np.sum((one["derivative"] - other["derivative"]) ** 2 * deaths))
        assert_allclose(only(found, **ONE)["se"], error, rtol=0.02)


class Parameters:
    def ask(self, fits, kind):
        return fits.sensitivity("m70")

    def check(self, found, fits, kind):
        slopes = found["derivative"].to_numpy().reshape(-1, 2) / rate(fits.table, 70)[:, None]
        assert_allclose(slopes[:, 0] * fits.table["a"], 1, rtol=1e-3)
        assert_allclose(slopes[:, 1], 70.5, rtol=1e-3)


class OwnData:
    def ask(self, fits, kind):
        return fits.sensitivity("m70", variable(kind))

    def check(self, found, fits, kind):
        slope = only(found, **ONE, age=70)["derivative"]
        assert_allclose(slope, only(nudged(kind, 2013), **ONE)["slope"], rtol=1e-3)
        is_filled = (found["year"] == 2015) & (kind == "smooth")
        assert (found["derivative"].isna() == is_filled).all()
        assert ((found["status"] == "no_data") == is_filled).all()


class GroupData:
    def ask(self, fits, kind):
        if kind == "at":
            return fits.select(**ONE).sensitivity("m70", "deaths")
        return fits.sensitivity("m70", variable(kind), of=ONE)

    def check(self, found, fits, kind):
        year = 2014 if kind in ("smooth", "covariates", "at") else 2013
        slope = only(found, sex="male", year=year, age=70)["derivative"]
        assert_allclose(slope, only(nudged(kind, year), **ONE)["slope"], rtol=1e-3)


class Effects:
    def ask(self, fits, kind):
        return fits.effects()

    def check(self, found, fits, kind):
        level, male, year, slope = found["estimate"]
        table = fits.table
        assert_allclose(
            np.log(table["a"]), level + male * (table["sex"] == "male") + year * table["year"]
        )
        assert_allclose(table[["b", "b_se"]], [[slope, found["se"].iloc[-1]]] * len(table))


class At:
    def ask(self, fits, kind):
        return fits.at(pd.DataFrame([ONE | {"member": 7, "age": 70.25}] * 2)).estimate("e60")

    def check(self, found, fits, kind):
        assert found[["member", "age"]].to_numpy().tolist() == [[7, 70.25]] * 2
        own = only(fits.estimate("e60"), **ONE)[["value", "se"]]
        assert_allclose(found[["value", "se"]], np.repeat(own, 2, axis=0), rtol=1e-6)


class Forecast:
    def ask(self, fits, kind):
        future = fits.forecast(2022, paths=50)
        return only(future.predict(level=0.9), age=78).reset_index(drop=True)

    def check(self, found, fits, kind):
        assert set(found["year"]) == set(range(2018, 2023))
        assert_allclose(found["rate"], true_rate(found, 78), rtol=0.08)


class Value:
    def ask(self, fits, kind):
        one = pd.DataFrame({"age": 70} | ONE, [0])
        return jm.value(fits, one, interest=0.02, term=15).table

    def check(self, found, fits, kind):
        named = only(fits.estimate("annuity(70, 0.02, term=15)"), **ONE)
        assert_allclose(found["value"], named["value"])
        total = jm.value(fits, named[list(ONE)].assign(age=70), interest=0.02, term=15).total()
        assert_allclose(total["se"], named["se"], rtol=1e-6)


class Covariance:
    def ask(self, fits, kind):
        return fits.covariance()

    def check(self, found, fits, kind):
        matrix = found[["a", "b"]].to_numpy().reshape(-1, 2, 2)
        assert_allclose(np.sqrt(matrix.diagonal(0, 1, 2)), fits.table[["a_se", "b_se"]])
        if "anchor" not in kind:  # the errors match the distances from the truth
            z = np.log(rate(fits.table, 60) / true_rate(fits.table, 60)) / log_error(fits, 60)
            assert 0.1 < np.sqrt(np.mean(z**2)) < 2.5


class Groups:
    def ask(self, fits, kind):
        return fits.groups

    def check(self, found, fits, kind):
        assert len(found) == {"shared": 8, "pooled": 2, "smooth": 2}.get(
            kind, 1 if kind in TIED else 16
        )
        whole = fits_of("covariates") if kind == "at" else fits
        assert found["deviance"].sum() == pytest.approx(whole.table["deviance"].sum())


class Coefficients:
    def ask(self, fits, kind):
        return fits.coefficients()

    def check(self, found, fits, kind):
        assert_allclose(only(found, parameter="b")["t"], fits.table["b"] / fits.table["b_se"])


class Diagnostics:
    def ask(self, fits, kind):
        return fits.diagnostics()

    def check(self, found, fits, kind):
        has_data = fits.table["n_ages"] > 0
        assert found[~has_data].filter(regex="chi|_p$|r2|mape").isna().all(axis=None)
        assert ((found["status"] == "no_data") == ~has_data).all()
        if kind == "at":
            return
        cells = only(KINDS[kind].shape(counts()), **ONE)
        one = fits.select(**ONE).predict(cells["age"], widths=cells.get("width", 1.0))
        target = one["probability" if kind == "initial" else "rate"].to_numpy()
        row = only(found, **ONE).iloc[0]
        assert row["n_cells"] == len(cells)
        if kind == "rates":
            assert row["positive"] == np.sum(cells["rate"] > target)
            return
        expected = cells["exposure"] * target
        variance = expected * (1 - target * (kind == "initial"))
        assert_allclose(row["chi2"], np.sum((cells["deaths"] - expected) ** 2 / variance), 1e-6)


class Subpopulations:
    def ask(self, fits, kind):
        return fits.subpopulations()


class Plot:
    def ask(self, fits, kind):
        lines = fits.plot("survival", **ONE).axes[0].lines
        return pd.DataFrame(lines[-1].get_xydata(), columns=["age", "alive"])

    def check(self, found, fits, kind):
        table = fits.select(**ONE).life_table().merge(found, on="age")
        assert len(table) > 30
        assert_allclose(
            table["alive"] / table["alive"][0], table["lx"] / table["lx"][0], 1e-2, 1e-3
        )
        for name in ("overview", "residuals", "parameters", "deaths", "trend"):
            assert fits.plot(name, sex="male").axes[0].has_data() or kind == "at"


class Report:
    def ask(self, fits, kind):
        fits.report(path := self.folder / "report.html")
        return pd.DataFrame({"title": re.findall(r"<title>(.*)</title>", path.read_text("utf-8"))})

    def check(self, found, fits, kind):
        assert "gompertz" in found["title"][0]


METHODS = {
    method.__name__: method()
    for method in (
        *(Table, Select, Predict, LifeTable, Estimate, Bootstrap, Posterior, Sample, Versus),
        *(Parameters, OwnData, GroupData, Effects, At, Forecast, Covariance, Coefficients),
        *(Groups, Diagnostics, Subpopulations, Plot, Report, Value),
    )
}


def check_spline(name, found, fits, kind):
    """The deaths follow Gompertz's law, so a spline must come close to that, and be less sure."""
    if name in ("OwnData", "GroupData"):
        slope = only(found, **ONE, age=70)["derivative"]
        assert_allclose(
            slope, only(nudged(kind, 2013), **ONE)["slope"], 0.1 if "rates" in kind else 2e-3
        )
        return
    law = kind.split()[0]
    expected = METHODS[name].ask(fits_of(law), law)
    assert len(found) == len(expected)
    for column in found.columns.intersection(expected.columns):
        ours, theirs = found[column], expected[column]
        if column in ("rate", "value", "lx", "alive", "actual_to_expected"):
            assert_allclose(ours, theirs, rtol=0.08, atol=0.01 * theirs.abs().max())
        elif column == "se":
            assert np.all((ours >= 0.6 * theirs) & (ours <= 5 * theirs))
        elif column in ("status", "age", "year", "sex", "filled", "n_ages"):
            assert ours.tolist() == theirs.tolist()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", METHODS)
def test_a_pair_works_or_is_refused(name, kind, loaded, tmp_path):
    method, fits = METHODS[name], fits_of(kind)
    method.folder = tmp_path
    if kind in REFUSED.get(name, ()):
        for each in fits, loaded(kind):
            with pytest.raises(jm.InputError):
                method.ask(each, kind)
        return
    found = method.ask(fits, kind)
    if kind in SPLINES:
        check_spline(name, found, fits, kind)
    else:
        method.check(found, fits, kind)
    copies = [among_others(kind), pickle.loads(pickle.dumps(fits)), loaded(kind)]
    if (kind, name) in REFUSED_WHEN_LOADED:
        with pytest.raises(jm.InputError):
            method.ask(copies.pop(), kind)
    for each in copies:
        assert_frame_equal(
            method.ask(each, kind), found, rtol=1e-5, atol=0, check_categorical=False
        )


def test_every_method_has_a_column():
    asked = set(re.findall(r"(?:fits|\))\.(\w+)", Path(__file__).read_text("utf-8")))
    assert {name for name in vars(jm.Fits) if not name.startswith("_")} <= asked
