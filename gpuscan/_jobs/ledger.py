"""One variable's part of an unfinished store: its tiles, and what is known of their reading."""

import functools
import json
import os
import uuid
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import zarr

from gpuscan._errors import RunError
from gpuscan._io.source import Region
from gpuscan._jobs.grid import Grid, Index, shape_of


@dataclass(frozen=True)
class Ledger:
    """Any number of threads and processes may write at once, each its own tiles."""

    group: Path
    notes: Path
    """Its parent's random name ties this object to one store, not to whatever is at the path."""
    tiles: Grid
    windowed: bool

    def write(self, index: Index, figures: np.ndarray, engine: str) -> None:
        """Store a tile. The flags go last, so that their chunk marks it as finished."""
        self._folder("engines").joinpath(engine).touch()
        region = (slice(None),) * self.windowed + self.tiles.cell(index)
        for name in sorted(figures.dtype.names or (), key=lambda name: name == "flag"):
            array = _array(self.group / name, self.notes)
            array[region or ...] = np.array(figures[name], order="C")

    def done(self) -> np.ndarray:
        """Which tiles are finished. Their flags are never the fill, so Zarr has written them."""
        done, chunks = np.zeros(self.tiles.shape, bool), self.group / "flag"
        for folder, _, names in os.walk(chunks):
            for name in names:
                first, *key = Path(folder, name).relative_to(chunks).parts
                if first == "c" and all(map(str.isdecimal, key)):
                    done[tuple(map(int, key[self.windowed :]))] = os.path.getsize(
                        Path(folder, name)
                    )
        return done

    def count(self, box: Region, masked: Counter[str]) -> None:
        """Note what was masked in a box of tiles. Do so before storing any of them."""
        ends = [[cut.start, cut.stop] for cut in box]
        file = self._folder("masked") / ("_".join(f"{a}-{b}" for a, b in ends) + ".json")
        new = file.with_name(f"{uuid.uuid4().hex}.partial")
        new.write_text(
            json.dumps({"tiles": ends, "masked": {k: int(n) for k, n in masked.items()}})
        )
        new.replace(file)

    def counted(self) -> np.ndarray:
        """Which tiles have had their masked samples counted."""
        counted = np.zeros(self.tiles.shape, bool)
        for box, _ in self._counts():
            counted[box] = True
        return counted

    def masked(self) -> dict[str, int]:
        """The samples that each rule masked. A count of the whole map replaces those of parts."""
        counts = self._counts()
        whole = [masked for box, masked in counts if shape_of(box) == self.tiles.shape]
        total = whole[0] if whole else sum((masked for _, masked in counts), Counter[str]())
        return dict(sorted((+total).items()))

    def engines(self) -> list[str]:
        """The engines that judged a tile, in this run or an earlier one."""
        return sorted(file.name for file in self.notes.glob("engines/*"))

    def _counts(self) -> list[tuple[Region, Counter[str]]]:
        notes = (json.loads(file.read_bytes()) for file in self.notes.glob("masked/*.json"))
        return [(tuple(slice(*ends) for ends in n["tiles"]), Counter(n["masked"])) for n in notes]

    def _folder(self, name: str) -> Path:
        try:
            self.notes.mkdir(exist_ok=True)
        except FileNotFoundError:
            raise RunError(
                f"The store {self.group} is gone, or a worker cannot see it; keep the output on "
                "a file system that all workers share."
            ) from None
        (self.notes / name).mkdir(exist_ok=True)
        return self.notes / name


@functools.lru_cache(maxsize=32)
def _array(path: Path, _identity: Path) -> zarr.Array:
    return zarr.open_array(path, mode="r+", zarr_format=3)
