"""`jaxmort.decompose`: a difference between fits or tables, split by integrating the gradient."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.analysis.inference import values
from jaxmort.analysis.inference.sensitivity import on_natural_scale
from jaxmort.analysis.tables.built import as_tables, built, is_unclosed
from jaxmort.analysis.tables.fitted import first_ages
from jaxmort.analysis.tables.open_group import rests_on_open_group
from jaxmort.analysis.tables.quantity import Quantities, Quantity, one_quantity
from jaxmort.analysis.tables.reading import FromRates, read
from jaxmort.analysis.tables.sexes import sex_codes
from jaxmort.analysis.tables.span import NEVER_CLOSES, Span
from jaxmort.analysis.tables.statuses import EXTRAPOLATED, STATUS
from jaxmort.engine.status import Status
from jaxmort.errors import DataWarning, InputError, unknown, warn
from jaxmort.fitting.results import keyed
from jaxmort.fitting.state import FitState, Fitted, state_of
from jaxmort.io.ages import whole_if_possible
from jaxmort.io.cells import TABLE_STATUSES
from jaxmort.io.widths import distinct_rows
from jaxmort.kernels.own_laws import likeness
from jaxmort.kernels.scales import log_scaled
from jaxmort.schedules.keys import describe
from jaxmort.schedules.trouble import warn_of_schedules

_SPLITS = ("parameter", "age")
_NODES = 64
#: Pairs whose points along the way are in memory at once.
_PART = 128
#: A level that changes by more than this has all but vanished, and moves on its own scale.
_WIDEST_RATIO = 1e8
#: The integral may miss the difference by this share of the parts, as it does across a kink.
_TOLERANCE = 0.01

#: From some points and the sex for each, to the quantity and its gradient there.
_Sloped = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
#: The numbers of some pairs, the labels of their parts, and the parts.
_Piece = tuple[np.ndarray, np.ndarray, np.ndarray]


def decompose(
    before: Fitted | pd.DataFrame,
    after: Fitted | pd.DataFrame,
    quantity: Quantities,
    *,
    by: str | None = None,
    extrapolate: bool = False,
) -> pd.DataFrame:
    """What each parameter, or each age, adds to a quantity from `before` to `after`.

    The result has the keys, `parameter` or `age`, `contribution` and `status`. The contributions
    of a pair of schedules sum to its difference. Schedules pair up by the keys that vary on both
    sides; any other, such as the year, is shown as `year_before` and `year_after`.

    Args:
        before: fits, or observed life tables with the same age groups as those of `after`.
        after: the same for the other side.
        quantity: a name such as "e0", or a JAX function of a table.
        by: "parameter", the default for fits, which must be of one law; or "age", which is
            the default for tables and splines.
        extrapolate: allow a quantity that reaches below the fitted ages.
    """
    if by is not None and by not in _SPLITS:
        raise unknown("`by`", by, _SPLITS)
    quantities = one_quantity(quantity)
    if isinstance(before, pd.DataFrame) and isinstance(after, pd.DataFrame):
        if by == "parameter":
            raise InputError("Observed tables have no parameters. Use by='age', or fit a law.")
        return _of_tables(before, after, *quantities.values())
    earlier, later = state_of(before), state_of(after)
    if earlier is None or later is None:
        raise InputError("before and after must both be results of jaxmort.fit, or both tables.")
    by = by or ("age" if earlier.law.spline or later.law.spline else "parameter")
    if by == "parameter":
        earlier.law.refuse_spline("A split by parameter", "Use by='age'.")
    if by == "parameter" and _curve(earlier) != _curve(later):
        raise InputError(
            "A split by parameter needs one law, `age_offset` and kind of data (m or q) on both "
            "sides. Use by='age'."
        )
    keys, pairs = _pair(earlier.keys, later.keys)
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
    pair, label, part = _joined(split(sides, start, next(iter(quantities.values())), extrapolate))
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


def _pair(before: pd.DataFrame, after: pd.DataFrame) -> tuple[pd.DataFrame, list[np.ndarray]]:
    """The keys of the pairs, and the schedule of each side in each pair."""

    def is_matched(name: object) -> bool:
        one, other = set(before[name]), set(after[name])
        return one == other or min(len(one), len(other)) > 1

    shared = [name for name in before.columns if name in after.columns and is_matched(name)]
    both = pd.concat([before[shared], after[shared]], ignore_index=True)
    code = both.groupby(shared, dropna=False).ngroup().to_numpy() if shared else np.zeros(len(both))
    sides = [pd.DataFrame({"code": part}) for part in np.split(code, [len(before)])]
    if not any(side["code"].is_unique for side in sides):
        raise InputError(
            "Several schedules on each side could pair up. Give both fits the same keys, or fit "
            "one schedule on one side."
        )
    joined = sides[0].reset_index().merge(sides[1].reset_index(), on="code")
    pairs = [joined["index_x"].to_numpy(), joined["index_y"].to_numpy()]
    if len(joined) == 0:
        raise InputError(
            f"No schedule has the same {', '.join(map(str, shared))} on both sides. A key that "
            "differs between them must have a single value on one side."
        )
    if left_out := len(before) + len(after) - sum(len(np.unique(rows)) for rows in pairs):
        message = f"{left_out:,} schedules have no partner on the other side, and are left out."
        warn(message, DataWarning)
    columns = {name: before[name].array.take(pairs[0]) for name in shared}
    for keys, rows, side in zip((before, after), pairs, ("before", "after"), strict=True):
        for name in keys.columns.difference(shared, sort=False):
            is_on_both = name in before.columns and name in after.columns
            columns[f"{name}_{side}" if is_on_both else name] = keys[name].array.take(rows)
    return pd.DataFrame(columns, index=range(len(joined))), pairs


def _by_parameter(
    sides: tuple[FitState, FitState], first: np.ndarray, quantity: Quantity, extrapolate: bool
) -> Iterator[_Piece]:
    law, sexes = sides[1].law, np.stack([sex_codes(side.keys) for side in sides])
    (_, start), (problem, end) = map(on_natural_scale, sides)
    problem, size = problem.for_job(len(first) * _NODES), len(law.parameters)
    start, end = start[:, :size], end[:, :size]
    with np.errstate(all="ignore"):
        is_log = np.abs(np.log(end / start)) < np.log(_WIDEST_RATIO)
    is_log &= np.isin(law.parameters, log_scaled(law))
    start, end = (np.log(theta, theta.copy(), where=is_log) for theta in (start, end))
    for span, rows in _in_parts(values.spans(problem, first, quantity, extrapolate)):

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
            _integrate(sloped, start[rows], end[rows], sexes[:, rows]),
        )


def _by_age(
    sides: tuple[FitState, FitState], first: np.ndarray, quantity: Quantity, extrapolate: bool
) -> Iterator[_Piece]:
    sexes = np.stack([sex_codes(side.keys) for side in sides])
    longer = max((side.problem for side in sides), key=lambda problem: problem.age[-1])
    placement = longer.for_job(len(first) * _NODES).placement
    for span, rows in _in_parts(values.spans(longer, first, quantity, extrapolate)):
        ends, layout = [], span.layout
        for side, sex in zip(sides, sexes[:, rows], strict=True):
            own = Span(side.problem, span.first, span.first + span.rows - 1)
            rate = own.rates(side.estimates.theta[rows]).rate
            ends.append(own.make_table(own.layout, rate, sex[:, None]).mx)
            layout = layout._replace(keeps_first_year=layout[2] & own.layout.keeps_first_year)
        sloped = partial(read, quantity, FromRates(), layout, placement=placement, rows=span.rows)
        parts = _integrate(sloped, ends[0], ends[1], sexes[:, rows])
        yield rows, layout.age[: span.rows], np.add.reduceat(parts, np.arange(span.rows), axis=1)


def _of_tables(before: pd.DataFrame, after: pd.DataFrame, quantity: Quantity) -> pd.DataFrame:
    tables = as_tables(before, None), as_tables(after, None)
    keys, pairs = _pair(tables[0].keys, tables[1].keys)
    present = [side.present[rows] for side, rows in zip(tables, pairs, strict=True)]
    layouts, layout = distinct_rows(np.hstack(present))
    is_unseen = np.zeros(len(keys), bool)

    def pieces() -> Iterator[_Piece]:
        kinds = ((both, np.flatnonzero(layout == index)) for index, both in enumerate(layouts))
        for both, rows in _in_parts(kinds):
            masks = np.split(both, [len(tables[0].age)])
            start, end = map(built, tables, [side[rows] for side in pairs], masks)
            if not all(map(np.array_equal, start[:2], end[:2])):
                raise InputError(
                    f"The two tables of {describe(keys, rows[0])} have different age groups. Make "
                    "them alike with `abridge` and `close_from` of jaxmort.life_table."
                )
            parts = _integrate(
                lambda points, _, end=end: end._replace(columns=points).read(quantity),  # type: ignore[misc]
                *(start.columns, end.columns, np.zeros((2, len(rows)))),
            )
            for table in (start, end):
                is_unseen[rows] |= rests_on_open_group(table, quantity)
            first = quantity.first_row(end.age, end.width)
            yield rows, end.age[first:], parts.sum(axis=1)[:, first:]

    pair, age, part = _joined(pieces())
    is_blank = ~np.isfinite(np.bincount(pair, part))
    for side, rows in zip(tables, pairs, strict=True):
        is_read = side.age < (quantity.age or 0) + max(quantity.years, 1)
        is_beyond = np.any(is_read & (side.values[STATUS][rows] == EXTRAPOLATED), axis=1)
        part[(is_beyond & is_unclosed(side)[rows])[pair]] = np.nan
        is_unseen |= is_beyond
    troubles = {"rest on data that end too young, or on a large open group": is_unseen & ~is_blank}
    warn_of_schedules(keys, troubles | {"lack a table or a value on one side": is_blank})
    codes = np.where(is_blank, TABLE_STATUSES.index("no_data"), EXTRAPOLATED * is_unseen)
    status = pd.Categorical.from_codes(codes[pair], TABLE_STATUSES)
    columns = {"age": whole_if_possible(age), "contribution": part, "status": status}
    return keyed(keys, columns, np.bincount(pair))


def _in_parts(groups: Iterator[tuple[Any, np.ndarray]]) -> Iterator[tuple[Any, np.ndarray]]:
    for group, rows in groups:
        for start in range(0, len(rows), _PART):
            yield group, rows[start : start + _PART]


def _joined(pieces: Iterator[_Piece]) -> list[np.ndarray]:
    """The pair, the label and the part of each row of the result."""
    flat = [
        (rows.repeat(len(labels)), np.tile(labels, len(rows)), parts.ravel())
        for rows, labels, parts in pieces
    ]
    pair, *others = (np.concatenate(column) for column in zip(*flat, strict=True))
    order = np.argsort(pair, kind="stable")
    return [column[order] for column in (pair, *others)]


@np.errstate(all="ignore")
def _integrate(
    sloped: _Sloped, start: np.ndarray, end: np.ndarray, sexes: np.ndarray
) -> np.ndarray:
    """Each coordinate's share of the change along the straight line from `start` to `end`."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    points = start + np.multiply.outer([0, 0, 1, *(nodes + 1) / 2], end - start)
    sex = np.concatenate([sexes[0], np.tile(sexes[1], len(points) - 1)])
    value, gradient = sloped(points.reshape(-1, *start.shape[1:]), sex)
    first, first_by_last_rule, last = value.reshape(len(points), -1, 1)[:3]
    parts = np.tensordot(weights / 2, gradient.reshape(points.shape)[3:], 1) * (end - start)
    parts = parts.reshape(len(start), -1)
    size, total = np.abs(parts) + 1e-100, parts.sum(axis=1, keepdims=True)
    whole = size.sum(axis=1, keepdims=True)
    is_close = np.abs(last - first_by_last_rule - total) <= _TOLERANCE * whole + 1e-12 * np.abs(
        last
    )
    # What is left is the error of the quadrature, and any change of sex in the rule for infants.
    parts += (last - first - total) * size / whole
    return np.where(is_close, parts, np.nan).reshape(start.shape)
