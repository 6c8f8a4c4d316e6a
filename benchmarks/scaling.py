"""Time streaming against fitting in memory, and Dask workers against one process.

python -m benchmarks.scaling [FOLDER] [--schedules N]

FOLDER holds data for the Dask comparison; without it they are simulated. The streamed schedules
always are. Every fit uses the devices that JAX offers, so on a GPU this measures the GPU.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import jaxmort as jm

from .support import seconds

AGES = np.arange(30, 96)
SCHEDULES_A_FILE = 20_000
IN_MEMORY = 100_000
ON_WORKERS = 8_000
WORKERS = 2
REPEATS = 3


def makeham_schedules(first: int, count: int) -> pd.DataFrame:
    rng = np.random.default_rng(first)
    level, slope, accidents = rng.normal(size=(3, count, 1))
    rate = 0.05 * np.exp(0.2 * level + (0.1 + 0.005 * slope) * (AGES - 79.5))
    rate += 5e-4 * np.exp(0.5 * accidents)
    exposure = np.round(2e4 * np.exp(-np.cumsum(rate, axis=1)), 2)
    number = np.arange(first, first + count)
    keys = pd.DataFrame({"district": [f"D{n // 100:06d}" for n in number], "draw": number % 100})
    return keys.take(np.repeat(np.arange(count), len(AGES))).assign(
        age=np.tile(AGES, count),
        deaths=rng.poisson(rate * exposure).ravel(),
        exposure=exposure.ravel(),
    )


def write_files(folder: Path, schedules: int) -> None:
    """The younger and the older ages of each schedule lie in different files."""
    for first in range(0, schedules, SCHEDULES_A_FILE):
        frame = makeham_schedules(first, min(SCHEDULES_A_FILE, schedules - first))
        for name, rows in frame.groupby(np.where(frame["age"] < 65, "younger", "older")):
            rows.to_parquet(folder / f"{name}-{first:09d}.parquet", index=False)


def warm_seconds(work: Callable[[], object]) -> float:
    work()
    return seconds(work, REPEATS)


def run_command(*arguments: object) -> tuple[float, float]:
    """The seconds and the peak bytes of one `jaxmort` process."""
    start = time.perf_counter()
    with subprocess.Popen([sys.executable, "-m", "jaxmort", *map(str, arguments)]) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status != 0:
        raise SystemExit("jaxmort failed")
    return time.perf_counter() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def streaming(schedules: int) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        data, few, output = (Path(scratch, name) for name in ("data", "few", "fits.parquet"))
        for folder, count in (few, 10), (data, schedules):  # the first run fills the compile cache
            folder.mkdir()
            write_files(folder, count)
            took, peak = run_command("fit", folder, "--law", "makeham", "-o", output)
        status = pd.read_parquet(output, columns=["status"])["status"]
    count = min(schedules, IN_MEMORY)
    frame = makeham_schedules(0, count)
    in_memory = count / warm_seconds(lambda: jm.fit(frame, "makeham"))
    streamed = len(status) / took
    print(f"Makeham, {len(status):,} schedules from Parquet: {status.value_counts().to_dict()}")
    print(f"  jm.fit on a frame of {count:,}, warm  {in_memory:10,.0f} fits a second")
    print(f"  jaxmort fit, start to finish  {streamed:10,.0f} fits a second, {took:.1f} s")
    print(f"  ratio {streamed / in_memory:.2f} (aim: 0.5 or more)")
    print(f"  peak memory {peak / 1e9:.2f} GB (aim: 3 or less)")


def workers(folder: Path | None, schedules: int) -> None:
    from distributed import Client, LocalCluster

    regions = max(min(schedules, ON_WORKERS) // 100, 1)
    data = jm.simulate(regions, years=50) if folder is None else jm.read(folder)
    count = len(jm.fit(data, "heligman_pollard"))
    alone = warm_seconds(lambda: jm.fit(data, "heligman_pollard"))
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=WORKERS, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
    ):
        spread = warm_seconds(lambda: jm.fit(data, "heligman_pollard", client=client))
    print(f"Heligman-Pollard, {count:,} schedules, warm")
    print(f"  in this process     {count / alone:10,.0f} fits a second")
    print(f"  {WORKERS} one-core workers  {count / spread:10,.0f} fits a second")
    print(f"  ratio {alone / spread:.2f} (aim on {WORKERS} cores: 0.7 or more)")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--schedules", type=int, default=1_000_000)
    options = parser.parse_args()
    warnings.simplefilter("ignore", jm.FitWarning)
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # processes share a GPU
    run_command("info")
    streaming(options.schedules)
    workers(options.folder, options.schedules)


if __name__ == "__main__":
    main()
