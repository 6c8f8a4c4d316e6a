"""Fits in a Parquet file, with no pickle. docs/fitting.md describes the format."""

import json
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxmort.engine.status import Status
from jaxmort.engine.summary import Estimates
from jaxmort.errors import FitWarning, InputError, warn
from jaxmort.fitting.archive import Archive, plain, under, write_archive
from jaxmort.fitting.settings import Prepared, Settings, prepare_fit
from jaxmort.fitting.state import FitState
from jaxmort.fitting.ties.structure import refuse_overflow
from jaxmort.io.damage import reporting_damage
from jaxmort.io.paths import PathLike
from jaxmort.kernels.law import Law
from jaxmort.kernels.laws import get_law, is_built_in
from jaxmort.kernels.losses import LossLike, get_loss
from jaxmort.tracing import own_arithmetic

_STATE = "jaxmort.state."


def save(path: PathLike, state: FitState) -> None:
    """Write the table as ordinary columns, followed by all that `load` needs."""
    prepared, estimates, model = state.prepared, state.estimates, state.model
    header = {
        "settings": _settings_record(state.settings),
        "theta": [model.names, model.is_log],
        "witness": _witness(prepared, estimates),
        "loss_witness": _loss_witness(prepared),
    }
    arrays = {_STATE + name: v for name, v in estimates._asdict().items() if v is not None}
    write_archive(path, state.table, Archive(header, state.schedules, arrays))


def load(
    path: PathLike, archive: Archive, law: str | Law | None, loss: LossLike | None
) -> FitState:
    """What `save` wrote, with the user's own law or loss handed in again."""
    header, schedules, keys = archive.header, archive.schedules, archive.schedules.keys
    with reporting_damage(
        f"{path} is damaged, or is not a file of saved fits", "Save the fits again."
    ):
        estimates = Estimates.restored(under(_STATE, archive.arrays))
    settings = _settings(path, {"predates_format_3": True} | header["settings"], law, loss)
    prepared = prepare_fit(schedules, settings)
    model = prepared.problem.model
    agrees = partial(np.allclose, rtol=1e-7, atol=0, equal_nan=True)
    if header.get("loss_witness") and not agrees(_loss_witness(prepared), header["loss_witness"]):
        raise InputError(
            f"The loss {model.loss.name!r} is not the one that was fitted in {path}: its values "
            "differ. Hand `load` the same loss."
        )
    if [list(model.names), list(model.is_log)] != header["theta"] or not agrees(
        _witness(prepared, estimates), header["witness"]
    ):
        raise InputError(
            f"The law {settings.law.name!r} is not the one that was fitted in {path}: its "
            "parameters, their scales or its rates differ. Hand `load` the same law."
        )
    try:
        refuse_overflow(keys, settings)
    except InputError as error:
        warn(str(error), FitWarning)
    return FitState(settings, prepared, estimates)


def _settings_record(settings: Settings) -> dict[str, Any]:
    """The settings for JSON. What the user wrote as code is recorded by its name alone."""
    record = settings.deciding | {"label": settings.label}
    record["law"] = settings.law.name if is_built_in(settings.law) else {"own": settings.law.name}
    if not isinstance(settings.loss, str | None):
        record["loss"] = {"own": get_loss(settings.loss).name}
    if not isinstance(settings.solver, str):
        record["solver"] = "scoring"  # any solver serves a refit, which starts at the optimum
    return json.loads(json.dumps(record, default=plain))


def _settings(
    path: PathLike, record: dict[str, Any], law: str | Law | None, loss: LossLike | None
) -> Settings:
    record = dict(record)
    for name, given in {"law": law, "loss": loss}.items():
        if isinstance(record[name], dict) and given is None:
            raise InputError(
                f"{path} was fitted with your own {name}, {record[name]['own']!r}, and a file "
                f"holds no code. Hand it in again: jaxmort.load(path, {name}=...)."
            )
    if isinstance(record["loss"], dict):
        record["loss"] = loss
    elif loss is not None:
        raise InputError(f"{path} was fitted with a built-in loss: leave `loss` out.")
    record["law"] = get_law(record["law"] if law is None else law)
    record["ages"] = record["ages"] and tuple(record["ages"])
    return Settings(**record)


def _witness(prepared: Prepared, estimates: Estimates) -> np.ndarray:
    """The rates of one fit, by which a law handed to `load` is known to be the same."""
    theta = estimates.theta[estimates.status < Status.no_data][:1]
    return prepared.problem.curve().values(theta).ravel()


def _loss_witness(prepared: Prepared) -> list[float]:
    """A user's loss at some rates that fit more or less badly, by which a loss handed to `load` is
    known to be the same."""
    own, count = prepared.problem.model.loss.own, len(prepared.schedules.age)
    if own is None:
        return []
    fitted, exposure = np.geomspace(1e-3, 0.3, count), np.geomspace(1e5, 1e2, count)
    deaths = fitted * exposure * np.exp(np.cos(np.arange(count)))
    with own_arithmetic():
        return np.ravel(own(*jax.device_put([fitted, deaths, exposure]))).tolist()
