"""Life tables from observed data. Expected values are closed forms, or published."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import exp1

import jaxmort as jm

INF = np.inf
METHODS = ["midpoint", "un", "constant_hazard", "uniform"]
T = pd.DataFrame({"age": [60, 65, 70], "width": [5, 5, INF], "rate": [0.01, 0.02, 0.1]})
T_EX = [18.013937, 13.809524, 10]
COUNTS = pd.DataFrame({"age": [75, 80, 85], "deaths": [40, 56, 90], "exposure": [1000, 800, 600]})


def rates(age, rate, **keys):
    return pd.DataFrame({**keys, "age": age, "width": np.diff(age, append=INF), "rate": rate})


@pytest.mark.parametrize(
    ("sex", "m0", "infant", "a0"),
    [
        ("female", 0.02, None, 0.124288),
        ("female", 0.01, None, 0.14903 - 0.0205527),
        ("F", 0.1, None, 0.31411),
        ("male", 0.02, None, 0.14929 - 0.039909),
        ("male", 0.05, None, 0.02832 + 0.1630105),
        ("total", 0.1, None, (0.31411 + 1.05 * 0.29915) / 2.05),
        ("male", 0.05, "coale_demeny", 0.045 + 0.1342),
        ("female", 0.2, "coale_demeny", 0.35),
        ("total", 0.05, "coale_demeny", 0.049 + 0.1371),
    ],
)
def test_infants(sex, m0, infant, a0):
    table = jm.life_table(rates([0, 1, 2], [m0, 0.001, 0.02], sex=sex), infant=infant)
    assert table["ax"][0] == pytest.approx(a0, abs=5e-7)
    assert table["qx"][0] == pytest.approx(m0 / (1 + (1 - a0) * m0), rel=1e-6)


def test_infant_probability_with_the_sex_as_an_argument():
    table = jm.life_table(rates([0, 1, 5], [0.02, 0.001, 0.02]), sex="female")
    assert table["qx"][0] == pytest.approx(0.01965574, abs=5e-9)
    assert table["ax"][1] == pytest.approx(1.522 - 1.518 * 0.02)


def test_the_last_row_is_open_even_without_a_width():
    table = jm.life_table(pd.DataFrame({"age": [84, 85], "rate": [0.1, 0.2]}))
    assert_allclose(table["ex"], [5.476190, 5], atol=5e-7)
    assert table.iloc[-1][["width", "mx", "qx", "ax"]].tolist() == [INF, 0.2, 1, 5]


@pytest.mark.parametrize("method", METHODS)
def test_q_never_passes_one(method):
    table = jm.life_table(rates([80, 85], [0.5, 0.8]), method)
    assert table["qx"][0] < 1
    if method != "un":
        assert table["qx"][0] == pytest.approx(0.917915, abs=5e-7)
        assert table["ex"][0] == pytest.approx(1.938436, abs=5e-7)


def test_a_table_may_start_above_birth():
    assert_allclose(jm.life_table(T)["ex"], T_EX, atol=5e-7)


@pytest.mark.parametrize("column", ["qx", "lx", "dx"])
def test_tables_from_m_q_l_and_d_agree(column):
    own = jm.life_table(T)[["age", "width", column]]
    assert_allclose(jm.life_table(own, close=0.1)["ex"], T_EX, atol=5e-7)
    assert_allclose(jm.life_table(own.assign(ex=[0, 0, 10]))["ex"], T_EX, atol=5e-7)


def test_an_open_rate_that_is_not_given_is_not_assumed_in_silence():
    own = jm.life_table(T, "constant_hazard")[["age", "width", "qx"]]
    with pytest.warns(jm.DataWarning, match="rate of their open group"):
        assert jm.life_table(own)["ex"].iloc[-1] == pytest.approx(1 / 0.02)


def test_a_group_without_deaths():
    table = jm.life_table(rates([0, 5, 10], [0.002, 0, 0.02]), "constant_hazard")
    assert table.loc[1, ["qx", "ax"]].tolist() == [0, 2.5]
    assert table["ex"][0] == pytest.approx(59.427824, abs=5e-7)


def test_greville():
    age = np.array([0, 1, *range(5, 105, 5)])
    m = 1e-4 * np.exp(0.09 * age)
    ax = jm.life_table(rates(age, m), "un")["ax"].to_numpy()
    assert_allclose(ax[2:4], 2.5)
    assert_allclose(ax[4:-1], 2.5 - 25 / 12 * (m[4:-1] - 0.09))
    assert jm.life_table(rates([90, 95, 100], [0.9, 1.0, 1.1]), "un")["ax"][1] == pytest.approx(
        0.97
    )


def test_chiang_counts_the_open_group():
    table = jm.life_table(COUNTS, se=True)
    assert table["ex"][0] == pytest.approx(11.856867, abs=5e-7)
    assert table["ex_se"][0] == pytest.approx(0.560340, abs=5e-7)
    known = jm.life_table(COUNTS, se=True, close=0.15)["ex_se"]
    assert known[0] == pytest.approx(0.388602, abs=5e-7)
    assert np.isnan(known[2])


def test_initial_exposure_keeps_q():
    assert_allclose(jm.life_table(COUNTS[:2], exposure="initial", close=0.2)["qx"], [0.04, 1])


def test_own_ax_by_number_by_age_and_by_column():
    assert jm.life_table(T, ax=2)["ax"].tolist() == [2, 2, 10]
    assert jm.life_table(T, ax={65: 3})["ax"].tolist() == [2.5, 3, 10]
    assert jm.life_table(T.assign(ax=[1, np.nan, 10]))["ax"].tolist() == [1, 2.5, 10]
    assert jm.life_table(T.assign(ax=1), "uniform")["ax"].tolist() == [2.5, 2.5, 10]
    with pytest.warns(jm.DataWarning, match="would make q > 1"):
        assert jm.life_table(rates([80, 85], [0.5, 0.8]), ax=2.5)["qx"][0] < 1


def test_a_limit_age_and_a_constant_force():
    data = pd.DataFrame({"age": [99, 100], "probability": [0.3, 0.4]})
    cut = jm.life_table(data, close="limit")
    assert_allclose(cut["ex"], [0.85 + 0.7 * 0.8, 0.8])
    assert cut.iloc[-1][["width", "qx"]].tolist() == [1, 1]
    assert_allclose(jm.life_table(data, close="limit", close_from=100)["ex"], [0.85])
    forced = jm.life_table(data, close=0.5, close_from=101)
    assert_allclose(forced["ex"], [0.85 + 0.7 * 2, 0.8 + 0.6 * 2, 2])
    assert forced["width"].tolist() == [1, 1, INF]


def test_survivors_that_reach_zero():
    table = jm.life_table(pd.DataFrame({"age": [97, 98, 99, 100], "survivors": [4, 2, 0, 0]}))
    assert table["lx"].tolist() == [100_000, 50_000, 0, 0]
    assert_allclose(table["ex"][:2], [1, 0.5])


def test_close_from_pools_the_counts():
    table = jm.life_table(COUNTS, close_from=80)
    assert_allclose(table["mx"], [0.04, 146 / 1400])


@pytest.mark.parametrize("dropped", [[], [3]])
def test_thin_old_ages_are_pooled_as_one_open_group(dropped):
    data = pd.DataFrame(
        {"age": range(98, 104), "deaths": [30, 9, 2, 0, 1, 0], "exposure": [70, 20, 3, 0, 1, 0]}
    ).drop(index=dropped)
    table, pooled = jm.life_table(data, se=True), jm.life_table(data, se=True, close_from=99)
    assert table["age"].tolist() == data["age"].tolist()
    assert_allclose(table["ex"][1:], 24 / 12)
    assert_allclose(table[["ex", "ex_se"]][:2], pooled[["ex", "ex_se"]])


def test_an_implausible_open_group_is_warned_of():
    with pytest.warns(jm.DataWarning, match="more than 30 years"):
        jm.life_table(rates([99, 100], [0.4, 0.01]))


def test_closing_by_a_law():
    age = np.arange(30, 96)
    rate = 5e-5 * np.exp(0.1 * (np.arange(30, 111) + 0.5))
    data = pd.DataFrame({"sex": "male", "age": age, "deaths": 1e4 * rate[:66], "exposure": 1e4})
    closed = jm.life_table(data, close="gompertz")
    assert_allclose(closed["mx"][:-1], rate[:-1], rtol=1e-7)
    level = 5e-5 * np.exp(11) / 0.1
    assert_allclose(closed["ex"].iloc[-1], np.exp(level) * exp1(level) / 0.1, rtol=0.03)
    thin = data.assign(deaths=data["deaths"].mask(age >= 90, 0), exposure=1e4)
    assert_allclose(jm.life_table(thin, close=jm.fit(data, "gompertz"))["mx"], closed["mx"])
    doubled = jm.fit(data.assign(exposure=5e3), "gompertz")
    both = pd.concat([data, data.assign(sex="female")])
    with pytest.warns(jm.DataWarning, match="no gompertz fit.*sex=female"):
        table = jm.life_table(both, close=doubled, close_from=90).query("sex == 'male'")
    expected = rate * np.where(table["age"] >= 90, 2, 1)
    assert_allclose(table["mx"][:-1], expected[:-1], rtol=1e-7)


def test_abridging_keeps_l_t_and_e():
    complete = rates(np.arange(21), np.r_[0.02, [0.001] * 9, [0] * 5, [0.01] * 6])
    full, short = jm.life_table(complete), jm.life_table(complete, abridge=True)
    assert short["age"].tolist() == [0, 1, 5, 10, 15, 20]
    assert_allclose(short[["lx", "Tx", "ex"]], full.loc[short["age"], ["lx", "Tx", "ex"]])
    assert_allclose(short["mx"], [0.02, 0.001, 0.001, 0, 0.01, 0.01])
    assert short["ax"][3] == 2.5
    assert_allclose(jm.life_table(short)["ex"], short["ex"])
    ends = jm.life_table(complete, abridge=[0, 15]).iloc[-1]
    assert ends[["width", "qx", "ax"]].tolist() == pytest.approx([INF, 1, full["ex"][15]])


@pytest.mark.parametrize("close", [None, 0.2, "limit"])
def test_bad_schedules_spoil_only_themselves(close):
    good = pd.DataFrame({"age": [60, 65, 70], "deaths": [10, 20, 100], "exposure": 1000.0})
    batch = {
        "good": good,
        "older": COUNTS,
        "negative": good.assign(deaths=[10, -1, 100]),
        "hole": good.assign(deaths=[np.nan, 20, 100]),
        "empty": good.assign(deaths=np.nan),
    }
    data = (
        pd.concat(batch, names=["place", None]).reset_index("place").sample(frac=1, random_state=0)
    )
    with pytest.warns(jm.DataWarning, match="place=negative, age 65") as caught:
        table = jm.life_table(data, close=close, abridge=True)
    assert len(caught) == 1
    status = table.groupby("place")["status"].first().to_dict()
    assert status == {"empty": "no_data", "hole": "no_data", "negative": "invalid"} | {
        "good": "ok",
        "older": "ok",
    }
    assert table["ex"].isna().equals(table["status"] != "ok")
    for name in ("good", "older"):
        alone = jm.life_table(batch[name], close=close)
        assert_allclose(table.query("place == @name")["ex"], alone["ex"], rtol=1e-13)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (T, {"method": "grevile"}, "Unknown method"),
        (T, {"infant": "ak"}, "andreev_kingkade"),
        (T, {"sex": 1}, "Unknown sex"),
        (T, {"se": True}, "need the columns"),
        (T, {"close": 85}, "close_from"),
        (T, {"close_from": 66}, "No age group"),
        (T, {"abridge": [60, 62]}, "holds 62"),
        (T, {"ax": {61: 1}}, "names age 61"),
        (T, {"ax": "half"}, "number of years"),
        (T.assign(rate=[10, 20, 100]), {}, "divide"),
        (COUNTS.drop(columns="exposure"), {}, "needs 'deaths' and 'exposure'"),
    ],
)
def test_bad_input(data, options, message):
    with pytest.raises(jm.InputError, match=message):
        jm.life_table(data, **options)


groups = st.tuples(st.sampled_from([1, 4, 5]), st.just(0.0) | st.floats(1e-7, 0.9))


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(st.lists(groups, min_size=1, max_size=20), st.sampled_from([0, 40]))
def test_identities(method, rows, first):
    width, m = np.array([*rows, (INF, 0.5)]).T
    table = jm.life_table(rates(first + np.r_[0, np.cumsum(width[:-1])], m), method)
    assert table["qx"].between(0, 1).all()
    assert table["ax"].between(0, table["width"]).all()
    assert table["lx"].is_monotonic_decreasing
    assert table["dx"].sum() == pytest.approx(100_000)
    assert_allclose(table["dx"], m * table["Lx"])
    assert_allclose(table["Tx"], table["Lx"][::-1].cumsum()[::-1])
    if table["qx"][:-1].max() < 0.85:  # beyond, a rule that changes form can give two m one q
        again = jm.life_table(table[["age", "width", "qx"]], method, close=0.5)
        assert_allclose(again["mx"], m, rtol=1e-7, atol=1e-15)
