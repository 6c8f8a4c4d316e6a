"""Files that are larger than memory, fitted batch by batch to the table that `fit` would give."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmort.errors import InputError
from jaxmort.fitting.cluster.checkpoint import open_checkpoint
from jaxmort.fitting.cluster.likely_keys import check_keys, likely_keys
from jaxmort.fitting.cluster.parts import fit_batches
from jaxmort.fitting.cluster.runners import Runner
from jaxmort.fitting.cluster.shuffle import Shuffle
from jaxmort.fitting.cluster.spill import Parked, Spill, scratch
from jaxmort.fitting.cluster.threads import side_by_side
from jaxmort.fitting.intake import pack
from jaxmort.fitting.results import warn_of_trouble
from jaxmort.fitting.settings import Settings
from jaxmort.fitting.state import FitState
from jaxmort.fitting.ties.fit import fill_gaps
from jaxmort.fitting.ties.structure import covariate_keys, tied_keys
from jaxmort.io.keys import Keys, group_rows
from jaxmort.io.names import can_fit
from jaxmort.io.paths import PathLike
from jaxmort.io.table import Part
from jaxmort.runtime.progress import progress_bar
from jaxmort.schedules.packing import Schedules
from jaxmort.schedules.scale import check_scale

#: Rows that are in memory at a time; input of no more than this is not streamed at all.
#: A checkpoint's parts are numbered by batch, so another value cannot resume them.
BATCH_ROWS = 2**21


class _Packed(NamedTuple):
    """`Schedules`, with their arrays on disk."""

    keys: pd.DataFrame
    intervals: pd.MultiIndex
    present: Parked
    values: dict[str, Parked]


def read_ahead(parts: Iterator[Part]) -> tuple[list[Part], bool]:
    """The first parts, and whether they are all."""
    first: list[Part] = []
    rows = 0
    for part in parts:
        first.append(part)
        rows += len(part.frame)
        if rows > BATCH_ROWS:
            return first, False
    return first, True


def fit_stream(
    first: list[Part],
    rest: Iterator[Part],
    by: Keys | None,
    runner: Runner,
    checkpoint: PathLike | None,
) -> pd.DataFrame:
    """The table of fits to the parts of `read_ahead` and those after them. `first` is emptied."""
    settings = runner.settings

    def parts() -> Iterator[Part]:
        while first:
            yield first.pop(0)
        yield from rest

    # Deaths of every cause must meet their one exposure, which comes in another file.
    causes = () if can_fit(first[0].frame.columns) else first[0].causes
    joined_by = {*tied_keys(settings), *causes}
    spread_by = [name for name in likely_keys(first, by) if name not in joined_by]
    with ExitStack() as stack:
        packed = stack.enter_context(scratch())
        with scratch() as rows:
            shuffle = Shuffle(rows, parts(), spread_by, BATCH_ROWS)
            batches = _pack_all(shuffle, spread_by, by, settings, packed)
        intervals = batches[0].intervals.append([b.intervals for b in batches[1:]]).unique()

        def whole() -> Iterator[Schedules]:
            return (_unpark(packed, batch, intervals.sort_values()) for batch in batches)

        store = open_checkpoint(checkpoint, whole(), settings)
        total = sum(len(batch.keys) for batch in batches)
        advance = stack.enter_context(progress_bar(None, total, settings.law.name))
        fits = fit_batches(whole(), total, runner, store, advance)
        return _joined(fits, list(batches[0].keys.columns))


def _joined(batches: Iterator[FitState], keys: list[Hashable]) -> pd.DataFrame:
    """One table in the order of its keys, and one warning."""
    tables, verdicts = [], []
    for state in batches:
        tables.append(state.table)
        verdicts.append([state.estimates.status, state.estimates.dropped])
    table = pd.concat(tables, ignore_index=True)
    tables.clear()
    order = group_rows(table, keys).first_row
    table = table.take(order).reset_index(drop=True)
    warn_of_trouble(lambda: table, table[keys], *np.concatenate(verdicts, axis=1)[:, order])
    return table


def _pack_all(
    shuffle: Shuffle,
    spread_by: Sequence[Hashable],
    by: Keys | None,
    settings: Settings,
    spill: Spill,
) -> list[_Packed]:
    """Every batch is packed before any is fitted: a fault in the data then costs no work, and all
    can be put on the same intervals, which compile once."""
    extra = [] if settings.weights is None else [settings.weights]
    batches: list[_Packed] = []

    def pack_first() -> _Packed:
        """Pack the first batch, which settles the keys and is a random sample of the schedules."""
        schedules = pack(
            shuffle.frame(shuffle.batches[0]), by, extra=extra, keys=covariate_keys(settings)
        )
        check_keys(spread_by, list(schedules.keys))
        check_scale(schedules)
        return _park(spill, fill_gaps(schedules, settings))

    def pack_later(batch: slice) -> _Packed:
        return _park(spill, fill_gaps(shuffle.pack(batch, list(batches[0].keys), extra), settings))

    while True:
        try:
            batches.append(pack_first())
            for packed in side_by_side(pack_later, shuffle.batches[1:]):
                batches.append(packed)
            return batches
        except InputError:
            if not shuffle.tell_files_apart(shuffle.batches[len(batches)]):
                raise
            batches.clear()


def _park(spill: Spill, schedules: Schedules) -> _Packed:
    intervals = pd.MultiIndex.from_arrays([schedules.age, schedules.width])
    values = {name: spill.put(values) for name, values in schedules.values.items()}
    return _Packed(schedules.keys, intervals, spill.put(schedules.present), values)


def _unpark(spill: Spill, batch: _Packed, intervals: pd.MultiIndex) -> Schedules:
    places = intervals.get_indexer(batch.intervals)

    def widened(parked: Parked, absent: float) -> np.ndarray:
        if len(places) == len(intervals):
            return spill.get(parked)
        values = np.full((len(batch.keys), len(intervals)), absent, parked.dtype)
        values[:, places] = spill.get(parked)
        return values

    age, width = (intervals.get_level_values(level).to_numpy(float, copy=True) for level in (0, 1))
    values = {name: widened(parked, np.nan) for name, parked in batch.values.items()}
    return Schedules(batch.keys, age, width, widened(batch.present, False), values)
