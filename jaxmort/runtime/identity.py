"""What makes two programs the same, in this process and in any other.

The package's own functions are known by their place in the source and by what they close over.
A user's function may read anything, so it is known by what it computes: by the program that JAX
makes of it, with all its numbers.
"""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from functools import partial
from types import CodeType, FunctionType, MethodType
from typing import Any

import jax
import numpy as np

from jaxmort.tracing import PACKAGE, Constant, Probe

_PLAIN = (type(None), bool, int, float, str, bytes, range)


class Identity:
    """The digest of a value. Unless it `is_complete`, only the whole program's text will do."""

    def __init__(self, value: object) -> None:
        self.constants: list[Constant] = []
        self.is_complete = True
        self._users_code: list[FunctionType] = []
        self._words: list[object] = []
        self._seen: dict[int, tuple[int, object]] = {}
        self._add(value)
        self.digest = digest_of(repr(self._words))
        self._surroundings = list(map(_surroundings, self._users_code))
        del self._words, self._seen

    @property
    def is_current(self) -> bool:
        """False once the user has changed a variable that their function reads."""
        return self._surroundings == list(map(_surroundings, self._users_code))

    def _add(self, value: Any) -> None:
        if type(value) in _PLAIN or isinstance(value, np.generic):
            self._words.append(value)
        elif isinstance(value, Probe):
            self._add_probe(value)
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
        if kind is np.ndarray and value.dtype != object:
            return value.shape, str(value.dtype), value.tobytes()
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
        if kind is FunctionType:
            self._users_code.append(value)
        self.is_complete = False
        return None

    def _add_probe(self, probe: Probe) -> None:
        was_complete, self.is_complete = self.is_complete, True
        words, seen = len(self._words), dict(self._seen)
        self._add(probe.code)
        if not self.is_complete:
            # With its derivatives, which a user may have defined apart from its values.
            text = lowered_text(lambda *at: jax.jvp(probe.call, at, at), *probe.arguments)
            self._words[words:], self._seen = [text], seen
        self.is_complete = was_complete


def lowered_text(function: Callable[..., Any], *arguments: Any) -> str:
    """What a function computes, with the numbers that it closes over. Its name, its comments and
    its place in a file do not count."""
    with jax.enable_x64(True):
        traced = jax.jit(lambda *values: function(*values), keep_unused=True).trace(*arguments)
        lowered = traced.lower(lowering_platforms=("cpu",))
    return lowered.as_text()


def digest_of(*texts: str) -> str:
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()


def _is_ours(kind: type, *others: str) -> bool:
    return kind.__module__.partition(".")[0] in ("jaxmort", *others)


def _place(code: CodeType) -> tuple[object, ...]:
    return code.co_qualname, code.co_firstlineno, code.co_linetable, code.co_code


def _surroundings(function: FunctionType) -> list[object]:
    values = [cell.cell_contents for cell in function.__closure__ or ()]
    values += [function.__globals__.get(name) for name in function.__code__.co_names]
    return list(map(_state, values))


def _state(value: object) -> object:
    if isinstance(value, np.ndarray):
        return value.tobytes()
    if isinstance(value, Mapping):
        return list(map(_state, value.values()))
    return repr(value) if isinstance(value, (*_PLAIN, list, np.generic)) else id(value)
