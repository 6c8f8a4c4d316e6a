import shutil
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.cli import main
from jaxmort.fitting.cluster import checkpoint, parts, runners
from jaxmort.fitting.cluster.fingerprint import fingerprint
from jaxmort.fitting.intake import pack
from jaxmort.fitting.settings import Settings

# The command line, with parts of 512, hanging for good as it writes the third.
STALLING = """
import signal, sys, time
import pyarrow.parquet as pq
from jaxmort.cli import program
from jaxmort.fitting.cluster import runners

write, written = pq.write_table, []
def stalling(table, path, **options):
    if len(written) == 2:
        path.write_bytes(b"PAR1 and no more")
        print("stalled", flush=True)
        for _ in range(6000):  # one long sleep would miss a signal that comes just before it
            time.sleep(0.1)
    written.append(write(table, path, **options))
pq.write_table, runners.InProcess.part_size = stalling, lambda self: 512
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
sys.exit(program())
"""


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "checkpoint"


@pytest.mark.parametrize(("name", "status"), [("SIGKILL", -9), ("SIGTERM", 143), ("SIGINT", 130)])
def test_a_stopped_run_resumes(data, expected, assert_same, fitted, folder, tmp_path, name, status):
    data.to_parquet(source := tmp_path / "data.parquet")
    output = tmp_path / "fits.parquet"
    command = f"fit {source} --law gompertz --checkpoint {folder} -o {output}".split()
    with subprocess.Popen(
        [sys.executable, "-c", STALLING, *command],
        stdout=subprocess.PIPE,
    ) as run:
        try:
            assert run.stdout.readline() == b"stalled\n"
            run.send_signal(getattr(signal, name))
            assert run.wait(60) == status
        finally:
            run.kill()
    assert not output.exists()
    assert len(list(folder.iterdir())) == 2 + (name == "SIGKILL")  # which leaves its draft

    assert main(command) == 0
    assert fitted == [512, 64]
    assert_same(pd.read_parquet(output), expected.table)


def test_a_finished_checkpoint_gives_whole_fits(data, expected, assert_same, fitted, folder):
    jm.fit(data, "gompertz", checkpoint=folder)
    assert fitted == [512, 512, 512, 64]
    again = jm.fit(data.sample(frac=1, random_state=0), "gompertz", checkpoint=folder, chunk_size=7)
    assert len(fitted) == 4
    assert_same(again.table, expected.table)
    assert_same(again.covariance(), expected.covariance())


def flip(data, place):
    return data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]


@pytest.mark.parametrize(
    "tear",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: flip(data, len(data) // 3),
        lambda data: data.replace(b"theta", b"thetb"),
    ],
    ids=["empty", "cut short", "one bit", "names"],
)
def test_a_torn_part_is_redone(data, expected, assert_same, fitted, folder, tear):
    jm.fit(data, "gompertz", checkpoint=folder)
    part = sorted(folder.iterdir())[1]
    part.write_bytes(tear(part.read_bytes()))
    fitted.clear()
    assert_same(jm.fit(data, "gompertz", checkpoint=folder).table, expected.table)
    assert fitted == [512]


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda d: d.assign(deaths=d["deaths"] + (d.index == 1000)), {}, "other data"),
        (lambda d: d.assign(year=d["year"] + 1), {}, "other data"),
        (lambda d: d[d["year"] < 2020], {}, "other data"),
        (None, {"law": "makeham"}, "`law`"),
        (None, {"ages": (30, 94)}, "`ages`"),
        (None, {"loss": "log_squares"}, "`loss`"),
        (None, {"fixed": {"b": 0.1}}, "`fixed`"),
        (None, {"age_offset": 0}, "`age_offset`"),
        (None, {"shared": {"b": "sex"}}, "`shared`"),
    ],
)
def test_another_run_is_refused(few, folder, change, options, cause):
    jm.fit(few, "gompertz", checkpoint=folder)
    before = {path: path.read_bytes() for path in folder.iterdir()}
    with pytest.raises(jm.InputError, match=cause):
        jm.fit(change(few) if change else few, **{"law": "gompertz", **options}, checkpoint=folder)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def scaled_law(factors):
    scale = jax.jit(lambda x: jnp.interp(x, np.arange(len(factors)), factors))
    return jm.Law(lambda x, a: a * scale(x), start={"a": 0.01}, log_scale=["a"])


def test_own_code_is_known_by_what_it_computes(few):
    def print_of(law, **options):
        return fingerprint([pack(few)], Settings(law, **options))

    def power_loss(power):
        return lambda fitted, deaths, exposure: (fitted * exposure - deaths) ** power

    factors = np.linspace(1, 2, 2000)
    law, nudged = scaled_law(factors), factors + 1e-12 * (np.arange(2000) == 1000)
    assert print_of(law) == print_of(scaled_law(factors.copy()))
    assert print_of(law, loss=power_loss(2)) == print_of(law, loss=power_loss(2))
    prints = [
        print_of(law),
        print_of(scaled_law(nudged)),
        print_of(replace(law, defines="rate")),
        print_of(replace(law, bounds={"a": (0, 1)})),
        print_of(replace(law, start=lambda observed: {"a": observed.rate[0]})),
        print_of(replace(law, start=lambda observed: {"a": observed.rate[1]})),
        print_of(law, loss=power_loss(2)),
        print_of(law, loss=power_loss(4)),
        print_of(law, solver=optax.adam(0.1)),
        print_of(law, solver=optax.adam(0.2)),
    ]
    assert len(set(map(str, prints))) == len(prints)


def stepped():
    """Deaths that are the same on every machine: they double every eight years, in steps."""
    age = np.arange(30, 96)
    frames = [
        pd.DataFrame({"sex": sex, "age": age, "deaths": level * 2 ** (age // 8), "exposure": 1e5})
        for sex, level in [("female", 3), ("male", 5)]
    ]
    return pd.concat(frames)


def test_the_first_release_s_checkpoint_opens(fitted, folder):
    shutil.copytree(Path(__file__).parent / "data" / "checkpoint-1", folder)
    table = jm.fit(stepped(), "gompertz", checkpoint=folder).table
    assert fitted == []
    columns = ["a", "a_se", "b", "b_se", "deviance", "status"]
    afresh = jm.fit(stepped(), "gompertz").table
    pd.testing.assert_frame_equal(table[columns], afresh[columns], rtol=1e-6, atol=0)


def test_a_checkpoint_s_offset_is_never_taken_for_another(folder):
    jm.fit(stepped(), "gompertz", checkpoint=folder, age_offset=0.5)
    with pytest.raises(jm.InputError, match="`age_offset`"):
        jm.fit(stepped(), "gompertz", checkpoint=folder)


def with_own_term(shift=0.0):
    own = jm.Law(lambda x, c: c + shift * x, bounds={"c": (0, None)}, start={"c": 1e-4})
    return jm.get_law("gompertz") + own


@pytest.mark.skipif(jax.__version__ != "0.10.2", reason="own code is known by what JAX makes of it")
def test_the_first_release_s_checkpoint_of_an_own_law_opens(fitted, folder):
    shutil.copytree(Path(__file__).parent / "data" / "checkpoint-1-own-law", folder)
    table = jm.fit(stepped(), with_own_term(), checkpoint=folder).table
    assert fitted == []
    assert table["b"].to_numpy() == pytest.approx(np.log(2) / 8, rel=0.05)
    with pytest.raises(jm.InputError, match="`law`"):
        jm.fit(stepped(), with_own_term(shift=1e-6), checkpoint=folder)


def test_starting_rules_count_within_a_release_only(expected, folder, monkeypatch):
    def reopen(age):
        law = replace(scaled_law(np.ones(2)), start=lambda observed: {"a": observed.rate[age]})
        return checkpoint.open_checkpoint(folder, [pack(stepped())], Settings(law))

    reopen(0).write(0, np.arange(len(expected)), expected._state.estimates)
    with pytest.raises(jm.InputError, match="`law`"):
        reopen(1)
    monkeypatch.setattr(checkpoint, "__version__", "later")
    assert len(list(reopen(1).read(0))) == 1


def test_a_newer_format_is_refused(few, folder, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "FORMAT", checkpoint.FORMAT + 1)
        jm.fit(few, "gompertz", checkpoint=folder)
    with pytest.raises(jm.InputError, match="upgrade"):
        jm.fit(few, "gompertz", checkpoint=folder)


def test_a_checkpoint_must_be_a_folder(few, folder):
    folder.write_text("notes")
    for path in folder, True, "":
        with pytest.raises(jm.InputError, match="folder"):
            jm.fit(few, "gompertz", checkpoint=path)
    assert folder.read_text() == "notes"


def test_parts_keep_groups_whole():
    groups = np.array([2, 0, 1, 0, 2, 3, 2, 4, 1])
    found = [part.tolist() for part in parts.cut(groups, np.arange(9), lambda: 3)]
    assert found == [[1, 2, 3, 8], [0, 4, 6], [5, 7]]


def test_parts_are_sized_by_time_where_blocks_are_vast(data, fitted, folder, monkeypatch):
    monkeypatch.setattr(runners.InProcess, "part_size", lambda self: 524_288)
    monkeypatch.setattr(parts, "_FIRST_PART", 100)
    monkeypatch.setattr(parts, "time", SimpleNamespace(monotonic=lambda: sum(fitted) / 20))
    jm.fit(data, "gompertz", checkpoint=folder)
    assert fitted == [100, 600, 600, 300]  # 30 seconds at 20 schedules a second
    assert len(list(folder.iterdir())) == 4
