"""Each script prints the figures of its paper."""

import re

import pytest
from pytest import approx


@pytest.fixture
def numbers_after(run_example):
    def run(name, *arguments):
        ran = run_example(name, *arguments)
        assert ran.drew(f"{name}.png")
        return lambda words: list(
            map(float, re.search(f" {re.escape(words)}((?: [\\d.]+)+)", ran.printed)[1].split())
        )

    return run


def test_polynomial_graduation(run_example):
    ran = run_example("polynomial_graduation")
    assert ran.drew("polynomial_graduation.png")
    r2, e0 = ran.variables["summary"].loc[("total", "total"), ["adjusted_r2", "e0"]]
    assert (r2, e0) == approx((0.9897, 67.80899), abs=1e-3)


def test_actuarial_graduation(numbers_after):
    printed = numbers_after("actuarial_graduation")
    assert printed("female lgm(0,11)")[0] == approx(114.16, abs=0.011)
    assert printed("male lgm(0,11)")[0] == approx(166.14, abs=0.011)


def test_anchored_cubic(numbers_after, shared):
    printed = numbers_after("anchored_cubic", shared / "data" / "hmd" / "SVK.csv.gz")
    assert printed("female 100")[0] == approx(0.391743, abs=5e-6)
