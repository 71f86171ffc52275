"""What ``gpuscan info`` tells of an input: each variable as stored, and a sample's step."""

import math
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from gpuscan._analysis.glance import glance
from gpuscan._core.errors import InputError, listening, warn
from gpuscan._core.packing import unpack
from gpuscan._geo.axes import time_dims
from gpuscan._method.samples import valid_samples
from gpuscan._options.reading import ReadOptions
from gpuscan._read.archive.catalogue import measurements
from gpuscan._read.archive.names import kinds_of
from gpuscan._read.archive.paths import Paths, find_files
from gpuscan._read.archive.reading import Reading, size_of
from gpuscan._read.decoding.masks import Mask
from gpuscan._read.decoding.suspects import warn_of_undeclared_fill
from gpuscan._read.files import end_files, open_source, variables_in
from gpuscan._read.source import Source, sample_boxes

_SAMPLES = 1 << 20
_MOST_HEADERS = 200
_SAMPLED_FILES = 32


def describe(paths: Paths, names: Sequence[str], options: ReadOptions) -> dict[str, Any]:
    """The document that docs/inputs.md describes, for some variables or else all."""
    files = list(listing := find_files(paths))
    ends = end_files(listing)
    names = names or variables_in(ends, lambda file: [each.path for each in measurements(file)])
    # Every variable's header in every file of an archive would take minutes.
    few = len(names) * len(files) <= _MOST_HEADERS or options.sel
    some = files if few else _spread(files, min(_SAMPLED_FILES, _MOST_HEADERS // len(names)))
    variables, refused, read = [], {}, set(some)
    for name in names:
        try:
            source, sizes = _open_some(some, files, name, options, may_read_all=len(names) == 1)
            variables.append(_variable(source, sizes))
            read.update(source.files)
        except InputError as error:
            refused[name] = error
    if not variables:
        raise next(iter(refused.values()))
    return {
        "format": next(iter(ends.values())).format,
        "files": len(files),
        "files_read": len(read),
        "variables": variables,
        "refused": {name: str(error) for name, error in refused.items()},
    }


def _spread(files: list[str], count: int) -> list[str]:
    """Of each kind of file the first, the last and some between, in the order given."""
    kinds, chosen = kinds_of(files), set[str]()
    for kind in kinds:
        places = np.linspace(0, len(kind) - 1, max(2, count // len(kinds)), dtype=int)
        chosen.update(kind[place] for place in places)
    return [file for file in files if file in chosen]


def _open_some(
    some: list[str], files: list[str], name: str, options: ReadOptions, may_read_all: bool
) -> tuple[Source, dict[Hashable, int]]:
    """A variable in some of the files, and the number of steps to expect in all of them.

    Only files that simply follow one another in time can speak for the rest.
    """
    if len(some) < len(files):
        with listening(quiet=may_read_all) as heard:
            try:
                source = open_source(some, name, options)
            except InputError:
                if not may_read_all:
                    raise
                source = None
        if source and ((dim := _serial_dim(source)) or not may_read_all):
            for text in heard if may_read_all else ():
                warn(text)
            sampled, used, stood_for = set(some), set(source.files), 0.0
            for kind in kinds_of(files):
                stood_for += len(kind) * len(used.intersection(kind)) / len(sampled & {*kind})
            steps = round(source.header.sizes[dim] * stood_for / len(used)) if dim else 0
            return source, {dim: steps} if dim else {}
    return open_source(files, name, options, cache="yes"), {}


def _serial_dim(source: Source) -> Hashable | None:
    """The time dimension, if each file holds whole fields."""
    header, times = source.header, time_dims(source.header)
    assert isinstance(source.read, Reading)
    if len(times) != 1:
        return None
    axis, parts = header.dims.index(times[0]), source.read.parts
    steps = sum(len(part.placings[axis].at) for part in parts)
    whole = steps == header.shape[axis] and sum(map(size_of, parts)) == header.size
    return times[0] if whole else None


def _variable(source: Source, estimated: Mapping[Hashable, int]) -> dict[str, Any]:
    assert source.stored is not None
    header, (_, array, decoder, repacked) = source.header, source.stored
    samples: list[np.ndarray] = []
    masked: Counter[str] = Counter()
    for box in sample_boxes(source, _SAMPLES):
        values, counts = source.read(box)
        samples.append(values)
        masked += counts
    warn_of_undeclared_fill(source, samples)
    missing = source.packing.missing if source.packing else None
    distinct = np.unique(valid_samples(np.concatenate([each.ravel() for each in samples]), missing))
    ends = unpack(distinct[[0, -1]], source.packing) if distinct.size else np.full(2, np.nan)
    packed = decoder.packing[:2] != (1, 0)
    scale, offset, _ = decoder.packing
    times, found = time_dims(header), glance(source)
    return {
        "name": header.name,
        "long_name": str(header.attrs.get("long_name", "")) or None,
        "units": str(header.attrs.get("units", "")) or None,
        "dims": {**header.sizes, **estimated},
        "estimated": list(estimated),
        "time_dim": times[0] if len(times) == 1 else None,
        "dtype": decoder.dtype.name,
        "chunks": array.chunks,
        "packing": {"scale": scale, "offset": offset} if packed else None,
        "packing_varies": repacked,
        "quantization": [each.words for each in source.quantization],
        "declared": source.declared(),
        "masks": [_mask(mask) for mask in decoder.masks],
        "sample": {
            "size": sum(each.size for each in samples),
            "masked": dict(masked),
            "min": float(str(ends.min())),  # the shortest decimals of a float32
            "max": float(str(ends.max())),
            "n_distinct": distinct.size,
            "step": (found and found.effective_step) or None,
            "cause": found and found.cause,
        },
    }


def _mask(mask: Mask) -> Mapping[str, Any]:
    low, high = (end if math.isfinite(end) else None for end in (mask.low, mask.high))
    return {"rule": mask.rule, "low": low, "high": high, "outside": mask.outside}
