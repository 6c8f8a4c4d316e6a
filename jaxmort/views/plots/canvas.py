"""Figures, axes and text, made without touching matplotlib's global state."""

import io
import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from jaxmort.errors import InputError
from jaxmort.fitting.settings import age_range
from jaxmort.views.plots.series import COLOURS

GREY, AGE = "#6b6b6b", "Age (years)"
DASHES = ("--", "-.", ":")
#: With each colour go a line and a marker, so that series can be told apart in black and white.
_LINES = ("-", *DASHES, (0, (7, 2)), (0, (5, 1.5, 1, 1.5, 1, 1.5)), (0, (1, 3)))
MARKERS, HATCHES = "os^Dv<>", ("", "///", "...", "xxx", "\\\\\\", "---", "+++")
#: Keys are users' text: never mathematics, and never TeX.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
_LONGEST = 56
_AGE = "jaxmort-age"


class Picture(Figure):
    """A figure that pyplot does not hold, so that loops leak nothing and no backend is chosen."""

    def show(self, warn: bool = True) -> None:
        """Hand the figure to pyplot, and open its window."""
        from matplotlib import pyplot

        if self.canvas.manager is None:
            pyplot.figure(FigureClass=lambda **_: self)  # type: ignore[arg-type]
        pyplot.show()

    def savefig(self, *arguments: Any, **options: Any) -> None:
        """With TrueType fonts in PDF and PostScript, since journals refuse Type 3."""
        with rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def new_figure(width: float, height: float) -> Picture:
    return Picture(figsize=(width, height), layout="constrained")


def given_axes(ax: Any) -> list[Axes]:
    """A user's `ax` as a list, which is empty for None."""
    axes = [] if ax is None else list(np.ravel(np.array(ax, object)))
    if not all(isinstance(one, Axes) for one in axes):
        raise InputError(f"ax must be matplotlib Axes, or a list of them, not {type(ax).__name__}.")
    return axes


def panels(given: list[Axes], count: int = 1, *, height: float = 4.6) -> list[Axes]:
    """The user's axes, or a new figure's."""
    if given:
        if len(given) < count:
            raise InputError(f"This plot has {count} panels, but ax holds {len(given)}.")
        return given[:count]
    if count == 1:
        return [new_figure(7.5, height).subplots()]
    columns = 3 if count == 3 else min(math.ceil(math.sqrt(count)), 4)
    rows = math.ceil(count / columns)
    figure = new_figure(min(4.8 * columns, 13), 0.4 + rows * (3.6 if count < 5 else 2.9))
    return [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def stacked(given: list[Axes], count: int, ratio: float) -> tuple[list[Axes], list[Axes]]:
    """Two rows of panels with one age axis, the upper `ratio` times as tall."""
    if not given:
        figure = new_figure(3.4 + 3.6 * count, 6)
        grid = figure.subplots(2, count, sharex=True, height_ratios=[ratio, 1], squeeze=False)
        given = list(grid.ravel())
    axes = panels(given, 2 * count)
    return axes[:count], axes[count:]


def figure_of(ax: Axes) -> Figure:
    return ax.figure.figure  # the root, even from a subfigure


def finished(ax: Axes, given: list[Axes], figsize: Any, ages: Any = None) -> Figure:
    """The figure of some panels, at the size and on the ages that the user asked for."""
    figure = figure_of(ax)
    if figsize is not None:
        if given:
            raise InputError("`figsize` is for a new figure. With `ax`, size your own.")
        size = np.array(figsize, object)
        if size.shape != (2,) or not all(isinstance(x, Real) and 0 < float(x) < 200 for x in size):
            raise InputError(f"figsize must be (width, height) in inches, not {figsize!r}.")
        figure.set_size_inches(*size)
    if (span := age_range(ages)) is not None:
        axes = [
            one
            for one in given or figure.axes
            if _AGE in (one.xaxis.get_gid(), one.yaxis.get_gid())
        ]
        if not axes:
            raise InputError("`ages` is for plots with age on an axis, and this one has none.")
        for one in axes:
            _show_ages(one, *span)
    return figure


def _show_ages(ax: Axes, first: float, last: float) -> None:
    is_across = ax.xaxis.get_gid() == _AGE
    drawn = ax.dataLim.intervalx if is_across else ax.dataLim.intervaly
    if drawn[0] > drawn[1]:  # an empty panel
        return
    if first >= drawn[1] or last + 1 <= drawn[0]:
        raise InputError(f"The plot has ages {drawn[0]:g} to {drawn[1]:g}, and none within `ages`.")
    ends = max(first, math.floor(drawn[0])), min(last + 1, math.ceil(drawn[1]))
    (ax.set_xlim if is_across else ax.set_ylim)(ends)
    if is_across and ax.get_yscale() == "log":
        points = [
            np.asarray(line.get_xydata())
            for line in ax.lines
            if line.get_transform() is ax.transData
        ]
        points += [
            part
            for each in ax.collections
            if isinstance(each, LineCollection)
            for part in each.get_segments()
        ]
        x, y = np.vstack([np.empty((0, 2)), *(part.reshape(-1, 2) for part in points)]).T
        low, high = ax.get_ylim()
        log_scale(ax, y[(x >= ends[0]) & (x <= ends[1]) & (y >= low) & (y <= high)])


def line_style(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index], "linestyle": _LINES[index]}


def short(text: object, longest: int = _LONGEST) -> str:
    """One line of bounded length. The middle goes, since keys often differ at their ends."""
    line = "".join(letter if letter.isprintable() else " " for letter in str(text))
    return line if len(line) <= longest else f"{line[: longest // 2]}…{line[1 - longest // 2 :]}"


def set_title(ax: Axes, title: str) -> None:
    ax.set_title(short(title, 72), loc="left", fontsize="medium", **PLAIN)


def dress(ax: Axes, x: object, y: object, title: str = "") -> None:
    ax.set_xlabel(short(x), **PLAIN)
    ax.set_ylabel(short(y), **PLAIN)
    for axis, label in ((ax.xaxis, x), (ax.yaxis, y)):
        if label == AGE:
            axis.set_gid(_AGE)
    set_title(ax, title)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#000000", alpha=0.08, linewidth=0.8)
    ax.set_axisbelow(True)


def note(ax: Axes, text: str) -> None:
    """Say why a panel is empty."""
    words = ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", **PLAIN)
    words.set(color=GREY, zorder=4, bbox={"color": "white", "alpha": 0.9})


def legend(ax: Axes, entries: Sequence[tuple[Any, str]], place: Any = "best") -> None:
    """Labels are set afterwards, since matplotlib drops those that start with an underscore."""
    if entries:
        handles = [handle for handle, _ in entries]
        box = ax.legend(handles, ["."] * len(entries), loc=place, fontsize="small", framealpha=0.85)
        box.get_frame().set_linewidth(0)
        for text, (_, label) in zip(box.get_texts(), entries, strict=True):
            text.set(text=short(label, 36), **PLAIN)


def swatch(index: int, *, has_line: bool = True, has_marker: bool = False) -> Line2D:
    style: dict[str, Any] = line_style(index) | ({} if has_line else {"linestyle": ""})
    return Line2D([], [], linewidth=1.6, marker=MARKERS[index] * has_marker, ms=4, **style)


def opacity(count: float) -> float:
    """The more marks overlap, the fainter each is."""
    return float(np.clip(4 / math.sqrt(max(count, 1)), 0.1, 0.8))


def bundle(ax: Axes, lines: Sequence[np.ndarray], **style: Any) -> LineCollection:
    """Many thin lines, each an array of (points, 2)."""
    collection = LineCollection(lines, linewidths=0.7, alpha=opacity(len(lines)), **style)
    ax.add_collection(collection, autolim=False)
    if len(lines):
        ax.update_datalim(np.concatenate(lines))
        ax.autoscale_view()
    return collection


def log_scale(ax: Axes, values: np.ndarray, headroom: float = 1.5) -> None:
    """A log axis that holds `values`, whatever else is drawn, with plain numbers for ticks."""
    values = values[np.isfinite(values) & (values > 0)]
    low, high = (values.min() / headroom, values.max() * headroom) if values.size else (1e-4, 1)
    ax.set_ylim(low, high)
    ax.set_yscale("log")
    ax.yaxis.set_major_locator(LogLocator(subs=(1,) if high > 300 * low else (1, 2, 5)))
    ax.yaxis.set_major_formatter(FuncFormatter(_decimal if low > 1e-6 else _exponent))
    ax.yaxis.set_minor_formatter(NullFormatter())


def whole_ticks(axis: Axis) -> None:
    """For years and counts: whole numbers, written in full."""
    axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    axis.set_major_formatter("{x:.10g}")


def _decimal(value: float, _: object) -> str:
    return f"{value:.6f}".rstrip("0") if value < 0.999 else f"{value:g}"


def _exponent(value: float, _: object) -> str:
    return f"{value:.0e}"
