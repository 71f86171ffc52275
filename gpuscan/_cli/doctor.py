"""``gpuscan doctor``: which engines work here, and how fast."""

import platform

import typer

from gpuscan._cli.console import say, table
from gpuscan._version import __version__


def doctor() -> None:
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
    say(f"\nThe engine 'auto' is {'cuda' if 'cuda' in working else 'cpu'} here.")
    say("\nPixels per second, from one thread, copies included:")
    rows = [[load, *(f"{speeds[load]:,.0f}" for speeds in working.values())] for load in WORKLOADS]
    say("\n".join(table([["", *working], *rows], "<" + ">" * len(working))))
