"""Hand a block to ``select``, a batch at a time.

Short series stay columns, for ``network`` to sort. Long ones become rows, which NumPy sorts, unless
they are of short integers, which are counted.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import as_strided

from gpuscan._core.caches import memory_is_budgeted
from gpuscan._engines.cpu.network import lanes_of
from gpuscan._method.levels import round_to_step

_BATCH_SAMPLES = 1 << 19
"""Each takes about 20 bytes. Under a budget there are half as many, which is 2% slower."""
_LONGEST_SHORT = {"i1": 256, "u1": 256, "i2": 2048, "u2": 2048, "i8": 1024, "u8": 1024}
"""Up to here the network beats counting, or NumPy's sort; for other types, up to 32,768."""


def is_short(block: np.ndarray, dtype: np.dtype) -> bool:
    """Whether the network is to sort these series. Idle lanes cost it as much as others."""
    size, pixels = block.shape
    return size <= _LONGEST_SHORT.get(dtype.str[1:], 32_768 if pixels >= lanes_of(dtype) else 2048)


def missing_code(missing: int | None, dtype: np.dtype) -> tuple[bool, np.generic]:
    """Whether samples of this type can be ``missing``, and as what."""
    if missing is None or dtype.kind == "f":
        return False, dtype.type(0)
    held = np.iinfo(dtype).min <= int(missing) <= np.iinfo(dtype).max
    return held, dtype.type(missing if held else 0)


def batch_pixels(block: np.ndarray, dtype: np.dtype) -> int:
    """The pixels in a batch: whole strips, if the series are short."""
    lanes = lanes_of(dtype) if is_short(block, dtype) else 1
    strips = max(1, (_BATCH_SAMPLES >> memory_is_budgeted.get()) // max(64, len(block)) // lanes)
    return max(1, min(block.shape[1], strips * lanes))


def batches(
    block: np.ndarray, dtype: np.dtype, missing: int | None, step: float | None
) -> Iterator[tuple[slice, np.ndarray, int]]:
    """Each batch's pixels, its samples, and how far apart their rows begin."""
    (size, pixels), width, lanes = block.shape, batch_pixels(block, dtype), lanes_of(dtype)
    short = is_short(block, dtype)
    for start in range(0, pixels, width):
        columns = block[:, start : start + width]
        count = columns.shape[1]
        if step is not None:
            valid = np.isfinite(columns) if block.dtype.kind == "f" else columns != missing
            columns = np.where(valid, round_to_step(columns, step), np.nan)
        pitch, beside = columns.strides
        if not short:
            # Turned where it lies, each sample of time-first data would be a cache miss.
            samples = (columns.copy() if pitch > beside and count >= 8 else columns).T.copy()
            if dtype.itemsize > 2:
                samples.sort()
        elif pitch > 0 and beside == dtype.itemsize and columns.flags.aligned and count >= lanes:
            samples = columns
        else:
            samples = np.zeros((size, max(count, lanes)), dtype)
            samples[:, :count] = columns
        pitch = samples.strides[0] // dtype.itemsize
        length = (len(samples) - 1) * pitch + samples.shape[1] if size else 0
        flat = as_strided(samples, (length,), (dtype.itemsize,), writeable=False)
        yield slice(start, start + count), flat, pitch
