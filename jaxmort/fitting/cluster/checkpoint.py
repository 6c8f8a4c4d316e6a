"""A folder of finished parts. docs/clusters.md describes the format.

Each part is a Parquet file that says which run it belongs to and which schedules it holds. So
there is no index to keep in step, and a rerun may cut what is left into parts of another size.
"""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from jaxmort.engine.summary import Estimates
from jaxmort.errors import InputError
from jaxmort.fitting.cluster.fingerprint import as_probed, fingerprint, without_starting_rules
from jaxmort.fitting.settings import Settings
from jaxmort.io.atomic import atomic_path
from jaxmort.io.paths import PathLike, as_path, check_writable
from jaxmort.io.stored import CHECKSUM, as_array, as_column, checksum, refuse_newer
from jaxmort.schedules.packing import Schedules
from jaxmort.version import __version__

FORMAT = 3
_HEADER = b"jaxmort.checkpoint"
_NAME = re.compile(r"part-(\d+)-\d+\.parquet")
#: The default of release 0.2.0, whose parts leave it unsaid.
_FIRST_OFFSET = 0.5


class Checkpoint:
    def __init__(self, folder: PathLike, run: dict[str, Any], settings: Settings) -> None:
        """Open a folder, or make it. Parts of any other `run` are refused before work begins."""
        self._folder, self._run = checkpoint_folder(folder), run
        self._probed = cache(partial(as_probed, run, settings))
        self._files: dict[int, list[tuple[Path, dict[str, Any]]]] = {}
        for path in sorted(self._folder.iterdir()):
            if (match := _NAME.fullmatch(path.name)) and (header := _header(path)):
                self._refuse_foreign(header)
                self._files.setdefault(int(match[1]), []).append((path, header))

    def read(self, batch: int) -> Iterator[tuple[np.ndarray, Estimates]]:
        """The rows and estimates of each sound part of a batch. A torn one is passed over."""
        for path, header in self._files.get(batch, []):
            try:
                with pq.ParquetFile(path, page_checksum_verification=True) as file:
                    stored = file.read()
                arrays = {n: as_array(stored[n], shape) for n, shape in header["shapes"].items()}
            except (OSError, ValueError, KeyError, pa.ArrowException):
                continue
            if header["batch"] == batch and _checksum_of(arrays) == header["checksum"]:
                yield arrays.pop("row"), Estimates.restored(arrays)

    def write(self, batch: int, rows: np.ndarray, estimates: Estimates) -> None:
        named = {"row": rows, **estimates._asdict()}
        arrays = {name: values for name, values in named.items() if values is not None}
        header = {
            "format": FORMAT,
            "version": __version__,
            "run": self._run,
            "batch": batch,
            "shapes": {name: values.shape[1:] for name, values in arrays.items()},
            "checksum": _checksum_of(arrays),
        }
        text = json.dumps(header).encode()
        table = pa.table(
            {name: as_column(values) for name, values in arrays.items()},
            metadata={_HEADER: text, CHECKSUM: checksum(text)},
        )
        with atomic_path(self._folder / f"part-{batch:04d}-{rows[0]:09d}.parquet") as draft:
            pq.write_table(table, draft, use_dictionary=False, write_page_checksum=True)

    def _refuse_foreign(self, header: dict[str, Any]) -> None:
        refuse_newer(f"The checkpoint {self._folder}", header, FORMAT)
        theirs = {"age_offset": repr(_FIRST_OFFSET)} | header["run"]
        ours = self._run if header["format"] > 2 else self._probed()
        if header["version"] != __version__:
            theirs, ours = without_starting_rules(theirs), without_starting_rules(ours)
        names = sorted(name for name in {*theirs, *ours} if theirs.get(name) != ours.get(name))
        if names:
            # Other ages or weights are other data too, and another law has other parameters.
            named = [f"`{name}`" for name in names if name not in ("data", "parameters")]
            cause = f"other settings ({', '.join(named)})" if named else f"other {names[0]}"
            raise InputError(
                f"The checkpoint {self._folder} was made from {cause}. Repeat the first run "
                "exactly, name another folder, or delete this one to start afresh."
            )


def as_begun(folder: PathLike | None, settings: Settings) -> Settings:
    """The settings, with the conventions of the release that began the checkpoint."""
    if folder is None:
        return settings
    paths = (p for p in checkpoint_folder(folder).iterdir() if _NAME.fullmatch(p.name))
    old = [header for header in map(_header, paths) if header and header["format"] < 3]
    if settings.age_offset is None and any("age_offset" not in h["run"] for h in old):
        settings = replace(settings, age_offset=_FIRST_OFFSET)
    return replace(settings, predates_format_3=True) if old else settings


def open_checkpoint(
    folder: PathLike | None, batches: Iterable[Schedules], settings: Settings
) -> Checkpoint | None:
    """The checkpoint of this run, if a folder is named. Only then are the batches read."""
    if folder is None:
        return None
    return Checkpoint(folder, fingerprint(batches, settings), settings)


def checkpoint_folder(folder: PathLike) -> Path:
    """The folder, made if need be, once it is known that parts can be written there."""
    path = as_path(folder, "checkpoint must be the path of a folder")
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot use {folder} as a checkpoint ({error.strerror}). Name a folder."
        ) from None
    check_writable(path / "part")
    return path


def _header(path: Path) -> dict[str, Any] | None:
    try:
        metadata = pq.read_schema(path).metadata or {}
    except (OSError, ValueError, pa.ArrowException):
        return None
    text = metadata.get(_HEADER, b"")
    return json.loads(text) if metadata.get(CHECKSUM) == checksum(text) else None


def _checksum_of(arrays: dict[str, np.ndarray]) -> str:
    """Parquet's own checksums cover its pages, but not the footer that says where they are."""
    return checksum(b"".join(values.tobytes() for values in arrays.values())).decode()
