"""Keeps compiled code on disk, each function under a digest of all that goes into it.

numba's own cache watches one source file and trusts what it reads. This one follows the function's callees and
constants into any module, and checks each file, so a stale or damaged one is only a miss. Files are written whole
under a name that fixes their content, so processes and machines can share the folder without locks.
"""

import contextlib
import enum
import functools
import hashlib
import os
import pickle
import sys
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, serialize

from pycomp.errors import InputError
from pycomp.files import write_bytes
from pycomp.native import ahead

_CHECKSUM_SIZE = hashlib.sha256().digest_size
# Known by their versions.
_LIBRARIES = {"numba", "llvmlite", "numpy", *sys.stdlib_module_names}
# These change how any function is compiled, without being named in it.
_COMPILER_SOURCES = ("pipelines.py", "structs.py", "terse.py")


class DiskCache(caching.NullCache):
    """Stands in for numba's cache of `function`, which is compiled with `options`."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function, self._options = function, options
        self._missed: dict[Any, Path] = {}

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        path, module = self._path(sig, target_context), self._function.__module__
        if hasattr(sig, "args"):  # A callback. The types of an entry's arguments are not known ahead.
            ahead.wait_for(module, path)
        if payload := _read(path):
            return compiler.CompileResult._rebuild(target_context, *pickle.loads(payload))
        self._missed[sig] = path
        _say_once("compiling native code, once; later runs reuse it.")
        if os.access(path.parent, os.W_OK):
            ahead.start_others(module)
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # Addresses hold for this process only.
            return
        payload = serialize.dumps(cres._reduce())
        try:
            write_bytes(self._missed.pop(sig), hashlib.sha256(payload).digest() + payload)
        except InputError:
            _say_once(f"cannot write to {_folder()}; set PYCOMP_CACHE_DIR to keep compiled code.")

    def _path(self, signature: Any, context: Any) -> Path:
        config: Any = numba.config
        arguments = [signature.return_type, *signature.args] if hasattr(signature, "args") else list(signature)
        parts = [
            context.codegen().magic_tuple(),  # The processor and its features.
            [numba.__version__, llvmlite.__version__, np.__version__, sys.implementation.cache_tag],
            [int(config.OPT), config.BOUNDSCHECK, *(_source(Path(__file__).with_name(n)) for n in _COMPILER_SOURCES)],
            [self._options, arguments],
        ]
        text = "\n".join([*_contents(parts, {}), *_function_contents(self._function, {})])
        digest = hashlib.sha256(text.encode()).hexdigest()[:32]
        return _folder() / f"{self._function.__name__.strip('_')}-{digest}.bin"


def _read(path: Path) -> bytes:
    """Nothing, if the file is missing or damaged."""
    with contextlib.suppress(OSError):
        content = path.read_bytes()
        checksum, payload = content[:_CHECKSUM_SIZE], content[_CHECKSUM_SIZE:]
        if hashlib.sha256(payload).digest() == checksum:
            return payload
    return b""


def _contents(value: Any, seen: dict[Any, Any], names: tuple[str, ...] = ()) -> Iterator[str]:
    """Text that changes whenever `value` would compile differently. `names` are the attributes that may be read."""
    if isinstance(value, tuple | list):
        yield f"{len(value)} {getattr(value, '_fields', '')}"
        for item in value:
            yield from _contents(item, seen, names)
    elif isinstance(value, dict):
        yield from _contents(list(value.items()), seen, names)
    elif isinstance(value, frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif value is None or isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype | enum.Enum):
        yield repr(value)
    elif isinstance(value, types.CodeType):
        yield from _contents([value.co_code, value.co_names, value.co_varnames, value.co_consts], seen)
    elif isinstance(value, numba.types.Type):
        yield from _contents([str(value), getattr(value, "fields", None), getattr(value, "types", None)], seen)
    elif isinstance(value, types.ModuleType | type):
        yield value.__name__
        if not _from_library(value) and (value, names) not in seen:
            seen[value, names] = len(seen)
            members = dir(value)
            yield from _contents({n: getattr(value, n) for n in (*names, "_fields") if n in members}, seen, names)
    elif callable(value):
        yield f"{getattr(value, '__module__', '')} {getattr(value, '__name__', '')} {seen.get(value)}"
        if value not in seen:
            seen[value] = len(seen)
            yield from _callable_contents(value, seen)
    else:
        yield pickle.dumps(value).hex()


def _callable_contents(value: Any, seen: dict[Any, Any]) -> Iterator[str]:
    if isinstance(value, numba.core.dispatcher.Dispatcher):
        yield from _contents([value.targetoptions, value.locals], seen)
        yield from _function_contents(value.py_func, seen)
    elif isinstance(function := getattr(value, "_defn", value), types.FunctionType) and not _from_library(function):
        # An intrinsic or an overload: the code that it generates may be written anywhere in its file.
        yield _source(Path(function.__code__.co_filename))
        yield from _contents([cell.cell_contents for cell in function.__closure__ or ()], seen)


def _function_contents(function: Any, seen: dict[Any, Any]) -> Iterator[str]:
    """Its bytecode and the values that it names. Comments, docstrings and line numbers compile to nothing."""
    code = function.__code__
    names = _names(code)
    constants = [None if isinstance(each, str) and each == function.__doc__ else each for each in code.co_consts]
    yield f"{function.__module__} {function.__qualname__}"
    yield from _contents([code.replace(co_consts=tuple(constants)), function.__defaults__], seen)
    yield from _contents([cell.cell_contents for cell in function.__closure__ or ()], seen, names)
    yield from _contents({n: function.__globals__[n] for n in names if n in function.__globals__}, seen, names)


def _names(code: types.CodeType) -> tuple[str, ...]:
    return sum((_names(each) for each in code.co_consts if isinstance(each, types.CodeType)), code.co_names)


def _from_library(value: Any) -> bool:
    module = value.__name__ if isinstance(value, types.ModuleType) else value.__module__
    return module.partition(".")[0] in _LIBRARIES


@functools.cache
def _source(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


@functools.cache
def _folder() -> Path:
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    folder = Path(os.environ.get("PYCOMP_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR") or Path(user_cache, "pycomp"))
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return folder


@functools.cache
def _say_once(text: str) -> None:
    print(f"pycomp: {text}", file=sys.stderr, flush=True)
