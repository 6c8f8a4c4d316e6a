import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize

import jaxmort as jm

FORMULAS = {"a": "sex + band + year", "b": "sex"}
BANDS = {"high": -0.4, "low": 0.0, "mid": -0.2}


def experience(seed=0, lives=2e3, c=0.0, regions=1, spread=0.0, logistic=False, schemes=1):
    random = np.random.default_rng(seed)
    levels = [range(schemes), range(regions), ["female", "male"], BANDS, range(2015, 2020)]
    names = ["scheme", "region", "sex", "band", "year", "age"]
    data = pd.MultiIndex.from_product([*levels, range(50, 100)], names=names).to_frame(index=False)
    is_male = data["sex"] == "male"
    level = -11 + 0.9 * is_male + data["band"].map(BANDS) - 0.02 * (data["year"] - 2015)
    level += spread * random.normal(size=regions)[data["region"]]
    rate = np.exp(level + (0.105 - 0.006 * is_male) * (data["age"] + 0.5))
    rate = rate / (1 + logistic * rate) + c
    data = data.assign(deaths=random.poisson(lives * rate).astype(float), exposure=lives)
    return data.drop(columns=[name for name in names[:2] if data[name].nunique() == 1])


@pytest.fixture(scope="module")
def data():
    return experience()


@pytest.fixture(scope="module")
def fits(data):
    return jm.fit(data, "gompertz", covariates=FORMULAS, ages=(50, 99))


def glm(data, formula="sex + band + year + x + x:sex", **options):
    cells = data.assign(x=data["age"] + 0.5)
    family, offset = sm.families.Poisson(), np.log(cells["exposure"])
    return smf.glm(f"deaths ~ {formula}", cells, family=family, offset=offset).fit(
        tol=1e-13, **options
    )


def as_glm_names(effects):
    terms = effects["term"].where(effects["parameter"] == "a", "x:" + effects["term"])
    return terms.replace("x:Intercept", "x")


def test_gompertz_is_the_poisson_glm(data, fits):
    expected, effects = glm(data), fits.effects()
    names = as_glm_names(effects)
    assert effects["scale"].tolist() == ["log"] * 5 + ["natural"] * 2
    assert_allclose(effects["estimate"], expected.params[names], rtol=1e-7)
    assert_allclose(effects["se"], expected.bse[names], rtol=1e-6)
    assert_allclose(effects["p_value"], expected.pvalues[names], rtol=1e-3, atol=1e-300)
    assert_allclose(effects["lower"], expected.conf_int()[0][names], rtol=1e-6)
    assert_allclose(fits.table["loglik"].sum(), expected.llf, rtol=1e-10)
    assert_allclose(fits.table["n_parameters"].sum(), 7, rtol=1e-6)
    assert (fits.table["status"] == "converged").all()


def test_scaled_and_sandwich_errors_are_the_glms(data):
    for errors, options in {"scaled": {"scale": "X2"}, "sandwich": {"cov_type": "HC0"}}.items():
        effects = jm.fit(
            data, "gompertz", covariates=FORMULAS, ages=(50, 99), errors=errors
        ).effects()
        correction = np.sqrt(len(data) / (len(data) - 7)) if errors == "sandwich" else 1
        expected = glm(data, **options).bse[as_glm_names(effects)] * correction
        assert_allclose(effects["se"], expected, rtol=1e-5)


def test_unnamed_keys_make_groups_unless_across_joins_them(data):
    apart = jm.fit(data, "gompertz", covariates={"a": "band + year"}, ages=(50, 99)).effects()
    women = glm(data.query("sex == 'female'"), "band + year + x")
    own = apart.query("sex == 'female'")
    assert_allclose(own["estimate"], women.params[as_glm_names(own)], rtol=1e-6)
    joined = jm.fit(
        data, "gompertz", covariates={"a": "band"}, across=["sex", "year"], ages=(50, 99)
    )
    effects = joined.effects()
    assert_allclose(
        effects["estimate"], glm(data, "band + x").params[as_glm_names(effects)], rtol=1e-6
    )


def test_at_and_versus_follow_the_glms_covariance(data, fits):
    profiles = pd.DataFrame({"sex": "male", "band": ["high", "low"], "year": 2024, "id": [7, 8]})
    new, model = fits.at(profiles), glm(data)
    expected = model.get_prediction(profiles.assign(x=70.5), offset=np.zeros(2))
    found = new.estimate("m70")
    assert found["id"].tolist() == [7, 8]
    assert_allclose(found["value"], expected.predicted_mean, rtol=1e-6)
    assert_allclose(found["se"], expected.se_mean, rtol=1e-5)
    gap = fits.at(profiles.drop(columns="id")).estimate("m70", versus={"band": "low"})
    rows = np.array([[1, 1, 0, 0, 2024, 70.5, 70.5], [1, 1, 1, 0, 2024, 70.5, 70.5]])
    gradient = np.array([1, -1]) * expected.predicted_mean @ rows
    assert_allclose(gap["value"], [-np.diff(expected.predicted_mean)[0], 0], rtol=1e-5)
    assert_allclose(gap["se"], [np.sqrt(gradient @ model.cov_params() @ gradient), 0], rtol=1e-4)


def test_variances_add_without_ties(data):
    fits = jm.fit(data, "gompertz")
    own = fits.estimate("e65").set_index(["sex", "band", "year"])
    gap = fits.estimate("e65", versus={"sex": "male"}).set_index(["sex", "band", "year"])
    assert_allclose(
        gap.loc["female", "value"], own.loc["female", "value"] - own.loc["male", "value"]
    )
    assert_allclose(
        gap.loc["female", "se"], np.hypot(own.loc["female", "se"], own.loc["male", "se"])
    )


@pytest.mark.parametrize("law", ["makeham", "kannisto"])
def test_intervals_cover(law):
    shape = {"c": 0.004 * (law == "makeham"), "logistic": law == "kannisto"}
    data = experience(5, 300, schemes=1000, **shape).query("year in (2015, 2019)")
    fits = jm.fit(data, law, covariates=FORMULAS, ages=(50, 99))
    effects = fits.effects()
    truth = [-11.4 + 0.02 * 2015, 0.9, 0.4, 0.2, -0.02, 0.105, -0.006, 0.004][
        : len(effects) // 1000
    ]
    truth = np.tile(truth, 1000)
    assert 0.93 < np.mean((effects["lower"] < truth) & (truth < effects["upper"])) < 0.97
    gaps = fits.estimate("e65", versus={"band": "low"}).query("band == 'high' and sex == 'male'")
    age = np.arange(65, 200)
    rate = np.exp(-10.1 + np.array([[-0.4], [0]]) + 0.099 * (age + 0.5))
    exact = -np.diff(jm.life_expectancy(rate / (1 + shape["logistic"] * rate) + shape["c"], age))
    gaps = gaps.query("year == 2015")
    assert 0.93 < np.mean((gaps["lower"] < exact[0]) & (exact[0] < gaps["upper"])) < 0.97


def test_a_bound_holds_for_one_level_alone():
    data = experience(2, 2e4).query("band == 'low' and year == 2015").drop(columns=["band", "year"])
    data["deaths"] += np.where(data["sex"] == "male", 100, -5)
    fits = jm.fit(data, "makeham", covariates={"a": "sex", "c": "sex"}, ages=(50, 99))
    x, is_male = data["age"] - 75, (data["sex"] == "male").to_numpy(int)

    def objective(p):
        expected = data["exposure"] * (np.exp(p[is_male] + p[2] * x / 10) + p[3 + is_male] / 100)
        return np.sum(expected - data["deaths"] * (1 + np.log(expected / data["deaths"])))

    bounds = [(None, None)] * 3 + [(0, None)] * 2
    best = optimize.minimize(objective, [-3, -3, 1, 0.1, 0.1], bounds=bounds, tol=1e-15)
    assert fits.table["status"].tolist() == ["boundary", "converged"]
    assert fits.table["c"][0] == 0
    assert_allclose(fits.table["deviance"].sum(), 2 * best.fun, rtol=1e-6)


TIES = [
    {"covariates": {"a": "sex + band"}, "pool": "region"},
    {"covariates": {"a": "sex + band + region"}, "smooth": "year"},
    {"covariates": {"a": "sex + band"}, "pool": "region", "shared": {"b": ["region", "band"]}},
    {"shared": {"b": "region"}, "pool": "region"},
    {"shared": {"b": ["year", "sex"]}, "smooth": "year"},
]


@pytest.mark.parametrize("ties", TIES, ids=str)
def test_ties_combine_and_beat_separate_fits(ties):
    data = experience(3, 10, regions=8, spread=0.1)
    if "covariates" in ties and "pool" in ties:
        ties = ties | {"across": "year"}
    fits = jm.fit(data, "gompertz", ages=(50, 99), **ties)
    assert (fits.table["status"] == "converged").all()
    truth = jm.fit(experience(3, 1e9, regions=8, spread=0.1), "gompertz").estimate("e65")["value"]
    tied, apart = fits.estimate("e65"), jm.fit(data, "gompertz", ages=(50, 99)).estimate("e65")
    assert np.std(tied["value"] - truth) < np.std(apart["value"] - truth)
    assert tied["se"].mean() < apart["se"].mean()


def test_a_random_level_is_a_random_effects_meta_analysis():
    data = experience(4, 5e4, regions=60, spread=0.2).query("year == 2015 and band == 'low'")
    data = data.assign(wealth=data["region"] % 5)
    options = {"fixed": {"b": 0.1}, "ages": (50, 99)}
    effects = jm.fit(
        data, "gompertz", covariates={"a": "sex + wealth"}, pool="region", **options
    ).effects()
    own = jm.fit(data.query("sex == 'female'"), "gompertz", **options).table
    expected = smf.ols("np.log(a) ~ wealth", own).fit()
    wealth = effects.set_index("term").loc["wealth"]
    assert_allclose(wealth["estimate"], expected.params["wealth"], atol=0.1 * wealth["se"])
    assert_allclose(wealth["se"], expected.bse["wealth"], rtol=0.05)


@pytest.mark.parametrize(
    "ties",
    [
        {"covariates": FORMULAS},
        {"shared": {"b": "sex"}},
    ],
    ids=str,
)
def test_derivatives_across_schedules_agree_with_refitting(data, ties):
    one = {"sex": "female", "band": "low", "year": 2016}
    cell = data.eval("sex == 'male' and band == 'low' and year == 2016 and age == 90")

    def fitted(change):
        return jm.fit(data.assign(deaths=data["deaths"] + change * cell), "gompertz", **ties)

    found = fitted(0).sensitivity("e65", wrt="deaths", of=one)
    assert "message" not in found
    derivative = found.query("sex == 'male' and band == 'low' and year == 2016 and age == 90")[
        "derivative"
    ]
    up, down = (fitted(change).select(**one).estimate("e65")["value"][0] for change in (2, -2))
    assert_allclose(derivative, (up - down) / 4, rtol=2e-3)


def test_they_save_pickle_and_resume(data, fits, tmp_path):
    fits.save(tmp_path / "fits.parquet")
    for _ in range(2):
        resumed = jm.fit(
            data, "gompertz", covariates=FORMULAS, ages=(50, 99), checkpoint=tmp_path / "c"
        )
    for again in jm.load(tmp_path / "fits.parquet"), pickle.loads(pickle.dumps(fits)), resumed:
        pd.testing.assert_frame_equal(again.effects(), fits.effects())
    men = fits.select(sex="male")
    pd.testing.assert_frame_equal(men.effects(), fits.effects())
    men.save(tmp_path / "men.parquet")
    with pytest.raises(jm.InputError, match="rest of their group"):
        jm.load(tmp_path / "men.parquet").effects()


@pytest.mark.parametrize(
    "formula",
    [
        "open('x')",
        "I(year.__class__)",
        "{[y for y in year]}",
        "np.log(year)",
        "I(9**9**9)",
        "C(sex, levels=print(1))",
        "I(lambda: 1)",
        "poly(year, 100000)",
        "I('a' * 10)",
        "deaths ~ sex",
    ],
)
def test_a_formula_runs_no_code(data, formula):
    with pytest.raises(jm.InputError, match=r"not allowed|one side|too many"):
        jm.fit(data, "gompertz", covariates={"a": formula})


def test_the_allowed_functions_work(data):
    formula = (
        "C(band, contr.treatment('low')) + center(year) + I((year - 2017) ** 2) + {sex == 'male'}"
    )
    effects = jm.fit(data, "gompertz", covariates={"a": formula}, ages=(50, 99)).effects()
    expected = glm(data, "sex + band + year + I((year - 2017) ** 2) + x")
    assert_allclose(effects["estimate"][1], -expected.params["band[T.low]"], rtol=1e-6)


@pytest.mark.parametrize(
    ("change", "formula", "message"),
    [
        (lambda d: d.assign(band=d["band"].mask(d["band"] == "mid")), "band", "'band' is missing"),
        (
            lambda d: d.assign(deaths=d["deaths"] * (d["band"] != "high")),
            "band",
            "no deaths with.*band=high",
        ),
        (lambda d: d.assign(time=d["year"] - 2015), "year + time", "time.*from Intercept, year"),
        (lambda d: d, "bnad", "Did you mean 'band'"),
        (lambda d: d, "0 + year", "needs its intercept"),
        (lambda d: d, "log(year - 2015)", "not a finite number"),
    ],
)
def test_bad_covariates_are_named(data, change, formula, message):
    with pytest.raises(jm.InputError, match=message):
        jm.fit(change(data), "gompertz", covariates={"a": formula})


def test_an_unknown_level_is_named(fits):
    with pytest.raises(jm.InputError, match="level of 'band': 'top'"):
        fits.at(pd.DataFrame({"sex": ["male"], "band": "top", "year": 2020}))


def test_derivatives_of_pooled_fits_say_what_they_include(data):
    one = {"sex": "female", "band": "low", "year": 2016}
    found = jm.fit(data, "gompertz", pool="band").sensitivity("e65", wrt="deaths", of=one)
    assert set(found["band"]) == set(BANDS)
    assert found["message"].str.contains("is included").all()
