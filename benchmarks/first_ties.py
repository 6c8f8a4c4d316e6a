"""A tied fit in a new process, beside an earlier commit: the first on a machine, and a later one.

    python -m benchmarks.first_ties FILE FILE COMMIT

Each process reads a country, and fits its years from 1990. Times run from the start of the process
to the table, in multiples of the floor, which is the import of JAX and pandas.
"""

import json
import os
import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path

import pandas as pd

from benchmarks.support import machine
from benchmarks.versions import ROOT, checked_out

ROUNDS = 3
FITS = {
    "shared": {"law": "kannisto", "shared": {"b": "year"}},
    "pool": {"law": "siler", "pool": "year"},
    "smooth": {"law": "makeham", "smooth": "year"},
    "covariates": {"law": "gompertz", "covariates": {"a": "sex + year"}},
    "lee_carter": {},
}
PROCESS = """
import json, sys, time, warnings
begun = time.perf_counter()
import jax.numpy, pandas
floor = time.perf_counter() - begun
import jaxmort as jm
warnings.simplefilter("ignore")
data, options = jm.read(sys.argv[1]).query("year >= 1990"), json.loads(sys.argv[2])
(jm.fit(data, **options, progress=False) if options else jm.lee_carter(data)).table
print(json.dumps([floor, time.perf_counter() - begun]))
"""


def main(first: str, later: str, commit: str) -> None:
    print(machine())
    found = {}
    with tempfile.TemporaryDirectory() as scratch:
        trees = {"now": ROOT, commit: checked_out(commit, Path(scratch, "tree"))}
        for tree in trees.values():  # or one of them would pay for its bytecode
            subprocess.run(
                [sys.executable, "-m", "compileall", "-q", "jaxmort"], cwd=tree, check=True
            )
        for number, name, version in product(range(ROUNDS), FITS, trees):
            own = os.environ | {"XDG_CACHE_HOME": f"{scratch}/{number}{name}{version}"}
            for visit, path in {"first": first, "later": later}.items():
                command = [
                    sys.executable,
                    "-c",
                    PROCESS,
                    Path(path).resolve(),
                    json.dumps(FITS[name]),
                ]
                printed = subprocess.check_output(command, cwd=trees[version], env=own)
                found[name, visit, version, number] = json.loads(printed)
    floor, seconds = pd.DataFrame(found).to_numpy()
    floors = pd.Series(seconds / floor, pd.MultiIndex.from_tuples(found))
    print(f"The floor is {pd.Series(floor).median():.2f} s")
    print(floors.groupby(level=[0, 1, 2]).median().unstack([1, 2]).round(2).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
