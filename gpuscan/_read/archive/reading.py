"""Read a box of the joined and selected variable from its files."""

import bisect
import hashlib
import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from gpuscan._core.boxes import Box, shape_of
from gpuscan._core.packing import unpack
from gpuscan._read.archive.member import Companion
from gpuscan._read.archive.views import open_view
from gpuscan._read.decoding.decoder import Decoder, Target
from gpuscan._read.formats import blaming, open_file
from gpuscan._read.formats.contract import Direct, File
from gpuscan._read.formats.location import Location

Index = range | np.ndarray
NO_FILE = "no file"
_MOST_RUNS = 16


class Placing(NamedTuple):
    """Along one axis, the elements ``taken`` from a file stand ``at`` these ascending places."""

    at: Index
    taken: Index

    @classmethod
    def of(cls, at: np.ndarray, taken: np.ndarray) -> "Placing":
        """From pairs in any order."""
        order = np.argsort(at)
        return cls(_compact(at[order]), _compact(taken[order]))

    def within(self, cut: slice) -> "Placing":
        """Those that stand in a slice."""
        kept = slice(*(bisect.bisect_left(self.at, end) for end in (cut.start, cut.stop)))
        return Placing(self.at[kept], self.taken[kept])


class Part(NamedTuple):
    """What it takes to read from one member; it pickles without the coordinates."""

    location: Location
    path: str
    decoder: Decoder
    companions: tuple[Companion, ...]
    is_view: bool
    direct: Direct | None

    axes: tuple[int, ...]
    """The joined variable's axis for each of the file's. On the others it has one element."""

    placings: tuple[Placing, ...]
    """One for each axis of the joined variable."""

    def open(self) -> File:
        """The file as its member saw it. A plain one's layout is not looked into again."""
        return open_view(self.location) if self.is_view else open_file(self.location)


@dataclass(frozen=True, eq=False)
class Reading:
    """``Source.read``: a mosaic of parts that do not overlap."""

    parts: tuple[Part, ...]
    target: Target

    dropped: frozenset[int] = frozenset()
    """Axes selected down to one value, which boxes do not mention."""

    def __call__(self, box: Box) -> tuple[np.ndarray, Counter[str]]:
        whole, parts = self._with_dropped(box), list(self.parts_in(box))
        gaps = math.prod(shape_of(box)) - sum(map(size_of, parts))
        if len(parts) == 1 and not gaps:
            values, counts = read_part(parts[0], self.target)
            return values.reshape(shape_of(box)), counts
        values, counts = np.empty(shape_of(whole), self.target.dtype), Counter()
        if gaps:
            values.fill(self.target.packing.missing if self.target.packing else np.nan)
            counts[NO_FILE] = gaps
        for part in parts:
            piece, masked = read_part(part, self.target)
            values[_places(part.placings, whole)] = piece
            counts.update(masked)
        return values.reshape(shape_of(box)), counts

    def declared_step(self, position: Sequence[int]) -> float | None:
        """``Source.declared_step``."""
        part = next(self.parts_in(tuple(slice(at, at + 1) for at in position)), None)
        if part is None:
            return None
        if part.decoder.dtype.kind != "f":
            return abs(part.decoder.packing.scale)
        with blaming(part.location.path):
            array = part.open().arrays[part.path]
        if array.steps is None:
            return None
        inside = tuple(part.placings[axis].taken[0] for axis in part.axes)
        step = np.broadcast_to(array.steps, array.shape)[inside]
        return None if np.isnan(step) else float(step)

    def files_behind(self, box: Box) -> dict[str, str]:
        """``Source.files_behind``."""
        whole, found = self._with_dropped(box), {}
        target = repr(self.target)
        for part in self.parts_in(box):
            indexes: list[Any] = []
            for (at, taken), cut in zip(part.placings, whole, strict=True):
                indexes += _moved(at, -cut.start), taken
            digest = _known_digest if {*map(type, indexes)} == {range} else _digest
            found[part.location.path] = digest(f"({part.path!r}, {target})", *indexes)
        return found

    def parts_in(self, box: Box) -> Iterator[Part]:
        """The parts that have samples in a box, cut down to those."""
        box = self._with_dropped(box)
        firsts, lasts = self._bounds
        starts, stops = [cut.start for cut in box], [cut.stop for cut in box]
        near = np.flatnonzero(((firsts < stops) & (lasts >= starts)).all(axis=1))
        inside = ((firsts[near] >= starts) & (lasts[near] < stops)).all(axis=1)
        for number, is_inside in zip(near, np.ravel(inside), strict=True):
            part = self.parts[number]
            if not is_inside:
                part = part._replace(placings=tuple(map(Placing.within, part.placings, box)))
            if is_inside or size_of(part):
                yield part

    @cached_property
    def _bounds(self) -> list[np.ndarray]:
        return [
            np.array([[each.at[end] for each in part.placings] for part in self.parts])
            for end in (0, -1)
        ]

    def _with_dropped(self, box: Box) -> Box:
        given, axes = iter(box), range(len(box) + len(self.dropped))
        return tuple(slice(0, 1) if axis in self.dropped else next(given) for axis in axes)


def size_of(part: Part) -> int:
    """The number of samples that a part gives."""
    return math.prod(len(placing.at) for placing in part.placings)


def read_part(part: Part, target: Target) -> tuple[np.ndarray, Counter[str]]:
    """A part's values, with the axes of the joined variable."""
    picks = [part.placings[axis].taken for axis in part.axes]
    with blaming(part.location.path):
        direct = part.direct if part.direct and part.location.is_unchanged() else None
        raw = _gather(direct or partial(part.open().read, part.path), picks)
        rejected = [(each.rule, _rejected(part.open(), each, picks)) for each in part.companions]
    values, masked = part.decoder.decode(raw, target, rejected, in_place=True)
    shape = [len(placing.at) for placing in part.placings]
    return values.transpose(np.argsort(part.axes)).reshape(shape), masked


def _compact(index: np.ndarray) -> Index:
    if index.size and (index.size == 1 or (np.diff(index) == 1).all()):
        return range(int(index[0]), int(index[-1]) + 1)
    return index.astype(np.int32)


def _moved(index: Index, by: int) -> Index:
    return range(index.start + by, index.stop + by) if isinstance(index, range) else index + by


def _digest(what: str, *indexes: Index) -> str:
    digest = hashlib.blake2b(what.encode(), digest_size=8)
    for index in indexes:
        whole = np.arange(index.start, index.stop) if isinstance(index, range) else index
        digest.update(b"|" + whole.astype("<i8").tobytes())
    return digest.hexdigest()


_known_digest = lru_cache(maxsize=1 << 14)(_digest)
"""Each span of an archive takes the same ranges from its files as the last did."""


def _places(placings: Sequence[Placing], box: Box) -> tuple[Any, ...]:
    """The index of a part's samples in an array that holds a box."""
    pairs = [(placing.at, cut.start) for placing, cut in zip(placings, box, strict=True)]
    if all(at[-1] - at[0] + 1 == len(at) for at, _ in pairs):
        return tuple(slice(at[0] - start, at[-1] + 1 - start) for at, start in pairs)
    return np.ix_(*(np.asarray(at) - start for at, start in pairs))


def _spans(pick: Index) -> list[tuple[slice, slice, np.ndarray | None]]:
    """The reads for an axis: where each goes, what it reads, and what it keeps if not all."""
    if isinstance(pick, range):
        return [(slice(None), slice(pick.start, pick.stop), None)]
    edges = [0, *(np.flatnonzero(np.diff(pick) != 1) + 1).tolist(), pick.size]
    low, high = int(pick.min()), int(pick.max()) + 1
    if len(edges) - 1 > (1 if high - low == pick.size else _MOST_RUNS):
        return [(slice(None), slice(low, high), pick - low)]
    return [
        (slice(start, stop), slice(int(pick[start]), int(pick[stop - 1]) + 1), None)
        for start, stop in itertools.pairwise(edges)
    ]


def _gather(read_box: Direct, picks: Sequence[Index]) -> np.ndarray:
    shape = tuple(len(pick) for pick in picks)
    out = None
    for spans in itertools.product(*map(_spans, picks)):
        piece = read_box(tuple(read for _, read, _ in spans))
        for axis, (_, _, kept) in enumerate(spans):
            piece = piece if kept is None else piece.take(kept, axis)
        if piece.shape == shape:
            return piece
        out = np.empty(shape, piece.dtype) if out is None else out
        out[tuple(place for place, _, _ in spans)] = piece
    assert out is not None
    return out


def _rejected(file: File, companion: Companion, picks: Sequence[Index]) -> np.ndarray:
    """Where a companion has none of its kept values, shaped to broadcast."""
    decoder, axes = companion.decoder, companion.axes
    values = decoder.stored(
        _gather(partial(file.read, companion.path), [picks[axis] for axis in axes])
    )
    kept = np.zeros(values.shape, bool)
    for value in companion.kept:
        if isinstance(value, float) and values.dtype.kind != "f":  # as in --missing: physical
            kept |= (
                np.abs(unpack(values, decoder.packing) - value) < abs(decoder.packing.scale) / 20
            )
        else:
            kept |= values == value
    shape = [len(pick) if axis in axes else 1 for axis, pick in enumerate(picks)]
    return ~kept.transpose(np.argsort(axes)).reshape(shape)
