"""Fit every law, unaided, on its usual ages: how often it ends at an optimum, and at the best.

python -m benchmarks.laws [FOLDER] [--laws NAME ...] [--sample N]

FOLDER holds files of deaths and exposure by single age. Without it the numbers are simulated.
"""

import argparse
import time
from functools import cache

import numpy as np

import jaxmort as jm
from jaxmort.engine.batch import fit_batch
from jaxmort.engine.status import Status
from jaxmort.fitting.intake import pack
from jaxmort.fitting.settings import Prepared, Settings, prepare_fit
from jaxmort.schedules.packing import Schedules

from .restarts import best_of_restarts

OTHERS = ["gm(0,5)", "gm(1,3)", "gm(2,2)", "lgm(0,5)", "makeham+hump"]
#: A law, one that is nested in it, and the ages on which both are fitted.
NESTED = [
    ("makeham", "gompertz", (30, 95)),
    ("beard", "kannisto", (80, 109)),
    ("kostaki", "heligman_pollard", (0, 100)),
    *((f"gm(0,{s + 1})", f"gm(0,{s})", (30, 95)) for s in range(2, 8)),
]
TOLERANCE = 0.01


def complete(schedules: Schedules) -> Schedules:
    """The schedules with deaths and exposure at every age up to 100."""
    values = schedules.between(0, 100).values
    return schedules.take(np.flatnonzero(np.isfinite(values["deaths"] + values["exposure"]).all(1)))


def sample(schedules: Schedules, size: int | None, seed: int) -> Schedules:
    order = np.random.default_rng(seed).permutation(len(schedules))
    return schedules.take(np.sort(order[:size]))


def prepared(schedules: Schedules, law: str, ages: tuple[int, int] | None = None) -> Prepared:
    return prepare_fit(schedules, Settings(jm.get_law(law), ages))


def report_law(law: str, schedules: Schedules, few: Schedules, restarts: int) -> None:
    _, observed, problem = prepared(few, law)
    own = fit_batch(problem, observed.data)
    best = best_of_restarts(problem, observed.data, own.theta, count=restarts)
    is_best = own.objective <= np.fmin(best.objective, np.inf) + TOLERANCE

    _, observed, problem = prepared(schedules, law)
    began = time.perf_counter()
    status = fit_batch(problem, observed.data).status
    each = 1e3 * (time.perf_counter() - began) / len(schedules)
    optimum, vague = np.mean(status <= Status.unidentified), np.mean(status == Status.unidentified)
    print(f"{law:24}{optimum:9.2%}{vague:14.1%}{each:10.3f}{is_best.mean():9.1%}", flush=True)


def report_nested(schedules: Schedules, laws: list[str] | None) -> None:
    @cache
    def objective(law: str, ages: tuple[int, int]) -> np.ndarray:
        _, observed, problem = prepared(schedules, law, ages)
        return fit_batch(problem, observed.data).objective

    print(f"\nNo worse than a nested law, within {TOLERANCE} (aim: 99.5%)")
    for law, nested, ages in NESTED:
        if laws is None or law in laws:
            share = np.mean(objective(law, ages) <= objective(nested, ages) + TOLERANCE)
            print(f"{f'{law} against {nested}':38}{share:9.2%}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?")
    parser.add_argument("--laws", nargs="+", help="all by default")
    parser.add_argument("--sample", type=int, help="fit only this many schedules")
    parser.add_argument("--restarted", type=int, default=200, help="schedules to restart")
    parser.add_argument("--restarts", type=int, default=64)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    frame = jm.read(arguments.folder) if arguments.folder else jm.simulate(regions=10, years=50)
    schedules = sample(complete(pack(frame)), arguments.sample, arguments.seed)
    few = sample(schedules, arguments.restarted, arguments.seed)
    print(f"{len(schedules):,} complete schedules ({arguments.folder or 'simulated'})")
    print("optimum: converged, boundary or unidentified (aim: 99%)")
    print(
        f"best: within {TOLERANCE} of the best of {arguments.restarts} random restarts, "
        f"on {len(few)} schedules (aim: 97%)\n"
    )
    print(f"{'law':24}{'optimum':>9}{'unidentified':>14}{'ms a fit':>10}{'best':>9}")
    for law in arguments.laws or [*jm.list_laws(), *OTHERS]:
        report_law(law, schedules, few, arguments.restarts)
    report_nested(schedules, arguments.laws)


if __name__ == "__main__":
    main()
