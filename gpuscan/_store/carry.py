"""Carry the spans whose inputs have not changed from a finished result into a new store."""

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gpuscan._core.errors import InputError, listening
from gpuscan._core.figures import STORED
from gpuscan._scan.provenance import stored
from gpuscan._store.chunks import Chunks, open_chunks
from gpuscan._store.durable import flush_tree, write_durably
from gpuscan._store.formats import format_by_content, read_state, root_attrs
from gpuscan._store.formats.groups import groups_of
from gpuscan._store.ledger import Ledger
from gpuscan._store.results import open_results


@dataclass(frozen=True)
class Earlier:
    """One variable of the result that an update replaces."""

    result: xr.Dataset
    path: Path
    variable: str
    spans: dict[str, dict[str, Any]]
    """By the digest of their inputs."""


@contextlib.contextmanager
def earlier_results(path: Path) -> Iterator[dict[str, Earlier]]:
    """None where the path holds no finished result, or one that cannot be read any more."""
    results: dict[str, xr.Dataset] = {}
    if (state := read_state(path)) and state.complete:
        with contextlib.suppress(InputError, OSError, ValueError, KeyError), listening(quiet=True):
            results = open_results(path)
    try:
        yield {
            name: Earlier(
                result,
                path,
                name,
                {span["inputs"]: span for span in stored(result, "spans", [])},
            )
            for name, result in results.items()
        }
    finally:
        for result in results.values():
            result.close()


def carry_over(earlier: Earlier, ledgers: Sequence[Ledger], digests: Sequence[str]) -> None:
    """Finish the spans that the earlier result has. Chunks of the same form are not decoded."""
    arrays = {name: chunks for name in STORED if (chunks := ledgers[0].chunks(name))}
    if not all(name in earlier.result.data_vars for name in arrays):
        return
    numbers = {digest: number for number, digest in enumerate(earlier.spans)}
    with _carrier(earlier, arrays) as carry:
        for ledger, digest in zip(ledgers, digests, strict=True):
            if (span := earlier.spans.get(digest)) is None:
                continue
            ledger.adopt(span)
            if carry:
                carry(numbers[digest], ledger)
                continue
            for index in np.ndindex(ledger.tiles.shape):
                box = (slice(*span["windows"]), *ledger.tiles.cell(index))
                ledger.put(index, {n: earlier.result.variables[n][box].values for n in arrays})


@contextlib.contextmanager
def _carrier(
    earlier: Earlier, arrays: dict[str, Chunks]
) -> Iterator[Callable[[int, Ledger], None] | None]:
    """What gives a ledger the chunks of the span with some number, if they fit as they are."""
    forms = {name: chunks.form for name, chunks in arrays.items()}
    kind = format_by_content(earlier.path).name
    if kind == "zarr":
        group = earlier.path / groups_of(root_attrs(earlier.path))[earlier.variable]

        def link(number: int, ledger: Ledger) -> None:
            for name, chunks in arrays.items():
                (chunks.folder / "c").mkdir(exist_ok=True)
                _link(f"{group}/{name}/c/{number}", f"{chunks.folder}/c/{ledger.span}")

        found = {name: old.form for name in forms if (old := open_chunks(group / name))}
        yield link if found == forms else None
    elif kind == "netcdf":
        from gpuscan._store.formats.netcdf import stored_chunks

        def copy(number: int, ledger: Ledger) -> None:
            assert read
            for name, chunks in arrays.items():
                for index in np.ndindex(ledger.tiles.shape):
                    path = chunks.path(ledger.place(index))
                    path.parent.mkdir(parents=True, exist_ok=True)
                    path.write_bytes(read(name, (number, *index)))

        with stored_chunks(earlier.path, earlier.variable, forms) as read:
            yield copy if read else None
        flush_tree(arrays["flag"].folder.parent)
    else:
        yield None


def _link(old: str, new: str) -> None:
    """A chunk is replaced and never rewritten, so two stores may share its file."""
    if os.path.isdir(old):
        os.mkdir(new)
        for name in os.listdir(old):
            _link(f"{old}/{name}", f"{new}/{name}")
        return
    try:
        os.link(old, new)
    except OSError:
        if os.path.exists(old):  # a chunk that holds only the fill has no file
            write_durably(Path(new), Path(old).read_bytes())
