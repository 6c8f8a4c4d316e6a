"""The parts of a difference."""

from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from jaxmort.analysis.decomposition.of_causes import of_causes
from jaxmort.analysis.decomposition.of_fits import of_fits
from jaxmort.analysis.decomposition.of_tables import of_tables
from jaxmort.analysis.tables.quantity import Quantities, one_quantity
from jaxmort.api.fits import Fits
from jaxmort.errors import InputError, unknown

_SPLITS = ("parameter", "age", "cause")


def decompose(
    before: Fits | pd.DataFrame,
    after: Fits | pd.DataFrame,
    quantity: Quantities,
    *,
    by: str | Sequence[str] | None = None,
    extrapolate: bool = False,
    cause: Hashable = "cause",
    level: float | None = None,
) -> pd.DataFrame:
    """What each parameter, age or cause of death adds to a quantity from `before` to `after`.

    The result has the keys, the columns that `by` names, `contribution` and `status`. The
    contributions of a pair of schedules sum to its difference. Schedules pair up by the keys that
    vary on both sides; any other, such as the year, is shown as `year_before` and `year_after`.

    Args:
        before: fits; or observed data or life tables, with the same age groups as `after`.
        after: the same for the other side.
        quantity: a name such as "e0", or a JAX function of a table.
        by: "parameter", the default for fits, which must be of one law; or "age", which is the
            default for tables and splines. Deaths by cause, as for `jaxmort.causes`, can be split
            by "cause" or by ["age", "cause"].
        extrapolate: allow a quantity that reaches below the fitted ages.
        cause: the column that names the causes.
        level: a coverage such as 0.95, which adds `se`, `lower` and `upper` to a split by cause.
    """
    splits: list[Any] = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
    splits = ["cause" if split == cause else split for split in splits]
    for split in splits:
        if split not in _SPLITS:
            raise unknown("`by`", split, _SPLITS)
    if len(splits) > 1 and sorted(splits) != ["age", "cause"]:
        raise InputError(f"Only age and cause can be split by together, not {splits}.")
    if level is not None and "cause" not in splits:
        raise InputError("`level` is for a split by cause. Leave it out.")
    quantities = one_quantity(quantity)
    (one,) = quantities.values()
    if isinstance(before, pd.DataFrame) and isinstance(after, pd.DataFrame):
        if "parameter" in splits:
            raise InputError("Observed tables have no parameters. Use by='age', or fit a law.")
        if "cause" in splits:
            return of_causes((before, after), one, cause, "age" in splits, level)
        return of_tables(before, after, one)
    if not (isinstance(before, Fits) and isinstance(after, Fits)):
        raise InputError("before and after must both be results of jaxmort.fit, or both tables.")
    if "cause" in splits:
        raise InputError(
            "A split by cause needs frames of deaths or rates, such as fits.predict()."
        )
    return of_fits(before._state, after._state, quantities, next(iter(splits), None), extrapolate)
