"""Two years of daily files: the command against reading alone, headers, an update, and ``info``.

All times are CPU times on one thread, and but for the headers those of whole processes.
"""

import argparse
import json
import math
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from benchmarks.timing import best_seconds, figure, print_table

READ = """import pathlib, sys, netCDF4
for path in sorted(pathlib.Path(sys.argv[1]).iterdir()):
    with netCDF4.Dataset(path) as file:
        file.set_auto_maskandscale(False)
        file["t"][:]
"""
STAGES = ("start-up", "headers", "read", "turn", "judge", "fills", "write", "summary")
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


def over_reading(folder: Path, output: Path) -> None:
    command, rounds = ("-m", "benchmarks.stages", "scan", folder, "-o", output, "--workers", 1), []
    for _ in range(3):
        shutil.rmtree(output)
        rounds.append((cpu_seconds("-c", READ, folder), cpu_seconds(*command, "--overwrite")))
    (reading, _), (total, line) = map(min, zip(*rounds, strict=True))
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
    """The archives end alike, so the updates have the same to judge.

    The new file begins a year, and is the 11th in a window of 30. Each update is timed thrice.
    """
    end = 1461 * -(-max(years) // 4)
    counts = [730 + 360 * (year - 2) for year in years]
    folder.mkdir()
    write_days(folder / "new", range(end, end + 1), side)
    (new,) = (folder / "new").iterdir()
    for count in counts:
        write_days(folder / str(count), range(end - count, end), side)
    rows = []
    for by, suffix in ("year", "zarr"), (30, "zarr"), (30, "nc"):
        run = {
            n: partial(scan, folder / str(n), folder / f"{n}-{by}.{suffix}", "--by", by, "--update")
            for n in counts
        }
        full, best = {n: run[n]() for n in counts}, dict.fromkeys(counts, math.inf)
        for n in counts * 3:
            added = Path(shutil.copy(new, folder / str(n)))
            time.sleep(1.1)
            best[n] = min(best[n], run[n]())
            added.unlink()
            run[n]()
        for n in counts:
            times = full[n], best[n], best[n] / full[n]
            rows.append([f"`--by {by}`, .{suffix}", f"{n:,}", *map(figure, times)])
    print_table(["scan", "files", "full, seconds", "update, seconds", "ratio"], rows)


def info(folder: Path, output: Path) -> None:
    write_days(folder, range(3000), 50)
    listing, full = cpu_seconds("-m", "gpuscan", "info", folder)[0], scan(folder, output)
    row = ["3,000 of 50 × 50", *map(figure, (full, listing, listing / full))]
    print_table(["files", "scan, seconds", "`info`, seconds", "ratio"], [row])


def main() -> None:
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
            updates(Path(name, "updates"), args.side, args.years)
        if "info" in args.parts:
            info(Path(name, "small"), Path(name, "small.zarr"))


if __name__ == "__main__":
    main()
