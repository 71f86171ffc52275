"""The Zarr store that a run fills. docs/jobs.md describes it while it is unfinished."""

import json
import os
import re
import uuid
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
import zarr

from gpuscan._core import zarr_files
from gpuscan._core.boxes import Index, regular
from gpuscan._core.errors import RunError
from gpuscan._core.figures import CURVE
from gpuscan._options.job import Job
from gpuscan._scan.provenance import as_attrs, file_attrs, joint_attrs, sketch_attrs
from gpuscan._scan.result import build_result
from gpuscan._scan.scan import Scan
from gpuscan._store.chunks import codecs
from gpuscan._store.durable import flush_tree
from gpuscan._store.formats import PROGRESS, read_state
from gpuscan._store.formats.groups import open_groups, quietly, xarray_call
from gpuscan._store.labels import figure_attrs, labels
from gpuscan._store.ledger import Ledger, kept_spans
from gpuscan._store.output import remove
from gpuscan._store.record import Record

_SEPARATOR = "."
"""A slash would take a folder for each chunk, which costs more to make and remove than its file."""


class Chunk(NamedTuple):
    """The shape of a variable's chunks: a span of windows (1 if it has none), and a tile."""

    windows: int
    tile: Index


def global_attrs(path: Path) -> dict[str, Any]:
    """A result that was saved from Python may be in Zarr 2."""
    if (path / zarr_files.ATTRS_2).is_file():
        return json.loads((path / zarr_files.ATTRS_2).read_bytes())
    return json.loads((path / zarr_files.NODE_3).read_bytes())["attributes"]


def open_variables(path: Path) -> dict[str, xr.Dataset]:
    """See ``FormatModule``."""
    return open_groups(path, global_attrs(path))


def how_to_open(path: Path) -> str:
    """See ``FormatModule``."""
    return f"Open it with {xarray_call('open_zarr', path, global_attrs(path))}."


def create_store(
    path: Path,
    job: Job,
    record: Record,
    scans: Sequence[Scan],
    chunks: Sequence[Chunk],
    deflated: bool = False,
) -> None:
    """Write the labels, and arrays in which every pixel reads as ``not_scanned``."""
    groups = _group_names(scans)
    results = [_blank_result(scan, job) for scan in scans]
    state = {"gpuscan_complete": 0, "gpuscan_job": json.dumps(record)}
    with quietly():
        if len(scans) > 1:
            attrs = joint_attrs(results) | state | as_attrs(groups=groups)
            zarr.create_group(path, attributes=attrs, zarr_format=3)
        else:
            results[0].attrs |= state
        for scan, result, chunk in zip(scans, results, chunks, strict=True):
            _create_group(path, groups[scan.name], result, scan, chunk, deflated)
        zarr.consolidate_metadata(path)
    (path / PROGRESS / uuid.uuid4().hex).mkdir(parents=True)
    flush_tree(path)


def stored_chunks(path: Path, scans: Sequence[Scan]) -> list[Chunk]:
    """The chunks of a store. One of format 1 has all its windows in one span."""
    groups, found = _group_names(scans), []
    for scan in scans:
        with quietly():
            shape = zarr.open_array(path / groups[scan.name] / "flag", mode="r").chunks
        found.append(Chunk(shape[0], shape[1:]) if scan.layout.windows else Chunk(1, shape))
    return found


def finished_tiles(path: Path, scans: Sequence[Scan]) -> list[list[int]]:
    """For each variable, how many tiles of each span are finished."""
    complete = (state := read_state(path)) is not None and state.complete
    return [
        [len(each.tiles) if complete else int(each.done().sum()) for each in spans]
        for spans in _ledgers(path, _notes(path) or path, scans)
    ]


def open_ledgers(path: Path, scans: Sequence[Scan]) -> list[list[Ledger]]:
    """For each variable of an unfinished store, the ledger of each span."""
    if (notes := _notes(path)) is None:
        raise RunError(f"{path} has lost its folder {PROGRESS}; add --overwrite to start again.")
    return list(_ledgers(path, notes, scans))


def _notes(path: Path) -> Path | None:
    return next((folder for folder in path.glob(f"{PROGRESS}/*") if folder.is_dir()), None)


def _ledgers(path: Path, notes: Path, scans: Sequence[Scan]) -> Iterator[list[Ledger]]:
    groups = _group_names(scans)
    for number, (scan, chunk) in enumerate(zip(scans, stored_chunks(path, scans), strict=True)):
        group, windows = path / groups[scan.name], scan.layout.windows
        tiles = regular(list(scan.layout.map_sizes.values()), chunk.tile)
        if windows is None:
            yield [Ledger(group, notes / str(number), tiles, None, ())]
            continue
        spans = list(regular([len(windows.steps)], [max(1, chunk.windows)])) or [(slice(0, 0),)]
        kept = kept_spans(notes / str(number))
        yield [
            Ledger(
                group,
                notes / f"{number}.{span}".removesuffix(".0"),
                tiles,
                span,
                box,
                kept.get(span),
            )
            for span, box in enumerate(spans)
        ]


def finish_store(
    path: Path, ledgers: Sequence[Sequence[Ledger]], digests: Sequence[Sequence[str]]
) -> None:
    """Record what ran, was masked and was warned of. The last write marks the store as complete.

    A variable's warnings are in the ledger of its first span. ``digests`` are of the spans' inputs.
    """
    for spans, inputs in zip(ledgers, digests, strict=True):
        if not all(ledger.done().all() for ledger in spans):
            raise RunError(
                f"Tiles are missing from {path}; put it where every worker sees the same folder."
            )
        facts = [ledger.facts() for ledger in spans]
        masked = sum((Counter(each["masked"]) for each in facts), Counter[str]())
        attrs: Any = as_attrs(masked=dict(sorted(masked.items())), warnings=spans[0].warnings())
        attrs |= sketch_attrs(np.array(each["sketch"][1], each["sketch"][0]) for each in facts)
        if engines := sorted({engine for each in facts for engine in each["engines"]}):
            attrs["gpuscan_engine"] = " ".join(engines)
        if spans[0].span is not None:
            windows = ([ledger.windows[0].start, ledger.windows[0].stop] for ledger in spans)
            rows = zip(facts, inputs, windows, strict=True)
            attrs |= as_attrs(spans=[{"inputs": d, "windows": w} | each for each, d, w in rows])
        with quietly():
            _open(spans[0].group).update_attributes(attrs)
    for folder, _, files in os.walk(path):
        for name in files:
            if name.endswith(".partial"):  # which was being written when a run was killed
                os.unlink(os.path.join(folder, name))
    heard = dict.fromkeys(text for spans in ledgers for text in spans[0].warnings())
    attrs = as_attrs(warnings=list(heard)) | {"gpuscan_complete": 1}
    with quietly():
        zarr.consolidate_metadata(path).update_attributes(attrs)
    remove(path / PROGRESS)


def _group_names(scans: Sequence[Scan]) -> dict[str, str]:
    """Names that Zarr, netCDF and CF all accept, and that differ in any letter case."""
    if len(scans) == 1:
        return {scans[0].name: ""}
    names: dict[str, str] = {}
    for scan in scans:
        name = re.sub(r"[^A-Za-z0-9]+", "_", scan.name).strip("_")[-200:]
        name = name if name[:1].isalpha() else f"var_{name}"
        while name.lower() in map(str.lower, names.values()):
            name += "_"
        names[scan.name] = name
    return names


def _blank_result(scan: Scan, job: Job) -> xr.Dataset:
    blank = np.broadcast_to(scan.blank, tuple(scan.layout.result_sizes.values()))
    return build_result(blank, scan, [scan.engine]).assign_attrs(file_attrs(scan, job.reading))


def _create_group(
    path: Path, name: str, result: xr.Dataset, scan: Scan, chunk: Chunk, deflated: bool
) -> None:
    coordinates = labels(result).drop_attrs(deep=False)
    coordinates.to_zarr(path, group=name or None, mode="a", zarr_format=3, consolidated=False)
    group, blank = _open(path / name), scan.blank
    chunks = (chunk.windows, *chunk.tile) if scan.layout.windows else chunk.tile
    for figure, variable in result.data_vars.items():
        group.create_array(
            str(figure),
            shape=variable.shape,
            dtype=variable.dtype,
            chunks=(*chunks, *variable.shape[len(chunks) :]),
            chunk_key_encoding={"name": "default", "separator": _SEPARATOR},
            compressors=codecs(variable.dtype, deflated),
            fill_value=np.nan if figure == CURVE else blank[str(figure)].item(),
            dimension_names=[str(dim) for dim in variable.dims],
            attributes=figure_attrs(result, str(figure)),
        )
    group.update_attributes(result.attrs)  # last: they name every input, and each array reads them


def _open(path: Path) -> zarr.Group:
    return zarr.open_group(path, mode="r+", zarr_format=3, use_consolidated=False)
