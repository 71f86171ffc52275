"""Run a job."""

import json
from dataclasses import asdict
from pathlib import Path

from gpuscan._errors import InputError
from gpuscan._io.open import open_source
from gpuscan._jobs.dims import pick_dims
from gpuscan._jobs.job import Job, Outcome, Progress
from gpuscan._raster.layout import make_layout
from gpuscan._raster.result import build_result
from gpuscan._raster.tile import ScanSpec, judge_tile


def run(job: Job, progress: Progress | None = None) -> Outcome:
    """Scan the job's inputs into its output."""
    output = Path(job.output)
    if output.exists() and not job.overwrite:
        raise InputError(f"{output} exists; give --overwrite to replace it.")
    source = open_source(list(job.inputs), next(iter(job.variables), None), job.reading)
    dims = pick_dims(source.header, job.dim, job.block)
    layout = make_layout(source.header, dims, dict(job.block.items()), job.by)
    spec = ScanSpec(layout, job.rule, source.packing, job.engine, job.curves)
    values, masked = source.read(tuple(slice(0, size) for size in source.header.shape))
    figures, engine = judge_tile(values, spec)
    result = build_result(figures, source.header, spec, [engine]).assign_attrs(
        gpuscan_inputs=json.dumps(source.files),
        gpuscan_read_options=json.dumps(asdict(job.reading)),
        gpuscan_masked=json.dumps(masked),
        gpuscan_skipped=json.dumps(source.skipped),
    )
    result.to_zarr(output, mode="w") if output.suffix == ".zarr" else result.to_netcdf(output)
    return Outcome(output, tiles_scanned=1)


def dry_run(job: Job) -> list[dict[str, object]]:
    """The plan of each variable."""
    return []
