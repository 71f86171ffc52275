"""The check that a device must pass before it is trusted.

A test makes sure that these cases reach every line of the kernels.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpuscan._core.figures import PRECISION, unscanned
from gpuscan._core.packing import Packing, unpack
from gpuscan._core.resident import Resident
from gpuscan._core.rule import Rule
from gpuscan._engines import reference
from gpuscan._engines.cuda.device import Device
from gpuscan._engines.cuda.engine import CudaEngine, uploaded
from gpuscan._engines.cuda.plan import Limits


class Case(NamedTuple):
    """A block and how it is judged."""

    name: str
    block: np.ndarray
    rule: Rule = Rule(max_bins=600)
    missing: int | None = None
    curves: int = 0
    limits: Limits = Limits()
    stored: Resident | None = None
    """What the kernels decode the block from; its ``owner`` is a NumPy array. They must leave any
    further columns unscanned."""


def first_mismatch(device: Device) -> str | None:
    """Name the first figure on which a device and the reference disagree."""
    engines: dict[Limits, CudaEngine] = {}
    for case in cases():
        if case.limits not in engines:
            engines[case.limits] = CudaEngine(device, case.limits)
        got, want = judged_both_ways(engines[case.limits], case)
        if figure := differing_figure(got, want):
            return f"{figure} of {case.name}"
    return None


def judged_both_ways(engine: CudaEngine, case: Case) -> tuple[np.ndarray, np.ndarray]:
    """The records of an engine, and those of the reference."""
    _, block, rule, missing, curves, _, stored = case
    want = reference.judge(block, rule, missing, curves)
    if stored is None:
        return engine(block, rule, missing, curves), want
    with engine.device.in_use():
        buffer = uploaded(engine.device, stored.owner)
    got = engine(replace(stored, owner=buffer, address=buffer.ptr), rule, None, curves)
    return got, np.append(want, unscanned(got.size - want.size, curves))


def differing_figure(got: np.ndarray, want: np.ndarray) -> str | None:
    """The first field in which two engines' records differ by more than engines may."""
    for name in want.dtype.names or ():
        floats = (1e-3, 0) if name in PRECISION else (1e-9, 1e-6)
        relative, absolute = floats if want[name].dtype.kind == "f" else (0, 0)
        if not np.allclose(got[name], want[name], relative, absolute, equal_nan=True):
            return name
    return None


def _stored(values: np.ndarray, **decoding: Any) -> Resident:
    samples, pixels = values.shape
    offsets = pixels * np.arange(samples), np.arange(pixels)
    return Resident(values, 0, values.dtype, offsets, **decoding)


def cases() -> Iterator[Case]:
    """A few pixels for each path through the kernels."""
    rng = np.random.RandomState(0)  # this generator's stream is frozen
    bell, flat = rng.normal(size=100), rng.uniform(size=100)
    index = np.arange(100)

    def columns(dtype: str, *series: np.ndarray) -> np.ndarray:
        return np.stack(series, axis=1).astype(dtype)

    cloud = np.rint(100 + 14 * bell)
    unjudged = [
        np.where(index < n, cloud, rest) for n, rest in [(0, 255), (4, 255), (0, 7), (3, 0)]
    ]
    block = columns("u1", cloud, np.maximum(cloud, 100), *unjudged)
    yield Case("8-bit pixels", block, missing=255, curves=300)

    tied = np.where(index < 30, flat[index // 2], flat)
    block = columns("i2", 90 * bell, 700 * tied - 900, 6e4 * tied - 3e4)
    yield Case("16-bit pixels", np.asfortranarray(block), Rule(max_bins=800, exhaustive=True))
    yield Case("a given step", block, Rule(max_bins=300, step=2.5), missing=int(block[0, 0]))
    yield Case("64-bit integers", columns("i8", 1e18 * bell, 1e4 * tied))

    tenths = np.round(5 * bell, 1)
    noisy = np.where(index % 3, tenths, np.nextafter(tenths.astype("f4"), np.float32(99)))
    loose = (tenths + 273.15).astype("f4") - np.float32(273.15)
    odd_one = np.where(index == 5, tenths + 0.0123, tenths)
    holes = np.where(index % 7, tied, np.nan)
    block = columns("f4", noisy, loose, odd_one, holes, bell, np.rint(9 * bell) * 2.0**-144)
    yield Case("float32 pixels", block)
    yield Case("rounded float32", block[:, :4], Rule(max_bins=300, step=1e-12))

    huge = np.rint(bell * 3) * 2e307
    block = columns("f8", tenths, loose, holes, huge, np.maximum(bell, 0))
    yield Case("float64 pixels", block)
    yield Case("rounded float64", block[:, :3], Rule(max_bins=300, step=0.25))

    long = rng.normal(size=(600, 1))
    block = np.hstack([long, np.round(long, 2)])
    yield Case("longer series", block, Rule(max_bins=256))
    # With little shared memory, they take the paths of very long ones.
    yield Case(
        "very long series", block, Rule(max_bins=800, exhaustive=True), limits=Limits(512, 1)
    )
    block = np.hstack([block, np.rint(5 * long)])[:300].astype("f4")
    yield Case("very long float32", block, limits=Limits(512, 1))
    block = columns("f8", np.where(index == 1, flat[0] + 1e-6, flat), tenths)[:30]
    yield Case("a near tie", block, Rule(max_bins=9), curves=3, limits=Limits(512, 1))

    dense = np.rint(100 * rng.normal(size=1500))
    block = columns("i2", dense, np.where(np.arange(1500) % 9, dense // 2 * 2, dense), dense * 1.3)
    yield Case("more samples than levels", block, Rule(exhaustive=True), limits=Limits(512, 1))

    yield Case("ties off a lattice", np.exp(dense // 3 / 90)[:, None], Rule(max_bins=1600))

    packing, levels = Packing(0.1, -3.0, 255), np.where(index % 9, cloud - 70, 255).astype("u1")
    decoded = unpack(levels[:, None], packing)
    stored = _stored(levels[:, None], unpack=packing, masks=((255, 255),))
    yield Case("packed integers", decoded, Rule(step=0.3), stored=stored)
    stored = _stored(columns("f4", decoded[:, 0], bell), repack=packing)
    yield Case("unpacked floats", levels[:, None], missing=255, stored=stored)
    halves = columns("f2", bell, 1e-5 * bell)
    yield Case("float16 pixels", halves.astype("f4"), stored=_stored(halves))

    # Each cause of an effective step, and the values that are out of reach.
    bell, index = rng.normal(size=250), np.arange(250)
    fahrenheit = np.round(np.rint(9 * bell) / 1.8, 1)
    filled = np.where(index < 3, -999.0 * 10.0**index, np.maximum(fahrenheit, -6))
    strays = np.where(index < 2, 1e5 - 1e4 * index, np.round(bell, 2) + 1e-4 * (index == 2))
    bits, table = np.exp(bell).astype("f2").view("u2") >> 7 << 7, np.exp(np.rint(9 * bell) / 20)
    digits = np.array([float(f"{value:.2g}") for value in np.exp(2 * bell)])
    mixed = np.where(index % 2, np.rint(5 * bell) / 5, bell)
    repeated = np.where(index % 3, bell, 0.25)
    narrow = np.where(index < 2, index, 0.25)
    series = narrow, fahrenheit, filled, strays, bits.view("f2"), table, digits, mixed, repeated
    yield Case("hidden steps", columns("f4", *series), Rule(max_bins=40))
    alias, halves = np.rint(np.rint(20 * bell) * 1.4), np.rint(4 * bell) * 25 // 2
    block = columns("i2", alias, halves, 6 * np.rint(9 * bell))
    yield Case("hidden steps in integers", block, Rule(max_bins=40))
    season = np.where(index % 2, np.where(index % 16 > 1, -3, -2), np.abs(bell) - 2.1)
    block = columns("f4", season, -season, np.rint(np.rint(bell) * 5.556))
    yield Case("a few much repeated values", block, Rule(max_bins=40))

    # L(M) flattens until the last bin counts tie, on both sides of the start of a chunk.
    block = np.array([[0], [10**6], [10**6 + 1], [2 * 10**6]], "i4")
    yield Case("a flat peak", block, Rule(max_bins=2**17 + 1, min_samples=1, exhaustive=True))
