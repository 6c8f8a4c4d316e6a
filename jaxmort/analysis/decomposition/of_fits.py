"""A difference between fits, by parameter or by age."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from jaxmort.analysis.decomposition.integral import NODES, Piece, in_parts, integrate, joined
from jaxmort.analysis.decomposition.pairs import paired
from jaxmort.analysis.inference import values
from jaxmort.analysis.inference.sensitivity import on_natural_scale
from jaxmort.analysis.tables.fitted import first_ages
from jaxmort.analysis.tables.quantity import Quantity
from jaxmort.analysis.tables.reading import FromRates, read
from jaxmort.analysis.tables.sexes import sex_codes
from jaxmort.analysis.tables.span import NEVER_CLOSES, Span
from jaxmort.engine.status import Status
from jaxmort.errors import InputError
from jaxmort.fitting.results import keyed
from jaxmort.fitting.state import FitState
from jaxmort.io.ages import whole_if_possible
from jaxmort.kernels.own_laws import likeness
from jaxmort.kernels.scales import log_scaled

#: A level that changes by more than this has all but vanished, and moves on its own scale.
_WIDEST_RATIO = 1e8


def of_fits(
    earlier: FitState,
    later: FitState,
    quantities: dict[str, Quantity],
    by: str | None,
    extrapolate: bool,
) -> pd.DataFrame:
    by = by or ("age" if earlier.law.spline or later.law.spline else "parameter")
    if by == "parameter":
        earlier.law.refuse_spline("A split by parameter", "Use by='age'.")
    if by == "parameter" and _curve(earlier) != _curve(later):
        raise InputError(
            "A split by parameter needs one law, `age_offset` and kind of data (m or q) on both "
            "sides. Use by='age'."
        )
    keys, pairs = paired(earlier.keys, later.keys)
    sides = earlier.take(pairs[0]), later.take(pairs[1])
    start = np.maximum(*(first_ages(side.prepared) for side in sides))
    below = values.too_young(start, quantities, extrapolate)[:, 0]
    tail = np.maximum(
        *(
            values.evaluate(
                side.problem,
                quantities,
                side.estimates.theta,
                start,
                sex_codes(side.keys),
                extrapolate=extrapolate,
            ).tail[:, 0]
            for side in sides
        )
    )
    split = _by_parameter if by == "parameter" else _by_age
    pair, label, part = joined(split(sides, start, next(iter(quantities.values())), extrapolate))
    status = np.maximum(*(side.estimates.status for side in sides))
    is_finite = np.isfinite(np.bincount(pair, part)) & (tail != NEVER_CLOSES)
    outcome = values.outcomes(status, below, is_finite)
    values.warn_of_gaps(keys, outcome, tail)
    columns = {
        by: label if by == "parameter" else whole_if_possible(label),
        "contribution": np.where(outcome[pair] <= Status.not_converged, part, np.nan),
        "status": values.status_column(outcome[pair]),
    }
    return keyed(keys, columns, np.bincount(pair))


def _curve(fits: FitState) -> tuple[object, ...]:
    """All that turns parameters into a life table."""
    return likeness(fits.law), fits.settings.age_offset, fits.model.target == "rate"


def _by_parameter(
    sides: tuple[FitState, FitState], first: np.ndarray, quantity: Quantity, extrapolate: bool
) -> Iterator[Piece]:
    law, sexes = sides[1].law, np.stack([sex_codes(side.keys) for side in sides])
    (_, start), (problem, end) = map(on_natural_scale, sides)
    problem, size = problem.for_job(len(first) * NODES), len(law.parameters)
    start, end = start[:, :size], end[:, :size]
    with np.errstate(all="ignore"):
        is_log = np.abs(np.log(end / start)) < np.log(_WIDEST_RATIO)
    is_log &= np.isin(law.parameters, log_scaled(law))
    start, end = (np.log(theta, theta.copy(), where=is_log) for theta in (start, end))
    for span, rows in in_parts(values.spans(problem, first, quantity, extrapolate)):

        def sloped(
            points: np.ndarray, sex: np.ndarray, span: Span = span, rows: np.ndarray = rows
        ) -> tuple[np.ndarray, np.ndarray]:
            logs = np.tile(is_log[rows], (len(points) // len(rows), 1))
            theta = np.exp(points, points.copy(), where=logs)
            rate, slope, _ = span.rates(theta, slopes=True)
            value, gradient = span.read(quantity, rate, sex)
            return value, (slope @ gradient[:, :, None])[:, :, 0] * np.where(logs, theta, 1.0)

        yield (
            rows,
            np.array(law.parameters),
            integrate(sloped, start[rows], end[rows], sexes[:, rows]),
        )


def _by_age(
    sides: tuple[FitState, FitState], first: np.ndarray, quantity: Quantity, extrapolate: bool
) -> Iterator[Piece]:
    sexes = np.stack([sex_codes(side.keys) for side in sides])
    longer = max((side.problem for side in sides), key=lambda problem: problem.age[-1])
    placement = longer.for_job(len(first) * NODES).placement
    for span, rows in in_parts(values.spans(longer, first, quantity, extrapolate)):
        ends, layout = [], span.layout
        for side, sex in zip(sides, sexes[:, rows], strict=True):
            own = Span(side.problem, span.first, span.first + span.rows - 1)
            rate = own.rates(side.estimates.theta[rows]).rate
            ends.append(own.make_table(own.layout, rate, sex[:, None]).mx)
            layout = layout._replace(keeps_first_year=layout[2] & own.layout.keeps_first_year)
        sloped = partial(read, quantity, FromRates(), layout, placement=placement, rows=span.rows)
        parts = integrate(sloped, ends[0], ends[1], sexes[:, rows])
        yield rows, layout.age[: span.rows], np.add.reduceat(parts, np.arange(span.rows), axis=1)
