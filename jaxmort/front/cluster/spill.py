"""Rows parked on disk, so that those of one schedule can be fetched together."""

import tempfile
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError
from ..keys import group_rows

#: Rows go to slots by a hash of their keys, and a batch is a run of slots. So the number of
#: batches need not be known before all is read.
SLOTS = 2**14


class Parked(NamedTuple):
    offset: int
    dtype: np.dtype
    shape: tuple[int, ...]


class Spill:
    """Arrays in one scratch file."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._end = file, 0

    def put(self, values: np.ndarray) -> Parked:
        parked = Parked(self._end, values.dtype, values.shape)
        try:
            self._file.seek(self._end)
            self._file.write(values.ravel().view(np.uint8).data)
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"Cannot write scratch data in {tempfile.gettempdir()} ({error.strerror}). Point "
                "TMPDIR at a disk with more room."
            ) from None
        self._end += values.nbytes
        return parked

    def get(self, parked: Parked, start: int = 0, stop: int | None = None) -> np.ndarray:
        rows, *rest = parked.shape
        values = np.empty(((rows if stop is None else stop) - start, *rest), parked.dtype)
        self._file.seek(parked.offset + start * int(np.prod(rest)) * values.itemsize)
        self._file.readinto(values.reshape(-1).view(np.uint8).data)  # type: ignore[attr-defined]
        return values


@contextmanager
def scratch() -> Iterator[Spill]:
    """The file has no name, so not even a killed process leaves it behind."""
    with tempfile.TemporaryFile(prefix="jaxmort-") as file:
        yield Spill(file)


class Load:
    """A frame on disk, in order of slot. Only the distinct labels of its columns stay in memory,
    which keeps their types exactly."""

    def __init__(self, spill: Spill, frame: pd.DataFrame, keys: Sequence[Hashable]) -> None:
        slots = _slots(frame, [name for name in keys if name in frame.columns])
        order = np.argsort(slots, kind="stable")
        self.counts = np.bincount(slots, minlength=SLOTS).astype(np.int32)
        self._spill = spill
        self._columns: dict[Hashable, tuple[Parked, Any]] = {}
        for name, column in frame.items():
            if isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
                values, labels = column.to_numpy(), None
            else:
                codes, labels = column.array.factorize(use_na_sentinel=False)
                values = codes.astype(np.int32)
            self._columns[name] = (spill.put(values[order]), labels)

    def fetch(self, slots: slice) -> pd.DataFrame:
        start = int(self.counts[: slots.start].sum())
        stop = start + int(self.counts[slots].sum())
        columns = {}
        for name, (parked, labels) in self._columns.items():
            values = self._spill.get(parked, start, stop)
            values = values if labels is None else labels.take(values)
            columns[name] = pd.Series(values, dtype=values.dtype, copy=False)
        return pd.DataFrame(columns, copy=False)


def runs_of_slots(loads: Sequence[Load], rows: int) -> list[slice]:
    """Even runs of at most about `rows` rows. None is empty."""
    reach = np.cumsum(sum(load.counts.astype(np.int64) for load in loads))
    runs = -(-int(reach[-1]) // rows)
    stops = np.unique(np.searchsorted(reach, -(-np.arange(1, runs + 1) * reach[-1] // runs))) + 1
    return list(map(slice, [0, *stops[:-1].tolist()], stops.tolist()))


def _slots(frame: pd.DataFrame, keys: Sequence[Hashable]) -> np.ndarray:
    runs = group_rows(frame, keys)
    hashes = np.zeros(len(runs.first_row), np.uint64)
    for name in keys:
        labels = pd.Series(frame[name].array.take(runs.first_row))
        salt = pd.util.hash_array(np.array([str(name)], object))
        # A file that lacks a key has it missing once the files are stacked.
        hashes += np.where(labels.isna(), np.uint64(0), pd.util.hash_array(_hashes(labels) ^ salt))
    return np.repeat((hashes % SLOTS).astype(np.uint16)[runs.run_schedule], runs.run_length)


def _hashes(labels: pd.Series) -> np.ndarray:
    """The same for 12, 12.0 and "12": files may type one key differently."""
    codes, distinct = pd.factorize(labels, use_na_sentinel=False)
    if distinct.dtype.kind in "iuf":
        return pd.util.hash_array(distinct.to_numpy(float, na_value=np.nan) + 0.0)[codes]
    texts = np.array(list(map(str, distinct)), object)
    numbers = pd.to_numeric(texts, errors="coerce").astype(float) + 0.0
    return np.where(np.isnan(numbers), *map(pd.util.hash_array, (texts, numbers)))[codes]
