"""A run in a process of its own, which signals itself just before its nth change to the disk.

Such processes are forked from a server that has imported this module, so each starts at once.
"""

import os
import signal
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from gpuscan._cli import main
from gpuscan._core.rule import Rule
from gpuscan._engines import cpu
from gpuscan._options.job import Job
from gpuscan._scan import plan
from tests.jobs.support import SMALL, hold

CHANGES = ("os.rename", "os.link", "os.mkdir", "os.remove", "os.rmdir")

for name in "_cli.status", "_cli.scan", "_jobs.files", "_jobs.routes", "_store.formats.netcdf":
    import_module(f"gpuscan.{name}")
for name in "dask.array", "pydantic.type_adapter":  # which xarray and Typer load when first used
    import_module(name)
cpu.judge(np.arange(80, dtype=np.int16).reshape(40, 2) // 3, Rule(), -32768)


def scan(archive, output, log, point=None, number=signal.SIGKILL, options=()):
    """Scan through scratch. Writes each change, and what the command prints, to ``log``."""
    patch, folder, changes = pytest.MonkeyPatch(), str(Path(output).parent), []
    for name, value in SMALL.items():
        patch.setattr(plan, name, value)
    hold(patch, Job((archive,), output), tiles=2, threads=2)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    descriptor = os.open(log, os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND)
    os.dup2(descriptor, 1)
    os.dup2(descriptor, 2)

    def watch(event, args):
        if event in CHANGES and (str(args[0]).startswith(folder) or not os.path.isabs(args[0])):
            changes.append(args[0])
            os.write(descriptor, f"change {event} {args[0]}\n".encode())
            if point is not None and len(changes) > point and not sent:
                sent.append(number)
                os.kill(os.getpid(), number)

    sent = []
    sys.addaudithook(watch)
    sys.exit(main(["scan", archive, "-o", output, "--update", "--engine", "cpu", *options]))
