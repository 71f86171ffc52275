"""What a command writes into the folder of its data is not taken for data."""

import json
from pathlib import Path

import pytest
import xarray as xr

COMMANDS = [
    "fields data -o data/steps.nc --plot data/steps.svg",
    "fields data -o data/steps.csv",
    "scan data -o data/flags.nc --map data/flags.png --report data/flags.html",
    "scan data -o data/flags.zarr",
    "scan data -o data/flags.tif",
    "scan data -o data/all.nc --all-vars",
    "compare cube.nc data -o data/harm.nc",
    "pixel data --at lat=10,lon=0 -o data/pixel.pdf",
    "advise data --plot data/advice.png",
]


@pytest.fixture
def data(cube, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    wide = xr.concat([cube.assign_coords(lon=cube.lon + 30 * n) for n in range(8)], "lon")
    Path("data").mkdir()
    for path in "cube.nc", "data/cube.nc":
        wide.to_netcdf(path)


@pytest.mark.parametrize("command", COMMANDS)
def test_the_folder_is_read_as_before(command, cli, data):
    if ".tif" in command:
        pytest.importorskip("rasterio")
    for _ in range(2):
        assert cli(command, "--overwrite")[0] == 0
    assert len([*Path("data").iterdir()]) > 1
    assert cli("scan data -o again.nc")[0] == 0
    with xr.open_dataset("again.nc") as result:
        assert [Path(path).name for path in json.loads(result.gpuscan_inputs)] == ["cube.nc"]


def test_data_is_never_replaced_by_steps(cli, data):
    code, _, error = cli("fields data -o data/cube.nc --overwrite")
    assert code == 2
    assert "would replace an input" in error


def test_steps_are_refused_as_data_and_not_sent_to_report(cli, data):
    cli("fields data -o steps.nc")
    code, _, error = cli("scan steps.nc -o flags.nc")
    assert code == 2
    assert "is a result of gpuscan" in error
    assert "report" not in error
