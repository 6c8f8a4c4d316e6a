"""Time tied fits against ordinary ones, and on ten times as many schedules.

python -m benchmarks.pooling [--schedules 10000] [--ties NAME ...]

The schedules are simulated, with 2,500 person-years each.
"""

import argparse
import warnings
from functools import partial

import jaxmort as jm

from .support import machine, seconds

PERSON_YEARS = 2_500
YEARS = 50
#: Each makes one group of each sex, or of each region and sex.
TIES = {
    "pool": {"pool": ["region", "year"]},
    "smooth": {"smooth": "year"},
    "shared": {"shared": dict.fromkeys(["b1", "c", "b2"], ("region", "year"))},
}


def report_speed(schedules: int, repeats: int, ties: list[str]) -> None:
    few, once, tenfold = (
        jm.simulate(max(count // (2 * YEARS), 1), YEARS, person_years=PERSON_YEARS)
        for count in (1, schedules, 10 * schedules)
    )
    print(f"\nSiler, {schedules:,} schedules   seconds   x alone   ten times as many")
    times = {}
    for name in ("alone", *ties):
        fit = partial(jm.fit, law="siler", **TIES.get(name, {}))
        fit(few)  # compiles
        times[name] = seconds(partial(fit, once), repeats)
        ratio, growth = times[name] / times["alone"], seconds(partial(fit, tenfold)) / times[name]
        print(f"{name:<24}{times[name]:10.2f}{ratio:10.1f}{growth:18.1f} x", flush=True)
    print("aims for pool: at most 20 x alone, and at most 12 x for ten times as many")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--schedules", type=int, default=10_000)
    parser.add_argument("--ties", nargs="+", choices=TIES, default=list(TIES))
    parser.add_argument("--repeats", type=int, default=2)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jm.FitWarning)  # thin schedules alone are often unidentified
    print(machine())
    report_speed(arguments.schedules, arguments.repeats, arguments.ties)


if __name__ == "__main__":
    main()
