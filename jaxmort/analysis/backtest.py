"""`jaxmort.backtest`: forecasts from past years, beside what then happened."""

import re
import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.analysis.arguments import check_count
from jaxmort.analysis.forecasts import estimates
from jaxmort.analysis.forecasts.history import History
from jaxmort.analysis.forecasts.of_fits import history_of_fits
from jaxmort.analysis.forecasts.plan import Plan
from jaxmort.analysis.forecasts.project import project
from jaxmort.analysis.forecasts.projection import STATUSES
from jaxmort.analysis.forecasts.series import years_of
from jaxmort.analysis.surfaces.history import history_of_surfaces
from jaxmort.analysis.surfaces.models import find_model
from jaxmort.analysis.surfaces.run import USUAL_AGES, fit_surfaces
from jaxmort.analysis.tables.observed import life_table
from jaxmort.analysis.tables.quantity import Quantities, as_quantities
from jaxmort.analysis.tables.summary import summarize
from jaxmort.engine.status import Status
from jaxmort.errors import DataWarning, InputError, warn
from jaxmort.fitting.intake import checked_schedules
from jaxmort.fitting.results import keyed
from jaxmort.fitting.run import fit_schedules
from jaxmort.fitting.settings import Settings, age_range
from jaxmort.io.ages import whole_if_possible
from jaxmort.io.keys import Keys
from jaxmort.kernels.law import Law
from jaxmort.kernels.laws import get_law
from jaxmort.kernels.tables.quantities import ageing_rate, death_rate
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
    jump_off: str | None = None,
    pool: Keys | None = None,
    exclude: Iterable[float] = (),
    paths: int = 1000,
    seed: int = 0,
    robust: bool = True,
    long_term_rate: float | Mapping[float, float] | None = None,
    convergence: float = 25,
    clip: int | None = None,
) -> pd.DataFrame:
    """Fit each model to the `window` years up to each origin, and forecast the next `horizon`.

    Args:
        data: deaths and central exposure by year, or rates.
        models: laws, and the models of `fit_surface`, such as "lee_carter".
        origins: the last years of the windows.
        window: their length in years, which is less where the data start later.
        horizon: the years to forecast from each.
        quantity: by default e0 and e65, as far as the fitted ages reach down.
        level: the coverage of the intervals.

    `by` and `ages` are those of `fit`, `clip` is that of `fit_surface`, and the other arguments are
    those of `Fits.forecast`. For "li_lee", `pool` goes to the model.

    Returns:
        The keys, `model`, `origin`, `horizon`, the year, `quantity`, `forecast`, `observed` (from
        the observed life table), `error` (the first less the second), `lower`, `upper`, `covered`
        and `status`. Years without data have no row. A value that the data do not show is
        `unobserved`, and is not scored.
    """
    for name, value in {"window": window, "horizon": horizon}.items():
        check_count(name, value, 300)
    listed, starts = _as_list(models), _as_list(origins)
    if not (listed and starts and window and horizon):
        raise InputError("A backtest needs a model, an origin, a `window` and a `horizon`.")
    if not all(isinstance(origin, Real) and np.isfinite(float(origin)) for origin in starts):
        raise InputError(f"`origins` are years as numbers, such as [1999, 2009], not {starts!r}.")
    # An iterator can be read only once, and every model and origin needs these.
    plan, ages = Plan.of_call(locals(), to=0), age_range(ages)
    asked = quantity if quantity is None or isinstance(quantity, Mapping) else _as_list(quantity)
    schedules, pieces = checked_schedules(data, by), []
    year, keys = years_of(schedules.keys, over), schedules.keys.copy()
    keys[over] = whole_if_possible(year)
    schedules, is_taught = replace(schedules, keys=keys), ~np.isin(year, plan.exclude)
    for model in listed:
        law = None if (surface := find_model(model)) else get_law(model)
        own_ages = ages or (USUAL_AGES if law is None else law.ages) or (0, np.inf)
        first = min(schedules.age[schedules.age >= own_ages[0]], default=own_ages[0])
        wanted = asked or [f"e{age}" for age in (0, 65) if age >= first] or [f"e{first:g}"]
        for origin in dict.fromkeys(starts):
            is_past = is_taught & (year > origin - window) & (year <= origin)
            past = schedules.take(np.flatnonzero(is_past))
            later = schedules.take(np.flatnonzero((year > origin) & (year <= origin + horizon)))
            if not (len(past) and len(later)):
                raise InputError(
                    f"The data need years both up to the origin {origin:g} and after it."
                )
            own = replace(plan, to=origin + horizon)
            if surface is not None:
                pool, own = (
                    (own.pool, replace(own, pool=None)) if surface.is_pooled else (None, own)
                )
                state = fit_surfaces(surface, past, ages, over, "central", clip, pool)
                history = history_of_surfaces(state)
            else:
                history = _history_of_law(past, Settings(get_law(model), own_ages), own, origin)
            projection = project(history, own, is_quiet=True)
            found = estimates.estimate(projection, wanted, level, cohort=False)
            observed = _observed(later, first, wanted, has_single_years=law is not None)
            found = found.merge(observed, on=[*schedules.keys.columns, "quantity"])
            pieces.append(found.assign(**{_MODEL: history.name, _ORIGIN: origin}))
    found = pd.concat(pieces, ignore_index=True)
    found = found[found[_OBSERVED].notna() | found[_UNSEEN]].reset_index(drop=True)
    has_forecast, is_unseen = found["value"].notna(), found[_UNSEEN]
    covered = found[_OBSERVED].between(found["lower"], found["upper"])
    if (is_unscored := is_unseen | ~has_forecast).any():  # they must not count as misses
        covered = covered.astype("boolean").mask(is_unscored)
    status = found["status"].astype(object).mask(has_forecast & is_unseen, "unobserved")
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
        "covered": covered,
        "status": status.astype(pd.CategoricalDtype([*STATUSES, "unobserved"])),
    }
    keys = found[[name for name in schedules.keys.columns if name != over]]
    troubles = {
        "are unobserved and not scored, as the data end too young or are grouped at that age (ask "
        "for a `quantity` of whole groups within the data, such as '10q55')": is_unseen.to_numpy(),
        "have no forecast": ~has_forecast.to_numpy(),
    }
    warn_of_schedules(keys, troubles, opening=f"Of {len(keys):,} rows")
    return keyed(keys, {name: column.array for name, column in columns.items()})


_MODEL, _ORIGIN = "jaxmort.model", "jaxmort.origin"
_OBSERVED, _UNSEEN = "jaxmort.observed", "jaxmort.unseen"
#: A life table's warnings offer an argument that a backtest does not have.
_ADVICE_TO_CLOSE = re.compile(r"[;,:] (or )?set `close[^(]*(?= \(first)")
#: In a wider group, an observed table's guess at the ages of death moves life expectancy.
_WIDEST_GROUP = 5


def _as_list(given: Any) -> list[Any]:
    return list(given) if pd.api.types.is_list_like(given) else [given]


def _history_of_law(past: Schedules, settings: Settings, plan: Plan, origin: float) -> History:
    """Fit the past, and name the cells and years that a fit would."""
    state = fit_schedules(past, settings)
    status = state.estimates.status
    troubles = {"with cells that are left out": state.estimates.dropped > 0}
    troubles |= {
        f"{each.name}, and stepped over": status == each
        for each in (Status.no_data, Status.invalid)
    }
    warn_of_schedules(
        state.keys,
        troubles,
        lambda row: state.table["message"].iloc[row],
        see="the table of `fit` on these years",
        opening=f"Of {len(state):,} schedules up to {origin:g}",
    )
    return history_of_fits(state, plan)


def _observed(
    schedules: Schedules, first: float, quantity: Quantities, *, has_single_years: bool
) -> pd.DataFrame:
    """The quantities of the observed tables, for a model that `has_single_years` of age within the
    data's groups, or one rate for each."""
    schedules, names = schedules.between(first, np.inf), list(schedules.keys.columns)
    rows, cells = np.nonzero(schedules.present)
    columns = {"age": schedules.age[cells], "width": schedules.width[cells]}
    columns |= {name: values[rows, cells] for name, values in schedules.values.items()}
    frame = keyed(schedules.keys, columns, schedules.present.sum(axis=1))
    with warnings.catch_warnings(record=True, action="always") as said:
        warnings.filterwarnings("ignore", "[^.]* values are extrapolated")  # the rows say so
        found = summarize(life_table(frame, by=names), quantity, by=names)
    for each in said:
        warn(_ADVICE_TO_CLOSE.sub("", str(each.message)), each.category)  # type: ignore[arg-type]
    is_wide = frame["width"].between(_WIDEST_GROUP, np.inf, inclusive="neither")
    if is_wide.any():
        warn(
            f"The observed tables put deaths midway through groups of over {_WIDEST_GROUP} years "
            f"(first at age {frame['age'][is_wide].min():g}), and a forecast does not. That adds "
            "to the errors; use narrower groups.",
            DataWarning,
        )
    is_unseen = found["status"] == "extrapolated"
    for label, one in as_quantities(quantity).items():
        if has_single_years and one.function in (death_rate, ageing_rate):  # these read whole rows
            grouped = frame.loc[(frame["age"] == one.age) & (frame["width"] > 1), names]
            is_grouped = found[names].merge(grouped.assign(**{_UNSEEN: 1}), "left")[_UNSEEN].notna()
            is_unseen |= is_grouped & (found["quantity"] == label)
    observed = {_OBSERVED: found["value"].mask(is_unseen), _UNSEEN: is_unseen}
    return found[[*names, "quantity"]].assign(**observed)
