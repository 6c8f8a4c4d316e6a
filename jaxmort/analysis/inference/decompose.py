"""`jaxmort.decompose`: a difference between fits, split by integrating the gradient."""

import warnings
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

from jaxmort.analysis.inference import values
from jaxmort.analysis.inference.sensitivity import on_natural_scale
from jaxmort.analysis.inference.values import Job
from jaxmort.analysis.tables.fitted import Span, first_ages
from jaxmort.analysis.tables.quantity import Quantities, one_quantity
from jaxmort.analysis.tables.sexes import sex_codes
from jaxmort.engine.status import Status
from jaxmort.errors import DataWarning, InputError, unknown
from jaxmort.fitting.results import keyed
from jaxmort.fitting.state import FitState, Fitted, state_of
from jaxmort.io.ages import whole_if_possible
from jaxmort.kernels.scales import log_scaled
from jaxmort.runtime.blocks import map_schedules

_SPLITS = ("parameter", "age")
_NODES = 64
#: A level that changes by more than this has all but vanished, and moves on its own scale.
_WIDEST_RATIO = 1e8
#: The integral may miss the difference by this share of the parts, as it does across a kink.
_TOLERANCE = 0.01

_Ends = tuple[Array, Array]


def decompose(
    before: Fitted,
    after: Fitted,
    quantity: Quantities,
    *,
    by: str = "parameter",
    extrapolate: bool = False,
) -> pd.DataFrame:
    """What each parameter, or each age, adds to a quantity from `before` to `after`.

    The result has the keys, `parameter` or `age`, `contribution` and `status`. The contributions
    of a pair of schedules sum to its difference. Schedules pair up by the keys that vary on both
    sides; any other, such as the year, is shown as `year_before` and `year_after`.

    Args:
        quantity: a name such as "e0", or a JAX function of a table.
        by: "parameter", for fits of one law, or "age", for fits of any two.
        extrapolate: allow a quantity that reaches below the fitted ages.
    """
    earlier, later = state_of(before), state_of(after)
    if earlier is None or later is None:
        raise InputError("before and after must be results of jaxmort.fit.")
    if by not in _SPLITS:
        raise unknown("`by`", by, _SPLITS)
    if by == "parameter" and _curve(earlier) != _curve(later):
        raise InputError(
            "A split by parameter needs one law, `age_offset` and kind of data (m or q) on both "
            "sides. Use by='age'."
        )
    quantities, sides = one_quantity(quantity), (earlier, later)
    keys, pairs = _pair(*(fits.keys for fits in sides))
    first, status, sex, theta, prepared = [], [], [], [], []
    for fits, rows in zip(sides, pairs, strict=True):
        own, parameters = fits.prepared, fits.estimates.theta
        if by == "parameter":
            own, parameters = on_natural_scale(own, fits.estimates)
            parameters = parameters[:, : len(fits.law.parameters)]
        prepared.append(own)
        theta.append(parameters[rows])
        first.append(first_ages(own)[rows])
        status.append(fits.estimates.status[rows])
        sex.append(sex_codes(own.schedules.keys)[rows])
    start = np.maximum(*first)
    below = values.too_young(start, quantities, extrapolate)[:, 0]
    longer = max(prepared, key=lambda own: own.schedules.age[-1])

    pieces = []
    for job, chosen, _ in values.plan(longer, start, quantities):
        spans = tuple(
            job.span._replace(model=own.problem.model, offset=float(own.problem.grid.offset))
            for own in prepared
        )
        ends = tuple(side[chosen] for side in theta), tuple(side[chosen] for side in sex)
        if by == "parameter":
            logs = tuple(name in log_scaled(later.law) for name in later.law.parameters)
            parts = map_schedules(_by_parameter, (job._replace(span=spans[1]), logs), None, ends)
            labels = np.array(later.law.parameters)
        else:
            parts, labels = map_schedules(_by_age, (job, spans), None, ends), job.span.age
        rows = np.flatnonzero(chosen)
        pieces.append((rows.repeat(len(labels)), np.tile(labels, len(rows)), parts.ravel()))
    pair, label, part = (np.concatenate(column) for column in zip(*pieces, strict=True))
    order = np.argsort(pair, kind="stable")
    pair, label, part = pair[order], label[order], part[order]
    outcome = values.outcomes(np.maximum(*status), below, np.isfinite(np.bincount(pair, part)))
    values.warn_of_gaps(keys, outcome, stacklevel=3)
    columns = {
        by: label if by == "parameter" else whole_if_possible(label),
        "contribution": np.where(outcome[pair] <= Status.not_converged, part, np.nan),
        "status": values.status_column(outcome[pair]),
    }
    return keyed(keys, columns, np.bincount(pair))


def _curve(fits: FitState) -> tuple[object, ...]:
    """All that turns parameters into a life table."""
    law, keeps_m = fits.law, fits.model.target == "rate"
    return law.formula, law.defines, law.parameters, fits.settings.age_offset, keeps_m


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
        warnings.warn(message, DataWarning, stacklevel=3)
    columns = {name: before[name].array.take(pairs[0]) for name in shared}
    for keys, rows, side in zip((before, after), pairs, ("before", "after"), strict=True):
        for name in keys.columns.difference(shared, sort=False):
            is_on_both = name in before.columns and name in after.columns
            columns[f"{name}_{side}" if is_on_both else name] = keys[name].array.take(rows)
    return pd.DataFrame(columns, index=range(len(joined))), pairs


def _by_parameter(static: tuple[Job, tuple[bool, ...]], _: None, row: tuple[_Ends, _Ends]) -> Array:
    (job, is_level), ((start, end), sexes) = static, row
    is_log = np.array(is_level) & (jnp.abs(jnp.log(end / start)) < np.log(_WIDEST_RATIO))
    of_loss = jnp.ones(len(job.span.model.loss.nuisance))

    def quantity(point: Array, sex: Array) -> Array:
        theta = jnp.where(is_log, jnp.exp(jnp.where(is_log, point, 0.0)), point)
        return job(jnp.concatenate([theta, of_loss]), sex)[0]

    start, end = (jnp.where(is_log, jnp.log(theta), theta) for theta in (start, end))
    return _integrate(quantity, start, end, sexes)


def _by_age(static: tuple[Job, tuple[Span, Span]], _: None, row: tuple[_Ends, _Ends]) -> Array:
    (job, spans), (thetas, sexes) = static, row
    start, end = (
        s.table(theta, sex).mx for s, theta, sex in zip(spans, thetas, sexes, strict=True)
    )
    return _integrate(
        lambda m, sex: job.quantities[0](job.span.table_of(m, sex)), start, end, sexes
    )


def _integrate(
    quantity: Callable[[Array, Array], Array], start: Array, end: Array, sexes: _Ends
) -> Array:
    """Each coordinate's share of the change along the straight line from `start` to `end`."""

    def add(total: Array, node: _Ends) -> tuple[Array, None]:
        point = start + (node[0] + 1) / 2 * (end - start)
        return total + node[1] / 2 * jax.grad(quantity)(point, sexes[1]), None

    nodes, weights = map(jnp.asarray, np.polynomial.legendre.leggauss(_NODES))
    parts = lax.scan(add, jnp.zeros_like(start), (nodes, weights))[0] * (end - start)
    points, rules = jnp.stack([start, start, end]), jnp.stack([sexes[0], sexes[1], sexes[1]])
    first, first_by_last_rule, last = jax.vmap(quantity)(points, rules)
    size = jnp.abs(parts) + 1e-100
    missed = jnp.abs(last - first_by_last_rule - parts.sum())
    is_close = missed <= _TOLERANCE * size.sum() + 1e-12 * jnp.abs(last)
    # What is left is the error of the quadrature, and any change of sex in the rule for infants.
    parts += (last - first - parts.sum()) * size / size.sum()
    return jnp.where(is_close, parts, jnp.nan)
