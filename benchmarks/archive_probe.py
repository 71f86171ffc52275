"""Run a module, then print its peak memory and the most times that it read any time step."""

import json
import re
import runpy
import sys
from collections import Counter
from pathlib import Path
from typing import Any


def main() -> None:
    """``python -m benchmarks.archive_probe MODULE ARGS``. Linux only."""
    steps: list[int] = []
    del sys.argv[0]
    if sys.argv[0] == "gpuscan":
        from gpuscan._cli import process

        process.own_the_process()
        process.do_without_dask()  # as the command does, before it loads xarray
        from gpuscan._read.archive.reading import Reading

        read = Reading.__call__

        def counting(self: Reading, region: tuple[slice, ...]) -> Any:
            steps.extend(range(region[0].start, region[0].stop))
            return read(self, region)

        Reading.__call__ = counting
    try:
        runpy.run_module(sys.argv[0], run_name="__main__")
    finally:
        # Unlike ru_maxrss, this does not start from the parent's size.
        peak = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
        most_reads = max(Counter(steps).values(), default=0)
        print(json.dumps({"peak_bytes": int(peak) * 1024, "most_reads": most_reads}))


if __name__ == "__main__":
    main()
