"""Compiles on other cores what a question is about to need.

numba compiles one function at a time in a process, so other processes do it, and leave their work in the disk cache.
They start only once that cache has missed. If one fails, its functions are merely compiled here, when they are needed.
"""

import atexit
import contextlib
import gc
import importlib
import os
import pkgutil
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path

# Every `callback` that may be compiled ahead, by its module's name.
CALLBACKS: list[tuple[str, Callable[[], int]]] = []

# Held while a function is compiled or loaded.
LOCK = threading.RLock()

_EXPECTED: ContextVar[tuple[str, ...] | None] = ContextVar("expected", default=None)
_STARTED: dict[str, subprocess.Popen[bytes]] = {}
_COMMAND = f"import sys; sys.path[:] = sys.argv[2:]; import {__name__} as ahead; ahead.compile_all(sys.argv[1])"
# Seconds: many times what any package takes, after which its process is given up; and between two looks at it.
_PATIENCE, _POLLING = 120, 0.02


@contextlib.contextmanager
def on_all_cores(allowed: bool) -> Iterator[None]:
    """Outside this context, `expect` does nothing."""
    token = _EXPECTED.set(() if allowed else None)
    try:
        yield
    finally:
        _EXPECTED.reset(token)


def expect(*packages: str) -> None:
    """Say that the callbacks of these packages or modules will probably be called soon."""
    if (expected := _EXPECTED.get()) is not None:
        _EXPECTED.set((*expected, *packages))


def compiling() -> bool:
    """Whether another thread holds the lock."""
    if free := LOCK.acquire(blocking=False):
        LOCK.release()
    return not free


def start_others(module: str) -> None:
    """A function of `module` must be compiled here, so the rest of what is expected is probably missing too."""
    for package in _EXPECTED.get() or ():
        if package not in _STARTED and not _holds(package, module) and not getattr(sys, "frozen", False):
            with contextlib.suppress(OSError):
                words = [sys.executable, "-c", _COMMAND, package, *map(str, sys.path)]
                quiet = subprocess.DEVNULL
                _STARTED[package] = subprocess.Popen(words, stdin=quiet, stdout=quiet, stderr=quiet)


def wait_for(module: str, path: Path) -> None:
    """If another process was given `module`, wait until it has written `path` or has ended."""
    deadline = time.monotonic() + _PATIENCE
    for process in [process for package, process in _STARTED.copy().items() if _holds(package, module)]:
        while process.poll() is None and not path.exists():
            if time.monotonic() > deadline:
                process.kill()
            time.sleep(_POLLING)


def compile_all(package: str) -> None:
    """The work of one of those processes. It is short, so it neither frees memory nor tidies up."""
    gc.disable()
    for module in pkgutil.walk_packages(getattr(importlib.import_module(package), "__path__", []), f"{package}."):
        importlib.import_module(module.name)
    for name, address in CALLBACKS:
        if _holds(package, name):
            address()
    os._exit(0)


def _holds(package: str, module: str) -> bool:
    return f"{module}.".startswith(f"{package}.")


@atexit.register
def _stop_all() -> None:
    for process in _STARTED.values():
        process.kill()
        process.wait()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_STARTED.clear)
