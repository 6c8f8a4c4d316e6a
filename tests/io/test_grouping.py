"""Rows are grouped as pandas groups them, whichever shortcut the layout allows."""

import numpy as np
import pandas as pd
import pytest

from jaxmort.io.keys import group_rows


@pytest.mark.parametrize("dtype", ["string[pyarrow]", object, "category"])
@pytest.mark.parametrize("stray", [None, "b", "bb", pd.NA])
@pytest.mark.parametrize("row", [0, 1, 4321, 4399, 8999])
def test_one_stray_label_is_a_schedule_of_its_own(dtype, stray, row):
    years = pd.DataFrame({"year": np.repeat(np.arange(30), 100)})
    frame = pd.concat([years.assign(place=place) for place in "acd"], ignore_index=True)
    if stray is not None:
        frame.loc[row, "place"] = stray
    frame = frame.astype({"place": dtype})
    expected = frame.groupby(["place", "year"], dropna=False, observed=True).ngroup()
    assert expected.nunique() == 90 + (stray is not None)
    np.testing.assert_array_equal(group_rows(frame, ["place", "year"]).row_schedule, expected)
