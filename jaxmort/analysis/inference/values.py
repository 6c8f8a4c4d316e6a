"""Which table each quantity is read from, and why some schedules have no value."""

import warnings
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxmort.analysis.tables.fitted import Span, span_of
from jaxmort.analysis.tables.quantity import Quantity
from jaxmort.engine.status import Status
from jaxmort.errors import FitWarning, InputError
from jaxmort.fitting.settings import Prepared
from jaxmort.runtime.blocks import map_schedules
from jaxmort.schedules.keys import describe

#: A fit's status, or one of two reasons why a sound fit has no result.
OUTCOMES = (*(status.name for status in Status), "below_fitted_ages", "undefined")
BELOW_FITTED_AGES, UNDEFINED = len(Status), len(Status) + 1
_MEANINGS = {
    Status.unidentified: "have no derivative, since the data do not fix every parameter",
    Status.not_converged: "have no derivative, since the fit is not at an optimum",
    BELOW_FITTED_AGES: "were fitted from a higher age than the quantity needs",
    UNDEFINED: "have no finite result: the law may be negative at some age of the table",
}


class Job(NamedTuple):
    """Some quantities of one table, as a function of a law's parameters."""

    span: Span
    quantities: tuple[Quantity, ...]

    def __call__(self, theta: Array, sex: Array) -> Array:
        table = self.span.table(theta, sex)
        return jnp.stack([quantity(table) for quantity in self.quantities])


class Part(NamedTuple):
    """A job, with the schedules and the quantities that it answers for."""

    job: Job
    schedules: np.ndarray  # a mask
    columns: list[int]


def plan(prepared: Prepared, first: np.ndarray, quantities: Mapping[str, Quantity]) -> list[Part]:
    """Quantities at stated ages share a table from the lowest. Others get each schedule's own,
    from its `first` age."""
    listed = list(quantities.values())
    alike: dict[float | None, list[int]] = defaultdict(list)
    for column, quantity in enumerate(listed):
        age = quantity.age
        alike[None if age is None else span_of(prepared, age, quantity.reach).age[-1]].append(
            column
        )
    parts = []
    for last, columns in alike.items():
        chosen = tuple(listed[column] for column in columns)
        starts = first if last is None else np.full(len(first), min(q.age or 0 for q in chosen))
        for start in np.unique(starts):
            job = Job(span_of(prepared, start, last or 0), chosen)
            parts.append(Part(job, starts == start, columns))
    return parts


def too_young(
    first: np.ndarray, quantities: Mapping[str, Quantity], extrapolate: bool
) -> np.ndarray:
    """Where a quantity reaches below a schedule's `first` age. Refuses one that does so in all."""
    below = np.zeros((len(first), len(quantities)), bool)
    for column, (label, quantity) in enumerate(quantities.items()):
        if quantity.age is not None and not extrapolate:
            below[:, column] = quantity.age < first
            if below[:, column].all():
                raise InputError(
                    f"{label} needs ages from {quantity.age:g}, but the fitted ages start at "
                    f"{first.min():g}. Fit lower ages, ask from a higher one as in "
                    f"'e{first.max():g}' or 'median({first.max():g})', or pass extrapolate=True."
                )
    return below


def count_quantities(parts: list[Part]) -> int:
    return 1 + max(max(part.columns) for part in parts)


def evaluate(
    parts: list[Part], theta: np.ndarray, sex: np.ndarray, *, slopes: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Values (schedules, quantities) and, with `slopes`, their gradients in theta."""
    values = np.empty((len(theta), count_quantities(parts)))
    gradients = np.empty((*values.shape, theta.shape[1] * slopes))
    for job, chosen, columns in parts:
        if chosen.any():
            place = np.ix_(chosen, np.array(columns))
            found = map_schedules(_evaluate, (job, slopes), None, (theta[chosen], sex[chosen]))
            values[place], gradients[place] = found
    values[np.isnan(theta).any(axis=1)] = np.nan
    return values, gradients


def outcomes(status: np.ndarray, below: np.ndarray, is_finite: np.ndarray) -> np.ndarray:
    """Places in `OUTCOMES`."""
    outcome = np.where(is_finite | (status == Status.not_converged), status, UNDEFINED)
    outcome = np.where(below, BELOW_FITTED_AGES, outcome)
    return np.where(status >= Status.no_data, status, outcome).astype(np.int8)


def status_column(outcome: np.ndarray) -> pd.Categorical:
    return pd.Categorical.from_codes(outcome, OUTCOMES, validate=False)


def warn_of_gaps(
    keys: pd.DataFrame, outcome: np.ndarray, *, needs_optimum: bool = False, stacklevel: int = 4
) -> None:
    """One warning for the missing results that the fit's own warning did not foretell."""
    parts = []
    for code, meaning in _MEANINGS.items():
        found = (outcome == code).reshape(len(keys), -1).any(axis=1)
        if found.any() and (needs_optimum or code >= len(Status)):
            first = describe(keys, int(np.argmax(found)))
            parts.append(f"{found.sum():,} of {len(keys):,} schedules {meaning} (first: {first}).")
    if parts:
        warnings.warn(f"{' '.join(parts)} See `status`.", FitWarning, stacklevel=stacklevel)


def _evaluate(static: tuple[Job, bool], _: None, row: tuple[Array, Array]) -> tuple[Array, Array]:
    (job, slopes), (theta, sex) = static, row
    if not slopes:
        return job(theta, sex), jnp.zeros((len(job.quantities), 0))
    # Forward mode keeps a NaN of one quantity out of the others.
    jacobian = jax.jacrev if len(job.quantities) == 1 else jax.jacfwd
    gradients, values = jacobian(lambda theta: (job(theta, sex),) * 2, has_aux=True)(theta)
    return values, gradients
