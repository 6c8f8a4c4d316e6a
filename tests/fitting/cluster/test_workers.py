"""Real Dask workers, started here and on loopback only."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import pandas as pd
import psutil
import pytest

import jaxmort as jm
from jaxmort.cli import main
from jaxmort.fitting.cluster import runners
from jaxmort.fitting.cluster.connect import local_client
from jaxmort.fitting.cluster.fingerprint import fingerprint
from jaxmort.fitting.intake import pack
from jaxmort.fitting.settings import Settings
from jaxmort.fitting.shipping import receive, ship

EXAMPLES = Path(__file__).parents[3] / "examples"

with jax.enable_x64(True):
    SHIFT = jnp.asarray(60.1)  # float32 would round it


def shifted(x, a, b):
    return a * jnp.exp(b * (x - SHIFT))


def squares(fitted, deaths, exposure):
    return (fitted * exposure - deaths) ** 2 / (deaths + 1)


OWN = jm.Law(shifted, bounds={"a": (0, None)}, start={"a": 0.01, "b": 0.1}, ages=(30, 95))


@pytest.fixture(scope="module")
def client(own_environment):
    with local_client(2) as client:
        yield client


@pytest.fixture
def compilations(client):
    """Tells how often each worker has compiled the solver since the test began."""

    def listen(dask_worker):
        def note(event, seconds, **details):
            if "backend_compile" in event and "search_block" in details["fun_name"]:
                seen.append(event)

        seen = dask_worker.compiled = []
        jax.monitoring.register_event_duration_secs_listener(note)

    client.run(listen)
    return lambda: list(client.run(lambda dask_worker: len(dask_worker.compiled)).values())


def test_two_workers_give_the_table_of_one_process(
    client, compilations, data, expected, assert_same
):
    fits = jm.fit(data, "gompertz", client=client)
    assert_same(fits.table, expected.table)
    assert_same(fits.covariance(), expected.covariance())
    assert max(compilations()) <= 1


def test_everything_listens_on_loopback(client):
    processes = [psutil.Process(), *map(psutil.Process, client.run(os.getpid).values())]
    sockets = [socket for process in processes for socket in process.net_connections()]
    assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}


def test_own_law_and_loss_travel_and_compile_once(client, compilations, data, assert_same):
    here = jm.fit(data, OWN, loss=squares)
    assert_same(jm.fit(data, OWN, loss=squares, client=client).table, here.table)
    jm.fit(data, OWN, loss=squares, start={"b": 0.09}, client=client)
    assert max(compilations()) <= 1


def test_own_code_has_one_fingerprint_in_every_process(client, few):
    settings, batches = Settings(OWN, loss=squares), [pack(few)]
    there = client.submit(fingerprint, batches, client.submit(receive, ship(settings)))
    assert there.result() == fingerprint(batches, settings)


def test_the_command_joins_a_scheduler(client, data, expected, assert_same, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jaxmort.fitting.cluster.stream.BATCH_ROWS", 40_000)
    monkeypatch.setattr(runners.InProcess, "run", None)
    data.to_parquet("data.parquet")
    command = f"fit data.parquet --law gompertz --scheduler {client.scheduler.address}"
    assert main([*command.split(), "--checkpoint", "done", "-o", "fits.parquet"]) == 0
    assert_same(pd.read_parquet("fits.parquet"), expected.table)
    assert client.submit(abs, -1).result() == 1  # the cluster is not ours to close


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"devices": [99]}, "no device 99"),
        ({"devices": jax.local_devices()}, "those of each worker"),
        ({"client": "tcp://127.0.0.1:8786"}, r"pass Client\(cluster\)"),
        ({"loss": lambda f, d, e, lock=threading.Lock(): f}, "`loss` cannot be sent"),  # noqa: B008
    ],
)
def test_bad_choices_are_refused(client, few, options, message):
    with pytest.raises(jm.InputError, match=message):
        jm.fit(few, "gompertz", **{"client": client, **options})


def test_killing_a_worker_loses_nothing(client, data, expected, assert_same, monkeypatch):
    address, victim = next(iter(client.run(os.getpid).items()))
    submit, submitted = runners.OnWorkers._submit, []
    monkeypatch.setattr(runners.OnWorkers, "part_size", lambda self: 400)  # four parts

    def submit_and_kill(self, part):
        if not submitted:
            os.kill(victim, signal.SIGSTOP)  # so that it cannot finish what it is given
        submitted.append(submit(self, part))
        if len(submitted) == 4:
            try:
                deadline = time.monotonic() + 60
                while not client.processing()[address]:
                    assert time.monotonic() < deadline
            finally:
                os.kill(victim, signal.SIGKILL)
        return submitted[-1]

    monkeypatch.setattr(runners.OnWorkers, "_submit", submit_and_kill)
    assert_same(jm.fit(data, "gompertz", client=client).table, expected.table)
    client.wait_for_workers(2)
    assert victim not in client.run(os.getpid).values()


def test_without_dask_the_remedy_is_named(few, tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    few.to_parquet(source := tmp_path / "data.parquet")
    assert main(["fit", str(source), "--law", "gompertz", "--workers", "2"]) == 2
    assert "jaxmort[cluster]" in capsys.readouterr().err


def test_the_example_runs(tmp_path):
    command = [sys.executable, EXAMPLES / "cluster.py", tmp_path]
    assert "1,200 schedules" in subprocess.check_output(command, text=True, timeout=600)
    assert len(list(tmp_path.iterdir())) == 3
