"""`make test-gpu` runs this folder without the settings of the one above, whose flags would turn
the GPU's optimiser off."""

import gc
import os

import pytest

os.environ["JAX_PLATFORMS"] = "cpu"  # also on a machine that has a card
os.environ["XLA_FLAGS"] = "--xla_gpu_autotune_level=0"  # autotuning times kernels on the card
os.environ["JAXMORT_CACHE"] = "off"
gc.set_threshold(50_000, 20, 100)


@pytest.fixture
def card(monkeypatch, record_property):
    from tests.gpu.card import Card

    card = Card(monkeypatch)
    yield card
    record_property("programs", [(each.label, each.share) for each in card.programs])


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("programs, and the largest one's share of the memory allowed")
    for report in terminalreporter.getreports(""):
        programs = dict(report.user_properties).get("programs")
        if programs and "test_programs" in report.nodeid:
            label, share = max(programs, key=lambda each: each[1])
            case = report.head_line.partition("[")[2].removesuffix("]")
            terminalreporter.line(f"{case:<32}{len(programs):>3}{share:>8.1%}  {label}")
