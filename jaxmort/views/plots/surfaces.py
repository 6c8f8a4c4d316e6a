"""The indices and the residuals of a model of age, period and cohort."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxmort.analysis.surfaces.fit import Fit
from jaxmort.analysis.surfaces.frames import factors
from jaxmort.analysis.surfaces.state import Surfaces
from jaxmort.errors import InputError, unknown
from jaxmort.schedules.keys import matching
from jaxmort.views.plots import across, canvas
from jaxmort.views.plots.lexis import centred
from jaxmort.views.plots.series import COLOURS, labels, layout, telling_labels
from jaxmort.views.plots.words import key_label

_KINDS, _MOST_MAPS = ("indices", "residuals"), 16


def plot_surfaces(
    state: Surfaces, kind: str, ax: Any, figsize: Any, keys: dict[str, Any]
) -> Figure:
    if kind not in _KINDS:
        raise unknown("`kind` of plot", kind, _KINDS)
    chosen = [series for series in matching(state.keys, keys) if state.fits[series].cells]
    if not chosen:
        raise InputError("None of these series has a fit. See `status` and `message`.")
    fits, given = [state.fits[series] for series in chosen], canvas.given_axes(ax)
    draw = _indices if kind == "indices" else _residuals
    return canvas.finished(draw(state, fits, state.keys.iloc[chosen], given)[0], given, figsize)


def _indices(state: Surfaces, fits: list[Fit], keys: pd.DataFrame, given: list[Axes]) -> list[Axes]:
    """A panel for each of the model's factors, and a line for each series."""
    curves = [factors(state, fit) for fit in fits]
    across_words = {"age": canvas.AGE, "year": key_label(state.over), "cohort": "Year of birth"}
    axes, is_few = canvas.panels(given, len(curves[0])), len(fits) <= len(COLOURS)
    for ax, (name, (unit, *_)) in zip(axes, curves[0].items(), strict=True):
        for series, own in enumerate(curves):
            faint = {"color": COLOURS[0], "alpha": canvas.opacity(len(fits)), "linewidth": 0.7}
            ax.plot(*own[name][1:], **canvas.line_style(series) if is_few else faint)
        canvas.whole_ticks(ax.xaxis)
        canvas.dress(ax, across_words[unit], name)
    common = layout(keys).common if len(keys) > 1 else labels(keys)[0]
    canvas.set_title(axes[0], ": ".join(filter(None, [state.model.name, common])))
    lines = enumerate(telling_labels(keys) if is_few else [])
    canvas.legend(axes[0], [(canvas.swatch(index), text) for index, text in lines if text])
    return axes


def _residuals(
    state: Surfaces, fits: list[Fit], keys: pd.DataFrame, given: list[Axes]
) -> list[Axes]:
    """A map for each series, all on one scale. A cohort that the model misses is a diagonal."""
    if len(fits) > _MOST_MAPS:
        raise InputError(
            f"Residuals are drawn for up to {_MOST_MAPS} series, but there are {len(fits):,}. "
            f"Choose some by their keys: {', '.join(map(str, keys.columns))}."
        )
    residuals, axes = [fit.residuals for fit in fits], canvas.panels(given, len(fits))
    norm = centred(np.concatenate([own.ravel() for own in residuals]), 3.0)
    style = {"cmap": "RdBu_r", "norm": norm, "rasterized": True}
    for ax, fit, values, name in zip(axes, fits, residuals, labels(keys), strict=True):
        assert fit.cells is not None
        start, width = fit.cells.age, fit.cells.width
        end = start + np.where(np.isinf(width), 1, width)
        edges = np.union1d(start, end)
        covers = (start[:, None] <= edges[:-1]) & (edges[1:] <= end[:, None])
        count = np.isfinite(values) @ covers
        values = np.nan_to_num(values) @ covers / np.where(count, 1, np.nan)
        mesh = across.over_time(ax, fit.cells.year, edges, values, style)
        title = ": ".join(filter(None, [state.model.name, name]))
        canvas.dress(ax, key_label(state.over), canvas.AGE, title)
        across.shade(ax)
    across.colour_bar(mesh, axes, "Deviance residual")
    return axes
