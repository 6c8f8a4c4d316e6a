"""`jaxmort.compare`: several laws on the same cells."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.analysis.inference.groups import group_totals
from jaxmort.engine.model import Model
from jaxmort.engine.status import Status
from jaxmort.errors import InputError, unknown
from jaxmort.fitting.amounts import refuse_amounts, wants_amounts
from jaxmort.fitting.intake import checked_schedules
from jaxmort.fitting.results import check_names, keyed, status_names
from jaxmort.fitting.run import fit_schedules
from jaxmort.fitting.settings import Settings, age_range
from jaxmort.fitting.spline_options import Penalty
from jaxmort.fitting.ties.fit import fill_gaps
from jaxmort.fitting.ties.structure import covariate_keys, is_tied, tie_groups, tied_keys
from jaxmort.io.keys import Keys
from jaxmort.kernels.law import Law
from jaxmort.kernels.laws import get_law
from jaxmort.kernels.losses import LossLike
from jaxmort.runtime.devices import place
from jaxmort.runtime.program import side_by_side
from jaxmort.schedules.trouble import warn_of_schedules

CRITERIA = ("aic", "bic", "qaic")
_COLUMNS = ("aic", "bic", "loglik", "deviance", "n_ages")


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
    covariates: Mapping[str, str] | None = None,
    across: Keys | None = None,
    shared: Mapping[str, Keys] | None = None,
    pool: Keys | None = None,
    smooth: str | None = None,
    smoothness: float | None = None,
    penalty: float | tuple[float | None, float | None] | None = None,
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

    With ties or covariates the laws are ranked for each group, as `Fits.groups` measures it. Each
    law takes the formulas and shared parameters that it has, and splines take the `penalty`.
    """
    if criterion not in CRITERIA:
        raise unknown("criterion", criterion, CRITERIA)
    labelled = _labelled(laws)
    ages = age_range(ages) or _common_ages(labelled)
    # These settings are those of any law. Each then takes what is for its own kind.
    settings = Settings.of_call(compare, locals(), law="gompertz", penalty=None)
    refuse_amounts(wants_amounts(data, weights), "`compare`")
    schedules = checked_schedules(data, by, weights, keys=covariate_keys(settings))
    schedules = fill_gaps(schedules, settings)
    keys, groups = schedules.keys, tie_groups(schedules.keys, settings)
    keys = keys.drop(columns=tied_keys(settings)).iloc[np.unique(groups, return_index=True)[1]]
    jobs = [
        partial(fit_schedules, schedules, own, progress=progress)
        for own in _for_each_law(settings, list(labelled.values()), penalty)
    ]
    states = (
        [job() for job in jobs] if place().for_job(len(schedules)).is_tuned else side_by_side(*jobs)
    )
    for state in states:
        check_names(state.prepared)
    totals = [group_totals(state, groups) for state in states]
    values = {name: np.stack([each[name] for each in totals], axis=1) for name in totals[0]}
    # A law that could not use all of a group's schedules has a likelihood of other data.
    is_short = (values["n_ages"] < values["n_ages"].max(axis=1, keepdims=True)) & is_tied(settings)
    values["status"][is_short] = Status.no_data
    for name in ("aic", "bic", "loglik", "deviance"):
        values[name][is_short] = np.nan
    if criterion == "qaic":
        values[criterion] = _qaic(states[0].model, values)
    failed = values["status"] >= Status.not_converged
    troubles = {f"of {label}": failed[:, n] for n, label in enumerate(labelled)}
    warn_of_schedules(keys, troubles, opening="Some fits reached no optimum")
    score = pd.DataFrame(_with_ties(values[criterion]))
    if score.isna().all(axis=None) and np.isfinite(values["deviance"]).any():
        raise InputError(f"This loss has no likelihood on these data, and so no {criterion}.")
    columns = {
        "law": np.tile(list(labelled), len(keys)),
        **{name: values[name].ravel() for name in CRITERIA if name in values},
        "rank": pd.array(score.rank(axis=1, method="min").to_numpy().ravel(), dtype="Int64"),
        "delta": score.sub(score.min(axis=1), axis=0).to_numpy().ravel(),
        **{name: values[name].ravel() for name in _COLUMNS if name not in CRITERIA},
        "status": status_names(values["status"].ravel()),
    }
    return keyed(keys, columns, len(labelled))


def _for_each_law(settings: Settings, laws: list[Law], penalty: Penalty) -> list[Settings]:
    """The settings for each law. A parameter that no law has is kept, so that the fit refuses
    it."""
    known = {name for law in laws for name in law.parameters}

    def own(given: Mapping[str, Any] | None, law: Law) -> dict[str, Any]:
        return {n: v for n, v in (given or {}).items() if n in law.parameters or n not in known}

    across = [*(settings.across or ()), *covariate_keys(settings)] or None
    return [
        replace(
            settings,
            law=law,
            label="",
            penalty=penalty if law.spline or not any(each.spline for each in laws) else None,
            smoothness=None
            if law.spline and not all(each.spline for each in laws)
            else settings.smoothness,
            covariates=own(settings.covariates, law),
            shared=own(settings.shared, law),
            across=across,
        )
        for law in laws
    ]


def _qaic(model: Model, values: Mapping[str, np.ndarray]) -> np.ndarray:
    if not (model.has_counts and model.loss.family == "counts") or model.loss.nuisance:
        raise InputError(
            "criterion='qaic' needs deaths and exposure, and a Poisson or binomial loss."
        )
    size, loglik, dispersion = (values[name] for name in ("n_parameters", "loglik", "dispersion"))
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
