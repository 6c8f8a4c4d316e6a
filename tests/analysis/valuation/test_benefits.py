"""Values on a table of rates, against closed forms, a textbook and plain sums."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxmort as jm

SPOUSE = {"age": "spouse_age", "sex": "spouse_sex"}


def values(basis, members, **options):
    return jm.value(basis, pd.DataFrame(members), **options).table["value"].to_numpy()


def life(table, sex, age):
    q = table[table["sex"] == sex].set_index("age")["probability"].to_dict()
    return age, lambda x: q.get(x, 1.0)


@pytest.mark.parametrize(("force", "interest"), [(0.05, 0.03), (0.02, 0.0), (0.3, -0.01)])
def test_closed_forms_under_a_constant_force(force, interest):
    p, v = np.exp(-force), 1 / (1 + interest)
    basis = pd.DataFrame({"age": range(111), "probability": 1 - p})
    expected = [
        ({}, 1 / (1 - p * v)),
        ({"benefit": "annuity_immediate"}, p * v / (1 - p * v)),
        ({"term": 10, "deferred": 5}, (p * v) ** 5 * (1 - (p * v) ** 10) / (1 - p * v)),
        ({"growth": 0.005}, 1 / (1 - 1.005 * p * v)),
        ({"benefit": "insurance"}, (1 - p) * v / (1 - p * v)),
        ({"benefit": "pure_endowment", "term": 20}, (p * v) ** 20),
        (
            {"reversion": 0.5, "spouse": {"age": "age"}},
            1.5 / (1 - p * v) - 0.5 / (1 - p * p * v),
        ),
    ]
    for options, value in expected:
        found = values(basis, {"age": [0, 65, 110]}, interest=interest, **options)
        assert_allclose(found, value, rtol=1e-8, err_msg=str(options))


def test_the_standard_ultimate_life_table():
    """Dickson, Hardy and Waters, Actuarial Mathematics for Life Contingent Risks, appendix D."""
    age = np.arange(20, 131)
    hazard = 0.00022 + 2.7e-6 * 1.124**age * 0.124 / np.log(1.124)
    basis = pd.DataFrame({"age": age, "probability": -np.expm1(-hazard)})

    def value(ages, **options):
        return values(basis, {"age": ages}, interest=0.05, **options)

    printed = [19.9664, 18.4578, 17.0245, 14.9041, 13.5498, 12.0083, 8.5484]
    assert_allclose(value([20, 40, 50, 60, 65, 70, 80]), printed, atol=5e-5)
    assert_allclose(value([50, 65], benefit="insurance"), [0.18931, 0.35477], atol=5e-6)
    assert_allclose(value([65], benefit="pure_endowment", term=10), 0.55305, atol=5e-6)
    assert_allclose(value([65], term=10), 7.8435, atol=5e-5)
    last_survivor = value([65], reversion=1, spouse={"age": "age"})
    assert_allclose(last_survivor, 2 * 13.5498 - 11.6831, atol=2e-4)
    book = jm.value(basis, pd.DataFrame({"age": [65]}), interest=0.05, benefit="insurance")
    assert_allclose(book.total()["se_lives"] ** 2, 0.15420 - 0.35477**2, atol=1e-5)


@pytest.mark.parametrize("late", [0, 1])
def test_spouses_and_guarantees_against_a_sum_over_months(table, members, by_months, late):
    book = members[:6].assign(
        deferred=[0, 0, 2.25, 3, 0.5, 0],
        guarantee=[0, 5, 10, 2.5, 0, 40],
        reversion=[0.5, 0.5, 2 / 3, 0, 1, 0.5],
        growth=[0, 0.03, 0.02, 0.05, 0, 0.01],
        term=[np.inf, np.inf, 20.5, np.inf, 7, np.inf],
    )
    book.loc[3, ["spouse_age", "spouse_sex"]] = None
    names = ["deferred", "guarantee", "reversion", "growth", "term"]
    found = values(
        *(table, book),
        **{"interest": 0.04, "amount": "pension", "payments": 12, "spouse": SPOUSE},
        benefit=("annuity", "annuity_immediate")[late],
        **{name: name for name in names},
    )
    expected = [
        row["pension"]
        * by_months(
            *(life(table, row["sex"], row["age"]), 0.04),
            late=late,
            spouse=life(table, row["spouse_sex"], row["spouse_age"]),
            **{name: min(row[name], 60) for name in names},
        )
        for _, row in book.iterrows()
    ]
    assert_allclose(found, expected, rtol=1e-11)


def test_a_curve_of_spot_rates(table, by_months):
    curve = pd.Series([0.04, 0.02, 0.03], [60, 1, 10])

    def discount(time):
        years = np.arange(80)
        logs = -years * np.log1p(np.interp(years, [1, 10, 60], [0.02, 0.03, 0.04]))
        return np.exp(np.interp(time, years, logs))

    found = values(table, {"sex": ["male"], "age": [66.3]}, interest=curve, payments=12)
    assert_allclose(found, by_months(life(table, "male", 66.3), discount), rtol=1e-12)
    with pytest.warns(jm.DataWarning, match="ends at 10 years"):
        values(table, {"sex": ["male"], "age": [66.3]}, interest=curve[1:])


@pytest.mark.parametrize(
    ("benefit", "options"),
    [
        ("annuity", {"payments": 12, "deferred": 5, "growth": 0.02}),
        ("annuity_immediate", {"payments": 4, "term": 15}),
        ("annuity", {"payments": np.inf}),
        ("insurance", {"term": 20}),
        ("pure_endowment", {"term": 10}),
    ],
)
def test_whole_ages_give_the_named_quantities(benefit, options):
    age = np.arange(50, 106)
    rates = pd.DataFrame({"age": age, "rate": 2e-5 * np.exp(0.1 * age)})
    rates["width"] = np.where(age == 105, np.inf, 1)
    written = ", ".join(f"{name}={value}" for name, value in options.items())
    named = jm.summarize(jm.life_table(rates), f"{benefit}(65, 0.03, {written})")["value"]
    for basis in rates, jm.life_table(rates):
        found = values(basis, {"age": [65]}, interest=0.03, benefit=benefit, **options)
        assert_allclose(found, named, rtol=1e-5)  # they space the open row's deaths differently


def test_chance_among_lives_against_every_pair_of_deaths():
    basis = pd.DataFrame({"age": range(96, 101), "probability": [0.3, 0.35, 0.4, 0.5, 1]})
    times = np.arange(20) / 4

    def last_payment(age):
        lx = np.append(1, np.cumprod(1 - basis["probability"]))
        alive = np.interp(age + np.append(times, 9), np.arange(96, 102), lx)
        return -np.diff(alive) / alive[0]

    mean = square = 0
    for (own, p), (other, q) in itertools.product(
        *(enumerate(last_payment(x)) for x in (97.3, 96))
    ):
        paid = np.where((np.arange(20) <= own) | (times < 1), 1, 0.6 * (np.arange(20) <= other))
        worth = 100 * np.sum(paid * 1.05**-times * 1.02 ** (times // 1)) / 4
        mean, square = mean + p * q * worth, square + p * q * worth**2
    couples = pd.DataFrame({"age": [97.3] * 9, "other": 96})
    options = {"payments": 4, "guarantee": 1, "growth": 0.02, "spouse": {"age": "other"}}
    total = jm.value(basis, couples, amount=100, interest=0.05, reversion=0.6, **options).total()
    assert_allclose(total[["value", "lower", "upper"]], 9 * mean)
    assert_allclose(total["se_lives"], 3 * np.sqrt(square - mean**2))


def test_cash_flows(table, members):
    book = jm.value(table, members, amount="pension", interest=0.03, growth=0.02, year=2025)
    flows = book.cash_flows()
    assert flows["year"].tolist() == list(range(2025, 2025 + len(flows)))
    assert_allclose(flows["payment"][0], members["pension"].sum())
    assert_allclose(flows["payment"] @ 1.03 ** (2025.0 - flows["year"]), book.total()["value"])
    by_sex = book.cash_flows(by="sex").groupby("year")["payment"].sum()
    assert_allclose(by_sex, flows["payment"], atol=1e-5)
    late = jm.value(table, members, interest=0.03, benefit="insurance").cash_flows()
    assert (late["year"][0], late["payment"][0]) == (0, 0)
    assert_allclose(late["payment"].sum(), len(members))


def test_a_projected_table_is_read_along_each_cohort(table, by_months):
    years = pd.DataFrame({"year": range(2020, 2080)})
    basis = table.merge(years, how="cross")
    basis["probability"] *= np.where(basis["age"] < 115, 0.98 ** (basis["year"] - 2020), 1)
    _, q = life(table, "male", 0)
    one = {"sex": ["male"], "age": [70]}
    expected = by_months((70, lambda x: q(x) * 0.98 ** ((x - 65) * (x < 115))), 0.03, payments=1)
    assert_allclose(values(basis, one, interest=0.03, year=2025), expected, rtol=1e-12)
    period = by_months((70, lambda x: q(x) * 0.98 ** (5 * (x < 115))), 0.03, payments=1)
    assert_allclose(values(basis, one | {"year": 2025}, interest=0.03), period, rtol=1e-12)
    with pytest.raises(jm.InputError, match="ends in 2079, but row 0 needs rates until 2085"):
        values(basis, one, interest=0.03, year=2040)


def test_dates_of_birth_give_exact_ages(table):
    born = pd.to_datetime(["1955-03-31", "1952-02-29", "1950-04-01"])
    ages = [70, 73 + 30 / 365, 74 + 364 / 365]
    found = values(table, {"sex": "male", "born": born}, age="born", year="2025-03-31", interest=0)
    assert_allclose(found, values(table, {"sex": "male", "age": ages}, interest=0), rtol=1e-12)


def test_keys_are_matched_as_people_spell_them(table):
    spelt = values(table, {"Gender": ["F", " male ", "FEMALE"], "age": 70}, interest=0.03)
    plain = values(table, {"sex": ["female", "male", "female"], "age": 70}, interest=0.03)
    assert spelt.tolist() == plain.tolist()


def test_the_sensitivities_are_finite_differences(table, members):
    closed = table.query("age <= 102")
    rates = closed[["sex", "age"]].assign(rate=-np.log1p(-closed["probability"]))
    curve = pd.Series([0.02, 0.03, 0.04], [1, 10, 60])
    options = {"amount": "pension", "payments": 12, "reversion": 0.5, "spouse": SPOUSE}

    def total(rates=rates, interest=curve):
        return values(rates, members, interest=interest, guarantee=5, **options).sum()

    book = jm.value(rates, members, interest=curve, guarantee=5, **options)
    found = book.sensitivity().set_index("age")
    by_sex = book.sensitivity(by="sex").set_index(["sex", "age"])
    for age in (63, 80, 102):
        step = 1e-5 * (rates["age"] == age)
        for column, change in {
            "derivative": step,
            "elasticity": step * rates["rate"] / total(),
        }.items():
            scale = total() if column == "elasticity" else 1
            up, down = (
                total(rates.assign(rate=rates["rate"] + s * scale * change)) for s in (1, -1)
            )
            assert_allclose(found[column][age], (up - down) / 2e-5 / scale, rtol=1e-5)
        step *= rates["sex"] == "male"
        up, down = (total(rates.assign(rate=rates["rate"] + s * step)) for s in (1, -1))
        assert_allclose(by_sex["derivative"]["male", age], (up - down) / 2e-5, rtol=1e-5)
    found = book.sensitivity("interest").set_index("term")
    for term in curve.index:
        up, down = (total(interest=curve + s * (curve.index == term)) for s in (1e-6, -1e-6))
        assert_allclose(found["derivative"][term], (up - down) / 2e-6, rtol=1e-6)
    flat = jm.value(rates, members, interest=0.03, guarantee=5, **options).sensitivity("interest")
    slope = (total(interest=0.030001) - total(interest=0.029999)) / 2e-6
    assert_allclose(
        flat[["derivative", "elasticity"]], [[slope, slope * 0.03 / total(interest=0.03)]]
    )


@pytest.mark.parametrize(
    ("changed", "options", "message"),
    [
        ({"sex": "unknown"}, {}, r"level of 'sex' for row 7 \(member 107\): 'unknown'"),
        ({"sex": None}, {}, "'sex', which is blank for row 7"),
        ({"pension": np.nan}, {}, "'pension' must hold an amount.*row 7"),
        ({"pension": -5}, {}, "'pension' must hold an amount.*row 7"),
        ({"age": 30.0}, {}, "starts at age 40, but row 7.*extrapolate=True"),
        ({"age": 118.0}, {}, "ends at age 115, but row 7"),
        ({"age": np.nan}, {}, "'age' must hold an age.*row 7"),
        ({"spouse_age": np.nan}, {"reversion": 0.5, "spouse": SPOUSE}, "'spouse_age'.*row 7"),
        ({"spouse_age": 20.0}, {"reversion": 0.5, "spouse": SPOUSE}, "the spouse in row 7"),
        ({}, {"reversion": 0.5}, "needs the columns of the second life"),
        ({}, {"spouse": SPOUSE}, "needs a `reversion`"),
        ({}, {"reversion": 0.5, "spouse": {"age": "spouse_age"}}, "must name a column for it"),
        ({}, {"reversion": 50, "spouse": SPOUSE}, "a fraction"),
        ({}, {"interest": 4}, "0.04 for 4%"),
        ({}, {"interest": pd.Series([0.03], [2030])}, "terms in years"),
        ({}, {"growth": 3}, "0.02 for 2%"),
        ({}, {"payments": 0.5}, "number in a year"),
        ({}, {"benefit": "pure_endowment"}, "finite `term`"),
        ({}, {"benefit": "insurance", "guarantee": 5}, "does not apply"),
        ({}, {"amount": "pensoin"}, "Did you mean 'pension'"),
        ({}, {"year": "03/04/2025"}, "`year` is a year"),
    ],
)
def test_a_member_who_cannot_be_valued_is_an_error(table, members, changed, options, message):
    members = members.copy()
    for name, value in changed.items():
        members.loc[7, name] = value
    with pytest.raises(jm.InputError, match=message):
        jm.value(table, members, **{"interest": 0.03, "amount": "pension"} | options)


def test_a_table_must_hold_the_ages_that_are_needed(table):
    one = {"sex": ["male"], "age": [65]}
    gap = table.assign(probability=table["probability"].mask(table["age"] == 80))
    assert_allclose(*(values(own, one, interest=0, term=15) for own in (gap, table)))
    with pytest.raises(jm.InputError, match="no rate at age 80, which row 0"):
        values(gap, one, interest=0, term=17)
    with pytest.warns(jm.DataWarning, match="ends at age 85"):
        values(table.query("age <= 85"), one, interest=0)
    with pytest.raises(jm.InputError, match="single years"):
        values(table.query("age % 5 == 0").assign(width=5), one, interest=0)
    with pytest.raises(jm.InputError, match="differs by 'sex'"):
        values(table, {"age": [65]}, interest=0)
    endless = pd.DataFrame({"age": range(60, 111), "rate": 0.01})
    with pytest.raises(jm.InputError, match="row 0 has no limit"):
        values(endless, one, interest=0, growth=0.02)


def test_the_dead_and_the_repeated_are_pointed_out(table, members):
    with pytest.warns(jm.DataWarning, match="1 rows are marked as having died"):
        jm.value(table, members.assign(died=members.index == 3), interest=0)
    with pytest.warns(jm.DataWarning, match="2 rows repeat"):
        assert len(jm.value(table, pd.concat([members, members[:2]]), interest=0)) == 42
