"""How often each law reaches the best of 64 random restarts, away from easy data.

    python -m benchmarks.catalogue FOLDER [LAW ...]

The schedules are drawn from the folder's deaths and exposure: a third from years of crisis, and
three in four shrunk to 200, 20,000 or 2,000,000 person-years. The reference laws are fitted on
random ranges of age, and the others on their usual ages.
"""

import sys
import time

import numpy as np
import pandas as pd

import jaxmort as jm
from benchmarks.restarts import best_of_restarts
from benchmarks.support import CORE_LAWS, corpus
from jaxmort.engine.status import Status
from jaxmort.engine.wider_search import fit_widely
from jaxmort.fitting.intake import pack
from jaxmort.fitting.run import fit_schedules
from jaxmort.fitting.settings import Settings
from jaxmort.schedules.packing import Schedules

FAMILY_MEMBERS = [
    *(f"gm({r},{s})" for r, s in [(1, 2), (2, 2), (1, 3), (3, 2), (2, 3), (4, 2), (3, 3), (0, 6)]),
    *("lgm(1,3)", "lgm(3,3)", *(f"gompertz_mixture({n})" for n in (2, 3, 4))),
]
SIZES = (200, 2e4, 2e6, np.nan)
CRISES = [*range(1914, 1920), *range(1939, 1946)]


def sample(whole: Schedules, count: int, shortest: int | None, seed: int = 0) -> Schedules:
    """With `shortest`, each schedule keeps a random range of at least so many ages."""
    random = np.random.default_rng(seed)
    is_crisis = whole.keys["year"].isin(CRISES).to_numpy()
    chance = np.where(is_crisis, 1 / max(is_crisis.sum(), 1), 2 / np.sum(~is_crisis))
    chosen = whole.take(random.choice(len(whole), count, p=chance / chance.sum()))
    deaths, exposure = chosen.values["deaths"], chosen.values["exposure"]
    share = np.resize(SIZES, count)[:, None] / np.nansum(exposure, axis=1, keepdims=True).clip(1)
    deaths[:] = np.where(share > 0, random.poisson(np.nan_to_num(deaths * share)), deaths)
    exposure *= np.where(share > 0, share, 1)
    if shortest is not None:
        first = random.integers(0, 102 - shortest, (count, 1))
        last = random.integers(first + shortest - 1, 101)
        deaths[(chosen.age < first) | (chosen.age > last)] = np.nan
    return chosen


def measure(whole: Schedules, name: str, count: int) -> dict[str, object]:
    law = jm.get_law(name)
    is_reference = name in CORE_LAWS
    schedules = sample(whole, count, 3 * len(law.parameters) if is_reference else None)
    ages = (0, 100) if is_reference else law.ages or (30, 95)
    fits = fit_schedules(schedules, Settings(law, ages), progress=False)
    found, data = fits.estimates, fits.observations.data
    start = time.perf_counter()
    fit_widely(fits.problem, data)
    seconds = time.perf_counter() - start
    best = np.fmin(best_of_restarts(fits.problem, data, found.theta).objective, found.objective)
    nested = [fit_schedules(schedules, Settings(own, ages), progress=False) for own in law.contains]
    lowest = np.fmin.reduce([own.estimates.objective for own in nested] or [best])
    has_fit, slack = np.isfinite(best), np.maximum(0.01, 1e-5 * best)
    is_missed = ~(found.objective <= best + slack)
    is_far = (found.objective > 1.1 * best + slack) & (found.status <= Status.unidentified)
    return {
        "law": name,
        "schedules": has_fit.sum(),
        "missed": np.sum(has_fit & is_missed),
        "by_size": np.bincount(np.flatnonzero(has_fit & is_missed) % 4, minlength=4).tolist(),
        "far_and_optimum": is_far.sum(),
        "worse_than_nested": np.sum(found.objective > lowest + slack) if nested else 0,
        "not_converged": np.sum(found.status == Status.not_converged),
        "seconds": round(seconds, 2),
    }


def main(folder: str, *names: str) -> None:
    whole, rows = pack(corpus(folder)), []
    for name in names or [*jm.list_laws(), *FAMILY_MEMBERS]:
        rows.append(measure(whole, name, 400 if name in CORE_LAWS else 60))
        print(*rows[-1].values(), sep="\t", flush=True)
    table = pd.DataFrame(rows).set_index("law")
    print(table.assign(reached=1 - table["missed"] / table["schedules"]).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
