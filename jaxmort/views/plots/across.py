"""Panels that set schedules side by side: over time, or in a list."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh

from jaxmort.analysis.curves import Cells
from jaxmort.views.plots import canvas
from jaxmort.views.plots.by_age import group_legend
from jaxmort.views.plots.canvas import PLAIN, dress
from jaxmort.views.plots.series import COLOURS, Layout
from jaxmort.views.plots.words import key_label

#: Schedules that can be named along one axis.
MOST_NAMED = 30


def spans_decades(value: np.ndarray) -> bool:
    known = value[np.isfinite(value)]
    return bool(known.size and known.min() > 0 and known.max() > 30 * known.min())


def values(
    ax: Axes, plan: Layout, value: np.ndarray, lower: np.ndarray, upper: np.ndarray, label: str
) -> None:
    """One number a schedule, with its interval wherever there is room for it."""
    is_log = spans_decades(value)
    if not np.isfinite(value).any():
        canvas.note(ax, "No values")
        dress(ax, key_label(plan.over or ""), label)
    elif plan.over is not None:
        _over_time(ax, plan, value, lower, upper)
        if is_log:
            canvas.log_scale(ax, value)
        elif len(plan.series.labels) <= len(COLOURS):  # intervals are drawn
            ax.set_ylim(_limits(value, lower, upper))
        canvas.whole_ticks(ax.xaxis)
        dress(ax, key_label(plan.over), label)
    else:
        _ranked(ax, plan, value, lower, upper)
        if is_log:
            ax.set(xlim=(np.nanmin(value) / 3, np.nanmax(value) * 3), xscale="log")
        else:
            ax.set_xlim(_limits(value, lower, upper))
            ax.locator_params(axis="x", nbins=5)
        dress(ax, label, "" if len(value) <= MOST_NAMED else "Rank, from the highest")


def name_rows(ax: Axes, names: list[str]) -> None:
    """Names down the side, the first on top."""
    size = "small" if len(names) <= 15 else "x-small"
    ax.set_yticks(range(len(names)), [canvas.short(n, 28) for n in names], fontsize=size, **PLAIN)
    ax.set_ylim(len(names) - 0.5, -0.5)


def residual_map(ax: Axes, cells: Cells, plan: Layout) -> None:
    """Residuals by age and time, averaged over the series. Without time, one row a schedule."""
    times, column = np.unique(plan.time, return_inverse=True)
    if plan.over is None:
        column = np.arange(len(plan.time))
    edges, covers = finest_ages(cells)
    by_column = pd.DataFrame(cells.residual).groupby(column)
    total, count = (part.to_numpy() @ covers for part in (by_column.sum(), by_column.count()))
    mean = np.ma.masked_invalid(total / np.where(count > 0, count, np.nan))
    reach = np.percentile(np.abs(mean.compressed()), 98) if mean.count() else 1.0
    is_mean = plan.over is not None and len(plan.series.labels) > 1
    # Noise must not look like a pattern.
    reach = max(reach, (1.0 if is_mean else 3.0) if cells.has_counts else 0.01)
    style: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach, "rasterized": True}
    title = f"Mean residual of {len(plan.series.labels):,} series" if is_mean else "Residuals"
    title = f"{title}: {plan.common}" if plan.common else title
    if plan.over is None:
        mesh = ax.pcolormesh(edges, np.arange(len(mean) + 1) - 0.5, mean, **style)
        if len(mean) <= MOST_NAMED:
            name_rows(ax, plan.series.labels)
        else:
            ax.invert_yaxis()
        dress(ax, canvas.AGE, "Row of the table" if len(mean) > MOST_NAMED else "", title)
    else:
        mesh = over_time(ax, times, edges, mean.filled(np.nan), style)
        dress(ax, key_label(plan.over), canvas.AGE, title)
    shade(ax)
    colour_bar(mesh, [ax], cells.residual_label)


def finest_ages(cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """Schedules may group their ages differently. These are the edges of all their cells, and which
    of the steps between those each cell covers."""
    edges = np.unique(np.concatenate([cells.start, cells.end]).round(9))
    middle = (edges[:-1] + edges[1:]) / 2
    return edges, ((cells.start[:, None] < middle) & (middle < cells.end[:, None])).astype(float)


def over_time(
    ax: Axes, times: np.ndarray, edges: np.ndarray, values: np.ndarray, style: dict[str, Any]
) -> QuadMesh:
    """Each time lasts its usual step at most, so that years without data stay blank."""
    step = np.median(np.diff(times)) if len(times) > 1 else 1.0
    ends = np.minimum(times + step, np.append(times[1:], np.inf))
    spaced = np.full((2 * len(times) - 1, len(edges) - 1), np.nan)
    spaced[::2] = values
    columns = np.c_[times, ends].ravel() - min(step, 1) / 2
    mesh = ax.pcolormesh(columns, edges, np.ma.masked_invalid(spaced.T), **style)
    canvas.whole_ticks(ax.xaxis)
    return mesh


def shade(ax: Axes) -> None:
    """Grey shows where a map has no value."""
    ax.grid(False)
    ax.set_facecolor("#d9d9d9")


def colour_bar(mesh: QuadMesh, axes: list[Axes], label: str) -> None:
    bar = axes[0].figure.colorbar(mesh, ax=axes, extend="both", pad=0.02, aspect=30)
    bar.set_label(label)
    bar.outline.set_visible(False)


def finish(ax: Axes, plan: Layout, title: str) -> None:
    """The title and the legend of a panel of `values`."""
    canvas.set_title(ax, ": ".join(part for part in (title, plan.common) if part))
    if plan.over is not None and len(plan.series.labels) > len(COLOURS):
        names = [f"median, {name}" if name else "median" for name in plan.groups.labels]
        canvas.legend(ax, [(canvas.swatch(index), name) for index, name in enumerate(names)])
    elif plan.over is not None or len(plan.time) > MOST_NAMED:
        group_legend(ax, plan, has_line=plan.over is not None, has_marker=plan.over is None)


def _over_time(
    ax: Axes, plan: Layout, value: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> None:
    time = plan.time
    series = [rows[np.argsort(time[rows], kind="stable")] for rows in plan.series.rows()]
    if len(series) <= len(COLOURS):
        for index, (rows, colour) in enumerate(zip(series, COLOURS, strict=False)):
            x, y, *ends = _with_gaps(time[rows], value[rows], lower[rows], upper[rows])
            if len(rows) <= 15:
                ax.vlines(x, ends[0], ends[1], color=colour, alpha=0.6)
            else:
                ax.fill_between(x, ends[0], ends[1], color=colour, alpha=0.22, linewidth=0)
            size = 4 if len(rows) <= 15 else 1.5
            ax.plot(x, y, marker=canvas.MARKERS[index], ms=size, lw=1.2, **canvas.line_style(index))
        return
    mixed = np.random.default_rng(0).permutation(len(time))  # so that no group covers another
    dots = {"s": 5, "linewidths": 0, "alpha": canvas.opacity(len(time) / 30), "rasterized": True}
    ax.scatter(time[mixed], value[mixed], c=np.array(COLOURS)[plan.groups.code[mixed]], **dots)  # type: ignore[arg-type]
    for index, rows in enumerate(plan.groups.rows()):
        median = pd.Series(value[rows]).groupby(time[rows]).median()
        ax.plot(median.index, median, color="white", linewidth=3.2, zorder=2)
        ax.plot(median.index, median, linewidth=1.6, zorder=3, **canvas.line_style(index))


def _with_gaps(time: np.ndarray, *columns: np.ndarray) -> np.ndarray:
    """A NaN wherever years are missing, so that no line bridges them."""
    steps = np.diff(time)
    gaps = np.flatnonzero(steps > 1.5 * (np.median(steps) if len(steps) else 0)) + 1
    return np.insert(np.array([time, *columns], float), gaps, np.nan, axis=1)


def _ranked(
    ax: Axes, plan: Layout, value: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> None:
    """A dot and a line for each schedule, with the highest on top."""
    order, is_named = np.argsort(-value, kind="stable"), len(value) <= MOST_NAMED
    place = np.argsort(order) + (not is_named)
    size = float(np.clip(30 / len(value) ** 0.5, 1, 4))
    for index, rows in enumerate([order] if is_named else plan.groups.rows()):
        style: dict[str, Any] = {"color": COLOURS[index], "rasterized": len(value) > 2000}
        ax.hlines(place[rows], lower[rows], upper[rows], linewidth=size / 3, alpha=0.6, **style)
        ax.plot(value[rows], place[rows], canvas.MARKERS[index], ms=size, **style)
    if is_named:
        name_rows(ax, [plan.series.labels[code] for code in plan.series.code[order]])
    else:
        canvas.whole_ticks(ax.yaxis)
        ax.set_ylim(1.02 * len(value), -0.015 * len(value))


def _limits(value: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> tuple[float, float]:
    """All the values and their intervals, but a vast interval runs off the panel."""
    low, high = np.nanmin(value), np.nanmax(value)
    if (is_known := np.isfinite(lower) & np.isfinite(upper)).any():
        lower, upper = lower[is_known], upper[is_known]
        reach = max(2 * np.median(upper - lower), (high - low) / 3)
        low, high = np.clip(lower.min(), low - reach, low), np.clip(upper.max(), high, high + reach)
    margin = 0.05 * (high - low if high - low > 1e-9 * abs(high) else abs(high) or 1.0)
    return low - margin, high + margin
