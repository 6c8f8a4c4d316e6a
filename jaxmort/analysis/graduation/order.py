"""`jaxmort.select_order`: how many terms of a GM or LGM formula each schedule supports."""

import numbers
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from jaxmort.analysis.arguments import check_share
from jaxmort.analysis.graduation.nested import fit_nested, scaled_p, stepwise
from jaxmort.engine.status import Status
from jaxmort.errors import InputError, unknown
from jaxmort.fitting.amounts import refuse_amounts, wants_amounts
from jaxmort.fitting.intake import checked_schedules
from jaxmort.fitting.results import keyed, status_names
from jaxmort.fitting.settings import Settings, prepare_fit
from jaxmort.io.keys import Keys
from jaxmort.kernels.definition import Definition
from jaxmort.kernels.law import Law
from jaxmort.kernels.laws import get_law
from jaxmort.kernels.losses import LossLike
from jaxmort.runtime.progress import progress_bar
from jaxmort.schedules.trouble import warn_of_schedules

RULES = ("deviance", "cp", "forward", "backward", "aic", "bic")
_MEASURES = ("objective", "deviance", "dispersion", "loglik", "used", "status")


def select_order(
    data: pd.DataFrame,
    family: str,
    orders: Iterable[int],
    *,
    rule: str = "cp",
    significance: float = 0.05,
    by: Keys | None = None,
    ages: tuple[float, float] | None = None,
    loss: LossLike | None = None,
    exposure: str = "central",
    age_offset: float | None = None,
    weights: str | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Fit each order of a family to every schedule, and mark the one that a rule chooses.

    Args:
        family: a name with a letter where the order goes: "gm(0,s)", "gm(r,2)" or "lgm(0,s)".
        orders: the values of that letter.
        rule: the smallest "cp" (Mallows'), "aic" or "bic"; "deviance", the largest order whose drop
            in deviance is significant; "backward", the same with the drop scaled by the
            dispersion; or "forward", which stops before the first such drop that is not.
        significance: the size of those tests.

    The other arguments are those of `fit`. The result has the keys, `order`, `law`, `chosen`,
    `objective`, `deviance`, `df`, `dispersion`, `p_deviance`, `p_scaled`, `cp`, `aic`, `bic` and
    `status`. A schedule with no optimum at any order has no chosen row.
    """
    if rule not in RULES:
        raise unknown("`rule`", rule, RULES)
    check_share("significance", significance, 0.05)
    laws = _members(family, orders)
    refuse_amounts(wants_amounts(data, weights), "`select_order`")
    schedules = checked_schedules(data, by, weights)
    largest = laws[max(laws)]
    settings = Settings.of_call(select_order, locals(), law=largest)
    schedules, observed, problem = prepare_fit(schedules, settings)
    if rule == "deviance" and not observed.has_counts:
        raise InputError("rule='deviance' needs deaths and exposure. Use rule='backward'.")

    absent = [_lacking(law, largest, problem.model.fitted_law) for law in laws.values()]
    found = []
    with progress_bar(progress, len(schedules) * len(laws), family) as advance:
        for estimates in fit_nested(problem, observed.data, absent):
            found.append([getattr(estimates, name) for name in _MEASURES])
            if advance is not None:
                advance(len(schedules))
    objective, deviance, dispersion, loglik, used, status = (
        np.stack(values, axis=1) for values in zip(*found, strict=True)
    )
    size = np.array([len(problem.model.names) - len(names) for names in absent])
    freedom = np.where(status < Status.no_data, used - size, np.nan)
    is_sound = (status <= Status.unidentified) & (freedom > 0)
    last_sound = np.max(is_sound * np.arange(len(laws)), axis=1, keepdims=True)
    counted = objective if observed.loss.is_likelihood else deviance
    columns = {
        **{"objective": objective, "deviance": deviance, "df": freedom, "dispersion": dispersion},
        "p_deviance": _chi2_p(counted if observed.has_counts else np.nan * counted, size),
        "p_scaled": scaled_p(objective, dispersion, freedom, size),
        "cp": objective + 2 * size * np.take_along_axis(dispersion, last_sound, axis=1),
        "aic": 2 * size - 2 * loglik,
        "bic": size * np.log(np.maximum(used, 1)) - 2 * loglik,
    }
    if rule in ("cp", "aic", "bic"):
        score = np.where(is_sound & np.isfinite(columns[rule]), columns[rule], np.inf)
        chosen = np.where(score.min(axis=1) < np.inf, score.argmin(axis=1), -1)
    else:
        p = columns["p_deviance" if rule == "deviance" else "p_scaled"]
        chosen = stepwise(p, is_sound, significance, rule == "forward")
    troubles = {
        "lack a usable fit at some order": np.any(status > Status.unidentified, axis=1),
        "have no chosen order": chosen < 0,
    }
    warn_of_schedules(schedules.keys, troubles, see="`status` and `df`")
    labels = {
        "order": np.tile(list(laws), len(schedules)),
        "law": np.tile([law.name for law in laws.values()], len(schedules)),
        "chosen": (chosen[:, None] == np.arange(len(laws))).ravel(),
    }
    flat = {name: values.ravel() for name, values in columns.items()}
    statuses = {"status": status_names(status.ravel())}
    return keyed(schedules.keys, labels | flat | statuses, len(laws))


def _members(family: str, orders: Iterable[int]) -> dict[int, Law]:
    letter = re.compile(r"(?<=[(,])\s*[A-Za-z]\s*(?=[,)])")
    if not isinstance(family, str) or len(letter.findall(family)) != 1:
        raise InputError(
            f"`family` needs one letter where the order goes, as in 'gm(0,s)', not {family!r}."
        )
    values = list(orders) if isinstance(orders, Iterable) else []
    if not values or not all(isinstance(value, numbers.Integral) for value in values):
        raise InputError(f"`orders` must be whole numbers, such as range(2, 13), not {orders!r}.")
    return {order: get_law(letter.sub(str(order), family)) for order in sorted(map(int, values))}


def _lacking(law: Law, largest: Law, working: Definition) -> set[str]:
    """The working parameters of the largest law that are zero in a smaller one."""
    own = law if law.working is None else law.working(0.0, 100.0).law
    lacking = set(working.parameters) - set(own.parameters)
    is_nested = (
        set(own.parameters) <= set(working.parameters)
        and all(working.limits(name) == (-np.inf, np.inf) for name in lacking)
        and np.allclose(_probe(law, law), _probe(largest, law), rtol=1e-4)
    )
    if not is_nested:
        raise InputError(
            f"{law.name} is not {largest.name} with some coefficients at zero. Choose other "
            "`orders`, or rank these laws with jaxmort.compare."
        )
    return lacking


def _probe(law: Law, smaller: Law) -> np.ndarray:
    params = {name: 0.1 * (name in smaller.parameters) for name in law.parameters}
    return np.asarray(law.evaluate(np.array([0.5, 1.0]), params))  # type: ignore[arg-type]


def _chi2_p(deviance: np.ndarray, size: np.ndarray) -> np.ndarray:
    from scipy import special

    drop = np.maximum(-np.diff(deviance, prepend=np.nan), 0)
    return special.chdtrc(np.diff(size, prepend=np.nan), drop)
