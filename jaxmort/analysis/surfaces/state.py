"""A model fitted to the surfaces of many series."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxmort.analysis.forecasts.counts import Counts
from jaxmort.analysis.forecasts.series import members_of, series_of, years_of
from jaxmort.analysis.surfaces import pooled
from jaxmort.analysis.surfaces.cells import cells_of
from jaxmort.analysis.surfaces.fit import Fit, fit_all
from jaxmort.analysis.surfaces.models import SurfaceModel
from jaxmort.engine.status import Status
from jaxmort.fitting.ties.structure import alike
from jaxmort.schedules.packing import Schedules


@dataclass(frozen=True)
class Surfaces:
    model: SurfaceModel
    schedules: Schedules
    exposure: str  # its kind
    over: Hashable
    clip: int
    pool: list[Hashable]
    fits: Sequence[Fit] = ()  # one for each series
    commons: Sequence[Fit | None] = ()  # for a pooled model, that of each series' pool
    excluded: Sequence[float] = ()

    @cached_property
    def counts(self) -> Counts:
        return Counts.of(self.schedules, self.exposure)

    @cached_property
    def year(self) -> np.ndarray:
        return years_of(self.schedules.keys, self.over)

    @cached_property
    def series(self) -> tuple[pd.DataFrame, list[np.ndarray]]:
        """Their keys, and the schedules of each."""
        return series_of(self.schedules.keys, self.over)

    @property
    def keys(self) -> pd.DataFrame:
        return self.series[0]

    def unfitted(self, exclude: Sequence[float] = ()) -> list[Fit]:
        """The cells of each series, or the reason why it has none."""

        def of_series(rows: np.ndarray) -> Fit:
            rows = rows[~np.isin(self.year[rows], exclude)]
            if self.counts.is_invalid[rows].any():
                return Fit(None, None, Status.invalid)
            cells = cells_of(self.counts, rows, self.year[rows], self.model, self.clip)
            return Fit(cells, None, Status.no_data)

        return list(map(of_series, self.series[1]))

    def pools(self, fits: Sequence[Fit]) -> list[list[int]]:
        found = [
            [at for at in own if fits[at].cells] for own in members_of(alike(self.keys, self.pool))
        ]
        return list(filter(None, found))

    def fitted(self, exclude: Sequence[float] = ()) -> "Surfaces":
        fits = self.unfitted(exclude)
        cells: list[Any] = [fit.cells for fit in fits]
        commons: list[Fit | None] = [None] * len(fits)
        if self.model.is_pooled:
            pools = self.pools(fits)
            found = pooled.fit_pools([[cells[at] for at in own] for own in pools])
            for own, (common, members) in zip(pools, found, strict=True):
                for at, fit in zip(own, members, strict=True):
                    fits[at], commons[at] = fit, common
        else:
            chosen = [at for at, own in enumerate(cells) if own]
            for at, fit in zip(
                chosen, fit_all(self.model, [cells[at] for at in chosen]), strict=True
            ):
                fits[at] = fit
        result = replace(self, fits=fits, commons=commons, excluded=exclude)
        vars(result).update({name: getattr(self, name) for name in ("counts", "year", "series")})
        return result
