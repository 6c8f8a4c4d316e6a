"""Work on several batches at once, without holding them all."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

#: Each thread holds a batch, so this bounds the memory whatever the number of cores.
_THREADS = 2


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
