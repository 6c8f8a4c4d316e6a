"""The parametric bootstrap: draw deaths from each fit, refit them all, and take percentiles."""

import hashlib
import math
import numbers
from collections.abc import Callable

import jax
import numpy as np

from jaxmort.engine.batch import fit_batch
from jaxmort.engine.model import Data, Model
from jaxmort.engine.problem import Problem
from jaxmort.engine.status import Status
from jaxmort.engine.summary import Estimates
from jaxmort.engine.wider_search import fit_widely
from jaxmort.errors import InputError
from jaxmort.fitting.settings import Prepared
from jaxmort.fitting.state import FitState
from jaxmort.fitting.ties.fit import fit_splines
from jaxmort.fitting.ties.structure import curves_of, is_tied
from jaxmort.runtime.progress import progress_bar

#: Refits held in memory at once.
_CHUNK = 32_768
#: With fewer usable replicates than this share, those that are left would mislead.
_ENOUGH = 0.9
_NEXT_TO_ZERO = 1e-7


#: The quantities of some rows of theta, each of which is for one of the schedules.
OfDraws = Callable[[Problem, np.ndarray, np.ndarray], np.ndarray]


def bootstrap(
    state: FitState, of_draws: OfDraws, quantities: int, level: float, replicates: int, seed: int
) -> np.ndarray:
    """The standard error, lower and upper end, each (schedules, quantities)."""
    prepared, estimates = state.prepared, state.estimates
    problem, data = prepared.problem, prepared.observations.data
    if is_tied(state.settings):
        raise InputError(
            "The bootstrap refits each schedule alone, which is wrong for fits with ties or "
            "covariates. Use method='delta': its intervals allow for the ties."
        )
    _check(problem.model, level, replicates, seed)
    results = np.full((3, len(state), quantities), np.nan)
    sound = np.flatnonzero(estimates.status <= Status.unidentified)
    problem = problem.for_job(len(sound) * replicates)
    step = max((_CHUNK if state.law.spline is None else _CHUNK // 16) // replicates, 1)
    with progress_bar(None, len(sound), "bootstrap") as advance:
        for start in range(0, len(sound), step):
            chosen = sound[start : start + step]
            rows = np.repeat(chosen, replicates)
            weights = None if data.weights is None else data.weights[rows]
            deaths = _draw(prepared, estimates, chosen, replicates, seed)
            drawn = Data(deaths, data.exposure[rows], weights)
            if state.law.spline is None:
                refits = _refit(problem, drawn, estimates.theta[rows])
            else:
                curves = curves_of(state.keys.iloc[rows], state.settings, problem)
                refits = fit_splines(problem, drawn, curves)
            values = of_draws(problem, refits.theta, rows)
            values[refits.status > Status.unidentified] = np.nan
            results[:, chosen] = spread(values.reshape(len(chosen), replicates, -1), level)
            if advance is not None:
                advance(len(chosen))
    return results


def _refit(problem: Problem, data: Data, start: np.ndarray) -> Estimates:
    """A descent sticks where a rate reaches zero, so those replicates get the whole search."""
    refits = fit_batch(problem, data, start=start)
    rows = np.flatnonzero(np.isin(refits.status, [Status.unidentified, Status.not_converged]))
    if len(rows):
        fitted = problem.curve().values(refits.theta[rows], problem.model.target)
        rows = rows[np.any(~(fitted > _NEXT_TO_ZERO) & (data.exposure[rows] > 0), axis=1)]
    if len(rows):
        again = fit_widely(problem, jax.tree.map(lambda values: values[rows], data))
        refits.theta[rows], refits.status[rows] = again.theta, again.status
    return refits


def _check(model: Model, level: float, replicates: int, seed: int) -> None:
    if not model.has_counts:
        raise InputError("The bootstrap redraws deaths, so it needs exposures. Use method='delta'.")
    fewest = math.ceil(2 / (1 - level) - 1e-9) - 1
    if not isinstance(replicates, numbers.Integral) or replicates < max(fewest, 2):
        raise InputError(f"replicates must be a whole number, at least {fewest} at level {level}.")
    if not isinstance(seed, numbers.Integral) or seed < 0:
        raise InputError(f"seed must be a whole number from 0 up, not {seed!r}.")


def _draw(
    prepared: Prepared, estimates: Estimates, chosen: np.ndarray, replicates: int, seed: int
) -> np.ndarray:
    """Deaths, a row a replicate. Each schedule's stream is seeded by its own data, so that its
    draws do not depend on the rest of the batch."""
    model, data = prepared.problem.model, prepared.observations.data
    fitted = prepared.problem.curve().values(estimates.theta[chosen], model.target)
    params = dict(zip(model.names, model.natural(estimates.theta[chosen]).T, strict=True))
    drawn = np.repeat(data.deaths[chosen, None], replicates, axis=1)
    for index, row in enumerate(chosen):
        mean = fitted[index]
        cells = (data.deaths[row] >= 0) & (data.exposure[row] > 0) & (mean >= 0)
        mean, exposure = mean[cells], data.exposure[row, cells]
        digest = hashlib.sha256(data.deaths[row, cells].tobytes() + exposure.tobytes()).digest()
        random = np.random.default_rng([seed, int.from_bytes(digest[:16])])
        shape = (replicates, len(mean))
        # Overdispersed counts are drawn as fewer, larger events.
        scale = estimates.dispersion[row] if prepared.problem.errors == "scaled" else 1.0
        scale = max(np.nan_to_num(scale, nan=1.0), 1e-6)
        if model.target == "probability":
            lives = np.maximum(np.round(exposure / scale), 1).astype(np.int64)
            deaths = random.binomial(lives, np.minimum(mean, 1), shape) / lives * exposure
        else:
            if "overdispersion" in model.loss.nuisance:
                variance = params["overdispersion"][index]
                mean = mean * random.gamma(1 / variance, variance, shape)
            deaths = random.poisson(mean * exposure / scale, shape) * scale
        drawn[index][:, cells] = deaths
    return drawn.reshape(-1, drawn.shape[2])


def spread(values: np.ndarray, level: float) -> np.ndarray:
    by_replicate = np.where(np.isfinite(values), values, np.nan).transpose(0, 2, 1)
    enough = np.mean(~np.isnan(by_replicate), axis=2) >= _ENOUGH
    results = np.full((3, *enough.shape), np.nan)
    if enough.any():
        kept, tails = by_replicate[enough], [(1 - level) / 2, (1 + level) / 2]
        results[0, enough] = np.nanstd(kept, axis=1, ddof=1)
        # Ranks of (replicates + 1)·p: the default of NumPy would make the intervals too short.
        results[1:, enough] = np.nanquantile(kept, tails, axis=1, method="weibull")
    return results
