"""The paths that users give, checked."""

import os
from pathlib import Path

from jaxmort.errors import InputError

PathLike = str | os.PathLike[str]


def as_path(path: object, need: str = "Expected the path of a file") -> Path:
    """Any argument that should be a path, with `~` expanded. `need` begins the refusal."""
    text = os.fspath(path) if isinstance(path, os.PathLike) else path
    if not isinstance(text, str) or text == "" or "\0" in text:
        raise InputError(f"{need}, not {path!r:.60}.")
    return Path(os.path.expanduser(text))


def check_writable(path: PathLike) -> Path:
    """The file that `path` stands for, links followed, if it can be written."""
    target = Path(os.path.realpath(as_path(path)))
    if os.path.isdir(target):
        raise InputError(f"Cannot write {path}: it is a folder. Name a file.")
    if not os.path.isdir(target.parent):
        raise InputError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    if os.path.exists(target) and not os.path.isfile(target):
        raise InputError(f"Cannot write {path}: it is not an ordinary file.")
    if not all(os.access(p, os.W_OK) for p in (target.parent, target) if os.path.exists(p)):
        raise InputError(f"Cannot write {path}: permission denied. Choose another place.")
    return target
