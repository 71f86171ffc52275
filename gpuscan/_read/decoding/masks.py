"""Which stored values a variable's attributes, or the user, declare not to be data."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from gpuscan._core.packing import Packing
from gpuscan._core.words import NO_UNITS
from gpuscan._options.reading import ReadOptions
from gpuscan._read.decoding.attrs import as_meant, numbers

Number = int | float
DEFAULT_FILL = "default fill"
FILLS = ("_FillValue", "nodata", "missing_value")

# Bytes have none: netCDF's guide counts every value of theirs as valid.
_NETCDF_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}
_OF_FLAGS = NO_UNITS | {"na", "flag", "flags", "class", "classes", "category", "code"}


class Mask(NamedTuple):
    """The stored values from ``low`` to ``high``, or with ``outside`` all the others."""

    rule: str
    low: Number
    high: Number
    outside: bool = False

    def hits(self, values: np.ndarray) -> np.ndarray:
        """Where the mask applies. NaN is masked only by a mask whose value is NaN."""
        if self.outside:
            return (values < self.low) | (values > self.high)
        if math.isnan(self.low):
            return np.isnan(values)
        if self.low == self.high:
            return values == self.low
        return (values >= self.low) & (values <= self.high)


def netcdf_fill(dtype: np.dtype) -> Number | None:
    """What netCDF and HDF4 give for samples that were never written."""
    return _NETCDF_FILLS.get(dtype.str[1:])


def find_masks(
    attrs: Mapping[str, Any],
    dtype: np.dtype,
    packing: Packing,
    options: ReadOptions,
    default_fill: Number | None,
) -> tuple[Mask, ...]:
    """The masks on values of ``dtype``, in the order in which they claim samples."""
    declared = {name: numbers(attrs.get(name)) for name in ("_FillValue", "nodata")}
    if default_fill is not None and not declared["_FillValue"]:
        declared[DEFAULT_FILL] = [default_fill]
    if not options.missing:
        declared["missing_value"] = numbers(attrs.get("missing_value"))
    if not is_categorical(attrs):
        declared["flag_values"] = numbers(attrs.get("flag_values"))
    codes = {
        rule: [code for value in values for code in _codes(value, dtype, packing, False)]
        for rule, values in declared.items()
    }
    codes["--missing"] = [
        code
        for value in options.missing
        for code in _codes(value, dtype, packing, isinstance(value, float))
    ]
    masks: list[Mask] = []
    seen: set[Number] = set()
    for rule, values in codes.items():
        masks += _runs(rule, set(values) - seen, dtype)
        seen.update(values)
    if options.valid_range is not None:
        masks += _range("--valid-range", *options.valid_range, dtype, packing)
    elif (bounds := declared_range(attrs, dtype)) != (None, None):
        masks += _range("valid_range", *bounds, dtype, packing)
    return tuple(masks)


def declared_range(
    attrs: Mapping[str, Any], dtype: np.dtype
) -> tuple[Number | None, Number | None]:
    """The least and the greatest valid value; a reversed range declares nothing."""
    pair = numbers(attrs.get("valid_range"))
    low, high = (
        pair
        if len(pair) == 2
        else [next(iter(numbers(attrs.get(name))), None) for name in ("valid_min", "valid_max")]
    )
    # Unsigned data often has its range in the signed type, where 65530 reads as -6.
    if dtype.kind == "u" and isinstance(high, int) and high < 0:
        high += 2 ** (8 * dtype.itemsize)
        if isinstance(low, int) and low < 0:
            low += 2 ** (8 * dtype.itemsize)
    return (None, None) if low is not None and high is not None and low > high else (low, high)


def is_categorical(attrs: Mapping[str, Any]) -> bool:
    """Whether flags are the variable's whole content, rather than codes among measurements."""
    if "flag_masks" in attrs:
        return True
    codes = numbers(attrs.get("flag_values"))
    scaled = numbers(attrs.get("scale_factor")) not in ([], [1])
    if not codes or scaled or str(attrs.get("units", "")).strip().lower() not in _OF_FLAGS:
        return False
    if str(attrs.get("standard_name", "")).endswith(("flag", "mask", "type", "class")):
        return True
    low, high = declared_range(attrs, np.dtype(int))
    if low is not None and high is not None:
        return sum(low <= code <= high for code in codes) > (high - low) / 2
    return sum(0 <= code <= 20 for code in codes) > 1  # classes are counted from 0, 1 or 10


def _codes(value: Number, dtype: np.dtype, packing: Packing, physical: bool) -> list[Number]:
    """The stored values that a declared one stands for, trying the likelier reading first."""
    if dtype.kind == "f":
        return _float_codes(value, dtype)
    level = (value - packing.offset) / packing.scale
    if not math.isfinite(value) or not math.isfinite(level):
        return []
    limits = np.iinfo(dtype)
    stored = [int(value)] if value == int(value) else []
    if stored and dtype.kind == "u" and -(limits.max + 1) // 2 <= value < 0:
        stored = [stored[0] + limits.max + 1]
    elif stored and dtype == np.int8 and 127 < value < 256:
        stored = [stored[0] - 256]
    unpacked = [round(level)] if abs(level - round(level)) < 0.05 else []
    if packing.scale == 1 and packing.offset == 0:
        unpacked = []
    tried = unpacked + stored if physical else stored + unpacked
    return next(([code] for code in tried if limits.min <= code <= limits.max), [])


def _float_codes(value: Number, dtype: np.dtype) -> list[Number]:
    """A float32 attribute on float64 data, or the reverse, misses by rounding error."""
    if math.isnan(value):
        return [math.nan]
    with np.errstate(over="ignore"):
        single = np.float32(value)
        readings = {float(dtype.type(each)) for each in (value, single, as_meant(value))}
    for kind in np.float32, dtype.type:
        largest = float(np.finfo(kind).max)
        if abs(abs(value) / largest - 1) < 1e-5:  # printed with too few digits, as in -3.40282e38
            readings.add(math.copysign(largest, value))
    return [code for code in readings if math.isfinite(code) and (code or not value)]


def _runs(rule: str, codes: Iterable[Number], dtype: np.dtype) -> list[Mask]:
    masks: list[Mask] = []
    for code in sorted(codes):
        if masks and dtype.kind != "f" and masks[-1].high + 1 == code:
            masks[-1] = masks[-1]._replace(high=code)
        else:
            masks.append(Mask(rule, code, code))
    return masks


def _range(
    rule: str, low: Number | None, high: Number | None, dtype: np.dtype, packing: Packing
) -> Iterator[Mask]:
    """Bounds are stored values, unless they are floats on packed integers."""
    physical = any(isinstance(end, float) and math.isfinite(end) for end in (low, high))
    low = -math.inf if low is None or math.isnan(low) else low
    high = math.inf if high is None or math.isnan(high) else high
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            yield Mask(rule, float(dtype.type(low)), float(dtype.type(high)), True)
        return
    slack = 0.0
    if physical and (packing.scale, packing.offset) != (1, 0):
        low, high = sorted((end - packing.offset) / packing.scale for end in (low, high))
        # The bounds were often rounded to float32, which must not cost the level at each end.
        ends = [abs(end) for end in (low, high) if math.isfinite(end)]
        slack = min(0.5, 2.4e-7 * (max(ends, default=0) + abs(packing.offset / packing.scale)))
    limits = np.iinfo(dtype)
    first = limits.min if low <= limits.min else math.ceil(min(low, 2**65) - (slack or 0))
    last = limits.max if high >= limits.max else math.floor(max(high, -(2**65)) + (slack or 0))
    if (first, last) != (limits.min, limits.max):
        yield Mask(rule, first, last, True)
