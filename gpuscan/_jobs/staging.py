"""Turn an archive on disk, from a time step at a time to a tile at a time.

Each piece of the input is read once, and becomes one file: its part of each tile, uncompressed, in
the tiles' order, and then what was masked, as JSON. A tile is one short read from each file.
"""

import contextlib
import hashlib
import json
import math
import os
import shutil
import uuid
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gpuscan._core.boxes import Box, Partition, overlap, shape_of, within
from gpuscan._core.errors import InputError, RunError
from gpuscan._core.sizes import format_size
from gpuscan._read.archive.paths import Listing
from gpuscan._store.formats import PROGRESS
from gpuscan._store.output import Output, remove

_PREFIX = ".gpuscan-staging-"


@dataclass(frozen=True)
class Staging:
    """The files of one variable. Both grids are over the input's own dimensions."""

    folder: Path
    pieces: Partition
    tiles: Partition
    dtype: np.dtype

    def holds(self, piece: Box) -> bool:
        """Whether a piece is staged."""
        try:
            return self._file(piece).stat().st_size > self.bytes_of(piece)
        except FileNotFoundError:
            return False

    def write(
        self, piece: Box, read: Callable[[Box], tuple[np.ndarray, Counter[str]]]
    ) -> Counter[str]:
        """Stage a piece, unless an earlier run did, and return what was masked in it."""
        if self.holds(piece):
            with self._file(piece).open("rb") as file:
                file.seek(self.bytes_of(piece))
                return Counter(json.loads(file.read()))
        if not self.folder.is_dir():
            raise RunError(
                f"A worker cannot see {self.folder.parent}; give a --scratch that all share."
            )
        values, masked = read(piece)
        new = self.folder / f"{uuid.uuid4().hex}.partial"
        with new.open("wb") as file:
            for part in self.tiles.clip(piece):
                file.write(np.ascontiguousarray(values[within(part, piece)], self.dtype).data)
            file.write(json.dumps({rule: int(n) for rule, n in masked.items()}).encode())
        new.replace(self._file(piece))
        return masked

    def read(self, tiles: Sequence[Box]) -> list[np.ndarray]:
        """The values of some tiles."""
        arrays = [np.empty(shape_of(tile), self.dtype) for tile in tiles]
        for piece in self.pieces:
            parts = [overlap(tile, piece) for tile in tiles]
            if any(parts):
                with self._file(piece).open("rb") as file:
                    for tile, array, part in zip(tiles, arrays, parts, strict=True):
                        if part:
                            file.seek(_offset(part, piece) * self.dtype.itemsize)
                            values = np.frombuffer(file.read(self.bytes_of(part)), self.dtype)
                            array[within(part, tile)] = values.reshape(shape_of(part))
        return arrays

    def bytes_of(self, box: Box) -> int:
        """The size of a box's values."""
        return math.prod(shape_of(box)) * self.dtype.itemsize

    def _file(self, piece: Box) -> Path:
        return self.folder / "_".join(f"{cut.start}-{cut.stop}" for cut in piece)


def scratch_folder(output: Output, scratch: str | None) -> Path:
    """An output's own folder in scratch; by default beside the output, where workers see it."""
    parent = Path(os.path.realpath(os.path.expanduser(scratch))) if scratch else output.path.parent
    return parent / (_PREFIX + hashlib.blake2b(bytes(output.path), digest_size=6).hexdigest())


def check_folder(folder: Path, inputs: Listing) -> None:
    """Refuse a place that cannot be written, or that lies in an input."""
    above = {*map(os.path.normcase, folder.parents)}
    for given, real in inputs.real.items():
        if os.path.normcase(real) in above:
            raise InputError(f"The scratch folder is in the input {given}; give another --scratch.")
    if not os.path.isdir(folder.parent) or not os.access(folder.parent, os.W_OK | os.X_OK):
        raise InputError(f"{folder.parent} is not a writable folder; give another --scratch.")


def check_space(folder: Path, needed: int) -> None:
    """Refuse a place that is too small. What is staged there already counts."""
    free = shutil.disk_usage(folder.parent).free
    if free < needed and free + sum(f.stat().st_size for f in folder.glob("*/*")) < needed:
        raise InputError(
            f"Turning the data takes {format_size(needed)} in {folder.parent}, which has "
            f"{format_size(free)} free; give another --scratch, or more --memory."
        )


def prepare(folder: Path, store: Path, name: str) -> Path:
    """Make the folder ``name`` in ``folder``, keep what it holds, and remove all else staged."""
    if _noted(store) != folder:
        clean(store)
        (store / PROGRESS / "scratch.txt").write_bytes(bytes(folder))
    folder.mkdir(mode=0o700, exist_ok=True)
    # Some mounts show one owner for all files, which the store then has too.
    owners = store.stat().st_uid, getattr(os, "getuid", int)()
    if folder.is_symlink() or folder.stat().st_uid not in owners:
        raise InputError(f"{folder} is not this user's own; give another --scratch.")
    for stale in (*folder.iterdir(), *folder.glob(f"{name}/*.partial")):
        if stale.name != name:
            remove(stale)
    (folder / name).mkdir(exist_ok=True)
    return folder / name


def clean(store: Path) -> None:
    """Remove what any run staged for a store."""
    if folder := _noted(store):
        remove(folder)


def _noted(store: Path) -> Path | None:
    with contextlib.suppress(OSError):
        folder = Path(os.fsdecode((store / PROGRESS / "scratch.txt").read_bytes()))
        if folder.name.startswith(_PREFIX):
            return folder
    return None


def _offset(part: Box, piece: Box) -> int:
    """The elements before a part, when a piece is written part by part in C order."""
    lengths, whole = shape_of(part), shape_of(piece)
    return sum(
        math.prod(lengths[:axis]) * cut.start * math.prod(whole[axis + 1 :])
        for axis, cut in enumerate(within(part, piece))
    )
