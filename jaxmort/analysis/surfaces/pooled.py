"""Li and Lee's model: Lee–Carter for a pool's deaths, and again for what each series adds."""

import numpy as np

from jaxmort.analysis.surfaces.cells import Cells
from jaxmort.analysis.surfaces.fit import Fit, Hold, fit_all
from jaxmort.analysis.surfaces.models import MODELS
from jaxmort.engine.surfaces import Surface

STAGE = MODELS["lee_carter"]


def fit_pools(pools: list[list[Cells]]) -> list[tuple[Fit, list[Fit]]]:
    """For each pool: the fit of its deaths added up, and that of each series."""
    commons = fit_all(STAGE, list(map(added, pools)))
    pairs = [(common, cells) for common, pool in zip(commons, pools, strict=True) for cells in pool]
    own = fit_all(STAGE, [beyond(*pair) for pair in pairs])
    joined = (_joined(*pair, fit) for pair, fit in zip(pairs, own, strict=True))
    return [
        (common, [next(joined) for _ in pool]) for common, pool in zip(commons, pools, strict=True)
    ]


@np.errstate(all="ignore")
def added(pool: list[Cells]) -> Cells:
    """Where some series lack a cell, its exposure is scaled to the level of them all. Otherwise
    the joining of a population with other rates would pass for a trend."""
    year = np.unique(np.concatenate([cells.year for cells in pool]))
    groups = np.unique(np.vstack([np.c_[cells.age, cells.width] for cells in pool]), axis=0)
    whole = Cells(year, *groups.T, *np.zeros((2, len(year), len(groups))))
    deaths, exposure = np.zeros((2, len(pool), *whole.deaths.shape))
    for number, cells in enumerate(pool):
        at = np.ix_(*places(whole, cells))
        deaths[number][at], exposure[number][at] = cells.deaths, cells.exposure
    crude = np.nan_to_num(deaths.sum(axis=0) / exposure.sum(axis=0))
    is_partial = np.any((exposure == 0) & exposure.any(axis=1, keepdims=True), axis=0)
    count = np.count_nonzero(exposure, axis=0)
    is_fullest = count == count.max(axis=0)
    level = np.sum(deaths * is_fullest, axis=1) / np.sum(exposure * crude * is_fullest, axis=1)
    level = np.where(level > 0, level, 1)[:, None]
    scaled = np.where(
        is_partial & ~is_fullest, np.sum(exposure * level, axis=0), exposure.sum(axis=0)
    )
    return whole._replace(deaths=deaths.sum(axis=0), exposure=scaled)


def places(whole: Cells, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """The places of a series' years and ages among its pool's."""
    is_same = (cells.age[:, None] == whole.age) & (cells.width[:, None] == whole.width)
    return np.searchsorted(whole.year, cells.year), is_same.argmax(axis=1)


def common_factors(common: Fit, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    assert common.cells is not None
    assert common.surface is not None
    years, ages = places(common.cells, cells)
    return common.surface.by_age[1, ages], common.surface.by_year[1, years]


def beyond(common: Fit, cells: Cells) -> Cells:
    """The cells with the pool's fitted change as an offset in their exposure."""
    by_age, by_year = common_factors(common, cells)
    return cells._replace(exposure=cells.exposure * np.exp(np.outer(by_year, by_age)))


def _joined(common: Fit, cells: Cells, own: Fit) -> Fit:
    assert own.surface is not None
    by_age, by_year = (
        np.insert(values, 1, factor, axis=0)
        for values, factor in zip(own.surface[:2], common_factors(common, cells), strict=True)
    )
    surface = Surface(by_age, by_year, own.surface.by_cohort)
    return Fit(cells, surface, max(common.status, own.status), Hold(common.hold | own.hold))
