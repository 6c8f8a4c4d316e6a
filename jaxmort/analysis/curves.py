"""What is drawn of a fit, in plots and in the report: observed cells and fitted curves."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy import special

from jaxmort.analysis.delta import bands, normal_quantile
from jaxmort.analysis.graduation.totals import Totals
from jaxmort.analysis.inference.estimate import estimate
from jaxmort.analysis.tables.fitted import first_ages
from jaxmort.engine.model import Model
from jaxmort.engine.status import Status
from jaxmort.errors import FitWarning
from jaxmort.fitting.results import count_parameters
from jaxmort.fitting.settings import Prepared
from jaxmort.fitting.state import FitState
from jaxmort.io.keys import Keys
from jaxmort.kernels.grid import ROOM, Grid, make_grid
from jaxmort.kernels.rates import ACCUMULATING, sampled
from jaxmort.runtime.blocks import map_schedules
from jaxmort.schedules.conversions import with_probabilities

#: An open group is drawn as wide as the group before it, and at most this wide.
_OPEN_WIDTH = 5.0
#: The share of correct fits that have any misfit.
_CHANCE = 0.05


class Cells(NamedTuple):
    """The data against the fit, as (schedules, intervals). Values are for one year of age."""

    start: np.ndarray  # (intervals,)
    end: np.ndarray  # (intervals,); finite, even for an open group
    observed: np.ndarray  # NaN where missing
    fitted: np.ndarray
    residual: np.ndarray  # NaN where the cell had no part in the fit
    misfit: np.ndarray  # (schedules,): the typical relative error that chance does not explain
    is_grouped: np.ndarray  # (intervals,): not one year wide, so not a point of the curve
    has_counts: bool

    @property
    def middle(self) -> np.ndarray:
        return (self.start + self.end) / 2

    @property
    def residual_label(self) -> str:
        return "Deviance residual" if self.has_counts else "ln(observed / fitted)"


class Curves(NamedTuple):
    """Fitted laws, as (schedules, single years); NaN beyond each schedule's own ages."""

    middle: np.ndarray  # (years,)
    fitted: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    components: dict[str, np.ndarray]  # they add up to `fitted`


def measure(fits: FitState) -> str:
    """What is drawn: "rate" if rates were fitted, and otherwise "probability"."""
    return "rate" if fits.observations.target == "rate" else "probability"


def measure_label(fits: FitState) -> str:
    return (
        "Deaths per person-year"
        if measure(fits) == "rate"
        else "Probability of dying within a year"
    )


def cells(fits: FitState) -> Cells:
    prepared, estimates, target = fits.prepared, fits.estimates, measure(fits)
    problem, schedules, data = prepared.problem, prepared.schedules, prepared.observations.data
    has_counts, width = prepared.observations.has_counts, schedules.width
    fitted = problem.curve().values(estimates.theta, target)
    fitted = np.where(_has_curve(fits)[:, None], fitted, np.nan)
    observed = _observed(prepared)
    with np.errstate(all="ignore"):
        if has_counts:
            residual = _deviance_residuals(observed, fitted, np.asarray(data.exposure), target)
        else:
            residual = np.log(observed / fitted)
        is_used = np.isfinite(residual) & (True if data.weights is None else data.weights > 0)
        squares, count = np.sum(residual**2, axis=1, where=is_used), is_used.sum(axis=1)
        if has_counts:
            freedom = np.maximum(count - count_parameters(problem, estimates), 1)
            excess = np.maximum(squares - special.chdtri(freedom, _CHANCE), 0)
            misfit = np.sqrt(excess / np.sum(data.deaths, axis=1, where=is_used))
        else:
            misfit = np.sqrt(squares / count)
        fitted = np.where(schedules.present, fitted, np.nan)
        if target == "probability":
            observed, fitted = (
                np.where(np.isinf(width), np.nan, -np.expm1(np.log1p(-q) / width))
                for q in (observed, fitted)
            )
    residual = np.where(is_used, residual, np.nan)
    return Cells(
        schedules.age, _ends(prepared), observed, fitted, residual, misfit, width != 1, has_counts
    )


def total_cells(fits: FitState, by: Keys) -> tuple[pd.DataFrame, Cells]:
    """Of actual and expected deaths that are added over all keys but those of `by`."""
    totals, own, data = Totals.of(fits, by), cells(fits), fits.observations.data
    fitted = fits.problem.curve().values(fits.estimates.theta, measure(fits))
    is_used = np.isfinite(own.residual) & fits.schedules.present
    with np.errstate(all="ignore"):
        parts = data.exposure, data.deaths, fitted * data.exposure
        exposure, actual, expected = (totals.sum(values, is_used) for values in parts)
        residual = _deviance_residuals(
            actual / exposure, expected / exposure, exposure, measure(fits)
        )
    blank = np.full_like(residual, np.nan)
    return totals.keys, own._replace(
        observed=blank, fitted=blank, residual=residual, misfit=blank[:, 0]
    )


def curves(fits: FitState, rows: np.ndarray, level: float | None = None) -> Curves:
    """The curves of some schedules. Bands and components come only with a `level`."""
    prepared, target = fits.prepared, measure(fits)
    model, schedules, end = prepared.problem.model, prepared.schedules, _ends(prepared)
    estimates = jax.tree.map(lambda values: values[rows], fits.estimates)
    age = np.arange(schedules.age[0], end.max() - 1e-9)
    curve = fits.problem.curve(age)
    present = schedules.present[rows]
    first = np.min(np.where(present, schedules.age, np.inf), axis=1, keepdims=True)
    last = np.max(np.where(present, end, 0), axis=1, keepdims=True)
    is_drawn = (age + 1 > first) & (age < last) & _has_curve(fits)[rows, None]

    def drawn(values: np.ndarray) -> np.ndarray:
        return np.where(is_drawn, values[:, : len(age)], np.nan)

    fitted = drawn(curve.values(estimates.theta, target))
    lower = upper = np.full_like(fitted, np.nan)
    components = {}
    if level is not None:
        ends = bands(curve, estimates, level)
        lower, upper = drawn(ends[f"{target}_lower"]), drawn(ends[f"{target}_upper"])
        if model.law.components is not None:
            grid = make_grid(age, 1.0, curve.offset, pad=ROOM)
            shares = map_schedules(_shares, model, grid, estimates.theta, curve.placement)
            components = {name: fitted * drawn(share) for (_, name), share in shares.items()}
    return Curves(age + 0.5, fitted, lower, upper, components)


def worst_first(fits: FitState, misfit: np.ndarray) -> np.ndarray:
    """Failures come first, and then the rest by misfit, and by dispersion where they have none."""
    estimates = fits.estimates
    failure = np.where(estimates.status > Status.boundary, estimates.status, 0).astype(int)
    return np.lexsort((-estimates.dispersion, -np.nan_to_num(misfit), -failure))


def life_expectancy(fits: FitState, level: float) -> pd.DataFrame:
    """At the age from which most schedules were fitted. It is NaN for those that start later."""
    ages, counts = np.unique(first_ages(fits.prepared), return_counts=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # about a quantity that nobody asked for
        return estimate(
            fits, f"e{float(ages[np.argmax(counts)])!r}".removesuffix(".0"), level=level
        )


def _has_curve(fits: FitState) -> np.ndarray:
    """The objective is NaN without data, and where the law is negative at some fitted age."""
    return np.isfinite(fits.estimates.objective)


def _ends(prepared: Prepared) -> np.ndarray:
    age, width = prepared.schedules.age, prepared.schedules.width
    before = np.minimum(np.concatenate([[_OPEN_WIDTH], width[:-1]]), _OPEN_WIDTH)
    return age + np.where(np.isinf(width), before, width)


def _observed(prepared: Prepared) -> np.ndarray:
    """Each interval's rate or probability, also where survivors or a table's deaths were fitted."""
    target, data = prepared.observations.target, prepared.observations.data
    values, exposure = np.asarray(data.deaths), np.asarray(data.exposure)
    with np.errstate(all="ignore"):
        if target == "survivors":
            survivors = replace(prepared.schedules, values={"survivors": values})
            observed = with_probabilities(survivors).values["probability"]
        elif target == "deaths":
            observed = np.minimum(values / (1 - np.nancumsum(values, axis=1) + values), 1)
        else:
            observed = values / exposure
    is_possible = (observed >= 0) & np.isfinite(observed) & (exposure > 0)
    is_possible &= prepared.schedules.present  # an anchor's point is no observation
    if target != "rate":
        is_possible &= (observed <= 1) & np.isfinite(prepared.schedules.width)
    return np.where(is_possible, observed, np.nan)


def _deviance_residuals(
    observed: np.ndarray, fitted: np.ndarray, exposure: np.ndarray, target: str
) -> np.ndarray:
    """Poisson for rates, and binomial for probabilities."""
    divergence = special.kl_div(observed, fitted)
    if target == "probability":
        divergence += special.kl_div(1 - observed, 1 - fitted)
    return np.sign(observed - fitted) * np.sqrt(2 * exposure * np.maximum(divergence, 0))


def _shares(model: Model, grid: Grid, theta: Array) -> dict[tuple[int, str], Array]:
    """Each component's share of the deaths in a year. The numbers keep the law's own order."""
    law = model.law
    assert law.components is not None
    components, values = law.components, model.reported(theta)[: len(law.parameters)]

    def part(name: str) -> Array:
        return sampled(lambda x: components(x, *values)[name] + 0 * x, law.defines, grid)

    terms = list(components(grid.age, *values))
    parts = jnp.stack(list(map(part, terms)))
    if law.defines in ACCUMULATING:
        parts = jnp.subtract(*jnp.split(parts, 2, axis=1))
    return dict(zip(enumerate(terms), parts / parts.sum(axis=0), strict=True))


def parameter_bands(fits: FitState, name: str, level: float, is_log: bool) -> list[np.ndarray]:
    """The ends of a parameter's intervals, symmetric on its axis as far as its bounds allow."""
    value = fits.table[name].to_numpy()
    half = normal_quantile(level) * fits.table[f"{name}_se"].to_numpy()
    ends = [value - half, value + half]
    if is_log:
        ends = [value * np.exp(sign * np.minimum(half / value, 50)) for sign in (-1, 1)]
    limits = dict(zip(fits.model.names, zip(*fits.problem.limits, strict=True), strict=True))
    return [np.clip(end, *limits.get(name) or fits.law.limits(name)) for end in ends]
