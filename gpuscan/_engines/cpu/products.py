"""An upper bound on S(M) for M ≤ 256, within 0.07 nats, in one pass over the samples for 32 M.

T(n) is the logarithm of 1 · 3 · 5 ⋯ (2n − 1). So exp S(M) is a product with a factor for each
sample, in ascending order: 1 if it is the first in its bin, and else the previous factor plus 2.

The product is taken in float32, where each factor is exact and each step is off by 2⁻²³
at most. A float's bits, read as a number, give its log₂ to within 0.0861 from below.
"""

import math

import numpy as np

from gpuscan._engines.cpu.compiling import part
from gpuscan._engines.cpu.intrinsics import Pointer
from gpuscan._engines.cpu.vectors import (
    LANES,
    as_floats,
    high_product,
    interleaved,
    multiply_add,
    same,
    store,
    view,
    where,
)

CYCLES = 0.22
"""Roughly, for one sample at one M."""
EXCESS = 0.07
"""The most by which the bound is too high."""

_FRACTION = (1 << 23) - 1
_LEAST = 1 << 23  # the bits of 2⁻¹²⁶, from which a product can grow 2²⁵²-fold
_POINT = 10  # fractional bits of a log₂, which is below 2¹⁹


@part
def bound_by_products(size: int, places: Pointer, first: int, sums: Pointer) -> float:
    """Set ``sums`` for the 32 M from ``first`` on. Returns the nats in a unit of them."""
    bins, previous = interleaved() + first, same(np.uint16(0xFFFF))
    even = same(np.uint16(0))  # the factor less 1
    bits = other_bits = same(np.int32(_LEAST))
    power = other_power = same(np.int32(0))
    done, safe = 0, int(252 / math.log2(2 * size))
    while done < size:
        product, other_product = view(bits, np.float32), view(other_bits, np.float32)
        for i in range(done, min(size, done + safe)):
            index = high_product(bins, same(np.uint16(places[i])))
            even, previous = where(index == previous, even + 2, 0), index
            low, high = view(even, np.uint32) & 0xFFFF, view(even, np.uint32) >> 16
            product = multiply_add(product, as_floats(low), product)
            other_product = multiply_add(other_product, as_floats(high), other_product)
        bits, other_bits = view(product, np.int32), view(other_product, np.int32)
        power, other_power = power + (bits >> 23) - 1, other_power + (other_bits >> 23) - 1
        bits, other_bits = bits & _FRACTION | _LEAST, other_bits & _FRACTION | _LEAST
        done += safe
    # 0.0861, the bits shifted out, and 2¹⁵ steps' rounding come to less than 96 units.
    spare = 96 - (1 << _POINT)
    store(sums, 0, (power << _POINT) + (bits >> 23 - _POINT) + spare)
    store(sums, LANES, (other_power << _POINT) + (other_bits >> 23 - _POINT) + spare)
    return math.log(2) / (1 << _POINT)
