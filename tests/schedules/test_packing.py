"""DataFrames given straight to a fit, and mistakes of scale."""

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.fitting.intake import pack
from jaxmort.io.labels import sex_of
from jaxmort.io.tidy import tidy
from jaxmort.schedules.scale import check_scale

UNTIDY = pd.DataFrame(
    {
        "Sex": ["F", "F", "F", "M", "M", "M"],
        "Age group": ["0-4", "5+", "Total"] * 2,
        "Dx": [1, 2, 3, 4, 5, 9],
        "Pop": [10.0, 20, 30, 40, 50, 90],
    }
)


@pytest.mark.parametrize(
    "form",
    [
        lambda frame: frame,
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
        lambda frame: frame.astype("category"),
        lambda frame: frame.astype(object),
        lambda frame: frame.astype(str),
        lambda frame: frame.set_index("Sex"),
        lambda frame: frame.set_index("Sex", drop=False),
        lambda frame: frame.set_index(["Sex", "Age group"]),
        lambda frame: frame.set_axis([0] * 6),
    ],
)
def test_forms_of_one_frame(form):
    frame = form(UNTIDY)
    before = frame.copy(deep=True)
    assert tidy(frame).to_dict("list") == {
        "Sex": ["female", "female", "male", "male"],
        "age": [0, 5, 0, 5],
        "width": [5, np.inf] * 2,
        "deaths": [1, 2, 4, 5],
        "exposure": [10, 20, 40, 50],
    }
    pd.testing.assert_frame_equal(frame, before)


def test_an_unstacked_frame():
    packed = pack(UNTIDY.set_index(["Age group", "Sex"]).unstack())
    assert packed.values["exposure"].tolist() == [[10, 20], [40, 50]]


def test_a_tidy_frame_is_left_alone_whatever_its_keys_are_called():
    keys = dict.fromkeys(["sex", "x", "q", "pop", "value", "male", "age_group", "2000", 7], "F")
    frame = pd.DataFrame(keys | {"age": [0, 1], "deaths": 1, "exposure": 10.0})
    assert tidy(frame) is frame


def test_intervals_from_pandas_cut():
    frame = pd.DataFrame({"age": pd.cut([1, 7], [0, 5, np.inf], right=False), "rate": 0.1})
    assert tidy(frame)[["age", "width"]].to_numpy().tolist() == [[0, 5], [5, np.inf]]


def test_a_life_table_reads_back():
    names = ["mx", "qx", "ax", "lx", "dx", "Lx", "Tx", "ex"]
    frame = pd.DataFrame(
        {"age": [0], "width": np.inf} | {n: 200.0 + i for i, n in enumerate(names)}
    )
    found = tidy(frame)
    assert list(found)[2:] == ["rate", "probability", "ax", "survivors", "dx", "Lx", "Tx", "ex"]
    np.testing.assert_array_equal(found, frame)


def test_sex_labels():
    labels = ["F", " Women", "MALES", "m", "Both sexes", "T", 1, None, "other"]
    sexes = ["female", "female", "male", "male", "total", "total", None, None, None]
    assert list(map(sex_of, labels)) == sexes
    spanish = pd.DataFrame({"sex": ["H", "M"], "age": 0, "mx": 0.1})
    assert list(tidy(spanish)["sex"]) == ["male", "female"]


AGES = np.arange(111)
RATES = 0.0005 + 3e-5 * np.exp(0.1 * AGES)  # passes 1 at age 105


def check(ages=AGES, **columns):
    check_scale(pack(pd.DataFrame({"age": ages} | columns)))


@pytest.mark.parametrize("ages", [AGES, AGES[30:60], AGES[90:]])
def test_mistakes_of_scale(ages):
    rates = RATES[ages]
    check(ages, rate=rates)
    check(ages, deaths=1000 * rates, exposure=1000)
    with pytest.raises(jm.InputError, match=r"'rate' reaches.*`per`"):
        check(ages, rate=1000 * rates)
    with pytest.raises(jm.InputError, match=r"'probability' reaches.*`per`"):
        check(ages, probability=1000 * -np.expm1(-rates))


@pytest.mark.parametrize("ages", [AGES, AGES[60:], AGES[80:101]])
def test_swapped_deaths_and_exposure(ages):
    exposure = 1e5 * np.exp(-np.cumsum(RATES))[ages]
    with pytest.raises(jm.InputError, match="swapped"):
        check(ages, deaths=exposure, exposure=exposure * RATES[ages])


def test_a_steep_law_is_only_doubted():
    with pytest.warns(jm.DataWarning, match="`per`"):
        check(AGES[:90], rate=1e-3 * np.exp(0.1 * AGES[:90]))


def test_odd_cells_and_schedules_do_not_stop_a_batch():
    check(probability=np.where(AGES == 50, 1.5, 0.01))
    check(deaths=2, exposure=0.3)
    check(deaths=-1, exposure=-5)
    check(rate=np.nan)
    check(
        np.tile(AGES, 3), place=np.repeat([1, 2, 3], 111), rate=np.outer([1000, 1, 1], RATES).flat
    )


def test_no_real_schedule_is_taken_for_a_mistake(shared):
    packed = pack(jm.read(shared / "data/hmd/ISL.csv.gz"))
    for first in 0, 80, 100:
        for row in range(len(packed)):
            check_scale(packed.take(slice(row, row + 1)).between(first, 110))
    swap = {"deaths": "exposure", "exposure": "deaths"}
    with pytest.raises(jm.InputError, match="swapped"):
        check_scale(pack(jm.read(shared / "data/hmd/ISL.csv.gz", columns=swap)))
