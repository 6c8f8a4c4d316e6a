"""`Fits.plot`: each kind of picture, as an arrangement of panels."""

from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxmort.analysis import curves
from jaxmort.analysis.arguments import check_share
from jaxmort.analysis.inference.effects import effects
from jaxmort.analysis.inference.estimate import estimate
from jaxmort.analysis.inference.sensitivity import sensitivity
from jaxmort.analysis.subpopulations import subpopulations
from jaxmort.analysis.tables.fitted import fitted_tables
from jaxmort.analysis.tables.quantity import Quantities, one_quantity
from jaxmort.errors import InputError, unknown
from jaxmort.fitting.state import FitState
from jaxmort.io.keys import Keys
from jaxmort.views.plots import across, by_age, canvas, frames, lexis
from jaxmort.views.plots.canvas import panels
from jaxmort.views.plots.series import COLOURS, layout, partition, telling_labels
from jaxmort.views.plots.words import quantity_label

#: Schedules that get a panel each, and that get a column each in the overview.
_MOST_PANELS, _MOST_COLUMNS = 12, 3


class Request(NamedTuple):
    fits: FitState
    axes: list[Axes]  # the user's; empty for a new figure
    quantity: Quantities | None
    wrt: str | None
    over: Hashable | None
    level: float
    by: Keys | None

    @property
    def keys(self) -> pd.DataFrame:
        return self.fits.keys


def plot_fits(
    fits: FitState,
    kind: str,
    given: list[Axes],
    quantity: Quantities | None,
    wrt: str | None,
    over: Hashable | None,
    level: float,
    by: Keys | None = None,
) -> Axes:
    if kind not in _KINDS:
        raise unknown("kind of plot", kind, _KINDS)
    for name, value, kinds in (
        ("quantity", quantity, ("trend", "sensitivity", "lexis")),
        ("wrt", wrt, ("sensitivity",)),
        ("by", by, ("residuals",)),
        ("over", over, ("overview", "residual_map", "lexis", "parameters", "trend")),
    ):
        if value is not None and kind not in kinds:
            raise InputError(f"`{name}` is for kind={' or '.join(map(repr, kinds))}, not {kind!r}.")
    check_share("level", level, 0.95)
    return _KINDS[kind](Request(fits, given, quantity, wrt, over, level, by))


def _overview(request: Request) -> Axes:
    fits, given = request.fits, request.axes
    if len(given) == 1:
        return _fit(request)
    cells, count = curves.cells(fits), len(fits)
    if count <= _MOST_COLUMNS:
        above, below = canvas.stacked(given, count, 3)
        for row in range(count):
            with_legend = row == _first_fitted(cells)
            by_age.one_fit(above[row], fits, cells, row, request.level, with_legend=with_legend)
            by_age.residuals(below[row], cells, np.array([row]), [], "")
        if not given:
            _align(above, below)
        return above[0]
    axes, plan = panels(given, 4), layout(request.keys, request.over)
    by_age.fits_together(axes[0], fits, cells, request.level)
    _trend(request._replace(axes=axes[1:2]))
    across.residual_map(axes[2], cells, plan)
    order = curves.worst_first(fits, cells.misfit)
    worst = order[np.argmax(np.isfinite(cells.misfit[order]))]
    by_age.one_fit(axes[3], fits, cells, worst, request.level)
    canvas.set_title(axes[3], f"Worst: {by_age.schedule_title(fits, worst)}")
    if not given:
        counts = fits.table["status"].value_counts()
        statuses = ", ".join(f"{number:,} {status}" for status, number in counts.items())
        title = f"{canvas.short(fits.settings.label)}, {count:,} schedules: {statuses}"
        axes[0].figure.suptitle(title, wrap=True, **canvas.PLAIN)
        canvas.figure_of(axes[0]).set_size_inches(11.5, 8)
    return axes[0]


def _fit(request: Request) -> Axes:
    fits, given = request.fits, request.axes
    cells = curves.cells(fits)
    if len(fits) > 1 and (len(given) == 1 if given else len(fits) > _MOST_PANELS):
        (ax,) = panels(given)
        by_age.fits_together(ax, fits, cells, request.level)
        return ax
    axes = panels(given, len(fits))
    for row, ax in enumerate(axes):
        by_age.one_fit(ax, fits, cells, row, request.level, with_legend=row == _first_fitted(cells))
    if not given:
        _align(axes)
        _label_outside(axes)
    return axes[0]


def _residuals(request: Request) -> Axes:
    if request.by is None:
        keys, cells = request.keys, curves.cells(request.fits)
        title = by_age.some_of("Residuals", keys, len(keys))
    else:
        keys, cells = curves.total_cells(request.fits, request.by)
        title = f"Residuals of the total deaths of {len(request.keys):,} schedules"
    (ax,) = panels(request.axes)
    names = telling_labels(keys) if 1 < len(keys) <= len(COLOURS) else []
    by_age.residuals(ax, cells, np.arange(len(keys)), names, title)
    return ax


def _residual_map(request: Request) -> Axes:
    cells, plan = curves.cells(request.fits), layout(request.keys, request.over)
    (ax,) = panels(request.axes)
    across.residual_map(ax, cells, plan)
    return ax


def _lexis(request: Request) -> Axes:
    plan = layout(request.keys, request.over)
    if plan.over is None:
        raise InputError("A Lexis plot needs several years. Name their key with `over`.")
    if len(plan.series.labels) > _MOST_PANELS:
        others = ", ".join(str(name) for name in request.keys.columns if name != plan.over)
        raise InputError(
            f"A Lexis plot has a panel for each series. Choose at most {_MOST_PANELS} of the "
            f"{len(plan.series.labels):,} by key: {others}."
        )
    axes = panels(request.axes, len(plan.series.labels), height=6)
    lexis.surfaces(axes, request.fits, plan, request.quantity or "rate")
    return axes[0]


def _parameters(request: Request) -> Axes:
    """A level that spans decades gets a log axis, and an interval that is symmetric on it."""
    request.fits.law.refuse_spline("This plot", "Use kind='lexis' or 'trend'.")
    table, plan = request.fits.table, layout(request.keys, request.over)
    names = request.fits.model.reported_names
    axes = panels(request.axes, len(names))
    for ax, name in zip(axes, names, strict=True):
        value = table[name].to_numpy()
        is_log = across.spans_decades(value)
        lower, upper = curves.parameter_bands(request.fits, name, request.level, is_log)
        across.values(ax, plan, value, lower, upper, f"Parameter {name}")
    across.finish(axes[0], plan, request.fits.settings.label)
    return axes[0]


def _trend(request: Request) -> Axes:
    fits, plan = request.fits, layout(request.keys, request.over)
    if request.quantity is None:
        found = curves.life_expectancy(fits, request.level)
    else:
        found = estimate(fits, request.quantity, level=request.level)
    return frames.estimates(request.axes, found, plan, fits.settings.label)


def _sensitivity(request: Request) -> Axes:
    if request.quantity is None:
        raise InputError("kind='sensitivity' needs a quantity, such as quantity='e65'.")
    wrt, (name,) = request.wrt or "parameters", one_quantity(request.quantity)
    found = sensitivity(request.fits, request.quantity, wrt=wrt)
    ax = frames.parts(request.axes, found, "elasticity", f"Change (%) for 1% more in the {wrt}")
    title = ax.get_title("left").replace(
        "Elasticity", quantity_label(name).removesuffix(" (years)"), 1
    )
    canvas.set_title(ax, title)
    return ax


def _effects(request: Request) -> Axes:
    return frames.effects(request.axes, effects(request.fits, request.level))


def _life_table(column: str, label: str, title: str) -> Callable[[Request], Axes]:
    def draw(request: Request) -> Axes:
        table = fitted_tables(request.fits, None, False)
        alive = table["lx"].where(np.isinf(table["width"].shift(fill_value=np.inf))).ffill()
        share, age = table[column] / alive, table["age"]
        if column == "dx":  # the open group is no single year
            share, age = share.where(np.isfinite(table["width"])), age + 0.5
        (ax,) = panels(request.axes)
        by_age.lines(ax, frames.keys_before(table, "age"), age, share, label, title)
        ax.set_ylim(bottom=0)
        return ax

    return draw


def _shares(request: Request) -> Axes:
    fits = request.fits
    if fits.law.components is None:
        raise InputError(f"{fits.law.name} has no components, and so no shares to plot.")
    _at_most(request, _MOST_PANELS)
    curve = curves.curves(fits, np.arange(len(fits)), request.level)
    axes = panels(request.axes, len(fits))
    for row, ax in enumerate(axes):
        parts = {name: part[row] / curve.fitted[row] for name, part in curve.components.items()}
        by_age.shares(ax, curve.middle, parts, by_age.schedule_title(fits, row))
    if not request.axes:
        _label_outside(axes)
    return axes[0]


def _subpopulations(request: Request) -> Axes:
    _at_most(request, _MOST_COLUMNS)
    fits, cells = request.fits, curves.cells(request.fits)
    groups = subpopulations(fits, np.linspace(cells.start[0], cells.end.max(), 400))
    above, below = canvas.stacked(request.axes, len(fits), 2)
    for row, rows in enumerate(partition(frames.keys_before(groups, "subpopulation")).rows()):
        by_age.subpopulations(above[row], below[row], fits, cells, row, groups.iloc[rows])
    if not request.axes:
        _align(above, below)
    return above[0]


def _at_most(request: Request, count: int) -> None:
    if len(request.fits) > count:
        raise InputError(
            f"This plot has a panel for each schedule. Choose at most {count} of the "
            f"{len(request.fits):,} by key: {', '.join(map(str, request.keys.columns))}."
        )


def _first_fitted(cells: curves.Cells) -> int:
    """Its panel has everything that a legend must name."""
    return int(np.argmax(np.isfinite(cells.misfit)))


def _align(*bands: list[Axes]) -> None:
    """One range up the side for each band of panels, so that they compare."""
    for axes in bands:
        lows, highs = zip(*(ax.get_ylim() for ax in axes), strict=True)
        for ax in axes:
            ax.set_ylim(min(lows), max(highs))
            if len(bands) > 1:
                ax.label_outer()


def _label_outside(axes: list[Axes]) -> None:
    for ax in axes:
        place = ax.get_subplotspec()
        if place is not None and not place.is_first_col():
            ax.set_ylabel("")


_KINDS: dict[str, Callable[[Request], Axes]] = {
    "overview": _overview,
    "fit": _fit,
    "residuals": _residuals,
    "residual_map": _residual_map,
    "lexis": _lexis,
    "parameters": _parameters,
    "trend": _trend,
    "survival": _life_table("lx", "Share alive", "Survival"),
    "deaths": _life_table("dx", "Share of deaths in the year of age", "Deaths"),
    "shares": _shares,
    "subpopulations": _subpopulations,
    "sensitivity": _sensitivity,
    "effects": _effects,
}
