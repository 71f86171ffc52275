"""The explorer, driven through its widgets. test_jupyterlab.py clicks on it in a browser."""

import io
import sys
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from PIL import Image

import gpuscan
from gpuscan import Flag, InputError
from gpuscan.plot._explore.board import Board
from gpuscan.plot._scales import FLAG_COLOURS
from tests.plot.grids import HOSTILE, grid, km_between


@pytest.fixture(scope="module")
def cube():
    """Two levels of four pixels. One is in halves, at 500 hPa only, and one is empty."""
    values = np.random.default_rng(0).normal(size=(80, 2, 2, 2))
    values[:, 1, 1, 0] = (2 * values[:, 1, 1, 0]).round() / 2
    values[:, :, 0, 1] = np.nan
    coords = {"time": np.arange(80), "level": [850, 500], "lat": [10, 20], "lon": [30, 40]}
    return xr.DataArray(values, coords, name="tas", attrs={"units": "K"})


@pytest.fixture(scope="module")
def result(cube):
    return gpuscan.scan(cube, engine="numpy", max_bins=64)


def click(explorer, **index):
    explorer._map._handle_custom_msg(list(explorer._board.place_of(index)), [])
    return explorer._verdict.value


def test_it_opens_on_the_coarsest_pixel_and_follows_clicks_and_menus(cube, result):
    explorer = gpuscan.explore(cube, result)
    assert explorer.index == {"level": 1, "lat": 1, "lon": 0}
    assert "tas at 20°N 30°E, level 500 has a step of 0.5 K" in explorer._verdict.value
    figure, level = explorer._menus
    pictures = {explorer._map.png}
    figure.value = "flag"
    pictures.add(explorer._map.png)
    level.label = "850"
    assert len(pictures | {explorer._map.png}) == 3
    assert "20°N 30°E, level 850 shows no step" in explorer._verdict.value

    reads, source = [], explorer._scan.source
    spy = replace(source, read=lambda box: reads.append(box) or source.read(box))
    explorer._scan = replace(explorer._scan, source=spy)
    assert "10°N 40°E, level 850: no data" in click(explorer, lat=0, lon=1)
    assert [cube[box].shape for box in reads] == [(80, 1, 1, 1)]
    assert explorer._slider.disabled
    explorer._map._handle_custom_msg([0.01, 0.01], [])  # beside the map
    assert explorer.index == {"level": 0, "lat": 0, "lon": 1}


def test_the_slider_rounds_the_series_and_never_undoes_harm(cube, result):
    explorer = gpuscan.explore(cube, result)
    explorer._slider.value = 0.003
    assert "has a step of 0.5 K" in explorer._verdict.value
    explorer._slider.value = 0.2
    words = click(explorer, lat=0, lon=0)
    assert "Rounded to 0.2 K, tas at 10°N 30°E, level 500 has a step of 0.2 K" in words
    rounded = (cube[:, 1, 0, 0] / 0.2).round() * 0.2
    assert explorer._shown.verdict == gpuscan.assess(rounded, max_bins=64)
    explorer._slider.value = 0
    assert "shows no step" in explorer._verdict.value


def test_windows_blocks_and_a_dimension_named_like_a_figure(cube):
    data = cube.rename(level="step").chunk(time=20)
    explorer = gpuscan.explore(data, by=40, block={"lon": 2}, engine="numpy", max_bins=64)
    assert [menu.description for menu in explorer._menus] == ["Figure", "window", "input_step"]
    explorer._menus[1].value = 1
    at = explorer.index
    np.testing.assert_array_equal(explorer._case.series, cube[40:, at["input_step"], at["lat"]])


@pytest.mark.parametrize("name", ["descending", "stations"])
def test_a_click_finds_the_pixel_that_is_drawn_there(name):
    case = grid(name)
    board = Board(case.result, "flag")
    picture = np.asarray(Image.open(io.BytesIO(board.picture)).convert("RGB"))
    is_rounded = (picture == list(bytes.fromhex(FLAG_COLOURS[Flag.rounded][1:]))).all(axis=-1)
    is_rounded[-int(len(picture) / board.inches[1]) :] = False  # the last inch has the legend
    inner = np.lib.stride_tricks.sliding_window_view(is_rounded, (3, 3)).all(axis=(2, 3))
    found = np.argwhere(inner) + 1.5
    for row, column in found[np.linspace(0, len(found) - 1, 5).astype(int)]:
        index = board.pixel_at((column / picture.shape[1], row / picture.shape[0]))
        at = tuple(index[dim] for dim in case.result.flag.dims)
        assert km_between(case.lon[at], case.lat[at], case.inside) < case.radius
        assert board.pixel_at(board.place_of(index)) == index


def test_without_widgets_it_is_a_still_in_which_names_stay_text(cube, monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "anywidget", None)
    data = cube.isel(level=1, lat=1, lon=0).rename(HOSTILE).assign_attrs(units="<marquee>")
    still = gpuscan.explore(data, engine="numpy")
    assert ".[notebooks]" in caplog.text
    assert Image.open(io.BytesIO(still._repr_png_())).width > 1000
    assert "has a step of 0.5 <marquee>" in repr(still)
    assert not any(tag in still._repr_html_() for tag in ("<marquee", "<script"))


def test_what_does_not_belong_together_is_refused(cube, result):
    for data, given, words in [
        ("tas.nc", None, "open_variable"),
        (cube, result.flag, "pass the whole result"),
        (cube, result.drop_attrs(), "lost its attributes"),
        (cube.isel(lat=[0]), result, "has the sizes"),
        (cube.isel(lat=[1, 0]), result, "lat is not the data's"),
        (cube.round(), result, "not what was scanned"),
    ]:
        with pytest.raises(InputError, match=words):
            gpuscan.explore(data, given)
    with pytest.raises(InputError, match="leave out the result or by"):
        gpuscan.explore(cube, result, by=40)


def test_a_click_that_fails_says_why_and_hides_the_last_pixel(cube, result):
    explorer = gpuscan.explore(cube.where(cube.lat > 10), result)
    assert "not what was scanned" in click(explorer, lat=0, lon=0)
    assert explorer._image.layout.visibility == "hidden"
    assert "has a step of 0.5 K" in click(explorer, lat=1, lon=0)
    assert explorer._image.layout.visibility == "visible"


def test_a_comparison_opens_with_what_the_copy_lost(cube):
    copy = cube.where(cube.lat == 20)
    explorer = gpuscan.explore(copy, gpuscan.compare(cube, copy))
    assert repr(explorer).startswith("The copy of tas changes which samples are missing")
