"""Read a region of an uncompressed array by byte ranges.

A memory map would do it in a line, but its pages count against the job's memory.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from gpuscan._io.formats.contract import Region, shape_of

_MOST_BYTES = 1 << 22
_BYTES_PER_CALL = 1 << 15  # about what can be copied in the time of one more call


def c_strides(shape: Sequence[int], itemsize: int) -> list[int]:
    """The strides, in bytes, of a row-major array."""
    return [itemsize * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]


def read_strided(
    fetch: Callable[[int, int], bytes],
    offset: int,
    strides: Sequence[int],
    dtype: np.dtype,
    region: Region,
) -> np.ndarray:
    """``fetch`` takes a position and a number of bytes. The result is native-endian."""
    out = np.empty(shape_of(region), dtype.newbyteorder("="))

    def fill(part: np.ndarray, start: int, steps: Sequence[int]) -> None:
        reaches = [(size - 1) * step for size, step in zip(part.shape, steps, strict=True)]
        span, row = sum(reaches) + dtype.itemsize, sum(reaches[1:]) + dtype.itemsize
        if part.ndim and (row > _MOST_BYTES or len(part) == 1 or steps[0] > row + _BYTES_PER_CALL):
            for index in range(len(part)):
                fill(part[index, ...], start + index * steps[0], steps[1:])
        elif span > _MOST_BYTES and part.ndim:
            half = len(part) // 2
            fill(part[:half], start, steps)
            fill(part[half:], start + half * steps[0], steps)
        else:
            data = fetch(start, span)
            if len(data) < span:
                raise EOFError("it is truncated")
            part[...] = np.ndarray(part.shape, dtype, data, strides=steps)

    if out.size:
        first = sum(cut.start * step for cut, step in zip(region, strides, strict=True))
        fill(out, offset + first, strides)
    return out
