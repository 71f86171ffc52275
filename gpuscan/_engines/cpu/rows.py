"""Turn a block, a batch at a time, into the rows that the kernels take: one pixel each.

Short integers become unsigned codes, which are counted. Everything else is sorted by NumPy, which
does that with vector instructions on x86 and Arm, several times faster than Numba can.
"""

from collections.abc import Iterator

import numpy as np

from gpuscan._method.levels import round_to_step

_BATCH_SAMPLES = 1 << 18
_LEAST_COUNTED = 1024  # shorter 16-bit series may sort faster than their range can be swept
_LEAST_NARROW = 128  # below this, counting saves too little to compile a second kernel for
_CACHE_LINE = 64


def row_type(block: np.ndarray, missing: int | None, step: float | None) -> np.dtype:
    """The type of rows that is quickest to tally."""
    dtype = block.dtype
    if step is not None:
        return np.dtype(np.float64)
    if dtype.kind == "f" or dtype.itemsize > 2:
        return dtype
    counted = dtype.itemsize == 1 or len(block) >= _LEAST_COUNTED or _is_narrow(block, missing)
    return np.dtype(f"u{dtype.itemsize}" if counted else np.int32)


def _is_narrow(block: np.ndarray, missing: int | None) -> bool:
    """Whether a few of the series span, on average, no more than four levels for each sample."""
    if len(block) < _LEAST_NARROW:
        return False
    few = block[:, :: max(1, block.shape[1] // 16)].astype(np.int32)
    valid = few != missing
    spans = few.max(0, where=valid, initial=-1 << 16) - few.min(0, where=valid, initial=1 << 16)
    return bool(0 < spans.clip(0).sum() <= 4 * few.size)


def row_code(missing: int | None, block: np.ndarray, dtype: np.dtype) -> int | None:
    """What ``missing`` is in rows of this type, as a signed 64-bit integer."""
    if missing is None or dtype.kind == "f":
        return None
    limits, missing = np.iinfo(block.dtype), int(missing)
    if not limits.min <= missing <= limits.max:
        return None
    if dtype.itemsize <= 2:
        return missing - limits.min
    return missing - (1 << 64) if missing >= 1 << 63 else missing


def batch_pixels(block: np.ndarray) -> int:
    """The pixels in a batch."""
    return max(1, min(block.shape[1], _BATCH_SAMPLES // max(64, len(block))))


def batches(
    block: np.ndarray, dtype: np.dtype, missing: int | None, step: float | None
) -> Iterator[tuple[slice, np.ndarray]]:
    """Each batch's pixels and rows. The next batch overwrites them."""
    (size, pixels), width = block.shape, batch_pixels(block)
    room, single = np.empty((width, size), dtype), dtype == np.float64
    # Time-first data is first copied as it lies. Turned in place, every sample of a pixel would be
    # a cache miss; an odd number of cache lines per row keeps the copy's rows from colliding.
    stage = None
    if abs(block.strides[0]) > abs(block.strides[1]) and width >= 8:
        lines = -(-width * block.itemsize // _CACHE_LINE) | 1
        stage = np.empty((size, lines * _CACHE_LINE // block.itemsize), block.dtype)
    for start in range(0, pixels, width):
        columns = block[:, start : start + width]
        count = columns.shape[1]
        if stage is not None:
            stage[:, :count] = columns
            columns = stage[:, :count]
        rows = room[:count]
        if step is not None:
            valid = np.isfinite(columns) if block.dtype.kind == "f" else columns != missing
            rows[...] = np.where(valid, round_to_step(columns, step), np.nan).T
        elif dtype.itemsize <= 2:
            rows[...] = columns.view(dtype).T
            if block.dtype.kind == "i":
                rows ^= 1 << (8 * dtype.itemsize - 1)
        else:
            rows[...] = columns.T
        single = single and _sort_as_float32(rows)
        if dtype.itemsize > 2 and not single:
            rows.sort()
        yield slice(start, start + count), rows


def _sort_as_float32(rows: np.ndarray) -> bool:
    """Quicker, where it loses nothing; GRIB's values are often such."""
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        single = rows.astype(np.float32)
    if np.count_nonzero(single != rows) > np.count_nonzero(np.isnan(single)):
        return False
    single.sort()
    rows[...] = single
    return True
