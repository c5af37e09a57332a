"""Decorators for compiled code, with a cache that survives read-only installs and edits to callees."""

import functools
import hashlib
import os
import re
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from pycomp.native.pipelines import CALLEE, ROOT

_PACKAGE = Path(__file__).resolve().parents[1]
_IMPORT = re.compile(r"^from pycomp\.([\w.]+) import (\w*)", re.MULTILINE)
_LOCK = threading.RLock()
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
_INNER: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": CALLEE}


def inner(function: Callable[..., Any]) -> Any:
    """Compile a function that only compiled code calls. It may not allocate, so it counts no references."""
    # Said outright, since numba hands a caller's flags down.
    return numba.njit(forceinline=False, **_INNER)(function)


def inline(function: Callable[..., Any]) -> Any:
    """Like `inner`, and always merged into its callers."""
    return numba.njit(forceinline=True, **_INNER)(function)


def entry(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""

    @_once
    def dispatcher() -> Any:
        with _cache_for(function):
            return numba.njit(cache=True, nogil=True, error_model="numpy")(function)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        compiled = dispatcher()
        if compiled.overloads:
            return compiled(*arguments)
        with event.install_listener("numba:run_pass", _NOTICE):
            return compiled(*arguments)

    return call


def callback(signature: Any) -> Callable[[Callable[..., Any]], Callable[[], int]]:
    """Compile a function that compiled code calls by address; calling the result gives that address."""

    def decorate(function: Callable[..., Any]) -> Callable[[], int]:
        @_once
        def compiled() -> Any:
            with _cache_for(function), event.install_listener("numba:run_pass", _NOTICE):
                return numba.cfunc(signature, cache=True, pipeline_class=ROOT, **_OPTIONS)(function)

        return lambda: compiled().address

    return decorate


def _once(build: Callable[[], Any]) -> Callable[[], Any]:
    cached = functools.cache(build)

    def get() -> Any:
        with _LOCK:
            return cached()

    return get


class _CompilationNotice(event.Listener):
    """Compiler passes run only on a cache miss, so the first one is the moment to explain the wait."""

    said = False

    def on_start(self, _: Any) -> None:
        if not self.said:
            self.said = True
            print("pycomp: compiling native code, once; later runs reuse it.", file=sys.stderr, flush=True)

    def on_end(self, _: Any) -> None:
        pass


_NOTICE = _CompilationNotice()


@contextmanager
def _cache_for(function: Callable[..., Any]) -> Iterator[None]:
    """numba only watches the function's own file, so the folder is named after all the code it may include."""
    sources = sorted(_compiled_sources(Path(function.__code__.co_filename).resolve(), set()))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
    config: Any = numba.config
    previous = config.CACHE_DIR
    config.CACHE_DIR = str(_cache_root() / digest)
    try:
        yield
    finally:
        config.CACHE_DIR = previous


def _compiled_sources(path: Path, found: set[Path]) -> set[Path]:
    found.add(path)
    for module, first_name in _IMPORT.findall(path.read_text(encoding="utf-8")):
        base = _PACKAGE.joinpath(*module.split("."))
        imported = (base / first_name if base.is_dir() else base).with_suffix(".py")
        if imported not in found and imported.is_file() and _holds_compiled_code(imported):
            _compiled_sources(imported, found)
    return found


def _holds_compiled_code(path: Path) -> bool:
    return path.parent.name == "native" or b"from pycomp.native" in path.read_bytes()


@functools.cache
def _cache_root() -> Path:
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    chosen = os.environ.get("PYCOMP_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    folder = Path(chosen) if chosen else Path(user_cache, "pycomp")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        print(f"pycomp: cannot write to {folder}; set PYCOMP_CACHE_DIR to keep compiled code.", file=sys.stderr)
        _SCRATCH.append(tempfile.TemporaryDirectory(prefix="pycomp-"))
        return Path(_SCRATCH[-1].name)
    return folder


_SCRATCH: list[tempfile.TemporaryDirectory[str]] = []
