"""Compiled programs kept between processes, in a folder of the user's own.

An entry is machine code, so the folder must be one that nobody else can write to. Whatever goes
wrong with it costs a compilation, and nothing more.
"""

import hashlib
import os
import pickle
import platform
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable

from jaxmort.errors import MortalityWarning, warn
from jaxmort.runtime.identity import digest_of, source_digest
from jaxmort.tracing import PACKAGE

DEFAULT_MEGABYTES = 500
_ENDING = ".program"
_CHECKSUM_BYTES = 32
_CPU_TRAITS = ("vendor_id", "cpu family", "model", "model name", "flags", "Features", "CPU part")


def find_folder() -> tuple[Path | None, str]:
    """The folder, made if need be; or None, and the reason why programs are not kept."""
    if os.environ.get("JAXMORT_CACHE", "").lower() in ("off", "0", "no", "false"):
        return None, "off, by JAXMORT_CACHE"
    try:
        home = os.environ.get("XDG_CACHE_HOME", "")
        folder = (Path(home) if os.path.isabs(home) else Path.home() / ".cache") / "jaxmort"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not _is_private(folder.stat()):
            _warn_of_shared(folder)
            return None, f"off, since others can write to {folder}"
    except (OSError, RuntimeError) as error:
        return None, f"off ({error})"
    return folder, ""


def most_bytes() -> int:
    try:
        return int(float(os.environ["JAXMORT_CACHE_MB"]) * 1e6)
    except (KeyError, ValueError, OverflowError):
        return DEFAULT_MEGABYTES * 10**6


def entries(folder: Path) -> list[tuple[float, int, Path]]:
    """The time of last use, the size and the path of each entry, the newest first."""
    found = []
    for path in folder.glob(f"*{_ENDING}"):
        with suppress(OSError):  # another process may have just removed it
            status = path.stat()
            found.append((status.st_mtime, status.st_size, path))
    return sorted(found, reverse=True)


def load(folder: Path, key: str, device: Any) -> Any | None:
    try:
        code, takes, gives = read(folder, key)
        return serialize_executable.deserialize_and_load(
            code, takes, gives, device.client, [device]
        )
    except Exception:  # no entry, or one that this JAX cannot load
        return None


def save(folder: Path, key: str, compiled: Any) -> None:
    with suppress(Exception):  # a program that JAX cannot write
        write(folder, key, serialize_executable.serialize(compiled))


def read(folder: Path, key: str) -> Any:
    path = _path(folder, key)
    try:
        with path.open("rb") as file:
            if not _is_private(os.fstat(file.fileno())):
                return None
            checksum, content = file.read(_CHECKSUM_BYTES), file.read()
        if checksum != _checksum(path, content):
            return None
        with suppress(OSError):
            os.utime(path)
        return pickle.loads(content)
    except Exception:  # no entry, or one that cannot be unpickled here
        return None


def write(folder: Path, key: str, value: Any) -> None:
    """Write an entry whole, and remove those longest unused until the folder is within its cap."""
    if jax.config.values["jax_compilation_cache_dir"]:
        return  # a program that came from JAX's own cache is written without its machine code
    path, room, content = _path(folder, key), most_bytes(), pickle.dumps(value)
    with suppress(OSError):  # a full disk
        handle, draft = tempfile.mkstemp(_ENDING, "draft-", folder)
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(_checksum(path, content) + content)
            os.replace(draft, path)
        finally:
            Path(draft).unlink(missing_ok=True)
        for _, size, entry in entries(folder):
            if (room := room - size) < 0:
                entry.unlink(missing_ok=True)


def _path(folder: Path, key: str) -> Path:
    settings = os.environ.get("XLA_FLAGS", ""), str(jax.default_matmul_precision.value)
    return folder / (digest_of(key, _installation(), *settings) + _ENDING)


def _checksum(path: Path, content: bytes) -> bytes:
    """The checksum covers the file's name, so that a valid entry under another name is refused."""
    return hashlib.sha256(path.name.encode() + content).digest()


def _is_private(status: os.stat_result) -> bool:
    if not hasattr(os, "getuid"):  # on Windows a user's profile is private already
        return True
    return status.st_uid == os.getuid() and not status.st_mode & 0o022


@cache
def _warn_of_shared(folder: Path) -> None:
    warn(
        f"Compiled programs are not kept, because others can write to the cache folder {folder}. "
        f"Run `chmod 700 {folder}`, or set XDG_CACHE_HOME to a folder of your own.",
        MortalityWarning,
    )


@cache
def _installation() -> str:
    """The source, the versions and the processor that a program was compiled from and for."""
    versions = jax.__version__, jaxlib.__version__, np.__version__, sys.version
    return digest_of(source_digest(PACKAGE), *versions, platform.machine(), _processor())


def _processor() -> str:
    """The processor's model and features. Nodes of a cluster may share a home folder but differ in
    their instruction sets."""
    with suppress(OSError), open("/proc/cpuinfo") as file:
        lines = file.read(20_000).partition("\n\n")[0].splitlines()
        if traits := [line for line in lines if line.partition(":")[0].strip() in _CPU_TRAITS]:
            return "\n".join(traits)
    return platform.node()
