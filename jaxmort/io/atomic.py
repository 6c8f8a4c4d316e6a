"""Writes that leave either the whole new file or whatever was there before."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jaxmort.errors import InputError
from jaxmort.io.paths import PathLike, check_writable


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """A temporary path with the same file name, moved onto `path` if the block succeeds."""
    target = check_writable(path)
    try:
        with tempfile.TemporaryDirectory(prefix=".jaxmort-", dir=target.parent) as folder:
            draft = Path(folder) / Path(path).name
            yield draft
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None
