"""Pictures of result frames: estimates, sensitivities, decompositions and comparisons."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxmort.views.plots import across, by_age, canvas
from jaxmort.views.plots.canvas import GREY, PLAIN, dress, legend, panels
from jaxmort.views.plots.series import COLOURS, Layout, partition, telling_labels


def keys_before(frame: pd.DataFrame, column: str) -> pd.DataFrame:
    """Every result has its keys first."""
    return frame.iloc[:, : list(frame.columns).index(column)]


def estimates(given: list[Axes], frame: pd.DataFrame, plan: Layout, title: str = "") -> Axes:
    """One panel a quantity. `plan` lays out the schedules in the order of their first rows."""
    schedule = partition(keys_before(frame, "quantity")).code
    quantities = partition(frame[["quantity"]])
    axes = panels(given, len(quantities.labels))
    for ax, name, rows in zip(axes, quantities.labels, quantities.rows(), strict=True):
        found = np.full((len(plan.time), 3), np.nan)
        found[schedule[rows]] = frame[["value", "lower", "upper"]].iloc[rows]
        across.values(ax, plan, found[:, 0], found[:, 1], found[:, 2], name)
    across.finish(axes[0], plan, title)
    return axes[0]


def parts(given: list[Axes], frame: pd.DataFrame, column: str, label: str) -> Axes:
    """A column by age or by parameter."""
    by = "parameter" if "parameter" in frame.columns else "age"
    keys, value = keys_before(frame, by), frame[column].to_numpy(float)
    (ax,) = panels(given)
    if by == "parameter":
        _by_name(ax, keys, frame[by], value, label, column.capitalize())
        return ax
    width = frame["width"].replace(np.inf, 1.0) if "width" in frame.columns else 1.0
    by_age.lines(ax, keys, frame["age"] + width / 2, value, label, column.capitalize())
    ax.axhline(0, color=GREY, linewidth=0.8)
    return ax


def comparison(given: list[Axes], frame: pd.DataFrame) -> Axes:
    """How far each law is behind the best, and how often it is the best."""
    keys, delta = keys_before(frame, "law"), frame["delta"].to_numpy(float)
    criterion = "AIC" if _ranked_by(frame, "aic") else "BIC"
    (ax,) = panels(given)
    ax.set_xscale("symlog", linthresh=10)
    _by_name(ax, keys, frame["law"], delta, f"{criterion} less that of the best law", "Laws")
    ax.set_xlim(left=0)
    ax.xaxis.set_major_formatter("{x:,g}")
    laws, count = partition(frame[["law"]]), len(partition(keys).labels)
    wins = np.bincount(laws.code, delta == 0).astype(int)
    names = [canvas.short(name, 28) for name in laws.labels]
    if count > 1:
        names = [f"{name}\nbest in {n:,} of {count:,}" for name, n in zip(names, wins, strict=True)]
    ax.set_yticks(range(len(names)), names, fontsize="small", **PLAIN)
    return ax


def _ranked_by(frame: pd.DataFrame, criterion: str) -> bool:
    """`delta` is the criterion less one number a schedule."""
    best = (frame[criterion] - frame["delta"]).groupby(partition(keys_before(frame, "law")).code)
    return not ((best.max() - best.min()) > 1e-6).any()


def _by_name(
    ax: Axes, keys: pd.DataFrame, name: pd.Series, value: np.ndarray, label: str, title: str
) -> None:
    """Bars for a few schedules, and boxes for many."""
    names, schedules = partition(name.to_frame()), partition(keys)
    members, is_known = schedules.rows(), np.isfinite(value)
    keys = keys.iloc[schedules.first_rows]
    title = by_age.some_of(title, keys, len(keys))
    if not is_known.any():
        canvas.note(ax, "No values")
    elif len(members) <= len(COLOURS):
        height, bars = 0.75 / len(members), []
        for index, rows in enumerate(members):
            place = names.code[rows] + (index + 0.5) * height - 0.375
            bars.append(ax.barh(place, value[rows], height, color=COLOURS[index]))
            if len(value) <= 40:  # one large bar would hide the size of the rest
                ax.bar_label(bars[-1], fmt="{:.3g}", padding=3, fontsize="x-small")
        ax.use_sticky_edges = False
        ax.margins(x=0.12)
        if len(bars) > 1:
            legend(ax, list(zip(bars, telling_labels(keys), strict=True)))
    else:
        for place, rows in enumerate(names.rows()):
            if len(known := value[rows][is_known[rows]]):
                q = np.percentile(known, [5, 25, 50, 75, 95])
                ax.hlines(place, q[0], q[4], color=COLOURS[0])
                ax.barh(place, q[3] - q[1], 0.5, left=q[1], color=COLOURS[5], zorder=2)
                ax.plot(q[2], place, "o", color="black", ms=5, clip_on=False, zorder=3)
        ax.use_sticky_edges = False
        title += " (median, 50% and 90% of fits)"
    ax.axvline(0, color=GREY, linewidth=0.8)
    across.name_rows(ax, names.labels)
    dress(ax, label, "", title)
