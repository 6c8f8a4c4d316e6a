"""Fits in a Parquet file, with no pickle. docs/fitting.md describes the format."""

import json
import os
from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd
import pyarrow as pa

from jaxmort.engine.status import Status
from jaxmort.engine.summary import Estimates
from jaxmort.errors import FitWarning, InputError, warn
from jaxmort.fitting.settings import Prepared, Settings, prepare_fit
from jaxmort.fitting.state import FitState
from jaxmort.fitting.ties.structure import refuse_overflow
from jaxmort.io.atomic import atomic_path
from jaxmort.io.damage import reporting_damage
from jaxmort.io.paths import PathLike, as_path
from jaxmort.io.stored import CHECKSUM, as_array, as_column, checksum, refuse_newer
from jaxmort.io.write import for_parquet, is_mixed
from jaxmort.kernels.law import Law
from jaxmort.kernels.laws import get_law, is_built_in
from jaxmort.kernels.losses import LossLike, get_loss
from jaxmort.schedules.frames import frame_of
from jaxmort.schedules.packing import Schedules
from jaxmort.tracing import own_arithmetic
from jaxmort.version import __version__

FORMAT = 3
_HEADER = b"jaxmort"
_STATE, _DATA, _PRESENT = "jaxmort.state.", "jaxmort.data.", "jaxmort.present"


def save(path: PathLike, state: FitState) -> None:
    """Write the table as ordinary columns, followed by all that `load` needs."""
    import pyarrow.parquet

    settings, prepared, estimates = state.settings, state.prepared, state.estimates
    schedules, model = prepared.schedules, prepared.problem.model
    if reserved := [name for name in schedules.keys if str(name).startswith("jaxmort.")]:
        raise InputError(
            f"A saved file keeps names such as {reserved[0]!r} for itself. Rename the key."
        )
    mixed = [name for name in schedules.keys if is_mixed(schedules.keys[name])]
    stored = pa.Table.from_pandas(for_parquet(state.table), preserve_index=False)
    arrays = {_STATE + name: values for name, values in estimates._asdict().items()}
    arrays |= {_DATA + name: values for name, values in schedules.values.items()}
    arrays = {
        name: v for name, v in (arrays | {_PRESENT: schedules.present}).items() if v is not None
    }
    for name, values in arrays.items():
        stored = stored.append_column(name, as_column(values))
    header = {
        "format": FORMAT,
        "version": __version__,
        "settings": _settings_record(settings),
        "keys": list(schedules.keys.columns),
        "mixed_keys": [[name, schedules.keys[name].tolist()] for name in mixed],
        "age": schedules.age,
        "width": schedules.width,
        "shapes": {name: values.shape[1:] for name, values in arrays.items()},
        "theta": [model.names, model.is_log],
        "witness": _witness(prepared, estimates),
        "loss_witness": _loss_witness(prepared),
    }
    text = json.dumps(header, default=_plain).encode()
    metadata = stored.schema.metadata | {_HEADER: text, CHECKSUM: checksum(text)}
    with atomic_path(path) as draft:
        pyarrow.parquet.write_table(
            stored.replace_schema_metadata(metadata), draft, write_page_checksum=True
        )


def load(path: PathLike, law: str | Law | None, loss: LossLike | None) -> FitState:
    """What `save` wrote, with the user's own law or loss handed in again."""
    import pyarrow.parquet

    if not os.path.isfile(as_path(path)):
        raise InputError(f"There is no file {path}.")
    finding = f"{path} is damaged, or is not a file of saved fits"
    with reporting_damage(finding, "Save the fits again."):
        file = pyarrow.parquet.ParquetFile(as_path(path), page_checksum_verification=True)
        header = _header(path, file.schema_arrow.metadata or {})
        stored = file.read()
        arrays = {name: as_array(stored[name], shape) for name, shape in header["shapes"].items()}
        keys = _keys(stored, header)
        age, width = np.array(header["age"], float), np.array(header["width"], float)
        schedules = Schedules(keys, age, width, arrays[_PRESENT], _under(_DATA, arrays))
        estimates = Estimates.restored(_under(_STATE, arrays))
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


def _keys(stored: pa.Table, header: dict[str, Any]) -> pd.DataFrame:
    names, types = _hashable(header["keys"]), stored.schema.pandas_metadata
    # pandas cannot read its own record of an Arrow dictionary. Without one, it makes a categorical.
    types["columns"] = [c for c in types["columns"] if not c["numpy_type"].startswith("dictionary")]
    readable = stored.replace_schema_metadata({"pandas": json.dumps(types)})
    keys = readable.select(list(map(str, names))).to_pandas()
    columns = {name: keys[str(name)] for name in names}
    for name, values in header["mixed_keys"]:
        columns[_hashable(name)] = pd.Series(map(_hashable, values), dtype=object)
    return frame_of(columns, len(stored))


def _settings_record(settings: Settings) -> dict[str, Any]:
    """The settings for JSON. What the user wrote as code is recorded by its name alone."""
    record = settings.deciding | {"label": settings.label}
    record["law"] = settings.law.name if is_built_in(settings.law) else {"own": settings.law.name}
    if not isinstance(settings.loss, str | None):
        record["loss"] = {"own": get_loss(settings.loss).name}
    if not isinstance(settings.solver, str):
        record["solver"] = "scoring"  # any solver serves a refit, which starts at the optimum
    return json.loads(json.dumps(record, default=_plain))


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


def _header(path: PathLike, metadata: Mapping[bytes, bytes]) -> dict[str, Any]:
    if _HEADER not in metadata:
        raise InputError(
            f"{path} holds a table, but no saved fits. Only `Fits.save` writes those; read a "
            "table of results with pandas."
        )
    header = json.loads(metadata[_HEADER])
    refuse_newer(path, header, FORMAT)
    if metadata[CHECKSUM] != checksum(metadata[_HEADER]):
        raise ValueError("its header fails its checksum")
    return header


def _witness(prepared: Prepared, estimates: Estimates) -> np.ndarray:
    """The rates of one fit, by which a law handed to `load` is known to be the same."""
    theta = estimates.theta[estimates.status < Status.no_data][:1]
    return prepared.problem.curve().values(theta).ravel()


def _loss_witness(prepared: Prepared) -> list[float]:
    """The same for a user's loss: its terms at some rates that fit more or less badly."""
    own, count = prepared.problem.model.loss.own, len(prepared.schedules.age)
    if own is None:
        return []
    fitted, exposure = np.geomspace(1e-3, 0.3, count), np.geomspace(1e5, 1e2, count)
    deaths = fitted * exposure * np.exp(np.cos(np.arange(count)))
    with own_arithmetic():
        return np.ravel(own(*jax.device_put([fitted, deaths, exposure]))).tolist()


def _hashable(key: Any) -> Any:
    return tuple(map(_hashable, key)) if isinstance(key, list) else key


def _under(prefix: str, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name.removeprefix(prefix): v for name, v in arrays.items() if name.startswith(prefix)}


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    if value is pd.NA or hasattr(value, "tolist"):
        return None if value is pd.NA else value.tolist()
    raise InputError(f"Cannot save {value!r}: use numbers or text for keys and settings.")
