"""What the benchmarks share: their data, their clock and their description of the machine."""

import os
import platform
import time
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import jaxmort as jm
from jaxmort.fitting.intake import pack

CORE_LAWS = ("gompertz", "makeham", "kannisto", "siler", "heligman_pollard")


def corpus(folder: str | None) -> pd.DataFrame:
    """The data in a folder, or 7,400 simulated schedules."""
    return jm.simulate(regions=74, years=50) if folder is None else jm.read(folder)


def some_schedules(data: pd.DataFrame, count: int, seed: int = 0) -> pd.DataFrame:
    """So many of the schedules that have deaths at every age, drawn at random."""
    keys = list(pack(data).keys)
    is_complete = data["deaths"].notna().groupby([data[key] for key in keys], observed=True).all()
    complete = is_complete[is_complete].index.to_frame(index=False)
    return data.merge(complete.sample(min(count, len(complete)), random_state=seed))


def shrunk(
    data: pd.DataFrame, person_years: float, count: int = 1000, seed: int = 0
) -> pd.DataFrame:
    """The shrunk corpus: schedules from 1990 on, scaled down, with Poisson deaths."""
    chosen = some_schedules(data[data["year"] >= 1990], count, seed)
    whole = chosen.groupby(list(pack(chosen).keys), observed=True)["exposure"].transform("sum")
    share = person_years / whole
    deaths = np.random.default_rng(seed).poisson(chosen["deaths"] * share)
    return chosen.assign(deaths=deaths.astype(float), exposure=chosen["exposure"] * share)


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The shortest of some runs: whatever else the machine does can only add time."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def in_turns(*works: Callable[[], object], rounds: int) -> np.ndarray:
    """Seconds by work and round. A shared machine's pace drifts, so compare within a round."""
    return np.array([[seconds(work) for work in works] for _ in range(rounds)]).T


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return (
        f"{names[0] if names else platform.machine()}, {os.cpu_count()} cores, "
        f"{jax.default_backend()} backend, Python {platform.python_version()}, "
        f"JAX {jax.__version__}, pandas {pd.__version__}"
    )
