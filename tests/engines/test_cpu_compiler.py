"""The kernels' compiler leaves work out, and must still give what Python does."""

import itertools
import math

import numba
import numpy as np
import pytest

from gpuscan._engines.cpu.compiling import called_part, kernel, part


def loops(start, stop, step):
    trace = 0
    for i in range(start, stop, step):
        for j in range(i):
            trace = (31 * trace + j) % 1009
        for j in range(i, stop):
            if j == 2:
                break
            trace = (37 * trace + j) % 1009
        trace = (41 * trace + i) % 1009
    return trace


def test_a_range_gives_the_same_numbers():
    compiled = kernel(loops)
    for limits in itertools.product(range(-4, 6), range(-4, 6), (-3, -1, 1, 2)):
        assert compiled(*limits) == loops(*limits)


def extremes(a, b):
    return min(a, b), max(a, b), min(b, 3), max(0.5, a)


@pytest.mark.parametrize(
    "kinds", [(float, float), (int, float), (np.int32, np.uint32), (np.uint64, np.uint64)]
)
def test_min_and_max_give_the_same_values_and_types_as_numba(kinds):
    ours, theirs = kernel(extremes), numba.njit(extremes)
    numbers = {float: [math.nan, -math.inf, -0.0, 0.0, 2.5], np.uint64: [0, 7, 2**63 + 1]}
    numbers |= {int: [-2, 0, 9], np.int32: [-(2**31), 4], np.uint32: [0, 2**32 - 1]}
    for a, b in itertools.product(*(map(kind, numbers[kind]) for kind in kinds)):
        assert repr(ours(a, b)) == repr(theirs(a, b))
    assert ours.nopython_signatures == theirs.nopython_signatures


def test_int_goes_towards_zero():
    compiled = kernel(lambda x: int(x))
    assert [compiled(x) for x in (-2.9, 2.9, 2.0**62, -7)] == [-2, 2, 2**62, -7]


@called_part
def pick(row, place):
    return row[place]


@part
def pick_both(row, place):
    return pick(row, place), pick(row, 0) > 0


def test_an_error_deep_in_a_part_is_passed_on():
    compiled = kernel(lambda row, place: pick_both(row, place))
    assert compiled((4, 5), 1) == (5, True)
    with pytest.raises(IndexError):
        compiled((4, 5), 2)


def test_a_part_that_cannot_fail_is_called_without_a_check():
    """Else Numba has renamed what ``shortcuts`` overrides, and compiling takes a third longer."""
    inner = part(lambda x: min(x, 1))
    outer = part(lambda x: inner(x) + 1)
    assert kernel(lambda x: outer(x))(5) == 2
    assert [each.library.may_raise for each in outer.overloads.values()] == [False]
