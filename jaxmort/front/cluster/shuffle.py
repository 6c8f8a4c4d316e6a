"""Tidy parts of any total size, regrouped on disk into batches of whole schedules."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from ...errors import InputError
from ..io.ages import key_columns
from ..io.combine import combine, labels_of
from ..io.table import Part
from ..keys import group_rows, infer_keys
from ..schedules import Keys
from .spill import Load, Spill, runs_of_slots

_OWNER = "jaxmort.part"
_LABELS = ("sheet", "file")


class Shuffle:
    """Rows that agree in `keys` come out in one frame, as `combine` would have made it."""

    def __init__(
        self, spill: Spill, parts: Iterable[Part], keys: Sequence[Hashable], rows: int
    ) -> None:
        self._spill, self._keys, self._rows = spill, keys, rows
        self._parts: list[Part] = []  # without their rows
        self._kinds: dict[Hashable, tuple[Part, list[Load]]] = {}  # by columns and their types
        self._labels: dict[str, pd.Index] = {}
        waiting: dict[Hashable, list[pd.DataFrame]] = {}
        held = 0
        for part in parts:
            kind = (*part.frame.dtypes.items(), part.counts_on_new_year)
            self._parts.append(replace(part, frame=pd.DataFrame()))
            self._kinds.setdefault(kind, (self._parts[-1], []))
            owner = np.full(len(part.frame), len(self._parts) - 1, np.int32)
            waiting.setdefault(kind, []).append(part.frame.assign(**{_OWNER: owner}))
            held += len(owner)
            if held >= rows:
                self._park(waiting)
                held = 0
        self._park(waiting)

    def frames(self) -> Iterator[pd.DataFrame]:
        loads = [load for _, loads in self._kinds.values() for load in loads]
        for slots in runs_of_slots(loads, self._rows):
            yield combine([self._fetch(*kind, slots) for kind in self._kinds.values()]).frame

    def tell_files_apart(self, frame: pd.DataFrame) -> bool:
        """If a frame repeats an age, make the sheet or the file a key of later frames, as
        `combine` does. False if that cannot help."""
        if frame.duplicated([*key_columns(frame), "age"]).any():
            for name in _LABELS:
                labels = labels_of(self._parts, name)
                if len(set(labels)) > 1 and name not in frame.columns:
                    self._labels[name] = pd.Index(labels)
                    return True
        return False

    def _park(self, waiting: dict[Hashable, list[pd.DataFrame]]) -> None:
        for kind in list(waiting):
            frame = pd.concat(waiting.pop(kind), ignore_index=True)
            pieces = max(len(frame) // self._rows, 1)
            for start, stop in pairwise(np.linspace(0, len(frame), pieces + 1).astype(int)):
                rows = frame.iloc[start:stop]
                self._kinds[kind][1].append(Load(self._spill, rows, self._keys))

    def _fetch(self, part: Part, loads: list[Load], slots: slice) -> Part:
        frame = pd.concat([load.fetch(slots) for load in loads], ignore_index=True)
        owner = frame.pop(_OWNER).to_numpy()
        for name, labels in self._labels.items():
            frame.insert(0, name, labels.take(owner))
        return replace(part, frame=frame, labels={})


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
