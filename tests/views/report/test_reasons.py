import numpy as np
import pytest

from jaxmort.views.report.reasons import reasons


def found(messages, status=None):
    code = np.arange(len(messages))
    return reasons(messages, code, np.array(status or 0 * code), ["a", "b1", "b2"])


@pytest.mark.parametrize(
    ("messages", "expected"),
    [
        (["", "no deaths"], {"no deaths": [1]}),
        (["1,200.5 lost at age 3", "-2e-08 lost at age 3"], {"… lost at age 3": [0, 1]}),
        (["deaths = inf", "deaths = -1"], {"deaths = …": [0, 1]}),
        (["zeros at ages 3, 5 and 9", "zeros at ages 4-6"], {"zeros at ages …": [0, 1]}),
        (["1 rate is zero", "12 rates are zero"], {"… rates are zero": [0, 1]}),
        (["b1 is at 0", "b2 is at 0"], {"b1 is at 0": [0], "b2 is at 0": [1]}),
        (["below gm(0,2)", "below gm(1,2)"], {"below gm(0,2)": [0], "below gm(1,2)": [1]}),
        (["vague: a, b1", "vague: b1"], {"vague: a": [0], "vague: b1": [0, 1]}),
        (["stuck; try `start`; odd (one; two)"], {"stuck": [0], "odd (one; two)": [0]}),
    ],
)
def test_one_cause_is_one_reason(messages, expected):
    assert {reason.label: reason.messages for reason in found(messages)} == expected


def test_a_reason_is_as_grave_as_its_mildest_fit():
    statuses = {own.label: own.status for own in found(["vague; bound", "bound"], [2, 1])}
    assert statuses == {"vague": 2, "bound": 1}
