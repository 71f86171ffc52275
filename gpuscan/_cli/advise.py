"""``gpuscan advise``."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gpuscan._cli.console import note, say, say_json, table
from gpuscan._cli.options import READING, RULE_BUT_STEP, Json, Overwrite, takes
from gpuscan._core.errors import InputError, listening, warn
from gpuscan._options.job import Job
from gpuscan._store.new_files import PICTURES, check_new_file

if TYPE_CHECKING:
    from gpuscan._advice.advice import Advice
    from gpuscan._scan.scan import Scan

_KEEP = "paper (the paper's test sees no rounding), quantiles or moments (these are not harmed)."


@takes(*READING, "all_vars", "dim", "block", *RULE_BUT_STEP, "engine")
def advise(
    job: Job,
    keep: Annotated[str, typer.Option(metavar="WHAT", help=_KEEP)] = "paper",
    tolerance: Annotated[
        float, typer.Option(metavar="FRACTION", help="The share of pixels that may fail.")
    ] = 0.05,
    seed: Annotated[
        int, typer.Option(metavar="N", help="Seeds the sample of pixels and the dither.")
    ] = 0,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="PNG", help="Also draw the table: a .png, .pdf or .svg path."),
    ] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Find how few bits may be kept, with lines to paste.

    A sample is really rounded to steps, mantissa bits and digits, and scanned at each. For data
    that is already rounded, it also estimates how many bits that is short.

    \b
      gpuscan advise tas.nc --keep quantiles
      gpuscan advise model.nc --all-vars --keep moments
    """
    several = job.all_vars or len(set(job.var)) > 1
    if plot is not None:
        if several:
            raise InputError("--plot draws one variable; choose it with --var.")
        plot = check_new_file(plot, PICTURES, inputs=job.inputs, overwrite=overwrite)

    from gpuscan._advice.advice import ladder_of
    from gpuscan._advice.advise import NothingToJudgeError
    from gpuscan._scan.scan import open_scans

    found, facts = {}, {}
    with listening() as heard:
        for scan in open_scans(job):
            try:
                found[scan.name] = advice = _advice(scan, keep, tolerance, seed)
            except NothingToJudgeError:
                if not several:
                    raise
                warn(f"{scan.name} is left out, as no pixel of it can be judged.")
                continue
            asked = {"variable": scan.name, "dim": scan.layout.pooled, "block": job.block}
            facts[scan.name] = asked | {"seed": seed} | _as_dict(advice)
    if not found:
        raise InputError("No variable has a pixel that can be judged; choose a longer dimension.")
    if as_json:
        say_json(({"variables": facts} if several else facts[scan.name]) | {"warnings": heard})
    elif several:
        say("\n".join(_variables_lines(found)))
    else:
        blocks = (f"{dim} in blocks of {n}" for dim, n in job.block.items())
        say(f"{scan.name} along {', '.join([*map(str, scan.layout.pooled), *blocks])}")
        say("".join(f"\n{line}" for line in _lines(advice)))
    if plot is not None:
        from gpuscan.plot._advice import save_ladder

        save_ladder(ladder_of(advice), plot)
        note(f"Wrote {plot}")


def _advice(scan: Scan, keep: str, tolerance: float, seed: int) -> Advice:
    from gpuscan._advice.advise import advise_on
    from gpuscan._analysis.dither import scan_along
    from gpuscan._read.arrays import as_dataarray
    from gpuscan._scan.layout import in_blocks

    series = scan_along(*in_blocks(as_dataarray(scan.source), scan.layout), "advise", scan.rule)
    return advise_on(scan, series, keep, tolerance, seed)


def _as_dict(advice: Advice) -> dict[str, Any]:
    names = [field.name for field in dataclasses.fields(advice)]
    figures = {key: getattr(advice, key) for key in (*names, "estimated", "bits_short", "smallest")}
    for key in "levels", "table":
        figures[key] = None if figures[key] is None else figures.pop(key).to_dict("records")
    return figures


def _lines(advice: Advice) -> Iterator[str]:
    from gpuscan._advice.advice import spoilt_word

    rows = [["step", "bits", "judged", "rounded", "flattened", spoilt_word(advice), ""]]
    for row in advice.table.itertuples():
        counts = (f"{count:,}" for count in (row.bits, row.judged, row.rounded, row.flattened))
        mark = "<- enough" if row.step == advice.step else ""
        rows.append([f"{row.step:.6g}", *counts, f"{row.share:.1%}", mark])
    yield from (*table(rows, ">>>>>><"), "", str(advice), "")
    if advice.levels is not None:
        yield "The table is of the worst level at each step. Stored apart, the levels need:"
        levels = advice.levels.drop(columns="encoding")
        rows = [list(levels.columns), *([*map(_cell, row)] for row in levels.astype(object).values)]
        yield from (*table(rows, ">" * levels.shape[1]), "")
    if ways := [way for way in advice.recipes if way != "digits" or way == advice.smallest]:
        yield "Lines to paste, where the Dataset ds or in.nc holds just the values that were read:"
    for way in ways:
        yield f"# {way}"
        yield from advice.recipes[way].values()
    yield from ("", f"encoding = {advice.encoding!r}")


def _variables_lines(found: Mapping[str, Advice]) -> Iterator[str]:
    rows = [["variable", "step", "bits", "type", "keepbits", "digits", "smallest", "bytes", ""]]
    for name, each in found.items():
        step = f"{_cell(each.step)} {each.units * bool(each.step)}".strip()
        figures = each.bits, each.encoding["dtype"], each.keepbits, each.digits, each.smallest
        size = f"{each.sizes[each.smallest or 'lossless']:.2f}"
        notes = [f"already rounded to {each.rounded_step:.3g}"] if each.estimated else []
        notes += ["this is for its source"] * each.for_source
        notes += ["levels differ"] * (each.levels is not None and each.levels.step.nunique() > 1)
        rows.append([name, step, *map(_cell, figures), size, "; ".join(notes)])
    yield from table(rows, "<<>>>><><")
    yield "\nBytes are per value, deflated. --var gives a variable's levels and lines to paste."


def _cell(value: Any) -> str:
    return "-" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
