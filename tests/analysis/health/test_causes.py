"""Causes of death: their shares, life without them, and their parts in a difference."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import jaxmort as jm

NUMBERS = ["share", "value", "deleted", "gain"]


def test_the_example_of_preston_heuveline_and_guillot():
    # Demography (2001), Boxes 4.1 and 4.2: women in the United States, 1991.
    # fmt: off
    every = [15758, 3169, 1634, 1573, 3955, 4948, 6491, 9428, 12027, 15543, 19264, 25384, 37211,
             59431, 88087, 114693, 143554, 164986, 320578]
    cancer = [63, 275, 268, 217, 318, 467, 856, 1924, 3532, 5958, 8434, 11673, 17078, 25263, 33534,
              36695, 36571, 30220, 32739]
    q = np.array([783, 168, 92, 90, 236, 262, 314, 425, 584, 818, 1330, 2095, 3371, 5155, 7669,
                  11552, 17427, 27363, 100000]) / 1e5
    a = np.array([0.152, 1.605, 2.275, 2.843, 2.657, 2.547, 2.550, 2.616, 2.677, 2.685, 2.681,
                  2.655, 2.647, 2.646, 2.631, 2.628, 2.618, 2.570, 6.539])
    # fmt: on
    age = np.array([0, 1, *range(5, 86, 5)])
    lived = np.diff(age, append=85) * (1 - q) + a * q
    groups = pd.DataFrame({"age": age, "width": np.diff(age, append=np.inf), "sex": "female"})
    groups["exposure"] = every / (q / lived)
    rows = [
        groups.assign(cause="All causes", deaths=every),
        groups.assign(cause="C", deaths=cancer),
    ]
    found = jm.causes(pd.concat(rows), method="un").set_index("cause")
    assert found.index.tolist() == ["C", "other"]
    assert_allclose(found["share"], [0.21205, 1 - 0.21205], atol=2e-4)
    assert_allclose(found.loc["C", ["value", "deleted"]].tolist(), [78.92, 82.46], atol=0.02)


def test_constant_forces():
    groups = pd.DataFrame({"age": [0, 10, 30], "width": [10, 20, np.inf]})
    cells = pd.concat([groups.assign(cause="a", rate=0.01), groups.assign(cause="b", rate=0.015)])
    found = jm.causes(cells, method="constant_hazard")
    assert_allclose(found[NUMBERS[:3]], [[0.4, 40, 1 / 0.015], [0.6, 40, 100]], rtol=1e-6)
    found = jm.causes(cells, "20q10", method="constant_hazard")
    assert_allclose(found["share"], np.array([0.4, 0.6]) * -np.expm1(-0.5))
    assert_allclose(found["deleted"], -np.expm1([-0.3, -0.2]))


@pytest.mark.parametrize("quantity", ["e0", "e65", "40q30", "m80"])
@pytest.mark.parametrize("options", [{}, {"method": "un", "close_from": 80}])
def test_deleted_is_the_life_table_of_the_other_causes(by_cause, added, quantity, options):
    cells = by_cause(areas=2).assign(sex="male")
    found = jm.causes(cells, quantity, **options)
    for cause, own in found.groupby("cause"):
        with warnings.catch_warnings(action="ignore", category=jm.DataWarning):
            others = jm.life_table(added(cells[cells["cause"] != cause]), **options)
            assert_allclose(own["deleted"], jm.summarize(others, quantity)["value"], rtol=1e-10)
    whole = found["value"][::3] if quantity == "40q30" else 1
    if quantity != "m80":
        assert_allclose(found.groupby("area")["share"].sum(), whole)


def test_the_total_is_recognised_and_the_rest_is_other(by_cause, added):
    cells = by_cause(areas=2)
    plain = jm.causes(cells)
    assert_frame_equal(jm.causes(pd.concat([cells, added(cells).assign(cause="Total")])), plain)
    with pytest.warns(jm.DataWarning, match="'Samtliga' is the sum"):
        assert_frame_equal(
            jm.causes(pd.concat([cells, added(cells).assign(cause="Samtliga")])), plain
        )
    part = pd.concat([cells.query("cause != 'injury'"), added(cells).assign(cause="All causes")])
    assert_frame_equal(jm.causes(part), plain.replace({"injury": "other"}))
    unnamed = cells.assign(cause=cells["cause"].replace({"injury": None}))
    assert_allclose(jm.causes(unnamed)[NUMBERS], plain[NUMBERS])


def test_rates_and_rows_left_out_give_the_same(by_cause):
    cells = by_cause(3e5, areas=2)
    plain = jm.causes(cells)
    rates = cells.assign(rate=cells.pop("deaths") / cells["exposure"]).drop(columns="exposure")
    assert_allclose(jm.causes(rates)[NUMBERS], plain[NUMBERS])
    sparse = by_cause(3e5, areas=2).query("deaths > 0 or cause == 'injury'").drop(columns="width")
    with pytest.warns(jm.DataWarning) as said:
        assert_allclose(jm.causes(sparse)[NUMBERS], plain[NUMBERS])
    assert "taken to have no deaths" in str(said[0].message)


@pytest.mark.parametrize(
    ("row", "change", "words"),
    [
        ("heart", {"deaths": 10_000}, "add up to .* at area=1, age 40, but 'All causes' has"),
        ("heart", {"exposure": 999.0}, "exposure differs .* area=1, age 40: it is 999 for 'heart'"),
        ("cancer", {"deaths": -1}, "'cancer' has a negative .* at area=1, age 40"),
    ],
)
def test_a_faulty_cell_is_named(by_cause, added, row, change, words):
    cells = by_cause(areas=2)
    cells = pd.concat([cells, added(cells).assign(cause="All causes")], ignore_index=True)
    cells.loc[cells.eval(f"area == 1 and age == 40 and cause == '{row}'"), list(change)] = list(
        change.values()
    )
    with pytest.raises(jm.InputError, match=words):
        jm.causes(cells)


def test_causes_that_are_not_all_or_not_distinct_are_warned_of(by_cause):
    cells = by_cause()
    with pytest.warns(jm.DataWarning) as said:
        jm.causes(cells.assign(deaths=cells["deaths"] / 5), "85e0")
    assert any("a part of all deaths" in str(each.message) for each in said)
    names = {"cancer": "Neoplasms (C00-D48)", "heart": "Breast (C50)", "injury": "Falls (W00-W19)"}
    with pytest.warns(jm.DataWarning, match="Breast.*Neoplasms.*overlap"):
        jm.causes(cells.replace(names), "85e0")


def test_a_cause_with_all_the_oldest_deaths_cannot_be_deleted(by_cause):
    cells = by_cause().query("cause != 'injury'").copy()
    cells.loc[cells.eval("cause == 'cancer' and age == 85"), "deaths"] = 0
    with pytest.warns(jm.DataWarning, match="1 of 2 causes are undefined.*'heart'"):
        found = jm.causes(cells)
    assert found["status"].tolist() == ["ok", "undefined"]
    assert found["gain"].isna().tolist() == [False, True]
    assert (jm.causes(cells, "85e0")["gain"] > 0).all()


@pytest.mark.parametrize("quantity", ["e0", "40q30"])
def test_errors_agree_with_finite_differences(by_cause, quantity):
    cells = by_cause()
    found = jm.causes(cells, quantity, level=0.95)
    moved = pd.DataFrame({"cell": range(len(cells))}).merge(cells, how="cross")
    moved["deaths"] += 1e-4 * np.eye(len(cells)).ravel()
    moved = jm.causes(moved, quantity)
    for column, se in ("gain", "se"), ("share", "share_se"):
        slope = (moved[column].to_numpy().reshape(-1, 3) - found[column].to_numpy()) / 1e-4
        assert_allclose(found[se], np.sqrt(cells["deaths"] @ slope**2), rtol=2e-3)


@pytest.mark.filterwarnings("ignore::jaxmort.DataWarning")
@pytest.mark.parametrize("person_years", [2e4, 5e5])
def test_intervals_cover(by_cause, person_years):
    truth = jm.causes(by_cause(person_years)).set_index("cause")
    found = jm.causes(by_cause(person_years, areas=1500), level=0.95)
    for column, prefix in ("gain", ""), ("share", "share_"):
        true = found["cause"].map(truth[column])
        is_inside = true.between(found[f"{prefix}lower"], found[f"{prefix}upper"])
        assert is_inside.groupby(found["cause"]).mean().between(0.925, 0.99).all()


def test_life_table_warns_of_a_key_that_is_a_cause(by_cause, added):
    cells = by_cause().query("cause == 'heart'")
    for heading in "cause", "ICD Chapter", "cause_name":
        with pytest.warns(jm.DataWarning, match="looks like a cause.*jaxmort.causes"):
            jm.life_table(cells.rename(columns={"cause": heading}))
    assert len(jm.life_table(added(by_cause()).assign(cause="All causes", code="x"))) == 19


def test_a_difference_by_age_and_cause_follows_arriaga(by_cause, added):
    before, after = by_cause(), by_cause(heart=0.6, injury=1.3)
    found = jm.decompose(before, after, "e0", by=["age", "cause"])
    parts = found.pivot(index="age", columns="cause", values="contribution")
    by_age = jm.decompose(added(before), added(after), "e0")["contribution"]
    assert_allclose(parts.sum(axis=1), by_age)

    def arriaga(one, other):
        one, other = (jm.life_table(added(side)) for side in (one, other))
        gap = one["lx"] * (other["ex"] - one["ex"]) / 1e5
        return (gap - gap.shift(-1, fill_value=0)).to_numpy()

    change = (after["deaths"] - before["deaths"]).to_numpy().reshape(3, -1)
    expected = (arriaga(before, after) - arriaga(after, before)) / 2 * change / change.sum(axis=0)
    assert_allclose(parts.T, expected, atol=0.02)
    by_cause_alone = jm.decompose(before, after, "e0", by="cause")
    assert_allclose(by_cause_alone["contribution"], parts.sum())


def test_causes_that_cancel_keep_their_parts(by_cause, added):
    before = by_cause()
    after = before.copy()
    at_40 = after["age"] == 40
    after.loc[at_40, "deaths"] += [1.0, 0.0, -1.0]
    found = jm.decompose(before, after, "e0", by="cause")["contribution"]
    more = added(before).assign(deaths=lambda cells: cells["deaths"] + (cells["age"] == 40))
    loss = np.diff([jm.life_table(cells)["ex"][0] for cells in (added(before), more)]).item()
    assert_allclose(found, [loss, 0, -loss], rtol=1e-3, atol=1e-12)


def test_the_intervals_of_a_difference_cover(by_cause):
    truth = jm.decompose(by_cause(), by_cause(heart=0.7), "e0", by="cause").set_index("cause")
    sides = by_cause(3e5, areas=600), by_cause(3e5, areas=600, heart=0.7, seed=1)
    found = jm.decompose(*sides, "e0", by="cause", level=0.95)
    is_inside = found["cause"].map(truth["contribution"]).between(found["lower"], found["upper"])
    assert is_inside.groupby(found["cause"]).mean().between(0.92, 0.98).all()


def test_a_cause_on_one_side_only(by_cause, added):
    before, after = by_cause().query("cause != 'injury'"), by_cause()
    with pytest.warns(jm.DataWarning, match="one side only.*'injury'"):
        found = jm.decompose(before, after, "e0", by="cause")
    loss = np.diff([jm.life_table(added(side))["ex"][0] for side in (before, after)]).item()
    assert_allclose(found["contribution"], [0, 0, loss], atol=1e-9)


def test_the_stacked_plot_has_gains_above_the_axis_and_losses_below(by_cause):
    parts = jm.decompose(by_cause(), by_cause(heart=0.6, injury=1.3), "e0", by=["age", "cause"])
    (ax,) = jm.plot(parts).axes
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels == ["heart", "injury", "cancer", "all causes"]
    for name, bars in zip(labels, ax.containers, strict=False):
        own = parts.loc[parts["cause"] == name, "contribution"]
        assert_allclose([bar.get_height() for bar in bars], own, atol=1e-12)
    assert {bar.get_y() for bars in ax.containers[:2] for bar in bars} == {0}
    (ax,) = jm.plot(gains := jm.causes(by_cause())).axes
    assert_allclose([bar.get_width() for bar in ax.patches], sorted(gains["gain"], reverse=True))


@pytest.mark.parametrize(
    "label", ["Insgesamt", "All causes of death (A00-Y89) excluding S00-T98", "Toutes causes"]
)
def test_other_names_of_the_total(by_cause, added, label):
    cells = by_cause()
    part = pd.concat([cells.query("cause != 'injury'"), added(cells).assign(cause=label)])
    assert_allclose(jm.causes(part)[NUMBERS], jm.causes(cells)[NUMBERS])
    with pytest.warns(jm.DataWarning, match="'Samtliga' has at least as many.*'All causes'"):
        jm.causes(part.replace({label: "Samtliga"}))


@pytest.mark.parametrize("label", ["Samtliga", None])
def test_each_population_shows_its_own_total(by_cause, added, label):
    cells = by_cause(areas=3).astype({"deaths": float})
    totals = added(cells).assign(cause=label).query("area < 2")
    hidden = cells.assign(deaths=cells["deaths"].mask(cells.eval("area == 1 and deaths < 3")))
    with pytest.warns(jm.DataWarning) as said:
        found = jm.causes(pd.concat([hidden, totals]))
    assert any("area=2" in str(each.message) for each in said)
    assert_allclose(
        found.groupby("area")["value"].first(), jm.summarize(added(cells), "e0")["value"]
    )


def test_a_cause_that_one_population_lacks_is_warned_of(by_cause):
    cells = by_cause(areas=2).query("area == 0 or cause != 'injury'")
    with pytest.warns(jm.DataWarning, match="no rows for a cause.*'injury' in area=1"):
        jm.causes(cells)


def test_a_second_label_of_the_causes_names_no_population(by_cause):
    cells = by_cause(areas=2)
    assert_frame_equal(jm.causes(cells.assign(group=cells["cause"] == "injury")), jm.causes(cells))


def test_a_law_closes_the_tables_of_all_causes(by_cause, added):
    cells = by_cause()
    cells["deaths"] = added(cells)["deaths"].tolist() * 3 * np.repeat([0.4, 0.35, 0.25], 19)
    found = jm.causes(cells, close=0.25)
    assert_allclose(found["share"], [0.4, 0.35, 0.25])
    other = added(cells).assign(deaths=lambda own: 0.6 * own["deaths"])
    assert_allclose(found["deleted"][0], jm.life_table(other, close=0.15)["ex"][0])


def test_a_pair_without_a_table_does_not_stop_the_others(by_cause):
    before, after = by_cause(areas=2), by_cause(areas=2, heart=0.7)
    with pytest.warns(jm.MortalityWarning):
        found = jm.decompose(before.query("area == 0 or age != 40"), after, "e0", by="cause")
    assert found["status"].tolist() == ["ok"] * 3 + ["no_data"] * 3


def test_a_large_batch_gives_each_schedule_its_own_table(by_cause, added):
    cells = added(by_cause(areas=2))
    many = pd.DataFrame({"copy": range(8200)}).merge(cells, how="cross")
    assert_allclose(jm.life_table(many)["ex"], np.tile(jm.life_table(cells)["ex"], 8200))
