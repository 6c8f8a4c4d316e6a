"""Time tied fits against ordinary ones, and on ten times as many schedules.

python -m benchmarks.pooling [--schedules 10000] [--ties NAME ...] [--folder HMD_FOLDER]

The schedules are simulated, with 2,500 person-years each. With a folder of HMD data, the accuracy
of pooled and smoothed life expectancy is measured too.
"""

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd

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


def thinned(data: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Each national schedule as a small area, with the same rates and the same age structure."""
    share = PERSON_YEARS / data.groupby(["country", "sex", "year"])["exposure"].transform("sum")
    deaths = np.random.default_rng(seed).poisson((data["deaths"] * share).fillna(0))
    return data.assign(deaths=deaths, exposure=data["exposure"] * share)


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


def report_accuracy(folder: str, draws: int) -> None:
    women = jm.read(folder).query("sex == 'female' and age <= 100")
    recent, long = women.query("2005 <= year <= 2014"), women.query("1965 <= year <= 2014")
    long = long[long.groupby("country")["year"].transform("nunique") == YEARS]
    print(f"\ne0 of women at {PERSON_YEARS:,} person-years, against the nation's, in {draws} draws")
    print(f"{'':36}error, years   x alone   95% covers   moves nations (95th centile)")
    cases = [(recent, {"pool": ["country", "year"]}), (recent, {"pool": "country"})]
    for data, tie in [*cases, (long, {"smooth": "year"})]:
        truth = _e0(data, {})["value"].to_numpy()
        samples = [thinned(data, seed) for seed in range(draws)]
        alone, tied = (pd.concat([_e0(sample, t) for sample in samples]) for t in ({}, tie))
        true = np.tile(truth, draws)
        before, after = (np.sqrt(((e0["value"] - true) ** 2).mean()) for e0 in (alone, tied))
        covers = ((tied["lower"] <= true) & (true <= tied["upper"])).mean()
        moved = (_e0(data, tie)["value"] - truth).abs().quantile(0.95)
        print(f"{tie!s:<36}{after:12.2f}{after / before:10.2f}{covers:13.1%}{moved:12.3f}")


def _e0(data: pd.DataFrame, tie: dict) -> pd.DataFrame:
    return jm.fit(data, "siler", **tie).estimate("e0")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--schedules", type=int, default=10_000)
    parser.add_argument("--ties", nargs="+", choices=TIES, default=list(TIES))
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--folder", help="HMD deaths and exposure by single age and year")
    parser.add_argument("--draws", type=int, default=5)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jm.FitWarning)  # thin schedules alone are often unidentified
    print(machine())
    report_speed(arguments.schedules, arguments.repeats, arguments.ties)
    if arguments.folder:
        report_accuracy(arguments.folder, arguments.draws)


if __name__ == "__main__":
    main()
