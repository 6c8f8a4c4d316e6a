"""jaxmort against a SciPy loop and against jit(vmap(jaxopt.LBFGS)), on the five core laws.

python -m benchmarks.fitting [FOLDER] [--laws NAME ...] [--no-jaxopt]

FOLDER holds deaths and exposure by single age; without it the numbers are simulated. jaxmort fits
every schedule, from frame to table, and the others a seeded sample. A fit reaches the optimum when
its deviance is at most best + max(0.01, 1e-5·best). The best comes from `best_known.csv.gz` beside
the folder if there is one, and otherwise from 64 random restarts on the sample.
The methods take turns for some rounds, and times and ratios are the medians over the rounds.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import jaxmort as jm
from benchmarks.baselines import jaxopt_batch, scipy_loop
from benchmarks.restarts import best_of_restarts
from benchmarks.support import CORE_LAWS, corpus, in_turns, machine, seconds
from jaxmort.fitting.intake import pack
from jaxmort.fitting.run import fit_schedules
from jaxmort.fitting.settings import Settings
from jaxmort.schedules.packing import Schedules

SAMPLE, ROUNDS = 200, 3
_ROW = "{:18}{:21}{:14.2f}{:16.4f}{:9.1f} ({:5.1f} to {:6.1f})  {}"


def share_reached(deviance: np.ndarray, best: np.ndarray) -> str:
    known = ~np.isnan(best)
    reached = (deviance <= best + np.maximum(0.01, 1e-5 * best))[known]
    return f"{reached.mean():.2%} of {len(reached):,}"


def restarted(schedules: Schedules, law: str) -> tuple[np.ndarray, np.ndarray]:
    """The default deviances, and the best of 64 random restarts."""
    fits = fit_schedules(schedules, Settings(jm.get_law(law), age_offset=0.5))
    problem, data = fits.prepared.problem, fits.prepared.observations.data
    return fits.estimates.deviance, best_of_restarts(problem, data, fits.estimates.theta).deviance


def measure(data: pd.DataFrame, law: str, known: pd.DataFrame | None, use_jaxopt: bool) -> list:
    first = seconds(lambda: jm.fit(data, law))
    table = jm.fit(data, law, age_offset=0.5).table  # as the best known optima were fitted
    schedules = pack(data).between(*jm.get_law(law).ages)
    complete = np.isfinite(schedules.values["deaths"] + schedules.values["exposure"]).all(axis=1)
    rows = np.sort(np.random.default_rng(0).permutation(np.flatnonzero(complete))[:SAMPLE])
    sample = schedules.take(rows)
    arrays = sample.values["deaths"], sample.values["exposure"]
    if known is None:
        best = np.full(len(table), np.nan)
        best[rows] = np.fmin(*restarted(sample, law))
    else:
        best = schedules.keys.merge(known, how="left")[law].to_numpy()

    singles = [part for _, part in data.merge(sample.keys).groupby(list(sample.keys))]
    loop, together, alone = in_turns(
        lambda: scipy_loop(law, sample.age, *arrays),
        lambda: jm.fit(data, law),
        lambda: [jm.fit(single, law) for single in singles],
        rounds=ROUNDS,
    ) / np.array([[len(rows)], [len(table)], [len(singles)]])
    results = [
        ("jaxmort", first, together, share_reached(table["deviance"].to_numpy(), best)),
        ("jaxmort, one a call", np.nan, alone, ""),
        (
            "SciPy loop",
            np.nan,
            loop,
            share_reached(scipy_loop(law, sample.age, *arrays), best[rows]),
        ),
    ]
    if use_jaxopt:
        fit = jaxopt_batch(law, sample.age)
        first, warm = seconds(lambda: fit(*arrays)), seconds(lambda: fit(*arrays))
        results.append(("jaxopt", first, warm / len(rows), share_reached(fit(*arrays), best[rows])))
    return [
        (law, name, first, 1e3 * np.median(each), *np.quantile(loop / each, [0.5, 0, 1]), share)
        for name, first, each, share in results
    ]


def own_law_ratio(data: pd.DataFrame, name: str) -> float:
    """The time of a user's law with a rough start, over that of the built-in one."""
    law = jm.get_law(name)
    start = {key: {"a": 1e-4, "b": 0.1, "c": 1e-3}[key] for key in law.parameters}
    bounds = {key: (0, 1 if key == "b" else np.inf) for key in law.parameters}
    own = jm.Law(law.formula, bounds=bounds, start=start, ages=law.ages)
    mine, built_in = in_turns(lambda: jm.fit(data, own), lambda: jm.fit(data, law), rounds=ROUNDS)
    return float(np.median(mine / built_in))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?")
    parser.add_argument("--laws", nargs="+", choices=CORE_LAWS, default=CORE_LAWS)
    parser.add_argument("--no-jaxopt", action="store_true", help="skip the slowest part")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jm.FitWarning)
    data = corpus(arguments.folder)
    path = arguments.folder and Path(arguments.folder).resolve().parent / "best_known.csv.gz"
    known = pd.read_csv(path) if path and path.exists() else None
    if known is not None and not known.iloc[:, 0].isin(data.get(known.columns[0], [])).any():
        known = None

    print(machine())
    print(f"{len(pack(data)):,} {'real' if arguments.folder else 'simulated'} schedules\n")
    print(
        f"{'law':18}{'method':21} first call, s  warm, ms a fit  × SciPy (range of rounds)  optimum"
    )
    for law in arguments.laws:
        for row in measure(data, law, known, not arguments.no_jaxopt):
            print(_ROW.format(*row).replace("nan", "   "), flush=True)
    print("\nA user's law with a rough start, as a multiple of the built-in law's time:")
    for law in sorted({"gompertz", "makeham"} & set(arguments.laws)):
        print(f"{law:18}{own_law_ratio(data, law):.2f}")


if __name__ == "__main__":
    main()
