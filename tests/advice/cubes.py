"""Small arrays with a known answer."""

import numpy as np
import xarray as xr


def gaussian(length, pixels, seed=0):
    """Standard normal series along "time", one per "x"."""
    return xr.DataArray(
        np.random.default_rng(seed).normal(size=(length, pixels)), dims=["time", "x"]
    )


def rounded(data, step):
    return (data / step).round() * step


def flagged_share(result):
    """The rounded pixels' share of those judged."""
    return float((result.flag == 1).sum() / (result.flag <= 1).sum())
