"""Panels with age along the bottom."""

import textwrap
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxmort.analysis.curves import Cells, Curves, curves, measure_label
from jaxmort.fitting.state import FitState
from jaxmort.views.plots import canvas
from jaxmort.views.plots.canvas import DASHES, GREY, dress, legend
from jaxmort.views.plots.series import COLOURS, Layout, labels, layout, partition, telling_labels
from jaxmort.views.plots.words import key_label

#: More curves than this would only hide each other.
MOST_CURVES = 300
_INK = "#333333"


def schedule_title(fits: FitState, row: int) -> str:
    status = fits.table["status"].iloc[row]
    name = canvas.short(labels(fits.keys.iloc[[row]])[0] or fits.settings.label, 32)
    return name if status == "converged" else f"{name} ({status})"


def one_fit(
    ax: Axes, fits: FitState, cells: Cells, row: int, level: float, *, with_legend: bool = True
) -> None:
    """The data, the curve, its band and its components."""
    curve = curves(fits, np.array([row]), level)
    entries = observed_points(ax, cells, row)
    if np.isfinite(curve.fitted).any():
        entries.append((fitted_line(ax, cells, row, curve, 0), "fitted"))
        if np.isfinite(curve.lower).any():
            entries.append((band(ax, curve, 0, COLOURS[0]), f"{100 * level:g}% band"))
        for index, (name, values) in enumerate(curve.components.items()):
            style: dict[str, Any] = {
                "color": _component_colour(index),
                "linestyle": DASHES[index % len(DASHES)],
            }
            entries.append((ax.plot(curve.middle, values[0], lw=1.2, zorder=1.9, **style)[0], name))
    else:
        canvas.note(ax, textwrap.fill(f"No fit: {fits.table['message'].iloc[row]}", 36))
    rate_axis(ax, cells.observed[row], curve.fitted, headroom=2 if curve.components else 1.5)
    ax.update_datalim([(cells.start[0], 1), (cells.end.max(), 1)], updatey=False)
    ax.autoscale_view(scaley=False)
    dress(ax, canvas.AGE, measure_label(fits), schedule_title(fits, row))
    if with_legend:
        legend(ax, entries, "best" if cells.start[0] < 10 else "upper left")


def fits_together(ax: Axes, fits: FitState, cells: Cells, level: float) -> None:
    """A few schedules with their data, or many as bare curves."""
    keys = fits.keys
    if len(fits) > len(COLOURS):
        rows = _spread_out(len(fits))
        curve = curves(fits, rows)
        _many_lines(ax, layout(keys), rows, [np.c_[curve.middle, y] for y in curve.fitted])
        rate_axis(ax, cells.observed[rows], curve.fitted, bare=True)
        if (box := ax.get_legend()) is not None:
            box.set_loc("lower right")
        dress(ax, canvas.AGE, measure_label(fits), some_of("Fitted curves", keys, len(rows)))
        return
    curve, entries = curves(fits, np.arange(len(fits)), level), []
    for row, colour in enumerate(COLOURS[: len(fits)]):
        observed_points(ax, cells, row, colour, canvas.MARKERS[row])
        band(ax, curve, row, colour)
        line = fitted_line(ax, cells, row, curve, row, row)
        entries.append((line, schedule_title(fits, row)))
    rate_axis(ax, cells.observed, curve.fitted)
    dress(ax, canvas.AGE, measure_label(fits), fits.settings.label)
    legend(ax, entries)


def observed_points(
    ax: Axes, cells: Cells, row: int, colour: str = _INK, marker: str = "o"
) -> list[tuple[Any, str]]:
    """Zeros, which a log scale cannot hold, are marks along the bottom."""
    x, y = cells.middle, cells.observed[row]
    dots: dict[str, Any] = {"linestyle": "", "color": colour, "markeredgewidth": 0.8, "zorder": 3}
    entries = []
    if np.any(y > 0):
        (line,) = ax.plot(x[y > 0], y[y > 0], marker=marker, ms=3.2, mfc="none", alpha=0.8, **dots)
        entries.append((line, "observed"))
    if len(zeros := x[y == 0]):
        floor = ax.get_xaxis_transform()
        (line,) = ax.plot(zeros, 0.015 + 0 * zeros, marker="v", ms=3, transform=floor, **dots)
        entries.append((line, "no deaths"))
    return entries


def fitted_line(
    ax: Axes, cells: Cells, row: int, curve: Curves, place: int, series: int = 0
) -> Any:
    """An age group also gets a bar at its fitted value, which is what its point should meet."""
    shown = cells.is_grouped & np.isfinite(cells.fitted[row] + cells.observed[row])
    if shown.any():
        bars = cells.fitted[row, shown], cells.start[shown], cells.end[shown]
        ax.hlines(*bars, color=COLOURS[series], linewidth=0.9, alpha=0.7)
    return ax.plot(curve.middle, curve.fitted[place], linewidth=1.6, **canvas.line_style(series))[0]


def band(ax: Axes, curve: Curves, place: int, colour: str) -> Any:
    lower, upper = (np.clip(end[place], 1e-30, 1e30) for end in (curve.lower, curve.upper))
    return ax.fill_between(curve.middle, lower, upper, color=colour, alpha=0.22, linewidth=0)


def rate_axis(
    ax: Axes, observed: np.ndarray, fitted: np.ndarray, headroom: float = 1.5, bare: bool = False
) -> None:
    """It holds the data, and the curves unless they run wild."""
    observed = observed[observed > 0]
    if observed.size:
        fitted = np.clip(fitted, observed.min() / 100, observed.max() * 10)
    canvas.log_scale(ax, fitted if bare else np.append(observed, fitted), headroom)


def residuals(ax: Axes, cells: Cells, rows: np.ndarray, names: list[str], title: str) -> None:
    """Points for a few schedules; for many, the spread at each age."""
    values, x = cells.residual[rows], cells.middle
    entries: list[tuple[Any, str]] = []
    if not np.isfinite(values).any():
        canvas.note(ax, "No residuals")
    elif len(rows) > len(COLOURS):
        shown = np.flatnonzero(np.isfinite(values).any(axis=0))
        shown = shown[np.argsort(x[shown])]
        q = np.nanpercentile(values[:, shown], [5, 25, 50, 75, 95], axis=0)
        for ends, alpha, name in (([0, 4], 0.18, "90% of fits"), ([1, 3], 0.35, "50% of fits")):
            area = ax.fill_between(x[shown], *q[ends], color=COLOURS[0], alpha=alpha, linewidth=0)
            entries.append((area, name))
        entries.append((ax.plot(x[shown], q[2], color=COLOURS[0])[0], "median"))
    elif len(rows) > 1:
        for index, (y, name) in enumerate(zip(values, names, strict=False)):
            known = np.isfinite(y)
            (line,) = ax.plot(
                x[known],
                y[known],
                marker=canvas.MARKERS[index],
                ms=2.5,
                lw=0.6,
                **canvas.line_style(index),
            )
            entries.append((line, name))
    else:
        known = np.isfinite(values[0])
        ax.vlines(x[known], 0, values[0, known], color=COLOURS[0], linewidth=0.8, alpha=0.5)
        ax.plot(x[known], values[0, known], "o", ms=2.8, color=COLOURS[0])
    ax.axhline(0, color=GREY, linewidth=0.8)
    if cells.has_counts:  # chance keeps 95% of residuals within these
        for limit in (-2, 2):
            ax.axhline(limit, color=GREY, linewidth=0.8, linestyle=":")
    dress(ax, canvas.AGE, cells.residual_label, title)
    legend(ax, entries)


def lines(ax: Axes, keys: pd.DataFrame, age: Any, value: Any, label: str, title: str) -> None:
    """One line a schedule, from a long frame's keys, ages and values."""
    schedules = partition(keys)
    members = schedules.rows()
    keys = keys.iloc[schedules.first_rows]
    points = np.c_[np.asarray(age, float), np.asarray(value, float)]
    shown = _spread_out(len(members))
    if not np.isfinite(points[:, 1]).any():
        canvas.note(ax, "No values")
    elif len(members) > len(COLOURS):
        _many_lines(ax, layout(keys), shown, [points[members[index]] for index in shown])
    else:
        drawn = [ax.plot(*points[r].T, **canvas.line_style(i))[0] for i, r in enumerate(members)]
        if len(drawn) > 1:
            legend(ax, list(zip(drawn, telling_labels(keys), strict=True)))
    dress(ax, canvas.AGE, label, some_of(title, keys, len(shown)))


def _many_lines(ax: Axes, plan: Layout, rows: np.ndarray, points: list[np.ndarray]) -> None:
    """Coloured by time if there is any, and otherwise by group."""
    if plan.over is None:
        for code in np.unique(plan.groups.code[rows]):
            own = [points[place] for place in np.flatnonzero(plan.groups.code[rows] == code)]
            canvas.bundle(ax, own, **canvas.line_style(code))
        group_legend(ax, plan)
        return
    drawn = canvas.bundle(ax, points, array=plan.time[rows], cmap="viridis")
    drawn.set_clim(plan.time.min(), plan.time.max())
    bar = ax.figure.colorbar(drawn, ax=ax, pad=0.02, aspect=30)
    canvas.whole_ticks(bar.ax.yaxis)
    bar.set_label(canvas.short(key_label(plan.over)), **canvas.PLAIN)
    bar.solids.set_alpha(1)  # type: ignore[union-attr]
    bar.outline.set_visible(False)


def group_legend(ax: Axes, plan: Layout, **marks: bool) -> None:
    if len(plan.groups.labels) > 1:
        legend(ax, [(canvas.swatch(i, **marks), name) for i, name in enumerate(plan.groups.labels)])


def shares(ax: Axes, x: np.ndarray, parts: dict[str, np.ndarray], title: str) -> None:
    """Parts of a whole, stacked."""
    if all(np.isnan(values).all() for values in parts.values()):
        canvas.note(ax, "No fit")
    else:
        colours = [_component_colour(index) for index in range(len(parts))]
        areas = ax.stackplot(x, *parts.values(), colors=colours, edgecolor="white", linewidth=0.6)
        for area, hatch in zip(areas, cycle(canvas.HATCHES)):
            area.set_hatch(hatch[:1])
        legend(ax, list(zip(areas, parts, strict=True)), "center right")
    ax.set(xlim=(x[0], max(x[-1], x[0] + 1)), ylim=(0, 1))
    dress(ax, canvas.AGE, "Share of deaths", title)


def subpopulations(
    above: Axes, below: Axes, fits: FitState, cells: Cells, row: int, groups: pd.DataFrame
) -> None:
    """Each group's own hazard, over its share of those alive."""
    hazard, share = (
        groups.pivot(index="age", columns="subpopulation", values=name)
        for name in ("hazard", "share")
    )
    curve = curves(fits, np.array([row]))
    entries = observed_points(above, cells, row)
    entries.append((fitted_line(above, cells, row, curve, 0), "fitted"))
    for index, number in enumerate(hazard):
        colour, dashes = _component_colour(index), DASHES[index % len(DASHES)]
        (line,) = above.plot(hazard.index, hazard[number], color=colour, ls=dashes, linewidth=1.2)
        below.plot(share.index, share[number], color=colour, ls=dashes)
        entries.append((line, f"subpopulation {number}"))
    rate_axis(above, cells.observed[row], curve.fitted, headroom=8)
    canvas.log_scale(below, np.array([1e-4, 1]))
    dress(above, canvas.AGE, "Hazard (per person-year)", schedule_title(fits, row))
    dress(below, canvas.AGE, "Share of those alive")
    legend(above, entries if row == 0 else [], "lower right")


def _component_colour(index: int) -> str:
    """The first colour is the whole curve's."""
    return COLOURS[1 + index % (len(COLOURS) - 1)]


def _spread_out(count: int) -> np.ndarray:
    """At most `MOST_CURVES` rows. They are drawn at random, from a seed, since every nth row
    could fall on one sex or year."""
    if count <= MOST_CURVES:
        return np.arange(count)
    return np.random.default_rng(0).choice(count, MOST_CURVES, replace=False)


def some_of(title: str, keys: pd.DataFrame, shown: int) -> str:
    common = canvas.short(layout(keys).common, 36)
    title = f"{title}: {common}" if common else title
    return title if shown == len(keys) else f"{title} ({shown} of {len(keys):,})"
