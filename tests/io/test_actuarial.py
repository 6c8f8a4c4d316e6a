"""Invented numbers in the Society of Actuaries' two formats."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import jaxmort as jm


def block(values, axes=None, description="", scaling=0):
    """Values by age, or by age and a second axis. `axes` gives each axis its lowest value."""
    return values, axes or {"Age": min(values)}, description, scaling


def as_xml(content, blocks, name):
    def ys(values):
        return "<Axis>" + "".join(f'<Y t="{t}">{y}</Y>' for t, y in values.items()) + "</Axis>"

    text = f"<ContentClassification><ContentType>{content}</ContentType>"
    text += f"<TableName>{name}</TableName></ContentClassification>"
    for values, axes, description, scaling in blocks:
        text += f"<Table><MetaData><ScalingFactor>{scaling}</ScalingFactor>"
        text += f"<TableDescription>{description}</TableDescription>"
        for axis, first in axes.items():
            text += f'<AxisDef id="{axis}"><MinScaleValue>{first}</MinScaleValue></AxisDef>'
        nested = [f'<Axis t="{t}">{ys(v)}</Axis>' for t, v in values.items() if type(v) is dict]
        text += f"</MetaData><Values>{''.join(nested) or ys(values)}</Values></Table>"
    return f"<XTbML>{text}</XTbML>"


def as_csv(content, blocks, name):
    text = f'Table Name:,{name}\nContent Type:,"{content}"\n'
    for values, axes, description, scaling in blocks:
        rows = {age: v if type(v) is dict else {1: v} for age, v in values.items()}
        text += f"\nTable # ,1\nTable Description:,{description}\nScaling Factor:,{scaling}\n"
        text += f'"Row, Column (if applicable)->id:",{",".join(axes)}\n'
        text += f'"Row, Column (if applicable)->MinScaleValue:",{",".join(map(str, axes.values()))}'
        text += f"\n\nRow\\Column,{','.join(map(str, rows[min(rows)]))}\n"
        text += "".join(f"{age},{','.join(map(str, row.values()))}\n" for age, row in rows.items())
    return text


@pytest.fixture(params=[as_xml, as_csv])
def read(request, read_text):
    def read(*blocks, content="Insured Lives Mortality", name="Sample", **options):
        return read_text(request.param(content, blocks, name), **options)

    return read


def by_cell(frame, key="duration"):
    return frame.set_index([key, "age"])["probability"].to_dict()


SELECT = {60: {1: 0.01, 2: 0.02}, 61: {1: 0.03, 2: 0.04}}
TIDY = {(1, 60): 0.01, (1, 61): 0.03, (2, 61): 0.02, (2, 62): 0.04}


def test_an_ultimate_table_that_declares_its_duration(layouts):
    data = jm.read(layouts / "xtbml_select.xml")
    assert list(data) == ["duration", "age", "probability"]
    table = jm.life_table(data.query("duration == 3"), close=0.1)
    assert table.set_index("age")["qx"][63] == approx(0.009)


@pytest.mark.parametrize("ultimate", [{"Age": 62}, {"Age": 62, "Duration": 3}])
@pytest.mark.parametrize("axis", ["Duration", "Duation"])
def test_select_and_ultimate(read, axis, ultimate):
    data = read(block(SELECT, {"Age": 60, axis: 1}), block({62: 0.05, 63: 0.06}, ultimate))
    assert by_cell(data) == TIDY | {(3, 62): 0.05, (3, 63): 0.06}


def test_a_select_period_of_one_year(read):
    select, ultimate = ({"Age": 60, "Duration": duration} for duration in (1, 2))
    data = read(block({60: 0.01, 61: 0.02}, select), block({60: 0.03, 61: 0.04}, ultimate))
    assert by_cell(data) == {(1, 60): 0.01, (1, 61): 0.02, (2, 60): 0.03, (2, 61): 0.04}


def test_a_select_table_that_runs_by_attained_age(read):
    data = read(block(SELECT, {"Age": 60, "Duration": 1}, "values of q[x-t]+t"))
    assert by_cell(data) == {(1, 60): 0.01, (1, 61): 0.03, (2, 60): 0.02, (2, 61): 0.04}


def test_a_select_table_in_blocks_of_single_and_central_ages(read):
    axes, later = {"Age": 60, "Duration": 1}, {62: {1: 0.1, 2: 0.2}, 67: {1: 0.3, 2: 0.4}}
    data = read(block(SELECT, axes), block(later, axes), block({62: 0.5, 63: 0.6}))
    assert list(data) == ["duration", "age", "width", "probability"]
    assert (by_cell(data)[2, 68], by_cell(data)[3, 63], set(data["width"])) == (0.4, 0.6, {1})


def test_yearly_probabilities_at_every_fifth_age(layouts, read):
    assert set(jm.read(layouts / "xtbml_quinquennial.xml")["width"]) == {1}
    # Gompertz's q for a = 1e-4 and b = 0.09
    q = {x: 1 - np.exp(-1e-4 / 0.09 * np.exp(0.09 * x) * np.expm1(0.09)) for x in range(42, 80, 5)}
    fitted = jm.fit(read(block(q)), "gompertz").table.iloc[0]
    assert (fitted["a"], fitted["b"]) == approx((1e-4, 0.09), rel=2e-3)


def test_an_abridged_table_in_two_blocks(layouts, read):
    data = jm.read(layouts / "xtbml_abridged.xml")
    assert list(data) == ["age", "width", "probability"]
    assert data["width"].tolist() == [1, 4] + [5] * 16
    assert jm.life_table(data, close=0.2)["lx"][2] == approx(1e5 * 0.95 * 0.988)
    closed = read(block({0: 0.1, 1: 0.04}), block({5: 0.01, 10: 1}))
    assert closed["width"].tolist() == [1, 4, 5, np.inf]


@pytest.mark.parametrize(("content", "width"), [("Population Mortality", 5), ("CSO/CET", 1)])
def test_a_span_that_is_not_stated_is_reported(read, content, width):
    with pytest.warns(jm.DataWarning, match="`width`"):
        assert set(read(block({50: 0.01, 55: 0.02}), content=content)["width"]) == {width}


def test_tables_of_different_lives_stay_apart(read):
    data = read(block({48: 0.1, 49: 0.2}, None, "Employee"), block({50: 0.3, 51: 0.4}, None, "Old"))
    assert data["table"].tolist() == [1, 1, 2, 2]


@pytest.mark.parametrize("axes", [{"Age": 0, "Year": 2030}, {"Year": 0, "Age": 2030}])
def test_a_table_by_calendar_year(read, axes):
    values = {0: {2030: 0.1, 2031: 0.2}, 1: {2030: 0.3, 2031: ""}}
    data = read(block(values, axes), content="Generational Mortality")
    assert by_cell(data, "year") == {(2030, 0): 0.1, (2030, 1): 0.3, (2031, 0): 0.2}


def test_survivors(read):
    blocks = block({0: 1000, 1: 900}), block({2: 850, 7: 800}), block({12: 700, 22: 400})
    data = read(*blocks, content="Life Table")
    assert data["width"].tolist() == [1, 1, 5, 5, 10, 10]
    assert jm.life_table(data, close=0.1)["qx"][[0, 4]].tolist() == approx([0.1, 3 / 7])
    with pytest.raises(jm.InputError, match="`per`"):
        read(*blocks, content="Life Table", per=1000)


def test_the_remedies_for_values_above_one_work(read):
    rising, falling = block({60: 8, 61: 9}), block({60: 900, 61: 800})
    with pytest.raises(jm.InputError, match=r"probabilities\. If they are probabilities .*`per`"):
        read(rising)
    assert read(rising, per=1000)["probability"].tolist() == [0.008, 0.009]
    assert read(block({60: 8, 61: 9}, scaling=3))["probability"].tolist() == [0.008, 0.009]
    with pytest.raises(jm.InputError, match="measure='survivors'"):
        read(falling)
    assert read(falling, measure="survivors")["survivors"].tolist() == [900, 800]


@pytest.mark.parametrize(
    "content",
    ["Projection Scale", "Disability Recovery", "Claim Incidence", "Termination Voluntary"],
)
def test_other_content_is_refused(read, content):
    with pytest.raises(jm.InputError, match=content):
        read(block({60: 0.01, 61: 0.02}), content=content)


def test_other_content_under_a_type_of_mortality(layouts, read):
    values = {60: 0.01, 61: 0.02}
    with pytest.raises(jm.InputError, match="Premium Persistency"):
        jm.read(layouts / "xtbml_lapses.xml")
    with pytest.raises(jm.InputError, match="holds factors"):
        read(block(values), name="Adjustment Factors")
    with pytest.raises(jm.InputError, match="not yearly"):
        read(block(values, description="Monthly Mortality Rates"))
    with pytest.warns(jm.DataWarning, match="accidental death only"):
        read(block(values), content="ADB, AD and D")


def test_survivors_with_a_misprint(read):
    survivors = {age: 1000 - 10 * age for age in range(20)} | {7: 980}
    assert read(block(survivors), content="Life Table")["survivors"][7] == 980


def test_values_that_fall_from_one_are_survivors_whatever_their_type(read):
    values = {60: {1940: 1, 1941: ""}, 61: {1940: 0.99, 1941: 1}, 62: {1940: 0.97, 1941: 0.98}}
    data = read(block(values, {"Age": 60, "Year": 1940}), content="Generational Mortality")
    assert data["survivors"].tolist() == [1, 0.99, 0.97, 1, 0.98]


def select_table(by_attained_age, last_factor=0.7):
    """Two select years and the ultimate table. Selection fades with age, and at the oldest ages
    the select years differ by less than a year of ageing."""

    def q(age, duration):
        factors = {1: 0.5 + (last_factor - 0.5) * (age - 60) / 10, 2: 0.72, 3: 1}
        return round(0.01 * 1.1 ** (age - 60) * factors[duration], 6)

    shift = 0 if by_attained_age else 1
    select = {age: {1: q(age, 1), 2: q(age + shift, 2)} for age in range(60, 71)}
    return select, {age: q(age, 3) for age in range(60, 80)}, q


def from_age(first, values):
    return block({age: value for age, value in values.items() if age >= first})


def test_values_show_that_a_select_table_runs_by_attained_age(read):
    select, ultimate, q = select_table(by_attained_age=True)
    with pytest.warns(jm.DataWarning, match="attained ages.*fall with duration"):
        data = read(block(select, {"Age": 60, "Duration": 1}), from_age(62, ultimate))
    assert by_cell(data)[2, 65] == q(65, 2)
    select, ultimate, q = select_table(by_attained_age=False)
    data = read(block(select, {"Age": 60, "Duration": 1}), from_age(62, ultimate))
    assert by_cell(data)[2, 65] == q(65, 2)


def test_its_last_ages_show_that_a_select_table_runs_by_attained_age(read):
    with pytest.warns(jm.DataWarning, match="attained ages.*one age later"):
        data = read(block(SELECT | {62: {1: "", 2: 0.05}}, {"Age": 60, "Duration": 1}))
    assert by_cell(data)[2, 62] == 0.05


def test_a_select_table_that_reads_both_ways_is_reported(read):
    select, ultimate, q = select_table(by_attained_age=False, last_factor=0.5)
    with pytest.warns(jm.DataWarning, match="does not show whether"):
        data = read(block(select, {"Age": 60, "Duration": 1}), from_age(60, ultimate))
    assert by_cell(data)[2, 65] == q(65, 2)


@pytest.mark.parametrize("kind", [int, float, str])
def test_durations_whose_ages_interleave_are_schedules(layouts, kind):
    data = jm.read(layouts / "xtbml_quinquennial.xml").astype({"duration": kind})
    rates = jm.fit(data.sample(frac=1, random_state=1), "gompertz").table
    assert rates["duration"].tolist() == [kind(1), kind(2)]


@pytest.mark.parametrize(
    "durations",
    [range(12), [0, 1, 2, 3, 4, 5, 6, 7, 8, 8, 8, 8], [5, 5, 6, 5, 6, 6, 7, 6, 7, 7, 8, 7]],
    ids=["a cohort", "a cohort that reaches the ultimate", "means"],
)
def test_a_duration_that_runs_with_age_is_no_key(durations):
    data = pd.DataFrame({"duration": durations, "age": range(60, 72), "rate": 0.02})
    assert "duration" not in jm.life_table(data, close=0.1)


def test_columns_that_were_added_or_moved(read_text):
    lines = as_csv("CSO", [block({60: 0.01, 61: 0.02})], "Sample").splitlines()
    with pytest.raises(jm.InputError, match=r"'seen' .* Remove it"):
        read_text("".join(f"{line},seen\n" for line in lines))
    with pytest.raises(jm.InputError, match="added or moved"):
        read_text("".join(f"seen,{line}\n" for line in lines))
