"""The life tables of all causes, with each cause's part in their rates."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxmort.analysis.health.cause_cells import Causes
from jaxmort.analysis.tables.built import Built, as_tables, built
from jaxmort.analysis.tables.observed import finished, tabulate
from jaxmort.errors import DataWarning, warn
from jaxmort.io.widths import in_layouts
from jaxmort.schedules.packing import Schedules

#: No population lives this long on average, from birth or from any age up to `_YOUNG`.
_LONGEST_LIFE, _YOUNG = 93, 65
#: Cells of populations, causes and ages that are worked on at once.
_PART = 2**18


class Split(NamedTuple):
    """Tables with the same rows. The last row, and any before it whose rate is not plain data, form
    a pool with one mix of causes."""

    tables: Built
    fraction: np.ndarray  # (populations, causes, rows) of the rate
    deaths: np.ndarray  # the same; those of the pool stand in its last row
    every: np.ndarray  # (populations, 1, rows): the deaths of all causes
    step: np.ndarray  # the same: what one more death adds to the rate
    is_pooled: np.ndarray  # the same

    def per_death(self, slope: np.ndarray) -> np.ndarray:
        """From derivatives in the rates to those in `deaths`."""
        return self.gathered(slope * self.step)

    def gathered(self, values: np.ndarray) -> np.ndarray:
        """With the sum over the pool in its last row."""
        found = np.where(self.is_pooled, 0.0, values)
        found[..., -1] = np.sum(values, axis=-1, where=self.is_pooled)
        return found


class CauseTables(NamedTuple):
    causes: Causes
    tables: Schedules
    pooled_from: np.ndarray

    @classmethod
    def of(
        cls,
        causes: Causes,
        method: str | None = None,
        close: object = None,
        close_from: float | None = None,
    ) -> "CauseTables":
        seen, stacked, endings = tabulate(causes.total, method, close, close_from)
        tables = as_tables(finished(seen, stacked, endings), list(causes.total.keys))
        first = tables.present.argmax(axis=1)
        reached = tables.age[first] + tables.values["ex"][np.arange(len(first)), first]
        reached = reached[(tables.age[first] <= _YOUNG) & np.isfinite(reached)]
        if len(reached) and np.median(reached) > _LONGEST_LIFE:
            warn(
                f"These causes leave people to live to {np.median(reached):.0f} on average, so "
                "they look like a part of all deaths. Add rows for 'All causes'.",
                DataWarning,
            )
        return cls(causes, tables, endings.patched)

    def parts(self) -> Iterator[tuple[np.ndarray, Split]]:
        for rows, has in in_layouts(self.tables.present, self.part_size):
            yield rows, self.split(rows, has)

    @property
    def part_size(self) -> int:
        return max(_PART // self.causes.deaths[0].size, 1)

    @np.errstate(all="ignore")
    def split(self, rows: np.ndarray, has: np.ndarray) -> Split:
        tables, data = built(self.tables, rows, has), self.causes.total.take(rows)
        total = data.values["deaths" if self.causes.has_counts else "rate"]
        is_known = data.present & (total >= 0)
        total, deaths = np.where(is_known, total, 0.0), self.causes.deaths[rows] * is_known[:, None]
        # Populations may have groups of different widths from one age, but each has one of them.
        is_row = (data.age[:, None] == tables.age).astype(float)
        exposure = np.where(is_known, np.nan_to_num(data.values.get("exposure", 1.0)), 0.0) @ is_row
        start = np.min(np.where(exposure > 0, tables.age[-1], tables.age), axis=1)
        last_death = np.max(np.where(total > 0, data.age, 0), axis=1)
        start = np.minimum(np.minimum(start, self.pooled_from[rows]), last_death)[:, None, None]
        is_pooled, is_in_pool = tables.age >= start, data.age >= start

        def by_row(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            pool = np.sum(cells, axis=2, where=is_in_pool, keepdims=True)
            found = np.where(is_pooled, pool, cells @ is_row)
            return found, found * (~is_pooled | (tables.age == tables.age[-1]))

        (own, own_once), (every, every_once) = by_row(deaths), by_row(total[:, None])
        step = np.where(is_pooled, tables.columns[:, :1] / every, 1 / exposure[:, None])
        fraction = np.minimum(own / np.where(every > 0, every, 1.0), 1)
        return Split(tables, fraction, own_once, every_once, step, is_pooled)
