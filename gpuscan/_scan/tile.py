"""Judge one tile of an array: gather its series, call an engine, and put the figures in place."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gpuscan._core.figures import COPY, ORIGINAL, RECORD, figures_dtype
from gpuscan._core.flag import Flag
from gpuscan._core.packing import Packing, unpack
from gpuscan._core.resident import Resident, on_device
from gpuscan._engines.choice import LONGEST_ON_DEVICE, choose_engine, may_use_device
from gpuscan._engines.contract import Engine
from gpuscan._method.samples import check_step, native, step_too_fine
from gpuscan._read.decoding.pending import in_place, on_host
from gpuscan._scan.differences import compared, errors_of
from gpuscan._scan.layout import Layout
from gpuscan._scan.scan import Scan

_Judge = Callable[[np.ndarray], np.ndarray]
"""From series, a column each, to their records."""


def engine_for(values: Any, scan: Scan) -> tuple[str, Engine]:
    """The engine for some of a scan's values, and its name. CuPy arrays bring their own device."""
    where = (values.device.id,) if on_device(values) else (scan.device, scan.samples)
    name, engine = choose_engine(scan.engine, *where)
    if name == "cuda" and scan.layout.longest_series > LONGEST_ON_DEVICE:
        return choose_engine("cpu")
    return name, engine


def device_tile(scan: Scan, readers: int = 0) -> int:
    """The samples that a device should be given at once, or 0 if none will be. It touches none."""
    values = scan.source.header.data
    if not may_use_device(scan.engine, math.inf if on_device(values) else scan.samples):
        return 0
    from gpuscan._engines.cuda.engine import tile_samples

    return tile_samples(values.size, readers)


def judge_tile(values: Any, scan: Scan) -> tuple[np.ndarray, str]:
    """Judge the values of ``scan.layout.input_box(tile)``.

    Returns records with the result's dimensions, and the name of the engine that ran.
    """
    if scan.sides:
        return _compare_tile(values, scan)
    values, judge, name = made_ready(values, scan)
    return _by_pixel(values, scan.layout, judge), name


def made_ready(values: Any, scan: Scan) -> tuple[Any, _Judge, str]:
    """Values as their engine takes them, what judges columns of those, and the engine's name."""
    name, engine = engine_for(values, scan)
    if name == "cuda" and on_device(values):
        values = in_place(values, scan.source.pending)
    else:
        values = native(on_host(values, scan.source.pending))
    return values, partial(_judge_matrix, scan=scan, engine=engine), name


def judge_series(matrix: np.ndarray, scan: Scan) -> np.ndarray:
    """The records of series that are gathered already, a column each."""
    return _judge_matrix(native(matrix), scan, engine_for(matrix, scan)[1])


def _compare_tile(pairs: np.ndarray, scan: Scan) -> tuple[np.ndarray, str]:
    (before, _), (after, name) = (
        judge_tile(np.ascontiguousarray(pairs[field]), side)
        for field, side in zip((ORIGINAL, COPY), scan.sides, strict=True)
    )
    packings = [side.source.packing for side in scan.sides]
    errors = _by_pixel(
        pairs, scan.layout, lambda both: errors_of(both[ORIGINAL], both[COPY], packings)
    )
    return compared(before, after, errors), name


def _by_pixel(values: np.ndarray, layout: Layout, judge: _Judge) -> np.ndarray:
    if (windows := layout.windows) is None:
        return _judge_map(values, layout, judge)
    before = (slice(None),) * list(layout.sizes).index(windows.dim)
    maps = [_judge_map(values[(*before, steps)], layout, judge) for steps in windows.steps]
    return np.stack(maps, dtype=maps[0].dtype)


def _judge_map(values: np.ndarray, layout: Layout, judge: _Judge) -> np.ndarray:
    pooled = [axis for axis, dim in enumerate(layout.sizes) if dim in layout.pooled]
    values = np.moveaxis(values, pooled, range(len(pooled)))
    series_shape, lengths = values.shape[: len(pooled)], values.shape[len(pooled) :]
    blocks = [layout.block.get(dim, 1) for dim in layout.map_sizes]
    shape = [-(-length // block) for length, block in zip(lengths, blocks, strict=True)]
    figures = None
    for runs in itertools.product(*map(_runs_of_blocks, lengths, blocks)):
        cut: Any = (..., *(samples for samples, _, _, _ in runs))
        part = values[cut]
        part = part.reshape([*series_shape, *(n for _, _, *split in runs for n in split)])
        # Each map axis is now (block, place in block); the places join the series.
        places = range(len(pooled) + 1, part.ndim, 2)
        part = np.moveaxis(part, places, range(len(runs)))
        counts = [count for _, _, count, _ in runs]
        matrix = part.reshape(math.prod(part.shape[: len(pooled) + len(runs)]), math.prod(counts))
        judged = judge(matrix).reshape(counts)
        if counts == shape:
            return judged
        figures = np.empty(shape, judged.dtype) if figures is None else figures
        figures[tuple(pixels for _, pixels, _, _ in runs)] = judged
    return judge(values.reshape(1, 0)).reshape(shape) if figures is None else figures


def _runs_of_blocks(length: int, block: int) -> list[tuple[slice, slice, int, int]]:
    """An axis as whole blocks and a short last one: (samples, pixels, blocks, block length)."""
    whole, rest = divmod(length, block)
    runs = [(slice(0, whole * block), slice(0, whole), whole, block)] if whole else []
    if rest:
        runs.append((slice(whole * block, length), slice(whole, whole + 1), 1, rest))
    return runs


def _judge_matrix(matrix: np.ndarray, scan: Scan, engine: Engine) -> np.ndarray:
    """Judge columns on their stored integers wherever those are known."""
    if isinstance(matrix, Resident):
        return _judge_in_place(matrix, scan, engine)
    packing = scan.source.packing
    if packing is None or scan.rule.step is not None or packing.scale == 0:
        physical = unpack(matrix, packing)
        if scan.rule.step is not None:
            check_step(physical, scan.rule.step)
        return engine(physical, scan.rule, None, scan.curves)
    if matrix.dtype.kind != "f":
        return _judge_packed(matrix, packing, scan, engine)
    stored, packing, exact = _repack(matrix, packing)
    if exact.all():
        return _judge_packed(stored, packing, scan, engine)
    figures = np.empty(exact.size, figures_dtype(scan.curves))
    figures[exact] = _judge_packed(stored[:, exact], packing, scan, engine)
    figures[~exact] = engine(matrix[:, ~exact], scan.rule, None, scan.curves)
    return figures


def _judge_in_place(matrix: Resident, scan: Scan, engine: Engine) -> np.ndarray:
    """As ``_judge_matrix``, with the kernels doing the unpacking and the repacking."""
    packing, step, is_float = scan.source.packing, scan.rule.step, matrix.dtype.kind == "f"
    if packing is None or step is not None or packing.scale == 0:
        if packing not in (None, Packing()) and not is_float:
            matrix = replace(matrix, unpack=packing)
        figures = engine(matrix, scan.rule, None, scan.curves)
        if step is not None and (figures["flag"] == Flag.not_scanned).any():
            raise step_too_fine(step)
        return figures
    packing = packing._replace(missing=None)  # the masks say what is missing
    stored = replace(matrix, repack=packing if is_float else None)
    figures = _judge_packed(stored, packing, scan, engine)
    if (doubted := figures["flag"] == Flag.not_scanned).any():
        figures[doubted] = engine(matrix[:, doubted], scan.rule, None, scan.curves)
    return figures


def _judge_packed(stored: Any, packing: Packing, scan: Scan, engine: Engine) -> np.ndarray:
    missing = packing.missing
    if packing.scale < 0:  # bins are closed on the left in physical units, so reverse the levels
        missing = None if missing is None else int(~stored.dtype.type(missing))
        stored = ~stored
    figures = engine(stored, scan.rule, missing, scan.curves)
    for name, figure in RECORD.items():
        if figure.physical:
            figures[name] *= abs(packing.scale)
    return figures


def _repack(physical: np.ndarray, packing: Packing) -> tuple[np.ndarray, Packing, np.ndarray]:
    """The integers that floats were decoded from, and the columns for which that is certain.

    An array's encoding may be stale, so each series is checked: every value must lie within
    rounding error of a level, and that error must be well below the step.
    """
    missing = np.iinfo(np.int32).min
    stored = np.empty(physical.shape, np.int32)
    exact = np.ones(physical.shape[1], bool)
    rows = max(1, (1 << 16) // max(1, physical.shape[1]))
    precision = 2 * float(np.finfo(physical.dtype).eps) / abs(packing.scale)
    with np.errstate(invalid="ignore", over="ignore"):
        for start in range(0, len(physical), rows):
            values = physical[start : start + rows].astype(np.float64)
            levels = (values - packing.offset) / packing.scale
            nearest = np.rint(levels)
            error = precision * (np.abs(values) + abs(packing.offset))
            sure = (np.abs(levels - nearest) <= error) & (error < 0.25) & (abs(nearest) < -missing)
            exact &= (sure | ~np.isfinite(values)).all(axis=0)
            stored[start : start + rows] = np.where(sure, nearest, missing)
    return stored, packing._replace(missing=missing), exact
