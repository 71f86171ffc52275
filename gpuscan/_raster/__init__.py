"""Grids: tiling with Dask, the result and its CF metadata, and what is derived from it."""
