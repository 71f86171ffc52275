"""What one might run instead: ``python -m benchmarks.archive_rivals NAME INPUT OUTPUT THREADS``."""

import sys
from pathlib import Path

import dask
import xarray as xr


def median(path: str, output: str, threads: int) -> None:
    """xarray's median over time."""
    with dask.config.set(scheduler="threads", num_workers=threads):
        xr.open_dataset(path, chunks={}).field.median("time").to_netcdf(output)


def p2p(path: str, output: str, threads: int) -> None:
    """The same scan, turned by Dask's peer-to-peer rechunk, on a worker in this process."""
    from distributed import Client, LocalCluster

    import gpuscan

    port = "127.0.0.1:0"
    with (
        dask.config.set(
            {"array.rechunk.method": "p2p", "temporary-directory": Path(output).parent}
        ),
        LocalCluster(
            n_workers=1,
            threads_per_worker=threads,
            processes=False,
            host="127.0.0.1",
            protocol="tcp",
            dashboard_address=port,
            worker_dashboard_address=port,
        ) as cluster,
        Client(cluster),
    ):
        gpuscan.scan(gpuscan.open_variable(path)).to_zarr(output, mode="w", consolidated=False)


if __name__ == "__main__":
    {"median": median, "p2p": p2p}[sys.argv[1]](sys.argv[2], sys.argv[3], int(sys.argv[4]))
