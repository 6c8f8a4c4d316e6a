"""Lexis plots: a surface of rates, improvements or residuals over age and time."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize

from jaxmort.analysis import curves
from jaxmort.errors import unknown
from jaxmort.fitting.state import FitState
from jaxmort.views.plots import across, canvas
from jaxmort.views.plots.series import Layout
from jaxmort.views.plots.words import key_label

QUANTITIES = ("rate", "improvement", "residual")


class _Surface(NamedTuple):
    values: np.ndarray  # (schedules, ages)
    edges: np.ndarray  # of the ages
    label: str
    colours: str
    norm: Normalize


def surfaces(axes: list[Axes], fits: FitState, plan: Layout, quantity: object) -> None:
    """A panel for each series, all on one scale. Cohorts run up the diagonals."""
    if not isinstance(quantity, str) or quantity not in QUANTITIES:
        raise unknown("`quantity` of a Lexis plot", quantity, QUANTITIES)
    series = [rows[np.argsort(plan.time[rows])] for rows in plan.series.rows()]
    found = _residuals(fits) if quantity == "residual" else _rates(fits)
    found = _improvements(found, plan.time, series) if quantity == "improvement" else found
    style = {"cmap": found.colours, "norm": found.norm, "rasterized": True}
    for ax, rows, name in zip(axes, series, plan.series.labels, strict=True):
        mesh = across.over_time(ax, plan.time[rows], found.edges, found.values[rows], style)
        title = ", ".join(part for part in (plan.common, name) if part)
        canvas.dress(ax, key_label(plan.over or ""), canvas.AGE, title)
        across.shade(ax)
    across.colour_bar(mesh, axes, found.label)


def _rates(fits: FitState) -> _Surface:
    drawn = curves.curves(fits, np.arange(len(fits)))
    known = drawn.fitted[drawn.fitted > 0]
    norm = LogNorm(*(np.percentile(known, [0.5, 99.5]) if known.size else (1e-4, 1)))
    edges = np.append(drawn.middle, drawn.middle[-1] + 1) - 0.5
    return _Surface(drawn.fitted, edges, curves.measure_label(fits), "viridis", norm)


def _improvements(rates: _Surface, time: np.ndarray, series: list[np.ndarray]) -> _Surface:
    """The yearly fall since the time before."""
    values = np.full_like(rates.values, np.nan)
    for rows in series:
        with np.errstate(all="ignore"):
            change = np.diff(np.log(rates.values[rows]), axis=0) / np.diff(time[rows])[:, None]
        values[rows[1:]] = -100 * np.expm1(change)
    return _Surface(values, rates.edges, "Yearly improvement (%)", "RdBu", _centred(values, 0.1))


def _residuals(fits: FitState) -> _Surface:
    cells = curves.cells(fits)
    edges, covers = across.finest_ages(cells)
    count = np.isfinite(cells.residual) @ covers
    values = np.nan_to_num(cells.residual) @ covers / np.where(count > 0, count, np.nan)
    norm = _centred(values, 3.0 if cells.has_counts else 0.01)  # noise must not look like a pattern
    return _Surface(values, edges, cells.residual_label, "RdBu_r", norm)


def _centred(values: np.ndarray, least: float) -> Normalize:
    known = np.abs(values[np.isfinite(values)])
    reach = max(np.percentile(known, 95) if known.size else 0, least)
    return Normalize(-reach, reach)
