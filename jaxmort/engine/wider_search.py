"""A second, wider search for the fits that a cheap test finds doubtful.

It reruns the first search's compiled program from other starting values, compares each result with
the best fit so far, and converges only the best one fully. `search/policy.py` says which schedules
get how much of this.
"""

from typing import Any, TypeVar

import jax
import numpy as np

from jaxmort.engine.batch import fit_batch, on_grid, scout_batch
from jaxmort.engine.model import Data
from jaxmort.engine.problem import Problem
from jaxmort.engine.search import nested, policy
from jaxmort.engine.search.leaps import corners, leaps, spikes
from jaxmort.engine.search.policy import BRISK, PATIENT, Doubts
from jaxmort.engine.search.starts import further_starts
from jaxmort.engine.solvers.descent import ROUGH, Descents, Effort
from jaxmort.engine.status import Remark, Status
from jaxmort.engine.summary import Estimates
from jaxmort.kernels.definition import Params
from jaxmort.runtime.blocks import map_schedules
from jaxmort.runtime.progress import Progress

_MOST_ROUNDS = 16
#: The parts of the ages that are fitted alone, as shares of a schedule's cells.
_PARTS = ((0.0, 0.6), (0.4, 1.0), (0.15, 1.0), (0.0, 0.85))
#: The pseudo-deaths that are put in each cell without deaths, in successive fits.
_LOANS = (0.1, 0.01, 1e-3, 1e-4, 1e-6, 1e-8)
#: Schedules whose starts are in memory at once.
_BATCH = 4096

Rows = TypeVar("Rows")
#: The parameters of nested laws and their lowest objectives, by the law and its data. One law may
#: be reached through several others.
_Known = dict[tuple[Any, ...], tuple[Params, np.ndarray]]


def fit_widely(problem: Problem, data: Data, progress: Progress | None = None) -> Estimates:
    """Fit every row of `data`, and search further for the doubtful ones."""
    found, lowest = _fit(policy.with_expected_work(problem, data), data, progress, {}, None)
    # The search starts from each nested fit, and so can fall short of one only by its bounds.
    model = problem.model
    free = sum(lower < upper for lower, upper in map(model.law.limits, model.law.parameters))
    is_unrestricted = np.count_nonzero(~problem.is_fixed) >= free + len(model.loss.nuisance)
    is_short = policy.is_gain(found.objective, lowest, found.used)
    return found._replace(remark=np.int32(Remark.nested) * (is_short & is_unrestricted))


def _fit(
    problem: Problem, data: Data, progress: Progress | None, known: _Known, aim: np.ndarray | None
) -> tuple[Estimates, np.ndarray]:
    """The fits, and the lowest objective of any nested law, which is infinite if none was tried.

    For a nested law, `aim` is the objective of the law that the user asked for.
    """
    estimates = fit_batch(problem, data, progress=progress, is_followed=True)
    doubts, lowest = policy.doubts(problem, data, estimates), np.full(len(data.deaths), np.inf)
    is_chosen = doubts.is_noisy
    if aim is not None:
        is_chosen = is_chosen & policy.is_within_reach(estimates.objective, aim)
    chosen = np.flatnonzero(is_chosen)
    for first in range(0, len(chosen), _BATCH):
        rows = chosen[first : first + _BATCH]
        search = _Search(problem, *_take((data, estimates, doubts), rows))
        lowest[rows] = search.run(known, _take(aim, rows))
        _put(estimates, rows, search.fits)
    return estimates, lowest


class _Search:
    """The wider search of some schedules. `fits` are fully converged and summarised, while `best`
    is the lowest point so far, which may be only roughly converged."""

    def __init__(self, problem: Problem, data: Data, fits: Estimates, doubts: Doubts) -> None:
        self.problem, self.data, self.fits, self.doubts = problem, data, fits, doubts
        self.best = Descents(fits.theta.copy(), _finite(fits.objective), fits.steps.astype(float))
        #: The schedules whose starts get the `PATIENT` effort: the hard ones, and those where an
        #: improvement has shown that there are several local optima.
        self.is_patient = doubts.is_hard.copy()

    def run(self, known: _Known, aim: np.ndarray | None) -> np.ndarray:
        """Improve `fits`, and give the lowest objective of any nested law."""
        doubts, is_vague = self.doubts, self.fits.status == Status.unidentified
        self._try_own_rules()
        has_zeros = np.any((self.data.deaths == 0) & (self.data.exposure > 0), axis=1)
        is_stuck = self.problem.model.has_counts & (doubts.is_hard | is_vague & doubts.is_doubtful)
        borrowers = np.flatnonzero(has_zeros & is_stuck)
        self._try_with_loans(borrowers, None)
        lowest = self._try_nested_laws(np.flatnonzero(doubts.is_unusual), known, aim)
        self._explore(np.flatnonzero(doubts.is_doubtful))
        self._try_with_loans(borrowers, self.best.theta[borrowers])
        rows = np.flatnonzero(self.best.value < _finite(self.fits.objective))
        self._finish(rows, self.best.theta[None, rows])
        rows = np.flatnonzero(self.fits.status == Status.unidentified)
        starts = corners(self.problem, self.fits.theta[rows], self.fits.role[rows])
        has_corner = np.isfinite(starts).all(axis=(0, 2))
        self._finish(rows[has_corner], starts[:, has_corner])
        self.fits.steps[:] = self.best.steps
        return lowest

    def _try_own_rules(self) -> None:
        problem, rows = self.problem, np.arange(len(self.is_patient))
        if not (rules := problem.model.fitted_law.policy.thin_restarts):
            return
        data = on_grid(problem, self.data)
        for rule in rules:
            starts = map_schedules(
                *(further_starts, (problem.model, rule), (problem.grid, problem.box)),
                (data, self.best.theta),
                problem.placement._replace(work=0),
                is_repeated=True,
            )
            self._race(rows, starts.swapaxes(0, 1), ROUGH)

    def _try_with_loans(self, rows: np.ndarray, theta: np.ndarray | None) -> None:
        """Refit with a shrinking fraction of a death in each cell that has none.

        An optimum may have a rate of zero at such an age, and a descent gets stuck wherever it
        first meets that limit. The pseudo-deaths act as a logarithmic barrier that keeps it clear.
        A start from `theta` skips the largest fraction, which would move it to another optimum.
        """
        if not len(rows):
            return
        data = _take(self.data, rows)
        for loan in _LOANS if theta is None else _LOANS[1:]:
            deaths = np.where(data.deaths == 0, loan * np.minimum(data.exposure, 1), data.deaths)
            effort = Effort(tolerance=loan / 1000, max_steps=200, damping=1e-6, retreat=0.3)
            theta = self._descend(rows, data._replace(deaths=deaths), theta, effort)
        self._try(rows, np.array([theta]))

    def _try_nested_laws(
        self, rows: np.ndarray, known: _Known, aim: np.ndarray | None
    ) -> np.ndarray:
        lowest, contains = np.full(len(self.is_patient), np.inf), self.problem.model.law.contains
        if not (len(rows) and contains):
            return lowest
        data, starts = _take(self.data, rows), []
        goal = (self.best.value if aim is None else aim)[rows]
        for name, embedding in contains.items():
            law = nested.nested_law(name)
            key = law, data.deaths.tobytes(), data.exposure.tobytes(), goal.tobytes()
            if key not in known:
                own = nested.nested_problem(self.problem, law, len(rows))
                found, inner = _fit(own, data, None, known, goal)
                known[key] = nested.parameters(own, found.theta), np.fmin(found.objective, inner)
            params, objective = known[key]
            lowest[rows] = np.fmin(lowest[rows], objective)
            starts.append(nested.embedded(self.problem, law.name, params, embedding))
        self._try(rows, np.array(starts))
        # A nested fit's rate of zero may round to just below zero in this law's parameters. No
        # descent can start there, but `_finish` allows for such rounding.
        if (is_short := policy.is_gain(self.best.value, lowest, self.fits.used)[rows]).any():
            self._finish(rows[is_short], np.array(starts)[:, is_short])
        return lowest

    def _explore(self, rows: np.ndarray) -> None:
        """Try starts from fits to parts of the ages, from `spikes`, and from random perturbations
        (`leaps`) until those stop improving the fit."""
        if not len(rows):
            return
        problem, data = self.problem, _take(self.data, rows)
        is_unusual = self.doubts.is_unusual[rows]
        donors = np.concatenate([self.best.theta[None, rows], self._fits_to_parts(rows)])
        has_gained = self._try(rows, donors[1:])
        # A schedule with ample deaths, on the law's usual ages, needs no more starts if the fits to
        # parts of its ages did not improve it.
        is_settled = ~is_unusual & ~has_gained & policy.has_ample_deaths(problem, data)
        self._try(rows[~is_settled], spikes(problem, data, self.best.theta[rows])[:, ~is_settled])
        patience = policy.patience(problem)
        idle = np.where(is_unusual, 0, patience - 1 + is_settled)
        for number in range(_MOST_ROUNDS):
            if (is_on := idle < patience).any():
                starts = leaps(problem, number, self.best.theta[rows[is_on]], donors[:, is_on])
                idle[is_on] = np.where(self._try(rows[is_on], starts), 0, idle[is_on] + 1)

    def _fits_to_parts(self, rows: np.ndarray) -> np.ndarray:
        is_used = policy.is_used(_take(self.data, rows))
        place = (np.cumsum(is_used, axis=1) - 0.5) / is_used.sum(axis=1, keepdims=True)
        is_kept = np.concatenate([(place > first) & (place < last) for first, last in _PARTS])
        repeated = np.tile(rows, len(_PARTS))
        parts = _take(self.data, repeated)
        parts = parts._replace(deaths=np.where(is_kept, parts.deaths, np.nan))
        theta, is_hard = np.empty_like(self.best.theta[repeated]), self.doubts.is_hard[repeated]
        if not is_hard.all():
            theta[~is_hard] = self._descend(repeated[~is_hard], _take(parts, ~is_hard), None, ROUGH)
        if is_hard.any():
            fits = fit_batch(self.problem, _take(parts, is_hard))
            theta[is_hard] = fits.theta
            np.add.at(self.best.steps, repeated[is_hard], fits.steps)
        return theta.reshape(len(_PARTS), len(rows), -1)

    def _descend(
        self, rows: np.ndarray, data: Data, start: np.ndarray | None, effort: Effort
    ) -> np.ndarray:
        """Theta for altered data, from a start or the law's own; NaN where there is no fit."""
        unbeaten = _take(self.best, rows)._replace(value=np.full(len(rows), np.inf))
        ends = scout_batch(self.problem, data, start, unbeaten, effort)
        np.add.at(self.best.steps, rows, ends.steps)
        return np.where(np.isfinite(ends.value)[:, None], ends.theta, np.nan)

    def _try(self, rows: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Descend from `starts`, (starts, schedules, parameters), and say which fits improved."""
        before, is_patient = self.best.value[rows], self.is_patient[rows]
        for effort, chosen in (BRISK, ~is_patient), (PATIENT, is_patient):
            self._race(rows[chosen], starts[:, chosen], effort)
        has_gained = policy.is_gain(before, self.best.value[rows], self.fits.used[rows])
        self.is_patient[rows] |= has_gained
        return has_gained

    def _race(self, rows: np.ndarray, starts: np.ndarray, effort: Effort) -> None:
        has_start = ~np.isnan(starts).any(axis=2).all(axis=0)
        rows, starts = rows[has_start], starts[:, has_start]
        if len(rows):
            data, rival = _take((self.data, self.best), np.tile(rows, len(starts)))
            ends = scout_batch(self.problem, data, np.concatenate(starts), rival, effort)
            steps = self.best.steps[rows] + ends.steps.reshape(len(starts), -1).sum(axis=0)
            _put(self.best, rows, _winners(ends, ends.value, len(rows))._replace(steps=steps))

    def _finish(self, rows: np.ndarray, starts: np.ndarray) -> None:
        if len(rows):
            data = _take(self.data, np.tile(rows, len(starts)))
            ends = fit_batch(self.problem, data, start=np.concatenate(starts))
            self.best.steps[rows] += ends.steps.reshape(len(starts), -1).sum(axis=0)
            ends = _winners(ends, _score(ends), len(rows))
            is_better = _score(ends) < _score(_take(self.fits, rows))
            _put(self.fits, rows[is_better], _take(ends, is_better))


def _score(found: Estimates) -> np.ndarray:
    """The objective plus a tiny penalty for a worse status, to break ties within rounding."""
    objective = _finite(found.objective)
    return objective + found.status * 1e-8 * (np.abs(objective) + 1e-6)


def _finite(objective: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(objective), objective, np.inf)


def _winners(ends: Rows, score: np.ndarray, schedules: int) -> Rows:
    """The row with the lowest score for each schedule. `ends` lists all the schedules once for each
    start."""
    return _take(
        ends, score.reshape(-1, schedules).argmin(axis=0) * schedules + np.arange(schedules)
    )


def _take(arrays: Rows, rows: np.ndarray) -> Rows:
    return jax.tree.map(lambda values: values[rows], arrays)


def _put(arrays: Rows, rows: np.ndarray, parts: Rows) -> None:
    for whole, part in zip(jax.tree.leaves(arrays), jax.tree.leaves(parts), strict=True):
        whole[rows] = part
