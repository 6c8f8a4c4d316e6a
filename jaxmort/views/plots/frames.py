"""Pictures of result frames: estimates, effects, posteriors, parts and comparisons."""

import re
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxmort.errors import InputError
from jaxmort.views.plots import across, by_age, canvas
from jaxmort.views.plots.canvas import GREY, PLAIN, dress, legend, panels
from jaxmort.views.plots.series import COLOURS, Layout, layout, partition, telling_labels
from jaxmort.views.plots.words import quantity_label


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
        across.values(ax, plan, found[:, 0], found[:, 1], found[:, 2], quantity_label(name))
    across.finish(axes[0], plan, title)
    return axes[0]


def effects(given: list[Axes], frame: pd.DataFrame) -> Axes:
    """One panel a parameter, with each term and its interval. An intercept would dwarf the rest."""
    is_effect = frame["term"] != "Intercept"
    frame = frame[is_effect] if is_effect.any() else frame
    groups, parameters = partition(keys_before(frame, "parameter")), partition(frame[["parameter"]])
    if len(groups.labels) > len(COLOURS):
        raise InputError(
            f"Choose at most {len(COLOURS)} of the {len(groups.labels):,} groups by key."
        )
    axes = panels(given, len(parameters.labels), height=3.6)
    for ax, name, rows in zip(axes, parameters.labels, parameters.rows(), strict=True):
        own, terms = frame.iloc[rows], partition(frame.iloc[rows][["term"]])
        place = terms.code + 0.6 * ((groups.code[rows] + 0.5) / len(groups.labels) - 0.5)
        for index in np.unique(groups.code[rows]):
            y, part = place[groups.code[rows] == index], own[groups.code[rows] == index]
            ax.hlines(y, part["lower"], part["upper"], color=COLOURS[index])
            ax.plot(part["estimate"], y, canvas.MARKERS[index], ms=5, color=COLOURS[index])
        ax.axvline(0, color=GREY, linewidth=0.8)
        ax.locator_params(axis="x", nbins=5)
        across.name_rows(ax, [re.sub(r"\[(?:T\.)?(.*?)\]", r": \1", term) for term in terms.labels])
        scale = "the logarithm of " * (own["scale"].iloc[0] == "log")
        dress(ax, f"Effect on {scale}{name}", "")
    if len(groups.labels) > 1:
        marks = [
            canvas.swatch(i, has_line=False, has_marker=True) for i in range(len(groups.labels))
        ]
        legend(axes[0], list(zip(marks, groups.labels, strict=True)))
    return axes[0]


def posteriors(given: list[Axes], frame: pd.DataFrame) -> Axes:
    """One panel a parameter: densities for a few schedules, and medians with intervals for many."""
    keys, names = keys_before(frame, "chain"), frame.columns[frame.columns.get_loc("draw") + 1 :]
    schedules, axes = partition(keys), panels(given, len(names))
    plan = layout(keys.iloc[schedules.first_rows])
    is_few = len(schedules.labels) <= len(COLOURS)
    for ax, name in zip(axes, names, strict=True):
        if is_few:
            _densities(ax, [frame[name].to_numpy()[rows] for rows in schedules.rows()], name)
        else:
            ends = frame[name].groupby(schedules.code).quantile([0.5, 0.025, 0.975])
            median, lower, upper = ends.to_numpy().reshape(-1, 3).T
            across.values(ax, plan, median, lower, upper, f"Parameter {name}")
    if not is_few:
        across.finish(axes[0], plan, "Posterior medians and 95% intervals")
    elif len(schedules.labels) > 1:
        labels = telling_labels(keys.iloc[schedules.first_rows])
        legend(axes[0], [(canvas.swatch(index), label) for index, label in enumerate(labels)])
    return axes[0]


def _densities(ax: Axes, draws: list[np.ndarray], name: str) -> None:
    every = np.concatenate(draws)
    ends: Any = (
        np.quantile(every[np.isfinite(every)], [0.002, 0.998]) if np.isfinite(every).any() else []
    )
    if len(ends) == 0 or ends[0] == ends[1]:
        canvas.note(ax, f"Fixed at {ends[0]:g}" if len(ends) else "No draws")
    else:
        is_log = ends[0] > 0 and across.spans_decades(np.nanquantile(every, [0.1, 0.9]))
        bins = (np.geomspace if is_log else np.linspace)(ends[0], ends[1], 41)
        for index, own in enumerate(draws):
            share = np.histogram(own[np.isfinite(own)], bins)[0] / len(own)
            ax.stairs(share, bins, fill=True, color=COLOURS[index], alpha=0.12)
            ax.stairs(share, bins, linewidth=1.3, **canvas.line_style(index))
        if is_log:
            ax.set_xscale("log")
        else:
            ax.locator_params(axis="x", nbins=4)
    dress(ax, f"Parameter {name}", "Share of the posterior draws")


def parts(given: list[Axes], frame: pd.DataFrame, column: str, label: str) -> Axes:
    """A column by age or by parameter."""
    by = "parameter" if "parameter" in frame.columns else "age"
    keys, value = keys_before(frame, by), frame[column].to_numpy(float)
    (ax,) = panels(given)
    if by == "parameter":
        by_name(ax, keys, frame[by], value, label, column.capitalize())
        return ax
    width = frame["width"].replace(np.inf, 1.0) if "width" in frame.columns else 1.0
    by_age.lines(ax, keys, frame["age"] + width / 2, value, label, column.capitalize())
    ax.axhline(0, color=GREY, linewidth=0.8)
    return ax


def comparison(given: list[Axes], frame: pd.DataFrame) -> Axes:
    """How far each law is behind the best, and how often it is the best."""
    keys, delta = keys_before(frame, "law"), frame["delta"].to_numpy(float)
    criterion = "QAIC" if "qaic" in frame else "AIC" if _ranked_by(frame, "aic") else "BIC"
    (ax,) = panels(given)
    ax.set_xscale("symlog", linthresh=10)
    by_name(ax, keys, frame["law"], delta, f"{criterion} less that of the best law", "Laws")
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


def by_name(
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
            bars.append(
                ax.barh(
                    place,
                    value[rows],
                    height,
                    color=COLOURS[index],
                    hatch=canvas.HATCHES[index],
                    edgecolor="white",
                )
            )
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
