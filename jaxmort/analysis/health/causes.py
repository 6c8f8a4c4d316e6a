"""`jaxmort.causes`: the chance of dying of each cause, and life without it."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

import jaxmort
from jaxmort.analysis.delta import normal_quantile
from jaxmort.analysis.health import cause_errors
from jaxmort.analysis.health.cause_cells import OTHER, Causes
from jaxmort.analysis.health.cause_tables import CauseTables, Split
from jaxmort.analysis.tables import summary
from jaxmort.analysis.tables.built import Built
from jaxmort.analysis.tables.closing import OLD_AGE
from jaxmort.analysis.tables.quantity import Quantities, Quantity, one_quantity
from jaxmort.analysis.tables.sexes import sex_codes
from jaxmort.analysis.tables.span import MOST_YEARS_IN_OLD_AGE
from jaxmort.errors import DataWarning, InputError, warn
from jaxmort.fitting.results import keyed
from jaxmort.io.keys import Keys
from jaxmort.kernels.tables.life_table import life_table, survivors
from jaxmort.kernels.tables.separation import METHODS, with_given, with_infants
from jaxmort.schedules.keys import describe

_STATUSES = (*summary.STATUSES, "understated")
_LIMITS = ("se", "lower", "upper", "share_se", "share_lower", "share_upper")
#: Stands for an open group's rate where the cause has all its deaths.
_LEAST_RATE = 1e-9
_ENDLESS = 0.1 / _LEAST_RATE
_DOUBTS = {
    "extrapolated": f"without it, the open group would live over {MOST_YEARS_IN_OLD_AGE} years",
    "undefined": "without it, the open group would never die, or the table has no such value",
}


def causes(
    data: pd.DataFrame,
    quantity: Quantities = "e0",
    *,
    cause: Hashable = "cause",
    by: Keys | None = None,
    level: float | None = None,
    method: str | None = None,
    close: "float | str | jaxmort.Law | jaxmort.Fits | None" = None,
    close_from: float | None = None,
) -> pd.DataFrame:
    """What each cause of death takes: the keys, cause, share, value, deleted, gain and status.

    `share` is the chance of dying of the cause, from the quantity's age and within its term.
    `value` is the quantity, `deleted` is the same without the cause's rates, and `gain` is the
    second less the first.

    Args:
        data: deaths by cause, with one exposure for all; or rates by cause. Rows for all causes
            together are recognised, and what they hold beyond the rest becomes the cause "other".
        quantity: a name such as "e0" or "40q30", or a JAX function of a table.
        cause: the column that names the causes.
        by: the columns that tell populations apart; by default, all that do.
        level: a coverage such as 0.95, which adds `se`, `lower` and `upper` of the gain, and
            `share_se`, `share_lower` and `share_upper`.
        method: as for `jaxmort.life_table`.
        close: a force, a law or fits that end the table of all causes, as for `life_table`.
        close_from: the age from which that holds; without it, that of one open group.

    >>> data = pd.DataFrame({"cause": ["a", "b"], "age": 85, "width": np.inf, "rate": [0.05, 0.2]})
    >>> causes(data, "e85")[["share", "value", "deleted"]].values.round(6).tolist()
    [[0.2, 4.0, 5.0], [0.8, 4.0, 20.0]]
    """
    quantities = one_quantity(quantity)
    if level is not None:
        normal_quantile(level)
    if isinstance(close, str) and close == "limit":
        raise InputError("Causes need an open group, and so cannot have close='limit'.")
    cells = Causes.of(data, cause, by)
    if level is not None and not cells.has_counts:
        raise InputError("Intervals need the columns 'deaths' and 'exposure'.")
    whole, (one,) = CauseTables.of(cells, method, close, close_from), quantities.values()
    value, _, status = summary.read_tables(whole.tables, quantities, None)
    keys, shape = cells.total.keys, cells.is_understated.shape
    names = ("share", "deleted", "years_left", *(_LIMITS if level else ()))
    found, sex = {name: np.full(shape, np.nan) for name in names}, sex_codes(keys)
    for rows, split in whole.parts():
        if np.isfinite(value[rows]).any():
            for name, column in _of_part(split, one, method, sex[rows], level).items():
                found[name][rows] = column
    years_left = found.pop("years_left")
    for name, column in found.items():
        column[np.isnan(value) | ((years_left > _ENDLESS) & (not name.startswith("share")))] = (
            np.nan
        )
    status = _statuses(cells, status, np.isnan(found["deleted"]) & np.isfinite(value), years_left)
    columns = {
        "share": found.pop("share"),
        "value": value + np.zeros(shape),
        "deleted": found["deleted"],
    }
    columns |= {"gain": found.pop("deleted") - value, **found}
    result = {"cause": pd.Index(cells.names).take(np.tile(np.arange(shape[1]), shape[0])).array}
    result |= {name: column.ravel() for name, column in columns.items()}
    result["status"] = pd.Categorical.from_codes(status.ravel(), _STATUSES)
    return keyed(keys, result, shape[1])


@np.errstate(all="ignore")
def _of_part(
    split: Split, quantity: Quantity, method: str | None, sex: np.ndarray, level: float | None
) -> dict[str, np.ndarray]:
    tables, shape = split.tables, split.fraction.shape
    without = _without(split, method, sex)
    deleted, gradient = without.read(quantity, slopes=level is not None)
    first = tables.age[quantity.first_row(tables.age, tables.width)]
    is_within = (tables.age >= first) & (tables.age < first + max(quantity.years, 1e-3) - 1e-6)
    dying = tables.columns[:, 1:2] * is_within
    alive = survivors(dying, 1.0) * is_within
    found = {"share": np.sum(alive * dying * split.fraction, axis=2)}
    found["deleted"] = deleted.reshape(shape[:2])
    years_left = without.columns[:, 2, -1].reshape(shape[:2]) * is_within[-1]
    # An open group of the young has many years left in any case.
    found["years_left"] = years_left * ((tables.age[-1] >= OLD_AGE) | (years_left > _ENDLESS))
    if level is None:
        return found
    value, own = tables.read(quantity)
    slopes = tables.in_rates(own)[:, None], without.in_rates(gradient).reshape(shape)
    gain = cause_errors.of_gain(split, found["deleted"] - value[:, None], *slopes, level)
    share = cause_errors.of_share(split, found["share"], alive, dying, level)
    return found | dict(zip(_LIMITS, (*gain, *share), strict=True))


def _without(split: Split, method: str | None, sex: np.ndarray) -> Built:
    """A table for each population and cause. Where a(x) is not the method's own, it stays."""
    age, width, columns = split.tables
    mx, ax = columns[:, :1], columns[:, 2:3]
    rule = with_infants(*METHODS[method or "midpoint"], sex[:, None, None])
    is_own = np.abs(rule(age, np.where(np.isinf(width), 0.0, width), mx) - ax) < 1e-9
    rate = mx * (1 - split.fraction)
    rate[..., -1] = np.maximum(rate[..., -1], _LEAST_RATE)
    table = life_table(age, width, rate, with_given(rule, np.where(is_own, np.nan, ax)))
    stacked = np.stack([table.mx, table.qx, table.ax, np.zeros(rate.shape)], axis=2)
    return Built(age, width, stacked.reshape(-1, *columns.shape[1:]))


def _statuses(
    cells: Causes, own: np.ndarray, is_undefined: np.ndarray, years_left: np.ndarray
) -> np.ndarray:
    """From the table's `own`, and the years that the oldest would have left without each cause."""
    doubts = {"undefined": is_undefined, "extrapolated": years_left > MOST_YEARS_IN_OLD_AGE}
    status = np.select(
        [is_undefined, own > 0, doubts["extrapolated"], cells.is_understated],
        [_STATUSES.index("undefined"), own, *map(_STATUSES.index, ("extrapolated", "understated"))],
    )
    notes, is_named = [], np.array([name != OTHER for name in cells.names])
    for name, mask in doubts.items():
        if len(found := np.argwhere(mask & (status == _STATUSES.index(name)) & is_named)):
            where = f"{cells.names[found[0, 1]]!r} in {describe(cells.total.keys, found[0, 0])}"
            notes.append(
                f"{len(found):,} of {mask.size:,} causes are {name}: {_DOUBTS[name]} (first: "
                f"{where})."
            )
    if notes:
        remedy = "Set `close_from` to a lower age, or ask for a quantity that ends, such as '85e0'."
        warn(" ".join([*notes, remedy]), DataWarning)
    return status
