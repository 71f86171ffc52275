"""Whether too much of a result is rounded or harmed, for a job that must fail then."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from gpuscan._analysis.summary import Summary, Window
from gpuscan._core.errors import RunError, warn
from gpuscan._core.words import percent
from gpuscan._options.gate import Gate

_WORDS = {
    "rounded": "are rounded",
    "quantiles": "have a step that harms quantiles",
    "moments": "have a step that harms moments",
}


class Count(NamedTuple):
    """The pixels of one window, or of a whole result, that count against it."""

    window: object
    against: int
    judged: int


def failure(name: str, summary: Summary, gate: Gate) -> str | None:
    """A sentence if a variable exceeds the gate."""
    if gate.fail_above is None:
        return None
    if gate.fail_on != "rounded" and summary.precision is None:
        raise RunError(
            f"The result is in an older format, without the impact that --fail-on {gate.fail_on} "
            "tests; run again with --update."
        )
    parts: list[tuple[object, Summary | Window]] = [(None, summary)]
    if summary.windows is not None:
        parts = [(window.label, window) for window in summary.windows]
    found = exceeded(name, [_count(*part, gate.fail_on) for part in parts], gate)
    if not found and gate.fail_on == "rounded" and summary.precision is not None:
        harm = replace(gate, fail_on="quantiles")
        if missed := exceeded(name, [_count(*part, "quantiles") for part in parts], harm):
            warn(
                f"The gate counts only the paper's flag. {missed} --fail-on quantiles counts that."
            )
    return found


def exceeded(name: str, counts: Sequence[Count], gate: Gate, words: str = "") -> str | None:
    """A sentence if the windows that ``fail_in`` names exceed the limit."""
    if gate.fail_above is None:
        return None
    if not (judged := [count for count in counts if count.judged]):
        warn(f"No pixel of {name} was judged, so --fail-above has nothing to test.")
        return None
    if gate.fail_in == "all":
        judged = [Count(None, sum(c.against for c in judged), sum(c.judged for c in judged))]
    elif gate.fail_in == "last":
        judged = _newest(name, counts)
    elif blind := [count.window for count in counts if not count.judged]:
        more = f" and {len(blind) - 1:,} more" * (len(blind) > 1)
        warn(f"No pixel of {name} was judged in window {blind[-1]}{more}, which the gate passes.")
    if not (
        failed := [count for count in judged if count.against / count.judged > gate.fail_above]
    ):
        return None
    last = failed[-1]
    where = "" if last.window is None else f" in window {last.window}"
    others = f", as in {len(failed) - 1:,} more of its windows" if len(failed) > 1 else ""
    return (
        f"{percent(last.against / last.judged)} of the judged pixels of {name}{where} "
        f"{words or _WORDS[gate.fail_on]}, above {gate.fail_above:g}{others}."
    )


def _newest(name: str, counts: Sequence[Count]) -> list[Count]:
    """A window that has only begun is too short to judge, and must not open the gate."""
    newest = next(count for count in reversed(counts) if count.judged)
    if newest is not counts[-1]:
        warn(
            f"No pixel of {name} was judged in its last window, {counts[-1].window}, so "
            f"--fail-in last tests window {newest.window}."
        )
    return [newest]


def _count(window: object, part: Summary | Window, what: str) -> Count:
    if what == "rounded" or part.precision is None:
        rounded = part.flags["rounded"] if isinstance(part, Summary) else part.rounded
        return Count(window, rounded, part.judged)
    impacts = part.precision.impacts
    against = impacts["moments"] + impacts["quantiles"] * (what == "quantiles")
    return Count(window, against, part.judged)
