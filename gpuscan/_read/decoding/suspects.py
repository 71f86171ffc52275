"""Values far from all the rest, as fills that a file does not declare are.

One such value stretches a histogram until its bins are too wide to show any rounding.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gpuscan._core.errors import warn
from gpuscan._core.figures import COPY
from gpuscan._core.packing import Packing
from gpuscan._core.resident import on_device
from gpuscan._method.samples import valid_samples
from gpuscan._read.decoding.attrs import numbers
from gpuscan._read.decoding.pending import on_host

if TYPE_CHECKING:  # it loads xarray, which a series does not need
    from gpuscan._read.source import Source, Stored

_NINES = [10**digits - 1 + tail for digits in range(3, 10) for tail in (0, 0.9, 0.99, 0.999)]
_ENDS = [2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31, 2**32 - 1]
_PLAIN = np.array([*(-nines for nines in _NINES), *_NINES[4:], -8888, *_ENDS, *(-n for n in _ENDS)])
"""Fills that data seldom comes near."""

_DOUBTFUL = np.array([*_NINES[:4], -99, -99.9, -99.99, -888, 99, 99.99, 127, -127, -128])
_BYTE_CODES = np.arange(248, 256)

_ABSURD = np.float64(1e30)
"""More than any quantity on Earth, even the molecules over a square metre."""

_MOST_FAR = 12
_TAIL = 10
_THIN = 4096
_BLOCK = 1 << 17


def warn_of_undeclared_fill(source: Source, samples: Sequence[np.ndarray] | None = None) -> None:
    """Warn of the values that lie far from all the others, with the option that masks them.

    ``samples`` are values that ``source.read`` has given, or sketches; without them some are read.
    """
    if samples is None:
        from gpuscan._read.source import sample_boxes

        samples = [source.read(box)[0] for box in sample_boxes(source, 1 << 21)]
    if not samples:
        return
    small = [sketch(each, source.packing) if each.size > _THIN else each for each in samples]
    values = sketch(np.concatenate([each.ravel() for each in small]), source.packing)
    warn_of_far_values(values, source.header.name, source.stored, source.packing)


def warn_of_far_values(
    values: np.ndarray, name: object, stored: Stored | None = None, packing: Packing | None = None
) -> None:
    """``warn_of_undeclared_fill``, given one sketch."""
    name, absurd = name or "The data", _is_absurd(values)
    if absurd.sum() > _MOST_FAR and (~absurd).sum() > 1:
        examples = ", ".join(f"{value:.3g}" for value in values[absurd][[0, absurd.sum() // 2, -1]])
        warn(
            f"{name} holds at least {absurd.sum():,} different huge values, such as {examples}, "
            "which may be damage and would hide rounding; get the data again, or mask them with "
            "--valid-range."
        )
        return
    body = _body(values)
    if far := [*values[: body.start], *values[body.stop :]]:
        shown = [str(value).removesuffix(".0") for value in far]
        warn(
            f"{name} holds {', '.join(shown)}, far from its other values, which looks like an "
            "undeclared fill and would hide rounding; if it is one, use "
            f"--missing {','.join(_as_missing(far, stored) if stored else shown)}."
        )
    elif _is_smeared(values):
        warn(
            f"{name} goes down to exactly {str(values[0]).removesuffix('.0')}, which looks like an "
            "undeclared fill that averaging has mixed into other values, and would hide rounding; "
            "if so, mask them with --valid-range."
        )
    if stored and _may_hide_zeros(stored, values[body], packing):
        warn(
            f"Zeros of {name} are masked, as its Zarr fill_value is 0, which is also that "
            "library's default; if they are data, set fill_value to null in the store's metadata."
        )


def sketch(values: np.ndarray, packing: Packing | None) -> np.ndarray:
    """The few least and greatest of the distinct valid values, in order, from one pass.

    Sketches may be joined and sketched again, so that all of a source is seen in bounded memory.
    """
    if values.dtype.names:  # a comparison's pairs, whose packing is the copy's
        values = values[COPY]
    missing, stride = packing.missing if packing else None, values.size // _THIN | 1
    found = [thin := np.sort(valid_samples(values.flat[::stride], missing))]
    if stride > 1:
        # Only what lies beyond nearly all of a thin sample, less its far values, need be sorted.
        distinct = _outermost(_distinct(thin))
        low, high = values.dtype.type(1), values.dtype.type(0)
        if (body := distinct[_body(distinct)]).size:
            thin = thin[(thin >= body[0]) & (thin <= body[-1])]
            inward = min(1 + 128 // stride, thin.size // 2)
            low, high = thin[inward], thin[-1 - inward]
        for block in np.nditer(values, ["external_loop", "buffered"], buffersize=_BLOCK):
            beyond = block < low
            beyond |= block > high
            if missing is not None:
                beyond &= block != missing
            found.append(block[beyond])  # type: ignore[call-overload]
    return _outermost(_distinct(np.sort(valid_samples(np.concatenate(found)))))


def sketch_of_array(values: Any, source: Source) -> np.ndarray:
    """``sketch``, of a user's array. That of a CuPy array is made on its device."""
    if on_device(values):
        with values.device:
            distinct = np.unique(source.pending.unmasked(values) if source.pending else values)
            values = on_host(_outermost(distinct[np.isfinite(distinct)]), source.pending)
    return sketch(values, source.packing)


def joined(sketches: Iterable[np.ndarray]) -> np.ndarray:
    """One sketch in place of several."""
    every = list(sketches)
    return _outermost(np.unique(np.concatenate(every))) if every else np.empty(0)


def _distinct(ordered: np.ndarray) -> np.ndarray:
    """``np.unique`` would hash integers, which takes ten times as long as sorting them."""
    return np.concatenate([ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]]])


def _is_absurd(values: np.ndarray) -> np.ndarray:
    return np.abs(values) >= _ABSURD


def _outermost(distinct: np.ndarray) -> np.ndarray:
    absurd = _is_absurd(distinct)
    ends: list[np.ndarray] = []
    for among, count in (distinct[~absurd], 2 * _MOST_FAR + _TAIL), (distinct[absurd], 256):
        ends += among[:count], among[count:][-count:]
    return np.sort(np.concatenate(ends))


def _body(distinct: np.ndarray) -> slice:
    """The ascending values, less the most at either end that are far from those that remain."""
    size, quarters = distinct.size, distinct.astype(np.float64) / 4  # whose differences are finite
    most = min(_MOST_FAR, size - 2)
    if most < 1:
        return slice(0, size)
    gaps = np.diff(quarters)
    least = (quarters[-1 - most] - quarters[most]) / 4
    cuts = [[0, *(np.flatnonzero(own[:most] > least) + 1).tolist()] for own in (gaps, gaps[::-1])]
    cuts[0] += (np.flatnonzero((quarters[:most] < 0) & (quarters[1 : most + 1] >= 0)) + 1).tolist()
    for below, above in sorted(itertools.product(*cuts), key=sum, reverse=True):
        body = quarters[below : size - above]
        if body.size < 2:
            continue
        sides = (below, distinct[below - 1], body), (above, distinct[-above], body[::-1])
        if all(not count or _is_far(value, rest, count) for count, value, rest in sides):
            return slice(below, size - above)
    return slice(0, size)


def _is_far(value: np.generic, rest: np.ndarray, count: int) -> bool:
    """``rest`` is the other values in quarters, nearest first; ``count`` lie as far or farther."""
    number, near = float(value), float(rest[0])  # type: ignore[arg-type]
    gap, span = abs(number / 4 - near), abs(float(rest[-1]) - near)
    # Packing that spreads the data over the whole type puts its extremes on the type's ends.
    if _is_among(value, _PLAIN) and not (abs(number) in _ENDS and span > abs(number) / 8):
        return gap > span / 4 or number < 0 <= rest.min()
    if _is_among(value, _DOUBTFUL) or (value.dtype.kind != "f" and value in _BYTE_CODES):
        return gap > span
    if rest.size < _TAIL or count > rest.size:  # too few to tell a tail from a gap
        return count < rest.size and gap / 1000 > span
    # A long tail, as of rain, thins out by degrees.
    # One that has every level of a lattice does not thin out.
    spacings = np.abs(np.diff(rest[:_TAIL]))
    widths = 25 if spacings.max() / 2.5 < spacings.min() else 100
    return gap / 5 > span or (gap > span and (not number or gap / widths > spacings.mean()))


def _is_smeared(distinct: np.ndarray) -> bool:
    """Whether the least value is a plain fill, and out of all proportion to the greatest."""
    if distinct.size < _TAIL or distinct.dtype.kind != "f":
        return False
    return _is_among(distinct[0], _PLAIN) and bool(distinct[0] / -2 > distinct[-1] > 0)


def _is_among(value: np.generic, codes: np.ndarray) -> bool:
    with np.errstate(over="ignore"):
        return value in (codes.astype(value.dtype) if value.dtype.kind == "f" else codes)


def _as_missing(far: Sequence[np.generic], stored: Stored) -> list[str]:
    """What ``--missing`` needs. It takes the place of missing_value, so it repeats that."""
    decoder = stored.decoder
    scale, offset, _ = decoder.packing
    typed = [
        f"{code:.9g}" if isinstance(code, float) else str(code)
        for mask in decoder.masks
        if mask.rule in ("missing_value", "--missing")
        for code in (
            range(int(mask.low), int(mask.high) + 1) if mask.low < mask.high else [mask.low]
        )
    ]
    for value in far:
        if (scale, offset) == (1, 0) or value.dtype.kind != "f":
            typed.append(str(value).removesuffix(".0"))
        elif decoder.dtype.kind == "f":
            typed.append(str(decoder.dtype.type((value - offset) / scale)))  # type: ignore[operator]
        else:  # physical, as its decimal point says
            typed.append(str(value))
    return list(dict.fromkeys(typed))


def _may_hide_zeros(stored: Stored, body: np.ndarray, packing: Packing | None) -> bool:
    """Whether a Zarr 2 array masks 0, though that lies among its values or next to them."""
    if stored.format != "Zarr 2" or numbers(stored.array.attrs.get("_FillValue")) != [0]:
        return False
    if body.size < 2:
        return False
    low, high = float(body[0]), float(body[-1])
    zero = 0.0 if packing else stored.decoder.packing.offset
    return max(low - zero, zero - high) <= (high - low) / 4
