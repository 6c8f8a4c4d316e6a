"""`jaxmort.backtest`: forecasts from past years, beside what then happened."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxmort.analysis.arguments import check_count
from jaxmort.analysis.forecasts import results
from jaxmort.analysis.forecasts.history import history_of_fits
from jaxmort.analysis.forecasts.lee_carter import USUAL_AGES, fit_lee_carter
from jaxmort.analysis.forecasts.projection import Plan, project, years_of
from jaxmort.analysis.tables.observed import life_table
from jaxmort.analysis.tables.quantity import Quantities
from jaxmort.analysis.tables.summary import summarize
from jaxmort.errors import InputError
from jaxmort.fitting.intake import checked_schedules
from jaxmort.fitting.results import keyed
from jaxmort.fitting.run import fit_schedules
from jaxmort.fitting.settings import Settings, age_range
from jaxmort.io.keys import Keys
from jaxmort.kernels.law import Law
from jaxmort.kernels.laws import get_law
from jaxmort.schedules.packing import Schedules
from jaxmort.schedules.trouble import warn_of_schedules


def backtest(
    data: pd.DataFrame,
    models: str | Law | Sequence[str | Law],
    origins: Iterable[float],
    window: int = 35,
    horizon: int = 10,
    *,
    quantity: Quantities | None = None,
    level: float = 0.95,
    by: Keys | None = None,
    ages: tuple[float, float] | None = None,
    over: Hashable = "year",
    method: str = "curve",
    jump_off: str = "corrected",
    pool: Keys | None = None,
    exclude: Iterable[float] = (),
    paths: int = 1000,
    seed: int = 0,
) -> pd.DataFrame:
    """Fit each model to the `window` years up to each origin, and forecast the next `horizon`.

    Args:
        data: deaths and exposure by year.
        models: laws, and "lee_carter".
        origins: the last years of the windows.
        window: their length in years.
        horizon: the years to forecast from each.
        quantity: by default e0 and e65, as far as the fitted ages reach down.
        level: the coverage of the intervals.

    `by` and `ages` are those of `fit`, and the other arguments those of `Fits.forecast`.

    Returns:
        The keys, `model`, `origin`, `horizon`, the year, `quantity`, `forecast`, `observed` (from
        the observed life table), `error` (the first less the second), `lower`, `upper`, `covered`
        and `status`. Years without data have no row.
    """
    for name, value in {"window": window, "horizon": horizon}.items():
        check_count(name, value, 300)
    listed = [models] if isinstance(models, str | Law) else list(models)
    starts = list(origins) if isinstance(origins, Iterable) else [origins]
    if not (listed and starts and window and horizon):
        raise InputError("A backtest needs a model, an origin, a `window` and a `horizon`.")
    plans = {
        origin: Plan(origin, over, method, jump_off, pool, exclude, paths, seed)
        for origin in starts
    }
    schedules, pieces = checked_schedules(data, by), []
    year = years_of(schedules.keys, over)
    for model in listed:
        law = None if model == "lee_carter" else get_law(model)
        own_ages = age_range(ages) or (USUAL_AGES if law is None else law.ages) or (0, np.inf)
        first = max(own_ages[0], schedules.age[0])
        wanted = quantity or [f"e{age}" for age in (0, 65) if age >= first] or [f"e{first:g}"]
        for origin, plan in plans.items():
            past = schedules.take(np.flatnonzero((year > origin - window) & (year <= origin)))
            later = schedules.take(np.flatnonzero((year > origin) & (year <= origin + horizon)))
            if not (len(past) and len(later)):
                raise InputError(
                    f"The data need years both up to the origin {origin:g} and after it."
                )
            if law is None:
                history = fit_lee_carter(past, own_ages, over, "central").history()
            else:
                history = history_of_fits(fit_schedules(past, Settings(law, own_ages)))
            projection = project(history, replace(plan, to=origin + horizon), is_quiet=True)
            found = results.estimate(projection, wanted, level, cohort=False)
            found = found.merge(
                _observed(later, first, wanted), on=[*schedules.keys.columns, "quantity"]
            )
            pieces.append(found.assign(**{_MODEL: history.name, _ORIGIN: origin}))
    found = pd.concat(pieces, ignore_index=True)
    is_known = found["value"].notna() & found[_OBSERVED].notna()
    columns = {
        "model": found[_MODEL],
        "origin": found[_ORIGIN],
        "horizon": found[over] - found[_ORIGIN],
        str(over): found[over],
        "quantity": found["quantity"],
        "forecast": found["value"],
        "observed": found[_OBSERVED],
        "error": found["value"] - found[_OBSERVED],
        **{"lower": found["lower"], "upper": found["upper"]},
        "covered": found[_OBSERVED].between(found["lower"], found["upper"]),
        "status": found["status"],
    }
    keys = found[[name for name in schedules.keys.columns if name != over]]
    is_missing = (~is_known & found[_OBSERVED].notna()).to_numpy()
    warn_of_schedules(keys, {"have no forecast": is_missing}, opening=f"Of {len(keys):,} rows")
    frame = keyed(keys, {name: column.array for name, column in columns.items()})
    return frame[found[_OBSERVED].notna().to_numpy()].reset_index(drop=True)


_MODEL, _ORIGIN, _OBSERVED = "jaxmort.model", "jaxmort.origin", "jaxmort.observed"


def _observed(schedules: Schedules, first: float, quantity: Quantities) -> pd.DataFrame:
    schedules, names = schedules.between(first, np.inf), list(schedules.keys.columns)
    rows, cells = np.nonzero(schedules.present)
    columns = {"age": schedules.age[cells], "width": schedules.width[cells]}
    columns |= {name: values[rows, cells] for name, values in schedules.values.items()}
    frame = keyed(schedules.keys, columns, schedules.present.sum(axis=1))
    return summarize(life_table(frame, by=names), quantity, by=names).rename(
        columns={"value": _OBSERVED}
    )
