import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import jaxmort as jm

INDIA = jm.sample_data("india").drop(columns=["ex", "age_group"])
VALENCIA = jm.sample_data("valencia")
KEYS = ["residence", "sex"]
LGM = {"family": "lgm(0,s)", "orders": range(2, 13), "ages": (0, 96), "exposure": "initial"}


def regression(own, degree, end="lower", basis="plain"):
    x = (own["age"] + (end == "upper") * own["width"]).to_numpy()
    design = np.vander((x - x.mean()) / 40, degree + 1, increasing=True)
    if basis == "truncated":
        design = np.maximum(design, 0)
    return sm.OLS(np.log(own["qx"].to_numpy()), design).fit()


@pytest.mark.parametrize("rule", ["forward", "backward"])
def test_degrees_are_those_of_t_tests(rule):
    table = jm.fit_polynomial(INDIA, rule).table.set_index(KEYS)
    for key, own in INDIA.groupby(KEYS):
        for end in ("lower", "upper"):
            gains = [regression(own, degree, end).pvalues[-1] < 0.05 for degree in range(1, 7)]
            wanted = (
                [*gains, False].index(False) if rule == "forward" else 6 - gains[::-1].index(True)
            )
            assert table.loc[key, f"{end}_degree"] == wanted


def test_each_schedule_has_its_own_knot():
    data = INDIA.query("residence == 'urban' and (sex == 'male' or sex == 'female' and age < 70)")
    fits = jm.fit_polynomial(data, 6, basis="truncated")
    for sex, own in data.groupby("sex"):
        lower, upper = (regression(own, 6, end, "truncated") for end in ("lower", "upper"))
        graduated = fits.graduated[fits.graduated["sex"] == sex]["probability"]
        np.testing.assert_allclose(np.log(graduated), (lower.predict() + upper.predict()) / 2, 1e-6)
        found = fits.table.set_index("sex").filter(like="upper_b").loc[sex]
        np.testing.assert_allclose(found, upper.params / 40.0 ** np.arange(7), 1e-5)


def test_an_open_group_keeps_its_rate_and_the_result_makes_a_life_table():
    age = np.arange(0, 90, 5)
    data = pd.DataFrame({"age": age, "width": [5] * 17 + [np.inf], "rate": np.exp(age / 12 - 9)})
    data.loc[17, "rate"] = 0.25
    fits = jm.fit_polynomial(data)
    assert fits.table[["lower_degree", "upper_degree"]].iloc[0].tolist() == [1, 1]
    np.testing.assert_allclose(fits.graduated["rate"], data["rate"])
    assert jm.life_table(fits.graduated)["ex"].iloc[-1] == pytest.approx(4)


def test_bad_schedules_get_a_status():
    data = INDIA.query("residence == 'rural'").copy()
    data.loc[(data["sex"] == "male") & (data["age"] == 20), "qx"] = 1.5
    data.loc[(data["sex"] == "total") & (data["age"] > 25), "qx"] = np.nan
    with pytest.warns(jm.FitWarning, match="impossible cell at age 20"):
        fits = jm.fit_polynomial(data, 6)
    assert fits.table["status"].tolist() == ["converged", "invalid", "no_data"]
    assert fits.graduated.groupby("sex")["probability"].count().tolist() == [18, 0, 0]


def test_each_rule_of_order_on_a_table_where_they_disagree():
    """The printed women's deviances fall by 13 from s = 4 to 5, at a dispersion above 11."""
    women = VALENCIA.query("sex == 'female'")
    wanted = {"forward": 4, "backward": 11, "deviance": 11, "aic": 11, "bic": 11}
    for rule, order in wanted.items():
        assert jm.select_order(women, rule=rule, **LGM).query("chosen")["order"].item() == order


def test_an_empty_schedule_has_no_chosen_order():
    data = VALENCIA.assign(deaths=VALENCIA["deaths"] * (VALENCIA["sex"] == "male"))
    with pytest.warns(jm.FitWarning, match="1 have no chosen order.*sex=female"):
        table = jm.select_order(data, **LGM | {"orders": [11, 12]})
    assert table.query("chosen")[["sex", "law"]].to_numpy().tolist() == [["male", "lgm(0,11)"]]
    assert set(table.query("sex == 'female'")["status"]) == {"no_data"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "gm(r,s)"}, "one letter"),
        ({"family": "gm(1,s)", "orders": [0, 2]}, "jaxmort.compare"),
        ({"family": "gompertz_mixture(n)", "orders": [1, 2]}, "jaxmort.compare"),
        ({"orders": 12}, "whole numbers"),
        ({"rule": "mallows"}, "rule"),
        ({"significance": 5}, "significance"),
    ],
)
def test_bad_orders(options, message):
    with pytest.raises(jm.InputError, match=message):
        jm.select_order(VALENCIA, **LGM | options)


@pytest.mark.parametrize(
    "options", [{"degree": 11}, {"degree": "best"}, {"basis": "spline"}, {"ages": (90, 99)}]
)
def test_bad_polynomials(options):
    with pytest.raises(jm.InputError, match=next(iter(options))):
        jm.fit_polynomial(INDIA, **options)
