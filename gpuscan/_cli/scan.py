"""``gpuscan scan``."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gpuscan._cli.console import say, say_json
from gpuscan._cli.ending import exit_if_exceeded, holding_warnings, last_lines
from gpuscan._cli.options import Json, takes
from gpuscan._cli.process import do_without_dask, importing
from gpuscan._cli.summary_text import compare_variables, describe
from gpuscan._options.job import FLAGS, Job

if TYPE_CHECKING:
    import xarray as xr

    from gpuscan._jobs.files import Done

DryRun = Annotated[
    bool, typer.Option("--dry-run", help="Print tiles, memory and bytes to read; write nothing.")
]


@takes(*FLAGS)
def scan(job: Job, dry_run: DryRun = False, as_json: Json = False) -> None:
    """Map the precision that data really has, and what it harms.

    \b
      gpuscan scan sst.nc -o flags.zarr --map flags.png
      gpuscan scan 'archive/*.nc' --var tas --by year -o years.nc
      gpuscan scan scene.tif --block y=32,x=32 -o blocks.tif
    """
    if not job.on_cluster and not job.report:
        do_without_dask()
    if dry_run:
        _print_plan(job, as_json)
    else:
        scan_and_print(job, as_json)


def scan_and_print(job: Job, as_json: bool = False) -> None:
    """Do a job, and print what it found."""
    with importing():
        from gpuscan._jobs.files import do_job

    with holding_warnings(as_json):
        done = do_job(job)
    if as_json:
        say_json(_as_json(done))
    else:
        _print_text(done)
    exit_if_exceeded(done.failures)


def _as_json(done: Done) -> dict[str, Any]:
    from gpuscan._analysis.verdict import answer

    return {
        "output": done.outcome.output,
        "up_to_date": done.outcome.up_to_date,
        "written": done.written,
        "exceeded": list(done.failures),
        "warnings": done.warnings,
        "variables": {
            name: {"answer": answer(name, summary)}
            | asdict(summary)
            | _left_out(done.results[name])
            for name, summary in done.summaries.items()
        },
    }


def _print_text(done: Done) -> None:
    from gpuscan._store.formats import format_by_name

    outcome = done.outcome
    summaries = done.summaries if done.failures or not outcome.up_to_date else {}
    for name, summary in summaries.items():
        say(describe(name, summary, **_left_out(done.results[name])) + "\n")
    if len(summaries) > 1:
        say(compare_variables(summaries) + "\n")
    current = [f"{_short(outcome.output)} is up to date; there was nothing to scan."]
    for line in last_lines(
        done.warnings, [*map(_short, done.written)], current * outcome.up_to_date
    ):
        say(line)
    if not outcome.up_to_date:
        say(format_by_name(outcome.output).module.how_to_open(Path(_short(outcome.output))))
    if any(summary.worst or summary.coarsest for summary in summaries.values()):
        say("'gpuscan pixel' shows a pixel's evidence; 'gpuscan advise', what step will do.")


def _print_plan(job: Job, as_json: bool) -> None:
    from gpuscan._jobs import dry_run

    plans = dry_run.dry_run(job)
    if as_json:
        say_json({"plans": plans})
    else:
        say(dry_run.describe(plans))


def _left_out(result: xr.Dataset) -> dict[str, Any]:
    from gpuscan._scan.provenance import stored

    return {key: stored(result, key, {}) for key in ("masked", "skipped")}


def _short(path: Path) -> str:
    """A path from the current folder, if it is below that."""
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
