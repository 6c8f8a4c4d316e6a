"""Books on fitted laws: their values, their joint errors and their derivatives in the deaths."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import jaxmort as jm

FORMULA = {"a": "sex + log(pension)"}
COUPLES = {"reversion": 0.5, "spouse": {"age": "spouse_age", "sex": "spouse_sex"}}
KINDS = {
    "separate": ("gompertz", {}),
    "shared": ("gompertz", {"shared": {"b": ["sex", "pension"]}}),
    "pooled": ("gompertz", {"pool": "pension"}),
    "covariates": ("gompertz", {"covariates": FORMULA}),
    "by_group": ("gompertz", {"covariates": {"a": "log(pension)"}, "errors": "sandwich"}),
    "mixed": ("gompertz", {"covariates": {"a": "sex"}, "pool": "pension"}),
    "spline": ("spline", {}),
}


def design(frame, age):
    return np.c_[age * 0 + 1, frame["sex"] == "male", np.log(frame["pension"]), age + 0.5]


def annuities(effects, members, interest=0.03):
    """Yearly, at whole ages, under the Poisson regression of `design`."""
    age = members["age"].to_numpy()[:, None] + np.arange(70)
    rate = np.exp((design(members, 0 * members["age"]) @ effects)[:, None] + effects[3] * age)
    alive = np.cumprod(np.maximum(1 - rate / (1 + rate / 2), 0), axis=1)
    return members["pension"].to_numpy() * (1 + alive @ (1 + interest) ** -np.arange(1.0, 71))


@pytest.fixture(scope="module")
def whole(members):
    return members.assign(age=members["age"].round())


@pytest.fixture(scope="module")
def banded(whole):
    return whole.assign(pension=np.resize([3000.0, 8000.0, 20000.0], len(whole)))


def test_the_error_of_a_total_is_that_of_statsmodels(experience, whole):
    data = experience()
    columns, poisson = design(data, data["age"]), sm.families.Poisson()
    model = sm.GLM(data["deaths"], columns, poisson, exposure=data["exposure"]).fit(tol=1e-12)
    effects, covariance = model.params.to_numpy(), model.cov_params().to_numpy()
    steps = 1e-6 * np.eye(4)
    slopes = [annuities(effects + h, whole) - annuities(effects - h, whole) for h in steps]
    slopes = pd.DataFrame(np.transpose(slopes) / 2e-6)

    fits = jm.fit(data, "gompertz", covariates=FORMULA)
    book = jm.value(fits, whole, amount="pension", interest=0.03)
    assert_allclose(book.table["value"], annuities(effects, whole), rtol=2e-6)
    for by in None, "sex", "member":
        own = slopes.groupby(whole[by] if by else 0 * whole.index).sum().to_numpy()
        total = book.total(by, level=0.99)
        assert_allclose(total["se_fit"] ** 2, np.sum(own @ covariance * own, axis=1), rtol=1e-4)
        assert_allclose(total["upper"], total["value"] + 2.5758293 * total["se"])
        assert not total["se_trend"].any()
    many = pd.concat([whole] * 3, ignore_index=True).assign(member=range(120))
    thrice = jm.value(fits, many, amount="pension", interest=0.03).total("member")
    assert_allclose(thrice["se_fit"], np.tile(total["se_fit"], 3))


def test_the_interval_of_a_total_covers(experience, whole):
    runs = 600
    data = pd.concat([experience(seed, exposure=100).assign(run=seed) for seed in range(runs)])
    fits = jm.fit(data, "gompertz", covariates=FORMULA)
    books = whole.drop(columns="member").merge(pd.DataFrame({"run": range(runs)}), how="cross")
    total = jm.value(fits, books, amount="pension", interest=0.03).total("run")
    truth = annuities(np.array([-9, 0.4, -0.2, 0.1]), whole).sum()
    assert 0.93 <= np.mean((total["lower"] < truth) & (truth < total["upper"])) <= 0.97


@pytest.mark.filterwarnings("ignore:.*continues as Kannisto")
@pytest.mark.parametrize("kind", KINDS)
def test_one_member_has_the_estimate_of_a_quantity(experience, kind):
    law, options = KINDS[kind]
    fits = jm.fit(experience(), law, **options)
    named = fits.estimate("annuity(70, 0.03, payments=12, growth=0.01)")
    members = named[["sex", "pension"]].assign(age=70)
    total = jm.value(fits, members, interest=0.03, payments=12, growth=0.01).total(
        ["sex", "pension"]
    )
    assert_allclose(total[["value", "se"]], named[["value", "se"]], rtol=1e-6)


@pytest.mark.filterwarnings("ignore:.*continues as Kannisto")
@pytest.mark.parametrize("kind", KINDS)
def test_the_derivative_in_the_deaths_is_a_finite_difference(experience, whole, banded, kind):
    (law, options), data = KINDS[kind], experience()
    members = whole if kind in ("covariates", "by_group") else banded

    def book(data):
        fits = jm.fit(data, law, **options)
        return jm.value(fits, members, amount="pension", interest=0.03, extrapolate=True, **COUPLES)

    found = book(data).sensitivity("deaths")
    assert len(found) == len(data)
    step = np.random.default_rng(0).normal(0, 0.01, len(data)) * (data["deaths"] > 0)
    up, down = (book(data.assign(deaths=data["deaths"] + s * step)).table["value"] for s in (1, -1))
    assert_allclose(found["derivative"] @ step, (up - down).sum() / 2, rtol=5e-3)


@pytest.mark.parametrize("options", [{}, {"covariates": FORMULA}, {"pool": "pension"}])
def test_rows_from_at_share_the_error_of_their_fits(experience, banded, options):
    fits = jm.fit(experience(), "gompertz", **options)
    own = fits.at(banded[["member", "sex", "pension"]])
    first, second = (jm.value(b, banded, amount="pension", interest=0.03) for b in (fits, own))
    assert_allclose(second.total(), first.total(), rtol=1e-8)


def test_young_lives_and_other_kinds_of_law():
    data = jm.simulate(regions=1, years=1)
    for law, options in ("siler", {}), ("heligman_pollard", {}), ("siler", {"exposure": "initial"}):
        fits = jm.fit(data, law, ages=(0, 100), **options)
        named = fits.estimate(["annuity(0, 0.02)", "annuity(3, 0.02)", "annuity(100, 0.02)"])
        members = named[["sex"]].assign(age=[0, 3, 100] * 2, member=range(6))
        total = jm.value(fits, members, interest=0.02).total("member")
        assert_allclose(total[["value", "se"]], named[["value", "se"]], rtol=1e-6)


def test_a_saved_basis_and_a_pickled_book(experience, whole, banded, tmp_path):
    fits = jm.fit(experience(), "gompertz", covariates=FORMULA)
    fits.save(tmp_path / "basis.parquet")
    book = jm.value(fits, whole, amount="pension", interest=0.03)
    again = jm.value(jm.load(tmp_path / "basis.parquet"), whole, amount="pension", interest=0.03)
    assert_allclose(again.total(), book.total())
    assert_allclose(pickle.loads(pickle.dumps(book)).total(), book.total())
    fits.select(sex="male").save(tmp_path / "men.parquet")
    men = jm.value(jm.load(tmp_path / "men.parquet"), banded.query("sex == 'male'"), interest=0)
    with pytest.warns(jm.FitWarning, match="saved without the rest"):
        assert men.total()[["se", "lower", "upper"]].isna().all(axis=None)


def test_members_outside_a_fitted_basis(experience, whole):
    fits = jm.fit(experience(), "gompertz", covariates=FORMULA)
    faults = {
        "The term log\\(pension\\) is not a finite number for row 4": {"pension": 0},
        "'pension' must hold a number.*row 4": {"pension": np.nan},
        "level of 'sex' for row 4": {"sex": "X"},
        "starts at age 60, but row 4": {"age": 55},
    }
    for message, changed in faults.items():
        members = whole.copy()
        members.loc[4, list(changed)] = list(changed.values())
        with pytest.raises(jm.InputError, match=message):
            jm.value(fits, members, interest=0.03)
    young = jm.value(fits, members, interest=0.03, extrapolate=True).table["value"][4]
    named = fits.at(members[4:5][["sex", "pension"]]).estimate(
        "annuity(55, 0.03)", extrapolate=True
    )
    assert_allclose(young, named["value"], rtol=1e-7)
    with pytest.raises(jm.InputError, match="differs by 'pension'"):
        jm.value(fits, whole.drop(columns="pension"), interest=0.03)
    with pytest.warns(jm.DataWarning, match="fitted to 'pension' from 3000 to 20000"):
        jm.value(fits, whole.assign(pension=100 * whole["pension"]), interest=0.03)


def test_a_failed_fit_is_an_error(experience, banded):
    data = experience()
    with pytest.warns(jm.FitWarning):
        fits = jm.fit(data.assign(deaths=data["deaths"].where(data["sex"] == "female")), "gompertz")
    with pytest.raises(jm.InputError, match=r"sex=male.*row \d+.*no_data"):
        jm.value(fits, banded, interest=0.03)
    assert np.isfinite(jm.value(fits, banded.query("sex == 'female'"), interest=0).total()).all(
        axis=None
    )
