"""How a command that writes a result ends: its warnings, what it wrote, and its gate."""

import contextlib
from collections.abc import Iterable, Mapping, Sequence

import typer

from gpuscan._cli.console import note, warnings_left_to_the_summary

_EXCEEDED = 3


def holding_warnings(as_json: bool) -> contextlib.AbstractContextManager[None]:
    """Do the work in this block. Text ends with the warnings, so they need not come twice."""
    return contextlib.nullcontext() if as_json else warnings_left_to_the_summary()


def last_lines(
    warnings: Iterable[str], written: Sequence[object], between: Iterable[str] = ()
) -> list[str]:
    """The end of the text."""
    wrote = [f"Wrote {', '.join(map(str, written))}."] if written else []
    return [*(f"Warning: {warning}" for warning in warnings), *between, *wrote]


def exit_if_exceeded(failures: Mapping[str, str]) -> None:
    """Say why each variable fails the gate, and exit with its status."""
    for failure in failures.values():
        note(f"failed: {failure}")
    if failures:
        raise typer.Exit(_EXCEEDED)
