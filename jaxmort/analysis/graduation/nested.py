"""A sequence of nested fits, and the choice of one of them for each schedule.

Every member is the largest law with its top coefficients held at zero, so all share one program.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from jaxmort.engine.batch import fit_batch
from jaxmort.engine.model import Box, Data
from jaxmort.engine.problem import Problem
from jaxmort.engine.status import Status
from jaxmort.engine.summary import Estimates


def fit_nested(
    problem: Problem, data: Data, absent: Sequence[Collection[str]]
) -> Iterator[Estimates]:
    """Fit the members from the smallest up. `absent` names the entries of theta that each lacks."""
    previous = None
    for names in absent:
        is_held = np.isin(problem.model.names, list(names))
        box, limits = (Box(*np.where(is_held, 0.0, ends)) for ends in (problem.box, problem.limits))
        member = replace(problem, box=box, limits=limits)
        estimates = fit_batch(member, data)
        if previous is not None:
            _mend_from(previous, member, data, estimates)
        previous = estimates
        yield estimates


def _mend_from(previous: Estimates, problem: Problem, data: Data, estimates: Estimates) -> None:
    """Where a fit stalled, or is worse than the smaller one, try again from the smaller one."""
    is_poor = (estimates.status == Status.not_converged) | (
        estimates.objective > previous.objective * (1 + 1e-9)
    )
    rows = np.flatnonzero(is_poor & np.isfinite(previous.objective))
    if len(rows):
        chosen = Data._make(None if values is None else values[rows] for values in data)
        again = fit_batch(problem, chosen, start=previous.theta[rows])
        is_better = ~(again.objective >= estimates.objective[rows])
        for kept, found in zip(estimates, again, strict=True):
            if kept is not None:
                kept[rows[is_better]] = found[is_better]


def scaled_p(
    objective: np.ndarray, dispersion: np.ndarray, freedom: np.ndarray, size: np.ndarray
) -> np.ndarray:
    """The F test of each member, on the last axis, against the one before; NaN for the first.

    For least squares and one more coefficient, it is the two-sided t test of that coefficient.
    """
    from scipy import special

    drop, added = -np.diff(objective, prepend=np.nan), np.diff(size, prepend=np.nan)
    with np.errstate(all="ignore"):
        return special.fdtrc(added, freedom, np.maximum(drop, 0) / added / dispersion)


def stepwise(p: np.ndarray, is_sound: np.ndarray, level: float, is_forward: bool) -> np.ndarray:
    """The member before the first step that is not significant, or else that of the last step
    that is. It is −1 where no member is sound."""
    is_gain = (p < level) & is_sound
    first = np.where(is_sound.any(axis=1), is_sound.argmax(axis=1), -1)
    place = np.arange(p.shape[1])
    if is_forward:
        is_gain &= np.logical_and.accumulate(is_gain | (place <= first[:, None]), axis=1)
    return np.maximum(np.max(np.where(is_gain, place, -1), axis=1), first)
