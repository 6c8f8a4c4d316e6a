"""Fit mortality laws to many schedules at once, and differentiate through the fit."""

from importlib import import_module
from typing import TYPE_CHECKING

from jaxmort.errors import DataWarning, FitWarning, InputError, MortalityWarning
from jaxmort.version import __version__ as __version__

if TYPE_CHECKING:
    from jaxmort.analysis.arrays import life_expectancy, quantity, rates
    from jaxmort.analysis.backtest import backtest
    from jaxmort.analysis.forecasts.cohorts import cohorts
    from jaxmort.analysis.graduation.crude import crude_rates
    from jaxmort.analysis.graduation.king_hardy import king_hardy
    from jaxmort.analysis.graduation.order import select_order
    from jaxmort.analysis.graduation.polynomial import Polynomials, fit_polynomial
    from jaxmort.analysis.graduation.ungroup import ungroup
    from jaxmort.analysis.graduation.whole_table import graduate
    from jaxmort.analysis.health.causes import causes
    from jaxmort.analysis.health.sullivan import healthy_years
    from jaxmort.analysis.inference.comparison import compare
    from jaxmort.analysis.inference.likelihood_ratio import likelihood_ratio
    from jaxmort.analysis.records.cells import from_records
    from jaxmort.analysis.relational.law import relational
    from jaxmort.analysis.relational.standardize import standardize
    from jaxmort.analysis.tables.observed import life_table
    from jaxmort.analysis.tables.summary import summarize
    from jaxmort.api.book import Book, value
    from jaxmort.api.decompose import decompose
    from jaxmort.api.fit import fit
    from jaxmort.api.fits import Fits
    from jaxmort.api.forecast import Forecast
    from jaxmort.api.load import load
    from jaxmort.api.samples import sample_data, simulate
    from jaxmort.api.standardized import age_standardized
    from jaxmort.api.surface import LeeCarter, SurfaceFits, fit_surface, lee_carter
    from jaxmort.engine.likelihood import log_likelihood
    from jaxmort.engine.solve import Solution, solve
    from jaxmort.engine.status import Status
    from jaxmort.io.reading import read
    from jaxmort.io.records.reading import read_records
    from jaxmort.kernels.law import Law
    from jaxmort.kernels.laws import get_law, list_laws
    from jaxmort.views.plots import plot


__all__ = [
    "Book",
    "DataWarning",
    "FitWarning",
    "Fits",
    "Forecast",
    "InputError",
    "Law",
    "LeeCarter",
    "MortalityWarning",
    "Polynomials",
    "Solution",
    "Status",
    "SurfaceFits",
    "age_standardized",
    "backtest",
    "causes",
    "cohorts",
    "compare",
    "crude_rates",
    "decompose",
    "fit",
    "fit_polynomial",
    "fit_surface",
    "from_records",
    "get_law",
    "graduate",
    "healthy_years",
    "king_hardy",
    "lee_carter",
    "life_expectancy",
    "life_table",
    "likelihood_ratio",
    "list_laws",
    "load",
    "log_likelihood",
    "plot",
    "quantity",
    "rates",
    "read",
    "read_records",
    "relational",
    "sample_data",
    "select_order",
    "simulate",
    "solve",
    "standardize",
    "summarize",
    "ungroup",
    "value",
]

# Imported on first use, so that `jaxmort --help` answers without loading JAX.
_HOMES = {
    "Book": "api.book",
    "Fits": "api.fits",
    "Forecast": "api.forecast",
    "Law": "kernels.law",
    "LeeCarter": "api.surface",
    "SurfaceFits": "api.surface",
    "fit_surface": "api.surface",
    "Polynomials": "analysis.graduation.polynomial",
    "Solution": "engine.solve",
    "Status": "engine.status",
    "age_standardized": "api.standardized",
    "backtest": "analysis.backtest",
    "causes": "analysis.health.causes",
    "cohorts": "analysis.forecasts.cohorts",
    "compare": "analysis.inference.comparison",
    "crude_rates": "analysis.graduation.crude",
    "decompose": "api.decompose",
    "fit": "api.fit",
    "fit_polynomial": "analysis.graduation.polynomial",
    "from_records": "analysis.records.cells",
    "get_law": "kernels.laws",
    "graduate": "analysis.graduation.whole_table",
    "healthy_years": "analysis.health.sullivan",
    "king_hardy": "analysis.graduation.king_hardy",
    "lee_carter": "api.surface",
    "life_expectancy": "analysis.arrays",
    "life_table": "analysis.tables.observed",
    "likelihood_ratio": "analysis.inference.likelihood_ratio",
    "list_laws": "kernels.laws",
    "load": "api.load",
    "log_likelihood": "engine.likelihood",
    "plot": "views.plots",
    "quantity": "analysis.arrays",
    "rates": "analysis.arrays",
    "read": "io.reading",
    "read_records": "io.records.reading",
    "relational": "analysis.relational.law",
    "sample_data": "api.samples",
    "select_order": "analysis.graduation.order",
    "simulate": "api.samples",
    "solve": "engine.solve",
    "standardize": "analysis.relational.standardize",
    "summarize": "analysis.tables.summary",
    "ungroup": "analysis.graduation.ungroup",
    "value": "api.book",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxmort' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f".{_HOMES[name]}", __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
