"""Batches cut into parts, which are fitted anywhere and in any order, and joined again."""

import time
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any

import jax
import numpy as np

from jaxmort.engine.summary import Estimates
from jaxmort.fitting.cluster.checkpoint import Checkpoint, as_begun, open_checkpoint
from jaxmort.fitting.cluster.runners import Runner, make_runner
from jaxmort.fitting.run import with_zeros_heeded
from jaxmort.fitting.settings import Prepared, Settings, prepare_fit
from jaxmort.fitting.state import FitState
from jaxmort.fitting.ties.structure import refuse_overflow, tie_groups
from jaxmort.io.paths import PathLike
from jaxmort.runtime.progress import Progress, progress_bar
from jaxmort.schedules.packing import Schedules

#: Parts grow, up to a limit, so that a long run has about this many files and tasks.
_PARTS_A_RUN, _MOST_GROWTH = 128, 16
#: A part should take no longer than this, since it is the work that a killed run loses.
_SECONDS_A_PART = 30.0
_FIRST_PART, _LEAST_PART = 8192, 512


class _Pace:
    """The size of the next part, from the time that the last one took."""

    def __init__(self, runner: Runner, total: int) -> None:
        self._runner, self._total, self._timely = runner, total, _FIRST_PART

    @cached_property
    def _most(self) -> int:
        size = self._runner.part_size()
        return size * min(max(self._total // (size * _PARTS_A_RUN), 1), _MOST_GROWTH)

    def size(self) -> int:
        return min(self._timely, self._most)

    def note(self, schedules: int, seconds: float) -> None:
        self._timely = max(int(schedules * _SECONDS_A_PART / max(seconds, 1e-6)), _LEAST_PART)


class _Batch:
    """Schedules whose estimates come in part by part."""

    def __init__(self, number: int, prepared: Prepared) -> None:
        self.number, self.prepared = number, prepared
        self.is_left = np.ones(len(prepared.schedules), bool)
        self.left = len(self.is_left)
        self.estimates: Any = None

    def add(self, rows: np.ndarray, estimates: Estimates) -> int:
        """Take in a part, and count the schedules that are new."""
        if self.estimates is None:
            self.estimates = jax.tree.map(
                lambda part: np.empty((len(self.is_left), *part.shape[1:]), part.dtype), estimates
            )
        for whole, part in zip(*map(jax.tree.leaves, (self.estimates, estimates)), strict=True):
            whole[rows] = part
        new = int(np.count_nonzero(self.is_left[rows]))
        self.is_left[rows], self.left = False, self.left - new
        return new


def fit_in_parts(
    schedules: Schedules,
    settings: Settings,
    client: Any,
    checkpoint: PathLike | None,
    progress: bool | None,
) -> FitState:
    """`fit_schedules`, on a client's workers or with a checkpoint."""
    runner = make_runner(as_begun(checkpoint, settings), client)
    settings = runner.settings
    total, store = len(schedules), open_checkpoint(checkpoint, [schedules], settings)
    with progress_bar(progress, total, settings.law.name) as advance:
        (state,) = fit_batches([schedules], total, runner, store, advance)
    return state


def fit_batches(
    batches: Iterable[Schedules],
    total: int,
    runner: Runner,
    checkpoint: Checkpoint | None,
    progress: Progress | None,
) -> Iterator[FitState]:
    """The fits of each batch as it is finished. Batches are taken only as the runner needs them,
    and the next is begun while the last parts of one are still out."""
    settings, advance = runner.settings, progress or (lambda count: None)
    runner.job, pace = total, _Pace(runner, total)

    def parts() -> Iterator[tuple[Any, Schedules | None]]:
        for number, schedules in enumerate(batches):
            batch = _Batch(number, prepare_fit(schedules, settings))
            for rows, estimates in checkpoint.read(number) if checkpoint else ():
                advance(batch.add(rows, estimates))
            if not batch.left:
                yield (batch, None, None), None
                continue
            groups = tie_groups(schedules.keys, settings)
            for rows in cut(groups, np.flatnonzero(batch.is_left), pace.size):
                yield (batch, rows, time.monotonic()), schedules.take(rows)

    for (batch, rows, begun), estimates in runner.run(parts()):
        if rows is not None:
            pace.note(len(rows), time.monotonic() - begun)
            if checkpoint:
                checkpoint.write(batch.number, rows, estimates)
            advance(batch.add(rows, estimates))
        if not batch.left:
            if settings.predates_format_3:
                refuse_overflow(batch.prepared.schedules.keys, settings)
                with_zeros_heeded(batch.prepared, settings, batch.estimates)
            yield FitState(settings, batch.prepared, batch.estimates)


def cut(groups: np.ndarray, rows: np.ndarray, size: Callable[[], int]) -> Iterator[np.ndarray]:
    """The rows in sorted parts of `size()`, or as many more as it takes to keep a group whole."""
    rows = rows[np.argsort(groups[rows], kind="stable")]
    groups, start = groups[rows], 0
    while start < len(rows):
        stop = int(np.searchsorted(groups, groups[min(start + size(), len(rows)) - 1], "right"))
        yield np.sort(rows[start:stop])
        start = stop
