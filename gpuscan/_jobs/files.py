"""``gpuscan.scan_files``, and with it the command: scan, sum up, draw, and apply the gate."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import xarray as xr

from gpuscan._analysis.gate import failure
from gpuscan._analysis.summary import Summary, summarize
from gpuscan._core.caches import Entry
from gpuscan._core.errors import RunError, listening, warn
from gpuscan._jobs.exhibits import check_exhibits, write_exhibits
from gpuscan._jobs.progress import show_progress
from gpuscan._jobs.run import Outcome, run
from gpuscan._options.job import Job, make_job
from gpuscan._scan.provenance import stored
from gpuscan._store.results import open_results

_Path = str | os.PathLike[str]


def scan_files(
    inputs: _Path | Iterable[_Path], output: _Path, **options: Any
) -> xr.Dataset | xr.DataTree:
    """Do all that ``gpuscan scan`` does: keep to a memory budget, resume, update and draw.

    Parameters
    ----------
    inputs
        A path, glob, folder or URL, or a list of them.
    output
        A ``.zarr``, ``.nc`` or ``.tif`` path.
    **options
        The keys of a config, such as ``var``, ``sel``, ``by``, ``memory``, ``update``, ``map``,
        ``report`` and ``cluster``; docs/cli.md lists them.

    Returns
    -------
    The result, whose values are read from ``output`` when they are used. With ``all_vars`` or
    several ``var`` it is a DataTree with a node for each variable.

    Raises
    ------
    RuntimeError
        If the run could not finish, or if the result, which is kept, exceeds the gate.

    Examples
    --------
    >>> scan_files("ostia/*.nc", "flags.zarr", by="year", memory="2GB")  # doctest: +SKIP
    """
    from gpuscan._options.config import check_options
    from gpuscan._scan.graph import as_tree

    job = make_job(check_options(options | {"inputs": inputs, "output": output}))
    done = do_job(job)
    if done.failures:
        raise RunError(f"{' '.join(done.failures.values())} The result is in {job.output}.")
    if job.all_vars or len(done.results) > 1:
        return as_tree(done.results)
    return next(iter(done.results.values()))


@dataclass
class Done:
    """All that there is to say of a job."""

    outcome: Outcome
    results: Mapping[str, xr.Dataset]
    written: list[Path]
    warnings: list[str]
    failures: dict[str, str]
    """The variables that exceed the gate, each with a sentence."""

    @cached_property
    def summaries(self) -> dict[str, Summary]:
        """These read the result, so they wait until they are wanted."""
        return {name: summarize(it, _sums(self.outcome, name)) for name, it in self.results.items()}


def _sums(outcome: Outcome, name: str) -> Entry:
    return Entry("summaries", os.path.realpath(outcome.output), name)


def do_job(job: Job) -> Done:
    """Run a job to its end, showing its progress."""
    exhibits = check_exhibits(job)
    with listening() as heard:
        with show_progress() as progress:
            outcome = run(job, progress)
        results = open_results(outcome.output)
        for name, result in results.items():
            if not (outcome.up_to_date or outcome.updated):
                _sums(outcome, name).drop()
            for text in stored(result, "warnings", []):  # an earlier run may have given them
                warn(text)
        done = Done(outcome, results, [] if outcome.up_to_date else [outcome.output], heard, {})
        done.written += write_exhibits(exhibits, results, outcome)
        if job.gate.fail_above is not None:
            found = {name: failure(name, each, job.gate) for name, each in done.summaries.items()}
            done.failures = {name: sentence for name, sentence in found.items() if sentence}
    return done
