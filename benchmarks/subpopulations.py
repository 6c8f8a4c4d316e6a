"""jaxmort against a SciPy loop on the shrunk corpus, and how often it reaches the optimum there.

    python -m benchmarks.subpopulations [FOLDER] [--laws NAME ...] [--sizes PERSON_YEARS ...]

The shrunk corpus is 1,000 random schedules from 1990 on, scaled to a number of person-years, with
Poisson deaths. jaxmort fits them all, from frame to table, and SciPy the first 100. The two take
turns for some rounds, and the figures are medians. The optimum is the best of 64 random restarts.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import jaxmort as jm
from benchmarks.baselines import scipy_loop
from benchmarks.fitting import share_reached
from benchmarks.restarts import best_of_restarts
from benchmarks.support import CORE_LAWS, corpus, in_turns, machine, shrunk
from jaxmort.fitting.intake import pack
from jaxmort.fitting.run import fit_schedules
from jaxmort.fitting.settings import Settings

SAMPLE, ROUNDS = 100, 3
LAWS = ("makeham", "siler", "heligman_pollard")


def measure(data: pd.DataFrame, law: str) -> str:
    fits = fit_schedules(pack(data), Settings(jm.get_law(law)), progress=False)
    found, counts = fits.estimates, fits.observations.data
    best = best_of_restarts(fits.problem, counts, found.theta).deviance
    loop, ours = in_turns(
        lambda: scipy_loop(law, fits.problem.age, counts.deaths[:SAMPLE], counts.exposure[:SAMPLE]),
        lambda: jm.fit(data, law, progress=False).table,
        rounds=ROUNDS,
    )
    ratio = np.median(loop / SAMPLE * len(best) / ours)
    reached = share_reached(found.deviance, best)
    return f"{np.median(ours):9.3f}{ratio:9.0f}{found.steps.mean():7.0f}  {reached}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?")
    parser.add_argument("--laws", nargs="+", choices=CORE_LAWS, default=LAWS)
    parser.add_argument("--sizes", nargs="+", type=float, default=[5e3, 5e4])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jm.FitWarning)
    whole = corpus(arguments.folder)
    print(f"{machine()}\n\nperson-years  {'law':18}  seconds  × SciPy  steps  optimum")
    for size in arguments.sizes:
        data = shrunk(whole, size)
        for law in arguments.laws:
            print(f"{size:12,.0f}  {law:18}{measure(data, law)}", flush=True)


if __name__ == "__main__":
    main()
