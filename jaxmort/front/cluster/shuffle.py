"""Tidy parts of any total size, regrouped on disk into batches of whole schedules."""

from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ..io.ages import key_columns
from ..io.combine import combine, labels_of
from ..io.table import Part
from ..keys import group_rows, infer_keys
from ..schedules import Keys, Schedules, pack
from .spill import Load, Runs, Spill, runs_of_slots

_OWNER, _NUMBER = "jaxmort.part", "jaxmort.schedule"
_LABELS = ("sheet", "file")
#: Each holds a batch, so this bounds the memory whatever the number of cores.
_THREADS = 2


class Shuffle:
    """Rows that agree in `keys` come out in one frame, as `combine` would have made it."""

    def __init__(
        self, spill: Spill, parts: Iterable[Part], keys: Sequence[Hashable], rows: int
    ) -> None:
        self._parts: list[Part] = []  # without their rows
        self._kinds: dict[Hashable, tuple[Part, list[Load]]] = {}  # by columns and their types
        self._labels: dict[str, pd.Index] = {}

        def park(pile: dict[Hashable, list[Runs]]) -> dict[Hashable, Load]:
            return {kind: Load(spill, Runs.join(runs), keys) for kind, runs in pile.items()}

        for loads in side_by_side(park, self._piles(parts, rows)):
            for kind, load in loads.items():
                self._kinds[kind][1].append(load)
        every = [load for _, loads in self._kinds.values() for load in loads]
        #: What `frame` takes.
        self.batches = runs_of_slots(every, rows)

    def frame(self, batch: slice) -> pd.DataFrame:
        parts = []
        for part, loads in self._kinds.values():
            order = [*reversed(self._labels), *part.frame.columns]
            parts.append(replace(part, frame=self._fetch(loads, batch).frame()[order], labels={}))
        return combine(parts).frame

    def pack(self, batch: slice, keys: Sequence[Hashable], extra: Sequence[str]) -> Schedules:
        """`pack` of the batch's frame, by keys that have served for another batch."""
        (part, loads), *others = self._kinds.values()
        if not others and set(keys) <= {*self._labels, *key_columns(part.frame)}:
            with suppress(InputError):  # raised again below, in terms of the real keys
                return _pack_runs(self._fetch(loads, batch), keys, extra)
        return pack(self.frame(batch), keys, extra=extra)

    def tell_files_apart(self, batch: slice) -> bool:
        """If a batch repeats an age, make the sheet or the file a key from now on, as `combine`
        does. False if that cannot help."""
        frame = self.frame(batch)
        if frame.duplicated([*key_columns(frame), "age"]).any():
            for name in _LABELS:
                labels = labels_of(self._parts, name)
                if len(set(labels)) > 1 and name not in frame.columns:
                    self._labels[name] = pd.Index(labels)
                    return True
        return False

    def _piles(self, parts: Iterable[Part], rows: int) -> Iterator[dict[Hashable, list[Runs]]]:
        """Small files joined and large ones cut, into piles of about `rows` rows."""
        pile: dict[Hashable, list[Runs]] = {}
        held = 0
        for number, part in enumerate(parts):
            kind = (*part.frame.dtypes.items(), part.counts_on_new_year)
            self._parts.append(replace(part, frame=pd.DataFrame(columns=part.frame.columns)))
            self._kinds.setdefault(kind, (self._parts[-1], []))
            for start in range(0, len(part.frame), rows):
                runs = Runs.of(part.frame.iloc[start : start + rows])
                runs.keys[_OWNER] = number
                pile.setdefault(kind, []).append(runs)
                held += int(runs.lengths.sum())
                if held >= rows:
                    yield pile
                    pile, held = {}, 0
        yield pile

    def _fetch(self, loads: list[Load], slots: slice) -> Runs:
        runs = Runs.join([load.fetch(slots) for load in loads])
        owner = runs.keys.pop(_OWNER).to_numpy()
        for name, labels in self._labels.items():
            runs.keys[name] = labels.take(owner)
        return runs


def _pack_runs(runs: Runs, keys: Sequence[Hashable], extra: Sequence[str]) -> Schedules:
    """Keys are compared once a run and not once a row, and sorted runs pack without a scatter."""
    grouping = group_rows(runs.keys, keys)
    number, first_row = grouping.row_schedule, np.cumsum(runs.lengths) - runs.lengths
    age = runs.numbers["age"][first_row] if "age" in runs.numbers else runs.keys["age"]
    order = np.lexsort((np.asarray(age), number))
    rows, lengths = runs.rows_of(order), runs.lengths[order]
    numbers = {name: values[rows] for name, values in runs.numbers.items()}
    others = runs.keys.drop(columns=list(keys)).take(order).assign(**{_NUMBER: number[order]})
    schedules = pack(Runs(others, lengths, numbers).frame(), _NUMBER, extra=extra)
    named = runs.keys[list(keys)].take(grouping.first_row).reset_index(drop=True)
    return replace(schedules, keys=named)


def side_by_side(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    """`map` on a few threads. Unlike a pool's own, it takes an item only when there is room."""
    pool, pending = ThreadPoolExecutor(_THREADS), deque[Future]()
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > _THREADS:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def likely_keys(sample: Sequence[Part], by: Keys | None) -> list[Hashable]:
    """Columns that are constant within each schedule, judged from the first files alone.

    Those may hold a few ages of every schedule, or every age of a few.
    """
    if by is not None:
        return [by] if isinstance(by, str) else list(by)
    columns = list(sample[0].frame.columns)
    alike = [part.frame for part in sample if list(part.frame.columns) == columns]
    frame = pd.concat(alike, ignore_index=True)
    candidates = key_columns(frame)
    keys, grouping = infer_keys(frame, candidates)
    if len(keys) < len(candidates):
        cells = pd.DataFrame({"schedule": grouping.row_schedule, "age": frame["age"]})
        keys = candidates if cells.duplicated().any() else keys
    return [name for name in keys if not _is_label_of_age(frame, name)]


def check_keys(used: Sequence[Hashable], found: Sequence[Hashable]) -> None:
    """Schedules are whole only if the rows were regrouped by true keys."""
    if strays := [name for name in used if name not in found]:
        raise InputError(
            f"Cannot tell from the first files whether {strays[0]!r} tells schedules apart. "
            "Name the columns that do with --by."
        )


def _is_label_of_age(frame: pd.DataFrame, name: Hashable) -> bool:
    """Such as `age_group`. Beside many ages, a constant is rather a key that later files vary."""
    ages = frame["age"].nunique()
    head = frame.iloc[: len(frame) // 64 + 1]  # enough to clear most columns
    return (ages == 1 or frame[name].nunique() > 1) and all(
        len(group_rows(rows, [name, "age"]).first_row) == rows["age"].nunique()
        for rows in (head, frame)
    )
