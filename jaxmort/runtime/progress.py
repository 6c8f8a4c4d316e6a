"""A progress bar on standard error, for work that turns out to be long."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from jaxmort.runtime.blocks import Progress


@contextmanager
def progress_bar(show: bool | None, total: int, label: str) -> Iterator[Progress | None]:
    """With `show=None`, the bar appears on a terminal once a second has passed."""
    if show is False or (show is None and not (sys.stderr and sys.stderr.isatty())):
        yield None
        return
    from tqdm import tqdm

    delay = 0 if show else 1
    with tqdm(total=total, desc=label, unit=" schedules", delay=delay, leave=bool(show)) as bar:
        yield bar.update
