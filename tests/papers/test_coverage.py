from importlib import import_module
from pathlib import Path

import pytest

from tests.papers.conftest import matching


@pytest.mark.parametrize("paper", ["talawar", "avraam", "debon", "pastor", "hannerz"])
def test_every_entry_is_checked_or_a_listed_misprint(paper, shared):
    checked, misprints = set(), set()
    for path in Path(__file__).parent.glob(f"test_{paper}*.py"):
        names = vars(import_module(f"tests.papers.{path.stem}"))
        misprints |= set(names.get("MISPRINTS", ()))
        for name, test in names.items():
            for mark in getattr(test, "pytestmark", ()) if name.startswith("test_") else ():
                checked |= set(matching(mark.args)) if mark.name == "entries" else set()
    assert checked
    assert checked | misprints == set(matching([f"{paper}.*"]))
    assert not checked & misprints
