"""The trend of each series: its pace and its jump-off, by the method that was asked for."""

from functools import cache, partial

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
_DRIFT_DOUBT = 0.006
#: A pooled series keeps a share of its own departure from the common drift, which then fades by
#: `_FADING` each year. `_OWN_SHARES` has that share for a trend of parameters, and then for a trend
#: from the deaths.
_OWN_SHARES, _FADING = (0.5, 0.25), 0.03
#: A series borrows from those whose ages start at most so many years after its own.
_LATER_START = 10
#: A rising trend in mortality fades by `_RISE_FADING` each year. A part of it, at most half of
#: `_SMALL_RISE`, does not fade.
_RISE_FADING, _SMALL_RISE = 0.1, 0.005


def is_from_deaths(history: History, plan: Plan) -> bool:
    return plan.method == "curve" and not history.is_surface


def sets_shocks_aside(history: History, plan: Plan) -> bool:
    return plan.robust and is_from_deaths(history, plan)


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
        # Tied curves agree from year to year even when wrong, so their scatter understates error.
        own = own if is_tied else (error,)
    return Trend(
        *(past, start, pace.drift, pace.backcast, pace.steps),
        own=(*own, pace.own),
        shared=(*fitted.shared, pace.shared),
        # Rates at the oldest ages have always moved less.
        doubt=_DRIFT_DOUBT * np.clip((110 - past.layout.age) / 30, 0, 1),
        rises_fade=True,
    )


def pooled(trends: list[Trend], history: History, plan: Plan) -> list[Trend]:
    """Each drift starts part of the way to the middle of its pool and ends there, so that the gaps
    between the series level off."""
    from_deaths = is_from_deaths(history, plan)
    middle = _middle_half if from_deaths else partial(np.median, axis=0)

    @cache
    def common(first: float, count: int) -> np.ndarray:
        if not (from_deaths or history.is_surface):  # the drifts are those of a law's parameters
            return middle([trend.drift for trend in trends])
        near = [own for own in trends if own.past.layout.age[0] <= first + _LATER_START]
        return middle(
            [np.interp(first + np.arange(count), t.past.layout.age, t.drift) for t in near]
        )

    def drawn(trend: Trend) -> Trend:
        drift = common(trend.past.layout.age[0], len(trend.drift))
        return trend._replace(drift=drift, fading=_OWN_SHARES[from_deaths] * (trend.drift - drift))

    return list(map(drawn, trends))


def _middle_half(drifts: list[np.ndarray]) -> np.ndarray:
    """The mean of the middle half of the drifts, which is smoother in age than their median."""
    ends = (len(drifts) + 1) // 4
    return np.sort(drifts, axis=0)[ends : len(drifts) - ends].mean(axis=0)


def central(trend: Trend, year: np.ndarray) -> np.ndarray:
    """The log rates without any chance: (years, ages)."""
    ahead = (year - trend.past.year[-1])[:, None]
    state = trend.start + ahead * trend.drift + _faded(ahead, _FADING) * trend.fading
    if trend.rises_fade:  # smooth in the drift, since a kink would grow into one in the rates
        small = trend.drift.clip(0, _SMALL_RISE)
        rise = np.maximum(trend.drift - _SMALL_RISE, 0) + small**2 / (2 * _SMALL_RISE)
        state -= rise * (ahead - _faded(ahead, _RISE_FADING))
    return (state if trend.logs is None else trend.logs(state, year)) + trend.correction


def _faded(ahead: np.ndarray, share: float) -> np.ndarray:
    """The sum over so many years of a pace of 1 that loses a share each year."""
    return (1 - (1 - share) ** ahead) / share
