"""The parts of the cpu engine's precision that take another way than the method's."""

import numpy as np
import pytest

from gpuscan._engines.cpu import precision_hidden, precision_spectrum, reach
from gpuscan._engines.cpu.compiling import kernel
from gpuscan._engines.cpu.vectors import LANES
from gpuscan._method import hidden


@kernel
def spectrum(x, weights, cells, room, heights):
    precision_spectrum.fold(x, weights, cells, 1.0, 0.0, cells, room)
    precision_spectrum.transform(room, cells, 1.0, 0.0, heights)


@pytest.mark.parametrize("cells", [64, 128, 256, 512, 1024])
def test_the_transform_is_numpys(cells):
    x, weights = np.zeros((2, cells + LANES), "f4")
    x[:cells], weights[:cells] = np.arange(cells), np.random.default_rng(0).integers(0, 9, cells)
    heights = np.empty(hidden.MOST_CELLS, "f4")
    spectrum(x, weights, cells, precision_spectrum.make_transform(cells), heights)
    desired = np.abs(np.fft.fft(weights[:cells].astype(float)))[: cells // 2 + 2]
    np.testing.assert_allclose(heights[: desired.size], desired, atol=1e-6 * weights.sum())


@kernel
def score_peaks(room, last, size):
    return precision_hidden._score_peaks(room, last, 0.2, 0.0, size)


def test_no_rise_is_passed_over():
    rng, room = np.random.default_rng(0), precision_hidden.make_periods(1)
    for _ in range(2000):
        last, size = rng.integers(17, 232), 10 ** rng.uniform(1, 4)
        waves = np.cos(np.arange(last + 1)[:, None] * 10 ** rng.uniform(-2.5, 0, 3))
        weights = rng.dirichlet(np.ones(3)) * 10 ** rng.uniform(-3, 0)
        room.heights[:] = rng.random(room.heights.size)
        room.heights[: last + 1] = np.abs(1 + (waves - 1) @ weights)
        score_peaks(room, last, size)
        desired = hidden._rises(room.heights[: last + 1].astype(float), size)
        np.testing.assert_array_equal(room.rises[1:last], desired[1:last])


@kernel
def ranked(values, below, first, end, rank):
    return reach._ranked(values, below, first, end, rank)


def test_a_rank_is_sought_wherever_ties_can_put_it():
    rng = np.random.default_rng(0)
    for _ in range(300):
        counts = 1 + rng.geometric(0.3, 12) * (rng.random(12) < rng.random())
        values, below = np.arange(12.0), np.append(0, np.cumsum(counts))
        first, end = np.sort(rng.choice(13, 2, replace=False))
        samples = np.repeat(values[first:end], counts[first:end])
        found = [16 * ranked(values, below, first, end, rank) for rank in range(samples.size)]
        np.testing.assert_array_equal(found, samples)
