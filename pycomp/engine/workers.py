"""Runs tasks on threads and hands their results back in order."""

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

import numpy as np

from pycomp.errors import InputError

T = TypeVar("T")
_thread = threading.local()


def stop_flag() -> np.ndarray:
    """One integer that turns 1 when the calling thread's task is abandoned. Long compiled loops poll it."""
    if not hasattr(_thread, "stop"):
        _thread.stop = np.zeros(1, np.int64)
    return _thread.stop


class Workers:
    """Where tasks run. Tasks are picklable and pure, so that their results do not depend on it."""

    def __init__(self, count: int | None = None, executor: Any = None) -> None:
        if count is None:
            count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        if isinstance(count, bool) or not isinstance(count, int | np.integer) or not 1 <= count <= 1024:
            raise InputError(f"workers must be a whole number from 1 to 1024, not {count!r}.")
        self.count = int(count)
        self.executor = executor

    def map(self, task: Callable[..., T], arguments: Iterable[tuple[Any, ...]]) -> Generator[T, None, None]:
        """Yield `task(*each)` in order, with only a few under way, so that memory stays bounded.

        The calling thread only waits, which keeps it free to notice Ctrl-C.
        """
        stop = np.zeros(1, np.int64)
        pending: deque[Future[T]] = deque()
        pool = ThreadPoolExecutor(self.count, initializer=setattr, initargs=(_thread, "stop", stop))
        try:
            for each in arguments:
                pending.append(pool.submit(task, *each))
                if len(pending) > 4 * self.count:
                    yield _result(pending.popleft())
            while pending:
                yield _result(pending.popleft())
        finally:
            stop[0] = 1
            pool.shutdown(wait=False, cancel_futures=True)


def _result(future: Future[T]) -> T:
    while not future.done():
        wait([future], timeout=0.1)
    return future.result()


def chunks(first: int, count: int, largest: int = 32_768) -> Generator[tuple[int, int], None, None]:
    """Split runs into `(first, count)` tasks. The split never depends on the workers, so neither do sums."""
    size = min(largest, max(64, -(-count // 16)))
    for start in range(first, first + count, size):
        yield start, min(size, first + count - start)
