"""``gpuscan doctor``: which engines work here, and how fast."""

import platform
from typing import Annotated

import typer

from gpuscan._cli.console import say, table
from gpuscan._core.cores import usable_cores
from gpuscan._core.words import counted
from gpuscan._version import __version__


def doctor(
    benchmark: Annotated[
        bool,
        typer.Option("--benchmark", help="Time cuda against all cores on eight shapes; a minute."),
    ] = False,
) -> None:
    """List the engines, check them against the reference, and time them.

    Exits with 0 if some engine works. Please send the output from a machine with a GPU to the
    project: the cuda engine has not yet run on one.
    """
    from gpuscan._engines.trial import WORKLOADS, try_engine

    say(f"gpuscan {__version__}, Python {platform.python_version()}, {platform.platform()}\n")
    working = {}
    for name in "cuda", "cpu", "numpy":
        trial = try_engine(name)
        say(f"{name:<6} {'works' if trial.speeds else 'unavailable'}: {trial.remark}")
        if trial.speeds:
            working[name] = trial.speeds
    if not working:
        raise typer.Exit(1)
    automatic = "cuda here, but cpu for small inputs" if "cuda" in working else "cpu here"
    say(f"\nThe engine 'auto' is {automatic}.")
    if benchmark:
        _benchmark([name for name in ("cpu", "cuda") if name in working] or ["numpy"])
        return
    say("\nPixels per second, from one thread, copies included:")
    rows = [[load, *(f"{speeds[load]:,.0f}" for speeds in working.values())] for load in WORKLOADS]
    say("\n".join(table([["", *working], *rows], "<" + ">" * len(working))))


def _benchmark(names: list[str]) -> None:
    """A Markdown table, a row at a time."""
    from gpuscan._engines.trial import BENCHMARK, race

    both, width = len(names) == 2, max(map(len, BENCHMARK))
    heads = [*names, *(["cuda / cpu", "figures"] if both else [])]

    def row(label: str, cells: list[str]) -> None:
        say(f"| {label:<{width}} |" + "".join(f" {cell:>10} |" for cell in cells))

    missing = "" if "cuda" in names else " There is no cuda column, for the reason above."
    say(f"\nPixels per second with {counted(usable_cores(), 'core')}, copies included.{missing}\n")
    row("series", heads)
    row("-" * width, ["-" * 9 + ":"] * len(heads))
    for label, workload in BENCHMARK.items():
        speeds, difference = race(workload, names)
        cells = [f"{speed:,.0f}" for speed in speeds.values()]
        if both:
            ratio = speeds["cuda"] / speeds["cpu"]
            cells += [f"{ratio:.3g}", f"{difference} differs" if difference else "agree"]
        row(label, cells)
