"""A difference between observed life tables, by cause of death, or by age and cause."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxmort.analysis.decomposition.of_tables import by_age
from jaxmort.analysis.delta import normal_quantile
from jaxmort.analysis.health.cause_cells import OTHER, Causes
from jaxmort.analysis.health.cause_tables import CauseTables, Split
from jaxmort.analysis.tables.quantity import Quantity
from jaxmort.errors import DataWarning, InputError, warn
from jaxmort.fitting.results import keyed
from jaxmort.io.ages import whole_if_possible
from jaxmort.io.cells import TABLE_STATUSES
from jaxmort.io.widths import in_layouts

#: Below this share of the causes' own changes, what is left of them is too small to divide by.
_CANCELLED = 0.05
_SAME_GROUPS = "Add up the deaths and exposure of the finer side, to the groups of the other."


def of_causes(
    sides: tuple[pd.DataFrame, pd.DataFrame],
    quantity: Quantity,
    cause: Hashable,
    has_ages: bool,
    level: float | None,
) -> pd.DataFrame:
    z = None if level is None else normal_quantile(level)
    cells = _with_same_causes(*(Causes.of(side, cause, None) for side in sides))
    if z is not None and not all(side.has_counts for side in cells):
        raise InputError("Intervals need the columns 'deaths' and 'exposure' on both sides.")
    first, second = (CauseTables.of(side) for side in cells)
    found, names = by_age((first.tables, second.tables), quantity, _SAME_GROUPS), cells[0].names
    shape = len(found.part) if has_ages else len(found.keys), len(names)
    results = np.full((1 + (z is not None), *shape), np.nan)  # the parts, and any variances
    sides_of = list(zip((first, second), found.pairs, strict=True))
    present = [side.tables.present[rows] for side, rows in sides_of]
    first_part = np.searchsorted(found.pair, np.arange(len(found.keys) + 1))
    for chosen, _ in in_layouts(np.hstack(present), first.part_size):
        if np.all(found.status[chosen] == TABLE_STATUSES.index("no_data")):
            continue
        splits = [
            side.split(rows[chosen], side.tables.present[rows[chosen[0]]])
            for side, rows in sides_of
        ]
        places = first_part[chosen, None] + np.arange(np.diff(first_part)[chosen[0]])
        of_ages = found.part[places][:, None]
        own, slope = _shared_out(splits, of_ages, quantity)
        spread = [] if z is None else [np.add(*(_variance(s, slope, has_ages) for s in splits))]
        for column, values in zip(results, [own, *spread], strict=True):
            values = values[..., -of_ages.shape[2] :]
            if has_ages:
                column[places] = values.swapaxes(1, 2)
            else:
                column[chosen] = values.sum(axis=2)
    pair = found.pair if has_ages else np.arange(len(found.keys))
    columns = {"age": whole_if_possible(found.age).repeat(len(names))} if has_ages else {}
    columns["cause"] = pd.Index(names).take(np.tile(np.arange(len(names)), shape[0])).array
    columns["contribution"] = part = results[0].ravel()
    if z is not None:
        se = np.where(np.isnan(part), np.nan, np.sqrt(results[1].ravel()))
        columns |= {"se": se, "lower": part - z * se, "upper": part + z * se}
    columns["status"] = pd.Categorical.from_codes(
        found.status.astype(np.int8)[pair].repeat(len(names)), TABLE_STATUSES
    )
    return keyed(found.keys, columns, np.bincount(pair) * len(names))


def _with_same_causes(before: Causes, after: Causes) -> list[Causes]:
    names = sorted(dict.fromkeys([*before.names, *after.names]), key=lambda name: name == OTHER)
    if lone := [n for n in names if (n in before.names) != (n in after.names) and n != OTHER]:
        warn(
            f"{len(lone):,} causes are on one side only, and are taken to have no deaths on the "
            f"other (first: {lone[0]!r}). If one was renamed, give it one name.",
            DataWarning,
        )

    def widened(side: Causes) -> Causes:
        place = pd.Index(side.names, object).get_indexer(names)
        return replace(side, names=names, deaths=side.deaths[:, place] * (place >= 0)[:, None])

    return [widened(before), widened(after)]


@np.errstate(all="ignore")
def _shared_out(
    splits: list[Split], of_ages: np.ndarray, quantity: Quantity
) -> tuple[np.ndarray, np.ndarray]:
    """Each age's part goes to the causes in proportion to the changes in their rates. Also returns
    what a change of 1 in the rate adds."""
    before, after = (split.fraction * split.tables.columns[:, :1] for split in splits)
    change = after - before
    net, gross = change.sum(axis=1, keepdims=True), np.abs(change).sum(axis=1, keepdims=True)
    of_ages = np.pad(of_ages, [(0, 0), (0, 0), (change.shape[2] - of_ages.shape[2], 0)])
    at_ends = np.mean([s.tables.in_rates(s.tables.read(quantity)[1]) for s in splits], axis=0)
    slope = np.where(np.abs(net) > _CANCELLED * gross, of_ages / net, at_ends[:, None])
    share = np.where(gross > 0, np.abs(change) / gross, 1 / change.shape[1])
    return slope * change + (of_ages - slope * net) * share, slope


def _variance(split: Split, slope: np.ndarray, has_ages: bool) -> np.ndarray:
    """From the cause's own deaths, which are taken to be Poisson."""
    if not has_ages:
        return split.per_death(slope) ** 2 * split.deaths
    return (slope * split.step) ** 2 * np.where(
        split.is_pooled, split.deaths[..., -1:], split.deaths
    )
