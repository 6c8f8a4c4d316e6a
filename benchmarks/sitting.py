"""A sitting: a new process reads one country, fits it, and asks ten ordinary questions.

    python -m benchmarks.sitting [FILE [FILE]]

Each round has a first sitting, on an empty cache, and a later one with the second country. Times
are also given as multiples of the floor, which is the import of JAX and pandas in that process.
"""

import json
import os
import subprocess
import sys
import tempfile

import pandas as pd

import jaxmort as jm
from benchmarks.support import machine

ROUNDS = 3
SITTING = """
import json, sys, time, warnings
path, law, first = sys.argv[1], sys.argv[2], int(sys.argv[3])
steps = {
    "floor": "import jax.numpy, pandas",
    "read": "import jaxmort as jm; data = jm.read(path)",
    "fit": "fits = jm.fit(data, law, ages=(first, 100)); fits.table",
    "e65": "fits.estimate('e65')",
    "e80": "fits.estimate('e80')",
    "life table": "fits.life_table()",
    "bands": "fits.predict(level=0.95)",
    "sensitivity": "fits.sensitivity('e65', wrt='deaths')",
    "diagnostics": "fits.diagnostics()",
    "observed table": "jm.life_table(data, method='hmd')",
    "other ages": "jm.fit(data, law, ages=(first, 95)).table",
    "forecast": "fits.forecast(int(data['year'].max()) + 30).estimate('e65')",
}
warnings.simplefilter("ignore")
for name, code in steps.items():
    begun = time.perf_counter()
    exec(code)
    steps[name] = time.perf_counter() - begun
print(json.dumps(steps))
"""


def sit(path: str, law: str, first: int, cache: str) -> pd.Series:
    command = [sys.executable, "-c", SITTING, path, law, str(first)]
    steps = pd.Series(
        json.loads(subprocess.check_output(command, env=os.environ | {"XDG_CACHE_HOME": cache}))
    )
    steps["sitting"] = steps.drop("forecast").sum()
    steps["sitting, floors"], steps["forecast, floors"] = (
        steps[["sitting", "forecast"]] / steps["floor"]
    )
    return steps


def main(*paths: str) -> None:
    print(machine())
    with tempfile.TemporaryDirectory() as folder:
        if not paths:
            jm.simulate(1, 250).to_csv(path := f"{folder}/country.csv", index=False)
            paths = (path,)
        found = {}
        for number in range(ROUNDS):
            for law, first in {"gompertz": 30, "heligman_pollard": 0, "spline": 0}.items():
                for visit, path in {"first": paths[0], "later": paths[-1]}.items():
                    found[law, visit, number] = sit(path, law, first, f"{folder}/{law}{number}")
    print(pd.DataFrame(found).T.groupby(level=[0, 1]).median().T.round(2).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
