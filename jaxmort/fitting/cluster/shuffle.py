"""Tidy parts of any total size, regrouped on disk into batches of whole schedules."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxmort.errors import InputError
from jaxmort.fitting.cluster.spill import Load, Runs, Spill, runs_of_slots
from jaxmort.fitting.cluster.threads import side_by_side
from jaxmort.fitting.intake import pack
from jaxmort.io.ages import key_columns
from jaxmort.io.combine import PART_LABELS, combine, labels_of
from jaxmort.io.keys import group_rows
from jaxmort.io.table import Part
from jaxmort.schedules.packing import Schedules

_OWNER, _NUMBER = "jaxmort.part", "jaxmort.schedule"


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
            for name in PART_LABELS:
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
