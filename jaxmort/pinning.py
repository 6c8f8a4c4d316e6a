"""A user's function, known by what it computes.

It may read anything: a global, an attribute, a file. So nothing is inferred from its code. It is
traced on each shape that it is given, and the trace, with all its numbers, stands for it.
"""

import hashlib
import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import Context, ContextVar
from itertools import count
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, jaxpr_as_fun

from jaxmort.errors import InputError
from jaxmort.tracing import PACKAGE, own_arithmetic

Shapes = tuple[tuple[int, ...], ...]

#: These operations hold Python code that a trace does not show.
_HIDING = ("callback", "debug", "custom_vjp", "custom_vmap")
#: Functions from these folders change only with the installation.
_INSTALLED = (PACKAGE, os.path.dirname(jax.__file__) + os.sep)
_edition, _editions = jax.make_user_context(None), count()
_calls: ContextVar[list[tuple["Pinned", Shapes]] | None] = ContextVar("calls", default=None)


class Trace(NamedTuple):
    digest: str
    #: False if the function does more than the digest covers, such as calling back into Python.
    is_whole: bool
    #: The function as it was, with the structure of its result; None if it cannot be kept.
    kept: tuple[ClosedJaxpr, Any] | None = None


class Pinned:
    """A function of float arrays, held to what it computed when it was first traced.

    Each public call pins anew. If the function changes later, its traces serve the shapes that it
    has been seen on, and any other shape is refused.
    """

    def __init__(self, function: Callable[..., Any], subject: str) -> None:
        self.function, self._subject = function, subject
        self._traces: dict[Shapes, Trace] = {}
        self._has_inner_functions = False

    def __call__(self, *arrays: Any) -> Any:
        if self.holds_for(*arrays):
            return self._as_now(*arrays)
        trace = self.trace(tuple(map(np.shape, arrays)))
        if trace.kept is None or _Reading(*trace.kept).digest != trace.digest:
            raise self.changed()  # JAX may share the memory of an array that was edited in place
        jaxpr, result = trace.kept
        return result.unflatten(jaxpr_as_fun(jaxpr)(*(jnp.asarray(a, float) for a in arrays)))

    def holds_for(self, *arrays: Any) -> bool:
        """Whether the function is unchanged on these shapes. The call is recorded, because the
        program being traced depends on it."""
        shapes = tuple(map(np.shape, arrays))
        if (calls := _calls.get()) is not None:
            calls.append((self, shapes))
        return self.trace(shapes).digest == self._traced(shapes).digest

    def trace(self, shapes: Shapes) -> Trace:
        if shapes not in self._traces:
            if self.has_changed():
                raise self.changed()
            self._traces.setdefault(shapes, self._traced(shapes))
        return self._traces[shapes]

    def closes_over_tracers(self) -> bool:
        kept = [trace.kept[0] for trace in list(self._traces.values()) if trace.kept]
        return any(isinstance(each, jax.core.Tracer) for jaxpr in kept for each in jaxpr.consts)

    def has_changed(self) -> bool:
        first = list(self._traces.items())[:1]
        return any(self._traced(shapes).digest != trace.digest for shapes, trace in first)

    def changed(self) -> InputError:
        return InputError(
            f"{self._subject} no longer computes what it did when the fit began: a value that it "
            "reads has changed, or is another in this process. Restore that value, or fit again. "
            "To keep several versions, bind the value to the function with functools.partial."
        )

    def __getstate__(self) -> dict[str, Any]:
        """The digests are pickled too, so that another process notices if the function computes
        something else there."""
        traces = {shapes: trace._replace(kept=None) for shapes, trace in self._traces.items()}
        return vars(self) | {"_traces": traces, "_jax": jax.__version__}

    def __setstate__(self, state: dict[str, Any]) -> None:
        is_comparable = state.pop("_jax") == jax.__version__
        vars(self).update(state if is_comparable else state | {"_traces": {}})

    def _as_now(self, *arrays: Any) -> Any:
        with afresh() if self._has_inner_functions else nullcontext():
            return self.function(*arrays)

    def _traced(self, shapes: Shapes) -> Trace:
        # JAX remembers the trace of a function object, so each is handed a new one.
        def plain(*arrays: Any) -> Any:
            return self._as_now(*arrays)

        def with_derivatives(*arrays: Any) -> Any:
            return jax.jvp(lambda *at: jax.jvp(plain, at, at), arrays, arrays)

        def traced(function: Callable[..., Any]) -> tuple[ClosedJaxpr, Any]:
            arrays = [jax.ShapeDtypeStruct(shape, np.float64) for shape in shapes]
            try:
                with own_arithmetic():  # and in an empty context, without a program's stand-ins
                    jaxpr, out = Context().run(jax.make_jaxpr(function, return_shape=True), *arrays)
            except jax.errors.JAXTypeError as error:
                raise not_jax(self._subject) from error
            numbers = [
                each.copy() if isinstance(each, np.ndarray) else each for each in jaxpr.consts
            ]
            return ClosedJaxpr(jaxpr.jaxpr, numbers), jax.tree.structure(out)

        kept = traced(plain)
        reading = _Reading(*kept)
        if reading.has_inner_functions and not self._has_inner_functions:
            self._has_inner_functions = True
            return self._traced(shapes)
        if reading.has_own_derivatives and reading.is_whole:
            reading = _Reading(*traced(with_derivatives))
            return Trace(reading.digest, reading.is_whole)
        return Trace(reading.digest, reading.is_whole, kept)


def afresh() -> AbstractContextManager:
    """A context in which JAX reuses no earlier trace of a function handed to `jit` or `cond`."""
    return _edition(next(_editions))


@contextmanager
def recording() -> Iterator[list[tuple[Pinned, Shapes]]]:
    """The pinned functions that are called within this, each with the shapes that it was given."""
    calls: list[tuple[Pinned, Shapes]] = []
    token = _calls.set(calls)
    try:
        yield calls
    finally:
        _calls.reset(token)


def not_jax(subject: str) -> InputError:
    return InputError(
        f"{subject} is not a JAX function: write it with jax.numpy in place of numpy or math, and "
        "with jnp.where in place of `if`."
    )


def _is_users(jaxpr: Jaxpr) -> bool:
    return not (jaxpr.debug_info.func_filename or "").startswith(_INSTALLED)


class _Reading:
    """The digest of a trace. Its printed form would round numbers, and leave out arrays."""

    def __init__(self, jaxpr: ClosedJaxpr, result: Any) -> None:
        self.is_whole, self.has_own_derivatives = not jaxpr.effects, False
        self.has_inner_functions = False
        self._hash = hashlib.sha256()
        self._add((jaxpr, result))
        self.digest = self._hash.hexdigest()

    def _add(self, value: Any) -> None:
        if isinstance(value, ClosedJaxpr):
            for constant in value.consts:
                self._add_numbers(constant)
            self._add_steps(value.jaxpr)
        elif isinstance(value, Jaxpr):
            self._add_steps(value)
        elif isinstance(value, tuple | list):
            self._write(len(value))
            for item in value:
                self._add(item)
        elif isinstance(value, np.ndarray | jax.Array):
            self._add_numbers(value)
        elif " at 0x" not in (text := repr(value)):  # skip functions: their traces are hashed
            self._write(text)

    def _add_steps(self, jaxpr: Jaxpr) -> None:
        places: dict[Any, int] = {}
        self.has_inner_functions |= _is_users(jaxpr)

        def define(variables: Any) -> None:
            for variable in variables:
                places[variable] = len(places)
            self._write([(v.aval.shape, v.aval.dtype.name) for v in variables])

        def use(atoms: Any) -> None:
            for atom in atoms:
                if isinstance(atom, Literal):
                    self._add_numbers(atom.val)
                else:
                    self._write(places[atom])

        define([*jaxpr.constvars, *jaxpr.invars])
        for step in jaxpr.eqns:
            self._write(name := step.primitive.name)
            self.is_whole &= not any(word in name for word in _HIDING)
            self.has_inner_functions |= "piecewise" in str(step.params.get("name"))  # inlined
            if name == "custom_jvp_call":
                self.has_own_derivatives |= _is_users(step.params["call_jaxpr"].jaxpr)
            self._add(sorted(step.params.items()))
            use(step.invars)
            define(step.outvars)
        use(jaxpr.outvars)

    def _add_numbers(self, values: Any) -> None:
        if isinstance(values, jax.core.Tracer):  # a caller's tracer differs each time
            self.is_whole = False
            return
        if isinstance(values, jax.Array) and jnp.issubdtype(values.dtype, jax.dtypes.prng_key):
            values = jax.random.key_data(values)
        values = np.asarray(values)
        self._write((values.shape, values.dtype.str))
        self._hash.update(values.tobytes())

    def _write(self, word: object) -> None:
        self._hash.update(f"{word}\0".encode())
