"""A frame by cause as schedules, in which the causes of a population have the same rows."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxmort.analysis.health.groups import pack_starts
from jaxmort.analysis.tables.closing import SAME_AGE
from jaxmort.errors import DataWarning, InputError, warn
from jaxmort.io.keys import Keys, group_rows
from jaxmort.io.names import key_role
from jaxmort.io.widths import infer_widths
from jaxmort.schedules.keys import describe
from jaxmort.schedules.packing import Schedules
from jaxmort.schedules.scale import check_scale


def pack_by_cause(
    data: pd.DataFrame, by: Keys | None, named: Sequence[Hashable]
) -> tuple[Schedules, list[Hashable]]:
    """Exports and tabulations leave out the rows without deaths. Those are put back, with the
    exposure and the width that another cause of the same population has. Also returns the keys
    that name the cause, with the first of `named` first."""
    if by is not None:
        by = [*([by] if isinstance(by, str) else by), named[0]]
    each, has_widths = pack_starts(data, by)
    if named[0] not in each.keys:
        each, has_widths = pack_starts(data, [*each.keys, named[0]])
    check_scale(each)
    named = _labels_of(each.keys, named)
    grouping = group_rows(each.keys, [name for name in each.keys if name not in named])
    population, order = grouping.row_schedule, np.argsort(grouping.row_schedule, kind="stable")
    firsts = np.searchsorted(population[order], np.arange(len(grouping.first_row)))
    is_whole = each.present.all()
    present = (
        each.present[firsts] if is_whole else np.logical_or.reduceat(each.present[order], firsts)
    )
    if not is_whole and np.any(is_absent := present[population] & ~each.present):
        ends = np.where(present, each.age + each.width - SAME_AGE, 0)
        if np.any(
            overlaps := present[:, 1:] & (np.maximum.accumulate(ends, 1)[:, :-1] > each.age[1:])
        ):
            row, interval = np.argwhere(overlaps)[0]
            raise InputError(
                f"The causes beside {describe(each.keys, grouping.first_row[row])} have different "
                f"age groups at age {each.age[interval + 1]:g}. Give them the same."
            )
        values = {
            name: np.where(is_absent, 0.0, cells) if name in ("deaths", "rate") else cells
            for name, cells in each.values.items()
        }
        if "exposure" in values:
            known = np.fmax.reduceat(values["exposure"][order], firsts)[population]
            values["exposure"] = np.where(is_absent, known, values["exposure"])
        row, interval = np.argwhere(is_absent)[0]
        warn(
            f"{is_absent.sum():,} cells have no row though another cause has, and are taken to "
            f"have no deaths (first: {describe(each.keys, row)}, age {each.age[interval]:g}). If "
            "small counts were suppressed, their causes are understated.",
            DataWarning,
        )
        each = replace(each, present=present[population], values=values)
    if not has_widths:
        each = _with_widths(each, infer_widths(each.age, present), population)
    return each, named


def _labels_of(keys: pd.DataFrame, named: Sequence[Hashable]) -> list[Hashable]:
    """The `named` keys, and any other that only labels the first, as a code or a chapter does."""
    found = [name for name in named if name in keys]
    causes = len(group_rows(keys, found[:1]).first_row)
    for name in keys.columns.drop(found):
        is_varied = key_role(name) is None and keys[name].nunique(dropna=False) > 1
        if is_varied and causes > 1 and len(group_rows(keys, [found[0], name]).first_row) == causes:
            found.append(name)
    return found


def _with_widths(each: Schedules, width: np.ndarray, population: np.ndarray) -> Schedules:
    """From a width for each population and age. An age with two widths becomes two intervals."""
    if np.all(width == width[0]):
        return replace(each, width=width[0])
    column = np.broadcast_to(np.arange(len(each.age)), width.shape)
    column, widths = np.unique(np.stack([column.ravel(), width.ravel()]), axis=1)
    column = column.astype(int)
    present = each.present[:, column] & (width[:, column] == widths)[population]
    values = {
        name: np.where(present, cells[:, column], np.nan) for name, cells in each.values.items()
    }
    return Schedules(each.keys, each.age[column], widths, present, values).intervals(present.any(0))
