"""How often a rounding laid on real series is found, and how often unrounded ones get an impact.

python -m benchmarks.detection [ENGINE]
"""

import sys
from functools import cache, partial

import numpy as np

import gpuscan
from benchmarks import roundings as lay
from benchmarks.timing import print_table
from benchmarks.workloads import REAL_FILES
from gpuscan._core.flag import Impact
from gpuscan._core.rule import Rule
from gpuscan._engines.choice import choose_engine
from gpuscan._method.reach import within_reach
from gpuscan._method.verdict import Judged, select

PIXELS = 200
SERIES = {
    "temperature": ("era5_t2m_uk_744h.grib", "t2m", 1, -273.15),
    "rain": ("precip_hadgem2_360day.nc", "pr", 86400, 0),
    "SST": ("sst_ostia_int16_by_year", "analysed_sst", 1, -273.15),
    "cloud": ("cloud_clt_amip_yonu_120mo.nc", "clt", 1, 0),
    "monthly SST": ("sst_cobe_f32_0p001_360mo.nc", "sst", 1, 0),
    "monthly temperature": ("tas_hadgem2es_13files", "tas", 1, -273.15),
}
UNROUNDED = {
    "ERA5 temperature": ("era5_t2m_uk_744h.grib", "t2m"),
    "ERA5 radiation": ("era5_ssr_int16_by_day", "ssr"),
    "HadGEM2 rain": ("precip_hadgem2_360day.nc", "pr"),
    "HadGEM2-ES temperature": ("tas_hadgem2es_13files", "tas"),
    "A1B temperature": ("tas_a1b_360day_240yr.nc", "air_temperature"),
    "AMIP cloud": ("cloud_clt_amip_yonu_120mo.nc", "clt"),
    "WRF cloud": ("cloud_cft_wrf_96t.nc", "cft"),
    "COBE SST": ("sst_cobe_f32_0p001_360mo.nc", "sst"),
    "OSTIA SST": ("sst_ostia_int16_by_year", "analysed_sst"),
    "MODIS NDVI": ("ndvi_modis_mt_multiband.tif", None),
}
FAHRENHEIT = lay.twice(5 / 9, 0.1, -160 / 9)
KINDS = [
    ("whole °F in 0.1 °C", "temperature", FAHRENHEIT),
    ("half °F in 0.1 °C", "temperature", lay.twice(5 / 18, 0.1, -160 / 9)),
    ("the step of knots, 0.514, in tenths", "temperature", lay.twice(0.5144, 0.1)),
    ("0.01 inch in 0.1 mm", "rain", lay.twice(0.254, 0.1)),
    ("oktas in whole percent", "cloud", lay.twice(12.5, 1)),
    ("30% in halves, the rest in tenths", "temperature", lay.partly(0.5, 0.1, 0.3)),
    ("halves, repacked every 24 steps", "temperature", lay.repacked(0.5)),
    ("tenths, repacked every 24 steps", "temperature", lay.repacked(0.1)),
    ("halves, jittered by 0.05", "temperature", lay.jittered(0.5, 0.1)),
    ("halves, with one −9999", "temperature", lay.with_a_fill(lay.twice(0.5, 0.5))),
    ("5 mantissa bits", "rain", lay.bit_round(5)),
    ("5 mantissa bits in half the record", "rain", lay.first_half(lay.bit_round(5))),
    ("groomed to 7 bits", "rain", lay.groomed(7)),
    ("Granular BitRound to 2 digits", "rain", lay.granular(2)),
    ("Granular BitRound to 2 digits", "temperature", lay.granular(2)),
    ("2 significant digits", "rain", lay.significant(2)),
    ("float16", "rain", lay.half_precision),
    ("float16", "temperature", lay.half_precision),
    ("a 256-entry table", "temperature", lay.through(lay.CALIBRATION)),
    ("the table, in hundredths", "temperature", lay.through(lay.CALIBRATION, 0.01)),
    (
        "the table, a fifth left out",
        "temperature",
        lay.through(lay.CALIBRATION, 0, 0.2),
    ),
    ("half dBZ to rain rate", "rain", lay.through(lay.RADAR)),
]
SWEEPS = {
    "stored as rounded": lambda step: lay.twice(step, step),
    "rounded again to 0.18 of it": lambda step: lay.twice(step, 0.18 * step),
    "jittered by 3% of the step": partial(lay.jittered, jitter=0.03),
    "repacked every 24 steps": lay.repacked,
    "half the record": lambda step: lay.partly(step, step / 1000, 0.5),
}
DRAWN = {
    "rounded again to 1/3 to 1/10 of it": lambda step: lay.drawn(
        lambda ratio: lay.twice(step, step / ratio), 3, 10
    ),
    "half the record, the rest 5 to 1,000 times finer": lambda step: lay.drawn(
        lambda ratio: lay.partly(step, step / round(ratio), 0.5), 5, 1000
    ),
}
SIGMAS = 0.03, 0.1, 0.2, 0.4, 0.75, 1, 1.5


@cache
def read(file: str, variable: str | None) -> np.ndarray:
    """A (time, pixel) matrix."""
    data = gpuscan.open_variable(REAL_FILES / file, variable)
    values = data.transpose("time" if "time" in data.dims else data.dims[0], ...).values
    return values.reshape(len(values), -1)


def series(name: str, length: int | None = None, pixels: int = PIXELS) -> np.ndarray:
    """Rows of real series in °C, mm a day or percent, evenly spread over the map."""
    file, variable, scale, offset = SERIES[name]
    values = read(file, variable)[:length].T.astype(float) * scale + offset
    return values[np.linspace(0, len(values) - 1, min(pixels, len(values))).astype(int)]


def stretches(name: str, length: int, seed: int) -> np.ndarray:
    """Rows without gaps, each from a place and a time drawn at random."""
    rows, rng = series(name, None, sys.maxsize), np.random.default_rng(seed)
    rows = rng.choice(rows[np.isfinite(rows).all(axis=1) & (rows.std(axis=1) > 0)], PIXELS)
    starts = rng.integers(rows.shape[1] - length + 1, size=(PIXELS, 1))
    return np.take_along_axis(rows, starts + np.arange(length), axis=1)


def twice_rounded(values: int, draws: int) -> tuple[np.ndarray, np.ndarray]:
    """Steps of 3 to 10 levels, and the levels of so many multiples of each, at any offset."""
    rng = np.random.default_rng(values)
    steps = np.exp(rng.uniform(*np.log([3, 10]), draws))
    return steps, np.floor(rng.random((draws, 1)) + np.outer(steps, np.arange(values)))


def best_possible(values: int) -> float:
    """How often any method could have such a step within 2%: one answer serves equal levels."""
    steps, levels = twice_rounded(values, 200_000)
    kinds, served = np.unique(levels, axis=0, return_inverse=True)[1].ravel(), 0
    for kind in range(kinds.max() + 1):
        alike = np.sort(steps[kinds == kind])
        served += np.max(np.searchsorted(alike, alike * 1.02 / 0.98) - np.arange(alike.size))
    return served / steps.size


def reached(values: int, engine: str = "cpu") -> float:
    """How often it is found within 2%."""
    steps, levels = twice_rounded(values, 4000)
    measured = judge(np.repeat(levels.T, 30, axis=0).astype("i2"), engine)["effective_step"]
    return float(np.mean(np.abs(measured / steps - 1) <= 0.02))


def judge(block: np.ndarray, engine: str) -> np.ndarray:
    return choose_engine(engine)[1](block, Rule(max_bins=256))


def found(rows: np.ndarray, rounding: lay.Rounding, engine: str = "cpu") -> np.ndarray:
    """Whether each step is right: within 2% if it is uniform, and 15% if it varies."""
    rng = np.random.default_rng(0)
    laid = [rounding(row, rng) for row in rows]
    steps = judge(np.stack([stored for stored, _ in laid], axis=1), engine)["effective_step"]
    misses = np.abs(steps / [_rms_within_reach(*each) for each in laid] - 1)
    return misses <= (0.15 if np.ndim(laid[0][1]) else 0.02)


def _rms_within_reach(stored: np.ndarray, step: np.ndarray | float) -> float:
    if not np.ndim(step) or not isinstance(judged := select(stored, Rule()), Judged):
        return float(np.mean(step))
    low, high = within_reach(judged.samples).values[[0, -1]]
    return float(np.sqrt(np.mean(np.asarray(step)[(stored >= low) & (stored <= high)] ** 2)))


def false_alarms(block: np.ndarray, engine: str = "cpu") -> tuple[int, int, int]:
    """Pixels judged; those with an impact; and those given another step once rounded to σ/5."""
    impacts = judge(block, engine)["impact"]
    block = block[:, impacts != Impact.not_judged]
    steps = judge(np.rint(5 * block / np.nanstd(block, axis=0)), engine)["effective_step"]
    harmed = np.isin(impacts, [Impact.quantiles, Impact.moments])
    return block.shape[1], int(harmed.sum()), int(np.sum(steps > 1))


def main(engine: str = "cpu") -> None:
    if not REAL_FILES.is_dir():
        sys.exit(f"The real series are not in {REAL_FILES}.")

    def rate(name: str, length: int | None, rounding: lay.Rounding) -> str:
        rows = series(name, length)
        short = length and rows.shape[1] < length
        return "" if short else f"{found(rows, rounding, engine).mean():.0%}"

    print_table(
        ["rounding", "laid on", "all", "N = 300", "N = 120", "N = 40"],
        [[kind, on, *(rate(on, n, how) for n in (None, 300, 120, 40))] for kind, on, how in KINDS],
    )
    print_table(
        ["N = 300", "laid on", *(f"{steps}σ" for steps in SIGMAS)],
        [
            [kind, on, *(rate(on, 300, lay.in_sigmas(steps, how)) for steps in SIGMAS)]
            for kind, how in SWEEPS.items()
            for on in ("temperature", "rain", "SST")
        ],
    )
    print_table(
        ["N = 300, drawn at random", "laid on", *(f"{steps}σ" for steps in SIGMAS[:-1])],
        [
            [kind, on]
            + [
                f"{found(stretches(on, 300, seed), lay.in_sigmas(steps, how), engine).mean():.0%}"
                for seed, steps in enumerate(SIGMAS[:-1], 100)
            ]
            for kind, how in DRAWN.items()
            for on in SERIES
            if on != "cloud"
        ],
    )
    few = range(3, 11)
    print_table(
        ["values left", *map(str, few)],
        [
            ["any method, at best", *(f"{best_possible(each):.0%}" for each in few)],
            ["gpuscan", *(f"{reached(each, engine):.0%}" for each in few)],
        ],
    )
    counts = {name: false_alarms(read(*where), engine) for name, where in UNROUNDED.items()}
    counts["all"] = tuple(map(sum, zip(*counts.values(), strict=True)))
    print_table(
        ["as they come", "pixels", "given an impact", "rounded to σ/5, given a coarser step"],
        [[name, *(f"{count:,}" for count in row)] for name, row in counts.items()],
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
