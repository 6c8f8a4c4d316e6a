"""What makes two programs the same, in this process and in any other.

The package's own functions are known by their place in the source and by what they close over.
A user's function is `Pinned`, and is known by its traces on the shapes that the program gives it.
"""

import hashlib
import os
from collections.abc import Iterable
from dataclasses import fields, is_dataclass
from functools import cache, partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from jaxmort.pinning import Pinned, Shapes
from jaxmort.tracing import PACKAGE, Constant

_PLAIN = (type(None), bool, int, float, str, bytes, range)

#: The calls that a program makes of users' functions: a place among its pins, and the shapes.
Uses = list[tuple[int, Shapes]]


class Identity:
    """The digest of a value, apart from what its `pins` compute. Unless it `is_complete`, the
    program can be identified only by its whole text."""

    def __init__(self, value: object) -> None:
        self.constants: list[Constant] = []
        self.pins: list[Pinned] = []
        self.is_complete = True
        self._words: list[object] = []
        self._seen: dict[int, tuple[int, object]] = {}
        self._add(value)
        self.digest = digest_of(repr(self._words))
        del self._words, self._seen

    def uses(self, calls: Iterable[tuple[Pinned, Shapes]]) -> Uses:
        """The calls of this value's own pins. Any other pin was called by one of them, and so is
        already part of that one's trace."""
        return sorted({(self.pins.index(pin), shapes) for pin, shapes in calls if pin in self.pins})

    def key(self, outline: str, uses: Uses | None) -> str | None:
        """The cache key of the program with this `outline`, or None if only the program's text can
        identify it."""
        if not self.is_complete or (self.pins and uses is None):
            return None
        traces = [self.pins[place].trace(shapes) for place, shapes in uses or ()]
        is_known = all(trace.is_whole for trace in traces)
        return digest_of(outline, *(trace.digest for trace in traces)) if is_known else None

    def _add(self, value: Any) -> None:
        if type(value) in _PLAIN or isinstance(value, np.generic):
            self._words.append(value)
        elif type(value) in (tuple, list):
            self._words.append(len(value))
            for item in value:
                self._add(item)
        elif id(value) in self._seen:
            self._words.append(("again", self._seen[id(value)][0]))
        else:
            self._seen[id(value)] = len(self._seen), value
            self._words.append(type(value).__name__)
            self._add(self._parts(value))

    def _parts(self, value: Any) -> Any:
        kind = type(value)
        if isinstance(value, Constant):
            self.constants.append(value)
            return value.argument.shape
        if kind is Pinned:
            self.pins.append(value)
            return None
        if isinstance(value, ModuleType):  # a library that the program is made with
            return getattr(value, "__version__", None), source_digest(value.__path__[0])
        if kind is np.ndarray and value.dtype != object:
            return value.shape, str(value.dtype), value.tobytes()
        if kind is frozenset:
            return sorted(value)
        if kind is dict:
            return list(value.items())
        if kind is partial:
            return value.func, value.args, value.keywords
        if kind is MethodType:
            return value.__func__, value.__self__
        if kind is FunctionType and value.__code__.co_filename.startswith(PACKAGE):
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            return value.__module__, _place(value.__code__), value.__defaults__, cells
        if kind is type and _is_ours(value, "builtins"):
            return value.__qualname__
        if _is_ours(kind) and hasattr(value, "program_parts"):
            return value.program_parts()
        if _is_ours(kind) and isinstance(value, tuple):
            return tuple(value)
        if _is_ours(kind) and is_dataclass(value):
            return [getattr(value, field.name) for field in fields(value)]
        self.is_complete = False
        return None


@cache
def source_digest(package: str) -> str:
    source = hashlib.sha256()
    for folder, folders, files in os.walk(package):
        folders[:] = sorted(set(folders) - {"__pycache__"})
        for name in sorted(name for name in files if name.endswith((".py", ".pyc"))):
            with open(os.path.join(folder, name), "rb") as file:
                source.update(file.read())
    return source.hexdigest()


def digest_of(*texts: str) -> str:
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()


def _is_ours(kind: type, *others: str) -> bool:
    return kind.__module__.partition(".")[0] in ("jaxmort", *others)


def _place(code: CodeType) -> tuple[object, ...]:
    return code.co_qualname, code.co_firstlineno, code.co_linetable, code.co_code
