"""The scan against ``np.median``: ordinary data, awkward data, and the worst that we know."""

import numpy as np
import xarray as xr

import gpuscan
from benchmarks import workloads
from benchmarks.timing import best_seconds, cores_busy, figure, print_table, scanning, taking_median


def main() -> None:
    ordinary()
    chance_ties()
    worst_cases()


def ordinary() -> None:
    devices = ["cuda"] if cuda_works() else []
    rows = []
    for workload in workloads.WORKLOADS:
        cube = workload.make()
        scan, median, gaps, dry, *on_device = best_seconds(
            scanning(cube),
            taking_median(cube),
            scanning(workloads.with_gaps(cube)),
            scanning(workloads.with_dry_days(cube)),
            *(scanning(cube, engine=engine) for engine in devices),
        )
        # Both cores of a shared machine are seldom at full speed together, so this takes longer.
        one, two = best_seconds(scanning(cube), scanning(cube, 2), rounds=5 + int(12 / scan))
        busy = cores_busy(scanning(cube, threads=2))
        ratios = scan / median, one / two, busy, gaps / scan, dry / scan
        rows.append(
            [
                workload.name,
                workload.stored,
                "{:,} × {:,}".format(*cube.shape),
                figure(scan / cube.shape[1] * 1e6),
                *(f"{ratio:.2f}×" for ratio in ratios),
                *(f"{seconds / median:.2g}×" for seconds in on_device),
            ]
        )
    header = ["workload", "stored as", "steps × pixels", "µs a pixel", "of the median"]
    header += ["gain on 2 threads", "cores busy", "30% missing", "60% dry"]
    print_table([*header, *(f"{engine}, of the median" for engine in devices)], rows)


def cuda_works() -> bool:
    try:
        scanning(workloads.gaussian(20, 1), engine="cuda")()
    except gpuscan.InputError:
        return False
    return True


def chance_ties() -> None:
    path = workloads.REAL_FILES / "cloud_clt_amip_yonu_120mo.nc"
    if not path.exists():
        print(f"\nNot measured, as the file is absent: {path.name}")
        return
    values = xr.load_dataset(path, decode_times=False).clt.values
    cube = values.reshape(len(values), -1)
    real, plain = best_seconds(scanning(cube), scanning(workloads.gaussian(*cube.shape)))
    print(f"\n{path.name}: {real / plain:.2f}× Gaussian floats of its shape")


def worst_cases() -> None:
    rng = np.random.default_rng(0)
    cases = [
        *(
            ("uniform floats, one tie", workloads.uniform_with_a_tie(steps, pixels))
            for steps, pixels in [(120, 4096), (1000, 512), (3650, 64), (100_000, 1)]
        ),
        ("uniform over 16 bits", rng.integers(0, 2**16, (100_000, 2), np.uint16)),
        ("uniform floats, one tie", workloads.uniform_with_a_tie(1_000_000, 1)),
    ]
    rows = []
    for name, cube in cases:
        scan, median = best_seconds(scanning(cube), taking_median(cube), rounds=1)
        per_pixel = figure(scan / cube.shape[1] * 1e3)
        rows.append([name, f"{len(cube):,}", per_pixel, figure(scan / median) + "×"])
    print_table(["series", "steps", "ms a pixel", "of the median"], rows)


if __name__ == "__main__":
    main()
