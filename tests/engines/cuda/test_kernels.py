"""Layer 2: the shipped kernels, run on the CPU, give the reference's figures."""

import itertools

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.workloads import HARD, REAL
from gpuscan._core.figures import CURVE
from gpuscan._core.flag import Flag
from gpuscan._core.rule import Rule
from gpuscan._engines import cpu
from gpuscan._engines.cuda import engine as launch_code
from gpuscan._engines.cuda.check import Case, first_mismatch
from gpuscan._engines.cuda.engine import CudaEngine
from gpuscan._engines.cuda.plan import Limits
from gpuscan._method import verdict
from tests.engines.cuda.emulator import TURNS, EmulatedDevice, Emulator
from tests.engines.cuda.gcov import counting
from tests.engines.cuda.model import counts_per_pixel
from tests.engines.cuda.support import assert_agrees, long_series
from tests.method import test_precision
from tests.strategies import FLOAT_TYPES, INTEGER_TYPES, blocks, rules
from tests.support import assert_same_figures, expected, real_file
from tests.test_expected import assert_matches

pytestmark = pytest.mark.cuda_tools

CURVES = st.sampled_from([0, 0, 40, 300])
LIMITS = st.sampled_from([Limits(), Limits(512, 1)])


@pytest.mark.parametrize("case", expected("series"))
def test_expected_series(device, case):
    assert_matches(assert_agrees(device, Case("", np.c_[case["values"]], Rule()))[0], case)


@pytest.mark.parametrize("case", expected("files"))
def test_pixels_of_real_files(device, case):
    paths = sorted(real_file("").glob(case["file"]))
    parts = [xr.load_dataset(path, decode_times=False)[case["variable"]] for path in paths]
    data = xr.concat(parts, "time").transpose("time", ...)
    block = np.stack([data.isel(pixel["isel"]) for pixel in case["pixels"]], axis=1)
    for got, pixel in zip(CudaEngine(device)(block, Rule()), case["pixels"], strict=True):
        assert_matches(got, pixel)
    block = data.values.reshape(len(data), -1)
    assert_agrees(device, Case("", block[:, :: 1 + block.shape[1] // 40], Rule()))


@settings(max_examples=600)
@given(blocks(most_samples=600), rules(), CURVES, LIMITS)
def test_drawn_blocks(device, drawn, rule, curves, limits):
    assert_agrees(device, Case("", drawn[0], rule, drawn[1], curves, limits))


@pytest.mark.parametrize("dtype", ["u2", "f8"])
def test_long_series_take_global_memory(device, dtype):
    assert_agrees(device, long_series(dtype))


def test_every_candidate_of_the_widest_16_bit_range(device):
    block = long_series("u2").block // 64 * 64
    block[:3, 0] = 0, 1, 65_535
    assert assert_agrees(device, Case("", block, Rule()))["best_bins"] > 60_000


@pytest.mark.parametrize("top", [1, 2, 3, 255, 256, 257, 3711, 3712, 7423, 7424])
def test_whole_curves_at_the_limits_of_each_table(device, top):
    block = np.random.default_rng(top).integers(0, top + 1, (4000, 1), "i2")
    block[:2, 0] = 0, top
    assert_agrees(device, Case("", block, Rule(exhaustive=True), curves=top + 2))


@pytest.mark.parametrize("step", [None, 1e-300, 0.3, 1e30])
@pytest.mark.parametrize("dtype", INTEGER_TYPES + FLOAT_TYPES)
def test_the_limits_of_each_type(device, dtype, step):
    if dtype in FLOAT_TYPES:
        limits = np.finfo(dtype)
        tiny = limits.smallest_subnormal
        near = [7.4, np.nextafter(np.array(7.4, dtype), 8, dtype=dtype), 7.5, 7.7]
        pools = [[limits.min, 0, limits.max], [limits.min, limits.max], near, near[:2]]
        pools += [[-0.0, 0.0], [-0.0, 0.0, tiny, 3 * tiny], np.arange(-400, 400, 40) * tiny]
        pools += [[1, 2, 3, 1e8], [np.inf, -np.inf, np.nan, 1, 2]]
    else:
        low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
        pools = [[low, high], [low, low + 1, high - 1, high], [high - 9, high - 2, high]]
        pools += [[low, low + min(high, 2**31 - n), low + 1] for n in (0, 1)]
    rng = np.random.default_rng(0)
    block = np.stack([rng.choice(np.array(pool, dtype), 40) for pool in pools], axis=1)
    for missing in [None] if dtype in FLOAT_TYPES else [None, low, high]:
        assert_agrees(device, Case("", block, Rule(max_bins=300, step=step), missing))


@pytest.mark.parametrize("dtype", FLOAT_TYPES)
def test_leaps_pass_over_no_lattice(device, dtype):
    """Fine lattices, where the candidates are many, with values at the edge of the tolerance."""
    rng, columns = np.random.default_rng(1), []
    spacing = np.finfo(dtype).eps * 2.0 ** (0 if dtype == "f4" else 30)
    for _ in range(150):
        step = spacing * rng.uniform(14, 200)
        levels = rng.integers(0, 0.99 / step, 60)
        levels[0] = levels[1] + rng.integers(1, 10)
        noise = rng.uniform(-1, 1, 60) * rng.choice([0, spacing, 2.2 * spacing, 0.006 * step])
        columns.append(1 + levels * step + noise + (0 if dtype == "f4" else 2**30))
    got = assert_agrees(device, Case("", np.stack(columns, axis=1).astype(dtype), Rule(max_bins=9)))
    assert (got["flag"] <= Flag.rounded).all()


def test_ties_for_the_best_bins(device, monkeypatch):
    """A wide tie makes common what 1e-9 makes rare: the best M is in a chunk before the peak's."""
    block = np.random.default_rng(0).integers(0, 3000, (300, 30)).astype("i2")
    case = Case("", block, Rule(exhaustive=True))
    exact = assert_agrees(device, case)["best_bins"]
    for module in verdict, launch_code:
        monkeypatch.setattr(module, "TIE", 4.0)
    chunks = (assert_agrees(device, case)["best_bins"] - 1) // 256
    assert ((chunks > 0) & (chunks < (exact - 1) // 256)).any()


def test_any_strides_and_many_batches(device, monkeypatch):
    monkeypatch.setattr(launch_code, "MOST_BATCH_BYTES", 100_000)
    block = np.random.default_rng(0).integers(0, 40, (70, 150), "u1")
    block.flags.writeable = False
    for view in block, block.T, block[::-2, ::3], np.broadcast_to(block[:, :1], (70, 5)):
        assert_agrees(device, Case("", view, missing=1000, curves=3))
    for view in block[:0], block[:, :0], block[:1]:
        assert_agrees(device, Case("", view, curves=3))


def test_the_check_of_a_device_reaches_every_line(built):
    with counting(built("coverage")) as (device, counts):
        assert first_mismatch(device) is None
    assert len(counts) > 500
    missed = [f"{file}:{line}" for (file, line), count in counts.items() if not count]
    assert not missed, " ".join(missed)


@test_precision.each_kind
def test_each_kind_of_rounding(device, kind, on, rounding):
    assert_agrees(device, Case("", test_precision.laid(on, rounding, 6), test_precision.RULE))


@pytest.mark.parametrize("sigma", [90, 300, 1200])
def test_the_bound_on_widths_rules_out_no_peak(device, sigma):
    """Combs of every strength and period put the peak at any M."""
    rng, columns = np.random.default_rng(sigma), []
    for period, share in (1, 0), (2, 0.9), (3, 0.3), (7, 0.1), (2.5, 0.5), (13, 0.2), (29, 0.05):
        levels = rng.normal(0, sigma, 12 * sigma)
        columns.append(np.where(rng.random(levels.size) < share, levels // period * period, levels))
    block = np.rint(np.stack(columns, axis=1)).astype("i2")
    assert_same_figures(
        *(judge(block, Rule(exhaustive=True)) for judge in (CudaEngine(device), cpu.judge))
    )


@pytest.mark.parametrize("values", [12, 150, 900])
def test_the_bound_on_cuts_rules_out_no_peak(device, values):
    """Tied values in clumps of every width, a few apart or crowded, put the peak at any M."""
    rng, columns = np.random.default_rng(values), []
    for clumps, width in itertools.product([300, 1100, 4000], [0.001, 0.05, 0.6]):
        pool = (rng.integers(0, clumps, values) + width * rng.random(values)) / clumps
        columns.append(rng.choice(pool, 2000))
    block, rule = np.stack(columns, axis=1), Rule(max_bins=5000, exhaustive=True)
    assert_agrees(device, Case("", block, rule))


def test_cuts_spare_a_long_series_of_few_bits_most_of_its_look_ups(built):
    """Without them it takes about 50 million."""
    rain = np.random.default_rng(0).gamma(2, 1, (20_000, 1)).astype("f4")
    counts = counts_per_pixel(built("counting"), (rain.view("u4") >> 14 << 14).view("f4"))
    assert 1e5 < sum(counts[name] for name in TURNS) < 5e6


@pytest.mark.parametrize("workload", REAL, ids=lambda workload: workload.name)
def test_the_real_series_of_the_benchmark(device, workload):
    real_file(workload.file)
    assert_agrees(device, Case("", workload.cube(2e4)[:, :60], Rule()))


def test_bounds_spare_a_long_series_most_of_its_look_ups(built):
    """Every M would take 450 million, and the cpu engine takes 1.75."""
    counts = counts_per_pixel(built("counting"), HARD[0].drawn(87_660, 1))
    assert 1e5 < sum(counts[name] for name in TURNS) < 3.5e6


@pytest.mark.parametrize("top", [5040, 65_535, 65_536, 720_720, 2**31 - 1])
@pytest.mark.parametrize("samples", [223, 256, 320])
def test_runs_give_the_very_curves_of_the_other_loops(built, samples, top):
    """Values on both sides of edges, spread or crowded at an end, and tied within a word or over
    several. A small pool holds no more than 128 samples, and so rules runs out."""
    rng, shape = np.random.default_rng(top), (samples, 4)
    bins = rng.integers(2, 257, shape)
    edges = np.ceil(rng.random(shape) ** [1, 1, 2, 0.5] * (bins - 1)).astype("i8")
    block = -(-edges * top // bins) - rng.integers(0, 2, shape)
    block[:65, 1], block[65:68, 1] = block[0, 1], block[65, 1]
    block[-4:] = np.c_[[0, 1, top - 1, top]]
    rule, curves, words = Rule(max_bins=256, keep_pileups=True), [], []
    for limits in Limits(), Limits(512):
        with Emulator(built("counting")) as emulator:
            case = Case("", block, rule, curves=256, limits=limits)
            curves.append(assert_agrees(EmulatedDevice(emulator), case)[CURVE])
        words.append(emulator.counts["words"])
    np.testing.assert_array_equal(*curves)
    assert words == [2 * 4 * 256 * -(-samples // 32), 0]  # in the search, and for the curves


def test_runs_spare_a_short_series_most_of_its_look_ups(built):
    """The other loops take 61,000, and the cpu engine 8,100."""
    counts = counts_per_pixel(built("counting"), REAL[3].drawn(240, 8))
    assert 2000 < sum(counts[name] for name in TURNS) < 17_000


def near_ties(pixels, gap=1e-7):
    """Their lattices have millions of candidates. The even ones lie loosely on one of those."""
    rng = np.random.default_rng(0)
    top = np.rint(rng.uniform(0.99, 1.01, pixels) / gap)
    levels = np.rint(rng.random((30, pixels)) * top)
    levels[:3] = np.zeros(pixels), np.ones(pixels), top
    return (levels + rng.uniform(-0.004, 0.004, levels.shape) * [1, 99][:pixels]) * gap


def test_a_stalled_search_for_a_lattice_goes_on_where_it_stopped(device):
    """Each of a pixel's three does: with a pile-up, without it, and without a far value."""
    block = np.tile(near_ties(2, 1e-6), 3)
    ends = np.full((21, 6), np.nan)
    ends[:, 2:4], ends[0, 4:] = block[2, :2], 300
    block = np.vstack([block, ends])
    case = Case("", block, Rule(max_bins=300, min_samples=20), curves=5, limits=Limits(budget=1))
    got = assert_agrees(device, case)
    assert got["n_piled"].tolist() == [0, 0, 22, 22, 0, 0]
    assert (got["effective_step"][::2] > 0).all()


BUDGET = 1 << 17


def steps_of(built, block, rule, budget=BUDGET):
    with Emulator(built("counting")) as emulator:
        figures = CudaEngine(EmulatedDevice(emulator), Limits(budget=budget))(block, rule)
    return figures, emulator


@pytest.mark.parametrize(
    ("kernel", "block", "bins"),
    [
        ("select_levels", near_ties(2), 9),
        ("find_reach", np.vstack([near_ties(2), [[30, 30]]]), 9),
        ("screen", HARD[2].drawn(600, 12), 65_536),
        ("search_rest", HARD[2].drawn(3000, 6), 2048 + 1024),
    ],
)
def test_a_search_stops_when_its_budget_is_spent(built, kernel, block, bins):
    """In steps of the busiest thread, each of which is an instruction or several."""
    want, free = steps_of(built, block, Rule(max_bins=bins), 1 << 31)
    got, bounded = steps_of(built, block, Rule(max_bins=bins))
    assert_same_figures(got, want)
    assert 2 * bounded.most_steps[kernel] < free.most_steps[kernel]
    assert max(bounded.most_steps.values()) < 1.5 * BUDGET


def test_many_searches_for_a_lattice_share_one_budget(built):
    """Each is within its own, but there are more of them than the device runs at once."""
    blocks = (np.repeat(near_ties(2, 1.2e-6)[:, 1:], pixels, axis=1) for pixels in (1, 40, 120))
    one, few, many = (steps_of(built, b, Rule(max_bins=9))[1].counts["launches"] for b in blocks)
    assert one == few < many


@pytest.mark.parametrize("dtype", ["i2", "f4", "f8"])
def test_the_other_kernels_make_passes_over_a_series(built, dtype):
    """Crowded values with far ones, a hidden step and ties: under two steps for each sample."""
    values = np.round(np.rint(np.random.default_rng(0).normal(0, 900, (40_000, 2))) * 1.37, 1)
    values[:2], values[:, 1] = [[-3e4], [3e4]], values[:, 1] + np.arange(40_000) * 1e-6
    steps = steps_of(built, values.astype(dtype), Rule(max_bins=600), 1 << 31)[1].most_steps
    assert max(steps.values()) < 2 * len(values)
