"""Fit mortality laws to many schedules at once, and differentiate through the fit."""

from importlib import import_module
from typing import TYPE_CHECKING

from .errors import DataWarning, FitWarning, InputError, MortalityWarning

if TYPE_CHECKING:
    from .front.io import read

__version__ = "0.1.0"

__all__ = [
    "DataWarning",
    "FitWarning",
    "InputError",
    "MortalityWarning",
    "read",
]

# Imported on first use, so that `jaxmort --help` answers without loading JAX.
_HOMES = {
    "read": "front.io",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxmort' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f".{_HOMES[name]}", __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
