import os
import subprocess
import sys
from types import SimpleNamespace

import jax
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.cli import benchmark, main
from jaxmort.runtime import devices

ON_FOUR = """
import sys
import jax.numpy as jnp, numpy as np, pandas as pd
import jaxmort as jm
from jaxmort.engine import batch

search, used = batch.search, set()
def watched(*arguments, **named):
    estimates = search(*arguments, **named)
    used.add(estimates.theta.device.id)
    return estimates
batch.search = watched

data = pd.read_parquet(sys.argv[1])
jm.fit(data, "gompertz").table.to_parquet(sys.argv[2])
print(sorted(used))
used.clear()
fits = jm.fit(data, "gompertz", devices=[1, 3])
print(sorted(used))
used.clear()
fits.select(**fits.table.iloc[0, :1]).estimate("e65", method="bootstrap", replicates=39)
print(used and used <= {1, 3})
"""


def test_four_devices_give_the_table_of_one(data, expected, assert_same, tmp_path):
    data.to_parquet(tmp_path / "data.parquet")
    done = subprocess.run(
        [sys.executable, "-c", ON_FOUR, tmp_path / "data.parquet", tmp_path / "fits.parquet"],
        env=os.environ | {"JAX_NUM_CPU_DEVICES": "4", "JAX_PLATFORMS": "cpu"},
        stdout=subprocess.PIPE,
        text=True,
        check=True,
        timeout=600,
    )
    assert done.stdout.splitlines() == ["[0, 1, 2, 3]", "[1, 3]", "True"]
    assert_same(pd.read_parquet(tmp_path / "fits.parquet"), expected.table)


def test_chunk_size_does_not_change_the_table(few, assert_same):
    table = jm.fit(few, "gompertz", chunk_size=3, devices="cpu").table
    assert_same(table, jm.fit(few, "gompertz").table)


def test_chunk_size_sets_the_lanes_of_this_fit_only(few):
    def lanes(**options):
        return jm.fit(few, "gompertz", **options)._state.problem.placement.lanes

    assert lanes(chunk_size=3) == 3 != lanes()


@pytest.mark.parametrize(
    ("gibibytes", "lanes"), [([60, 60], 4096), ([60, 3], 1024), ([0.1], 128), ([None], 128)]
)
def test_chunks_suit_the_smallest_card(monkeypatch, gibibytes, lanes):
    def card(size):
        stats = size and {"bytes_limit": int(size * 2**30)}
        return SimpleNamespace(platform="gpu", memory_stats=lambda: stats)

    monkeypatch.setattr(jax, "local_devices", lambda: list(map(card, gibibytes)))
    placement = devices.place()
    assert (placement.lanes, len(placement.devices)) == (lanes, len(gibibytes))


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"devices": "abacus"}, "no 'abacus' device"),
        ({"devices": [99]}, "no device 99"),
        ({"devices": [-1]}, "no device -1"),
        ({"devices": []}, "a list such as"),
        ({"devices": 2}, "a list such as"),
        ({"chunk_size": 0}, "whole number from 1"),
        ({"chunk_size": 2.5}, "whole number from 1"),
        ({"chunk_size": 10**9}, "whole number from 1"),
    ],
)
def test_bad_choices_are_refused(few, choice, message):
    with pytest.raises(jm.InputError, match=message):
        jm.fit(few, "gompertz", **choice)


def test_info_shows_what_would_be_used(capsys):
    assert main(["info", "--devices", "0", "--chunk-size", "48"]) == 0
    shown = capsys.readouterr().out
    assert str(jax.local_devices()[0]) in shown
    assert "48 schedules in lockstep" in shown
    assert main(["info", "--devices", "0,99"]) == 2


def test_the_plan_of_a_gpu_gives_the_same_table(few, assert_same, monkeypatch):
    expected = jm.fit(few, "gompertz")
    monkeypatch.setattr(devices, "is_accelerator", lambda device: True)
    monkeypatch.setattr(devices, "memory_of", lambda device: 80 * 2**30)
    plan = devices.place()
    assert plan.stride > 1
    assert [plan.sized(rows).block for rows in (1, 7000, 10**7)] == [128, 8192, 131_072]
    fits = jm.fit(few, "gompertz")
    assert_same(fits.table, expected.table)
    assert fits.estimate("e65")["value"].to_numpy() == pytest.approx(
        expected.estimate("e65")["value"].to_numpy()
    )


def test_the_benchmark_prints_a_table_and_notices_a_wrong_result(capsys, monkeypatch):
    command = ["benchmark", "--schedules", "60", "--laws", "gompertz"]
    assert main(command) == 0
    assert capsys.readouterr().out.split()[-1] == "100.0%"
    fitted = benchmark._fitted

    def faulty(data, law, **where):
        table, seconds = fitted(data, law, **where)
        return table.assign(deviance=table["deviance"] + ("chunk_size" in where)), seconds

    monkeypatch.setattr(benchmark, "_fitted", faulty)
    assert main(command) == 2
    assert "differ from the CPU's" in capsys.readouterr().err
