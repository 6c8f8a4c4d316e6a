"""How time and memory grow with the batch, and where the time of a warm fit goes.

python -m benchmarks.batch_size [FOLDER] [--plot FILE] [--seconds N]

Batches are the folder's schedules (or simulated ones) in a random order, repeated as needed.
"""

import argparse
import resource
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jaxmort as jm
from benchmarks.support import CORE_LAWS, corpus, in_turns, machine, seconds
from jaxmort.engine.batch import fit_batch
from jaxmort.fitting.intake import pack
from jaxmort.fitting.results import fits_table
from jaxmort.fitting.settings import Settings, prepare_fit
from jaxmort.schedules.packing import Schedules

SIZES = [10**power for power in range(7)]


def tenfold(folder: str | None, law: str) -> tuple[float, float]:
    """The growth in time, and this process's peak memory beyond the frame in GB."""
    warnings.simplefilter("ignore", jm.FitWarning)
    data = corpus(folder)
    once = seconds(lambda: jm.fit(data, law), 4)
    data = pd.concat([data.assign(copy=copy) for copy in range(10)], ignore_index=True)
    growth = seconds(lambda: jm.fit(data, law), 2) / once
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1 if sys.platform == "darwin" else 1024
    return growth, (peak - data.memory_usage(deep=True).sum()) / 1e9


def shares_of_time(data: pd.DataFrame, law: str) -> list[float]:
    """Packing the frame; the engine without its search; starts and search; building the table."""
    settings = Settings(jm.get_law(law))
    prepared = prepare_fit(pack(data), settings)
    run = partial(fit_batch, prepared.problem, prepared.observations.data)
    estimates = run()
    packing, around, engine, table = in_turns(
        lambda: prepare_fit(pack(data, copy=False), settings),
        partial(run, start=np.full_like(estimates.theta, np.nan)),
        run,
        lambda: fits_table(prepared, estimates),
        rounds=7,
    )
    times = np.median([packing, around, engine - around, table], axis=1)
    return list(times / times.sum())


def batch(schedules: Schedules, size: int) -> pd.DataFrame:
    rows = np.resize(np.random.default_rng(0).permutation(len(schedules)), size)
    columns = {
        "schedule": np.repeat(np.arange(size, dtype=np.int32), len(schedules.age)),
        "age": np.tile(schedules.age.astype(np.int16), size),
        **{name: schedules.values[name][rows].ravel() for name in ("deaths", "exposure")},
    }
    return pd.DataFrame(columns, copy=False)


def times_by_size(schedules: Schedules, law: str, limit: float) -> list[float]:
    schedules, times = schedules.between(*jm.get_law(law).ages), []
    for size in SIZES:
        if times and 10 * times[-1] > limit:
            break
        times.append(seconds(partial(jm.fit, batch(schedules, size), law), 3 if size < 1e5 else 1))
    return times


def draw(times: dict[str, list[float]], path: str) -> None:
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for (law, took), marker in zip(times.items(), "osv^D", strict=True):
        axes.loglog(SIZES[: len(took)], took, marker=marker, label=law)
    axes.set(xlabel="schedules in the batch", ylabel="seconds, warm, from frame to table")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?")
    parser.add_argument("--plot", help="a file for the plot of time against batch size")
    parser.add_argument("--seconds", type=float, default=60, help="skip longer batches")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jm.FitWarning)
    print(f"{machine()}\n\nTen times the schedules:")
    for law in ("gompertz", "siler", "heligman_pollard"):
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            growth, memory = fresh.submit(tenfold, arguments.folder, law).result()
        print(f"{law:18}{growth:5.1f} times the time, {memory:.2f} GB beyond the frame", flush=True)

    data = corpus(arguments.folder)
    print(f"\n{'Share of the time':18}   packing  errors, blocks   search    table")
    for law in CORE_LAWS:
        print("{:18}{:10.0%}{:16.0%}{:9.0%}{:9.0%}".format(law, *shares_of_time(data, law)))

    print(f"\n{'Seconds':18}" + "".join(f"{size:11,}" for size in SIZES))
    times = {}
    for law in CORE_LAWS:
        times[law] = times_by_size(pack(data), law, arguments.seconds)
        print(f"{law:18}" + "".join(f"{time:11.4f}" for time in times[law]), flush=True)
    if arguments.plot:
        draw(times, arguments.plot)


if __name__ == "__main__":
    main()
