"""Two years of daily files: the command against reading alone, headers, an update, and ``info``.

All times are CPU times on one thread, and but for the headers those of whole processes.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.timing import best_seconds, figure, print_table

READ = """import pathlib, sys, netCDF4
for path in sorted(pathlib.Path(sys.argv[1]).iterdir()):
    with netCDF4.Dataset(path) as file:
        file.set_auto_maskandscale(False)
        file["t"][:]
"""
STAGES = ("start-up", "headers", "read", "turn", "judge", "write", "summary")
DIFFERING = ("nothing", "a date of making", "the packing", "a history's length")


def write_days(folder: Path, days: range, side: int, differing: str = "nothing") -> None:
    """A seasonal cycle and smooth weather, in hundredths of a kelvin, deflated.

    ``differing`` is the part of the header that is each file's own, of those in ``DIFFERING``.
    """
    import netCDF4
    import numpy as np
    from scipy.ndimage import gaussian_filter

    folder.mkdir(exist_ok=True)
    lat = np.linspace(30, 60, side)
    for day in days:
        weather = gaussian_filter(np.random.default_rng(day).normal(size=(side, side)), 3) * 30
        kelvins = 25 - lat[:, None] / 3 - 8 * np.cos(day / 58.1) + weather
        with netCDF4.Dataset(folder / f"t_{day:05d}.nc", "w") as file:
            if differing == "a date of making":
                file.history = f"made on day {day:05d}"
            elif differing == "a history's length":  # which moves all that follows it
                file.history = "made" + " again" * (day % 50)
            for name, values, units in (
                ("time", [day], "days since 2001-01-01"),
                ("lat", lat, "degrees_north"),
                ("lon", lat - 40, "degrees_east"),
            ):
                file.createDimension(name, len(values))
                axis = file.createVariable(name, "f8", name)
                axis[:], axis.units = values, units
            t = file.createVariable("t", "i2", ("time", "lat", "lon"), "zlib", fill_value=-32768)
            scale = 0.01 + day * 1e-6 * (differing == "the packing")
            t.setncatts({"scale_factor": scale, "add_offset": 273.15, "units": "K"})
            t[0] = kelvins + 273.15
    time.sleep(1.1)  # the headers of younger files are not cached


def cpu_seconds(*args: object) -> tuple[float, str]:
    """Of a new Python process and its children; and the last line that it printed."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run([sys.executable, *map(str, args)], capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    spent = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return spent, done.stdout.strip().rpartition("\n")[2]


def scan(folder: Path, output: Path, *options: object) -> float:
    return cpu_seconds("-m", "gpuscan", "scan", folder, "-o", output, "--workers", 1, *options)[0]


def run_in_stages(args: list[str]) -> None:
    """Run the command with a clock on each stage, and print their times. Turning is the rest."""
    from gpuscan._cli import main, process

    process.own_the_process()
    process.do_without_dask()  # as the command does, before it loads xarray
    with process.importing():
        from gpuscan._jobs import files, routes, run
    from gpuscan._read.archive.reading import Reading
    from gpuscan._store.formats import zarr
    from gpuscan._store.ledger import Ledger

    spent: Counter[str] = Counter()

    def clock(owner: Any, name: str, stage: str) -> None:
        function: Callable[..., Any] = getattr(owner, name)

        def timed(*args: Any, **options: Any) -> Any:
            start = time.process_time()
            try:
                return function(*args, **options)
            finally:
                spent[stage] += time.process_time() - start

        setattr(owner, name, timed)

    clock(run, "prepare", "headers")
    clock(Reading, "__call__", "read")
    clock(routes, "judge_tile", "judge")
    clock(routes, "sketch", "judge")
    clock(Ledger, "write", "write")
    clock(zarr, "create_store", "write")
    clock(zarr, "finish_store", "write")
    clock(files, "summarize", "summary")
    spent["start-up"] = time.process_time()
    main(args)
    print(json.dumps(dict(spent) | {"turn": time.process_time() - spent.total()}))


def over_reading(folder: Path, output: Path) -> None:
    reading = min(cpu_seconds("-c", READ, folder)[0] for _ in range(2))
    command = "scan", folder, "-o", output, "--workers", 1, "--overwrite"
    total, line = cpu_seconds("-m", "benchmarks.daily_files", "--stages", *command)
    stages = json.loads(line)
    print_table(
        ["", "whole command", *STAGES],
        [
            [label, *(figure(seconds / unit) for seconds in (total, *map(stages.get, STAGES)))]
            for label, unit in (("CPU seconds", 1), ("over reading alone", reading))
        ],
    )


def headers(folder: Path) -> None:
    """Files so small that opening them is all the work."""
    import netCDF4

    from gpuscan._core.errors import listening
    from gpuscan._read.files import open_source

    def ours(days: Path) -> None:
        with listening(quiet=True):
            source = open_source(days)
        source.read(tuple(slice(0, size) for size in source.header.shape))

    def theirs(days: Path) -> None:
        for path in days.iterdir():
            with netCDF4.Dataset(path) as file:
                file.set_auto_maskandscale(False)
                file["t"][:]

    rows, count = [], 300
    for number, differing in enumerate(DIFFERING):
        write_days(days := folder / f"headers-{number}", range(count), 50, differing)
        mine, plain = best_seconds(partial(ours, days), partial(theirs, days))
        rows.append([differing, figure(1000 * mine / count), figure(mine / plain)])
    print_table(["what differs", "ms to open and read a file", "over netCDF4"], rows)


def updates(folder: Path, side: int, years: list[int]) -> None:
    """Each new file begins a year. In a window of 30 it is the 11th after 2, the 22nd after 4."""
    rows = []
    for days in (year * 365 + year // 4 for year in years):
        write_days(folder, range(len(os.listdir(folder)), days), side)
        outputs = {
            (by, suffix): folder.with_name(f"{by}.{suffix}")
            for by, suffix in (("year", "zarr"), (30, "zarr"), (30, "nc"))
        }
        full = {key: scan(folder, at, "--by", key[0], "--overwrite") for key, at in outputs.items()}
        write_days(folder, range(days, days + 1), side)
        for (by, suffix), output in outputs.items():
            update = scan(folder, output, "--by", by, "--update")
            times = full[by, suffix], update, update / full[by, suffix]
            rows.append([f"{days:,}", f"`--by {by}`, .{suffix}", *map(figure, times)])
    print_table(["files", "scan", "full, seconds", "update, seconds", "ratio"], rows)


def info(folder: Path, output: Path) -> None:
    write_days(folder, range(3000), 50)
    listing, full = cpu_seconds("-m", "gpuscan", "info", folder)[0], scan(folder, output)
    row = ["3,000 of 50 × 50", *map(figure, (full, listing, listing / full))]
    print_table(["files", "scan, seconds", "`info`, seconds", "ratio"], [row])


def main() -> None:
    if sys.argv[1:2] == ["--stages"]:
        return run_in_stages(sys.argv[2:])
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["reading", "headers", "updates", "info"])
    parser.add_argument("--side", type=int, default=500)
    parser.add_argument("--years", type=int, nargs="+", default=[2])
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        days, output = Path(name, "days"), Path(name, "flags.zarr")
        write_days(days, range(20), args.side)
        scan(days, output)  # compiles the kernels
        if "reading" in args.parts:
            write_days(days, range(20, 730), args.side)
            over_reading(days, output)
        if "headers" in args.parts:
            headers(Path(name))
        if "updates" in args.parts:
            updates(days, args.side, args.years)
        if "info" in args.parts:
            info(Path(name, "small"), Path(name, "small.zarr"))
    return None


if __name__ == "__main__":
    main()
