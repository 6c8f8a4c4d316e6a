"""Settings on their way to another process. Built-in laws and losses go by name."""

import io
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

import cloudpickle
import jax

from jaxmort.errors import InputError
from jaxmort.fitting.settings import Settings
from jaxmort.kernels.law import Law
from jaxmort.kernels.laws import get_law, is_built_in
from jaxmort.kernels.loss import Loss
from jaxmort.kernels.losses import LOSSES, get_loss

Shipment = dict[str, bytes]

_lock = threading.Lock()


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Law) and is_built_in(value):
            return get_law, (value.name,)
        if isinstance(value, Loss) and LOSSES.get(value.name) is value:
            return get_loss, (value.name,)
        return super().reducer_override(value)


def ship(settings: Settings) -> Shipment:
    with _lock, _by_value(*_functions(settings.law), *_functions(settings.loss)):
        return {f.name: _pickled(f.name, getattr(settings, f.name)) for f in fields(settings)}


def receive(shipment: Shipment) -> Settings:
    # Outside x64, a float64 JAX array that a formula closes over would arrive as float32.
    with _lock, jax.enable_x64(True):
        return Settings(**{name: cloudpickle.loads(data) for name, data in shipment.items()})


def _functions(value: Any) -> list[Any]:
    """The user's code in a law or a loss, inside sums and partial functions too."""
    if isinstance(value, Loss) and value.own is not None:
        return _functions(value.own.function)
    if isinstance(value, Law):
        value = value.written or value
        parts = [value.formula, value.start, *getattr(value, "terms", ())]
        return [function for part in parts for function in _functions(part)]
    return _functions(value.func) if isinstance(value, partial) else [value]


def _pickled(name: str, value: Any) -> bytes:
    file = io.BytesIO()
    try:
        _Pickler(file).dump(value)
    except Exception as error:  # pickling runs the objects' own code
        raise InputError(
            f"`{name}` cannot be sent to the workers ({error}). Let it close over numbers and "
            "arrays only."
        ) from error
    return file.getvalue()


@contextmanager
def _by_value(*functions: Any) -> Iterator[None]:
    """Send the code of the user's own modules too: workers have only what is installed."""
    names = {str(getattr(function, "__module__", None)) for function in functions}
    names -= set(cloudpickle.list_registry_pickle_by_value())
    modules = [sys.modules[name] for name in names if _is_users(name)]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _is_users(name: str) -> bool:
    package, file = name.partition(".")[0], getattr(sys.modules.get(name), "__file__", None)
    if file is None or package in ("jaxmort", "__main__", *sys.stdlib_module_names):
        return False
    return not {"site-packages", "dist-packages"} & set(Path(file).parts)
