"""The command with a clock on each stage. It prints their CPU times last; turning is the rest.

It must load nothing that the command does not: with Dask there, xarray would go on to load more.
"""

import json
import sys
import time
from collections import Counter
from typing import Any

from gpuscan._cli import main, process

spent: Counter[str] = Counter()


def clock(owner: Any, name: str, stage: str) -> None:
    function = getattr(owner, name)

    def timed(*args: Any, **options: Any) -> Any:
        start, before = time.process_time(), spent.total()
        try:
            return function(*args, **options)
        finally:
            spent[stage] += time.process_time() - start - (spent.total() - before)

    setattr(owner, name, timed)


def run_in_stages(args: list[str]) -> None:
    """Libraries and compiled kernels count as start-up, wherever they are first loaded."""
    process.own_the_process()
    process.do_without_dask()
    with process.importing():
        from gpuscan._jobs import files, run
    from gpuscan._engines.cpu import compiling
    from gpuscan._jobs import routes
    from gpuscan._read.archive.reading import Reading
    from gpuscan._read.formats import hdf5  # noqa: F401
    from gpuscan._store.formats import zarr
    from gpuscan._store.ledger import Ledger

    clock(compiling, "_compile", "start-up")
    clock(run, "check_paths", "headers")
    clock(run, "prepare", "headers")
    clock(Reading, "__call__", "read")
    clock(routes, "judge_tile", "judge")
    clock(routes, "sketch", "fills")
    clock(Ledger, "write", "write")
    clock(zarr, "create_store", "write")
    clock(zarr, "finish_store", "write")
    clock(files, "summarize", "summary")
    spent["start-up"] = time.process_time()
    main(args)
    print(json.dumps(dict(spent) | {"turn": time.process_time() - spent.total()}))


if __name__ == "__main__":
    run_in_stages(sys.argv[1:])
