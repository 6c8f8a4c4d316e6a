"""Fit mortality laws to many schedules at once, and differentiate through the fit."""

from importlib import import_module
from typing import TYPE_CHECKING

from .errors import DataWarning, FitWarning, InputError, MortalityWarning

if TYPE_CHECKING:
    from .engine.solve import solve
    from .engine.status import Status
    from .front.comparison import compare
    from .front.fits import Fits, load
    from .front.fitting import fit
    from .front.inference.decompose import decompose
    from .front.io import read
    from .front.plots.results import plot
    from .front.samples import sample_data, simulate
    from .front.tables.observed import life_table
    from .front.tables.summary import summarize
    from .kernels.curves import rates
    from .kernels.expectancy import life_expectancy
    from .kernels.law import Law
    from .kernels.laws import get_law, list_laws

__version__ = "0.1.0"

__all__ = [
    "DataWarning",
    "FitWarning",
    "Fits",
    "InputError",
    "Law",
    "MortalityWarning",
    "Status",
    "compare",
    "decompose",
    "fit",
    "get_law",
    "life_expectancy",
    "life_table",
    "list_laws",
    "load",
    "plot",
    "rates",
    "read",
    "sample_data",
    "simulate",
    "solve",
    "summarize",
]

# Imported on first use, so that `jaxmort --help` answers without loading JAX.
_HOMES = {
    "load": "front.fits",
    "compare": "front.comparison",
    "Fits": "front.fits",
    "Law": "kernels.law",
    "Status": "engine.status",
    "fit": "front.fitting",
    "get_law": "kernels.laws",
    "list_laws": "kernels.laws",
    "plot": "front.plots.results",
    "rates": "kernels.curves",
    "solve": "engine.solve",
    "sample_data": "front.samples",
    "simulate": "front.samples",
    "read": "front.io",
    "summarize": "front.tables.summary",
    "life_table": "front.tables.observed",
    "life_expectancy": "kernels.expectancy",
    "decompose": "front.inference.decompose",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxmort' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f".{_HOMES[name]}", __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
