"""Compiled programs: made once, shared by threads, kept on disk, and bounded in memory."""

import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax
from jax.extend.core import Jaxpr, Primitive, subjaxprs

from jaxmort.errors import InputError
from jaxmort.pinning import recording
from jaxmort.runtime import store
from jaxmort.runtime.devices import is_accelerator
from jaxmort.runtime.identity import Identity, digest_of
from jaxmort.runtime.options import Tuning, compile_tuned
from jaxmort.runtime.progress import announcing
from jaxmort.tracing import (
    embedding_constants,
    has_stand_ins,
    in_this_thread,
    own_arithmetic,
    standing_in,
    vectorising,
)

#: Programs in memory. Each holds hundreds of memory maps, of which Linux allows a process 65,530.
MOST_PROGRAMS = 64
_MOST_CALLS = 4 * MOST_PROGRAMS
#: Seconds of waiting after which the user is told what for.
_PATIENCE = 2.0

# A batched LAPACK call waits for other threads of XLA's pool. When programs that make such calls
# fill the pool, they wait for each other for ever. jaxopt makes them, and a user's law may.
_LAPACK_TURN = threading.Lock()
_LAPACK = {value.name for value in vars(lax.linalg).values() if isinstance(value, Primitive)}

Task = Callable[[], object]


class _Ready(NamedTuple):
    identity: Identity
    key: str


class _Recent(OrderedDict[Hashable, Any]):
    """Keeps the values that were used last."""

    def __init__(self, most: int) -> None:
        super().__init__()
        self.most, self.lock = most, threading.Lock()

    def find(self, key: Hashable, make: Callable[[], Any] | None = None) -> Any:
        with self.lock:
            if key in self:
                self.move_to_end(key)
            elif make is not None:
                self[key] = make()
                if len(self) > self.most:
                    self.popitem(last=False)
            return self.get(key)

    def keep(self, key: Hashable, value: Any) -> None:
        self.forget(key)
        self.find(key, lambda: value)

    def forget(self, key: Hashable) -> None:
        with self.lock:
            self.pop(key, None)


#: `_calls` maps a call, matched by the objects in it, to a key. `_executables` maps that key to its
#: executable.
_calls, _executables = _Recent(_MOST_CALLS), _Recent(MOST_PROGRAMS)
#: The shapes on which each program calls users' functions, by its outline.
_uses = _Recent(_MOST_CALLS)
if hasattr(os, "register_at_fork"):  # a compilation under way would never end in the child
    os.register_at_fork(after_in_child=_calls.clear)


class Program:
    """`jax.jit` of `function(static, *arrays)`, in float64 on the default device.

    `label(static)` says what is being compiled, to a user who has to wait for it.
    """

    def __init__(self, function: Callable[..., Any], label: Callable[[Any], str] = str) -> None:
        self._function, self._label = function, label

    def __call__(
        self,
        static: Hashable,
        *arrays: Any,
        tuning: Tuning = Tuning.NONE,
        meanwhile: Task | None = None,
    ) -> Any:
        """Run the program. `meanwhile` is called only if XLA has to compile it, since the
        interpreter is free during that time."""
        leaves, structure = jax.tree.flatten(arrays)
        if has_stand_ins():  # these belong to a trace in progress, which must not be cached
            return self._function(static, *arrays)
        if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return self._within_trace(static, arrays)
        if any(getattr(leaf, "committed", False) for leaf in leaves):  # to the caller's own devices
            leaves = [np.asarray(leaf) for leaf in leaves]
            arrays = jax.tree.unflatten(structure, leaves)
        while True:
            call, future = self.begin(static, *arrays, tuning=tuning, meanwhile=meanwhile)
            try:
                ready = self._awaited(future, static)
            except Exception:
                _calls.forget(call)
                raise
            executable = _executables.find(ready.key)
            if executable is not None:
                break
            _calls.forget(call)
        with _own_settings():
            return executable([each.argument for each in ready.identity.constants], *leaves)

    def begin(
        self, static: Hashable, *arrays: Any, tuning: Tuning, meanwhile: Task | None = None
    ) -> tuple[Hashable, Future[_Ready]]:
        """Have the program made for arrays of these shapes, without waiting for it."""
        (leaves, structure), device = jax.tree.flatten(arrays), jax.default_device.value
        shapes = tuple([(leaf.shape, leaf.dtype) for leaf in leaves])
        call = self, static, structure, shapes, device, tuning
        start = partial(self._start, static, arrays, device, tuning, meanwhile)
        return call, _calls.find(call, start)

    def _within_trace(self, static: Hashable, arrays: Any) -> Any:
        """Run as a part of the caller's traced program, where our compiler options do not apply."""
        leaves, structure = jax.tree.flatten(arrays)
        identity = _calls.find((self, static), lambda: Identity((self._function, static)))
        outline = digest_of(
            identity.digest,
            f"{structure} {list(map(jax.typeof, leaves))}",
            *(each.given.tobytes().hex() for each in identity.constants),
        )
        jitted = _calls.find(identity.key(outline, _uses.find(outline)))
        if jitted is None:
            jitted = jax.jit(partial(self._function, static))
            with recording() as calls:
                jitted.trace(*arrays)
            _uses.keep(outline, uses := identity.uses(calls))
            if key := identity.key(outline, uses):
                _calls.keep(key, jitted)
        return jitted(*arrays)

    def _start(self, *arguments: Any) -> Future[_Ready]:
        # In a new thread, no trace or JAX setting of the caller's is in force.
        clean = ThreadPoolExecutor(1)
        future = clean.submit(self._prepare, store.find_folder()[0], *arguments)
        clean.shutdown(wait=False)  # so that Ctrl-C need not wait for the compiler
        return future

    def _awaited(self, future: Future[_Ready], static: Hashable) -> _Ready:
        if not future.done() and wait([future], _PATIENCE).not_done:
            with announcing(f"compiling {self._label(static)}"):
                wait([future])
        return future.result()

    def _prepare(
        self,
        folder: Path | None,
        static: Hashable,
        arrays: Any,
        device: Any,
        tuning: Tuning,
        meanwhile: Task | None = None,
    ) -> _Ready:
        """Find the executable in memory or on disk, or else compile it."""
        device = device if isinstance(device, jax.Device) else jax.local_devices(backend=device)[0]
        leaves, structure = jax.tree.flatten(arrays)
        is_vectorised = tuning is not Tuning.NONE and not is_accelerator(device)
        with _own_settings(), own_arithmetic(), jax.default_device(device):
            identity = Identity((self._function, static))

            def flat(constants: list[Any], *leaves: Any) -> Any:
                with standing_in(identity.constants, constants), vectorising(is_vectorised):
                    return self._function(static, *jax.tree.unflatten(structure, leaves))

            flat.__name__ = self._function.__name__  # for JAX's logs

            def stored(key: str | None) -> Any:
                return key and (
                    _executables.find(key) or (folder and store.load(folder, key, device))
                )

            outline = digest_of(
                identity.digest,
                f"{structure} {[(np.shape(leaf), str(leaf.dtype)) for leaf in leaves]} {tuning}",
                f"{device.id} {device.device_kind} {device.client.platform_version}",
            )
            uses = _uses.find(outline)
            if identity.pins and uses is None and folder is not None:
                uses = store.read(folder, outline)
            key = identity.key(outline, uses)
            if not (executable := stored(key)):
                constants = [each.argument for each in identity.constants]
                with recording() as calls:
                    traced = jax.jit(flat, keep_unused=True).trace(constants, *leaves)
                _refuse_tracers(identity)
                lowered, used = traced.lower(), _primitives(traced.jaxpr.jaxpr)
                uses = identity.uses(calls)
                if identity.pins and folder is not None:
                    store.write(folder, outline, uses)
                key = identity.key(outline, uses) or digest_of(
                    outline, lowered.as_text(), str(lowered.out_tree)
                )
                if not (executable := stored(key)):
                    if meanwhile is not None:
                        meanwhile()
                    key, executable = _compiled(lowered, used, tuning, device, folder, key)
        assert key is not None
        _uses.keep(outline, uses)
        _executables.find(key, lambda: executable)
        return _Ready(identity, key)


def _compiled(
    lowered: Any, used: set[str], tuning: Tuning, device: Any, folder: Path | None, key: str
) -> tuple[str, Any]:
    """The executable with its key. It is stored unless it calls Python or LAPACK."""
    executable = compile_tuned(lowered, used, tuning, device)
    if any("callback" in name or name == "debug_print" for name in used):
        key = digest_of(key, str(id(executable)))  # its text does not show the Python it calls
    elif folder is not None and not used & _LAPACK:
        store.save(folder, key, executable)
    return key, partial(_in_turn, executable) if used & _LAPACK else executable


def _refuse_tracers(identity: Identity) -> None:
    if any(pin.closes_over_tracers() for pin in identity.pins):
        raise InputError(
            "A function of yours closes over a value that JAX is tracing. Only a law may do so "
            "here, and only in the array functions. Hand the value in as an argument, such as "
            "`weights`."
        )


def traced_once(function: Callable[..., Any]) -> Callable[..., Any]:
    """A part of a program that is used several times in it."""
    return jax.jit(function)


def side_by_side(*jobs: Callable[[], Any]) -> list[Any]:
    """The results of some jobs. XLA compiles without the interpreter's lock, so their programs
    are compiled at the same time."""
    with ThreadPoolExecutor(max(min(len(jobs), os.cpu_count() or 1), 1)) as pool:
        return list(pool.map(partial(_on_device, jax.default_device.value), jobs))


def _on_device(device: Any, job: Callable[[], Any]) -> Any:
    with jax.default_device(device):
        return job()


@contextmanager
def _own_settings() -> Iterator[None]:
    """Switch off the caller's JAX debugging settings, which are meant for their own code. Here a
    NaN is an ordinary result, which a status reports."""
    with (
        jax.disable_jit(False),
        jax.transfer_guard("allow"),
        jax.debug_nans(False),
        jax.debug_infs(False),
        # Source lines in a program slow its lowering and its loading.
        in_this_thread("jax_traceback_in_locations_limit", 0),
        embedding_constants(),
    ):
        yield


def _primitives(jaxpr: Jaxpr) -> set[str]:
    names: set[str] = set()
    waiting, seen = [jaxpr], set()
    while waiting:
        if id(part := waiting.pop()) not in seen:
            seen.add(id(part))
            names.update(step.primitive.name for step in part.eqns)
            waiting += subjaxprs(part)
    return names


def _in_turn(call: Callable[..., Any], *arguments: Any) -> Any:
    with _LAPACK_TURN:
        return jax.block_until_ready(call(*arguments))
