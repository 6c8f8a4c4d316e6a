"""Deaths and exposure by single years of age, from their totals in age groups.

This is a composite link model with two smooth curves: the death rate, and the sizes of the cohorts
that it has thinned. Exposure is their product, so an open group need not be stationary.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmort.engine.model import Box
from jaxmort.engine.objective import Quadratic
from jaxmort.engine.penalised.batch import Batch
from jaxmort.engine.penalised.model import Deviance
from jaxmort.engine.penalised.optimum import search
from jaxmort.engine.penalised.reml import Prior
from jaxmort.engine.penalised.terms import Declaration, Term
from jaxmort.engine.splines.structure import within_curves
from jaxmort.kernels.grid import Numbers
from jaxmort.kernels.laws.splines import SPLINE, cubic
from jaxmort.kernels.special import log
from jaxmort.kernels.spline import Smoothing, Spline
from jaxmort.kernels.tables.separation import LAST_AGE
from jaxmort.runtime.blocks import map_schedules
from jaxmort.runtime.devices import Placement

YEARS = np.arange(LAST_AGE + 1.0)
#: The logarithm of the cohorts' size is a spline with knots `_KNOT_YEARS` apart. Its first and
#: second differences have the penalty `_COHORT_PENALTY`.
_KNOT_YEARS, _COHORT_PENALTY = 5, 9.0
_COHORTS = cubic(YEARS[:, None] / _KNOT_YEARS + 1 - np.arange(LAST_AGE // _KNOT_YEARS + 3))
#: The size of one cohort strays from that spline by about this share.
_IRREGULARITY = 0.05
#: Each ln m is drawn towards a usual one by this weight, which matters only where there are no
#: deaths.
_FAINT = 1e-3
_USUAL = np.log(0.01 * (YEARS + 1) ** -3 + 2e-4 + 1 / (1 + np.exp(10.6 - 0.1 * YEARS)))
_PART = 512


class Grouped(NamedTuple):
    """(schedules, groups), with zeros where a group is not to be used."""

    deaths: Numbers
    exposure: Numbers
    last: Numbers  # by schedule: the age above which the rate follows Kannisto's law


class Ungrouped(NamedTuple):
    """(schedules, `YEARS`). Only their shapes within each group count."""

    rate: np.ndarray
    exposure: np.ndarray
    is_optimum: np.ndarray


def ungrouped(parts: np.ndarray, data: Grouped, placement: Placement) -> Ungrouped:
    """`parts` is (`YEARS`, groups): the share of each year that lies in each group."""
    spare = [(0, 0), (0, -parts.shape[1] % 32)]  # so that most layouts share a program
    parts, deaths, exposure = (np.pad(values, spare) for values in (parts, *data[:2]))
    data = Grouped(deaths, exposure, data.last)
    found = [
        _fit(parts, Grouped._make(own[at : at + _PART] for own in data), placement)
        for at in range(0, len(data.last), _PART)
    ]
    return Ungrouped._make(map(np.concatenate, zip(*found, strict=True)))


@np.errstate(all="ignore")
def _fit(parts: np.ndarray, data: Grouped, placement: Placement) -> Ungrouped:
    count, size = len(data.last), SPLINE.size + _COHORTS.shape[1]
    numbers, each = np.arange(count * size).reshape(count, size), np.eye(size)[SPLINE.size :]
    of_rates = np.pad(SPLINE.smoothing.differences, [(0, 0), (0, len(each))])
    of_cohorts = np.vstack([np.diff(each, order, axis=0) for order in (1, 2)])
    differences = np.vstack(
        [SPLINE.smoothing.usual**0.5 * of_rates, _COHORT_PENALTY**0.5 * of_cohorts]
    )
    groups, ones = np.arange(count), np.ones((count, 1, 1))
    penalty = within_curves(Smoothing(differences, 1, 0, is_learnt=False), numbers, groups, count)
    terms = [Term(owner, column) for owner, column in enumerate(numbers.T)]
    batch, endless = (
        Batch(Declaration(groups, size, terms, (penalty,)), placement),
        np.full(size, np.inf),
    )
    end = search(
        *(batch, Deviance(_quadratic, SPLINE, lanes=8), parts, data, Box(-endless, endless)),
        *(endless < 0, _start(parts, data), (ones,), (Prior(ones, 0 * ones[:, 0, 0]),)),
    )
    rate, exposure = map_schedules(_the_years, SPLINE, None, (end.theta, data.last), placement)
    return Ungrouped(rate, exposure, end.has_ended & np.isfinite(end.deviance))


def _start(parts: np.ndarray, data: Grouped) -> np.ndarray:
    """The usual rates, at the level of the schedule's deaths, and cohorts of one size."""
    usual, basis = np.exp(_USUAL), SPLINE.basis.given[: len(YEARS)]
    alive = np.exp(-np.cumsum(usual))
    expected = data.exposure @ np.nan_to_num((alive * usual) @ parts / (alive @ parts))
    level = np.log((data.deaths.sum(axis=1) + 1) / (expected + 1)).clip(-1, 1)
    shape = np.linalg.lstsq(basis, _USUAL - SPLINE.offset.given[: len(YEARS)])[0]
    size = np.nan_to_num(
        np.log(data.exposure.sum(axis=1) / ((data.exposure > 0) @ (alive @ parts)))
    )
    return np.hstack([shape + level[:, None], np.outer(size, np.ones(_COHORTS.shape[1]))])


def _the_years(spline: Spline, _: None, row: tuple[Array, Numbers]) -> tuple[Array, Array]:
    theta, last = row
    rate = spline.rates(jnp.append(theta[: spline.size], last), YEARS, 1.0)
    alive = jnp.exp(_COHORTS @ theta[spline.size :] + rate - jnp.cumsum(rate))
    return rate, alive * jnp.where(YEARS < LAST_AGE, -jnp.expm1(-rate), 1.0) / rate


def _quadratic(spline: Spline, parts: Numbers, row: tuple[Grouped, Array]) -> Quadratic:
    """The Poisson deviance of each group's deaths, plus the weighted squared errors of its log
    exposure, and of each year's log rate about the usual one."""
    (deaths, exposure, last), theta = row
    is_used = exposure > 0
    given = jnp.where(is_used, exposure, 1.0)

    def errors(theta: Array) -> Array:
        rate, lived = _the_years(spline, None, (theta, last))
        died, lived = (jnp.where(is_used, own @ parts, 1.0) for own in (rate * lived, lived))
        return jnp.concatenate([log(died / lived), log(lived / given), log(rate) - _USUAL])

    jacobian, found = jax.jacfwd(lambda theta: (errors(theta),) * 2, has_aux=True)(theta)
    log_rate, others = jnp.split(found, [len(deaths)])
    years = jnp.clip(parts.sum(axis=0), 1, _KNOT_YEARS)
    weight = is_used / ((_IRREGULARITY / years) ** 2 + 1 / given)
    weight = jnp.concatenate([weight, jnp.full(len(YEARS), _FAINT)])
    expected = exposure * jnp.exp(log_rate)
    surprise = deaths * (log(jnp.where(deaths > 0, deaths / given, 1.0)) - log_rate)
    value = 2 * jnp.sum(expected - deaths + surprise) + jnp.sum(weight * others**2)
    slope = 2 * jnp.concatenate([expected - deaths, weight * others])
    curvature = 2 * jnp.concatenate([expected, weight])
    return Quadratic(
        *(value, slope @ jacobian, (jacobian.T * curvature) @ jacobian),
        *(curvature.sum(), jnp.sum(is_used, dtype=float)),
    )
