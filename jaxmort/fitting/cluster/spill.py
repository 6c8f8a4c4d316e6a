"""Rows parked on disk, so that those of one schedule can be fetched together."""

import math
import os
import tempfile
import threading
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from io import BufferedRandom
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxmort.errors import InputError
from jaxmort.io.ages import key_columns
from jaxmort.io.keys import group_rows

#: Rows go to slots by a hash of their keys, and a batch is a run of slots. So the number of
#: batches need not be known before all is read.
SLOTS = 2**12


class Parked(NamedTuple):
    offset: int
    dtype: np.dtype
    shape: tuple[int, ...]


class Spill:
    """Arrays in one scratch file, which threads may share."""

    def __init__(self, file: BufferedRandom) -> None:
        self._file, self._lock = file, threading.Lock()

    def put(self, values: np.ndarray) -> Parked:
        try:
            with self._lock:
                offset = self._file.seek(0, os.SEEK_END)
                self._file.write(values.ravel().view(np.uint8).data)
                self._file.flush()
        except OSError as error:
            raise InputError(
                f"Cannot write scratch data in {tempfile.gettempdir()} ({error.strerror}). Point "
                "TMPDIR at a disk with more room."
            ) from None
        return Parked(offset, values.dtype, values.shape)

    def get(self, parked: Parked, start: int = 0, stop: int | None = None) -> np.ndarray:
        rows, *rest = parked.shape
        values = np.empty(((rows if stop is None else stop) - start, *rest), parked.dtype)
        with self._lock:
            self._file.seek(parked.offset + start * math.prod(rest) * values.itemsize)
            self._file.readinto(values.reshape(-1).view(np.uint8).data)
        return values


@contextmanager
def scratch() -> Iterator[Spill]:
    """The file has no name, so not even a killed process leaves it behind."""
    file = tempfile.TemporaryFile(prefix="jaxmort-")  # noqa: SIM115
    try:
        yield Spill(file)
    finally:
        with suppress(OSError):  # on a full disk, closing fails as the write did
            file.close()


class Runs(NamedTuple):
    """A frame, with its keys written once for each run of rows that share them."""

    keys: pd.DataFrame
    lengths: np.ndarray
    numbers: dict[Hashable, np.ndarray]  # ages, widths and measures

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "Runs":
        # Whatever is not plain numbers counts as a key here, since keys keep their types.
        names = [n for n in frame.columns if n in key_columns(frame) or not _is_plain(frame[n])]
        runs = group_rows(frame, names)
        keys = frame[names].take(runs.run_start).reset_index(drop=True)
        numbers = {name: frame[name].to_numpy() for name in frame.columns if name not in names}
        return cls(keys, runs.run_length, numbers)

    @classmethod
    def join(cls, parts: Sequence["Runs"]) -> "Runs":
        keys, lengths, numbers = zip(*parts, strict=True)
        joined = {name: np.concatenate([part[name] for part in numbers]) for name in numbers[0]}
        return cls(pd.concat(keys, ignore_index=True), np.concatenate(lengths), joined)

    def rows_of(self, order: np.ndarray) -> np.ndarray:
        """The order of the rows that puts the runs in this order."""
        lengths = self.lengths[order]
        rows = np.repeat(np.cumsum(self.lengths)[order] - np.cumsum(lengths), lengths)
        rows += np.arange(len(rows))
        return rows

    def frame(self) -> pd.DataFrame:
        keys = self.keys.take(np.repeat(np.arange(len(self.keys)), self.lengths))
        return pd.DataFrame({**keys.reset_index(drop=True), **self.numbers}, copy=False)


class Load:
    """Runs on disk, in order of slot. Only the distinct labels of text keys stay in memory."""

    def __init__(self, spill: Spill, runs: Runs, keys: Sequence[Hashable]) -> None:
        slots = _slots(runs.keys, [name for name in keys if name in runs.keys.columns])
        order = np.argsort(slots, kind="stable")
        lengths, rows = runs.lengths[order], runs.rows_of(order)
        # Where each slot begins, and then where the last one ends.
        self._first_run = np.searchsorted(slots[order], np.arange(SLOTS + 1))
        self.first_row = np.append(0, np.cumsum(lengths))[self._first_run]
        self._lengths = _Column(spill, lengths, slice(None))
        self._keys = {name: _Column(spill, column, order) for name, column in runs.keys.items()}
        self._numbers = {name: _Column(spill, v, rows) for name, v in runs.numbers.items()}

    def fetch(self, slots: slice) -> Runs:
        runs, rows = (
            first[[slots.start, slots.stop]] for first in (self._first_run, self.first_row)
        )
        keys = {name: column.get(*runs) for name, column in self._keys.items()}
        return Runs(
            pd.DataFrame({name: pd.Series(v, dtype=v.dtype) for name, v in keys.items()}),
            self._lengths.get(*runs),
            {name: column.get(*rows) for name, column in self._numbers.items()},
        )


class _Column:
    """Values on disk in few bytes, which come back in the type that they had."""

    def __init__(self, spill: Spill, column: Any, order: np.ndarray | slice) -> None:
        self._spill, self._dtype, self._labels = spill, column.dtype, None
        if not _is_plain(column):
            column, self._labels = column.array.factorize(use_na_sentinel=False)
        values = np.asarray(column)
        if values.dtype.kind in "iu" and values.min() >= 0:
            values = values.astype(np.min_scalar_type(values.max()))
        self._parked = spill.put(values[order])

    def get(self, start: int, stop: int) -> Any:
        values = self._spill.get(self._parked, int(start), int(stop))
        if self._labels is None:
            return values.astype(self._dtype, copy=False)
        return self._labels.take(values.astype(np.intp))


def runs_of_slots(loads: Sequence[Load], rows: int) -> list[slice]:
    """Even runs of at most about `rows` rows. None is empty."""
    reach = np.sum([load.first_row[1:] for load in loads], axis=0)
    runs = -(-int(reach[-1]) // rows)
    stops = np.unique(np.searchsorted(reach, -(-np.arange(1, runs + 1) * reach[-1] // runs))) + 1
    return list(map(slice, [0, *stops[:-1].tolist()], stops.tolist()))


def _is_plain(column: Any) -> bool:
    return isinstance(column.dtype, np.dtype) and column.dtype.kind != "O"


def _slots(frame: pd.DataFrame, keys: Sequence[Hashable]) -> np.ndarray:
    hashes = np.zeros(len(frame), np.uint64)
    for name in keys:
        salted = _hashes(frame[name]) ^ pd.util.hash_array(np.array([str(name)], object))
        # A file that lacks a key has it missing once the files are stacked.
        hashes += np.where(frame[name].isna(), np.uint64(0), pd.util.hash_array(salted))
    return (hashes % SLOTS).astype(np.uint16)


def _hashes(labels: pd.Series) -> np.ndarray:
    """The same for 12, 12.0 and "12": files may type one key differently."""
    codes, distinct = pd.factorize(labels, use_na_sentinel=False)
    if distinct.dtype.kind in "iuf":
        return pd.util.hash_array(distinct.to_numpy(float, na_value=np.nan) + 0.0)[codes]
    texts = np.array(list(map(str, distinct)), object)
    numbers = pd.to_numeric(texts, errors="coerce").astype(float) + 0.0
    return np.where(np.isnan(numbers), *map(pd.util.hash_array, (texts, numbers)))[codes]
