"""Quantities of a life table on the paths of one series, by period or by cohort."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmort.analysis.forecasts.projection import Projection
from jaxmort.analysis.forecasts.walk import Walk
from jaxmort.analysis.tables.built import rests_on
from jaxmort.analysis.tables.quantity import Quantity
from jaxmort.analysis.tables.reading import Layout, Reader, arguments_of, read
from jaxmort.analysis.tables.sexes import sex_codes
from jaxmort.errors import InputError
from jaxmort.kernels.course import Course, Draws, padded
from jaxmort.runtime.blocks import map_schedules

#: Years, ages, directions and errors are padded to multiples of these, to share programs.
_YEARS, _AGES, _DIRECTIONS, _ERRORS = 8, 64, 8, 128
#: A path has so many tables that it counts as this many lanes.
_LANES_A_PATH = 8
#: Paths in one call of a program.
_BLOCK = 512


#: With the names of the arguments that are infinite.
_Static = tuple[Reader, tuple[str, ...]]


class _Question(NamedTuple):
    course: Course  # from the quantity's age
    layout: Layout
    arguments: Mapping[str, np.float64]
    sex: np.ndarray
    #: For cohorts: the year in which each meets each age, (cohorts, ages).
    met: np.ndarray | None


def on_paths(
    projection: Projection, series: int, quantities: dict[str, Quantity], cohort: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The years with values, and those values: (years, central and other paths, quantities)."""
    walk, year, paths = projection.walks[series], projection.years(series), projection.plan.paths
    assert walk is not None
    count = len(year) - cohort * max(years_lived(walk, each) for each in quantities.values())
    values = np.empty((max(count, 0), 1 + paths, len(quantities)))
    if count <= 0:
        return year[:0], values
    course, sex = walk.course(year), sex_codes(projection.keys.iloc[[series]])[0]
    steps, directions, errors = course.response.shape[2], course.loading.shape[1], len(course.error)
    steps, directions, errors = map(
        _rounded, (steps, directions, errors), (_YEARS, _DIRECTIONS, _ERRORS)
    )
    course = course.padded(_rounded(len(year), _YEARS), steps, directions, errors)
    questions = [
        _asked(projection, walk, each, course, sex, count * cohort) for each in quantities.values()
    ]
    placement = projection.history.placement._replace(work=count * paths)
    placement = placement._replace(
        lanes=max(placement.lanes // _LANES_A_PATH, 1), has_chosen_lanes=True
    )
    done, chunks = 0, max(_BLOCK // placement.lanes, 1)
    for draws in walk.draws(year[-1], paths):
        size = len(draws.yearly)
        draws = Draws._make(map(padded, draws, [(size, steps, directions), (size, errors)]))
        for column, (static, question) in enumerate(questions):
            found = map_schedules(_the_paths, static, question, draws, placement, chunks=chunks)
            values[:, done : done + size, column] = found[:, :count].T
        done += size
    return year[:count], values


def _rounded(count: int, unit: int) -> int:
    return unit * max(math.ceil(count / unit), 1)


def _asked(
    projection: Projection, walk: Walk, quantity: Quantity, course: Course, sex: int, cohorts: int
) -> tuple[_Static, _Question]:
    layout, ages, rows = _from_its_age(walk, quantity)
    if (count := _rounded(len(ages) - ages[0], _AGES)) < len(ages):  # the rest are repeats
        width = np.append(layout.width[: count - 1], np.inf)
        layout, ages = layout._replace(age=layout.age[:count], width=width), ages[:count]
    reader, met = Reader.of(quantity, projection.history.make_table, layout, rows), None
    # Without a term, the compiler can leave out the columns that only a term needs.
    endless = tuple(name for name, value in quantity.arguments.items() if value == math.inf)
    if cohorts:
        later = np.minimum(np.arange(len(ages)), years_lived(walk, quantity))
        met = np.arange(_rounded(cohorts, _YEARS)).clip(max=cohorts - 1)[:, None] + later
    return (reader, endless), _Question(
        course.at_ages(ages), layout, arguments_of(quantity), np.array(sex), met
    )


def _the_paths(static: _Static, question: _Question, draws: Draws) -> Array:
    rate = question.course.rates(draws)
    if question.met is not None:
        rate = jnp.take_along_axis(rate, question.met, axis=0, mode="promise_in_bounds")
    (reader, endless), (layout, arguments, sex) = static, question[1:4]
    arguments = {**arguments, **dict.fromkeys(endless, np.float64(math.inf))}
    return jax.vmap(lambda own: reader.value(layout, arguments, own, sex))(rate)


def of_rates(
    projection: Projection,
    series: int,
    quantity: Quantity,
    rate: np.ndarray,
    *,
    slopes: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """From rates by year and age. The `slopes` are in the rates from the quantity's age on."""
    walk, history = projection.walks[series], projection.history
    assert walk is not None
    layout, ages, rows = _from_its_age(walk, quantity)
    sex = np.full(len(rate), sex_codes(projection.keys.iloc[[series]])[0])
    placement = history.placement._replace(work=len(rate))
    return read(
        quantity,
        history.make_table,
        layout,
        rate[:, ages],
        sex,
        placement,
        rows=rows,
        slopes=slopes,
    )


def _from_its_age(walk: Walk, quantity: Quantity) -> tuple[Layout, np.ndarray, int]:
    """The layout of a quantity's table, the place of its ages in the walk's, and its rows."""
    layout, first = walk.past.layout, _first_row(walk, quantity)
    ages = np.minimum(first + np.arange(len(layout.age)), len(layout.age) - 1)
    return layout._replace(age=layout.age + first), ages, walk.past.rows - first


def _first_row(walk: Walk, quantity: Quantity) -> int:
    first, last = walk.past.layout.age[[0, walk.past.rows - 1]]
    if quantity.age is not None and not (
        first <= quantity.age <= last and (quantity.age - first) % 1 == 0
    ):
        raise InputError(
            f"The forecast has whole ages from {first:g} to {last:g}, and not {quantity.age:g}."
        )
    return 0 if quantity.age is None else int(quantity.age - first)


def years_lived(walk: Walk, quantity: Quantity) -> int:
    """The later years that a cohort's quantity needs. Its open group keeps the rates it meets."""
    return int(max(min(quantity.years - 1, walk.past.rows - 1 - _first_row(walk, quantity)), 0))


def is_unseen(
    projection: Projection, series: int, year: np.ndarray, quantities: dict[str, Quantity]
) -> np.ndarray:
    """(years, quantities): whether a value rests on rates that the data cannot show."""
    walk, found = projection.walks[series], np.zeros((len(year), len(quantities)), bool)
    assert walk is not None
    past = walk.past
    for column, each in enumerate(quantities.values()):
        age = past.layout.age + _first_row(walk, each)
        is_read = np.arange(len(age)) < max(each.years, 1)
        is_closed = is_read & (age + 1 > past.unseen_from + 1e-6)
        if age[0] > past.open_from:
            found[:, column] = True
        elif is_closed.any() and len(year):
            slopes = of_rates(projection, series, each, walk.rates(year), slopes=True)[1]
            found[:, column] = rests_on(is_closed, each, slopes[:, None])
    return found
