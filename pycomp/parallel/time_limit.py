"""Abandons a task that runs on long after `max_seconds`. Methods look at the time only between their tasks."""

import contextlib
import math
import time
from collections.abc import Iterator
from contextvars import ContextVar

from pycomp.native.ahead import compiling

# Seconds that a task may still take: no ordinary one is cut, and the result so far has its checks.
_LEAST_PATIENCE = 10.0


class TimeLimit:
    """Once `seconds` have passed, no task is awaited for as long again. Compiling does not count."""

    def __init__(self, seconds: float) -> None:
        self.enforced, self._patience = False, max(_LEAST_PATIENCE, seconds)
        self._since = time.monotonic() + seconds

    def restart(self) -> None:
        self._since = max(self._since, time.monotonic())

    def enforce(self) -> None:
        """Methods then conclude as they do after Ctrl-C."""
        if compiling():
            self.restart()
        if time.monotonic() > self._since + self._patience:
            self.enforced = True
            raise KeyboardInterrupt


_LIMIT: ContextVar[TimeLimit | None] = ContextVar("limit", default=None)


def current_limit() -> TimeLimit:
    return _LIMIT.get() or TimeLimit(math.inf)


@contextlib.contextmanager
def time_limit(seconds: float | None) -> Iterator[TimeLimit]:
    token = _LIMIT.set(limit := TimeLimit(seconds or math.inf))
    try:
        yield limit
    finally:
        _LIMIT.reset(token)
