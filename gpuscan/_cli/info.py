"""``gpuscan info``."""

from collections.abc import Iterator, Mapping
from typing import Any

from gpuscan._cli.console import say, say_json, table
from gpuscan._cli.options import READING, Json, takes
from gpuscan._cli.process import do_without_dask, importing
from gpuscan._core.errors import listening
from gpuscan._options.job import Job


@takes(*READING)
def info(job: Job, as_json: Json = False) -> None:
    """List variables, with their masks and their declared and measured precision."""
    do_without_dask()
    with importing():
        from gpuscan._analysis.describe import describe

    with listening() as heard:
        found = describe(list(job.inputs), job.var, job.reading)
    if as_json:
        say_json(found | {"warnings": heard})
        return
    files = "1 file" if found["files"] == 1 else f"{found['files']:,} files"
    if found["files_read"] < found["files"]:
        files += f"; this is from {found['files_read']:,} of them (scan --dry-run checks them all)"
    say(f"{found['format']}, {files}")
    for variable in found["variables"]:
        units = f" [{variable['units']}]" if variable["units"] else ""
        meaning = f": {variable['long_name']}" if variable["long_name"] else ""
        say(f"\n{variable['name']}{units}{meaning}")
        say("\n".join(table(list(_rows(variable)), "<<")))
    for name, reason in found["refused"].items():
        say(f"\n{name}\n  {reason}")


def _rows(variable: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    sample = variable["sample"]
    dims = ", ".join(
        f"{dim}={'about ' * (dim in variable['estimated'])}{size}"
        for dim, size in variable["dims"].items()
    )
    yield "dimensions", dims + ("" if variable["time_dim"] else "  (no time: use --block or --dim)")
    chunks = variable["chunks"]
    yield (
        "stored as",
        variable["dtype"] + (f", chunks {'×'.join(map(str, chunks))}" if chunks else ""),
    )
    yield "masks", "; ".join(dict.fromkeys(map(_mask, variable["masks"]))) or "none"
    yield "declared", "; ".join(variable["declared"]) or "nothing"
    step = f"step {sample['step']:.6g} ({sample['cause']})" if sample["step"] else "no step"
    if sample["n_distinct"] > 1:
        values = f"{sample['n_distinct']:,} values from {sample['min']:.7g} to {sample['max']:.7g}"
        yield "measured", f"{step}, with {values}"
    else:
        yield (
            "measured",
            f"always {sample['min']:.7g}" if sample["n_distinct"] else "no valid values",
        )
    masked = "".join(f", {count:,} masked by {rule}" for rule, count in sample["masked"].items())
    yield "on", f"{sample['size']:,} samples{masked}"


def _mask(mask: Mapping[str, Any]) -> str:
    low, high = (
        end if end is None or isinstance(end, int) else f"{end:.7g}"
        for end in (mask["low"], mask["high"])
    )
    if mask["outside"] and None in (low, high):
        return f"{mask['rule']} " + (f"up to {high}" if low is None else f"from {low}")
    values = "NaN" if low is None else low if low == high else f"{low} to {high}"
    return f"{mask['rule']} {values}"
