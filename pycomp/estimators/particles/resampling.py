"""Selection: how many copies each particle gets. Under every scheme the mean is the particle's share of them all.

See Douc and Cappé, "Comparison of resampling schemes for particle filtering" (2005).
"""

import math
from typing import Any

import numpy as np

from pycomp.native.jit import inline, plain_entry
from pycomp.native.random import STREAM_WORDS, exponential, start_stream, uniform

SCHEMES = ("multinomial", "residual", "stratified", "systematic")
_MULTINOMIAL, _RESIDUAL, _STRATIFIED, _SYSTEMATIC = range(4)


def resample(shares: np.ndarray, size: int, scheme: str, key: Any, draw: int) -> np.ndarray:
    """Counts that add up to `size`. `shares` need not add up to 1. `draw` picks a stream of the family `key`."""
    counts, stream = np.zeros(shares.size, np.int64), np.empty(STREAM_WORDS, np.uint64)
    _resample(shares.copy(), SCHEMES.index(scheme), key, draw, stream, np.empty(size), counts)
    return counts


@inline
def added_up(values: np.ndarray) -> float:
    """The array's own `sum` takes numba as long to compile as any function here."""
    total = 0.0
    for i in range(values.size):
        total += values[i]
    return total


@plain_entry
def _resample(
    shares: np.ndarray, scheme: int, key: Any, draw: int, stream: np.ndarray, points: np.ndarray, counts: np.ndarray
) -> None:
    start_stream(stream, key, draw)
    size = points.size
    if scheme == _RESIDUAL:
        total = added_up(shares)
        for i in range(shares.size):
            expected = shares[i] / total * points.size
            counts[i] = math.floor(expected)
            shares[i] = expected - counts[i]
            size -= counts[i]
    _draw_points(points, size, scheme, stream)
    _count_points(shares, points, size, counts)


@inline
def _draw_points(points: np.ndarray, size: int, scheme: int, stream: np.ndarray) -> None:
    """Increasing points between 0 and 1."""
    if scheme >= _STRATIFIED:
        shift = uniform(stream)
        for j in range(size):
            points[j] = (j + (shift if scheme == _SYSTEMATIC else uniform(stream))) / size
        return
    # Exponential gaps give independent uniform draws already sorted.
    reached = 0.0
    for j in range(size):
        reached += exponential(stream)
        points[j] = reached
    reached += exponential(stream)
    for j in range(size):
        points[j] /= reached


@inline
def _count_points(shares: np.ndarray, points: np.ndarray, size: int, counts: np.ndarray) -> None:
    total, last = added_up(shares), shares.size - 1
    while last > 0 and shares[last] == 0:
        last -= 1
    i, edge = 0, shares[0]
    for j in range(size):
        while edge <= points[j] * total and i < last:
            i += 1
            edge += shares[i]
        counts[i] += 1
