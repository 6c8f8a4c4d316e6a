"""Posterior draws for every schedule of a fit, and whether their chains have mixed."""

import hashlib
from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jax import Array

from jaxmort.analysis.arguments import check_count
from jaxmort.engine.batch import on_grid
from jaxmort.engine.model import Box, Model
from jaxmort.engine.sampling import Sampler, the_posterior
from jaxmort.engine.status import Status
from jaxmort.errors import InputError
from jaxmort.fitting.amounts import refuse_amounts
from jaxmort.fitting.results import keyed, natural_scale
from jaxmort.fitting.state import FitState
from jaxmort.kernels.definition import Params
from jaxmort.kernels.scales import log_scaled
from jaxmort.pinning import Pinned
from jaxmort.runtime.blocks import map_schedules
from jaxmort.runtime.progress import progress_bar
from jaxmort.schedules.trouble import warn_of_schedules

Prior = Callable[[Params], Any]
#: Chains have mixed if R-hat is at most `HIGHEST_R_HAT`, the effective sample size is at least
#: `LEAST_ESS`, and at most the share `MOST_DIVERGENT` of their moves diverged. A short run needs an
#: effective size of only a tenth of its draws.
HIGHEST_R_HAT, LEAST_ESS, MOST_DIVERGENT = 1.05, 100, 0.02
NOT_MIXED = "have chains that did not mix; take more draws, or give a firmer `prior`"
#: Draws that are in memory at once.
_PART = 2_000_000
#: Sampling one schedule costs about as much as this many fits.
_WORK = 100


class Draws(NamedTuple):
    rows: np.ndarray  # the schedules
    values: np.ndarray  # (schedules, chains, draws, parameters)
    divergent: np.ndarray


def sample(
    state: FitState, draws: int, chains: int, prior: Prior | None, seed: int
) -> pd.DataFrame:
    names, parts = state.model.reported_names, draw(state, draws, chains, prior, seed)
    values = np.full((len(state), chains, draws, len(names)), np.nan)
    is_mixed = np.ones(len(state), bool)
    for part in parts:
        values[part.rows] = part.values
        is_mixed[part.rows] = mixing(part.values, part.divergent)[2].all(axis=1)
    troubles = {
        "have no fit, and so no draws": state.estimates.status >= Status.no_data,
        NOT_MIXED: ~is_mixed,
    }
    warn_of_schedules(state.keys, troubles, see="`r_hat` of estimate(method='posterior')")
    columns = {
        "chain": np.tile(np.arange(chains).repeat(draws), len(state)),
        "draw": np.tile(np.arange(draws), len(state) * chains),
    }
    return keyed(
        state.keys,
        columns | dict(zip(names, values.reshape(-1, len(names)).T, strict=True)),
        chains * draws,
    )


def draw(
    state: FitState, draws: int, chains: int, prior: Prior | None, seed: int
) -> Iterator[Draws]:
    """The arguments are checked at once, and the draws made as they are asked for."""
    _check(state, draws, chains, prior, seed)
    model, estimates, law = state.model, state.estimates, state.law
    own = dict(zip(model.names, zip(*state.problem.limits, strict=True), strict=True))
    limits = Box(*np.array([own.get(name) or law.limits(name) for name in model.reported_names]).T)
    levels = {*log_scaled(law), *model.loss.nuisance}
    is_log = tuple(
        name in levels and bool(low >= 0)
        for name, low in zip(model.reported_names, limits.lower, strict=True)
    )
    free = tuple(np.flatnonzero(limits.lower < limits.upper).tolist())
    if not free:
        raise InputError("Every parameter is fixed, so there is nothing to sample.")
    plain = Model(law, model.loss, model.target, is_log)
    density = prior and Pinned(partial(_by_name, prior, plain.names), "The prior")
    sampler = Sampler(plain, free, density, chains, draws, import_module("blackjax"))
    problem = state.problem.for_job(_WORK * len(state))
    fitted = natural_scale(state.problem, estimates)[0]
    placement = problem.placement
    if placement.stride == 1 and not placement.has_chosen_lanes:
        placement = placement._replace(lanes=8 if placement.is_tuned else 2, has_chosen_lanes=True)
    chunks = 2 if placement.stride == 1 else 1  # two chunks' draws would overfill a GPU
    sound = np.flatnonzero(estimates.status < Status.no_data)

    def parts() -> Iterator[Draws]:
        step = max(_PART // (draws * chains), 1)
        with progress_bar(None, len(sound), "posterior") as advance:
            for rows in (sound[start : start + step] for start in range(0, len(sound), step)):
                data = jax.tree.map(lambda values, rows=rows: values[rows], state.observations.data)
                arrays = on_grid(problem, data), fitted[rows], _seeds(data, seed)
                job = the_posterior, sampler, (problem.grid, limits), arrays, placement
                yield Draws(rows, *map_schedules(*job, is_repeated=True, chunks=chunks))
                if advance is not None:
                    advance(len(rows))

    return parts()


def _by_name(prior: Prior, names: tuple[str, ...], *values: Array) -> Any:
    return prior(dict(zip(names, values, strict=True)))


def mixing(values: np.ndarray, divergent: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """R-hat, the effective number of draws (both of Vehtari and others 2021) and the verdict. Each
    is (schedules, the last axis of `values`)."""
    count, chains, draws, size = values.shape
    each = np.moveaxis(values, 3, 1).reshape(count * size, chains, draws)
    found = map_schedules(
        _the_diagnostics, import_module("blackjax"), None, each, is_repeated=True, chunks=1
    )
    is_constant = (np.ptp(values, axis=(1, 2)) == 0) & (divergent == 0)[:, None]
    r_hat, ess = (
        np.where(is_constant, plain, own.reshape(count, size))
        for own, plain in zip(found, (1, chains * draws), strict=True)
    )
    is_enough = ess >= min(LEAST_ESS, chains * draws / 10)
    return r_hat, ess, (r_hat <= HIGHEST_R_HAT) & is_enough & (divergent <= MOST_DIVERGENT)[:, None]


def _the_diagnostics(blackjax: ModuleType, _: None, draws: Array) -> tuple[Array, Array]:
    return blackjax.diagnostics.rhat(draws), blackjax.diagnostics.ess_bulk(draws)


def _seeds(data: Any, seed: int) -> np.ndarray:
    """Each schedule's stream is seeded by its own data, so it does not depend on the batch."""
    digests = [
        hashlib.sha256(
            b"%d" % seed + deaths[exposure > 0].tobytes() + exposure[exposure > 0].tobytes()
        ).digest()[:8]
        for deaths, exposure in zip(data.deaths, data.exposure, strict=True)
    ]
    return np.frombuffer(b"".join(digests), np.uint32).reshape(-1, 2)


def _check(state: FitState, draws: int, chains: int, prior: Prior | None, seed: int) -> None:
    state.law.refuse_spline("Sampling", "The intervals of method='delta' are already Bayesian.")
    if state.estimates.n_parameters is not None:
        raise InputError("Sampling is for fits without ties or covariates. Use method='delta'.")
    if not (state.model.loss.is_likelihood and state.model.has_counts):
        raise InputError(
            "Sampling needs deaths, exposure and a likelihood: loss='poisson', 'binomial' or "
            "'negative_binomial'."
        )
    refuse_amounts(state.problem.has_chosen_weights, "sampling")
    if state.problem.errors != "model" or (state.settings.anchor or {}).get("exact"):
        raise InputError(
            "A posterior rests on the likelihood alone, so leave out `errors` and an exact anchor. "
            "For overdispersed deaths, use loss='negative_binomial'."
        )
    check_count("draws", draws, 10**6)
    check_count("chains", chains, 256)
    check_count("seed", seed, 2**63)
    if draws < 10 or chains < 1:
        raise InputError("Sampling needs at least one chain of 10 draws.")
    if prior is not None and not callable(prior):
        raise InputError("`prior` is a JAX function from the dict of parameters to a log density.")
    if find_spec("blackjax") is None:
        raise InputError('Sampling needs BlackJAX. Run: pip install "jaxmort[bayes]"')
