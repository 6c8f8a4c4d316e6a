import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.fitting.intake import pack
from jaxmort.fitting.observations import observations

UNEVEN = [
    [0, 1, 2, 3, 4, *range(5, 90, 5)],
    [0, 1, *range(10, 90, 10)],
    [0, 1, 5, 10, 15, *range(20, 90, 10)],
]


def rates(ages, **keys):
    return pd.DataFrame({**keys, "age": ages, "rate": 0.01})


@pytest.mark.parametrize("ages", UNEVEN)
def test_uneven_groups_are_not_taken_for_single_years(ages):
    beside_years = pd.concat([rates(ages, place="a"), rates(range(100), place="b")])
    for frame in (rates(ages), beside_years):
        with pytest.raises(jm.InputError, match="Add a 'width'"):
            pack(frame)


@pytest.mark.parametrize("ages", UNEVEN)
def test_labels_give_uneven_groups_their_widths(ages):
    widths = np.diff(ages)
    labels = [f"{x}-{x + n - 1}" if n > 1 else f"{x}" for x, n in zip(ages, widths, strict=False)]
    assert pack(rates([*labels, f"{ages[-1]}+"])).width.tolist() == [*widths, np.inf]


def test_single_years_may_have_gaps():
    assert set(pack(rates([0, 1, 2, 9, 15, 20, 21, 40, 45])).width) == {1}


@pytest.mark.parametrize(("target", "value"), [("rate", 0.01), ("probability", 0.3)])
def test_a_target_that_the_data_hold_is_not_converted_from_another(target, value):
    schedules = pack(rates([60, 61]).assign(probability=0.3))
    for exposure in ("central", "initial"):
        assert observations(schedules, None, exposure, target).data.deaths.tolist() == [[value] * 2]


def test_a_last_probability_of_one_is_an_open_group():
    table = pd.DataFrame({"age": [97, 98, 99, 100], "probability": [1, 0.4, 1, np.nan]})
    fitted = observations(pack(table), None, "central").data.deaths
    np.testing.assert_array_equal(fitted, [[1, 0.4, np.nan, np.nan]])
