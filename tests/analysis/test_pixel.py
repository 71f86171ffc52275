"""``gpuscan pixel``, run as a user would."""

import json

import numpy as np
import pytest
import xarray as xr
from matplotlib.image import imread

import gpuscan
from gpuscan._cli import main
from tests.support import real_file


@pytest.fixture
def cube(tmp_path, monkeypatch):
    """cube.nc in the current folder: three years of months, with a pixel of every kind."""
    monkeypatch.chdir(tmp_path)
    values = np.random.default_rng(0).normal(size=(36, 2, 4))
    values[:, 0, 0] = values[:, 0, 0].round()
    values[:, 0, 1], values[:, 0, 2], values[4:, 0, 3] = 7, np.nan, np.nan
    values[3:, 1, 0] = values[:14, 1, 1] = -9
    time = xr.date_range("2001-01-01", periods=36, freq="MS", calendar="360_day", use_cftime=True)
    coords = {"time": time, "lat": [45.0, 40.0], "lon": [330.0, 335.0, 340.0, 345.0]}
    data = xr.DataArray(values, coords, name="tas", attrs={"units": "K"})
    data.to_netcdf("cube.nc")
    return data


def facts(capsys, *args):
    assert main(["pixel", *map(str, args), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def assert_same_as_scan(told, scanned):
    codes = {"flag": gpuscan.Flag, "impact": gpuscan.Impact, "cause": gpuscan.Cause}
    for name, code in codes.items():
        assert told[name] == code(int(scanned[name])).name
    for name in set(scanned) - set(codes):
        assert told[name] == pytest.approx(scanned[name].item(), rel=1e-9, abs=1e-9), name


@pytest.mark.parametrize(
    ("at", "words"),
    [
        (
            "lat=45,lon=-30",
            [
                "tas at 45°N 30°W has a step of 1 K (whole degrees",
                "error of 0.29 K",
                "it is rounded.",
            ],
        ),
        ("lat=45,lon=335", ["constant.", "36 valid samples are all equal"]),
        ("lat=45,lon=340", ["no data."]),
        ("lat=45,lon=345", ["too few samples.", "a verdict needs 10"]),
        ("lat=40,lon=330", ["saturated.", "33 of its 36"]),
        (
            "lat=41,lon=335",
            [
                "(111 km away) shows no step",
                "is resolved.",
                "14 of its 36",
                "The 22 samples judged",
            ],
        ),
    ],
)
def test_each_verdict_is_put_into_words_and_drawn(cube, capsys, tmp_path, at, words):
    assert main(["pixel", "cube.nc", "--at", at]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert all(word in text for word in words), text
    (figure,) = tmp_path.glob("pixel_tas_*.png")
    assert text.endswith(f"Wrote {figure.name}")
    assert imread(figure).shape[1] > 1000


def test_json_has_the_figures_of_a_scan_and_writes_nothing(cube, capsys, tmp_path):
    told = facts(capsys, "cube.nc", "--at", "lat=44,lon=-29")
    assert (told["index"], told["coords"]) == ({"lat": 0, "lon": 0}, {"lat": 45, "lon": 330})
    assert_same_as_scan(told, gpuscan.scan(cube, engine="numpy").isel(lat=0, lon=0))
    assert facts(capsys, "cube.nc", "--at", "lat=45,lon=340")["margin"] is None
    assert [path.name for path in tmp_path.iterdir()] == ["cube.nc"]


def test_blocks_windows_and_the_rule_apply(cube, capsys):
    options = "--block", "lon=3", "--by", "year", "--step", "0.5"
    told = facts(capsys, "cube.nc", *options, "--at", "lat=40,lon=-15,window=2002")
    scanned = gpuscan.scan(cube, block={"lon": 3}, by="year", step=0.5, engine="numpy")
    assert_same_as_scan(told, scanned.sel(window=2002, lat=40, lon=345))


def test_a_whole_field_needs_no_place(cube, capsys):
    told = facts(capsys, "cube.nc", "--dim", "time,lat,lon", "--max-bins", "300", "-o", "all.svg")
    assert (told["n_valid"], told["figure"]) == (int(cube.count()), "all.svg")


@pytest.mark.parametrize("scale", [0.25, -0.25])
def test_packed_integers_are_judged_on_their_own_levels(cube, capsys, scale):
    # Gaps of 11 to 13 levels are too wide for the lattice to be recovered from floats.
    stored = np.random.default_rng(1).choice([0, 11, 24, 36, 47, 60], (40, 1)).astype(np.int16)
    attrs = {"scale_factor": scale, "add_offset": 10.0}
    xr.DataArray(stored, dims=["time", "x"], name="v", attrs=attrs).to_netcdf("packed.nc")
    levels = xr.DataArray(stored[:, 0] * int(np.sign(scale)), dims="time")
    scanned = gpuscan.scan(levels, engine="numpy")
    scanned.update(scanned[["step", "effective_step"]] / 4)
    assert_same_as_scan(facts(capsys, "packed.nc"), scanned)


def test_a_stray_fill_in_the_series_is_pointed_out(cube, capsys):
    cube[5, 0, 0] = -999
    cube.to_netcdf("stray.nc")
    assert main(["pixel", "stray.nc", "--at", "lat=45,lon=330", "--json"]) == 0
    out, err = capsys.readouterr()
    (warning,) = json.loads(out)["warnings"]
    assert "--missing -999" in warning
    assert warning in err


def test_no_file_is_replaced_unasked(cube, capsys, tmp_path):
    command = ["pixel", "cube.nc", "--at", "lat=45,lon=340"]
    mine = tmp_path / "pixel_tas_45N_20W.png"
    mine.write_text("mine")
    assert main(command) == 0
    assert (tmp_path / "pixel_tas_45N_20W-2.png").exists()
    assert main([*command, "-o", mine.name]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert mine.read_text() == "mine"
    assert main([*command, "-o", mine.name, "--overwrite"]) == 0
    assert mine.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("args", "words"),
    [
        ([], "Add lat=40,lon=340 to --at"),
        (["--at", "45,-30"], "as in --at lat=45,lon=-30"),
        (["--at", "lat=45,lon=0", "-o", "figure.txt"], ".png"),
    ],
)
def test_bad_usage_gets_one_line(cube, capsys, args, words):
    assert main(["pixel", "cube.nc", *args]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line


def test_a_real_cloud_pixel_has_its_known_step(capsys):
    path = real_file("isccp_monthly_1995-2000.nc")
    told = facts(capsys, path, "--var", "cloudlow", "--at", "lat=14,lon=269")
    assert (told["flag"], told["step"]) == ("rounded", 0.5)
    assert told["coords"] == {"lat": 13.75, "lon": -91.25}
