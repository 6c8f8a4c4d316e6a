"""The working tree beside earlier commits: warm fits, from frame to table, in one run.

    python -m benchmarks.versions FOLDER COMMIT [COMMIT ...] [--cases LAW@DATA ...]

DATA is `all`, or `nations:N` for N of the schedules, or the person-years of the shrunk corpus.
Each version has a process of its own. They take turns, and the figures are medians over the rounds.
"""

import argparse
import io
import subprocess
import sys
import tarfile
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd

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
#: A case takes turns for about so many seconds, within a fewest and a most rounds.
SECONDS, ROUNDS = 10, (3, 41)
# It imports the jaxmort of its working folder, and times a fit for each line that it reads.
WORKER = """
import functools, sys, time, warnings
import pandas as pd
import jaxmort as jm
warnings.simplefilter("ignore")
read = functools.cache(pd.read_pickle)
for line in sys.stdin:
    law, path = line.rstrip("\\n").split("@", 1)
    data, start = read(path), time.perf_counter()
    jm.fit(data, law, progress=False).table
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
            one_round(workers, request := f"{law}@{path}")  # compiles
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
