"""The optima of the age-period-cohort models, and what they give."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy.special import kl_div
from scipy.stats import poisson

import jaxmort as jm

#: By R's StMoMo 0.4.1 with clip=3: the deviance, the parameters, and m65 and m85 in 2011.
STMOMO = {
    "lee_carter": (11315.2415, 119, 0.01162875, 0.1086400),
    "renshaw_haberman": (2992.1503, 197, 0.01216176, 0.1058899),
    "apc": (6635.5021, 162, 0.01259669, 0.1018809),
    "cbd": (21332.6918, 102, 0.01229433, 0.1010836),
    "m6": (3507.7859, 179, 0.01210808, 0.1047478),
    "m7": (2481.9476, 229, 0.01219426, 0.1046706),
    "plat": (2761.6799, 211, 0.01220075, 0.1051627),
}
FORMULAS = {
    "lee_carter": "a + b * k",
    "renshaw_haberman": "a + b * k + gamma",
    "apc": "a + k + gamma",
    "apci": "a + b * (year - 1986) + k + gamma",
    "cbd": "k1 + (age - 72) * k2",
    "m6": "k1 + (age - 72) * k2 + gamma",
    "m7": "k1 + (age - 72) * k2 + ((age - 72) ** 2 - 102) * k3 + gamma",
    "plat": "a + k1 + (72 - age) * k2 + gamma",
}


def assembled(model, data):
    cells = data.merge(model.by_age).merge(model.by_year).merge(model.predict())
    return cells.eval("cohort = year - age").merge(model.by_cohort, "left")


@pytest.mark.parametrize("name", FORMULAS)
def test_a_model_is_its_formula_at_the_optimum_of_another_program(men, name):
    model = jm.fit_surface(men, name, clip=3)
    row, cells = model.table.iloc[0], assembled(model, men).query("1875 <= cohort <= 1953")
    assert [row["status"], row["n_cells"]] == ["converged", 1773]
    assert cells.eval(FORMULAS[name]).to_numpy() == approx(np.log(cells["rate"]), abs=1e-9)
    assert np.nansum(model.by_cohort["gamma"]) == approx(0, abs=1e-6)
    if name in STMOMO:
        rates = cells.query("year == 2011 and age in (65, 85)")["rate"]
        assert [row["deviance"], row["n_parameters"], *rates] == approx(STMOMO[name], rel=1e-6)
        return
    ages, years, cohorts = (
        pd.get_dummies(cells[n]).to_numpy(float) for n in ("age", "year", "cohort")
    )
    design = np.hstack([ages, ages * (cells[["year"]].to_numpy() - 1986), years, cohorts])
    axes, sizes, _ = np.linalg.svd(design, full_matrices=False)
    basis = axes[:, sizes > 1e-8]
    glm = sm.GLM(cells["deaths"], basis, sm.families.Poisson(), exposure=cells["exposure"]).fit()
    assert [row["deviance"], row["n_parameters"]] == approx([glm.deviance, basis.shape[1]])


def test_criteria_follow_the_poisson_likelihood(simulated):
    data = simulated(1e4)
    model = jm.fit_surface(data, "lee_carter")
    loglik = poisson.logpmf(data["deaths"], 1e4 * model.predict()["rate"]).sum()
    expected = np.array([2, np.log(750)]) * (30 + 30 + 25 - 2) - 2 * loglik
    assert model.table[["aic", "bic"]].to_numpy()[0] == approx(expected)


def test_renshaw_haberman_finds_the_optimum_beyond_its_runaway_or_is_held(hmd):
    """As the cohorts' trend runs away, the model tends to APCI. A true optimum beats that."""
    data = hmd.query("country == 'JPN' and 1970 <= year <= 2019 and 55 <= age <= 89")
    with pytest.warns(jm.FitWarning, match="sex=male.*held to have no trend"):
        model = jm.fit_surface(data, "renshaw_haberman")
    assert model.table["status"].tolist() == ["converged", "boundary"]
    assert model.table["n_parameters"].tolist() == [195, 194]
    assert model.table["deviance"][0] < jm.fit_surface(data, "apci").table["deviance"][0] - 100
    women = assembled(model, data).query("sex == 'female'").dropna()
    women = women.eval("score = deaths - rate * exposure")
    for unit, slope in [("age", 1), ("age", women["k"]), ("year", women["b"]), ("cohort", 1)]:
        assert (women["score"] * slope).groupby(women[unit]).sum().abs().max() < 0.1
    held = model.by_cohort.query("sex == 'male'")
    assert np.polyfit(held["cohort"], held["gamma"], 1)[0] == approx(0, abs=1e-5)


def test_missing_years_and_cells_have_no_weight(simulated):
    data = simulated(1e5).query("year != 2001 and not (year == 2005 and age > 80)")
    model = jm.fit_surface(data, "apc", clip=0)
    cells = assembled(model, data).eval("expected = rate * exposure")
    assert model.table["deviance"].item() == approx(
        2 * kl_div(cells["deaths"], cells["expected"]).sum()
    )
    for unit in ("age", "year", "cohort"):
        sums = cells.groupby(unit)[["deaths", "expected"]].sum()
        assert sums["expected"].to_numpy() == approx(sums["deaths"].to_numpy(), rel=1e-6)


def test_li_lee_is_lee_carter_twice(england):
    model = jm.fit_surface(england, "li_lee", pool="sex")
    common = jm.lee_carter(
        england.groupby(["year", "age"], as_index=False)[["deaths", "exposure"]].sum()
    )
    cells = assembled(model, england)
    assert model.by_age["B"].to_numpy() == approx(np.tile(common.by_age["b"], 2))
    assert model.by_year["K"].to_numpy() == approx(np.tile(common.by_year["k"], 2))
    assert cells.eval("a + B * K + b * k").to_numpy() == approx(np.log(cells["rate"]))
    rest = jm.lee_carter(
        cells[england.columns].assign(exposure=cells.eval("exposure * exp(B * K)"))
    )
    assert model.table["deviance"].to_numpy() == approx(rest.table["deviance"].to_numpy())


def test_a_series_that_joins_a_pool_late_makes_no_trend(simulated, stack):
    first = simulated(1e8)
    late = first.query("year >= 2003").assign(exposure=0.5e8)
    pooled = jm.fit_surface(stack(x=first, y=late), "li_lee", pool="name").by_year
    assert pooled["K"][:25].to_numpy() == approx(jm.lee_carter(first).by_year["k"], abs=0.05)


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("m8", {}, "Unknown model"),
        ("li_lee", {}, "needs `pool`"),
        ("apc", {"pool": "year"}, "each series alone"),
        ("apc", {"clip": -1}, "clip must be"),
        ("apc", {"step": 5}, "single years"),
    ],
)
def test_what_a_model_cannot_do_is_refused(simulated, name, options, words):
    step, others = options.get("step", 1), {n: v for n, v in options.items() if n != "step"}
    with pytest.raises(jm.InputError, match=words):
        jm.fit_surface(simulated(1e4).query("age % @step == 0").assign(width=step), name, **others)


@pytest.mark.parametrize("options", [{"model": "apc"}, {"model": "li_lee", "pool": "name"}])
@pytest.mark.filterwarnings("ignore:.*no_data")
def test_a_saved_model_opens_whole(simulated, stack, options, tmp_path):
    data = stack(x=simulated(1e5), y=simulated(1e4, 1).query("year < 2012"), z=simulated(1e-9))
    model = jm.fit_surface(data, **options)
    model.save(tmp_path / "model.parquet")

    def results(own):
        rates = own.forecast(2020).predict(level=0.9)
        return own.table, own.by_age, own.by_year, own.by_cohort, own.predict(), rates

    for ours, theirs in zip(
        results(jm.load(tmp_path / "model.parquet")), results(model), strict=True
    ):
        pd.testing.assert_frame_equal(ours, theirs)


def test_plots_show_the_indices_and_the_residuals(simulated):
    data = simulated(1e4)
    model = jm.fit_surface(data, "apc", clip=0)
    lines = {ax.get_ylabel(): ax.lines[0].get_xydata() for ax in model.plot().axes}
    for name, frame in {"a": model.by_age, "k": model.by_year, "gamma": model.by_cohort}.items():
        assert lines[name] == approx(frame.to_numpy(float))
    drawn = model.plot("residuals").axes[0].collections[0].get_array()
    assert np.sum(drawn**2) == approx(model.table["deviance"].item())


def test_cohorts_need_consecutive_years(simulated):
    with pytest.warns(jm.FitWarning, match="consecutive"):
        model = jm.fit_surface(simulated(1e4).query("year % 2 == 0"), "apc")
    assert model.table["status"].item() == "no_data"


def test_a_year_with_a_part_of_the_ages_gets_no_curve(simulated):
    data = simulated(1e4)
    with pytest.warns(jm.FitWarning, match="2014 is left out"):
        model = jm.fit_surface(data.query("year < 2014 or age < 70"), "cbd")
    pd.testing.assert_frame_equal(
        model.predict(), jm.fit_surface(data.query("year < 2014"), "cbd").predict()
    )


def test_a_last_group_that_may_be_open_is_named(simulated):
    data = simulated(1e4).eval("age = age // 5 * 5").groupby(["year", "age"], as_index=False).sum()
    with pytest.warns(jm.DataWarning, match="fitted as closed"):
        jm.lee_carter(data)


def test_lent_deaths_keep_the_level_of_a_curve(simulated):
    data = simulated(3).query("year != 2002")
    data["deaths"] = data["deaths"].mask(data["year"] == 2000, 1 * (data["age"] == 89))
    with pytest.warns(jm.FitWarning, match="held by a constraint"):
        model = jm.fit_surface(data, "cbd")
    assert 3 * model.predict()["rate"].sum() == approx(data["deaths"].sum(), rel=0.1)
