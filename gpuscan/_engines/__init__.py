"""One contract, three engines. An engine knows nothing of xarray, Dask or files."""
