"""The working tree beside earlier commits: warm fits, from frame to table, in one run.

    python -m benchmarks.versions FOLDER COMMIT [COMMIT ...] [--cases LAW@DATA ...]

DATA is `all`, or `nations:N` for N of the schedules, or the person-years of the shrunk corpus, or
`regions` for 2,000 simulated thin schedules, or `lives` for the cells of 100,000 lives. LAW may be
the name of one of the `TIES`, and `--ties` times them all.
Each version has a process of its own. They take turns, and the figures are medians over the rounds.
"""

import argparse
import io
import json
import subprocess
import sys
import tarfile
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd

import jaxmort as jm
from benchmarks.experience import cells_of, simulated_lives
from benchmarks.support import CORE_LAWS, corpus, machine, shrunk, some_schedules

ROOT = Path(__file__).resolve().parent.parent
CASES = [
    *(f"{law}@all" for law in CORE_LAWS),
    *(
        f"{law}@{size}"
        for size in (5000, 50000)
        for law in ("makeham", "siler", "heligman_pollard")
    ),
    *("gm(2,2)@nations:1000", "gompertz_mixture(2)@nations:1000"),
    "gompertz_mixture(4)@nations:200",
]
EVERY_KEY = ["country", "sex", "year"]
TIES = {
    "shared@regions": {
        "law": "siler",
        "shared": {n: ["region", "year"] for n in ("b1", "c", "b2")},
    },
    "shared@all": {"law": "kannisto", "shared": {"b": "sex"}},
    "pool@regions": {"law": "siler", "pool": ["region", "year"]},
    "pool@all": {"law": "makeham", "pool": "country"},
    "pool@5000": {"law": "heligman_pollard", "pool": EVERY_KEY},
    "smooth@regions": {"law": "siler", "smooth": "year"},
    "smooth@all": {"law": "gompertz", "smooth": "year"},
    "covariates@lives": {
        "law": "gompertz",
        "covariates": {"a": "sex + log(pension)"},
        "ages": (50, 110),
    },
    "lee_carter@all": {},
}
#: A case takes turns for about so many seconds, within a fewest and a most rounds.
SECONDS, ROUNDS = 10, (3, 41)
# It imports the jaxmort of its working folder, and times a fit for each line that it reads.
WORKER = """
import functools, json, sys, time, warnings
import pandas as pd
import jaxmort as jm
warnings.simplefilter("ignore")
read = functools.cache(pd.read_pickle)
for line in sys.stdin:
    options, path = json.loads(line)
    data, start = read(path), time.perf_counter()
    (jm.fit(data, **options, progress=False) if "law" in options else jm.lee_carter(data)).table
    print(time.perf_counter() - start, flush=True)
"""


def checked_out(commit: str, folder: Path) -> Path:
    archive = subprocess.check_output(["git", "archive", commit, "jaxmort"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def frame(whole: pd.DataFrame, name: str) -> pd.DataFrame:
    if name == "all":
        return whole
    if name == "regions":
        return jm.simulate(20, 50, person_years=2500)
    if name == "lives":
        return cells_of(simulated_lives(100_000))
    kind, _, count = name.partition(":")
    return some_schedules(whole, int(count)) if kind == "nations" else shrunk(whole, float(name))


def one_round(workers: list[subprocess.Popen], request: str) -> list[float]:
    times = []
    for worker in workers:
        print(request, file=worker.stdin, flush=True)
        times.append(float(worker.stdout.readline()))
    return times


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder")
    parser.add_argument("commits", nargs="+")
    parser.add_argument("--cases", nargs="+", default=CASES)
    parser.add_argument("--ties", dest="cases", action="store_const", const=list(TIES))
    arguments = parser.parse_args()
    whole = corpus(arguments.folder)
    print(f"{machine()}\n\n{'case':34}  seconds  times quicker (quartiles) than each commit")
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as running:
        trees = [
            ROOT,
            *(checked_out(c, Path(scratch, str(n))) for n, c in enumerate(arguments.commits)),
        ]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        workers = [
            running.enter_context(
                subprocess.Popen([sys.executable, "-c", WORKER], cwd=tree, **pipes)
            )
            for tree in trees
        ]
        for case in arguments.cases:
            law, name = case.split("@")
            if not (path := Path(scratch, f"{name.replace(':', '')}.pickle")).exists():
                frame(whole, name).to_pickle(path)
            request = json.dumps([TIES.get(case, {"law": law}), str(path)])
            one_round(workers, request)  # compiles
            rounds = [one_round(workers, request)]
            count = int(np.clip(SECONDS / sum(rounds[0]), *ROUNDS))
            ours, *others = np.transpose(
                rounds + [one_round(workers, request) for _ in range(1, count)]
            )
            ratios = [
                "{}: {:.2f} ({:.2f} to {:.2f})".format(
                    commit, *np.quantile(other / ours, [0.5, 0.25, 0.75])
                )
                for commit, other in zip(arguments.commits, others, strict=True)
            ]
            print(f"{case:34}{np.median(ours):9.3f}", *ratios, sep="  ", flush=True)


if __name__ == "__main__":
    main()
