"""The Zarr store that a run fills. docs/jobs.md describes it while it is unfinished."""

import contextlib
import json
import re
import uuid
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr

from gpuscan._engines.contract import CURVE, unscanned
from gpuscan._errors import RunError
from gpuscan._jobs.formats import PROGRESS
from gpuscan._jobs.frame import figure_attrs, labels
from gpuscan._jobs.grid import Index, regular
from gpuscan._jobs.job import Job
from gpuscan._jobs.ledger import Ledger
from gpuscan._jobs.output import remove
from gpuscan._jobs.record import Record
from gpuscan._jobs.targets import Target
from gpuscan._raster.result import build_result

_SHARED_ATTRS = ("Conventions", "source", "references", "gpuscan_version", "gpuscan_format_version")


def create_store(
    path: Path, job: Job, record: Record, targets: Sequence[Target], tiles: Sequence[Index]
) -> None:
    """Write the labels, and arrays in which every pixel reads as ``not_scanned``."""
    groups = _group_names(targets)
    results = [_blank_result(target, job) for target in targets]
    state = {"gpuscan_complete": 0, "gpuscan_job": json.dumps(record)}
    with _quiet():
        if len(targets) > 1:
            attrs = {key: results[0].attrs[key] for key in _SHARED_ATTRS} | state
            attrs["title"] = f"Test for excessive rounding: {', '.join(groups)}"
            attrs["history"] = "\n".join(r.attrs["history"].rpartition("\n")[2] for r in results)
            attrs["gpuscan_groups"] = json.dumps(groups)
            zarr.create_group(path, attributes=attrs, zarr_format=3)
        else:
            results[0].attrs |= state
        for target, result, tile in zip(targets, results, tiles, strict=True):
            _create_group(path, groups[target.name], result, target, tile)
        zarr.consolidate_metadata(path)
    (path / PROGRESS / uuid.uuid4().hex).mkdir(parents=True)


def _stored_tiles(path: Path, targets: Sequence[Target]) -> list[Index]:
    """The shape of each variable's tiles."""
    groups, tiles = _group_names(targets), []
    for target in targets:
        chunks = zarr.open_array(path / groups[target.name] / "flag", mode="r").chunks
        tiles.append(chunks[1:] if target.spec.layout.windows else chunks)
    return tiles


def progress_of(path: Path, targets: Sequence[Target]) -> Iterator[tuple[Index, int, int]]:
    """Each variable's tile shape, and how many of its tiles are finished and missing."""
    for ledger, tile in zip(
        _ledgers(path, path, targets), _stored_tiles(path, targets), strict=True
    ):
        done = int(ledger.done().sum())
        yield tile, done, len(ledger.tiles) - done


def open_ledgers(path: Path, targets: Sequence[Target]) -> list[Ledger]:
    """Each variable's part of an unfinished store."""
    found = [folder for folder in path.glob(f"{PROGRESS}/*") if folder.is_dir()]
    if not found:
        raise RunError(f"{path} has lost its folder {PROGRESS}; add --overwrite to start again.")
    return _ledgers(path, found[0], targets)


def _ledgers(path: Path, notes: Path, targets: Sequence[Target]) -> list[Ledger]:
    groups = _group_names(targets)
    return [
        Ledger(
            path / groups[target.name],
            notes / str(number),
            regular(list(target.spec.layout.map_sizes.values()), tile),
            target.spec.layout.windows is not None,
        )
        for number, (target, tile) in enumerate(
            zip(targets, _stored_tiles(path, targets), strict=True)
        )
    ]


def finish_store(path: Path, ledgers: Sequence[Ledger]) -> None:
    """Record what ran and what was masked. The last write marks the store as complete."""
    for ledger in ledgers:
        if not ledger.done().all():
            raise RunError(
                f"Tiles are missing from {path}; put it where every worker sees the same folder."
            )
        attrs: dict[str, Any] = {"gpuscan_masked": json.dumps(ledger.masked())}
        if engines := ledger.engines():
            attrs["gpuscan_engine"] = " ".join(engines)
        with _quiet():
            _open(ledger.group).update_attributes(attrs)
    for torn in path.rglob("*.partial"):  # what Zarr was writing when a run was killed
        if torn.is_file():
            torn.unlink()
    with _quiet():
        zarr.consolidate_metadata(path).update_attributes({"gpuscan_complete": 1})
    remove(path / PROGRESS)


def _group_names(targets: Sequence[Target]) -> dict[str, str]:
    """Names that Zarr, netCDF and CF all accept, and that differ in any letter case."""
    if len(targets) == 1:
        return {targets[0].name: ""}
    names: dict[str, str] = {}
    for target in targets:
        name = re.sub(r"[^A-Za-z0-9]+", "_", target.name).strip("_")[-200:]
        name = name if name[:1].isalpha() else f"var_{name}"
        while name.lower() in map(str.lower, names.values()):
            name += "_"
        names[target.name] = name
    return names


def _blank_result(target: Target, job: Job) -> xr.Dataset:
    source, spec = target.source, target.spec
    blank = np.broadcast_to(unscanned((), spec.curves), tuple(spec.layout.result_sizes.values()))
    return build_result(blank, source.header, spec, [spec.engine]).assign_attrs(
        gpuscan_variable=target.name,
        gpuscan_inputs=json.dumps(source.files),
        gpuscan_read_options=json.dumps(asdict(job.reading)),
        gpuscan_masked="{}",
        gpuscan_skipped=json.dumps(dict(source.skipped)),
    )


def _create_group(path: Path, name: str, result: xr.Dataset, target: Target, tile: Index) -> None:
    labels(result).to_zarr(path, group=name or None, mode="a", zarr_format=3, consolidated=False)
    group, blank = _open(path / name), unscanned((), target.spec.curves)
    windows = target.spec.layout.windows
    chunks = (len(windows.steps), *tile) if windows else tile
    for figure, variable in result.data_vars.items():
        group.create_array(
            str(figure),
            shape=variable.shape,
            dtype=variable.dtype,
            chunks=(*chunks, *variable.shape[len(chunks) :]),
            fill_value=np.nan if figure == CURVE else blank[str(figure)].item(),
            dimension_names=[str(dim) for dim in variable.dims],
            attributes=figure_attrs(result, str(figure)),
        )


def _open(path: Path) -> zarr.Group:
    return zarr.open_group(path, mode="r+", zarr_format=3, use_consolidated=False)


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """xarray wants consolidated metadata, of which Zarr warns, as it does of our own folder."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata|Object at .* is not recognized")
        yield
