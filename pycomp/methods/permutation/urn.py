"""Draws shocks without replacement, in proportion to their rates.

The urn is a binary tree of sums with its root at 1. Sums are recomputed, never decreased, so that the total of the
small rates stays exact once the large ones are gone.
"""

from typing import Any

from pycomp.native.jit import inline
from pycomp.native.random import uniform


@inline
def fill(urn: Any, rates: Any) -> None:
    leaves = urn.size // 2
    for index in range(rates.size):
        urn[leaves + index] = rates[index]
    for index in range(leaves - 1, 0, -1):
        urn[index] = urn[2 * index] + urn[2 * index + 1]


@inline
def total(urn: Any) -> float:
    return urn[1]


@inline
def holds(urn: Any, shock: int) -> bool:
    return urn[urn.size // 2 + shock] > 0


@inline
def remove(urn: Any, shock: int) -> None:
    index, rest = urn.size // 2 + shock, 0.0
    urn[index] = 0.0
    while index > 1:
        rest += urn[index ^ 1]
        index >>= 1
        urn[index] = rest


@inline
def pick(urn: Any, stream: Any) -> int:
    index, point, leaves = 1, uniform(stream) * urn[1], urn.size // 2
    while index < leaves:
        left = urn[2 * index]
        right = (point >= left) & (urn[2 * index + 1] > 0)
        point -= left * right
        index = 2 * index + right
    return index - leaves
