"""Models of ln m over ages and years, in which each age and each year has a few coefficients.

A series is one row of the penalised engine, whose curvature is made of sums over ages or years.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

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

#: ln m in one cell, from the coefficients of its age and those of its year.
Predictor = Callable[[Sequence[Array], Sequence[Array]], Array]

#: Years and ages are padded to these counts, or to 3, 9 and so on times as many.
_FEWEST = (32, 38)
#: So many cells take about the memory of one row of a tied fit.
_CELLS_A_ROW = 8


class Series(NamedTuple):
    """The cells are (years, ages). One without exposure is not used."""

    deaths: Numbers
    exposure: Numbers
    #: The coefficients to start from.
    by_age: Numbers  # (terms, ages)
    by_year: Numbers  # (terms, years)


class Surface(NamedTuple):
    by_age: Numbers
    by_year: Numbers
    deviance: Numbers
    is_optimum: Numbers


def fit_surfaces(predictor: Predictor, series: list[Series], placement: Placement) -> list[Surface]:
    """By Poisson likelihood. The caller settles whatever the data leave open, such as a scale."""
    members: dict[tuple[int, ...], list[int]] = {}
    for number, each in enumerate(series):
        members.setdefault(tuple(map(_rounded, each.deaths.shape, _FEWEST)), []).append(number)
    found: dict[int, Surface] = {}

    def fit_shape(shape: tuple[int, ...]) -> None:
        numbers = members[shape]
        plan = batch.plan_for(placement, len(numbers), shape[0] * shape[1] // _CELLS_A_ROW)

        def run(part: np.ndarray) -> Surface:
            block = _block([series[number] for number in part], plan.lanes, *shape)
            return _program(predictor, block, tuning=batch.TUNING)

        ends = map_blocks(run, np.array(numbers), plan, None)
        for number, by_age, by_year, *rest in zip(numbers, *ends, strict=True):
            years, ages = series[number].deaths.shape
            found[number] = Surface(by_age[:, :ages], by_year[:, :years], *rest)

    side_by_side(*(partial(fit_shape, shape) for shape in members))
    return [found[number] for number in range(len(series))]


def _rounded(count: int, fewest: int) -> int:
    return fewest if count <= fewest else _rounded(count, 3 * fewest)


def _block(series: list[Series], lanes: int, years: int, ages: int) -> Series:
    terms = (len(series[0].by_age), ages), (len(series[0].by_year), years)
    block = Series._make(np.zeros((lanes, *shape)) for shape in [*[(years, ages)] * 2, *terms])
    for lane, each in enumerate(series):
        for whole, values in zip(block, each, strict=True):
            whole[lane, : len(values), : values.shape[1]] = values
    return block


@partial(Program, label=lambda _: "the surface")
def _program(predictor: Predictor, block: Series) -> Surface:
    deaths, exposure, by_age, by_year = map(jnp.asarray, block)
    design, endless = Identity(by_age.shape[1:], by_year.shape[1:]), np.full((1, 1), np.inf)
    groups = Group(design, (), (), exposure.any(axis=(1, 2))[:, None])
    observed = log(jnp.where(deaths > 0, deaths / exposure, 1.0))
    cells = deaths[:, None], exposure[:, None], observed[:, None]
    start = jnp.concatenate([own.reshape(len(own), -1, 1) for own in (by_age, by_year)], axis=1)
    deviance = Deviance(_quadratic, (predictor, design), lanes=1)
    limits = Limits(Box(-endless, endless), is_log=endless < 0)
    end = loop.fit(deviance, None, cells, groups, limits, start)
    first, second = jnp.split(end.point.coefficients, [by_age[0].size], axis=1)
    return Surface(
        *(first.reshape(by_age.shape), second.reshape(by_year.shape)),
        *(end.point.here.value[:, 0], loop.has_ended(end.point)),
    )


def _quadratic(
    static: tuple[Predictor, Identity], _: None, row: tuple[tuple[Array, Array, Array], Array]
) -> Quadratic:
    """With the exact Hessian. Scoring would converge only linearly, since nations misfit."""
    (predictor, design), ((deaths, exposure, observed), theta) = static, row
    (size, ages), years = design.first, len(exposure)
    by_age, by_year = jnp.split(theta, [size * ages])
    values = [*by_age.reshape(size, 1, ages), *by_year.reshape(-1, years, 1)]
    values = [jnp.broadcast_to(own, exposure.shape) for own in values]

    def slopes(function: Callable[[list[Array]], Array]) -> Callable[[list[Array]], list[Array]]:
        return jax.grad(lambda values: function(values).sum())  # cell by cell

    gradient = slopes(lambda values: predictor(values[:size], values[size:]))
    first = gradient(values)

    def second(i: int) -> list[Array]:
        return slopes(lambda values: gradient(values)[i])(values)

    fitted = predictor(values[:size], values[size:])
    expected = jnp.where(exposure > 0, exposure * jnp.exp(fitted), 0.0)
    slope, weight = 2 * (expected - deaths), 2 * expected

    def hessian(i: int, j: int) -> Array:
        return weight * first[i] * first[j] + slope * second(i)[j]

    of_ages, of_years = range(size), range(size, len(values))
    curvature = Crossed(
        jnp.array([[hessian(i, j).sum(axis=0) for j in of_ages] for i in of_ages]),
        jnp.array([[hessian(i, j).sum(axis=1) for j in of_years] for i in of_years]),
        jnp.block([[hessian(i, j) for j in of_ages] for i in of_years]),
    )
    value, used = (
        jnp.sum(slope + 2 * deaths * (observed - fitted)),
        jnp.sum(exposure > 0, dtype=float),
    )
    sums = [(slope * own).sum(axis=int(i >= size)) for i, own in enumerate(first)]
    return Quadratic._make([value, jnp.concatenate(sums), curvature, weight.sum(), used])
