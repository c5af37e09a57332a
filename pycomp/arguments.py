"""Checks of the numbers that users pass as arguments."""

import math
import numbers
import secrets
from typing import Any

from pycomp.errors import InputError


def whole_number(value: Any, name: str, least: int = 1) -> int:
    """Floats such as 1e6 are welcome."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value % 1 != 0 or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)  # type: ignore[call-overload]


def positive_number(value: Any, name: str, below: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < below:
        limit = "finite" if below == math.inf else f"below {below:g}"
        raise InputError(f"{name} must be a positive number, {limit}, not {value!r}.")
    return float(value)


def chosen_seed(seed: Any) -> int:
    return secrets.randbits(32) if seed is None else whole_number(seed, "seed", least=0)
