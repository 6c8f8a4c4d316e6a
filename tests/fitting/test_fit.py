"""Keys, statuses and the options of `fit`."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy.special import kl_div

import jaxmort as jm


def with_cell(data, column, value):
    return data.assign(**{column: data[column].mask(data["age"] == 50, value)})


def test_a_bad_schedule_spoils_only_itself(adults, stack):
    data = stack(
        a_good=adults,
        b_negative=with_cell(adults, "deaths", -1),
        c_infinite=with_cell(adults, "exposure", np.inf),
        d_missing=adults.assign(deaths=np.nan),
        e_no_deaths=adults.assign(deaths=0.0),
        f_short=adults.head(2),
        g_gap=with_cell(adults, "deaths", np.nan),
        h_unexposed=with_cell(adults, "exposure", 0),
    )
    with pytest.warns(jm.FitWarning, match="3 no_data, 2 invalid") as caught:
        fits = jm.fit(data, "makeham")
    table = fits.table
    assert len(caught) == 1
    assert table["status"].tolist() == [
        *("converged", "invalid", "invalid", "no_data", "no_data", "no_data"),
        *("converged", "converged"),
    ]
    assert "age 50: deaths = -1" in table["message"][1]
    assert table["message"][4:6].tolist() == ["no deaths", "2 usable ages for 3 parameters"]
    assert table.loc[1:5, ["a", "b", "c", "a_se", "aic"]].isna().all(axis=None)
    assert table["b"][0] == jm.fit(adults, "makeham").table["b"][0]
    without = jm.fit(adults[adults["age"] != 50], "makeham").table["b"][0]
    assert table["b"][6:].to_numpy() == approx(without, rel=1e-9)
    assert fits.predict([60])["rate"].isna().tolist() == table["a"].isna().tolist()


def test_an_optimum_at_infinity_is_not_called_converged(adults):
    data = adults.assign(deaths=np.where(adults["age"] == 95, 3.0, 0.0))
    with pytest.warns(jm.FitWarning):
        assert jm.fit(data, "gompertz").table["status"][0] != "converged"


@pytest.mark.parametrize("law", ["makeham", "heligman_pollard"])
def test_a_schedule_is_the_same_alone_and_in_a_shuffled_batch(law):
    data = jm.simulate(30, 10, person_years=3e6, seed=1)
    data = data[(data["age"] <= 85) | (data["sex"] == "female")]
    batch = jm.fit(data.sample(frac=1, random_state=0), law).select(region="simulated 17").table
    for _, row in batch.iloc[[0, 19]].iterrows():
        one = data.merge(row[["region", "sex", "year"]].to_frame().T)
        alone = jm.fit(one, law).table.iloc[0]
        numbers = batch.select_dtypes(float).columns
        assert alone[numbers].tolist() == approx(row[numbers].tolist(), rel=1e-7, nan_ok=True)


def test_fixed_parameters_are_held_and_not_counted(adults):
    row = jm.fit(adults, "gompertz", fixed={"b": 0.09}).table.iloc[0]
    exposure = adults["exposure"] * np.exp(0.09 * (adults["age"] + 0.5))
    glm = sm.GLM(adults["deaths"], np.ones(66), sm.families.Poisson(), exposure=exposure).fit()
    assert row[["b", "b_se", "status"]].tolist() == [0.09, 0.0, "converged"]
    assert row["a"] == approx(adults["deaths"].sum() / exposure.sum(), rel=1e-9)
    assert row["aic"] == approx(glm.aic)


def test_a_rate_pressed_to_zero_keeps_its_deviance():
    age, draws = np.arange(30, 96), 200
    rate = np.where(age < 55, 0, 1e-4 * np.exp(0.08 * age))
    deaths = np.random.default_rng(0).poisson(50 * rate, (draws, len(age)))
    data = pd.DataFrame({"draw": np.repeat(range(draws), len(age)), "age": np.tile(age, draws)})
    with pytest.warns(jm.FitWarning, match="unidentified"):
        fits = jm.fit(
            data.assign(deaths=deaths.ravel(), exposure=50), "makeham", bounds={"c": (-1, 1)}
        )
    a, b, c = (fits.table[name].to_numpy()[:, None] for name in "abc")
    expected = 50 * np.maximum(a * np.exp(b * (age + 0.5)) + c, 0)
    deviance = 2 * kl_div(deaths, expected).sum(axis=1)
    assert fits.table["deviance"].to_numpy() == approx(deviance, rel=1e-6)
    assert not fits.table["message"].str.contains("every start").any()


@pytest.mark.parametrize("held", [(-1, -1), (-2, -1)])
def test_a_law_that_is_negative_within_its_bounds_has_no_deviance(adults, held):
    with pytest.warns(jm.FitWarning, match="negative or not finite at every start"):
        row = jm.fit(
            adults, "makeham", bounds={"a": (0, 1e-3), "b": (0, 0.01), "c": held}
        ).table.iloc[0]
    assert row["status"] == "not_converged"
    assert np.isnan(row["deviance"])


def test_fits_share_no_memory_with_the_frame(adults):
    deaths = adults["deaths"].to_numpy(copy=True)
    columns = {"age": adults["age"], "deaths": deaths, "exposure": adults["exposure"]}
    fits = jm.fit(pd.DataFrame(columns, copy=False), "makeham")
    deaths[:] = 0
    pd.testing.assert_frame_equal(fits.diagnostics(), jm.fit(adults, "makeham").diagnostics())


def test_a_callers_trace_and_settings_do_not_reach_the_fit(adults, stack):
    data = stack(good=adults, empty=adults.assign(deaths=np.nan))
    law = jm.Law(lambda x, a: a + 0 * x, bounds={"a": (0, None)}, start={"a": 0.01}, log_scale=[])
    tables = []

    def traced(x):
        with pytest.warns(jm.FitWarning, match="1 no_data"), jax.transfer_guard("disallow"):
            tables.append(jm.fit(data, law).table)
        return x

    with jax.debug_nans(True), jax.numpy_rank_promotion("raise"):
        jax.eval_shape(traced, 1.0)
    with jax.disable_jit():
        traced(1.0)
    pd.testing.assert_frame_equal(*tables)
    assert tables[0]["a"][1] == approx(adults["deaths"].sum() / adults["exposure"].sum())


def test_the_users_start_wins_a_tie(adults):
    law = jm.Law(lambda x, a, c: a + 0 * c * x, start={"a": 0.01, "c": 1.0}, log_scale=[])
    with pytest.warns(jm.FitWarning, match="the data do not fix c"):
        assert jm.fit(adults, law, start={"c": 7}).table["c"][0] == 7


def test_a_bound_that_binds_is_reported(adults):
    row = jm.fit(adults, "makeham", bounds={"b": (None, 0.09)}).table.iloc[0]
    assert row[["b", "status"]].tolist() == [0.09, "boundary"]
    assert row["message"] == "b is on its upper bound, 0.09"
    assert np.isnan(row["b_se"])
    assert row["a"] == approx(jm.fit(adults, "makeham", fixed={"b": 0.09}).table["a"][0])


def test_a_poor_start_does_no_harm(adults):
    table = jm.fit(adults, "makeham", start={"a": 10.0, "b": -1.0}).table
    assert table["deviance"][0] == approx(jm.fit(adults, "makeham").table["deviance"][0])


@pytest.mark.parametrize("start", [(1e-4, 0.1, 1e-3), (1e-2, 0.02, 1e-2)])
def test_a_users_law_fits_like_the_built_in_one(start):
    law = jm.Law(
        lambda x, a, b, c: a * jnp.exp(b * x) + c,
        bounds={"a": (0, jnp.inf), "b": (0, 1), "c": (0, jnp.inf)},
        start=dict(zip("abc", start, strict=True)),
    )
    data = jm.simulate(2, 10, person_years=1e5)
    own, built_in = (jm.fit(data, each, ages=(30, 95)).table for each in (law, "makeham"))
    assert set(own["status"]) == {"converged", "boundary"}
    columns = ["a", "b", "c", "b_se", "deviance", "status"]
    pd.testing.assert_frame_equal(own[columns], built_in[columns], rtol=1e-5, atol=1e-10)


def test_keys_are_the_columns_that_tell_schedules_apart(adults, stack):
    data = stack(x=adults, y=adults).assign(country="NA", note=lambda d: d["age"].astype(str) + "y")
    data["share"] = np.linspace(0, 1, len(data))
    before = data.copy()
    table = jm.fit(data, "makeham").table
    assert table.iloc[:, :2].to_numpy().tolist() == [["x", "NA"], ["y", "NA"]]
    assert list(table)[2] == "a"
    assert list(jm.fit(data, "makeham", by="name").table)[:2] == ["name", "a"]
    pd.testing.assert_frame_equal(data, before)


def test_missing_keys_and_disjoint_ages_stay_apart(adults):
    data = pd.concat([adults.assign(place=np.where(adults["age"] < 60, "x", None))])
    assert jm.fit(data, "gompertz").table["n_ages"].tolist() == [30, 36]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.drop(columns="exposure"), {}, "no 'exposure' column"),
        (lambda d: d.drop(columns="age"), {}, "age"),
        (lambda d: d.head(0), {}, "no rows"),
        (lambda d: pd.concat([d, d.tail(1)]), {}, "Age 95 is repeated"),
        (lambda d: d.assign(width=5), {}, "inside an earlier age group"),
        (lambda d: d.iloc[[0, 2, 7, 30]], {}, "Add a 'width'"),
        (lambda d: d.assign(b="key"), {}, "key column 'b'"),
        (lambda d: d.to_numpy(), {}, "DataFrame"),
        (None, {"law": "gompers"}, "Did you mean 'gompertz'"),
        (None, {"ages": (100, 110)}, "100 to 110 is empty"),
        (None, {"ages": (90, 30)}, "is empty"),
        (None, {"ages": 30}, r"\(first, last\)"),
        (None, {"by": "sex"}, "`by` column 'sex'"),
        (None, {"by": [["sex"]]}, "`by` column"),
        (None, {"weights": np.ones(66)}, "name of a column"),
        (None, {"loss": "poison"}, "Did you mean 'poisson'"),
        (None, {"solver": "newton"}, "Unknown solver"),
        (None, {"exposure": "mid"}, "central, initial"),
        (None, {"age_offset": 2}, "age_offset"),
        (None, {"fixed": {"z": 1}}, "`fixed`: 'z'"),
        (None, {"fixed": {"b": "high"}}, "one finite number"),
        (None, {"bounds": {"b": (1, 0)}}, "empty"),
        (None, {"start": {"a": -1}}, "outside its bounds"),
    ],
)
def test_bad_input_names_its_cause(adults, change, options, message):
    with pytest.raises(jm.InputError, match=message):
        jm.fit(change(adults) if change else adults, **{"law": "gompertz", **options})


def test_a_users_law_is_checked(adults):
    with pytest.raises(jm.InputError, match="rough value for b"):
        jm.Law(lambda x, a, b: a + b * x, start={"a": 1})
    with pytest.raises(jm.InputError, match="not a JAX function"):
        jm.fit(adults, jm.Law(lambda x, b: np.exp(b * x), start={"b": -0.1}))


def test_the_hosts_settings_are_left_alone(adults):
    jm.fit(adults, "gompertz").predict()
    assert not jax.config.jax_enable_x64
    assert jnp.ones(1).dtype == jnp.float32


def test_summaries_and_selection(adults, stack):
    fits = jm.fit(stack(**{f"<b>{i}": adults for i in range(12)}), "makeham")
    assert "makeham fitted to 12 schedules, ages 30 to 95" in repr(fits)
    assert "12 converged" in repr(fits)
    assert "&lt;b&gt;0" in fits._repr_html_()
    assert "<b>" not in fits._repr_html_()
    assert fits.select(name=["<b>3", "<b>4"]).table["name"].tolist() == ["<b>3", "<b>4"]
    with pytest.raises(jm.InputError, match="No schedule has name='x'"):
        fits.select(name="x")


def test_compare_ranks_on_the_same_cells(adults, stack):
    exact = adults.assign(deaths=adults["exposure"] * 2e-5 * np.exp(0.1 * adults["age"]))
    data = stack(a_makeham=adults, b_gompertz=exact, c_empty=adults.assign(deaths=0))
    with pytest.warns(jm.FitWarning, match="1 of gompertz, 1 of makeham"):
        table = jm.compare(data, ["gompertz", "makeham"])
    assert table["rank"].fillna(0).tolist() == [2, 1, 1, 2, 0, 0]
    assert table["delta"][3] == approx(2)  # the same curve, with one more parameter
    assert table["aic"][1] == jm.fit(adults, "makeham").table["aic"][0]
    with pytest.raises(jm.InputError, match="list of laws"):
        jm.compare(adults, "gompertz")


@pytest.mark.parametrize(
    ("column", "labels", "sizes"),
    [
        ("band", lambda age: age // 5, [66]),
        ("age_class", lambda age: age // 40, [66]),
        ("flag", lambda age: np.where(age % 7 < 2, "estimated", ""), [66]),
        ("place", lambda age: age // 33, [3, 33, 30]),
    ],
)
def test_notes_on_ages_do_not_split_a_schedule(adults, column, labels, sizes):
    data = adults.assign(**{column: labels(adults["age"])})
    assert jm.fit(data, "gompertz").table["n_ages"].tolist() == sizes
