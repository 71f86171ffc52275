"""A bounded sample of a source that is cheap to read."""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING

import numpy as np

from gpuscan._io.formats.contract import Region

if TYPE_CHECKING:
    from gpuscan._io.source import Source

_PLACES = 8


def sample_regions(source: Source, samples: int) -> list[Region]:
    """All of a small source; of a large one, a few boxes along its diagonal, each in few chunks."""
    shape = source.header.shape
    if math.prod(shape) <= samples:
        return [tuple(slice(0, size) for size in shape)] if all(shape) else []
    chunk = [max(lengths) for lengths in source.chunks]
    places = _PLACES
    if source.compressed:  # a chunk costs its whole size, however little of it is wanted
        places = max(1, min(_PLACES, 8 * samples // math.prod(chunk)))
    box, room = list(chunk), samples // places
    while math.prod(box) > room:
        longest = box.index(max(box))
        box[longest] = -(-box[longest] // 2)
    for axis in reversed(range(len(box))):
        if box[axis] == chunk[axis]:
            box[axis] = min(shape[axis], box[axis] * min(16, room // math.prod(box)))
    regions = []
    for place in range(places):
        region = []
        for size, length, lengths in zip(shape, box, source.chunks, strict=True):
            edges = np.array([0, *itertools.accumulate(lengths)])
            start = int((size - length) * (place + 0.5) / places)
            edge = int(edges[edges <= start][-1])
            start = edge if length >= max(lengths) else min(start, edge + max(lengths) - length)
            region.append(slice(start, min(size, start + length)))
        regions.append(tuple(region))
    return [region for index, region in enumerate(regions) if region not in regions[:index]]
