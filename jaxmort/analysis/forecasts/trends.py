"""The trend of each series: its pace and its jump-off, by the method that was asked for."""

from collections.abc import Hashable

import numpy as np

from jaxmort.analysis.forecasts.family import Family
from jaxmort.analysis.forecasts.history import History, Trend
from jaxmort.analysis.forecasts.jump_off import (
    observed_correction,
    recent_curve,
    smooth_corrections,
)
from jaxmort.analysis.forecasts.pace import Pace, paces
from jaxmort.analysis.forecasts.plan import Plan

FEWEST_YEARS = 5
#: The standard deviation of a lasting change in the yearly pace of all log rates.
_DRIFT_DOUBT = 0.007
#: A pooled series keeps a share of its own departure from the common drift, which then fades by a
#: share each year. The first is for a trend from the deaths, and the second for one of parameters.
_OWN_SHARES, FADING = (0.25, 0.5), 0.03


def is_from_deaths(history: History, plan: Plan) -> bool:
    return plan.method == "curve" and not history.is_surface


def of_family(fitted: list[Trend], history: History, plan: Plan) -> list[Trend]:
    """From the trends of the model's own parameters, for series that were fitted together."""
    family, trends = Family([trend.past for trend in fitted]), fitted
    has_years = family.is_seen.any() and len(family.year) >= FEWEST_YEARS
    jump_off = plan.jump_off or ("corrected" if has_years else "fitted")
    log_rates = [past.log_rate for past in family.pasts]
    if has_years and is_from_deaths(history, plan):
        is_averaged = jump_off == "corrected"
        trends = [
            _from_deaths(trend, pace, is_averaged, history.tied is not None)
            for trend, pace in zip(fitted, paces(family), strict=True)
        ]
        if is_averaged:
            log_rates = [t.start + np.outer(t.past.year - t.past.year[-1], t.drift) for t in trends]
    elif has_years and history.tied is not None and not history.is_surface:
        # Tied curves are smoother than the rates that they stand for.
        trends = [t._replace(steps=p.steps) for t, p in zip(fitted, paces(family), strict=True)]
    if jump_off == "observed":
        return [trend._replace(correction=observed_correction(trend.past)) for trend in trends]
    if jump_off == "fitted" or not family.is_seen.any():
        return trends
    return [
        trend._replace(correction=value, own=(own, *trend.own), shared=(shared, *trend.shared))
        for trend, (value, own, shared) in zip(
            trends, smooth_corrections(family, log_rates), strict=True
        )
    ]


def _from_deaths(fitted: Trend, pace: Pace, is_averaged: bool, is_tied: bool) -> Trend:
    past, start, own = fitted.past, fitted.past.log_rate[-1], fitted.own
    if is_averaged:
        start, error = recent_curve(past, pace.drift)
        own = own if is_tied else (error,)  # tied curves agree from year to year, right or wrong
    return Trend(
        *(past, start, pace.drift, pace.backcast, pace.steps),
        own=(*own, pace.own),
        shared=(*fitted.shared, pace.shared),
        # Rates at the oldest ages have always moved less.
        doubt=_DRIFT_DOUBT * np.clip((110 - past.layout.age) / 30, 0, 1),
    )


def pooled(trends: list[Trend]) -> list[Trend]:
    """Each drift starts part of the way to the median of its pool and ends there, so that the gaps
    between the series level off."""
    kinds: dict[Hashable, list[Trend]] = {}
    for trend in trends:
        kinds.setdefault((trend.past.layout.age[0], len(trend.drift)), []).append(trend)
    medians = {kind: np.median([t.drift for t in own], axis=0) for kind, own in kinds.items()}

    def drawn(trend: Trend) -> Trend:
        common = medians[trend.past.layout.age[0], len(trend.drift)]
        share = _OWN_SHARES[trend.doubt is None]
        return trend._replace(drift=common, fading=share * (trend.drift - common))

    return list(map(drawn, trends))


def central(trend: Trend, year: np.ndarray) -> np.ndarray:
    """The log rates without any chance: (years, ages)."""
    ahead = (year - trend.past.year[-1])[:, None]
    state = trend.start + ahead * trend.drift + (1 - (1 - FADING) ** ahead) / FADING * trend.fading
    return (state if trend.logs is None else trend.logs(state, year)) + trend.correction
