"""Write the tiles of one span of one variable into a store, and keep count of them."""

import contextlib
import functools
import json
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpuscan._core.boxes import Box, Index, Partition, shape_of
from gpuscan._core.errors import RunError
from gpuscan._read.decoding.suspects import joined
from gpuscan._store.chunks import Chunks, open_chunks
from gpuscan._store.durable import make_folder, write_durably


@dataclass(frozen=True)
class Ledger:
    """Any number of threads and processes may write at once, each its own tiles."""

    group: Path
    notes: Path
    """Its parent's random name ties this object to one store, not to whatever is at the path."""
    tiles: Partition
    span: int | None
    """Its chunks' place along the windows, if there are any."""
    windows: Box
    """The span's windows; empty if there are none."""
    kept: Mapping[str, Any] | None = None
    """The ``facts`` of a span that an update has taken whole from the last result."""

    def write(self, index: Index, figures: np.ndarray, engine: str, sketch: np.ndarray) -> None:
        """Store a tile that was judged."""
        self._folder("engines").joinpath(engine).touch()
        self._note("sketches", "_".join(map(str, index)), [sketch.dtype.str, sketch.tolist()])
        self.put(index, {name: figures[name] for name in figures.dtype.names or ()})

    def put(self, index: Index, figures: Mapping[str, np.ndarray]) -> None:
        """The flags go last, when all else is on the disk: their chunk marks the tile finished."""
        for name in sorted(figures, key=lambda name: name == "flag"):
            if (chunks := self.chunks(name)) is None:  # a store of an older format has fewer
                continue
            path = chunks.path(self.place(index))
            if chunks.is_blank(figures[name]):
                path.unlink(missing_ok=True)
            else:
                make_folder(path.parent, chunks.folder)
                write_durably(path, chunks.encode(figures[name]))

    def done(self) -> np.ndarray:
        """Which tiles are finished. Their flags are never the fill, so they have a file."""
        done = np.full(self.tiles.shape, bool(self.kept))
        if not self.kept and (flags := self.chunks("flag")):
            for index in np.ndindex(done.shape):
                with contextlib.suppress(FileNotFoundError):
                    done[index] = os.path.getsize(f"{flags.folder}/{flags.name(self.place(index))}")
        return done

    def place(self, index: Index) -> Index:
        """Where a tile stands among an array's chunks."""
        return index if self.span is None else (self.span, *index)

    def chunks(self, figure: str) -> Chunks | None:
        """None if the store has no such figure."""
        return _chunks(f"{self.group}/{figure}", os.path.dirname(self.notes))

    def facts(self) -> dict[str, Any]:
        """What a finished span leaves beside its figures, as JSON."""
        if self.kept:
            return {key: self.kept[key] for key in ("masked", "engines", "sketch")}
        values = joined(self.sketches())
        outermost = [values.dtype.str, values.tolist()]
        return {"masked": self.masked(), "engines": self.engines(), "sketch": outermost}

    def count(self, box: Box, masked: Counter[str]) -> None:
        """Note what was masked in a box of tiles. Do so before storing any of them."""
        ends = [[cut.start, cut.stop] for cut in box]
        counts = {rule: int(count) for rule, count in masked.items()}
        self._note(
            "masked", "_".join(f"{a}-{b}" for a, b in ends), {"tiles": ends, "masked": counts}
        )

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

    def sketches(self) -> Iterator[np.ndarray]:
        """The sketch of each tile's values, from this run or an earlier one."""
        noted = [self.kept["sketch"]] if self.kept else self._notes("sketches")
        return (np.array(values, dtype) for dtype, values in noted)

    def keep_warnings(self, texts: Sequence[str]) -> None:
        """Note warnings that a later run, which reads only what is left, might not meet."""
        self._note("warnings", "all", list(texts))

    def warnings(self) -> list[str]:
        """What ``keep_warnings`` was last given."""
        return next(self._notes("warnings"), [])

    def _counts(self) -> list[tuple[Box, Counter[str]]]:
        notes = self._notes("masked")
        return [(tuple(slice(*ends) for ends in n["tiles"]), Counter(n["masked"])) for n in notes]

    def _note(self, kind: str, name: str, value: Any) -> None:
        write_durably(self._folder(kind) / f"{name or 'all'}.json", json.dumps(value).encode())

    def _notes(self, kind: str) -> Iterator[Any]:
        return (json.loads(file.read_bytes()) for file in sorted(self.notes.glob(f"{kind}/*.json")))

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


def note_kept(first: Ledger, spans: Mapping[int, Any]) -> None:
    """Mark a variable's spans as kept, with their ``facts``, once their figures are on the disk."""
    write_durably(first.notes.with_suffix(".json"), json.dumps(spans).encode())


def kept_spans(notes: Path) -> dict[int, Any]:
    """What ``note_kept`` was given for the ledger with these notes."""
    try:
        spans = json.loads(notes.with_suffix(".json").read_bytes())
    except FileNotFoundError:
        return {}
    return {int(span): facts for span, facts in spans.items()}


@functools.lru_cache(maxsize=32)
def _chunks(array: str, _identity: str) -> Chunks | None:
    if (chunks := open_chunks(Path(array))) is None and os.path.isdir(array):
        raise RunError(f"Another program has changed {array}; add --overwrite to start again.")
    return chunks
