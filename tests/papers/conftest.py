"""Checks against the entries of papers/expected.json.

    @pytest.mark.entries("debon.*.gm011.deviance")
    def test_deviance(entry):
        entry.check(deviance_of(entry.sex))

runs once for each id that a pattern matches, and fails unless it calls `check`. An entry that only
re-creates a printed mistake goes in its module's `MISPRINTS = {id: reason}` instead.
test_coverage.py fails for an entry that is in neither.
"""

import json
from fnmatch import fnmatchcase

import numpy as np
import pytest

from tests.conftest import SHARED

_FILE = SHARED / "papers" / "expected.json"
ENTRIES = {e["id"]: e for e in json.loads(_FILE.read_text("utf-8"))} if _FILE.exists() else {}


def matching(patterns):
    return [name for name in ENTRIES if any(fnmatchcase(name, pattern) for pattern in patterns)]


class Entry:
    def __init__(self, name):
        self.id, self.fields, self.is_checked = name, ENTRIES[name], False
        self.parts = name.split(".")
        self.sex = next((part for part in self.parts if part in ("female", "male")), None)

    def check(self, value, *, at_most=None):
        """Compare with `recomputed`. A "smallest known" objective may also be beaten."""
        self.is_checked = True
        value, wanted = np.asarray(value, float), np.asarray(self.fields["recomputed"], float)
        tolerance = self.fields["tolerance"]
        slack = tolerance.get("abs", 0) + tolerance.get("rel", 0) * np.abs(wanted)
        if at_most is None:
            at_most = "smallest known" in self.fields["what"]
        assert value.shape == wanted.shape, f"{self.id}: {value} has not the shape of {wanted}"
        excess = value - wanted if at_most else np.abs(value - wanted)
        assert np.all(excess <= slack), f"{self.id}: {value}, not {wanted} within {tolerance}"


def pytest_configure(config):
    config.addinivalue_line("markers", "entries(*patterns): ids of expected.json to check")


def pytest_generate_tests(metafunc):
    if marker := metafunc.definition.get_closest_marker("entries"):
        metafunc.parametrize("entry", matching(marker.args) or [marker.args[0]], indirect=True)


@pytest.fixture
def entry(request, shared):
    return Entry(request.param)


@pytest.hookimpl(wrapper=True)
def pytest_pyfunc_call(pyfuncitem):
    result = yield
    entry = pyfuncitem.funcargs.get("entry")
    assert entry is None or entry.is_checked, f"the test never checked {entry.id}"
    return result


@pytest.fixture(scope="session")
def run_on_sweden(shared, run_example):
    """Run an example, and give what it printed, with single spaces, and its variables."""

    def run(name):
        ran = run_example(name, shared / "data/hmd/SWE.csv.gz", "figure.png")
        assert ran.drew("figure.png")
        return ran.printed, ran.variables

    return run
