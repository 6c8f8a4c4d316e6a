"""Observed schedules as the rows of their life tables, whatever measure the data hold."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from jaxmort.analysis.tables.statuses import EXTRAPOLATED, STATUS, with_status_codes
from jaxmort.errors import DataWarning, InputError, warn
from jaxmort.fitting.intake import pack
from jaxmort.io.cells import TABLE_STATUSES
from jaxmort.io.keys import Keys
from jaxmort.schedules.conversions import sum_from, years_in
from jaxmort.schedules.keys import describe
from jaxmort.schedules.packing import Schedules
from jaxmort.schedules.scale import check_scale

#: The rate that stands for q = 1, since 1 − exp(−40) rounds to 1.
CERTAIN_DEATH = 40.0
_SOURCES = ("deaths", "rate", "probability", "survivors", "dx")
_OF_TABLES = ("ax", "survivors", "dx", "Lx", "Tx")
_CELLS = ("age", "width", "rate", "deaths", "exposure", "ax")


@dataclass
class Rows:
    """Each schedule's own intervals from column 0 on, edited in place by the steps of a method."""

    keys: pd.DataFrame
    size: np.ndarray  # (schedules,) rows in use
    keeps_q: np.ndarray  # (schedules,) `rate` is −ln(1 − q)/n, and not m
    is_smoothed: np.ndarray  # (schedules,) the last rows come from a law, not from the data
    ends_all: np.ndarray  # (schedules,) the data say that all in the last row die within it
    patched_from: np.ndarray  # (schedules,) the age from which rates are not plain data, or inf
    unseen_from: np.ndarray  # (schedules,) the age from which they are known to be no data, or inf
    is_unclosed: np.ndarray  # (schedules,) nothing can stand for those rates
    stated_years: np.ndarray  # (schedules,) e in the last row of a finished table; else NaN
    age: np.ndarray  # (schedules, rows), like the rest
    width: np.ndarray
    rate: np.ndarray  # NaN where the data do not give it
    deaths: np.ndarray  # NaN without counts
    exposure: np.ndarray  # central
    ax: np.ndarray  # NaN where the method decides
    status: np.ndarray  # (schedules,) a place in TABLE_STATUSES
    notes: list[str] = field(default_factory=list)  # what the user is warned of

    @property
    def column(self) -> np.ndarray:
        return np.arange(self.age.shape[1])

    @property
    def used(self) -> np.ndarray:
        return self.column < self.size[:, None]

    @property
    def last(self) -> tuple[np.ndarray, np.ndarray]:
        """The index of each schedule's last row."""
        return np.arange(len(self.size)), self.size - 1

    def snapshot(self) -> "Rows":
        """The cells as they are now. The statuses and notes are shared, and so stay current."""
        return replace(self, **{name: getattr(self, name).copy() for name in (*_CELLS, "size")})

    def mark_patched(self, chosen: np.ndarray, age: np.ndarray) -> None:
        np.fmin(self.patched_from, age, out=self.patched_from, where=chosen)

    def widen(self, columns: int) -> None:
        """Make room for this many rows."""
        if (extra := columns - self.age.shape[1]) > 0:
            for name in _CELLS:
                wider = np.pad(getattr(self, name), ((0, 0), (0, extra)), constant_values=np.nan)
                setattr(self, name, wider)

    def splice(
        self,
        start: np.ndarray,
        age: np.ndarray,
        rate: np.ndarray,
        count: np.ndarray,
        exposure: np.ndarray | float = 0.0,
    ) -> None:
        """Replace the rows from `start` with `count` single years from `age`, the last open.

        Their deaths are those expected on `exposure`. A count of 0 leaves a schedule alone.
        """
        self.size = np.where(count > 0, start + count, self.size)
        self.is_smoothed |= count > 0
        self.mark_patched(count > 0, age)
        self.widen(self.size.max())
        new = schedule, year = np.nonzero(np.arange(rate.shape[1]) < count[:, None])
        place = schedule, start[schedule] + year
        self.age[place], self.rate[place], self.ax[place] = age[schedule] + year, rate[new], np.nan
        self.width[place] = np.where(year == count[schedule] - 1, np.inf, 1.0)
        self.exposure[place] = np.broadcast_to(exposure, rate.shape)[new]
        self.deaths[place] = self.exposure[place] * rate[new]

    def note(self, found: np.ndarray, what: str, age: np.ndarray | None = None) -> np.ndarray:
        """Record `what` of the sound schedules that `found` marks, whole or by row. Rows other
        than these come with their `age`."""
        age = self.age if age is None else age
        chosen = (found if found.ndim == 1 else found.any(axis=1)) & (self.status == 0)
        if chosen.any():
            first = int(np.argmax(chosen))
            place = describe(self.keys, first)
            if found.ndim == 2:
                place += f", age {age[first, np.argmax(found[first])]:g}"
            self.notes.append(f"{chosen.sum()} of {len(chosen)} schedules {what} (first: {place}).")
        return chosen

    def fail(self, found: np.ndarray, status: str, cause: str) -> None:
        """Give up on the schedules that `found` marks."""
        self.status[self.note(found, f"are {status}: {cause}")] = TABLE_STATUSES.index(status)

    def warn(self) -> None:
        """Give all the notes as one warning."""
        if self.notes:
            warn(" ".join(self.notes), DataWarning)


def observed_schedules(data: pd.DataFrame, by: Keys | None) -> Schedules:
    """The data packed, with their statuses if they are life tables already."""
    frame, extra = with_status_codes(data)
    schedules = pack(frame, by, extra=extra)
    check_scale(schedules)
    return schedules


def observed_rows(schedules: Schedules, initial: bool, use_ax: bool) -> Rows:
    """Rows from counts, m, q, l or d: for each schedule, the first of these that it has."""
    size = schedules.present.sum(axis=1)
    cells = _aligned(schedules, size)
    blank = np.full(cells["age"].shape, np.nan)
    is_unseen = cells.get(STATUS, blank) == EXTRAPOLATED
    rows = Rows(
        keys=schedules.keys,
        size=size,
        keeps_q=np.zeros(len(size), bool),
        is_smoothed=np.zeros(len(size), bool),
        ends_all=np.zeros(len(size), bool),
        patched_from=np.full(len(size), np.inf),
        unseen_from=np.min(cells["age"], axis=1, where=is_unseen, initial=np.inf),
        is_unclosed=np.zeros(len(size), bool),
        stated_years=np.full(len(size), np.nan),
        age=cells["age"],
        width=cells["width"],
        rate=blank.copy(),
        deaths=blank.copy(),
        exposure=blank.copy(),
        ax=blank,
        status=np.zeros(len(size), np.int8),
    )
    sources = [s for s in _SOURCES if s in cells and (s != "deaths" or "exposure" in cells)]
    if not sources:
        raise InputError(
            "A life table needs 'deaths' and 'exposure', or one of 'rate', 'probability', "
            f"'survivors' and 'dx'. The data have: {', '.join(schedules.values) or 'none'}."
        )
    if use_ax and "ax" in cells:
        rows.ax[:] = cells["ax"]
    waiting = np.ones(len(size), bool)
    # The open row does not count: a table of q may give its rate alone.
    telling = rows.column < np.maximum(size - 1, 1)[:, None]
    for source in sources:
        chosen = waiting & (telling & ~np.isnan(cells[source])).any(axis=1)
        waiting &= ~chosen
        if chosen.any():
            with np.errstate(all="ignore"):
                _read(rows, cells, source, chosen[:, None], initial)
    rows.stated_years = _stated_years(rows, cells)
    return rows


@np.errstate(all="ignore")
def _stated_years(rows: Rows, cells: dict[str, np.ndarray]) -> np.ndarray:
    """A finished table gives its last e outright, or as 1/m of an open group. The same rate from
    counts is not exact, since it depends on the ages of the people in the group."""
    last = {name: values[rows.last] for name, values in cells.items()}
    is_finished = np.isfinite([last[name] for name in _OF_TABLES if name in last]).any(axis=0)
    is_exact = (is_finished | rows.keeps_q) & np.isinf(rows.width[rows.last])
    years = np.where(is_exact, 1 / rows.rate[rows.last], np.nan)
    stated = last.get("ex", years)
    years = np.where(np.isnan(stated), years, stated)
    return np.where(np.isnan(rows.exposure[rows.last]), years, np.nan)


def _aligned(schedules: Schedules, size: np.ndarray) -> dict[str, np.ndarray]:
    shape = schedules.present.shape
    grid = {"age": schedules.age, "width": schedules.width}
    cells = {name: np.broadcast_to(values, shape).copy() for name, values in grid.items()}
    cells |= schedules.values
    if size.min() == shape[1]:
        return cells
    order = np.argsort(~schedules.present, axis=1, kind="stable")[:, : size.max()]
    used = np.arange(size.max()) < size[:, None]
    return {
        name: np.where(used, np.take_along_axis(values, order, axis=1), np.nan)
        for name, values in cells.items()
    }


def _read(
    rows: Rows, cells: dict[str, np.ndarray], source: str, chosen: np.ndarray, initial: bool
) -> None:
    for name in ("deaths", "exposure") if source == "deaths" else (source,):
        faulty = chosen & ((cells[name] < 0) | np.isinf(cells[name]))
        rows.fail(faulty, "invalid", f"{name!r} is negative or infinite")
    if source == "rate":
        rate = cells["rate"]
    elif source == "deaths":
        rate = _read_counts(rows, cells["deaths"], cells["exposure"], chosen, initial)
    else:
        rate = _read_probabilities(rows, cells, source, chosen)
    np.copyto(rows.rate, rate, where=chosen)


def _read_counts(
    rows: Rows, deaths: np.ndarray, exposure: np.ndarray, chosen: np.ndarray, initial: bool
) -> np.ndarray:
    rate = np.where(exposure > 0, deaths / exposure, np.nan)
    if initial:
        rows.fail(chosen & (rate > 1), "invalid", "deaths exceed the initial exposure")
        rows.keeps_q |= chosen[:, 0]
        rows.ends_all |= chosen[:, 0] & (rate[rows.last] == 1)
        n = years_in(rows.width)
        rate, exposure = (
            np.where(rate < 1, -np.log1p(-rate) / n, np.nan),
            n * (exposure - deaths / 2),
        )
    is_lost = chosen & (deaths > 0) & ~(exposure > 0)
    lost = np.sum(deaths, where=is_lost)
    rows.note(is_lost, f"have {lost:,.6g} deaths without exposure, which give no rate")
    np.copyto(rows.deaths, deaths, where=chosen)
    np.copyto(rows.exposure, exposure, where=chosen)
    return rate


def _read_probabilities(
    rows: Rows, cells: dict[str, np.ndarray], source: str, chosen: np.ndarray
) -> np.ndarray:
    is_last = rows.column == rows.size[:, None] - 1
    q = cells[source]
    if source != "probability":
        alive = q if source == "survivors" else sum_from(np.where(rows.used, q, 0.0))
        q = np.where(is_last, np.nan, 1 - np.roll(alive, -1, axis=1) / alive)
        rows.fail(chosen & (q < 0), "invalid", "survivors rise with age")
    rows.fail(chosen & (q > 1), "invalid", "a probability is above 1")
    rows.keeps_q |= chosen[:, 0]
    rows.ends_all |= chosen[:, 0] & ~(q[rows.last] < 1) & (cells[source][rows.last] > 0)
    n = years_in(rows.width)
    rate = np.where(q < 1, -np.log1p(-q) / n, np.nan)

    # Once q = 1 in a closed row, the data are silent on a and on all later rows.
    extinct = chosen & np.logical_or.accumulate((q == 1) & ~is_last, axis=1) & np.isnan(rate)
    np.copyto(rows.ax, n / 2, where=extinct)
    rate = np.where(extinct, np.where(is_last, 2.0, CERTAIN_DEATH) / n, rate)

    stated = [cells["rate"]] if "rate" in cells else []
    stated += [1 / cells[name] for name in ("ex", "ax") if name in cells]
    for open_rate in stated:
        fills = chosen & is_last & np.isnan(rate) & (open_rate > 0) & (open_rate < np.inf)
        rate[fills], rows.width[fills] = open_rate[fills], np.inf
    return rate
