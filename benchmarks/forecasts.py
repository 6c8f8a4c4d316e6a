"""The standard backtest of the forecasts, and their speed beside the fit of the whole folder.

    python -m benchmarks.forecasts FOLDER [ORIGIN ...]

The backtest takes the series that are complete over its years, with ages from 95 as an open group,
windows of 35 years and horizons of 1 to 10. Its baseline is Lee–Carter from the observed last year.
"""

import resource
import sys
import warnings

import numpy as np
import pandas as pd

import jaxmort as jm
from benchmarks.support import seconds

WINDOW, HORIZON, OPEN_AGE = 35, 10, 95
MODELS = {
    "baseline": ("lee_carter", {"jump_off": "observed"}),
    "alone": ("heligman_pollard", {}),
    "pooled": ("heligman_pollard", {"pool": "country"}),
}


def standard_cells(data: pd.DataFrame, origins: list[int]) -> pd.DataFrame:
    first, last, keys = min(origins) - WINDOW + 1, max(origins) + HORIZON, ["country", "sex"]
    data = data[data["year"].between(first, last)].dropna()
    data = data[data.groupby(keys)["year"].transform("nunique") == last - first + 1]
    cells = (
        data.assign(age=data["age"].clip(upper=OPEN_AGE))
        .groupby([*keys, "year", "age"])
        .sum()
        .reset_index()
    )
    return cells.assign(width=np.where(cells["age"] == OPEN_AGE, np.inf, 1.0))


def log_rate_error(cells: pd.DataFrame, model: str, options: dict, origins: list[int]) -> float:
    errors = []
    for origin in origins:
        past = cells[cells["year"].between(origin - WINDOW + 1, origin)]
        fits = jm.lee_carter(past) if model == "lee_carter" else jm.fit(past, model)
        both = (
            fits.forecast(origin + HORIZON, **options)
            .predict()
            .merge(cells)
            .query(f"deaths > 0 and age < {OPEN_AGE}")
        )
        errors.append(np.log(both["rate"] * both["exposure"] / both["deaths"]).abs())
    return pd.concat(errors).mean()


def accuracy(data: pd.DataFrame, origins: list[int]) -> None:
    cells, rows, errors = standard_cells(data, origins), {}, {}
    for name, (model, options) in MODELS.items():
        wide, narrow = (
            jm.backtest(cells, model, origins, level=level, **options).assign(
                miss=lambda t: t["error"].abs()
            )
            for level in (0.95, 0.8)
        )
        e0 = wide["quantity"] == "e0"
        rows[name] = {
            **wide.groupby("quantity")["miss"].mean(),
            "ln m": log_rate_error(cells, model, options, origins),
            "in 80%": narrow["covered"][e0].mean(),
            "in 95%": wide["covered"][e0].mean(),
        }
        errors[name] = wide[e0].pivot_table("miss", "origin", "horizon")[[1, 5, 10]]
    print(f"{cells.groupby(['country', 'sex']).ngroups} series")
    print(pd.DataFrame(rows).T.round(3), pd.concat(errors).round(2), sep="\n")


def speed(data: pd.DataFrame) -> None:
    fits = jm.fit(data, "heligman_pollard")
    fit = seconds(lambda: jm.fit(data, "heligman_pollard"), 3)
    # Series end in different years, so this is 50 years ahead on average.
    to = round(data.groupby(["country", "sex"])["year"].max().mean()) + 50
    future = seconds(lambda: fits.forecast(to).estimate("e0"), 2)
    classical = seconds(lambda: jm.lee_carter(data), 3)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"The fit takes {fit:.2f} s. Intervals to {to} take {future / fit:.1f} times that,")
    print(f"and Lee–Carter {classical / fit:.2f} times. The peak is {peak:.2f} GB.")


def main(folder: str, *origins: str) -> None:
    warnings.simplefilter("ignore", jm.FitWarning)
    data = jm.read(folder)
    if not origins:
        speed(data)
    accuracy(data, [int(origin) for origin in origins or (1999, 2009)])


if __name__ == "__main__":
    main(*sys.argv[1:])
