"""Which columns are fitted, as what, and with which loss."""

from typing import NamedTuple

import numpy as np

from ..engine.model import Data
from ..errors import InputError, unknown
from ..kernels.loss import Loss
from ..kernels.losses import LossLike, get_loss
from ..kernels.rates import TARGETS
from .schedules import Schedules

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


def with_probabilities(schedules: Schedules) -> Schedules:
    """Add probabilities where the data have only survivors, or only a life table's deaths.

    This comes before the ages are narrowed, since each probability needs the next age too.
    """
    values = schedules.values
    if {"rate", "probability"} & set(values) or {"deaths", "exposure"} <= set(values):
        return schedules
    if "survivors" not in values and "dx" not in values:
        return schedules
    survivors = _survivors(schedules)
    with np.errstate(all="ignore"):
        probability = np.where(survivors > 0, 1 - _at_end(schedules, survivors) / survivors, np.nan)
    probability = np.where(survivors < 0, survivors, probability)
    extended = {**values, "probability": probability}
    return Schedules(schedules.keys, schedules.age, schedules.width, schedules.present, extended)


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
        shares = _shares(schedules, target)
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
        at_risk = _convert_exposure(deaths, values["exposure"], schedules.width, given, target)
    else:
        bare = _without_closing(values[source]) if given == "probability" else values[source]
        deaths = _convert(bare, schedules.width, given, target)
        at_risk = np.ones_like(deaths)
    return Observations(Data(deaths, at_risk, weight), chosen, target, has_counts, source)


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
    known_from = np.cumsum(~np.isnan(probability[:, ::-1]), axis=1)[:, ::-1]
    return np.where((probability == 1) & (known_from == 1), np.nan, probability)


def _convert_exposure(
    deaths: np.ndarray, exposure: np.ndarray, width: np.ndarray, given: str, target: str
) -> np.ndarray:
    """Between person-years and lives at the start, with deaths spread evenly."""
    if given == target:
        return exposure
    years = np.where(np.isinf(width), 1.0, width)
    if target == "probability":
        converted = np.maximum(exposure / years + deaths / 2, deaths)
    else:
        # Lives at the start of an open group say nothing of its person-years.
        converted = np.where(np.isinf(width), np.nan, years * (exposure - deaths / 2))
        converted = np.where(deaths > exposure, -np.inf, converted)
    return np.where(exposure > 0, converted, exposure)


def _convert(values: np.ndarray, width: np.ndarray, given: str, target: str) -> np.ndarray:
    """Between rates and probabilities, with a constant hazard. Impossible values stay so."""
    if given == target:
        return values
    with np.errstate(all="ignore"):
        if target == "probability":
            converted = np.where(np.isinf(values), values, -np.expm1(-width * values))
        else:
            converted = np.where(values < 1, -np.log1p(-values) / width, np.nan)
            converted = np.where(values > 1, np.inf, converted)
    return np.where(np.isinf(width) & (values >= 0), np.nan, converted)


def _survivors(schedules: Schedules) -> np.ndarray:
    values = schedules.values
    if "survivors" in values:
        return values["survivors"]
    column = "dx" if "dx" in values or "exposure" in values else "deaths"
    if column not in values:
        raise InputError(
            "This target needs a 'survivors' or 'dx' column: make one with jaxmort.life_table."
        )
    later = np.cumsum(np.where(schedules.present, values[column], 0)[:, ::-1], axis=1)[:, ::-1]
    return np.where(schedules.present, later, np.nan)


def _at_end(schedules: Schedules, values: np.ndarray) -> np.ndarray:
    """Each schedule's value at the age where each interval ends; NaN if it has none there."""
    following = np.full_like(values, np.nan)
    for index, end in enumerate(schedules.age + schedules.width):
        starts_there = np.isclose(schedules.age, end)
        if starts_there.any():
            following[:, index] = np.fmax.reduce(values[:, starts_there], axis=1)
    return np.where(schedules.present, following, np.nan)


def _shares(schedules: Schedules, target: str) -> np.ndarray:
    """Survivors, or deaths in each interval, as shares of those alive at the first age."""
    survivors = _survivors(schedules)
    known = ~np.isnan(survivors)
    following = _at_end(schedules, survivors)
    if np.any(np.sum(known & np.isnan(following), axis=1) > 1):
        raise InputError(f"target={target!r} needs ages that follow each other without a gap.")
    first = np.take_along_axis(survivors, np.argmax(known, axis=1)[:, None], axis=1)
    values = survivors
    if target == "deaths":
        last = np.where(np.isinf(schedules.width), survivors, np.nan)
        values = np.where(np.isnan(following), last, survivors - following)
        values = schedules.values.get("dx", values)
    with np.errstate(all="ignore"):
        return values / np.abs(first)
