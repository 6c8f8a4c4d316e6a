"""How a law or a loss tells the runtime what a compiled program may and may not depend on."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any

import jax
import numpy as np

PACKAGE = os.path.dirname(__file__) + os.sep
_stand_ins: ContextVar[Mapping[int, Any] | None] = ContextVar("stand_ins", default=None)
is_vectorising = ContextVar("is_vectorising", default=True)


class Constant:
    """Numbers that a formula closes over, and that a program takes as an argument. So another
    standard table, or another range of ages, needs no new program.

    A program sees a vector padded with zeros to a multiple of `room`.
    """

    def __init__(self, values: Any, *, room: int = 1) -> None:
        self.given = self.argument = np.array(values, float)
        if room > 1:
            self.argument = np.pad(self.given, (0, -len(self.given) % room))

    @property
    def value(self) -> Any:
        return (_stand_ins.get() or {}).get(id(self), self.given)

    def __getitem__(self, index: int) -> Any:
        value = self.value[index]
        return float(value) if isinstance(value, np.floating) else value


@contextmanager
def own_arithmetic() -> Iterator[None]:
    """float64, with NumPy's broadcasting and promotion, whatever the caller has set."""
    with (
        jax.enable_x64(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
    ):
        yield


def in_this_thread(option: str, value: object) -> AbstractContextManager:
    """One of JAX's options that has no public context manager, if this version has it."""
    setting = getattr(jax.config, "_value_holders", {}).get(option)
    return setting(value) if callable(setting) else nullcontext()


def embedding_constants() -> AbstractContextManager:
    """Newer JAX leaves large constants out of a program's text, by which we tell programs apart."""
    return in_this_thread("jax_embedded_constants_max_bytes", -1)


def standing_in(constants: Sequence[Constant], values: Sequence[Any]) -> AbstractContextManager:
    return _setting(_stand_ins, dict(zip(map(id, constants), values, strict=True)))


def has_stand_ins() -> bool:
    return bool(_stand_ins.get())


def vectorising(is_wanted: bool) -> AbstractContextManager:
    """Whether to write functions out so that they run quickly, or keep the program short."""
    return _setting(is_vectorising, is_wanted)


@contextmanager
def _setting(variable: ContextVar, value: object) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)
