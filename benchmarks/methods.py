"""Time each method of the five papers over a whole folder of data, in one call.

python -m benchmarks.methods [FOLDER] [--only WORD] [--every N]

FOLDER holds deaths and central exposure by single age. Without it the numbers are simulated.
The first call includes compiling. Statuses are counted once a schedule.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from typing import Any

import pandas as pd

import jaxmort as jm
from jaxmort.fitting.intake import pack

from .support import corpus, machine, seconds

ANCHOR = {"age": 100, "rate": 0.5}
CUBIC: dict[str, Any] = {"law": "cubic", "loss": "log_squares", "anchor": ANCHOR}
WHOLE_LIFE: dict[str, Any] = {"ages": (0, 96), "age_offset": 0}
#: Swedish women in 1982.
STANDARD = ("hannerz", {"a0": -4.809, "a1": 0.1914, "a2": 1.275e-3, "a3": 9.632e-6, "c": 0.104})

#: Each takes the data, and returns a frame with a `status`, or something with such a `table`.
METHODS: dict[str, Callable[[pd.DataFrame], Any]] = {
    "polynomial, degree 6, truncated": lambda data: jm.fit_polynomial(data, 6, basis="truncated"),
    "polynomial, degree chosen": jm.fit_polynomial,
    "crude rates, exact intervals": jm.crude_rates,
    "gm(0,11)": lambda data: jm.fit(data, "gm(0,11)", **WHOLE_LIFE),
    "lgm(0,11) and diagnostics": lambda data: jm.fit(
        data, "lgm(0,11)", loss="binomial", **WHOLE_LIFE
    ).diagnostics(),
    "order of gm(0,s), 2 to 12": lambda data: jm.select_order(
        data, "gm(0,s)", range(2, 13), **WHOLE_LIFE
    ),
    "HP3, weighted squares": lambda data: jm.fit(
        data, "HP3", loss="weighted_squares", target="probability"
    ),
    "general Heligman-Pollard": lambda data: jm.fit(data, "heligman_pollard_general(1,0)"),
    "koschin": lambda data: jm.fit(data, "koschin"),
    "cubic, anchor as a point": lambda data: jm.fit(data, **CUBIC),
    "kannisto, exact anchor": lambda data: jm.fit(
        data, "kannisto", anchor=ANCHOR | {"exact": True}
    ),
    "King-Hardy": jm.king_hardy,
    "graduated, closed table": lambda data: jm.graduate(data, **CUBIC, close=0.5, close_from=101),
    "mixture of 4": lambda data: jm.fit(data, "gompertz_mixture(4)"),
    "mixture of 4, cohort form": lambda data: jm.fit(
        data, "gompertz_mixture_cohort(4)", loss="log_squares"
    ),
    "mixture of 4, to survivors": lambda data: jm.fit(
        jm.life_table(data),
        "gompertz_mixture_survival(4)",
        target="survivors",
    ),
    "standardised ratios": lambda data: jm.standardize(data, STANDARD),
    "Brass": lambda data: jm.fit(data, jm.relational(STANDARD, "brass")),
    "Hannerz, 5 parameters": lambda data: jm.fit(data, "hannerz"),
    "Hannerz, 8 parameters": lambda data: jm.fit(data, "hannerz_hump"),
    "reducible model, theta3 shared by the sexes": lambda data: jm.fit(
        data, jm.relational(STANDARD, "reducible"), shared={"theta3": "sex"}
    ),
    "likelihood ratio, Brass against proportional odds": lambda data: jm.likelihood_ratio(
        {
            name: jm.fit(data, jm.relational(STANDARD, "brass"), fixed=fixed)
            for name, fixed in {"brass": None, "odds": {"beta": 1}}.items()
        }
    ),
}


def statuses(result: Any, keys: list[Any]) -> str:
    """Those of each schedule's chosen row, or else of its first."""
    table = getattr(result, "table", result)
    if "chosen" in table.columns:
        table = table.sort_values("chosen", ascending=False, kind="stable")
    counts = table.drop_duplicates([key for key in keys if key in table.columns])["status"]
    return ", ".join(f"{count:,} {name}" for name, count in counts.value_counts().items() if count)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?")
    parser.add_argument("--only", default="", help="the methods whose names hold this")
    parser.add_argument("--every", type=int, default=1, help="keep one schedule in this many")
    arguments = parser.parse_args()
    data = corpus(arguments.folder)
    keys = list(pack(data).keys.columns)
    schedule = data.groupby(keys).ngroup()
    data = data[schedule % arguments.every == 0]
    count = schedule[data.index].nunique()
    print(f"{count:,} schedules ({arguments.folder or 'simulated'}); {machine()}\n")
    print("| method | first call, s | again, s | ms a schedule | statuses |\n|---|--:|--:|--:|---|")
    warnings.simplefilter("ignore", jm.MortalityWarning)
    for name, method in METHODS.items():
        if arguments.only.lower() in name.lower():
            start = time.perf_counter()
            result = method(data)
            first, again = time.perf_counter() - start, seconds(lambda m=method: m(data))
            times = f"{first:.1f} | {again:.2f} | {1000 * again / count:.3f}"
            print(f"| {name} | {times} | {statuses(result, keys)} |", flush=True)


if __name__ == "__main__":
    main()
