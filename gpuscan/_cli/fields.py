"""``gpuscan fields``."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gpuscan._cli.console import say, say_json, table
from gpuscan._cli.ending import holding_warnings, last_lines
from gpuscan._cli.options import READING, Json, Overwrite, takes
from gpuscan._core.words import counted, quantity
from gpuscan._options.job import Job

if TYPE_CHECKING:
    from gpuscan._jobs.fields import FieldsDone

_MOST_ROWS = 20
_HOW_OFTEN = {0: "never changes", 1: "changes once", 2: "changes twice"}
_OUTPUT = "Write every field's step: a .csv or .nc path."
_PLOT = "Draw the steps through time: a .png, .pdf or .svg path."


@takes(*READING, "memory", "workers")
def fields(
    job: Job,
    output: Annotated[
        str | None, typer.Option("--output", "-o", metavar="PATH", help=_OUTPUT)
    ] = None,
    plot: Annotated[str | None, typer.Option(metavar="PNG", help=_PLOT)] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Find the step of every field: when it changed, and which fields stand out."""
    from gpuscan._jobs.fields import do_fields

    with holding_warnings(as_json):
        done = do_fields(job, output, plot, overwrite)
    if as_json:
        say_json(done.facts | {"warnings": done.warnings, "written": done.written})
        return
    say("\n\n".join("\n".join(lines) for lines in _paragraphs(done) if lines))


def _paragraphs(done: FieldsDone) -> Iterator[list[str]]:
    facts = done.facts
    name, units, count = facts["variable"], facts["units"], len(facts["fields"])
    if facts["median_step"] is None:
        yield [f"{name}: none of its {counted(count, 'field')} has enough values to show a step."]
    else:
        usual = "show no step"
        if step := facts["median_step"]:
            usual = f"usually have a step of {quantity(step, units, 3)}"
        elif stepped := sum(bool(row["step"]) for row in facts["fields"]):
            usual = f"usually show no step, but {stepped:,} {'do' if stepped > 1 else 'does'}"
        changes, odd = len(facts["changes"]), len(facts["stand_out"])
        yield [
            f"The fields of {name} {usual}. "
            + f"That {_HOW_OFTEN.get(changes, f'changes {changes:,} times')}"
            + f", and {odd or 'none'} of the {count:,} stand{'s' * (odd < 2)} out."
        ]
        yield _table("Periods:", facts["periods"])
        yield _table("Fields that stand out:", facts["stand_out"])
        if flat := [row for row in facts["fields"] if row["step"] is None]:
            first = ", ".join(map(str, flat[0]["at"].values()))
            yield [f"Too few distinct values to show a step: {len(flat):,}, the first at {first}."]
    yield last_lines(done.warnings, done.written)


def _table(heading: str, rows: list[dict[str, Any]]) -> list[str]:
    if not rows:
        return []
    flat = [row["at"] | {key: value for key, value in row.items() if key != "at"} for row in rows]
    if len(flat) > _MOST_ROWS:
        heading = f"{heading[:-1]} (the first and last of {len(flat):,}; --json lists all):"
        flat = flat[: _MOST_ROWS // 2] + flat[-_MOST_ROWS // 2 :]
    keys = [key for key in flat[0] if any(row[key] is not None for row in flat)]
    cells = [[_cell(row[key], key not in rows[0]["at"]) for key in keys] for row in flat]
    header = [key.replace("_", " ") for key in keys]
    return [heading, *table([header, *cells], ">" * len(keys))]


def _cell(value: Any, is_figure: bool) -> str:
    if isinstance(value, float):
        return (f"{value:.3g}" if value else "none") if is_figure else f"{value:.7g}"
    return "-" if value is None else str(value)
