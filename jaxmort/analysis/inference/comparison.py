"""`jaxmort.compare`: several laws on the same cells."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.engine.status import Status
from jaxmort.errors import InputError, unknown
from jaxmort.fitting.intake import checked_schedules
from jaxmort.fitting.results import STATUSES, count_parameters, keyed
from jaxmort.fitting.run import fit_schedules
from jaxmort.fitting.settings import Settings, age_range
from jaxmort.fitting.state import FitState
from jaxmort.io.keys import Keys
from jaxmort.kernels.law import Law
from jaxmort.kernels.laws import get_law
from jaxmort.kernels.losses import LossLike
from jaxmort.runtime.devices import place
from jaxmort.runtime.program import side_by_side
from jaxmort.schedules.trouble import warn_of_schedules

CRITERIA = ("aic", "bic", "qaic")
_COLUMNS = ("aic", "bic", "loglik", "deviance", "n_ages", "status")


def compare(
    data: pd.DataFrame,
    laws: Sequence[str | Law] | Mapping[str, str | Law],
    *,
    criterion: str = "aic",
    by: Keys | None = None,
    ages: tuple[float, float] | None = None,
    loss: LossLike | None = None,
    exposure: str = "central",
    age_offset: float | None = None,
    weights: str | None = None,
    target: str | None = None,
    solver: Any = "scoring",
    progress: bool | None = None,
) -> pd.DataFrame:
    """Fit several laws to every schedule, and rank them by "aic", "bic" or "qaic".

    `laws` is a list, or a dict that gives each a label. `ages` defaults to those that are usual
    for all of them. The other arguments are those of `fit`. The result has the keys, `law`, `aic`,
    `bic`, `rank` (1 is best), `delta` (the criterion less the best), `loglik`, `deviance`,
    `n_ages` and `status`. Laws whose criteria differ only by rounding share a rank.

    "qaic" allows for overdispersion, and adds its own column. It divides the log-likelihood by the
    dispersion of the law with most parameters, or by 1 if that is less.
    """
    if criterion not in CRITERIA:
        raise unknown("criterion", criterion, CRITERIA)
    labelled = _labelled(laws)
    ages = age_range(ages) or _common_ages(labelled)
    settings = Settings.of_call(compare, locals(), law=next(iter(labelled.values())))
    schedules = checked_schedules(data, by, weights)
    jobs = [
        partial(fit_schedules, schedules, replace(settings, law=law), progress=progress)
        for law in labelled.values()
    ]
    states = (
        [job() for job in jobs] if place().for_job(len(schedules)).is_tuned else side_by_side(*jobs)
    )
    tables = [state.table for state in states]
    values = {name: np.stack([table[name] for table in tables], axis=1) for name in _COLUMNS}
    if criterion == "qaic":
        values[criterion] = _qaic(states)
    failed = np.isin(values["status"], STATUSES[Status.not_converged :])
    troubles = {f"of {label}": failed[:, n] for n, label in enumerate(labelled)}
    warn_of_schedules(schedules.keys, troubles, opening="Some fits reached no optimum")
    score = pd.DataFrame(_with_ties(values[criterion]))
    if score.isna().all(axis=None) and np.isfinite(values["deviance"]).any():
        raise InputError(f"This loss has no likelihood on these data, and so no {criterion}.")
    columns = {
        "law": np.tile(list(labelled), len(schedules)),
        **{name: values[name].ravel() for name in CRITERIA if name in values},
        "rank": pd.array(score.rank(axis=1, method="min").to_numpy().ravel(), dtype="Int64"),
        "delta": score.sub(score.min(axis=1), axis=0).to_numpy().ravel(),
        **{name: values[name].ravel() for name in _COLUMNS if name not in CRITERIA},
    }
    return keyed(schedules.keys, columns, len(labelled))


def _qaic(states: Sequence[FitState]) -> np.ndarray:
    model = states[0].model
    if not (model.has_counts and model.loss.family == "counts") or model.loss.nuisance:
        raise InputError(
            "criterion='qaic' needs deaths and exposure, and a Poisson or binomial loss."
        )
    size = np.stack([count_parameters(s.problem, s.estimates) for s in states], axis=1)
    loglik = np.stack([state.estimates.loglik for state in states], axis=1)
    dispersion = np.stack([state.estimates.dispersion for state in states], axis=1)
    richest = np.max(np.where(np.isfinite(dispersion), size, 0), axis=1, keepdims=True)
    scale = np.fmin.reduce(np.where(size == richest, dispersion, np.nan), axis=1, keepdims=True)
    return 2 * size - 2 * loglik / np.maximum(scale, 1)


def _with_ties(score: np.ndarray) -> np.ndarray:
    """Scores that differ by no more than the solver's tolerance take the lowest among them."""
    order = np.argsort(score, axis=1)
    ranked = np.take_along_axis(score, order, axis=1)
    for rank in range(1, ranked.shape[1]):
        is_tied = np.isclose(ranked[:, rank], ranked[:, rank - 1], rtol=1e-9, atol=1e-5)
        ranked[is_tied, rank] = ranked[is_tied, rank - 1]
    return np.take_along_axis(ranked, np.argsort(order, axis=1), axis=1)


def _labelled(laws: Any) -> dict[str, Law]:
    if isinstance(laws, str) or not isinstance(laws, Collection) or len(laws) == 0:
        raise InputError("`laws` must be a list of laws, such as ['gompertz', 'makeham'].")
    if isinstance(laws, Mapping):
        return {str(label): get_law(law) for label, law in laws.items()}
    labelled: dict[str, Law] = {}
    for number, given in enumerate(laws, 1):
        label = given if isinstance(given, str) else get_law(given).name
        labelled[f"{label} ({number})" if label in labelled else label] = get_law(given)
    return labelled


def _common_ages(laws: dict[str, Law]) -> tuple[float, float]:
    firsts, lasts = zip(*(law.ages or (0, np.inf) for law in laws.values()), strict=True)
    if max(firsts) >= min(lasts):
        raise InputError("These laws have no usual ages in common. Choose some with `ages`.")
    return max(firsts), min(lasts)
