"""The terse lowering gives what Python and numba's own give."""

import itertools
import math

import numba
import pytest

from pycomp.native.jit import inner


def compiled(function):
    callee = inner(function)
    return numba.njit(lambda a, b, c: callee(a, b, c))


def loops(start, stop, step):
    total, last = 0, -99
    for last in range(start, stop, step):
        for i in range(last, stop):
            total += 3 * i
        for j in range(last):
            if j == 2:
                break
            total += j + 1
    return total, last


def extremes(a, b, count):
    return min(a, b), max(a, b), max(a, count, b), min(count, 2), max(count > 1, count), int(count / 2)


def test_ranges_count_as_in_python():
    native = compiled(loops)
    for bounds in itertools.product(range(-3, 5), range(-3, 5), (-3, -1, 1, 2)):
        assert native(*bounds) == loops(*bounds)


def test_extremes_keep_the_order_of_nan_and_their_types():
    native, usual = compiled(extremes), numba.njit(extremes)
    for arguments in itertools.product(*[(-math.inf, -0.0, 0.0, 1.5, math.nan)] * 2, (-3, 0, 3)):
        assert repr(native(*arguments)) == repr(usual(*arguments))


def test_an_exception_passes_through_its_callers():
    @inner
    def checked(a):
        if a < 0:
            raise ValueError("negative")
        return a

    middle = inner(lambda a: checked(a) + 1)
    native = compiled(lambda a, b, c: middle(a) + middle(b) + c)
    assert native(1, 2, 3) == 8
    with pytest.raises(ValueError, match="negative"):
        native(1, -2, 3)
