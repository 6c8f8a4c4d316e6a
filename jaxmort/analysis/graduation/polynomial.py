"""`jaxmort.fit_polynomial`: polynomial regression of log mortality on the limits of age groups."""

import numbers
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.analysis.arguments import check_share
from jaxmort.analysis.graduation.nested import fit_nested, scaled_p, stepwise
from jaxmort.engine.model import Data
from jaxmort.engine.problem import make_problem
from jaxmort.engine.status import Status
from jaxmort.errors import InputError, unknown
from jaxmort.fitting.intake import checked_schedules
from jaxmort.fitting.observations import crude_values, observations
from jaxmort.fitting.results import keyed, status_names
from jaxmort.fitting.settings import age_range
from jaxmort.io.ages import whole_if_possible
from jaxmort.io.keys import Keys
from jaxmort.kernels.law import Law
from jaxmort.kernels.laws.graduation import centred_polynomial
from jaxmort.kernels.losses import LOG_SQUARES
from jaxmort.schedules.conversions import with_probabilities
from jaxmort.schedules.packing import Schedules
from jaxmort.schedules.trouble import warn_of_schedules

_CHOICES = {
    "basis": ("plain", "truncated"),
    "limits": ("both", "lower", "upper"),
    "target": (None, "rate", "probability"),
}
_HIGHEST_DEGREE = 10


class Polynomials(NamedTuple):
    """The result of `fit_polynomial`."""

    #: One row a schedule: its keys, degrees, coefficients, adjusted R² and status.
    table: pd.DataFrame
    #: The keys, age, width and graduated `rate` or `probability`: ready for `life_table`.
    graduated: pd.DataFrame


class _Regression(NamedTuple):
    degree: np.ndarray  # −1 without a fit
    status: np.ndarray
    centre: np.ndarray
    coefficients: np.ndarray
    log_fitted: np.ndarray


def fit_polynomial(
    data: pd.DataFrame,
    degree: int | str = "forward",
    *,
    max_degree: int = 6,
    basis: str = "plain",
    limits: str = "both",
    significance: float = 0.05,
    by: Keys | None = None,
    ages: tuple[float, float] | None = None,
    exposure: str = "central",
    target: str | None = None,
) -> Polynomials:
    """Graduate age groups by least squares of ln m, or ln q, on powers of centred age.

    Args:
        degree: a number; or "forward" or "backward", to choose it up to `max_degree` by t tests of
            the top coefficient at this `significance`.
        basis: "plain" powers, or "truncated" ones, whose odd powers are 0 below the mean age.
        limits: regress on the "lower" or the "upper" limit of each group, or on "both" in turn and
            take the mean of the two on the log scale.
        target: "rate" or "probability"; by default, what the data give.

    The other arguments are those of `fit`. An open group has no upper limit, so it is left out of
    the regression and keeps its crude value.
    """
    for name, value in {"basis": basis, "limits": limits, "target": target}.items():
        if value not in _CHOICES[name]:
            raise unknown(f"`{name}`", value, filter(None, _CHOICES[name]))
    check_share("significance", significance, 0.05)
    degrees = _degrees(degree, max_degree)
    schedules = checked_schedules(data, by)
    schedules = with_probabilities(schedules).between(*age_range(ages) or (0, np.inf))
    is_closed = np.isfinite(schedules.width)
    if not is_closed.any():
        raise InputError("The data have no closed age group within `ages`.")
    observed = observations(schedules, "log_squares", exposure, target)
    crude, is_impossible = crude_values(observed)
    # The regression sees one bare number a group, so impossible cells are marked as negative.
    response = np.where(is_impossible, -1.0, np.where(is_closed, crude, np.nan))

    law = centred_polynomial(max(degrees), basis == "truncated")
    span = np.where(is_closed, schedules.width, 0.0)
    ends = {"lower": schedules.age, "upper": schedules.age + span}
    fits = {
        end: _regress(
            law, x, response, schedules.present & is_closed, degrees, degree, significance
        )
        for end, x in ends.items()
        if limits in ("both", end)
    }
    log_fitted = np.mean([fit.log_fitted for fit in fits.values()], axis=0)
    table = _table(schedules, response, log_fitted, fits)
    rows, cells = np.nonzero(schedules.present)
    with np.errstate(over="ignore"):
        graduated = np.where(is_closed, np.exp(log_fitted), crude)
    columns = {
        "age": whole_if_possible(schedules.age)[cells],
        "width": schedules.width[cells],
        observed.target: graduated[rows, cells],
    }
    return Polynomials(table, keyed(schedules.keys, columns, schedules.present.sum(axis=1)))


def _degrees(degree: int | str, max_degree: int) -> range:
    is_chosen = isinstance(degree, str)
    if is_chosen and degree not in ("forward", "backward"):
        raise unknown("`degree`", degree, ["forward", "backward"])
    highest = max_degree if is_chosen else degree
    if not isinstance(highest, numbers.Integral) or not 0 <= int(highest) <= _HIGHEST_DEGREE:
        raise InputError(f"A degree is a whole number from 0 to {_HIGHEST_DEGREE}: {highest!r}.")
    return range(0 if is_chosen else int(highest), int(highest) + 1)


def _regress(
    law: Law,
    x: np.ndarray,
    response: np.ndarray,
    is_group: np.ndarray,
    degrees: range,
    rule: int | str,
    significance: float,
) -> _Regression:
    """The truncated basis has its knot at the mean age, so schedules are batched by that."""
    count, powers = len(response), np.arange(len(law.parameters))
    centre = is_group @ x / np.maximum(is_group.sum(axis=1), 1)
    degree, status = np.empty(count, int), np.empty(count, int)
    coefficients, fitted = np.empty((count, len(powers))), np.empty(response.shape)
    scale = max(np.ptp(x) / 2, 1e-6)
    for knot in np.unique(centre):
        rows = np.flatnonzero(centre == knot)
        z = (x - knot) / scale
        problem = make_problem(
            law, LOG_SQUARES, "rate", z, age_offset=0, has_counts=False, errors="scaled"
        )
        problem = problem.for_job(count)
        data = Data(response[rows], np.ones_like(response[rows]))
        members = list(fit_nested(problem, data, [law.parameters[d + 1 :] for d in degrees]))
        theta, statuses, objective, dispersion, used = (
            np.stack([getattr(member, name) for member in members], axis=1)
            for name in ("theta", "status", "objective", "dispersion", "used")
        )
        size = np.array(degrees) + 1
        statuses = np.where(used > size, statuses, np.maximum(statuses, Status.no_data))
        # A perfect fit leaves rounding alone, in which further terms find nothing to explain.
        p = scaled_p(objective, np.maximum(dispersion, 1e-14), used - size, size)
        chosen = stepwise(p, statuses <= Status.unidentified, significance, rule == "forward")
        pick = np.arange(len(rows)), np.maximum(chosen, 0)
        best = np.where(chosen[:, None] < 0, np.nan, theta[pick])
        degree[rows], status[rows] = np.where(chosen < 0, -1, size[pick[1]] - 1), statuses[pick]
        coefficients[rows] = best / scale**powers
        fitted[rows] = problem.curve().values(best)
    return _Regression(degree, status, centre, coefficients, np.log(fitted))


def _table(
    schedules: Schedules, response: np.ndarray, log_fitted: np.ndarray, fits: dict[str, _Regression]
) -> pd.DataFrame:
    used, status = response > 0, np.max([fit.status for fit in fits.values()], axis=0)
    n, degree = used.sum(axis=1), np.max([fit.degree for fit in fits.values()], axis=0)
    y = np.log(np.where(used, response, 1.0))
    with np.errstate(all="ignore"):
        total = np.sum((y - (y.sum(axis=1) / n)[:, None]) ** 2, axis=1, where=used)
        left = np.sum((y - log_fitted) ** 2, axis=1, where=used) / total
        columns = {"r2": 1 - left, "adjusted_r2": 1 - left * (n - 1) / (n - degree - 1)}
    for end, fit in fits.items():
        columns[f"{end}_degree"] = pd.arrays.IntegerArray(fit.degree, fit.degree < 0)
        columns[f"{end}_centre"] = fit.centre
        columns |= {f"{end}_b{power}": values for power, values in enumerate(fit.coefficients.T)}
    dropped = np.sum(response == 0, axis=1)
    message = np.where(dropped > 0, "groups with no deaths are left out", "").astype(object)
    message[status == Status.unidentified] = "the data do not fix every coefficient"
    message[status == Status.not_converged] = "the search stopped short of an optimum"
    message[status == Status.no_data] = "too few groups with deaths for the degree"
    is_invalid = status == Status.invalid
    first_bad = schedules.age[np.argmax(response[is_invalid] < 0, axis=1)]
    message[is_invalid] = [f"impossible cell at age {age:g}" for age in first_bad]
    troubles = {"have a `message`": message != "", "have no fit": status >= Status.not_converged}
    warn_of_schedules(schedules.keys, troubles, message.item)
    ending = {"n_ages": n, "n_dropped": dropped, "status": status_names(status)}
    return keyed(schedules.keys, columns | ending | {"message": pd.array(message, dtype=str)})
