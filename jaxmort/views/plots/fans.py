"""Fan charts of forecasts."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from jaxmort.analysis.forecasts import estimates
from jaxmort.analysis.forecasts.projection import Projection
from jaxmort.analysis.tables.quantity import Quantities, as_quantities
from jaxmort.views.plots import canvas
from jaxmort.views.plots.series import COLOURS, labels, layout, telling_labels
from jaxmort.views.plots.words import key_label, quantity_label

_LEVELS, _OPACITY = (0.95, 0.8), 0.17


def plot_forecast(
    projection: Projection, quantity: Quantities | None, ax: Any, figsize: Any, keys: dict[str, Any]
) -> Figure:
    """A few series have their fans. More have only their central paths."""
    projection, given = projection.select(keys), canvas.given_axes(ax)
    first = max((walk.past.layout.age[0] for walk in projection.walks if walk), default=0)
    quantity = f"e{first:g}" if quantity is None else quantity
    is_few, over = len(projection.keys) <= len(COLOURS), projection.plan.over
    fans = [
        estimates.estimate(projection, quantity, level, False) for level in _LEVELS[: 1 + is_few]
    ]
    past, names = estimates.past_values(projection, quantity), list(as_quantities(quantity))
    axes = canvas.panels(given, len(names))
    for panel, name in zip(axes, names, strict=True):
        for series in range(len(projection.keys)):
            own = [_rows(frame, projection.keys.iloc[series], name) for frame in (past, *fans)]
            _draw(panel, [frame.set_index(over) for frame in own], series if is_few else None)
        canvas.whole_ticks(panel.xaxis)
        canvas.dress(panel, key_label(over), quantity_label(name))
    common = (
        layout(projection.keys).common if len(projection.keys) > 1 else labels(projection.keys)[0]
    )
    canvas.set_title(axes[0], ": ".join(filter(None, [projection.history.name, common])))
    if is_few:
        lines = enumerate(telling_labels(projection.keys))
        entries: list[Any] = [(canvas.swatch(index), text) for index, text in lines if text]
        for depth, level in enumerate(_LEVELS, 1):
            shade = Patch(color=canvas.GREY, alpha=1 - (1 - _OPACITY) ** depth, linewidth=0)
            entries.append((shade, f"{level:.0%} interval"))
        canvas.legend(axes[0], entries)
    return canvas.finished(axes[0], given, figsize)


def _rows(frame: pd.DataFrame, keys: pd.Series, quantity: str) -> pd.DataFrame:
    is_own = frame["quantity"] == quantity
    for name, value in keys.items():
        is_own &= frame[name].isna() if pd.isna(value) else frame[name] == value
    return frame[is_own]


def _draw(ax: Axes, frames: list[pd.DataFrame], series: int | None) -> None:
    past, *fans = frames
    if series is None:
        for frame, colour in ((past, canvas.GREY), (fans[0], COLOURS[0])):
            ax.plot(frame["value"], color=colour, linewidth=0.7, alpha=0.5)
        return
    ax.plot(past["value"], canvas.MARKERS[series], ms=2.5, color=COLOURS[series])
    ax.plot(fans[0]["value"], linewidth=1.6, **canvas.line_style(series))
    for fan in fans:
        lower, upper = np.array(fan[["lower", "upper"]], float).T
        ax.fill_between(fan.index, lower, upper, color=COLOURS[series], alpha=_OPACITY, linewidth=0)
