"""Splines, in units of the time that an earlier commit takes for Heligman–Pollard on all the data.

python -m benchmarks.splines FOLDER COMMIT
"""

import json
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import jaxmort as jm
from benchmarks.experience import peak
from benchmarks.support import in_turns, machine, shrunk
from benchmarks.versions import WORKER, checked_out, one_round

ROUNDS = 3


def table(data: pd.DataFrame, **options: object) -> pd.DataFrame:
    return jm.fit(data, "spline", **options, progress=False).table


def main(folder: str, commit: str) -> None:
    print(machine())
    warnings.simplefilter("ignore", jm.MortalityWarning)
    whole = jm.read(folder)
    longest = whole[whole["country"] == whole["country"].mode()[0]]
    last = longest["year"].max()
    series = longest.query("sex == 'male' and year > @last - 70", local_dict={"last": last})
    surface = partial(table, series, ages=(0, 100), smooth="year")
    surface()
    print(f"Peak after a surface: {peak():.2f} GB")
    pool = partial(table, pool=["country", "sex", "year"])
    jobs = {
        "a surface of 101 ages by 70 years": surface,
        "all schedules": partial(table, whole),
        "200 pooled districts": partial(pool, shrunk(whole, 5e4, 200)),
        "2,000 pooled districts": partial(pool, shrunk(whole, 5e4, 2000)),
    }
    with tempfile.TemporaryDirectory() as scratch:
        whole.to_pickle(path := Path(scratch, "all.pickle"))
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        tree = checked_out(commit, Path(scratch, "tree"))
        with subprocess.Popen([sys.executable, "-c", WORKER], cwd=tree, **pipes) as worker:
            request = json.dumps([{"law": "heligman_pollard"}, str(path)])
            times = in_turns(
                partial(one_round, [worker], request), *jobs.values(), rounds=1 + ROUNDS
            )[:, 1:]
    print(f"The unit is {np.median(times[0]):.2f} s")
    for name, own in zip(jobs, times[1:], strict=True):
        print(f"{name:36}{np.median(own):8.2f} s{np.median(own / times[0]):8.2f} units")
    print(f"Ten times the districts take {np.median(times[-1] / times[-2]):.1f} times as long")
    print(jobs["all schedules"]()["status"].value_counts().to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
