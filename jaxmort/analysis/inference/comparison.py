"""`jaxmort.compare`: several laws on the same cells."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.engine.status import Status
from jaxmort.errors import InputError, unknown
from jaxmort.fitting.intake import checked_schedules
from jaxmort.fitting.results import STATUSES, keyed
from jaxmort.fitting.run import fit_schedules
from jaxmort.fitting.settings import Settings, age_range
from jaxmort.io.keys import Keys
from jaxmort.kernels.law import Law
from jaxmort.kernels.laws import get_law
from jaxmort.kernels.losses import LossLike
from jaxmort.schedules.trouble import warn_of_schedules

CRITERIA = ("aic", "bic")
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
    """Fit several laws to every schedule, and rank them by "aic" or "bic".

    `laws` is a list, or a dict that gives each a label. `ages` defaults to those that are usual
    for all of them. The other arguments are those of `fit`. The result has the keys, `law`, `aic`,
    `bic`, `rank` (1 is best), `delta` (the criterion less the best), `loglik`, `deviance`,
    `n_ages` and `status`. Laws whose criteria differ only by rounding share a rank.
    """
    if criterion not in CRITERIA:
        raise unknown("criterion", criterion, CRITERIA)
    labelled = _labelled(laws)
    ages = age_range(ages) or _common_ages(labelled)
    settings = Settings.among(locals(), law=next(iter(labelled.values())))
    schedules = checked_schedules(data, by, weights)
    tables = [
        fit_schedules(schedules, replace(settings, law=law), progress=progress).table
        for law in labelled.values()
    ]
    values = {name: np.stack([table[name] for table in tables], axis=1) for name in _COLUMNS}
    failed = np.isin(values["status"], STATUSES[Status.not_converged :])
    troubles = {f"reached no optimum of {label}": failed[:, n] for n, label in enumerate(labelled)}
    warn_of_schedules(schedules.keys, troubles)
    score = pd.DataFrame(_with_ties(values[criterion]))
    if score.isna().all(axis=None) and np.isfinite(values["deviance"]).any():
        raise InputError(f"This loss has no likelihood on these data, and so no {criterion}.")
    columns = {
        "law": np.tile(list(labelled), len(schedules)),
        **{name: values[name].ravel() for name in CRITERIA},
        "rank": pd.array(score.rank(axis=1, method="min").to_numpy().ravel(), dtype="Int64"),
        "delta": score.sub(score.min(axis=1), axis=0).to_numpy().ravel(),
        **{name: values[name].ravel() for name in _COLUMNS if name not in CRITERIA},
    }
    return keyed(schedules.keys, columns, len(labelled))


def _with_ties(score: np.ndarray) -> np.ndarray:
    """Scores that differ by no more than the solver's tolerance take the lowest among them."""
    order = np.argsort(score, axis=1)
    ranked = np.take_along_axis(score, order, axis=1)
    for place in range(1, ranked.shape[1]):
        is_tied = np.isclose(ranked[:, place], ranked[:, place - 1], rtol=1e-9, atol=1e-5)
        ranked[is_tied, place] = ranked[is_tied, place - 1]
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
