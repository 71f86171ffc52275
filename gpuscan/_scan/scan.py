"""How one source is judged, whether it comes from files or from an array."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from gpuscan._core.errors import InputError
from gpuscan._core.figures import unscanned
from gpuscan._core.rule import MOST_CURVE_BINS, Rule, whole_number
from gpuscan._engines.choice import callers_device, check_engine_name
from gpuscan._options.job import Job
from gpuscan._read.archive.paths import find_files
from gpuscan._read.files import list_variables, open_source
from gpuscan._read.formats import limits
from gpuscan._read.source import Source
from gpuscan._scan.layout import Dims, Layout, has_dims, make_layout, warn_if_too_short

_log = logging.getLogger("gpuscan")


@dataclass(frozen=True)
class Scan:
    """A source, and everything else that decides its figures."""

    name: str
    source: Source
    layout: Layout
    rule: Rule
    engine: str
    curves: int
    samples: int = 0
    """In the whole source, by which ``auto`` chooses."""
    device: int | None = None
    """The caller's CUDA device, or None for that of whichever process judges."""
    sides: "tuple[Scan, ...]" = ()
    """Of a comparison: the scans of the original and the copy, whose pairs the source reads."""

    @property
    def blank(self) -> np.ndarray:
        """The record of a pixel that it has not judged yet."""
        return unscanned((), self.curves, compared=bool(self.sides))

    def for_tasks(self) -> "Scan":
        """Enough to judge values that are read already, and small enough to go with each task."""
        header = xr.DataArray(0, name=self.source.header.name, attrs=self.source.header.attrs)
        source = Source(header, _unread, self.source.packing, (), False, ())
        source = replace(source, stored=self.source.stored, pending=self.source.pending)
        return replace(self, source=source, sides=tuple(side.for_tasks() for side in self.sides))


def make_scan(
    source: Source,
    dim: Dims = "time",
    block: Mapping[Any, int] | None = None,
    by: str | int | None = None,
    rule: Rule | None = None,
    engine: str = "auto",
    curves: int = 0,
    name: str | None = None,
) -> Scan:
    """Check what the user asks against a source."""
    check_engine_name(engine)
    own, rule = source.header.name, rule or Rule()
    layout = make_layout(source.header, dim, block, by)
    warn_if_too_short(source.header, layout, rule.min_samples)
    return Scan(
        name or ("data" if own is None else str(own)),
        source,
        layout,
        rule,
        engine,
        whole_number("curves", curves, 0, MOST_CURVE_BINS),
        samples=source.header.size,
        device=callers_device() if engine in ("auto", "cuda") else None,
    )


def open_scans(job: Job) -> list[Scan]:
    """Open the variables that a job names, or else the only one that fits."""
    sources, dim = _open_sources(job), job.dim or "time"
    names = list(sources)
    if job.all_vars:
        names = fit_to_scan({name: s.header for name, s in sources.items()}, dim, job.block)
    options = dim, job.block, job.by, job.rule, job.engine, job.curves
    return [make_scan(sources[name], *options, name) for name in names]


def open_scan(job: Job) -> Scan:
    """``open_scans``, for a command that takes one variable."""
    return open_scans(_of_one_variable(job))[0]


def open_one(job: Job) -> Source:
    """The variable itself, for a command that judges no series."""
    return next(iter(_open_sources(_of_one_variable(job)).values()))


def _of_one_variable(job: Job) -> Job:
    if len(job.var) > 1:
        raise InputError(
            f"This command takes one variable; choose from {', '.join(job.var)} with --var."
        )
    return job


def _open_sources(job: Job) -> dict[Any, Source]:
    inputs = find_files(job.inputs)
    with limits.within(job.memory):
        names: list[Any] = list_variables(inputs) if job.all_vars else [*dict.fromkeys(job.var)]
        return {
            name: open_source(inputs, name, job.reading, cache="afresh" if job.overwrite else "yes")
            for name in names or [None]
        }


def fit_to_scan(
    variables: Mapping[str, xr.DataArray], dim: Dims, block: Mapping[Any, int] | None
) -> list[str]:
    """The variables that have the dimensions. If none has, all: a scan then names the fault."""
    unfit = [name for name, data in variables.items() if not has_dims(data, dim, block)]
    if not 0 < len(unfit) < len(variables):
        return list(variables)
    _log.info("Left out, for lack of the dimensions to scan along: %s.", ", ".join(unfit))
    return [name for name in variables if name not in unfit]


def _unread(box: object) -> Any:
    raise AssertionError("A task is given its values, or a reader of its own.")
