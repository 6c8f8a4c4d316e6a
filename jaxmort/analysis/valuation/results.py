"""What a valuation gives as frames: totals with their errors, cash flows and sensitivities."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermevander

from jaxmort.analysis.delta import normal_quantile
from jaxmort.analysis.forecasts.chance import Kind
from jaxmort.analysis.forecasts.series import members_of
from jaxmort.analysis.inference.joint import PartialGroupError
from jaxmort.analysis.valuation.fit_risk import FitRisk
from jaxmort.analysis.valuation.interest import Interest
from jaxmort.analysis.valuation.program import Output
from jaxmort.analysis.valuation.run import Valuation
from jaxmort.analysis.valuation.totals import Totals, added
from jaxmort.analysis.valuation.trend_risk import Skew, Slopes, linear_variances, skew
from jaxmort.errors import FitWarning, warn
from jaxmort.fitting.results import keyed
from jaxmort.io.ages import whole_if_possible
from jaxmort.io.keys import Keys

#: Totals whose derivatives are in memory at once.
_BATCH = 1024


def total(valuation: Valuation, by: Keys | None, level: float) -> pd.DataFrame:
    z, totals = normal_quantile(level), Totals.of(valuation.lives.members, by)
    groups, curves = members_of(totals.of_row), valuation.basis.curves
    fit = curves and FitRisk(curves)
    parts = [
        _risks(valuation, fit, groups[at : at + _BATCH]) for at in range(0, len(groups), _BATCH)
    ]
    of_lives, of_fit, linear, hermite, rest = map(np.concatenate, zip(*parts, strict=True))
    if np.isnan(of_fit).any():
        warn(
            "Some totals have no `se_fit`, and so no interval: their fits have no standard errors, "
            "or were saved without the rest of their group.",
            FitWarning,
        )
    hermite[:, 1] += 1
    hermite *= np.sqrt(linear)[:, None]
    normal = hermite[:, 1] ** 2 + linear * rest
    of_trend = normal + hermite[:, 2:] ** 2 @ [2, 6]
    spread = np.sqrt(normal + np.maximum(of_fit, 0))
    # The Cornish–Fisher expansion, in which the skew counts by the trend's share of the spread.
    hermite[:, 2:] *= (hermite[:, 1] / (spread + 1e-300))[:, None] ** [2, 3]
    hermite[:, 1] = spread
    value = np.bincount(totals.of_row, valuation.value)
    lower, upper = value + hermevander([-z, z], 3) @ hermite.T
    variances = {"se_fit": of_fit, "se_trend": of_trend, "se_lives": of_lives}
    columns = {"value": value, "se": np.sqrt(np.maximum(of_fit, 0) + of_trend)}
    columns |= {"lower": np.maximum(lower, 0), "upper": upper}
    return keyed(
        totals.keys, columns | {n: np.sqrt(np.maximum(v, 0)) for n, v in variances.items()}
    )


def gradients(
    valuation: Valuation, fit: FitRisk | None, groups: list[np.ndarray]
) -> tuple[np.ndarray, Any, list[Slopes]]:
    """For the total of each group: its variance among lives, its gradient in the fits, and its
    slopes in any forecast's log rates."""
    members, count = np.concatenate(groups), len(groups)
    order = np.argsort(members)
    members, owner = members[order], np.repeat(np.arange(count), list(map(len, groups)))[order]
    of_lives, in_fits, slopes, has_error = np.zeros(count), 0, [], _has_own_error(valuation)
    for own, (variance, in_theta, in_logs) in valuation.run(Output.RISK, members):
        total, amount = owner[np.searchsorted(members, own)], valuation.benefit.amount[own]
        of_lives += np.bincount(total, amount**2 * variance, count)
        for life, lives in enumerate(valuation.people(own)):
            if fit is not None:
                weight = (amount * has_error[lives])[:, None]
                in_fits += fit.gradient(lives, total, count, weight * in_theta[life])
            if in_logs is not None:
                slopes.append(Slopes.of(valuation, lives, total, amount, in_logs[:, life]))
    return of_lives, in_fits, slopes


def _has_own_error(valuation: Valuation) -> np.ndarray:
    """By life: whether its rates have the error of its fit's θ. A forecast that starts from the
    mean of several fits has the error of that mean instead."""
    basis = valuation.basis
    if basis.projection is None:
        return np.ones(len(basis.sex), bool)
    kinds = [[own.kind for own in walk.chance.sources] for walk in basis.projection.walks if walk]
    return np.array([Kind.THETA in own for own in kinds])[basis.series]


def _risks(
    valuation: Valuation, fit: FitRisk | None, groups: list[np.ndarray]
) -> tuple[np.ndarray, ...]:
    """Variances from the lives, the fit and the trend to first order, and the trend's `Skew`."""
    basis, count = valuation.basis, len(groups)
    of_lives, in_fits, slopes = gradients(valuation, fit, groups)
    try:
        of_fit = np.zeros(count) if fit is None else fit.variance(in_fits)
    except PartialGroupError:
        of_fit = np.full(count, np.nan)
    linear, bent = np.zeros(count), Skew(np.zeros((count, 4)), np.zeros(count))
    if basis.projection is not None and basis.surfaces is not None:
        walks = [walk for walk in basis.projection.walks if walk]
        found = linear_variances(walks, basis.surfaces, slopes, count)
        of_fit, linear = of_fit + found[Kind.START], found[Kind.TREND]
        if linear.any():
            bent = skew(valuation, walks, groups, basis.projection.plan.paths)
    return of_lives, of_fit, linear, *bent


def cash_flows(valuation: Valuation, by: Keys | None) -> pd.DataFrame:
    """Without interest, the derivative in a year's discount factor is that year's payments."""
    totals = Totals.of(valuation.lives.members, by)
    payment = np.zeros((len(totals.keys), valuation.rows.max()))
    for total, in_factor, _ in in_discount(valuation, totals, Interest.of(0)):
        payment[total, : in_factor.shape[1]] += in_factor
    is_paid = payment > 1e-12 * payment.sum(axis=1, keepdims=True)
    years = np.max(is_paid * np.arange(payment.shape[1]), axis=1) + 1
    total, year = np.nonzero(np.arange(payment.shape[1]) < years[:, None])
    label = whole_if_possible((valuation.lives.year or 0.0) + year)
    return keyed(totals.keys, {"year": label, "payment": payment[total, year]}, years)


def in_discount(
    valuation: Valuation, totals: Totals, interest: Interest
) -> Iterator[tuple[np.ndarray, ...]]:
    """Some totals, and parts of their derivatives in the factors and the forces of a discount."""
    for own, gradient in valuation.run(Output.DISCOUNT, np.arange(len(valuation.rows)), interest):
        yield added(totals.of_row[own], valuation.benefit.amount[own], *gradient.swapaxes(0, 1))
