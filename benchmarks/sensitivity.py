"""Time the sensitivity of e0 to the deaths at every age, and the life tables, against the fit.

python -m benchmarks.sensitivity [FOLDER] [--law NAME]

FOLDER holds deaths and exposure by single age. Without it the numbers are simulated.
"""

import argparse
import warnings

import jaxmort as jm

from .support import seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?")
    parser.add_argument("--law", default="siler")
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jm.MortalityWarning)
    data = jm.read(arguments.folder) if arguments.folder else jm.simulate(regions=75, years=50)
    fits = jm.fit(data, arguments.law)
    jobs = {
        "fit": lambda: jm.fit(data, arguments.law),
        "sensitivity of e0 to deaths": lambda: fits.sensitivity("e0", wrt="deaths"),
        "e0 with its interval": lambda: fits.estimate("e0"),
        "fitted life tables": fits.life_table,
        "observed life tables": lambda: jm.life_table(data),
        "observed life tables, hmd": lambda: jm.life_table(data, "hmd"),
    }
    for job in jobs.values():
        job()
    # In turns, so that a busy moment of the machine does not fall on one job alone.
    rounds = [[seconds(job) for job in jobs.values()] for _ in range(arguments.repeats)]
    best = [min(times) for times in zip(*rounds, strict=True)]
    source = arguments.folder or "simulated"
    print(f"{len(fits):,} schedules ({source}), {arguments.law}, warm, best of {arguments.repeats}")
    for name, took in zip(jobs, best, strict=True):
        print(f"{name:30}{took:8.3f} s{took / best[0]:8.2f} × the fit")


if __name__ == "__main__":
    main()
