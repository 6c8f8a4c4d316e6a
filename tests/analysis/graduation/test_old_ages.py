import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import signal

import jaxmort as jm

DATA = jm.simulate(1, 1).drop(columns=["region", "year"])
WOMEN = DATA.query("sex == 'female'")
ANCHOR = {"age": 100, "rate": 0.5}
CUBIC = {"law": "cubic", "loss": "log_squares", "anchor": ANCHOR}


def test_an_exact_anchor_is_a_constrained_fit():
    """Through μ(100.5) = 0.5, Gompertz is a Poisson regression with an offset and no constant."""
    fits = jm.fit(WOMEN, "gompertz", anchor=ANCHOR | {"exact": True})
    own = WOMEN.query("30 <= age <= 95")
    offset, family = np.log(0.5 * own["exposure"]), sm.families.Poisson()
    reference = sm.GLM(own["deaths"], own["age"] - 100, family, offset=offset).fit()
    wanted = [reference.params.item(), reference.bse.item(), reference.deviance, reference.aic]
    assert fits.table.loc[0, ["b", "b_se", "deviance", "aic"]].tolist() == pytest.approx(wanted)
    assert fits.predict([100])["rate"].item() == pytest.approx(0.5, rel=1e-12)


def test_an_exact_anchor_on_a_law_that_saturates_survives_saving(tmp_path):
    fits = jm.fit(DATA, "kannisto", anchor={"age": 100, "probability": 0.4, "exact": True})
    fits.save(tmp_path / "fits.parquet")
    loaded = jm.load(tmp_path / "fits.parquet")
    np.testing.assert_allclose(loaded.predict([100])["probability"], 0.4, rtol=1e-12)
    assert set(loaded.table["status"]) == {"converged"}


@pytest.mark.parametrize("age", [90, 100])
def test_one_more_point_counts_in_the_fit_but_not_in_its_tests(age, tmp_path):
    fits = jm.fit(WOMEN, "gompertz", anchor={"age": age, "rate": 0.5, "deaths": 400})
    own = WOMEN.query("30 <= age <= 95")
    ages, deaths, exposure = (
        np.append(own[name], cell)
        for name, cell in [("age", age), ("deaths", 400), ("exposure", 800)]
    )
    reference = sm.GLM(
        deaths, sm.add_constant(ages), sm.families.Poisson(), exposure=exposure
    ).fit()
    assert fits.table["b"].item() == pytest.approx(reference.params[1])
    chi2 = fits.diagnostics(min_expected=0)["chi2"].item()
    assert chi2 == pytest.approx(np.sum(reference.resid_pearson[:-1] ** 2))
    fits.save(tmp_path / "fits.parquet")
    pd.testing.assert_frame_equal(jm.load(tmp_path / "fits.parquet").table, fits.table)


@pytest.mark.parametrize(
    "anchor",
    [
        (100, 0.5),
        {"age": 100},
        ANCHOR | {"probability": 0.4},
        ANCHOR | {"exactly": True},
        ANCHOR | {"exact": "yes"},
        {"age": 100, "probability": 1},
        {"age": 100, "rate": 0},
    ],
)
def test_bad_anchors(anchor):
    with pytest.raises(jm.InputError, match="anchor"):
        jm.fit(WOMEN, "gompertz", anchor=anchor)


def test_koschin_bends_after_x0_and_is_makeham_without_gamma():
    age, makeham = np.array([70.0, 85, 100]), {"a": 2e-5, "b": 0.1, "c": 1e-3}
    for gamma, w in [(0.0, age), (0.05, np.array([70, 85, 85 + np.log(1.75) / 0.05]))]:
        found = jm.rates("koschin", makeham | {"gamma": gamma, "x0": 85}, age, age_offset=0)
        np.testing.assert_allclose(found, 2e-5 * np.exp(0.1 * w) + 1e-3, rtol=1e-12)


def test_the_general_form_holds_the_first_law_of_heligman_and_pollard():
    first = dict(zip("ABCDEFGH", [5e-4, 0.02, 0.1, 1e-3, 9, 21, 3e-5, 1.1], strict=True))
    terms = [(1, -np.log(5e-4), -0.02, 0.1), (1e-3, 9, np.log(21), 2), (3e-5, -np.log(1.1), 0, 1)]
    law, age = jm.get_law("heligman_pollard_general(1,0)"), np.arange(101)
    general = dict(zip(law.parameters, np.ravel(terms), strict=True))
    wanted = jm.rates("heligman_pollard", first, age)
    np.testing.assert_allclose(jm.rates(law, general, age), wanted, rtol=1e-12)


def test_king_hardy_matches_the_three_sums_and_reports_each_failure():
    level = WOMEN.assign(sex="level", deaths=WOMEN["exposure"] / 64)
    gapped = WOMEN.assign(sex="gapped").query("age != 70")
    with pytest.warns(jm.FitWarning, match="2 have no King–Hardy curve"):
        table = jm.king_hardy(pd.concat([WOMEN, level, gapped])).set_index("sex")
    assert table["status"].to_dict() == {"female": "ok", "gapped": "no_data", "level": "no_data"}
    a, b, c = table.loc["female", list("abc")]
    own = WOMEN.query("60 <= age <= 83")
    miss = own["deaths"] / own["exposure"] - a * np.exp(b * (own["age"] + 0.5)) - c
    np.testing.assert_allclose(miss.to_numpy().reshape(3, 8).sum(axis=1), 0, atol=1e-12)


def test_a_table_is_smoothed_then_spliced_then_closed():
    table = jm.graduate(WOMEN, **CUBIC, splice=(72, 85), close=0.5, close_from=101)
    table, crude = table.set_index("age"), 1 - np.exp(-WOMEN["deaths"] / WOMEN["exposure"])
    twice = signal.savgol_filter(signal.savgol_filter(crude, 7, 3), 7, 3)
    np.testing.assert_allclose(table.loc[0:3, "qx"], crude[:4])
    splice = (table["smoothed"] - table["fitted"]).abs().loc[72:85].idxmin() - 1
    assert set(table["splice_age"]) == {splice}
    np.testing.assert_allclose(table.loc[7:splice, "qx"], twice[7 : splice + 1])
    curve = jm.fit(WOMEN, **CUBIC).predict(range(splice + 1, 101))
    np.testing.assert_allclose(table.loc[splice + 1 : 100, "qx"], curve["probability"])
    assert table.loc[101, ["width", "ex"]].tolist() == [np.inf, 2]


def test_a_graduated_table_is_data_too():
    table = jm.graduate(DATA, "king_hardy", passes=0, splice=59)
    np.testing.assert_allclose(table.query("age < 60")["qx"], table.query("age < 60")["crude"])
    assert table["age"].max() == 110
    np.testing.assert_allclose(jm.life_table(table)["ex"], table["ex"], rtol=1e-6)


def test_one_bad_schedule_does_not_stop_the_tables():
    faults = {
        "late": WOMEN.query("age >= 40"),
        "gapped": WOMEN.query("age != 20"),
        "negative": WOMEN.assign(deaths=WOMEN["deaths"].where(WOMEN["age"] != 5, -1)),
        "young": WOMEN.query("age < 60"),
        "whole": WOMEN,
    }
    data = pd.concat([own.assign(name=name) for name, own in faults.items()])
    with pytest.warns(jm.FitWarning, match="3 have no graduated table"):
        tables = jm.graduate(data, **CUBIC)
    first = tables.groupby("name").head(1).set_index("name").loc[list(faults)]
    assert first["status"].tolist() == ["ok", "no_data", "invalid", "no_data", "ok"]
    assert first["age"].tolist() == [40, 0, 0, 0, 0]
    assert tables["ex"].isna().equals(tables["status"] != "ok")
    alone = jm.graduate(WOMEN, **CUBIC)
    np.testing.assert_allclose(tables.query("name == 'whole'")["ex"], alone["ex"], rtol=1e-9)


@pytest.fixture(scope="module")
def stalled():
    """The curve is held where it is negative, so it has data but no optimum."""
    with pytest.warns(jm.FitWarning, match="2 have no graduated table"):
        return jm.graduate(DATA, "makeham", fixed={"a": 1e-5, "b": 0.1, "c": -1})


def test_a_tail_without_an_optimum_is_not_converged(stalled):
    assert set(stalled["status"]) == {"not_converged"}
    assert stalled["ex"].isna().all()


def test_a_table_that_did_not_converge_is_data_too(stalled):
    with pytest.warns(jm.DataWarning, match="2 of 2 schedules are no_data"):
        again = jm.life_table(stalled)
    assert list(again.columns[:2]) == ["sex", "age"]


def test_a_law_that_plunges_gives_no_table_unless_it_is_closed_in_time():
    age = np.arange(70, 95)
    data = pd.DataFrame({"age": age, "rate": np.exp(-2 + (age - 85) / 10 - (age - 85) ** 3 / 2000)})
    with pytest.warns(jm.FitWarning, match="falls to half its peak"):
        assert set(jm.graduate(data, "cubic")["status"]) == {"invalid"}
    assert set(jm.graduate(data, "cubic", close=0.5, close_from=95)["status"]) == {"ok"}


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (jm.sample_data("india"), {}, "single years"),
        (WOMEN, {"splice": 77.5}, "splice"),
        (WOMEN, {"passes": -1}, "passes"),
        (WOMEN, {"close": "kannisto"}, "force of mortality or 'limit'"),
        (WOMEN, {"law": "king_hardy", "ages": (60, 82)}, "three equal blocks"),
        (WOMEN, {"law": "king_hardy", "anchor": ANCHOR}, "closed form"),
    ],
)
def test_bad_options(data, options, message):
    with pytest.raises(jm.InputError, match=message):
        jm.graduate(data, **options)


def test_zeros_that_survive_are_warned_of_and_the_remedy_works(hmd):
    iceland = hmd.query("country == 'ISL' and year == 2019")
    with pytest.warns(jm.DataWarning, match="2 of 2 schedules keep a q of zero.*'spline'"):
        averaged = jm.graduate(iceland)
    fitted = jm.graduate(iceland, "spline")
    assert fitted["qx"].min() > 1e-5
    np.testing.assert_allclose(*(t.query("age == 0")["ex"] for t in (fitted, averaged)), atol=0.3)


def test_an_average_that_all_but_cancels_is_warned_of():
    """Beside a jump to 10.9 times the level, the weight of −2/21 leaves a twentieth of it."""
    rate = np.where(WOMEN["age"] < 30, 1e-4, np.maximum(1.09e-3, WOMEN.eval("deaths / exposure")))
    with pytest.warns(jm.DataWarning, match="zero, or nearly.*age 27"):
        table = jm.graduate(pd.DataFrame({"age": WOMEN["age"], "rate": rate}), passes=1)
    assert table["qx"].min() > 0


def test_a_longer_neighbour_does_not_change_a_table(stack):
    longer = pd.DataFrame({"age": range(120), "exposure": 1e4})
    longer["deaths"] = 1e4 / (1 + np.exp(11 - 0.1 * longer["age"]))
    own = WOMEN[["age", "deaths", "exposure"]]
    together = jm.graduate(stack(long=longer, own=own)).query("name == 'own'")
    np.testing.assert_allclose(together["ex"], jm.graduate(own)["ex"], rtol=1e-9)
