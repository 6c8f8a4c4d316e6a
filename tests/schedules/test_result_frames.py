import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.schedules.frames import frame_of, texts_at

COLUMNS = {
    "floats": np.array([0.5, np.nan]),
    "strided": np.arange(6).reshape(2, 3)[:, 1],
    "flags": np.array([True, False]),
    "of a series": pd.Series([1999, 2000]).array,
    "text": pd.Series(["a", None], dtype="string[pyarrow]").array,
    "objects": pd.Series(["a", 1]).array,
    "categories": pd.Categorical(["b", "a"]),
    "dates": pd.to_datetime(["2000-01-01", "2001-01-01"]).array,
    "nullable": pd.array([1, None]),
    "one value": 3.0,
}


@pytest.mark.parametrize("heading", ["name", 7, ("a", "b")])
@pytest.mark.parametrize("kind", COLUMNS)
def test_a_frame_is_what_pandas_would_make(kind, heading):
    columns = {"first": np.zeros(2), heading: COLUMNS[kind]}
    pd.testing.assert_frame_equal(frame_of(columns, 2), pd.DataFrame(columns))


def test_a_column_of_another_length_is_refused():
    with pytest.raises(ValueError, match=r"(?i)length"):
        frame_of({"a": np.zeros(3)}, 2)


@pytest.mark.parametrize("places", [[1], [1, 0]])
def test_editing_one_frame_leaves_the_next_alone(places):
    def make():
        return frame_of({"word": texts_at(("no", "yes"), np.array(places))}, len(places))

    edited = make()
    edited.loc[0, "word"] = "x"
    edited.columns.name = "edited"
    expected = pd.DataFrame({"word": ["yes", "no"][: len(places)]})
    pd.testing.assert_frame_equal(make(), expected)


@pytest.mark.parametrize("years", [1, 2])
def test_every_column_of_a_table_can_be_edited_without_touching_the_fits(years):
    data = jm.simulate(1, years).query("sex == 'male'")
    fits = jm.fit(data, "gompertz")
    before, estimates = fits.table.copy(), fits.predict([60])
    for name in fits.table:
        fits.table.loc[0, name] = fits.table.loc[0, name] * 2
    pd.testing.assert_frame_equal(fits.predict([60]), estimates)
    pd.testing.assert_frame_equal(jm.fit(data, "gompertz").table, before)


@pytest.mark.parametrize("name", ["plain", 0])
def test_a_read_only_array_makes_a_column_that_can_be_edited(name):
    values = np.zeros(2)
    values.flags.writeable = False
    frame = frame_of({name: values}, 2)
    frame.loc[1, name] = 5
    assert frame[name].tolist() == [0, 5]


def test_frames_with_the_same_headings_do_not_share_them():
    frame_of({"m": np.ones(2)}, 2).columns.name = "edited"
    assert frame_of({"m": np.ones(2)}, 2).columns.name is None
