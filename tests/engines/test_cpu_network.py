"""The cpu engine's own sort, and the ways in which a block reaches it or passes it by."""

import numpy as np
import pytest

from gpuscan._core.rule import Rule
from gpuscan._engines import cpu, reference
from gpuscan._engines.cpu import network, rows
from gpuscan._engines.cpu.compiling import kernel
from tests.support import assert_same_figures


@kernel
def sort_strip(samples, size, lanes, strip):
    network.sort_strip(samples, (0, lanes, size), lanes, strip)


@pytest.mark.parametrize("dtype", [np.dtype("u1"), np.dtype("f8")])
def test_the_network_sorts_series_of_any_length(dtype):
    rng, lanes = np.random.default_rng(0), network.lanes_of(dtype)
    for size in [*range(600), *rng.integers(600, 9000, 20).tolist(), 1 << 15]:
        columns = rng.integers(0, rng.choice([1, 2, 256]), (size, lanes)).astype(dtype)
        desired = columns.copy()
        if dtype.kind == "f":
            absent = rng.random(columns.shape) < rng.choice([0, 0.2, 1])
            columns[absent], desired[absent] = np.nan, np.inf
        strip = network.make_strip(dtype, size)
        sort_strip(columns.ravel(), size, lanes, strip)
        np.testing.assert_array_equal(strip[: size * lanes], np.sort(desired, axis=0).ravel())


@pytest.mark.parametrize("pixels", [15, 16, 17, 47])
def test_each_pixel_is_taken_from_its_own_lane(pixels):
    cube = np.random.default_rng(0).normal(size=(40, 50)).round(1).astype("f4")
    desired = reference.judge(cube[:, -pixels:], Rule())
    assert_same_figures(cpu.judge(cube[:, -pixels:], Rule()), desired)
    assert_same_figures(cpu.judge(cube[::-1, -pixels:], Rule()), desired)


@pytest.mark.parametrize("size", [256, 2049])
@pytest.mark.parametrize("dtype", ["i1", "i2", "u2", "i8", "f4"])
def test_long_series_and_short_ones_lose_the_same_samples(size, dtype):
    block = np.random.default_rng(0).normal(0, 30, (size, 3)).astype("i8").astype(dtype)
    if dtype == "f4":
        block[::7], block[1::7, 1], block[:, 2] = np.nan, -np.inf, np.nan
    assert rows.is_short(block, block.dtype) == (size == 256)
    rule = Rule(max_bins=30)
    for missing in [None] if dtype == "f4" else [None, 0, int(block.min()), int(block.max())]:
        assert_same_figures(cpu.judge(block, rule, missing), reference.judge(block, rule, missing))
