"""What a new process waits for, with an empty cache, and what a second command compiles.

python -m benchmarks.first_call
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import jaxmort as jm
from benchmarks.support import machine, seconds

RUNS = 9
FIRST_FIT = """
import sys, time
start = time.perf_counter()
import jax, pandas
imported = time.perf_counter()
data = pandas.read_csv(sys.argv[1])
read = time.perf_counter()
import jaxmort
jaxmort.fit(data, sys.argv[2])
print(imported - start, time.perf_counter() - read)
"""


def main() -> None:
    print(machine())
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "one.csv"
        jm.simulate(1, 1).head(111).to_csv(path, index=False)
        environment = {k: v for k, v in os.environ.items() if "CACHE" not in k}
        environment["XDG_CACHE_HOME"] = folder

        def python(*arguments: object) -> str:
            command = [sys.executable, *map(str, arguments)]
            return subprocess.check_output(command, env=environment, text=True)

        for law in ("gompertz", "heligman_pollard"):
            runs = [python("-c", FIRST_FIT, path, law).split() for _ in range(RUNS)]
            importing, fitting = np.array(runs, float).T
            ratio, least, most = np.quantile(fitting / importing, [0.5, 0, 1])
            print(
                f"{law}: importing JAX and pandas {np.median(importing):.2f} s; importing jaxmort "
                f"and a first fit {np.median(fitting):.2f} s, {ratio:.1f} times that (medians of "
                f"{RUNS} processes; from {least:.1f} to {most:.1f} times)"
            )
        for run in ("first", "second"):
            before = set(Path(folder).glob("jaxmort/*"))
            took = seconds(lambda: python("-m", "jaxmort", "fit", path, "--law", "HP"))
            compiled = len(set(Path(folder).glob("jaxmort/*")) - before)
            print(f"command line, {run} run: {took:.1f} s, {compiled} programs compiled")


if __name__ == "__main__":
    main()
