"""Models of ln m that add up products of a factor by age and one by year, and any cohort term.

A series is one row of the penalised engine, whose curvature is made of sums over ages, years or
cohorts.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmort.engine.model import Box
from jaxmort.engine.objective import Quadratic
from jaxmort.engine.penalised import batch, loop
from jaxmort.engine.penalised.crossed import Crossed
from jaxmort.engine.penalised.descent import Limits
from jaxmort.engine.penalised.design import Identity
from jaxmort.engine.penalised.model import Deviance, Group
from jaxmort.kernels.grid import Numbers
from jaxmort.kernels.special import log
from jaxmort.runtime.blocks import map_blocks
from jaxmort.runtime.devices import Placement
from jaxmort.runtime.program import Program, side_by_side

#: Years and ages are padded to these counts, or to 3, 9 and so on times as many. A model with
#: cohorts costs more, and its years are padded less.
_FEWEST, _FEWEST_WITH_COHORTS = (32, 38), (54, 38)
#: So many cells take about the memory of one row of a tied fit.
_CELLS_A_ROW = 8
#: The most constraints on a cohort index.
MOST_HELD = 3
_AGES, _YEARS, _COHORTS = range(3)


class Form(NamedTuple):
    """The terms whose factor by age is fitted, and those whose factor by year is."""

    by_age: tuple[int, ...]
    by_year: tuple[int, ...]
    has_cohorts: bool


class Surface(NamedTuple):
    """The arrays may be NumPy's or JAX's."""

    by_age: Any  # (terms, ages)
    by_year: Any  # (terms, years)
    by_cohort: Any  # the oldest first; empty where there are none

    def log_rates(self) -> np.ndarray:
        """(years, ages)"""
        found = self.by_year.T @ self.by_age
        return found + (self.by_cohort[cohort_of(*found.shape)] if len(self.by_cohort) else 0)


class Series(NamedTuple):
    """The cells are (years, ages), both in equal steps if there are cohorts. One without exposure
    is not used."""

    deaths: Numbers
    exposure: Numbers
    start: Surface  # which also holds the factors that are not fitted
    #: (constraints, cohorts): the square of each row times the cohort index adds to the deviance.
    held: Numbers


class End(NamedTuple):
    surface: Surface
    is_optimum: Numbers


def cohort_of(years: int, ages: int) -> np.ndarray:
    return np.arange(years)[:, None] + np.arange(ages)[::-1]


def fit_surfaces(form: Form, series: list[Series], placement: Placement, steps: int) -> list[End]:
    """By Poisson likelihood. The caller settles whatever the data leave open, such as a scale."""
    members: dict[tuple[int, ...], list[int]] = {}
    fewest = _FEWEST_WITH_COHORTS if form.has_cohorts else _FEWEST
    for number, each in enumerate(series):
        members.setdefault(tuple(map(_rounded, each.deaths.shape, fewest)), []).append(number)
    found: dict[int, End] = {}

    def fit_shape(shape: tuple[int, ...]) -> None:
        numbers = members[shape]
        plan = batch.plan_for(placement, len(numbers), shape[0] * shape[1] // _CELLS_A_ROW)

        def run(part: np.ndarray) -> End:
            block = _block([series[number] for number in part], plan.lanes, *shape)
            return _program(form, block, np.float64(steps), tuning=batch.TUNING)

        surfaces, is_optimum = map_blocks(run, np.array(numbers), plan, None)
        for lane, number in enumerate(numbers):
            cut = _places(series[number], shape[1])
            own = Surface._make(whole[lane][at] for whole, at in zip(surfaces, cut, strict=True))
            found[number] = End(own, is_optimum[lane])

    side_by_side(*(partial(fit_shape, shape) for shape in members))
    return [found[number] for number in range(len(series))]


def _rounded(count: int, fewest: int) -> int:
    return fewest if count <= fewest else _rounded(count, 3 * fewest)


def _places(series: Series, padded_ages: int) -> tuple[tuple, ...]:
    """Where a series' coefficients lie among the padded ones. The padding takes the oldest ages and
    cohorts."""
    (years, ages), cohorts = series.deaths.shape, len(series.start.by_cohort)
    first = padded_ages - ages
    return np.s_[:, :ages], np.s_[:, :years], np.s_[..., first : first + cohorts]


def _block(series: list[Series], lanes: int, years: int, ages: int) -> Series:
    terms, has_cohorts = len(series[0].start.by_age), len(series[0].start.by_cohort) > 0
    cohorts = (years + ages - 1) * has_cohorts
    shapes = (terms, ages), (terms, years), (cohorts,), (MOST_HELD * has_cohorts, cohorts)
    deaths, exposure, *start, held = (
        np.zeros((lanes, *shape)) for shape in [(years, ages), (years, ages), *shapes]
    )
    for lane, each in enumerate(series):
        cells, places = tuple(map(slice, each.deaths.shape)), _places(each, ages)
        deaths[lane][cells], exposure[lane][cells] = each.deaths, each.exposure
        for whole, values, at in zip(start, each.start, places, strict=True):
            whole[lane][at] = values
        held[lane, : len(each.held)][places[-1]] = each.held
    return Series(deaths, exposure, Surface(*start), held)


def _fitted(form: Form, surface: Surface) -> dict[int, Array]:
    """The coefficients of each set of units that has any: (size, units)."""
    rows = (
        [surface.by_age[term] for term in form.by_age],
        [surface.by_year[term] for term in form.by_year],
        [surface.by_cohort] * form.has_cohorts,
    )
    return {units: jnp.stack(own) for units, own in enumerate(rows) if own}


def _with(form: Form, known: Surface, theta: Array) -> Surface:
    by_age, by_year, used = list(known.by_age), list(known.by_year), 0
    for factors, terms in (by_age, form.by_age), (by_year, form.by_year):
        for term in terms:
            factors[term], used = theta[used : used + len(factors[0])], used + len(factors[0])
    return Surface(jnp.stack(by_age), jnp.stack(by_year), theta[used:])


@partial(Program, label=lambda _: "the surface")
def _program(form: Form, block: Series, steps: Array) -> End:
    block = jax.tree.map(jnp.asarray, block)
    (deaths, exposure, known, held), endless = block, np.full((1, 1), np.inf)
    sets = jax.vmap(partial(_fitted, form))(known).values()
    design = Identity(tuple(own.shape[1:] for own in sets), held.shape[1])
    groups = Group(design, (), (), exposure.any(axis=(1, 2))[:, None])
    observed = log(jnp.where(deaths > 0, deaths / exposure, 1.0))
    data = jax.tree.map(lambda values: values[:, None], (block, observed))
    start = jnp.concatenate([own.reshape(len(own), -1, 1) for own in sets], axis=1)
    limits = Limits(Box(-endless, endless), is_log=endless < 0)
    deviance = Deviance(_quadratic, form, lanes=1)
    point = loop.fit(deviance, None, data, groups, limits, start, most_steps=steps).point
    surface = jax.vmap(partial(_with, form))(known, point.coefficients)
    return End(surface, loop.has_ended(point, steps))


def _quadratic(form: Form, _: None, row: tuple[tuple[Series, Array], Array]) -> Quadratic:
    """The deviance with its exact Hessian. These models misfit national data, where Fisher scoring
    would converge only linearly."""
    ((deaths, exposure, known, held), observed), theta = row
    by_age, by_year, by_cohort = _with(form, known, theta)
    fitted = sum(year[:, None] * age for age, year in zip(by_age, by_year, strict=True))
    if form.has_cohorts:
        fitted += jnp.asarray(by_cohort)[cohort_of(*deaths.shape)]
    expected = jnp.where(exposure > 0, exposure * jnp.exp(fitted), 0.0)
    slope, weight = 2 * (expected - deaths), 2 * expected
    # For each set of units: its terms, and the derivative of ln m in each.
    sets = {
        _AGES: {term: by_year[term][:, None] for term in form.by_age},
        _YEARS: {term: by_age[term][None] for term in form.by_year},
        _COHORTS: {-1: jnp.ones((1, 1))} if form.has_cohorts else {},
    }
    sets = {units: own for units, own in sets.items() if own}

    def matrix(rows: int, columns: int, gather: Callable[[Array], Array]) -> list[list[Array]]:
        return [
            [
                gather(weight * first * second + (slope if i == j and rows != columns else 0))
                for j, second in sets[columns].items()
            ]
            for i, first in sets[rows].items()
        ]

    blocks = [jnp.array(matrix(units, units, partial(_total, units))) for units in sets]
    across = [
        jnp.block(
            [
                row
                for later in sets
                if later > units
                for row in matrix(later, units, partial(_table, later, units))
            ]
        )
        for units in list(sets)[:-1]
    ]
    sums = [_total(units, slope * first) for units, own in sets.items() for first in own.values()]
    value = jnp.sum(slope + 2 * deaths * (observed - fitted))
    if form.has_cohorts:
        value, sums[-1] = (
            value + jnp.sum((held @ by_cohort) ** 2),
            sums[-1] + 2 * held @ by_cohort @ held,
        )
    roots = np.sqrt(2) * held if form.has_cohorts else jnp.zeros((0, blocks[-1][0].size))
    curvature, used = (
        Crossed(tuple(blocks), tuple(across), roots),
        jnp.sum(exposure > 0, dtype=float),
    )
    return Quadratic._make([value, jnp.concatenate(sums), curvature, weight.sum(), used])


def _total(units: int, cells: Array) -> Array:
    if units == _COHORTS:
        return _table(_COHORTS, _AGES, cells).sum(axis=1)
    return cells.sum(axis=0 if units == _AGES else 1)


def _table(rows: int, columns: int, cells: Array) -> Array:
    """The cells, rearranged as a table of one set of units by another, such as cohorts by ages."""
    if rows == _YEARS:
        return cells
    if columns == _YEARS:
        return _sheared(cells[:, ::-1]).T
    return _sheared(cells.T[::-1])[::-1].T


def _sheared(cells: Array) -> Array:
    """Each row is moved one place further to the right than the one before."""
    rows, columns = cells.shape
    return jnp.pad(cells, [(0, 0), (0, rows)]).ravel()[:-rows].reshape(rows, columns + rows - 1)
