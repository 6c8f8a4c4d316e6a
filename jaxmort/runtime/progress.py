"""What a user sees on standard error while work turns out to be long."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = Callable[[int], object]
#: One entry for each call under way that has asked for silence.
_silences: list[None] = []
_one_notice = threading.Lock()


@contextmanager
def progress_bar(show: bool | None, total: int, label: str) -> Iterator[Progress | None]:
    """With `show=None`, the bar appears on a terminal once a second has passed."""
    if show is False:
        _silences.append(None)
        try:
            yield None
        finally:
            _silences.pop()
    elif show is None and not _is_terminal():
        yield None
    else:
        from tqdm import tqdm

        delay = 0 if show else 1
        with tqdm(total=total, desc=label, unit=" schedules", delay=delay, leave=bool(show)) as bar:
            yield bar.update


@contextmanager
def announcing(work: str) -> Iterator[None]:
    """A line for someone who is watching, on a terminal or in a notebook. It is erased when the
    work ends."""
    is_watched = (_is_terminal() or "ipykernel" in sys.modules) and not _silences
    if not (is_watched and _one_notice.acquire(blocking=False)):
        yield
        return
    text = f"jaxmort: {work} ..."
    try:
        print(f"\r{text}", end="", file=sys.stderr, flush=True)
        yield
    finally:
        _one_notice.release()
        print(f"\r{' ' * len(text)}\r", end="", file=sys.stderr, flush=True)


def _is_terminal() -> bool:
    return bool(sys.stderr and sys.stderr.isatty())
