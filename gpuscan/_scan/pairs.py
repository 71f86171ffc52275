"""A comparison as one scan, whose source reads each sample of the original with that of its copy.

Plans, routes and stores then serve it as they do any other.
"""

import logging
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpuscan._core.boxes import Box
from gpuscan._core.errors import InputError
from gpuscan._core.figures import COPY, ORIGINAL
from gpuscan._options.job import Comparison
from gpuscan._read.decoding.pending import on_host
from gpuscan._read.files import list_variables
from gpuscan._read.matching import laid_on
from gpuscan._read.source import Read, Source
from gpuscan._scan.scan import Scan, open_one, open_scans

_log = logging.getLogger("gpuscan")


def open_pairs(job: Comparison) -> list[Scan]:
    """Open each variable of a job in the original and in the copy."""
    originals = open_scans(replace(job, inputs=job.inputs[:1]))
    if job.copy_var and len(originals) > 1:
        raise InputError("--copy-var names the copy of one variable; choose that with --var.")
    of_copy, pairs = replace(job, inputs=job.inputs[1:], all_vars=False), []
    # GRIB and GeoTIFF have names of their own, so a lone variable needs none.
    lone = len(originals) == 1 and len(list_variables(list(of_copy.inputs))) == 1
    for scan in originals:
        names = (job.copy_var,) if job.copy_var else () if lone else (scan.name,)
        copy = open_one(replace(of_copy, var=names))
        if lone and job.var and copy.header.name != scan.source.header.name:
            _log.info(
                "Comparing %s with the copy's only variable, %s.", scan.name, copy.header.name
            )
        pairs.append(paired(scan, copy))
    return pairs


def paired(original: Scan, copy: Source) -> Scan:
    """The comparison with a copy. Refuses one on another grid or at other times."""
    if original.rule.step is not None:
        raise InputError("compare judges the copy as it is; leave step out.")
    one, other = original.source, laid_on(original.source, copy)
    source = replace(
        other,
        header=one.header.copy(deep=False, data=_paired_values(one.header.data, other.header.data)),
        read=_Pairs(one.read, other.read),
        chunks=_joint_chunks(one, other),
        compressed=one.compressed or other.compressed,
        files=(*one.files, *other.files),
        skipped={**one.skipped, **other.skipped},
    )
    return replace(original, source=source, sides=(original, replace(original, source=other)))


def _joint_chunks(one: Source, other: Source) -> tuple[tuple[int, ...], ...]:
    """Along each dimension, the longer of the chunks that must be read whole."""
    binding = [source for source in (one, other) if source.compressed] or [one]
    along = zip(*(source.chunks for source in binding), strict=True)
    return tuple(max(rivals, key=lambda lengths: max(lengths, default=0)) for rivals in along)


def _paired_values(one: Any, other: Any) -> Any:
    """A header's values: lazy if either is, and a placeholder if both are."""
    if lazy := [values for values in (one, other) if hasattr(values, "dask")]:
        import dask.array

        chunks = min(lazy, key=lambda values: values.npartitions).chunks
        one, other = (dask.array.asarray(values).rechunk(chunks) for values in (one, other))
        meta = _pairs(*(np.empty((0,) * one.ndim, values.dtype) for values in (one, other)))
        return dask.array.map_blocks(_pairs, one, other, meta=meta)
    if one.size and not any((*one.strides, *other.strides)):
        corner = (slice(0, 1),) * one.ndim
        return np.broadcast_to(_pairs(one[corner], other[corner]), one.shape)
    return _pairs(one, other)


def _pairs(*sides: Any) -> np.ndarray:
    sides = tuple(map(on_host, sides))
    types = [side.dtype.newbyteorder("=") for side in sides]
    pairs = np.empty(
        sides[0].shape, np.dtype([*zip((ORIGINAL, COPY), types, strict=True)], align=True)
    )
    for name, side in zip((ORIGINAL, COPY), sides, strict=True):
        pairs[name] = side
    return pairs


@dataclass(frozen=True)
class _Pairs:
    original: Read
    copy: Read

    def __call__(self, box: Box) -> tuple[np.ndarray, Counter[str]]:
        (one, _), (other, masked) = self.original(box), self.copy(box)
        return _pairs(one, other), masked
