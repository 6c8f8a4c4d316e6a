"""Backtests of the forecasts, and their speed beside the fit of the whole folder.

    python -m benchmarks.forecasts FOLDER speed
    python -m benchmarks.forecasts FOLDER standard [ORIGIN ...]
    python -m benchmarks.forecasts FOLDER coverage [ORIGIN ...]

A backtest takes the series that are complete over its years, with ages from 95 as an open group,
and windows of 35 years. The standard one has horizons of 1 to 10. Its baseline is Lee–Carter from
the observed last year.
"""

import resource
import sys
import warnings

import numpy as np
import pandas as pd

import jaxmort as jm
from benchmarks.support import seconds

WINDOW, HORIZON, OPEN_AGE, LAST_YEAR = 35, 10, 95, 2019
MODELS = {
    "baseline": ("lee_carter", {"jump_off": "observed"}),
    "alone": ("heligman_pollard", {}),
    "pooled": ("heligman_pollard", {"pool": "country"}),
    "spline alone": ("spline", {}),
    "spline pooled": ("spline", {"pool": "country"}),
}
SURFACES = ("lee_carter", "renshaw_haberman", "apc", "apci", "cbd", "m6", "m7", "plat", "li_lee")
BANDS = (0, 1, 15, 35, 65, 85, OPEN_AGE)


def standard_cells(data: pd.DataFrame, origins: list[int], horizon: int = HORIZON) -> pd.DataFrame:
    first, last, keys = min(origins) - WINDOW + 1, max(origins) + horizon, ["country", "sex"]
    data = data[data["year"].between(first, last)].dropna()
    data = data[data.groupby(keys)["year"].transform("nunique") == last - first + 1]
    cells = (
        data.assign(age=data["age"].clip(upper=OPEN_AGE))
        .groupby([*keys, "year", "age"])
        .sum()
        .reset_index()
    )
    return cells.assign(width=np.where(cells["age"] == OPEN_AGE, np.inf, 1.0))


def rates(cells: pd.DataFrame, name: str, origin: int, horizon: int) -> pd.DataFrame:
    """The forecast rates with their 95% limits, beside the later cells."""
    (model, options), past = MODELS[name], cells.query(f"{origin - WINDOW} < year <= {origin}")
    fits = jm.lee_carter(past) if model == "lee_carter" else jm.fit(past, model)
    found = fits.forecast(origin + horizon, **options).predict(level=0.95).merge(cells)
    return found.query(f"age < {OPEN_AGE}")


def standard(data: pd.DataFrame, origins: list[int]) -> None:
    """Splines are slow to fit, and are tried on the standard origins only."""
    models = {name: own for name, own in MODELS.items() if not (origins and "spline" in name)}
    origins = origins or [1999, 2009]
    cells, rows = standard_cells(data, origins), {}
    for name, (model, options) in models.items():
        tested = jm.backtest(cells, model, origins, **options)
        found = pd.concat(rates(cells, name, origin, HORIZON) for origin in origins)
        found = found.query("deaths > 0")
        rows[name] = {
            **tested["error"].abs().groupby(tested["quantity"]).mean(),
            "ln m": np.log(found["rate"] * found["exposure"] / found["deaths"]).abs().mean(),
            "e0 in 95%": tested.query("quantity == 'e0'")["covered"].mean(),
        }
    table = pd.DataFrame(rows).T
    print(f"{cells.groupby(['country', 'sex']).ngroups} series from {origins}")
    print(table.assign(share=table["e0"] / table["e0"]["baseline"]).round(3))


def coverage(data: pd.DataFrame, origins: list[int]) -> None:
    """Of e0, and of the rates at single ages. The limits of a rate are widened for chance in the
    deaths, and cells that expect under 20 are left out."""
    rows = {}
    for origin in origins or [1989, 1999]:
        horizon = min(30, LAST_YEAR - origin)
        cells = standard_cells(data, [origin], horizon)
        for name in ("baseline", "alone", "pooled"):
            model, options = MODELS[name]
            tested = jm.backtest(cells, model, [origin], horizon=horizon, quantity="e0", **options)
            found = rates(cells, name, origin, horizon).eval("expected = rate * exposure")
            found = found.query("expected >= 20")
            reach = np.hypot(
                np.log(found["rate_upper"] / found["rate"]), 1.96 / found["expected"] ** 0.5
            )
            is_inside = np.log(found["deaths"].clip(0.5) / found["expected"]).abs() < reach
            by_age = is_inside.groupby(
                [found["year"], pd.cut(found["age"], BANDS, right=False)]
            ).mean()
            for ahead in range(10, horizon + 1, 10):
                own = tested[tested["horizon"] == ahead]
                row = {
                    "series": len(own),
                    "error": own["error"].abs().mean(),
                    "e0": own["covered"].mean(),
                }
                rows[origin, ahead, name] = row | by_age[origin + ahead].to_dict()
    print(pd.DataFrame(rows).T.sort_index().round(2).to_string())


def speed(data: pd.DataFrame, _: list[int]) -> None:
    fits = jm.fit(data, "heligman_pollard")
    fit = seconds(lambda: jm.fit(data, "heligman_pollard"), 3)
    # Series end in different years, so this is 50 years ahead on average.
    to = round(data.groupby(["country", "sex"])["year"].max().mean()) + 50
    fits.forecast(to).estimate("e0")
    future = seconds(lambda: fits.forecast(to).estimate("e0"), 1)
    print(f"The fit takes {fit:.2f} s. Intervals to {to} take {future / fit:.1f} times that.")
    recent = data.query(f"1970 <= year <= {LAST_YEAR}")
    for model in SURFACES:
        options = {"ages": (55, 89), "pool": "country" if model == "li_lee" else None}
        statuses = jm.fit_surface(recent, model, **options).table["status"].value_counts()
        took = seconds(lambda: jm.fit_surface(recent, model, **options), 2)  # noqa: B023
        print(f"{model} takes {took / fit:.2f} times: {statuses[statuses > 0].to_dict()}")
    print(f"The peak is {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB.")


def main(folder: str, task: str, *origins: str) -> None:
    warnings.simplefilter("ignore", jm.FitWarning)
    tasks = {"speed": speed, "standard": standard, "coverage": coverage}
    tasks[task](jm.read(folder), [int(origin) for origin in origins])


if __name__ == "__main__":
    main(*sys.argv[1:])
