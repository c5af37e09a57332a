"""Opaque Python, called from compiled code."""

import ctypes
import functools
import math
from collections.abc import Callable
from typing import Any

from pycomp.compiler import expression as ex
from pycomp.compiler.symbols import Symbol, lift
from pycomp.errors import ModelError

_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.POINTER(ctypes.c_double))


def external(function: Callable[..., Any]) -> Callable[..., Any]:
    """Let methods call `function`, which takes numbers and returns one that depends on nothing else."""
    if not callable(function):
        raise ModelError(f"external takes the function itself, as in pc.external(table)(x), not {function!r}.")

    @functools.wraps(function)
    def call(*args: Any, **keywords: Any) -> Any:
        given = dict([*enumerate(args), *keywords.items()])
        traced = {place: value for place, value in given.items() if isinstance(value, Symbol)}
        if not traced:
            return function(*args, **keywords)
        fixed = {place: value for place, value in given.items() if place not in traced}
        called = ExternalCall(function, tuple(traced), fixed)
        return Symbol(ex.node("external", tuple(map(lift, traced.values())), called))

    return call


class ExternalCall:
    """A function with its untraced arguments.

    Compiled code computes both branches of an `if`, and a solver tries states that it then rejects. So an exception
    only becomes NaN here; it is reported if the NaN turns out to matter.
    """

    def __init__(self, function: Callable[..., Any], places: tuple[Any, ...], fixed: dict[Any, Any]) -> None:
        self.function, self.places, self.fixed = function, places, fixed
        self.name = getattr(function, "__name__", type(function).__name__)
        self.error: Exception | None = None
        self._positions = [place for place in (*places, *fixed) if isinstance(place, int)]
        self._plain = not fixed and len(self._positions) == len(places)
        self._callback = _SIGNATURE(lambda pointer: self.value_at(*pointer[: len(places)]))
        self._key = (
            id(function),
            places,
            tuple((k, v if isinstance(v, float | int) else id(v)) for k, v in fixed.items()),
        )

    @property
    def address(self) -> int:
        return ctypes.cast(self._callback, ctypes.c_void_p).value or 0

    def value_at(self, *values: float) -> float:
        try:
            if self._plain:
                return float(self.function(*values))
            keywords = self.fixed | dict(zip(self.places, values, strict=True))
            positional = [keywords.pop(place) for place in sorted(self._positions)]
            return float(self.function(*positional, **keywords))
        except Exception as error:
            self.error = error
            return math.nan

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ExternalCall) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __reduce__(self) -> tuple[Any, ...]:
        return ExternalCall, (self.function, self.places, self.fixed)
