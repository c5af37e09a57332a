"""Calls compiled hooks from Python, without the GIL."""

import ctypes
import functools
from collections.abc import Callable

_HOOK = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64, ctypes.c_int64)


@functools.cache
def called(hook: Callable[[], int]) -> Callable[[int, int], float]:
    return _HOOK(hook())
