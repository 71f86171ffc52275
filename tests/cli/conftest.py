import json
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from gpuscan._cli import main


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def summaries(self):
        assert self.status == 0, self.err
        return json.loads(self.out)["variables"]

    @property
    def summary(self):
        (only,) = self.summaries.values()
        return only

    @property
    def refusal(self):
        """The one line of a refusal."""
        assert (self.status, self.out) == (2, ""), self
        (line,) = self.err.splitlines()
        return line.partition(" error: ")[2]


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in this process, in an empty folder. Text is split at spaces; paths not."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TERM", "dumb")

    def run(*parts):
        words = [w for part in parts for w in (part.split() if type(part) is str else [str(part)])]
        return Ran(main(words), *capsys.readouterr())

    return run


@pytest.fixture
def cube(tmp_path):
    """Writes cube.nc: of its six pixels two are rounded, three resolved and one empty."""
    values = np.random.default_rng(0).normal(size=(48, 2, 3))
    values[:, 0, :2] = np.round(values[:, 0, :2] * 2) / 2
    values[:, 1, 2] = np.nan
    time = pd.date_range("2000", periods=48, freq="MS")
    data = xr.DataArray(values, {"time": time, "lat": [10.0, 20], "lon": [0.0, 10, 20]}, name="t")
    data.attrs["units"] = "K"
    data.to_netcdf(tmp_path / "cube.nc", encoding={"t": {"_FillValue": -999.0}})
    return data
