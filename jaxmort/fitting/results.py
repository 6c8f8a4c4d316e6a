"""The table of fits, with its statuses in words."""

from collections.abc import Callable, Container, Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxmort.engine.cells import is_invalid
from jaxmort.engine.model import Model
from jaxmort.engine.problem import Problem
from jaxmort.engine.status import Remark, Role, Status
from jaxmort.engine.summary import Estimates
from jaxmort.errors import InputError
from jaxmort.fitting.settings import Prepared, Settings
from jaxmort.fitting.ties.structure import is_tied
from jaxmort.runtime.blocks import map_schedules
from jaxmort.schedules.frames import frame_of, texts_at
from jaxmort.schedules.trouble import warn_of_schedules

STATUSES = tuple(status.name for status in Status)
#: With more deaths than this, a spline that is vague does not lack deaths.
_MANY_DEATHS = 10_000
_MEASURES = (
    *("objective", "deviance", "dispersion", "loglik", "aic", "bic"),
    *("n_ages", "n_dropped", "iterations", "status", "message"),
)
#: A schedule's parameters take so little time that short blocks would only add calls.
_CHUNKS = 64


def status_names(status: np.ndarray) -> Any:
    return texts_at(STATUSES, status)


def keyed(keys: pd.DataFrame, columns: Mapping[str, Any], repeats: Any = 1) -> pd.DataFrame:
    """A frame of the keys, each row repeated, and then some columns of that length."""
    if "age" in columns and "age" in keys.columns:  # a member's age, which `at` has kept
        keys = keys.rename(columns={"age": "given_age"})
    own = {name: column.array for name, column in keys.items()}
    _refuse_clashes(keys, columns)
    rows = np.repeat(np.arange(len(keys)), repeats)
    is_plain = np.ndim(repeats) == 0 and repeats == 1  # a copy is quicker than a take
    repeated = {name: key.copy() if is_plain else key.take(rows) for name, key in own.items()}
    return frame_of(repeated | dict(columns), len(rows))


def natural_scale(problem: Problem, estimates: Estimates) -> tuple[np.ndarray, np.ndarray]:
    """The reported parameters, and their Jacobian in theta: (schedules, reported, theta)."""
    model, theta = problem.model, estimates.theta
    inner = model.natural(theta)
    if model.working is None:
        values = inner
        jacobian = np.where(model.is_log, inner, 1.0)[:, :, None] * np.eye(theta.shape[1])
    else:
        values, jacobian = map_schedules(
            _the_parameters, model, None, theta, problem.placement, chunks=_CHUNKS
        )
    # Bounds are reported as they were given, not as the exponential of their logarithm.
    for index, name in enumerate(model.names):
        if name in model.reported_names:
            column, role = values[:, model.reported_names.index(name)], estimates.role[:, index]
            lower, upper = problem.limits.lower[index], problem.limits.upper[index]
            is_known = ~np.isnan(column)
            column[is_known & (role == Role.fixed)] = lower
            column[is_known & (role == Role.on_lower_bound)] = lower
            column[is_known & (role == Role.on_upper_bound)] = upper
    return values, jacobian


def count_parameters(problem: Problem, estimates: Estimates) -> np.ndarray:
    """For each schedule. Tied schedules have shares, which add up to their group's number."""
    if estimates.n_parameters is not None:
        return estimates.n_parameters
    return np.full(len(estimates.status), np.count_nonzero(~problem.is_fixed))


def shown_names(model: Model) -> tuple[str, ...]:
    """The parameters that have columns. A spline's coefficients have none."""
    return model.reported_names if model.law.spline is None else tuple(model.loss.nuisance)


def _parameter_columns(problem: Problem, estimates: Estimates) -> dict[str, np.ndarray]:
    columns, names = {}, shown_names(problem.model)
    if names:
        values, jacobian = natural_scale(problem, estimates)
        errors = standard_errors(jacobian, estimates)
    for index, name in enumerate(names, -len(names)):
        columns[name], columns[f"{name}_se"] = values[:, index], errors[:, index]
    return columns


def fits_table(prepared: Prepared, estimates: Estimates, settings: Settings) -> pd.DataFrame:
    problem = prepared.problem
    columns = _parameter_columns(problem, estimates)
    if estimates.penalty is not None:
        names = "penalty", "time_penalty" if settings.smooth else "pool_penalty"
        columns |= dict(zip(names, estimates.penalty.T.copy(), strict=False))
    free = count_parameters(problem, estimates)
    measures = {
        "objective": estimates.objective.copy(),
        "deviance": estimates.deviance.copy(),
        "dispersion": estimates.dispersion.copy(),
        "loglik": estimates.loglik.copy(),
        "aic": 2 * free - 2 * estimates.loglik,
        "bic": free * np.log(np.maximum(estimates.used, 1)) - 2 * estimates.loglik,
        **_tie_columns(estimates, settings),
        "n_ages": estimates.used.astype(int),
        "n_dropped": estimates.dropped.astype(int),
        "iterations": estimates.steps.astype(int),
        "status": status_names(estimates.status),
        "message": _messages(prepared, estimates),
    }
    return keyed(prepared.schedules.keys, columns | measures)


def check_names(prepared: Prepared) -> None:
    """Refuse at once the names that would clash in the table, which is made only when asked for."""
    model, names = prepared.problem.model, shown_names(prepared.problem.model)
    if model.law.spline is not None:
        _refuse_clashes(prepared.schedules.keys, ("penalty", "n_parameters"))
    if clashes := [name for name in names if name in _MEASURES]:
        raise InputError(f"The parameter {clashes[0]!r} has the name of a column of the table.")
    _refuse_clashes(prepared.schedules.keys, {*names, *(f"{n}_se" for n in names), *_MEASURES})


def _refuse_clashes(keys: pd.DataFrame, taken: Container[Any]) -> None:
    if clashes := [str(name) for name in keys.columns.tolist() if name in taken]:
        raise InputError(
            f"The key column {clashes[0]!r} has the name of a column of the result. Rename it."
        )


def warn_of_trouble(
    table: Callable[[], pd.DataFrame], keys: pd.DataFrame, status: np.ndarray, dropped: np.ndarray
) -> None:
    """One warning for the whole batch."""
    if status.max() <= Status.boundary and not dropped.any():
        return
    troubles = {"with cells that are left out": dropped > 0}
    troubles |= {each.name: status == each for each in Status if each > Status.boundary}
    warn_of_schedules(
        keys, troubles, lambda row: table()["message"].iloc[row], see="`status` and `message`"
    )


def _tie_columns(estimates: Estimates, settings: Settings) -> dict[str, np.ndarray]:
    if estimates.n_parameters is None:
        return {}
    filled = {"filled": is_filled(estimates)} if is_tied(settings) else {}
    return {"n_parameters": estimates.n_parameters.copy(), **filled}


def is_filled(estimates: Estimates) -> np.ndarray:
    """Schedules that have a curve through their ties alone."""
    return (estimates.used == 0) & (estimates.status < Status.no_data)


def _the_parameters(model: Model, _: None, theta: jax.Array) -> tuple[jax.Array, jax.Array]:
    return model.reported(theta), jax.jacfwd(model.reported)(theta)


def standard_errors(jacobian: np.ndarray, estimates: Estimates) -> np.ndarray:
    """0 for a fixed parameter; NaN for one on a bound, not identified or not at an optimum."""
    with np.errstate(all="ignore"):
        errors = np.sqrt(np.einsum("sij,sij->si", jacobian @ estimates.covariance, jacobian))
    irregular = np.flatnonzero(estimates.status != Status.converged)
    if len(irregular):
        is_linked, role = jacobian[irregular] != 0, estimates.role[irregular, None]

        def rests_on(wanted: Role) -> np.ndarray:
            return np.any(is_linked & (role == wanted), axis=2)

        on_bound = rests_on(Role.on_lower_bound) | rests_on(Role.on_upper_bound)
        unknown = (on_bound & ~rests_on(Role.estimated)) | rests_on(Role.unidentified)
        unknown |= estimates.status[irregular, None] >= Status.not_converged
        errors[irregular] = np.where(unknown, np.nan, errors[irregular])
    return errors


def _messages(prepared: Prepared, estimates: Estimates) -> Any:
    """Schedules that ended alike share one message, which is written once."""
    is_plain = (estimates.status == Status.converged) & (estimates.dropped == 0)
    is_plain &= estimates.remark == Remark.none
    rows = np.flatnonzero(~(is_plain & (estimates.used > 0)))
    kind, texts = np.zeros(len(is_plain), np.intp), [""]
    if len(rows):
        status, used = estimates.status[rows], estimates.used[rows]
        traits = [
            status,
            estimates.remark[rows],
            estimates.dropped[rows],
            np.isfinite(estimates.objective[rows]),
            used == 0,
        ]
        is_unique = (status == Status.invalid) | _lost_cells(prepared, rows).any(axis=1)
        traits += [used * (status == Status.no_data), (rows + 1) * is_unique]
        packed = np.column_stack([*traits, estimates.role[rows]]).astype(np.int32)
        alike, _ = pd.factorize(packed.view(f"S{packed[0].nbytes}").ravel().astype(object))
        kind[rows], examples = alike + 1, rows[np.unique(alike, return_index=True)[1]]
        texts += [_message(prepared, estimates, row) for row in examples]
    return texts_at(texts, kind)


def _message(prepared: Prepared, estimates: Estimates, row: int) -> str:
    problem, status = prepared.problem, estimates.status[row]
    if status == Status.invalid:
        return _invalid_cell(prepared, row)
    parts = []
    free, used = np.count_nonzero(~problem.is_fixed), estimates.used[row]
    spline = problem.model.law.spline
    is_failed = status >= Status.not_converged and estimates.remark[row] != Remark.refuted_by_zeros
    if spline is not None and (is_failed or estimates.remark[row] == Remark.too_few):
        parts.append(_of_spline(prepared, estimates, row))
    elif status == Status.no_data:
        parts.append(f"{used} usable ages for {free} parameters" if used < free else "no deaths")
    elif estimates.remark[row] == Remark.refuted_by_zeros:
        parts.append(_too_high(prepared))
    elif status == Status.not_converged and not np.isfinite(estimates.objective[row]):
        subject = "the law is negative or" + ("" if problem.model.loss.own is None else " the loss")
        parts.append(f"{subject} not finite at every start; check `start` and `ages`")
    elif (is_off := estimates.role[row] == Role.runaway).any():
        names = ", ".join(np.array(problem.model.names)[is_off])
        parts.append(
            f"the best fit lies at infinity: {names} runs off; "
            "try `bounds`, other ages or a simpler law"
        )
    elif status == Status.not_converged:
        parts.append("the search stopped short of an optimum; try `start`, `bounds` or other ages")
    else:
        roles = dict(zip(problem.model.names, estimates.role[row], strict=True))
        if vague := [name for name, role in roles.items() if role == Role.unidentified]:
            parts.append(f"the data do not fix {', '.join(vague)}")
        for (name, role), lower, upper in zip(roles.items(), *problem.limits, strict=True):
            if role == Role.on_lower_bound:
                parts.append(f"{name} is on its lower bound, {lower:g}")
            elif role == Role.on_upper_bound:
                parts.append(f"{name} is on its upper bound, {upper:g}")
    if estimates.remark[row] == Remark.doubted_by_zeros:
        parts.append(_too_high(prepared))
    if estimates.remark[row] == Remark.nested:
        names = " or ".join(getattr(law, "name", law) for law in problem.model.law.contains)
        parts.append(f"the bounds exclude a better fit, by {names} or a law within it")
    if used == 0 and status < Status.no_data:
        parts.append("no data of its own: filled in from the schedules tied to it")
    if (is_lost := _lost_cells(prepared, row)).any():
        deaths, age = (
            prepared.observations.data.deaths[row, is_lost],
            prepared.schedules.age[is_lost],
        )
        parts.append(
            f"{deaths.sum():,.6g} deaths are left out, in cells with no exposure or, for "
            f"probabilities, no end (first at age {age[0]:g})"
        )
    if (dropped := estimates.dropped[row] - is_lost.sum()) > 0:
        parts.append(f"the {problem.model.loss.name} loss cannot use {dropped} of the ages")
    return "; ".join(parts)


def _of_spline(prepared: Prepared, estimates: Estimates, row: int) -> str:
    model, status = prepared.problem.model, estimates.status[row]
    if status == Status.not_converged:
        return "the search stopped short of an optimum; try a `penalty` or other ages"
    if status == Status.no_data and estimates.used[row] == 0:
        return "no usable ages"
    if not model.has_counts or np.nansum(prepared.observations.data.deaths[row]) > _MANY_DEATHS:
        return "the data do not fix the curve at some ages; try a larger `penalty` or fewer `ages`"
    assert model.law.spline is not None
    assert estimates.penalty is not None
    remedies = ["`pool`" if estimates.penalty.shape[1] == 1 else "larger groups"]
    if not model.law.spline.standard_ends:
        remedies.insert(0, "a standard, as in jaxmort.relational(standard, 'spline'),")
    return f"too few deaths for a curve; use {' or '.join(remedies)}"


def _too_high(prepared: Prepared) -> str:
    observed = prepared.observations
    kind = "central" if observed.source == "rate" else "initial"
    remedy = "leave `loss` out"
    if not observed.has_counts:
        remedy = f"add `exposure`, even if rough, with exposure={kind!r}"
    return (
        "the curve is too high at the ages without deaths, which the loss leaves out; "
        f"{remedy}, so that they count"
    )


def _lost_cells(prepared: Prepared, rows: Any) -> np.ndarray:
    """Cells with deaths that no loss could use."""
    observed, width = prepared.observations, prepared.schedules.width
    deaths, exposure, weights = jax.tree.map(lambda values: values[rows], observed.data)
    is_usable = (exposure > 0) & (np.isfinite(width) | (observed.target != "probability"))
    is_wanted = observed.has_counts and (weights is None or weights != 0)
    return (deaths > 0) & ~is_usable & is_wanted


def _invalid_cell(prepared: Prepared, row: int) -> str:
    schedules, (data, _, target, has_counts, source) = prepared.schedules, prepared.observations
    index = np.argmax(is_invalid(target, jax.tree.map(lambda values: values[row], data)))
    names = [source, "exposure"] if has_counts else [source]
    found = [f"{n} = {schedules.values[n][row, index]:g}" for n in names if n in schedules.values]
    if data.weights is not None:
        found.append(f"weight = {data.weights[row, index]:g}")
    return f"impossible cell at age {schedules.age[index]:g}: {', '.join(found) or source}"
