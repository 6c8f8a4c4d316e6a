"""Pictures of results by cause of death."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxmort.errors import InputError
from jaxmort.views.plots import canvas
from jaxmort.views.plots.frames import by_name, keys_before
from jaxmort.views.plots.series import COLOURS, partition, telling_labels

_MOST_PANELS = 12
_LABEL = "Contribution to the difference"
#: Black is kept for the sum, and grey for the causes that are left.
_FILLS = (*COLOURS[:-1], "#F0E442")
_LIGHT_GREY = "#bbbbbb"


def gains(given: list[Axes], frame: pd.DataFrame) -> Axes:
    return _bars(given, frame, "gain", "Gain without the cause")


def stacked(given: list[Axes], frame: pd.DataFrame) -> Axes:
    """A bar for each age group, with gains above the axis and losses below; a panel a pair."""
    if "age" not in frame:
        return _bars(given, frame, "contribution", _LABEL)
    keys = keys_before(frame, "age")
    pairs = partition(keys)
    if len(pairs.labels) > _MOST_PANELS:
        raise InputError(
            f"Choose at most {_MOST_PANELS} of the {len(pairs.labels):,} pairs by key."
        )
    cause = frame["cause"].astype(str)
    sizes = frame["contribution"].abs().groupby(cause).sum().drop("other", errors="ignore")
    shown = sizes.nlargest(len(_FILLS)).index.tolist()
    rest = "other" if len(shown) == len(sizes) else "all the rest"
    cause = cause.where(cause.isin(shown), rest)
    fills = dict(zip(shown, _FILLS, strict=False)) | (
        {rest: _LIGHT_GREY} if rest in set(cause) else {}
    )
    axes = canvas.panels(given, len(pairs.labels))
    titles = pairs.labels if len(axes) == 1 else telling_labels(keys.iloc[pairs.first_rows])
    for ax, title, rows in zip(axes, titles, pairs.rows(), strict=True):
        own = frame["contribution"].iloc[rows]
        parts = own.groupby([frame["age"].iloc[rows], cause.iloc[rows]]).sum(min_count=1).unstack()
        entries = _stack(ax, parts.reindex(columns=list(fills)), fills)
        canvas.dress(ax, canvas.AGE, _LABEL, title)
        if ax is not axes[0]:
            ax.sharey(axes[0])
    axes[0].autoscale(axis="y")
    canvas.legend(axes[-1], entries, "upper left")
    box = axes[-1].get_legend()
    if box is not None and not given:
        box.set_bbox_to_anchor((1, 1))
    return axes[0]


def _stack(ax: Axes, parts: pd.DataFrame, fills: dict[str, str]) -> list[tuple[object, str]]:
    age = parts.index.to_numpy(float)
    width = np.append(np.diff(age), np.diff(age)[-1:] if len(age) > 1 else 1.0)
    above, below, entries = np.zeros(len(age)), np.zeros(len(age)), list[tuple[object, str]]()
    if parts.isna().all(axis=None):
        canvas.note(ax, "No values")
    edge = {"edgecolor": "white", "linewidth": 0.4 * (len(age) < 40)}
    for name, column in parts.fillna(0).items():
        height = column.to_numpy()
        base = np.where(height < 0, below, above)
        bars = ax.bar(age, height, width, base, align="edge", color=fills[name], **edge)  # type: ignore[arg-type]
        above, below = above + np.maximum(height, 0), below + np.minimum(height, 0)
        entries.append((bars, name))
    (net,) = ax.plot(age + width / 2, above + below, "o", color="black", ms=3 - (len(age) > 40))
    ax.axhline(0, color=canvas.GREY, linewidth=0.8)
    ax.use_sticky_edges = False
    return [*entries, (net, "all causes")]


def _bars(given: list[Axes], frame: pd.DataFrame, column: str, label: str) -> Axes:
    """The largest cause comes first."""
    size = frame[column].abs().groupby(frame["cause"]).transform("mean").fillna(0)
    frame, (ax,) = frame.iloc[np.argsort(-size.to_numpy(), kind="stable")], canvas.panels(given)
    by_name(
        ax,
        keys_before(frame, "cause"),
        frame["cause"],
        frame[column].to_numpy(float),
        label,
        "Causes",
    )
    return ax
