"""The bound that 32 pixels share a table for."""

import numpy as np
import pytest
from scipy.special import gammaln

from gpuscan._core.rule import Rule
from gpuscan._engines import cpu, reference
from gpuscan._engines.cpu import abreast
from tests.support import assert_same_figures


def test_the_bound_holds_for_every_count_and_is_close():
    counts = np.arange(1, 2**15)
    logarithm = (counts << 16 | 0x6000).astype("f4").view("i4") >> 16
    gains = counts * np.log(2) + gammaln(counts + 0.5) - gammaln(0.5)
    excess = logarithm * abreast.UNIT + abreast.PER_SAMPLE - gains / counts
    assert 0 < excess.min() < 1e-3
    assert excess.mean() < 0.03
    assert counts[-1] >= abreast._MOST_SAMPLES


def mixed(size, pixels, seed):
    """Bells, skews, picket fences and values on edges; some too short, or with too few values."""
    rng = np.random.default_rng(seed)
    block = rng.normal(size=(size, pixels))
    block[:, 1::5] = rng.gamma(0.3, size=block[:, 1::5].shape)
    block[:, 2::5] = np.rint(block[:, 2::5] * rng.uniform(5, 120, block[0, 2::5].shape))
    block[:, 3::5] = rng.integers(
        0, rng.choice([240, 720, 5041], block[0, 3::5].shape), block[:, 3::5].shape
    )
    block[rng.random(block.shape) < rng.choice([0, 0, 0.5, 1], pixels)] = np.nan
    return block


@pytest.mark.parametrize(("size", "pixels", "most"), [(500, 110, 256), (2000, 60, 100)])
def test_pixels_abreast_have_the_figures_of_the_reference(size, pixels, most):
    block, rule = mixed(size, pixels, size), Rule(max_bins=most)
    assert_same_figures(cpu.judge(block, rule), reference.judge(block, rule))


def test_a_pixel_does_not_depend_on_its_lane_or_on_the_groups_before():
    """So many groups of such long series make the table's ranks start again from 0."""
    block, rule = mixed(abreast._MOST_SAMPLES, 12, 0), Rule(max_bins=256)
    alone = np.concatenate([cpu.judge(block[:, [pixel]], rule) for pixel in range(12)])
    order = np.random.default_rng(0).integers(0, 12, 200)
    together = cpu.judge(block[:, order], rule)
    assert_same_figures(alone, reference.judge(block, rule))
    for name in "peak", "best_bins":
        np.testing.assert_array_equal(together[name], alone[name][order])
