"""Carry the spans whose inputs have not changed from a finished result into a new store."""

import contextlib
import itertools
import json
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gpuscan._core.errors import InputError, listening
from gpuscan._core.figures import STORED
from gpuscan._scan.provenance import stored
from gpuscan._store.chunks import Chunks, forms_of, open_chunks
from gpuscan._store.durable import flush, write_durably
from gpuscan._store.formats import EARLIER, LENT, format_by_content, read_state, root_attrs
from gpuscan._store.formats.groups import groups_of
from gpuscan._store.ledger import Ledger, note_kept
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


def carry_over(
    earlier: Earlier, store: Path, ledgers: Sequence[Ledger], digests: Sequence[str]
) -> None:
    """Finish the spans that the earlier result has. Chunks of the same form are not decoded."""
    arrays = {name: chunks for name in STORED if (chunks := ledgers[0].chunks(name))}
    if not all(name in earlier.result.data_vars for name in arrays):
        return
    known, facts = {digest: n for n, digest in enumerate(earlier.spans)}, [*earlier.spans.values()]
    numbers = {span: known[digest] for span, digest in enumerate(digests) if digest in known}
    tiles, kind = ledgers[0].tiles, format_by_content(earlier.path).name
    indices = list(np.ndindex(tiles.shape))
    if kind == "zarr" and (olds := _alike(earlier, arrays)):
        numbers = {
            span: number
            for span, number in numbers.items()
            if all(map(os.path.exists, olds["flag"].paths([number], indices)))
        }
        for name, new in arrays.items():
            paths = olds[name].paths(numbers.values(), indices), new.paths(numbers, indices)
            for pair in zip(*paths, strict=True):
                _link(*pair)
            flush(new.folder)
    elif kind == "netcdf" and _can_lend(earlier, arrays):
        if not (store / EARLIER).exists():
            _link(str(earlier.path), str(store / EARLIER))
            flush(store)
        write_durably(ledgers[0].group / LENT, json.dumps(numbers).encode())
    else:
        for (span, number), index in itertools.product(numbers.items(), indices):
            box = (slice(*facts[number]["windows"]), *tiles.cell(index))
            ledgers[span].put(index, {n: earlier.result.variables[n][box].values for n in arrays})
    note_kept(ledgers[0], {span: facts[number] for span, number in numbers.items()})


def _alike(earlier: Earlier, arrays: Mapping[str, Chunks]) -> dict[str, Chunks] | None:
    """The arrays of an earlier store, if all have the form of these."""
    group = earlier.path / groups_of(root_attrs(earlier.path))[earlier.variable]
    olds = {name: old for name in arrays if (old := open_chunks(group / name))}
    return olds if forms_of(olds) == forms_of(arrays) else None


def _can_lend(earlier: Earlier, arrays: Mapping[str, Chunks]) -> bool:
    from gpuscan._store.formats.netcdf import stored_chunks

    with stored_chunks(earlier.path, earlier.variable, forms_of(arrays)) as read:
        return read is not None


def _link(old: str, new: str) -> None:
    """A chunk or a result is replaced and never rewritten, so two names may share its file."""
    try:
        os.link(old, new)
    except OSError:
        if os.path.exists(old):  # a chunk that holds only the fill has no file
            flush(shutil.copyfile(old, new))
