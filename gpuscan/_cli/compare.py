"""``gpuscan compare``."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gpuscan._cli.console import say, say_json, table
from gpuscan._cli.ending import exit_if_exceeded, holding_warnings, last_lines
from gpuscan._cli.options import LAYOUT, READING, RULE_BUT_STEP, Json, takes
from gpuscan._core.errors import InputError
from gpuscan._core.sizes import format_size
from gpuscan._core.words import percent, quantity
from gpuscan._options.job import Comparison, Job

if TYPE_CHECKING:
    from gpuscan._analysis.harm import Errors, Findings

_MOST_ROWS = 40
_KEYS = (
    *("output", "flat", "map", "overwrite", "update", "fail_above", "fail_on", "fail_in"),
    *(*READING, "all_vars", *LAYOUT, *RULE_BUT_STEP),
    *("engine", "memory", "workers", "scratch", "scheduler"),
)


@takes(*_KEYS, metavar="ORIGINAL COPY")
def compare(
    job: Job,
    copy_var: Annotated[
        str | None, typer.Option(metavar="NAME", help="The variable's name in the copy.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Find what a compressed copy changed, and what that harms.

    A gate counts the pixels that the copy made worse, in the way that --fail-on names or a graver
    one.

    \b
      gpuscan compare sst.nc sst_small.zarr --map harm.png
      gpuscan compare 'raw/*.nc' 'packed/*.nc' --var tas --fail-on quantiles
    """
    if len(job.inputs) != 2:
        raise InputError(
            f"compare takes two inputs, the original and its copy, not {len(job.inputs)}; "
            "put a glob in quotes."
        )
    from gpuscan._analysis.harm import answer
    from gpuscan._jobs.compare import do_comparison

    with holding_warnings(as_json):
        done = do_comparison(Comparison(**vars(job), copy_var=copy_var))
    if as_json:
        variables = {
            name: {"answer": answer(name, each)} | _as_dict(each)
            for name, each in done.findings.items()
        }
        facts = {"written": done.written, "exceeded": list(done.failures)}
        say_json(facts | {"warnings": done.warnings, "variables": variables})
    else:
        parts = [
            "\n".join([answer(name, each), *_lines(each)]) for name, each in done.findings.items()
        ]
        ending = last_lines(done.warnings, done.written)
        say("\n\n".join(filter(None, [*parts, "\n".join(ending)])))
    exit_if_exceeded(done.failures)


def _as_dict(findings: Findings) -> dict[str, Any]:
    facts = asdict(findings)
    for key in "windows", "levels":
        facts[key] = facts[key] and [{"label": label} | row for label, row in facts[key].items()]
    return facts.pop("whole") | facts


def _lines(findings: Findings) -> Iterator[str]:
    whole, units = findings.whole, findings.units
    rows = [
        ["largest error", _amount(whole.max_error, units)],
        ["error / σ", f"{_amount(whole.relative_error)} (rms; the median pixel)"],
        ["bias", _amount(whole.bias, units)],
        ["mask changed", f"{whole.mask_changed:,} samples"],
    ]
    if sizes := findings.sizes:
        before, after = (format_size(int(sizes[side])) for side in ("original", "copy"))
        rows.append(["files", f"{before} to {after}, a ratio of {sizes['ratio']:.3g}"])
    yield from ("", *table(rows, "<<"))
    if whole.judged:
        rows = [[f"of {whole.judged:,} pixels", "flagged", "harm to quantiles", "to moments"]]
        for side, counts in ("original", whole.before), ("copy", whole.after):
            shares = (counts[key] / whole.judged for key in ("rounded", "quantiles", "moments"))
            rows.append([side, *map(percent, shares)])
        yield from ("", *table(rows, "<>>>"))
    for heading, parts in ("level", findings.levels), ("window", findings.windows):
        if parts:
            yield from ("", *_parts(heading, parts))


def _parts(heading: str, parts: Mapping[Any, Errors]) -> list[str]:
    rows = [[heading, "judged", "worse", "largest error", "rms error", "error / σ"]]
    for label, part in list(parts.items())[-_MOST_ROWS:]:
        worse = percent(1 - part.harms["none"] / part.judged if part.judged else None)
        errors = part.max_error, part.rms_error, part.relative_error
        rows.append([str(label), f"{part.judged:,}", worse, *map(_amount, errors)])
    more = f"  These are the last {_MOST_ROWS} of {len(parts):,}; --json lists all."
    return table(rows, "<>>>>>") + [more] * (len(parts) > _MOST_ROWS)


def _amount(value: float | None, units: str = "") -> str:
    return "-" if value is None else quantity(value, units, 3)
