"""How often laws with rival optima reach the best of many random starts, unaided.

python -m benchmarks.optima [FOLDER] [--schedules N] [--starts N] [--seed N]

A fit reaches it when its objective is at most 0.1% higher.
"""

import argparse
import warnings

import numpy as np

import jaxmort as jm
from jaxmort.engine.batch import fit_batch
from jaxmort.engine.model import Data
from jaxmort.fitting.intake import pack

from .support import corpus

CASES = [
    *((f"gompertz_mixture({n})", loss) for n in (3, 4, 5) for loss in ("poisson", "log_squares")),
    ("hannerz", "poisson"),
    ("hannerz_hump", "poisson"),
]


def mixture_starts(random: np.random.Generator, rows: int, size: int) -> np.ndarray:
    """ln m, beta and ln odds of each group: one for infancy, one for ageing, the rest anywhere."""
    shape = (rows, size // 3 + 1)
    is_young = random.random(shape) < 0.3
    beta = np.exp(random.uniform(np.log(0.04), np.log(0.6), shape))
    mode = random.uniform(10, 102, shape)
    is_young[:, 0], is_young[:, -1] = True, False
    beta[:, -1], mode[:, -1] = random.uniform(0.08, 0.12, rows), random.uniform(72, 88, rows)
    level = np.where(is_young, random.uniform(-3, 1.3, shape), np.log(beta) - beta * mode)
    slope = np.where(is_young, random.uniform(0, 0.1, shape), beta)
    odds = random.uniform(-7, -1.5, shape)
    return np.stack([level, slope, odds], axis=2).reshape(rows, -1)[:, :size]


def hannerz_starts(random: np.random.Generator, rows: int, size: int) -> np.ndarray:
    """a0, a1, a2, ln a3, c, alpha, a4 and a5."""
    ranges = [(-5, -1), (0.1, 0.6), (2e-4, 1.5e-3), (0.02, 0.2), (-3, -0.2), (-2, 15), (0, 70)]
    a0, a1, a2, c, share, a4, age = (random.uniform(*pair, rows) for pair in ranges)
    columns = [a0, a1, a2, np.log(0.08) - 88 * c, c, 1 - 10**share, a4, (a4 + 2) * age]
    return np.stack(columns[:size], axis=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?")
    parser.add_argument("--schedules", type=int, default=100)
    parser.add_argument("--starts", type=int, default=60)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    data, tries = corpus(arguments.folder), arguments.starts
    keys = pack(data).keys
    data = data.merge(keys.sample(min(arguments.schedules, len(keys)), random_state=arguments.seed))
    random = np.random.default_rng(arguments.seed)
    warnings.simplefilter("ignore", jm.MortalityWarning)
    print("| law | loss | reaches | beats | worst ratio |\n|---|---|--:|--:|--:|")
    for law, loss in CASES:
        fits = jm.fit(data, law, loss=loss)
        _, observations, problem = fits._state.prepared
        copies = Data(*(np.repeat(values, tries, axis=0) for values in observations.data[:2]))
        draw = hannerz_starts if law.startswith("hannerz") else mixture_starts
        starts = draw(random, len(copies.deaths), len(fits.law.parameters))
        rivals = fit_batch(problem, copies, start=starts).objective.reshape(-1, tries)
        ratio = (fits.table["objective"] / np.fmin.reduce(rivals, axis=1)).dropna()
        shares = f"{np.mean(ratio <= 1.001):.0%} | {np.mean(ratio < 0.999):.0%}"
        print(f"| {law} | {loss} | {shares} | {ratio.max():.3f} |", flush=True)


if __name__ == "__main__":
    main()
