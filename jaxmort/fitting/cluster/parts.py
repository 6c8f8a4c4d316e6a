"""Batches cut into parts, which are fitted anywhere and in any order, and joined again."""

from collections.abc import Iterable, Iterator
from typing import Any

import jax
import numpy as np

from jaxmort.engine.summary import Estimates
from jaxmort.fitting.cluster.checkpoint import Checkpoint, as_begun, open_checkpoint
from jaxmort.fitting.cluster.runners import Runner, make_runner
from jaxmort.fitting.settings import Prepared, Settings, prepare_fit
from jaxmort.fitting.state import FitState
from jaxmort.fitting.ties.structure import tie_groups
from jaxmort.io.paths import PathLike
from jaxmort.runtime.progress import Progress, progress_bar
from jaxmort.schedules.packing import Schedules

#: Parts grow, up to a limit, so that a long run has about this many files and tasks.
_PARTS_A_RUN, _MOST_GROWTH = 128, 16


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
    runner.job = total

    def parts() -> Iterator[tuple[Any, Schedules | None]]:
        size = 0
        for number, schedules in enumerate(batches):
            batch = _Batch(number, prepare_fit(schedules, settings))
            for rows, estimates in checkpoint.read(number) if checkpoint else ():
                advance(batch.add(rows, estimates))
            if not batch.left:
                yield (batch, None), None
                continue
            size = size or _grown(runner.part_size(), total)
            groups = tie_groups(schedules.keys, settings)
            for rows in cut(groups, np.flatnonzero(batch.is_left), size):
                yield (batch, rows), schedules.take(rows)

    for (batch, rows), estimates in runner.run(parts()):
        if rows is not None:
            if checkpoint:
                checkpoint.write(batch.number, rows, estimates)
            advance(batch.add(rows, estimates))
        if not batch.left:
            yield FitState(settings, batch.prepared, batch.estimates)


def cut(groups: np.ndarray, rows: np.ndarray, size: int) -> Iterator[np.ndarray]:
    """The rows in sorted parts of `size`, or as many more as it takes to keep a group whole."""
    rows = rows[np.argsort(groups[rows], kind="stable")]
    groups, start = groups[rows], 0
    while start < len(rows):
        stop = int(np.searchsorted(groups, groups[min(start + size, len(rows)) - 1], "right"))
        yield np.sort(rows[start:stop])
        start = stop


def _grown(size: int, total: int) -> int:
    return size * min(max(total // (size * _PARTS_A_RUN), 1), _MOST_GROWTH)
