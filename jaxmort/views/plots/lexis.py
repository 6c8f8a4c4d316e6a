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
#: From one year to the next, hard winters and epidemics would hide the cohorts.
_REACH = 3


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


@np.errstate(all="ignore")
def _improvements(rates: _Surface, time: np.ndarray, series: list[np.ndarray]) -> _Surface:
    """The yearly fall, by a straight line through the log rates of some years on either side."""
    values = np.full_like(rates.values, np.nan)
    for rows in series:
        gap, logs = time[rows] - time[rows, None], np.log(rates.values[rows])
        step = np.median(np.diff(time[rows])) if len(rows) > 1 else 1
        is_near, is_known = np.abs(gap) <= max(_REACH, step), np.isfinite(logs)
        count, first, second = ((is_near * gap**power) @ is_known for power in range(3))
        level, moment = ((is_near * gap**power) @ np.where(is_known, logs, 0) for power in range(2))
        slope = (count * moment - first * level) / (count * second - first**2)
        values[rows] = np.where(is_known & (count > 1), -100 * np.expm1(slope), np.nan)
    label = f"Yearly improvement (%), over {2 * _REACH + 1} years"
    return _Surface(values, rates.edges, label, "RdBu", centred(values, 0.1))


def _residuals(fits: FitState) -> _Surface:
    cells = curves.cells(fits)
    edges, covers = across.finest_ages(cells)
    count = np.isfinite(cells.residual) @ covers
    values = np.nan_to_num(cells.residual) @ covers / np.where(count > 0, count, np.nan)
    norm = centred(values, 3.0 if cells.has_counts else 0.01)  # noise must not look like a pattern
    return _Surface(values, edges, cells.residual_label, "RdBu_r", norm)


def centred(values: np.ndarray, least: float) -> Normalize:
    known = np.abs(values[np.isfinite(values)])
    reach = max(np.percentile(known, 95) if known.size else 0, least)
    return Normalize(-reach, reach)
