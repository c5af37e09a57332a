"""Decorators for compiled code."""

import functools
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Any

from numba.core import event
from numba.core.ccallback import CFunc
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

from pycomp.native.ahead import CALLBACKS, LOCK
from pycomp.native.cache import DiskCache
from pycomp.native.collector import collector_paused
from pycomp.native.pipelines import CALLEE, ROOT, CalleeDispatcher
from pycomp.native.shortcuts import shortcuts

_ENTRY: dict[str, Any] = {"error_model": "numpy", "nogil": True, "nopython": True, "no_cfunc_wrapper": True}
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
_INNER: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "nopython": True}


def inner(function: Callable[..., Any]) -> Any:
    """Compile a function that only compiled code calls. It may not allocate, so it counts no references."""
    # Said outright, since numba hands a caller's flags down.
    return _callee(function, forceinline=False)


def inline(function: Callable[..., Any]) -> Any:
    """Like `inner`, and always merged into its callers."""
    return _callee(function, forceinline=True)


def _callee(function: Callable[..., Any], forceinline: bool) -> Any:
    return CalleeDispatcher(function, targetoptions=_INNER | {"forceinline": forceinline}, pipeline_class=CALLEE)


def entry(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    return _entry(function, _ENTRY, Compiler)


def plain_entry(function: Callable[..., Any]) -> Any:
    """Like `entry`, and quicker to compile. It may not allocate, and its loops are not vectorized."""
    return _entry(function, _ENTRY | _OPTIONS, ROOT)


def _entry(function: Callable[..., Any], options: dict[str, Any], pipeline: type) -> Any:
    compiled: Any = _EntryDispatcher(function, targetoptions=dict(options), pipeline_class=pipeline)
    compiled._cache = DiskCache(function, options)

    # A plain function travels to a worker by name; a dispatcher would be copied, without its cache.
    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return compiled(*arguments)

    return call


def callback(signature: Any, ahead: bool = True) -> Callable[[Callable[..., Any]], Callable[[], int]]:
    """Compile a function that compiled code calls by address; calling the result gives that address.

    One that few questions need is not compiled `ahead`, where it would take a core from those that are awaited.
    """

    def decorate(function: Callable[..., Any]) -> Callable[[], int]:
        @functools.cache
        def build() -> Any:
            compiled: Any = CFunc(function, (signature.args, signature.return_type), {}, dict(_OPTIONS), ROOT)
            compiled._cache = DiskCache(function, _OPTIONS)
            with _compiling(function):
                compiled.compile()
            return compiled

        def address() -> int:
            with LOCK:
                return build().address

        if ahead:
            CALLBACKS.append((function.__module__, address))
        return address

    return decorate


class _EntryDispatcher(CPUDispatcher):
    def compile(self, sig: Any) -> Any:
        with LOCK, _compiling(self.py_func):
            return super().compile(sig)


class _ProgressLine(event.Listener):
    """Counts the callees as they are compiled, on a terminal."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._bar: Any = None

    def on_start(self, _: Any) -> None:
        if self._bar is None and sys.stderr and sys.stderr.isatty():
            from tqdm import tqdm

            self._bar = tqdm(desc=self._name, bar_format="compiling {desc}: {n} functions, {elapsed}", leave=False)

    def on_end(self, _: Any) -> None:
        if self._bar is not None:
            self._bar.update()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


@contextmanager
def _compiling(function: Callable[..., Any]) -> Iterator[None]:
    with (
        closing(_ProgressLine(function.__name__.strip("_"))) as line,
        collector_paused(),
        shortcuts(),
        event.install_listener("numba:compile", line),
    ):
        yield
