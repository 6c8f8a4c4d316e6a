"""Fit mortality laws to many schedules at once, and differentiate through the fit."""

from importlib import import_module
from typing import TYPE_CHECKING

from .errors import DataWarning, FitWarning, InputError, MortalityWarning

if TYPE_CHECKING:
    from .engine.solve import solve
    from .engine.status import Status
    from .front.fits import Fits, load
    from .front.fitting import fit
    from .front.graduation.crude import crude_rates
    from .front.graduation.king_hardy import king_hardy
    from .front.graduation.order import select_order
    from .front.graduation.polynomial import fit_polynomial
    from .front.graduation.whole_table import graduate
    from .front.inference.comparison import compare
    from .front.inference.decompose import decompose
    from .front.inference.likelihood_ratio import likelihood_ratio
    from .front.io.reading import read
    from .front.plots import plot
    from .front.records import from_records
    from .front.relational.law import relational
    from .front.relational.standardize import standardize
    from .front.samples import sample_data, simulate
    from .front.tables.observed import life_table
    from .front.tables.summary import summarize
    from .kernels.curves import rates
    from .kernels.law import Law
    from .kernels.laws import get_law, list_laws
    from .kernels.tables.expectancy import life_expectancy

__version__ = "0.2.0"

__all__ = [
    "DataWarning",
    "FitWarning",
    "Fits",
    "InputError",
    "Law",
    "MortalityWarning",
    "Status",
    "compare",
    "crude_rates",
    "decompose",
    "fit",
    "fit_polynomial",
    "from_records",
    "get_law",
    "graduate",
    "king_hardy",
    "life_expectancy",
    "life_table",
    "likelihood_ratio",
    "list_laws",
    "load",
    "plot",
    "rates",
    "read",
    "relational",
    "sample_data",
    "select_order",
    "simulate",
    "solve",
    "standardize",
    "summarize",
]

# Imported on first use, so that `jaxmort --help` answers without loading JAX.
_HOMES = {
    "Fits": "front.fits",
    "Law": "kernels.law",
    "Status": "engine.status",
    "compare": "front.inference.comparison",
    "crude_rates": "front.graduation.crude",
    "decompose": "front.inference.decompose",
    "fit": "front.fitting",
    "fit_polynomial": "front.graduation.polynomial",
    "from_records": "front.records",
    "get_law": "kernels.laws",
    "graduate": "front.graduation.whole_table",
    "king_hardy": "front.graduation.king_hardy",
    "life_expectancy": "kernels.tables.expectancy",
    "life_table": "front.tables.observed",
    "likelihood_ratio": "front.inference.likelihood_ratio",
    "list_laws": "kernels.laws",
    "load": "front.fits",
    "plot": "front.plots",
    "rates": "kernels.curves",
    "read": "front.io.reading",
    "relational": "front.relational.law",
    "sample_data": "front.samples",
    "select_order": "front.graduation.order",
    "simulate": "front.samples",
    "solve": "engine.solve",
    "standardize": "front.relational.standardize",
    "summarize": "front.tables.summary",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxmort' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f".{_HOMES[name]}", __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
