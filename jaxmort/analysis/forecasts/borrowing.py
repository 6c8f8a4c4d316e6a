"""A trend from elsewhere: a number, a scale of improvements, or another forecast."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd

from jaxmort.analysis.forecasts import trends
from jaxmort.analysis.forecasts.chance import Chance, Kind, Source
from jaxmort.analysis.forecasts.given import matched, numbers, with_keys
from jaxmort.analysis.forecasts.history import Trend
from jaxmort.analysis.forecasts.plan import LARGEST_IMPROVEMENT, Plan
from jaxmort.analysis.forecasts.projection import Projection, chances_of, joined_across
from jaxmort.analysis.forecasts.walk import Walk
from jaxmort.analysis.interpolation import between
from jaxmort.analysis.tables.reading import FromRates
from jaxmort.analysis.tables.sexes import sex_codes
from jaxmort.errors import DataWarning, InputError, warn
from jaxmort.schedules.keys import describe, partners

#: Enough to find the rate that has a given q, to rounding.
_SWEEPS = 30


def standing(trend: Trend) -> Trend:
    """The jump-off alone, with its errors."""
    origin, cohorts = trend.past.year[-1:], trend.cohorts

    def at_start(source: Source) -> Source:
        error = source.error[:, :1]
        if cohorts is not None and source.cohorts is not None:
            error = error + cohorts.weight * source.cohorts[:, cohorts.place(origin)]
        return Source(error, kind=Kind.START if source.kind is Kind.TREND else source.kind)

    start = trends.central(trend, origin)[0]
    own, shared = (tuple(map(at_start, each)) for each in (trend.own, trend.shared))
    return Trend(trend.past, start, 0 * start, trend.backcast, own=own, shared=shared)


def from_forecast(
    walks: list[Walk | None], keys: pd.DataFrame, lending: Projection
) -> list[Walk | None]:
    """Borrow another forecast's trend: on every path, each age's rate changes as it does there."""
    found, notes, lenders, theirs = list(walks), dict[str, int](), lending.walks, lending.keys
    for series, (walk, match) in enumerate(zip(walks, matched(keys, theirs, "trend"), strict=True)):
        if walk is None:
            continue
        if (lender := lenders[match]) is None:
            raise InputError(f"The `trend` has no forecast for {describe(theirs, match)}.")
        found[series] = _borrowed(walk, lender, describe(theirs, match))
        if (age := lender.past.layout.age[0]) >= walk.past.layout.age[0] + 1:
            notes.setdefault(
                f"The `trend` starts at age {age:g}, whose pace is given to younger ages",
                series,
            )
        if (
            walk.origin in (*lending.shocks[match], *lending.plan.exclude)
            and walk.origin not in lender.past.year
        ):
            notes.setdefault(
                f"The `trend` leaves out {walk.origin:g}, so any shock in these rates of that year "
                "stays in them for ever; start from another year",
                series,
            )
    for words, series in notes.items():
        warn(f"{words} (first: {describe(keys, series)}).", DataWarning)
    return found


def _borrowed(walk: Walk, lender: Walk, name: str) -> Walk:
    known, wanted = np.append(lender.past.year, lender.year), np.append(walk.origin, walk.year)
    if wanted[-1] > known[-1] + 1e-9:
        raise InputError(f"The `trend` ends in {known[-1]:g}. Forecast it to {wanted[-1]:g} too.")
    if wanted[0] < known[0] - 1e-9:
        raise InputError(
            f"The `trend` of {name} begins in {known[0]:g}, and cannot carry rates forward from "
            f"{wanted[0]:g}."
        )
    change = np.vstack([lender.trend.backcast, lender.central - lender.start])
    change = between(wanted, known, change[:, _lender_ages(walk, lender)])
    return walk._replace(central=walk.start + change[1:] - change[0], chance=_chance(walk, lender))


def _lender_ages(walk: Walk, lender: Walk) -> np.ndarray:
    age = lender.past.layout.age
    return np.rint(walk.past.layout.age - age[0]).astype(int).clip(0, len(age) - 1)


def _chance(walk: Walk, lender: Walk) -> Chance:
    """The uncertainty of the future from the `lender`, whose trend is borrowed, and that of the
    starting rates from the walk itself."""
    lent = lender.chance.lent(walk.origin, _lender_ages(walk, lender))
    own = (source for source in walk.chance.sources if source.kind is not Kind.TREND)
    return lent._replace(sources=(*lent.sources, *own))


def together(projection: Projection, across: Sequence[Hashable]) -> Projection:
    """The projection with correlated paths for series that differ only in the keys `across`. They
    move together as they did in the past, or as the series whose trends they borrow did."""
    plan, history, keys, walks = (
        projection.plan,
        projection.history,
        projection.keys,
        projection.walks,
    )
    if isinstance(lending := plan.trend, Projection):
        match = (
            partners(keys, lending.keys, "") if len(lending.keys) > 1 else np.zeros(len(keys), int)
        )
        used, match = np.unique(match, return_inverse=True)
        lenders = together(lending.take(used), [n for n in lending.keys if n in across]).walks
        pairs = zip(walks, (lenders[number] for number in match), strict=True)
        walks = [
            walk and lender and walk._replace(chance=_chance(walk, lender))
            for walk, lender in pairs
        ]
    elif plan.trend is None and not set(across) <= set(
        joined := joined_across(history, plan, keys)
    ):
        own = {series: walk.trend for series, walk in enumerate(walks) if walk}
        found = chances_of(own, keys, history, plan, [*joined, *across])
        walks = [walk and walk._replace(chance=found[at]) for at, walk in enumerate(walks)]
    return replace(projection, walks=walks)


def from_scale(
    walks: list[Walk | None], keys: pd.DataFrame, plan: Plan, make_table: FromRates
) -> list[Walk | None]:
    """A number acts on the rates, and a frame on q."""
    if isinstance(plan.trend, Real):
        pace = np.log1p(-float(plan.trend))
        return [
            walk and walk._replace(central=walk.start + pace * (walk.year - walk.origin)[:, None])
            for walk in walks
        ]
    if not isinstance(scale := plan.trend, pd.DataFrame):
        raise InputError(
            "`trend` is a number such as 0.015, a frame of age, year and improvement, or another "
            f"forecast, not {type(scale).__name__}."
        )
    over = next((name for name in (plan.over, "year") if name in scale), None)
    theirs, parts = with_keys(scale, ["age", "improvement", *([] if over is None else [over])])
    tables = [_table(part, over) for part in parts]
    return [
        walk and _scaled(walk, tables[match], make_table, sex)
        for walk, match, sex in zip(
            walks, matched(keys, theirs, "trend"), sex_codes(keys), strict=True
        )
    ]


def _table(scale: pd.DataFrame, over: Hashable | None) -> pd.DataFrame:
    """Improvements by year and age. A scale without years holds for all."""
    age, improvement = (numbers(scale, name, "trend") for name in ("age", "improvement"))
    year = np.full(len(age), -np.inf) if over is None else numbers(scale, over, "trend")
    if np.abs(improvement).max() >= 2 * LARGEST_IMPROVEMENT:
        raise InputError(
            "The `trend` holds improvements as fractions, such as 0.015 for 1.5%, but one is "
            f"{improvement[np.abs(improvement).argmax()]:g}."
        )
    cells = pd.Series(improvement, [year, age])
    for _, own in cells.index[cells.index.duplicated()]:
        raise InputError(f"The `trend` has age {own:g} twice in one year. Remove the repeats.")
    table = cells.unstack()
    for row, column in np.argwhere(table.isna().to_numpy()):
        raise InputError(
            f"The `trend` lacks age {table.columns[column]:g} in {table.index[row]:g}, which other "
            "years have."
        )
    return table


@np.errstate(all="ignore")
def _scaled(walk: Walk, table: pd.DataFrame, make_table: FromRates, sex: int) -> Walk:
    """Each improvement holds until the next age and year that the scale lists."""
    layout, gaps = walk.past.layout, np.diff(walk.year, prepend=walk.origin)[:, None]
    rows = np.searchsorted(table.index, walk.year + 1e-9) - 1
    if rows[0] < 0:
        raise InputError(
            f"The `trend` begins in {table.index[0]:g}, but it must hold the improvements from "
            f"{walk.year[0]:g} on, as the rates are those of {walk.origin:g}."
        )
    columns = np.maximum(np.searchsorted(table.columns, layout.age + 1e-9) - 1, 0)
    factor = np.cumprod((1 - table.to_numpy()[rows][:, columns]) ** gaps, axis=0)

    def hazard(rate: np.ndarray) -> np.ndarray:
        own = rate if make_table.keeps_q else -np.log1p(-make_table(layout, rate, sex).qx)
        return np.where(np.isfinite(own), own, rate)  # q is 1 in the last row

    rate = np.exp(walk.start)
    wanted = -np.log1p(np.maximum(np.expm1(-hazard(rate)) * factor, 1e-15 - 1))
    rate = rate * wanted / hazard(rate)
    for _ in range(_SWEEPS):
        rate *= (ratio := wanted / hazard(rate))
        if np.abs(ratio - 1).max() < 1e-13:
            break
    return walk._replace(central=np.log(rate))
