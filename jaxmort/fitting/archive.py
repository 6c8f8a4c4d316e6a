"""Schedules and what was fitted to them, in a Parquet file with a JSON header and no pickle."""

import json
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from jaxmort.errors import InputError
from jaxmort.io.atomic import atomic_path
from jaxmort.io.damage import reporting_damage
from jaxmort.io.paths import PathLike, as_path
from jaxmort.io.stored import CHECKSUM, as_array, as_column, checksum, refuse_newer
from jaxmort.io.write import for_parquet, is_mixed
from jaxmort.schedules.frames import frame_of
from jaxmort.schedules.packing import Schedules
from jaxmort.version import __version__

FORMAT = 3
_HEADER = b"jaxmort"
_DATA, _PRESENT = "jaxmort.data.", "jaxmort.present"


class Archive(NamedTuple):
    header: dict[str, Any]
    schedules: Schedules
    arrays: dict[str, np.ndarray]  # with a row for each schedule


def write_archive(path: PathLike, table: pd.DataFrame, archive: Archive) -> None:
    """The `table` has a row for each schedule, with its keys, and gives the first columns."""
    import pyarrow.parquet

    schedules = archive.schedules
    if reserved := [name for name in schedules.keys if str(name).startswith("jaxmort.")]:
        raise InputError(
            f"A saved file keeps names such as {reserved[0]!r} for itself. Rename the key."
        )
    mixed = [name for name in schedules.keys if is_mixed(schedules.keys[name])]
    stored = pa.Table.from_pandas(for_parquet(table), preserve_index=False)
    arrays = archive.arrays | {_DATA + name: values for name, values in schedules.values.items()}
    arrays |= {_PRESENT: schedules.present}
    for name, values in arrays.items():
        stored = stored.append_column(name, as_column(values))
    header = archive.header | {
        "format": FORMAT,
        "version": __version__,
        "keys": list(schedules.keys.columns),
        "mixed_keys": [[name, schedules.keys[name].tolist()] for name in mixed],
        "age": schedules.age,
        "width": schedules.width,
        "shapes": {name: values.shape[1:] for name, values in arrays.items()},
    }
    text = json.dumps(header, default=plain).encode()
    metadata = stored.schema.metadata | {_HEADER: text, CHECKSUM: checksum(text)}
    with atomic_path(path) as draft:
        pyarrow.parquet.write_table(
            stored.replace_schema_metadata(metadata), draft, write_page_checksum=True
        )


def is_archive(path: PathLike) -> bool:
    """Whether it is a Parquet file that was saved from fits, and not just a table."""
    import pyarrow.parquet

    try:
        return _HEADER in (pyarrow.parquet.read_schema(as_path(path)).metadata or {})
    except (OSError, pa.ArrowException):
        return False


def read_archive(path: PathLike) -> Archive:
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
        schedules = Schedules(keys, age, width, arrays[_PRESENT], under(_DATA, arrays))
    return Archive(header, schedules, arrays)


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


def _hashable(key: Any) -> Any:
    return tuple(map(_hashable, key)) if isinstance(key, list) else key


def under(prefix: str, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name.removeprefix(prefix): v for name, v in arrays.items() if name.startswith(prefix)}


def plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    if value is pd.NA or hasattr(value, "tolist"):
        return None if value is pd.NA else value.tolist()
    raise InputError(f"Cannot save {value!r}: use numbers or text for keys and settings.")
