"""The SLURM example, with stand-ins for sbatch and scancel that run its jobs here, on loopback."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

import jaxmort as jm

EXAMPLE = Path(__file__).parents[3] / "examples" / "slurm.py"
LOOPBACK = next(
    name
    for name, addresses in psutil.net_if_addrs().items()
    if any(a.address == "127.0.0.1" for a in addresses)
)
COMMAND = [sys.executable, EXAMPLE, "--interface", LOOPBACK]

# A job's number is that of its process group.
SBATCH = """
import subprocess, sys
log = open("jobs.log", "a")
command = ["bash", "-c", open(sys.argv[1]).read()]
job = subprocess.Popen(command, stdout=log, stderr=log, start_new_session=True)
print(job.pid, file=open("submitted", "a"), flush=True)
print("Submitted batch job", job.pid)
"""
SCANCEL = """
import contextlib, os, signal, sys
if sys.argv[1] in open("submitted").read().split():
    with contextlib.suppress(ProcessLookupError):
        os.killpg(int(sys.argv[1]), signal.SIGKILL)
"""


def submitted(folder):
    return list(map(int, (folder / "submitted").read_text().split()))


@contextmanager
def running(folder, *options):
    (folder / "submitted").touch()
    for name, code in {"sbatch": SBATCH, "scancel": SCANCEL}.items():
        (folder / name).write_text(f"#!{sys.executable}{code}")
        (folder / name).chmod(0o700)
    environment = os.environ | {
        "PATH": f"{folder}{os.pathsep}{os.environ['PATH']}",
        "DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT": "1s",
    }
    command = [*COMMAND, "--jobs", "1", "--law", "gompertz", *options]
    with subprocess.Popen(
        command, cwd=folder, env=environment, stderr=subprocess.PIPE, text=True
    ) as run:
        try:
            yield run
        finally:
            run.kill()
            for job in submitted(folder):
                with suppress(ProcessLookupError):
                    os.killpg(job, signal.SIGKILL)


def test_a_job_asks_for_one_gpu_and_uses_tls(tmp_path):
    script = subprocess.check_output([*COMMAND, "--print"], cwd=tmp_path, text=True, timeout=300)
    assert "#SBATCH --gres=gpu:1\n" in script
    assert "tls://127.0.0.1:" in script
    assert f"--tls-key {tmp_path / 'jaxmort-run'}" in script
    assert "--dashboard-address 127.0.0.1:0" in script
    assert (tmp_path / "jaxmort-run" / "keys").stat().st_mode & 0o077 == 0
    assert not list(tmp_path.glob("jaxmort-run/keys/*"))


def test_a_preempted_job_is_replaced(tmp_path):
    with running(tmp_path, "--cpu") as run:
        log, deadline = tmp_path / "jobs.log", time.monotonic() + 120
        while not (log.exists() and "Registered to" in log.read_text()):
            assert run.poll() is None, run.stderr.read()
            assert time.monotonic() < deadline
            time.sleep(0.05)
        os.killpg(submitted(tmp_path)[0], signal.SIGKILL)
        errors = run.communicate(timeout=150)[1]
    assert run.returncode == 0, errors
    assert len(submitted(tmp_path)) == 2
    assert len(jm.load(tmp_path / "fits.parquet")) == 5000


@pytest.mark.skipif(Path("/dev/nvidiactl").exists(), reason="this machine has a card")
def test_a_worker_without_its_card_is_an_error(tmp_path):
    with running(tmp_path) as run:
        errors = run.communicate(timeout=150)[1]
    assert run.returncode != 0
    assert "no 'gpu' device" in errors
    assert not (tmp_path / "fits.parquet").exists()
