"""Time `jaxmort.read` on HMD text against `pandas.read_csv`, and on ten times as much.

python -m benchmarks.reading [FOLDER]

FOLDER holds tidy files of deaths and exposure by country, sex, year and single age. Without it
the numbers are simulated.
"""

import argparse
import itertools
import shutil
import string
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import jaxmort as jm

from .support import seconds

FILES = {"deaths": ("Deaths", "Deaths"), "exposure": ("Exposures", "Exposure to risk")}
COPIES = 10


def simulate(countries: int) -> pd.DataFrame:
    levels = [range(countries), ["female", "male"], range(1930, 2021), range(111)]
    index = pd.MultiIndex.from_product(levels, names=["country", "sex", "year", "age"])
    frame = index.to_frame(index=False)
    age = frame["age"].to_numpy()
    rng = np.random.default_rng(0)
    exposure = rng.uniform(5e4, 1e5, len(age)) * np.exp(-3e-4 * np.expm1(0.095 * age))
    return frame.assign(
        deaths=rng.poisson(exposure * 3e-5 * np.exp(0.095 * age)), exposure=exposure
    )


def as_hmd_text(country: pd.DataFrame, measure: str) -> str:
    table = country.pivot(index=["year", "age"], columns="sex", values=measure)[["female", "male"]]
    table["total"] = table["female"] + table["male"]
    last_age = country["age"].max()
    lines = [
        f"Country {country['country'].iloc[0]}, {FILES[measure][1]} (period 1x1),\n",
        "  Year          Age             Female            Male           Total",
    ]
    for (year, age), *values in table.itertuples():
        cells = "".join(f"{value:16.2f}".replace("nan", "  .") for value in values)
        lines.append(f"{year:6}{age:12}{'+' if age == last_age else ' '}    {cells}")
    return "\n".join(lines) + "\n"


def write_corpus(frame: pd.DataFrame, once: Path, many: Path) -> None:
    codes = map("".join, itertools.product(string.ascii_uppercase, repeat=3))
    for _, country in frame.groupby("country"):
        first, *others = itertools.islice(codes, COPIES)
        for measure, (kind, _) in FILES.items():
            path = once / f"{first}.{kind}_1x1.txt"
            path.write_text(as_hmd_text(country, measure))
            for code in first, *others:
                shutil.copy(path, many / f"{code}.{kind}_1x1.txt")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?")
    parser.add_argument("--countries", type=int, default=41, help="how many to simulate")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    frame = jm.read(arguments.folder) if arguments.folder else simulate(arguments.countries)
    with tempfile.TemporaryDirectory() as once, tempfile.TemporaryDirectory() as many:
        write_corpus(frame, Path(once), Path(many))
        files = sorted(Path(once).iterdir())

        def with_pandas() -> object:
            return [pd.read_csv(file, sep=r"\s+", skiprows=2, na_values=".") for file in files]

        jobs = [with_pandas, lambda: jm.read(once), lambda: jm.read(many)]
        # In turns, so that a busy moment of the machine does not fall on one job alone.
        rounds = [[seconds(job) for job in jobs] for _ in range(arguments.repeats)]
    plain, ours, tenfold = np.min(rounds, axis=0)
    print(f"{len(files)} files, {len(frame):,} rows of text ({arguments.folder or 'simulated'})")
    print(f"pandas.read_csv      {plain:7.2f} s")
    print(f"jaxmort.read         {ours:7.2f} s  {ours / plain:5.2f} x pandas (aim: at most 2)")
    print(f"ten times as much    {tenfold:7.2f} s  {tenfold / ours:5.2f} x once (aim: at most 12)")


if __name__ == "__main__":
    main()
