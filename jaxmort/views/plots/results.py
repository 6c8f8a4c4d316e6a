"""A picture of whatever a function of jaxmort returned."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxmort.analysis import curves
from jaxmort.errors import InputError
from jaxmort.fitting.state import FitState, state_of
from jaxmort.schedules.keys import matching
from jaxmort.views.plots import by_age, canvas, causes, frames
from jaxmort.views.plots.kinds import plot_fits
from jaxmort.views.plots.series import COLOURS, labels, layout, partition

#: The columns by which each result is known.
_ESTIMATE = {"quantity", "value", "lower", "upper"}
_COMPARISON = {"law", "aic", "bic", "delta"}
_EFFECTS, _DRAWS = {"parameter", "term", "scale", "estimate", "lower", "upper"}, {"chain", "draw"}
_PARTS = {"contribution": "Contribution to the difference", "elasticity": "Elasticity"}


def plot_result(result: Any, given: list[Axes], keys: dict[str, Any]) -> Axes:
    if (state := state_of(result)) is not None:
        return plot_fits(state.select(keys), "overview", given, None, None, None, 0.95)
    if isinstance(result, pd.DataFrame):
        return _frame(given, result, keys)
    return _laws(given, _labelled(result), keys)


def _frame(given: list[Axes], frame: pd.DataFrame, keys: dict[str, Any]) -> Axes:
    if len(frame) == 0:
        raise InputError("The frame has no rows to plot.")
    frame, columns = frame.iloc[matching(frame, keys)], set(frame.columns)
    if columns >= _COMPARISON:
        return frames.comparison(given, frame)
    if columns >= _ESTIMATE:
        return frames.estimates(given, frame, layout(_schedules(frame)))
    if columns >= _EFFECTS:
        return frames.effects(given, frame)
    if columns >= _DRAWS:
        return frames.posteriors(given, frame)
    if columns >= {"cause", "contribution"} and _is_split_by_cause(frame):
        return causes.stacked(given, frame)
    if columns >= {"cause", "share", "gain"}:
        return causes.gains(given, frame)
    for column, label in _PARTS.items():
        if column in columns and columns & {"parameter", "age"}:
            return frames.parts(given, frame, column, label)
    raise InputError(
        "jaxmort.plot draws the frames of causes, compare, decompose, estimate, sensitivity, "
        "effects and sample, with all their columns. This one has: "
        f"{', '.join(map(str, frame.columns))}."
    )


def _is_split_by_cause(frame: pd.DataFrame) -> bool:
    """A cause may also be one of the keys, which come first."""
    return frames.keys_before(frame, "contribution").columns[-1] == "cause"


def _schedules(frame: pd.DataFrame) -> pd.DataFrame:
    keys = frames.keys_before(frame, "quantity")
    return keys.iloc[partition(keys).first_rows]


def _labelled(result: Any) -> list[tuple[str, FitState]]:
    listed = list(result.values()) if isinstance(result, Mapping) else result
    states = list(filter(None, map(state_of, listed))) if isinstance(listed, Sequence) else []
    if not states or len(states) < len(listed):
        raise InputError("jaxmort.plot needs a result frame, or a list or dict of Fits.")
    if len(listed) > len(COLOURS):
        raise InputError(f"At most {len(COLOURS)} laws can be told apart, not {len(listed)}.")
    names = map(str, result) if isinstance(result, Mapping) else (f.settings.label for f in states)
    return list(zip(names, states, strict=True))


def _laws(given: list[Axes], labelled: list[tuple[str, FitState]], keys: dict[str, Any]) -> Axes:
    """The curves above, and their residuals below if there is a panel for them."""
    names, chosen = [name for name, _ in labelled], [fits.select(keys) for _, fits in labelled]
    for fits in chosen:
        if len(fits) > 1:
            offered = ", ".join(map(str, fits.keys.columns))
            raise InputError(f"Laws are compared on one schedule. Choose it by key: {offered}.")
    if len({curves.measure(fits) for fits in chosen}) > 1:
        raise InputError("Some of these fits are of rates and some of probabilities. Use one kind.")
    axes = given or list(canvas.new_figure(7.5, 6).subplots(2, sharex=True, height_ratios=[3, 1]))
    ax, observed, fitted = axes[0], [], []
    entries: dict[str, tuple[Any, str]] = {}
    for index, fits in enumerate(chosen):
        cells, curve = curves.cells(fits), curves.curves(fits, np.array([0]))
        points = by_age.observed_points(ax, cells, 0)
        entries |= {label: (mark, label) for mark, label in points}
        line = by_age.fitted_line(ax, cells, 0, curve, 0, index)
        status = fits.table["status"].iloc[0]
        entries[str(index)] = line, names[index] + f" ({status})" * (status != "converged")
        observed.append(cells.observed[0])
        fitted.append(curve.fitted[0])
        if len(axes) > 1:
            known = np.isfinite(cells.residual[0])
            axes[1].plot(cells.middle[known], cells.residual[0, known], **canvas.line_style(index))
    by_age.rate_axis(ax, np.concatenate(observed), np.concatenate(fitted))
    titles = dict.fromkeys(labels(fits.keys)[0] for fits in chosen)
    canvas.dress(ax, canvas.AGE, curves.measure_label(chosen[0]), "; ".join(filter(None, titles)))
    canvas.legend(ax, list(entries.values()))
    if len(axes) > 1:
        axes[1].axhline(0, color=canvas.GREY, linewidth=0.8)
        canvas.dress(axes[1], canvas.AGE, cells.residual_label)
        if not given:
            ax.label_outer()
    return ax
