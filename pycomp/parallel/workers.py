"""Runs tasks on threads, or on an executor, and hands their results back in order."""

import itertools
import math
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import closing
from typing import Any, Protocol, TypeVar

import numpy as np

from pycomp.errors import InputError
from pycomp.parallel.time_limit import current_limit

T = TypeVar("T")
Arguments = Iterable[tuple[Any, ...]]

LARGEST_TASK = 32_768
_MOST_THREADS = 1024
_MOST_REMOTE = 100_000
# Seconds that a method may still spend on tasks after Ctrl-C, to check the runs that it has.
_GRACE = 0.5
_thread = threading.local()


def stop_flag() -> np.ndarray:
    """One integer that turns 1 when the calling thread's task is abandoned. Long compiled loops poll it."""
    if not hasattr(_thread, "stop"):
        _thread.stop = np.zeros(1, np.int64)
    return _thread.stop


class CallQueue(Protocol):
    """The calls of one task, wherever they run. `width` of them can run at once."""

    width: int

    def submit(self, arguments: tuple[Any, ...]) -> None: ...

    def ready(self, timeout: float) -> bool:
        """Wait a while for the oldest call."""

    def take(self) -> Any:
        """The result of the oldest call, which is ready."""

    def close(self) -> None:
        """Abandon the calls that are left."""


class Workers:
    """Where tasks run. Tasks are picklable and pure, so that their results do not depend on it.

    `executor` is a Dask client or a `concurrent.futures` executor, and stays open. `count` is then how many tasks it
    can run at once, if it does not say so itself.
    """

    def __init__(self, count: int | None = None, executor: Any = None) -> None:
        most = _MOST_THREADS if executor is None else _MOST_REMOTE
        whole = isinstance(count, int | np.integer) and not isinstance(count, bool)
        if count is not None and not (whole and 1 <= count <= most):
            raise InputError(f"workers must be a whole number from 1 to {most}, not {count!r}.")
        if executor is not None and (isinstance(executor, type) or not callable(getattr(executor, "submit", None))):
            raise InputError(
                "executor must be a Dask client, as in distributed.Client(address), or a concurrent.futures executor, "
                f"not {executor!r}."
            )
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        self.count = int(count or getattr(executor, "_max_workers", cores))
        self.executor = executor
        self.count_given = count is not None
        self._deadline = math.inf

    @property
    def interrupted(self) -> bool:
        return self._deadline < math.inf

    def interrupt(self) -> None:
        """Note a Ctrl-C that was caught. In a moment, `map` raises it again."""
        self._deadline = min(self._deadline, time.monotonic() + _GRACE)

    def map(self, task: Callable[..., T], arguments: Arguments) -> Generator[T, None, None]:
        """Yield `task(*each)` in order, with only a few under way, so that memory stays bounded.

        The calling thread only waits, which keeps it free to notice Ctrl-C.
        """
        waiting, under_way, limit = iter(arguments), 0, current_limit()
        with closing(self._queue(task)) as queue:
            while True:
                for each in itertools.islice(waiting, max(0, 4 * queue.width + 1 - under_way)):
                    queue.submit(each)
                    under_way += 1
                if not under_way:
                    return
                self._check_time()
                limit.restart()
                while not queue.ready(timeout=0.1):
                    self._check_time()
                    # Other machines may be compiling, or busy with others' work.
                    if self.executor is None:
                        limit.enforce()
                under_way -= 1
                yield queue.take()

    def _check_time(self) -> None:
        if time.monotonic() > self._deadline:
            raise KeyboardInterrupt

    def accumulate(self, task: Callable[..., Any], arguments: Arguments, total: T) -> Generator[T, None, None]:
        """Yield `total` as each result is added to it. A checkpoint then keeps one sum, and not every result."""
        with closing(self.map(task, arguments)) as results:
            for result in results:
                total = total + result
                yield total

    def _queue(self, task: Callable[..., Any]) -> CallQueue:
        if self.executor is None or isinstance(self.executor, ThreadPoolExecutor):
            return _Threads(task, self.count, self.executor)
        from pycomp.parallel.remote import remote_queue

        return remote_queue(task, self.executor, self.count, self.count_given)


class _Threads:
    def __init__(self, task: Callable[..., Any], width: int, lent: ThreadPoolExecutor | None) -> None:
        self.width, self._task, self._lent = width, task, lent
        self._pool = lent or ThreadPoolExecutor(width)
        self._stop = np.zeros(1, np.int64)
        self._pending: deque[Future[Any]] = deque()

    def submit(self, arguments: tuple[Any, ...]) -> None:
        try:
            self._pending.append(self._pool.submit(self._call, arguments))
        except RuntimeError as error:
            raise InputError(f"The threads take no task: {error}. Pass an open executor, or fewer workers.") from error

    def ready(self, timeout: float) -> bool:
        return self._pending[0].done() or bool(wait([self._pending[0]], timeout).done)

    def take(self) -> Any:
        return self._pending.popleft().result()

    def close(self) -> None:
        self._stop[0] = 1
        for future in self._pending:
            future.cancel()
        if not self._lent:
            self._pool.shutdown(wait=False)

    def _call(self, arguments: tuple[Any, ...]) -> Any:
        _thread.stop = self._stop
        try:
            return self._task(*arguments)
        finally:
            del _thread.stop


def interruptibly(task: Callable[..., T], *arguments: Any) -> T:
    """Call `task` on another thread: one that is in compiled code would not notice Ctrl-C."""
    (result,) = Workers(1).map(task, [arguments])
    return result


def chunks(first: int, count: int, largest: int = LARGEST_TASK) -> Generator[tuple[int, int], None, None]:
    """Split runs into `(first, count)` tasks. The split never depends on the workers, so neither do sums."""
    size = min(largest, max(64, -(-count // 16)))
    for start in range(first, first + count, size):
        yield start, min(size, first + count - start)
