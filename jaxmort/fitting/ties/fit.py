"""The fit of schedules that are joined by ties or covariates, and of splines."""

from collections.abc import Callable
from operator import itemgetter

import jax
import numpy as np

from jaxmort.engine.model import Data
from jaxmort.engine.problem import Problem
from jaxmort.engine.splines.fit import fit_curves
from jaxmort.engine.splines.structure import Curves
from jaxmort.engine.summary import Estimates
from jaxmort.engine.ties.fit import fit_structure
from jaxmort.errors import InputError
from jaxmort.fitting.settings import Prepared, Settings
from jaxmort.fitting.ties.gaps import with_gaps_filled
from jaxmort.fitting.ties.structure import alike, lay_out, tie_groups, tied_keys
from jaxmort.fitting.ties.terms import check_terms
from jaxmort.runtime.progress import Progress
from jaxmort.schedules.packing import Schedules

#: Whole groups are fitted side by side up to about this many schedules, which bounds the memory.
_PART = 8192
#: For splines, up to about this many entries of their covariances.
_ENTRIES_A_PART = 2**20


def fill_gaps(schedules: Schedules, settings: Settings) -> Schedules:
    """With an empty schedule for each year, say, that a smooth path passes and the data lack.

    Call it on whole groups, before `prepare_fit`. A second call changes nothing.
    """
    if not settings.smooth:
        return schedules
    tie_groups(schedules.keys, settings)
    if settings.is_regression and len(tied_keys(settings)) > 1:
        return schedules  # a year that is skipped has no values of the covariates
    return with_gaps_filled(schedules, alike(schedules.keys, settings.smooth), settings.smooth[0])


def fit_tied(prepared: Prepared, settings: Settings, progress: Progress | None = None) -> Estimates:
    """Fit the groups, a part of the batch at a time."""
    problem, keys, data = prepared.problem, prepared.schedules.keys, prepared.observations.data
    _check_ties(problem, settings)
    laid = lay_out(keys, settings, problem)
    structure, groups = laid.structure, laid.structure.groups
    if settings.covariates:
        check_terms(
            keys, data, laid, settings, list(np.array(problem.model.names)[~problem.is_fixed])
        )

    def fit_part(rows: np.ndarray, own: Data) -> Estimates:
        return fit_structure(problem, own, structure.take(rows), settings.smoothness)

    return _in_parts(fit_part, data, groups, _PART, progress)


def fit_splines(
    problem: Problem, data: Data, curves: Curves, progress: Progress | None = None
) -> Estimates:
    def fit_part(rows: np.ndarray, own: Data) -> Estimates:
        return fit_curves(problem, own, curves.take(rows))

    size = min(_ENTRIES_A_PART // curves.spline.size**2, _PART)
    return _in_parts(fit_part, data, curves.groups, size, progress)


def _in_parts(
    fit_part: Callable[[np.ndarray, Data], Estimates],
    data: Data,
    groups: np.ndarray,
    size: int,
    progress: Progress | None,
) -> Estimates:
    sizes = np.bincount(groups)
    part, results = ((np.cumsum(sizes) - sizes) // size)[groups], []
    for number in np.unique(part):
        rows = np.flatnonzero(part == number)
        own = data if len(rows) == len(part) else jax.tree.map(itemgetter(rows), data)
        results.append(fit_part(rows, own))
        if progress is not None:
            progress(len(rows))
    if len(results) == 1:
        return results[0]
    back = np.argsort(np.argsort(part, kind="stable"))
    return jax.tree.map(lambda *rows: np.concatenate(rows)[back], *results)


def _check_ties(problem: Problem, settings: Settings) -> None:
    """Refuse the settings that a tied fit cannot have."""
    if problem.is_fixed.all():
        raise InputError("Every parameter is fixed, so there is nothing to tie.")
    if str(settings.solver).lower() != "scoring":
        raise InputError("Tied schedules are fitted by scoring alone. Leave `solver` out.")
    if not (settings.pool or settings.smooth):
        return
    argument = "smooth" if settings.smooth else "pool"
    _check_likelihood(problem, argument)
    if settings.anchor is not None and not settings.anchor.get("exact"):
        raise InputError(
            f"With `{argument}`, an anchor's point would count as evidence that the schedules are "
            "alike. Give it 'exact': True."
        )


def _check_likelihood(problem: Problem, argument: str) -> None:
    model = problem.model
    if not (model.loss.is_likelihood and model.has_counts):
        raise InputError(
            f"`{argument}` weighs each schedule by its deaths, so it needs deaths, exposure and a "
            "likelihood: loss='poisson', 'binomial' or 'negative_binomial'."
        )
    if problem.errors == "sandwich":
        raise InputError(
            f"`{argument}` takes its standard errors from the model, so leave `errors` out. For "
            "overdispersed deaths, use errors='scaled' or loss='negative_binomial'."
        )
