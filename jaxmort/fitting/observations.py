"""Which columns are fitted, as what, and with which loss."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxmort.engine.model import Data
from jaxmort.errors import InputError, unknown
from jaxmort.kernels.loss import Loss
from jaxmort.kernels.losses import LossLike, get_loss
from jaxmort.kernels.rates import TARGETS
from jaxmort.schedules.conversions import convert, convert_exposure, shares_of, sum_from
from jaxmort.schedules.packing import Schedules

EXPOSURES = ("central", "initial")


class Observations(NamedTuple):
    """The data as the engine takes them: (schedules, intervals), NaN where missing."""

    data: Data
    loss: Loss
    target: str
    has_counts: bool
    source: str  # the column that was fitted, for messages


def check_exposure(exposure: object) -> None:
    if not isinstance(exposure, str):
        raise InputError(
            "`exposure` says which kind the data's 'exposure' column holds, 'central' or "
            f"'initial'; it is not a {type(exposure).__name__}."
        )
    if exposure not in EXPOSURES:
        raise unknown("`exposure`", exposure, EXPOSURES)


def observations(
    schedules: Schedules,
    loss: LossLike | None,
    exposure: str,
    target: str | None = None,
    weights: str | None = None,
) -> Observations:
    """Choose what to fit, and convert it where the loss or the user wants another target."""
    check_exposure(exposure)
    if target is not None and target not in TARGETS:
        raise unknown("`target`", target, TARGETS)
    values = schedules.values
    weight = None if weights is None else values[weights]
    if target in ("survivors", "deaths"):
        chosen = _suited(get_loss(loss or "squares"), target)
        shares = shares_of(schedules, target)
        data = Data(shares, np.ones_like(shares), weight)
        return Observations(data, chosen, target, False, target)

    source, given, has_counts = _source(schedules, exposure, target)
    if loss is None:
        loss = {"rate": "poisson", "probability": "binomial"}[target or given]
        loss = loss if has_counts else "log_squares"
    target = target or get_loss(loss).target or given
    chosen = _suited(get_loss(loss, target), target)
    if has_counts:
        deaths = values[source] if source == "deaths" else values[source] * values["exposure"]
        at_risk = convert_exposure(deaths, values["exposure"], schedules.width, given, target)
    else:
        bare = _without_closing(values[source]) if given == "probability" else values[source]
        deaths = convert(bare, schedules.width, given, target)
        at_risk = np.ones_like(deaths)
    return Observations(Data(deaths, at_risk, weight), chosen, target, has_counts, source)


def impossible_counts(deaths: ArrayLike, at_risk: ArrayLike) -> np.ndarray:
    """Negative or infinite. A missing count is not impossible."""
    return np.less(deaths, 0) | np.less(at_risk, 0) | np.isinf(deaths) | np.isinf(at_risk)


def crude_values(observed: Observations) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's own rate or probability, NaN without exposure, and whether it is impossible."""
    deaths, at_risk, _ = observed.data
    with np.errstate(all="ignore"):
        crude = np.where(at_risk > 0, deaths / at_risk, np.nan)
    is_above_one = (crude > 1) & (observed.target == "probability")
    return crude, impossible_counts(deaths, at_risk) | is_above_one


def _suited(loss: Loss, target: str) -> Loss:
    if loss.target not in (None, target):
        raise InputError(f"The {loss.name} loss fits a {loss.target}, not target={target!r}.")
    return loss


def _source(schedules: Schedules, exposure: str, target: str | None) -> tuple[str, str, bool]:
    """The column to fit, the target that it gives, and whether it comes with counts."""
    values = schedules.values
    counted = "rate" if exposure == "central" else "probability"
    if "exposure" in values:
        for source in ("deaths", counted):
            if source in values:
                return source, counted, True
    for source in (target or counted, "rate", "probability"):
        if source in values:
            return source, source, False
    found = ", ".join(map(str, [*schedules.keys.columns, "age", *values]))
    if lacking := {"deaths": "exposure", "exposure": "deaths"}.get(next(iter(values), "")):
        raise InputError(f"The data have no {lacking!r} column. Their columns are: {found}.")
    raise InputError(
        "The data need the columns 'deaths' and 'exposure', or one of 'rate', 'probability' and "
        f"'survivors'. Of use, they have only: {found}."
    )


def _without_closing(probability: np.ndarray) -> np.ndarray:
    """A last probability of 1 closes a table: it is an open group, and says nothing of its age."""
    known_from = sum_from(~np.isnan(probability))
    return np.where((probability == 1) & (known_from == 1), np.nan, probability)
