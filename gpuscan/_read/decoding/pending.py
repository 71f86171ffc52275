"""The decoding that an array of the user's still needs, on the host or on a CUDA device."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpuscan._core.errors import warn
from gpuscan._core.packing import Packing
from gpuscan._core.resident import Resident, on_device, resident
from gpuscan._read.decoding.decoder import Decoder, Target
from gpuscan._read.decoding.masks import Mask


@dataclass(frozen=True)
class Pending:
    """Call it for the decoded values, on the host."""

    decoder: Decoder
    target: Target

    wrap: Decoder | None = None
    """For floats that were unpacked from unsigned integers as if those had a sign."""

    doubtful: bool = False
    """Whether the masks may be in other units than the values."""

    def __call__(self, values: Any) -> np.ndarray:
        values = self.unwrapped(on_host(values))
        decoded, masked = self.decoder.decode(values, self.target)
        self._doubt(masked["valid_range"], values)
        return decoded

    def unwrapped(self, values: Any) -> Any:
        """The values with the sign that they were meant to have, where they lie."""
        if self.wrap is None:
            return values
        scale, offset, _ = self.wrap.packing
        levels = np.rint((values.astype(np.float64) - offset) / scale)
        levels = levels % 2.0 ** (8 * self.wrap.dtype.itemsize)
        return (levels * scale + offset).astype(self.target.dtype)

    def unmasked(self, values: Any) -> Any:
        """The stored values that no mask hits, where they lie."""
        kept = values = self.unwrapped(values).astype(self.decoder.dtype, copy=False)
        for mask in self.decoder.masks:
            before, kept = kept.size, kept[~mask.hits(kept)]
            if mask.rule == "valid_range":
                self._doubt(before - kept.size, values)
        return kept

    def _doubt(self, outside: int, values: Any) -> None:
        if self.doubtful and outside > 0.9 * int(np.count_nonzero(np.isfinite(values))):
            warn(
                "Nearly all of the data lies outside its valid_range and is masked; if its units "
                "were changed, delete that attribute, and valid_min and valid_max."
            )


def on_host(values: Any, pending: Pending | None = None) -> np.ndarray:
    """Decoded values as a NumPy array."""
    if pending is not None:
        return pending(values)
    return np.asarray(values.get() if on_device(values) else values)


def in_place(values: Any, pending: Pending | None) -> Resident:
    """A CuPy array for the kernels to decode."""
    if pending is None:
        return resident(values)
    with values.device:
        view = resident(pending.unwrapped(values))
    dtype, packing = pending.decoder.dtype, pending.decoder.packing
    masks = tuple(ends for mask in pending.decoder.masks for ends in _ranges(mask, dtype))
    if dtype.kind != "f":
        return replace(view, dtype=dtype, masks=masks)
    return replace(view, masks=masks, unpack=None if packing == Packing() else packing)


def _ranges(mask: Mask, dtype: np.dtype) -> Iterator[tuple[Any, Any]]:
    """What a mask hits, with both ends."""
    low, high = mask.low, mask.high
    if not mask.outside:
        yield from [(low, high)] * (not math.isnan(low))
    elif dtype.kind == "f":
        with np.errstate(over="ignore"):
            low, high = np.nextafter(
                np.array([low, high], dtype), np.array([-np.inf, np.inf], dtype)
            )
        yield from [(-math.inf, low), (high, math.inf)]
    else:
        yield from [(-math.inf, math.ceil(low) - 1)] if low > -math.inf else []
        yield from [(math.floor(high) + 1, math.inf)] if high < math.inf else []
