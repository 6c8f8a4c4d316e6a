"""Quantities of fitted tables with their gradients, and why some schedules have no value."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.analysis.tables.quantity import Quantity
from jaxmort.analysis.tables.span import (
    CLOSES,
    CONTINUED,
    LINGERS,
    NEVER_CLOSES,
    TAIL_TROUBLES,
    Span,
)
from jaxmort.engine.problem import Problem
from jaxmort.engine.status import Status
from jaxmort.errors import InputError
from jaxmort.kernels.tables.quantities import END_OF_CHILDHOOD
from jaxmort.schedules.trouble import warn_of_schedules

#: A fit's status, or one of two reasons why a sound fit has no result.
OUTCOMES = (*(status.name for status in Status), "below_fitted_ages", "undefined")
BELOW_FITTED_AGES, UNDEFINED = len(Status), len(Status) + 1
#: Schedules whose slopes are in memory at once.
_PART = 8192
#: A value rests on a spline's continuation if that has this share of its sensitivity to log rates.
_CONTINUED = 0.05


class Values(NamedTuple):
    """(schedules, quantities)."""

    value: np.ndarray
    gradient: np.ndarray  # in theta, on a last axis
    tail: np.ndarray  # the state of the law's tail, if the value rests on it


def spans(
    problem: Problem, first: np.ndarray, quantity: Quantity, extrapolate: bool = False
) -> Iterator[tuple[Span, np.ndarray]]:
    """The tables that a quantity is read from, each with the numbers of its schedules. One that
    names no age takes each schedule's table from its `first`."""
    if quantity.age is not None:
        first = np.full(len(first), quantity.age)
    elif extrapolate and not quantity.is_users:
        first = np.minimum(first, END_OF_CHILDHOOD)
    for age in np.unique(first):
        rows = np.flatnonzero(first == age)
        step = _PART // max(len(problem.model.names) // 8, 1)
        for start in range(0, len(rows), step):
            yield Span(problem, float(age), quantity.reach), rows[start : start + step]


def evaluate(
    problem: Problem,
    quantities: Mapping[str, Quantity],
    theta: np.ndarray,
    first: np.ndarray,
    sex: np.ndarray,
    *,
    extrapolate: bool = False,
    slopes: bool = True,
) -> Values:
    shape = len(theta), len(quantities)
    found = Values(np.empty(shape), np.empty((*shape, theta.shape[1])), np.full(shape, CLOSES))
    for column, quantity in enumerate(quantities.values()):
        for span, rows in spans(problem, first, quantity, extrapolate):
            rate, slope, tail = span.rates(theta[rows], slopes=slopes)
            found.value[rows, column], gradient = span.read(
                quantity, rate, sex[rows], slopes=slopes
            )
            if slopes:
                with np.errstate(all="ignore"):
                    found.gradient[rows, column] = (slope @ gradient[:, :, None])[:, :, 0]
                tail = np.where((gradient[:, -1] != 0) & (tail != CONTINUED), tail, CLOSES)
                if problem.model.law.spline is not None:
                    size = np.abs(gradient * rate)
                    beyond = size.sum(axis=1, where=span.is_continued(theta[rows]))
                    tail = np.maximum(tail, CONTINUED * (beyond > _CONTINUED * size.sum(axis=1)))
                found.tail[rows, column] = tail
    found.value[found.tail == NEVER_CLOSES] = np.nan
    return found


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


def outcomes(status: np.ndarray, below: np.ndarray, is_finite: np.ndarray) -> np.ndarray:
    """Places in `OUTCOMES`."""
    outcome = np.where(is_finite | (status == Status.not_converged), status, UNDEFINED)
    outcome = np.where(below, BELOW_FITTED_AGES, outcome)
    return np.where(status >= Status.no_data, status, outcome).astype(np.int8)


def status_column(outcome: np.ndarray) -> pd.Categorical:
    return pd.Categorical.from_codes(outcome, OUTCOMES, validate=False)


def warn_of_gaps(
    keys: pd.DataFrame, outcome: np.ndarray, tail: np.ndarray, *, needs_optimum: bool = False
) -> None:
    """One warning for the missing and doubtful results that the fit's own did not foretell."""
    is_undefined = outcome == UNDEFINED
    troubles = {
        TAIL_TROUBLES[NEVER_CLOSES]: is_undefined & (tail == NEVER_CLOSES),
        "have no finite result: the law may be negative at some age of the table": (
            is_undefined & (tail != NEVER_CLOSES)
        ),
        "were fitted from a higher age than the quantity needs": outcome == BELOW_FITTED_AGES,
        "have no derivative, since the data do not fix every parameter": (
            needs_optimum & (outcome == Status.unidentified)
        ),
        "have no derivative, since the fit is not at an optimum": (
            needs_optimum & (outcome == Status.not_converged)
        ),
        **{
            TAIL_TROUBLES[code]: (tail == code) & (outcome <= Status.boundary)
            for code in (LINGERS, CONTINUED)
        },
    }
    by_schedule = {
        words: at.reshape(len(keys), -1).any(axis=1) for words, at in reversed(troubles.items())
    }
    warn_of_schedules(keys, by_schedule)
