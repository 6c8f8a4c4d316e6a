"""Figures. matplotlib is imported on the first call."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

import jaxmort

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(
    result: "pd.DataFrame | jaxmort.Fits | Sequence[jaxmort.Fits] | Mapping[str, jaxmort.Fits]",
    /,
    *,
    ax: Any = None,
    figsize: tuple[float, float] | None = None,
    ages: tuple[float, float] | None = None,
    **keys: Any,
) -> "Figure":
    """Draw a result, and return its matplotlib Figure.

    Args:
        result: a frame from `causes`, `compare`, `decompose`, `summarize`, or the methods
            `estimate`, `sensitivity`, `effects` or `sample`; or a list of `Fits`, or a dict of them
            by label, to see several laws on one schedule.
        ax: the Axes to draw on, or a list with one for each panel.
        figsize: the width and height of a new figure, in inches.
        ages: the first and last age to show.
        keys: the schedules to draw, as for `Fits.select`.
    """
    from jaxmort.views.plots.canvas import finished, given_axes
    from jaxmort.views.plots.results import plot_result

    given = given_axes(ax)
    return finished(plot_result(result, given, keys), given, figsize, ages)
