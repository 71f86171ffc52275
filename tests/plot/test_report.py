"""The page as a file. test_browser.py sees how it behaves."""

import json
import shutil
from html.parser import HTMLParser

import numpy as np
import pytest
import xarray as xr

from gpuscan._cli import main
from gpuscan.plot._report import origin, page, write_report
from gpuscan.plot._report.charts import count_margins
from tests.plot.grids import ODD, grid, hostile_result, noise_result, result_of


class Page(HTMLParser):
    """A page's tags, the addresses in them, and the words that follow each id."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.parts = [], [], {"": ""}
        self.feed(path.read_text("utf-8"))
        self.parts = {key: " ".join(text.split()) for key, text in self.parts.items()}

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.addresses += [value for key, value in attrs if key in ("src", "href")]
        self.parts.setdefault(dict(attrs).get("id", ""), "")
        self.handle_data("" if tag == "b" else " ")

    def handle_data(self, data):
        self.parts[next(reversed(self.parts))] += data


def report_of(result, tmp_path):
    write_report(result, tmp_path / "page.html")
    return Page(tmp_path / "page.html")


@pytest.fixture(scope="module")
def scanned(tmp_path_factory):
    """A folder with cube.nc, whose step goes from 1 to 0.25 after a year, and its result."""
    folder = tmp_path_factory.mktemp("scanned")
    values = np.random.default_rng(0).normal(size=(48, 2, 3))
    values = np.concatenate([values[:24].round(), (4 * values[24:]).round() / 4])
    coords = {"time": xr.date_range("2001-01-01", periods=48, freq="SMS"), "lat": [0.0, 1.0]}
    cube = xr.DataArray(values, coords | {"lon": [5.0, 6.0, 7.0]}, name="tas")
    cube.to_netcdf(folder / "cube.nc")
    options = ["--by", "year", "--engine", "numpy", "--sel", "lon=5:6", "--missing", "-999"]
    assert main(["scan", str(folder / "cube.nc"), "-o", str(folder / "flags.nc"), *options]) == 0
    return folder


def test_the_page_holds_everything_and_joins_a_region_across_the_date_line(tmp_path):
    made = report_of(grid("descending").result, tmp_path)
    assert made.parts["finding"].startswith("In 1.4% of the pixels, tas has a step of 0.5 K")
    assert "tas is rounded in 150 of 10,368 pixels judged" in made.parts["finding"]
    assert "quantiles 0 0.0% " in made.parts["impacts"]
    assert "moments 150 1.4% " in made.parts["impacts"]
    assert made.parts["coarsest"].count("0.5 K") == 5
    assert "150 15°N to 45°N 160°E to 160°W, across the date line" in made.parts["regions"]
    assert {"map-flag", "map-margin", "map-impact", "spread", "worst", "made"} <= made.parts.keys()
    assert not {"coarsened", "unfinished", "windows"} & made.parts.keys()
    assert all(address.startswith("data:") for address in made.addresses)


def test_the_command_shows_curves_windows_and_origin(scanned, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["report", str(scanned / "flags.nc")]) == 0
    parts = Page(tmp_path / "flags.html").parts
    assert "curves" in parts
    assert "0.25 moved by a factor of two or more" in parts["windows"]
    assert "Input cube.nc" in parts["made"]
    assert "sel (lon = 5:6)" in parts["made"]
    assert str(scanned) not in (tmp_path / "flags.html").read_text("utf-8")
    capsys.readouterr()
    for args, words in ([], "--overwrite"), (["--var", "tass"], "did you mean 'tas'"):
        assert main(["report", str(scanned / "flags.nc"), *args]) == 2
        assert words in capsys.readouterr().err


def test_a_forecasts_step_dimension_keeps_its_curves(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    values = np.random.default_rng(0).normal(size=(40, 2)).round()
    xr.DataArray(values, {"step": [6, 12]}, ["time", "step"], "tas").to_netcdf("in.nc")
    assert main(["scan", "in.nc", "-o", "out.nc", "--engine", "numpy", "--report", "r.html"]) == 0
    assert "curves" in Page(tmp_path / "r.html").parts
    assert main(["pixel", "in.nc", "--at", "step=12", "--json"]) == 0


def test_a_file_that_is_not_a_result_is_refused(scanned, tmp_path, capsys):
    for name in "cube.nc", "absent.zarr":
        assert main(["report", str(scanned / name), "-o", str(tmp_path / "page.html")]) == 2
        assert name in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_curves_come_only_from_the_input_that_was_scanned(scanned, tmp_path, monkeypatch):
    result = xr.load_dataset(scanned / "flags.nc")
    worst = page.summarize(result).worst

    def why_not(path, source=None):
        named = result.assign_attrs(gpuscan_inputs=json.dumps([str(path)]))
        cases, reason = origin.worst_cases(named, worst, source)
        assert len(cases) == (0 if reason else 3)
        return reason

    moved = shutil.copy(scanned / "cube.nc", tmp_path / "moved.nc")
    xr.load_dataset(moved).shift(lat=1).to_netcdf(tmp_path / "other.nc")
    (tmp_path / "broken.nc").write_text("not data")
    assert why_not(moved) == ""
    assert "no longer gives this result" in why_not(tmp_path / "other.nc")
    assert "no longer be read" in why_not(tmp_path / "broken.nc")
    assert "no longer where" in why_not(tmp_path / "gone.nc")
    assert "remote" in why_not("memory://cube.nc")
    monkeypatch.setattr(origin, "_MOST_READ", 100)
    assert "would mean reading" in why_not(moved)
    assert why_not("gone.nc", origin.open_input(result, [str(moved)])) == ""


@pytest.mark.parametrize(
    ("name", "part", "words"),
    [
        ("layers", "coarsened", "worst of 3 layers of level and 2 layers of type"),
        ("layers", "levels", "850 high 20 5.0% 5.0% 5.0% 0 none"),
        ("unfinished", "unfinished", "4,608 of 10,368 pixels have not been scanned"),
        ("no coordinates", "regions", "row index column index 1 1 0 to 0 0 to 0"),
        ("no dimensions", "worst", "the whole field"),
        ("no data", "finding", "nothing could be judged in 4 pixels"),
    ],
)
def test_any_shape_of_result_has_a_page(name, part, words, tmp_path):
    assert words in report_of(ODD[name](), tmp_path).parts[part]


@pytest.mark.filterwarnings("error")
def test_steps_at_the_limits_of_floats_are_drawn_quietly(tmp_path):
    result = result_of(np.ones((2, 2)), coords={"window": [1, 2], "x": [0, 1]})
    result["step"][:], result["margin"][:] = [[5e-324] * 2, [1e305] * 2], [[9, 1], [1, 9]]
    result["effective_step"][:] = result.step
    result.attrs["gpuscan_layout"] = json.dumps({"dim": ["time"], "block": {}, "by": "year"})
    assert "1e+305 K moved" in report_of(result, tmp_path).parts["windows"]


def test_an_empty_result_has_a_page(tmp_path):
    empty = grid("0..360").result.isel(lat=slice(0))
    assert "judged in 0 pixels" in report_of(empty, tmp_path).parts["finding"]


def test_text_from_files_stays_text(tmp_path):
    result = hostile_result()
    made = report_of(result, tmp_path)
    assert made.tags.count("script") == 2
    assert "marquee" not in made.tags
    assert f"{result.attrs['gpuscan_variable']} has a step of" in made.parts["finding"]
    assert made.parts["warnings"].startswith("<marquee> <marquee>")
    assert list(made.parts).index("warnings") == list(made.parts).index("finding") + 1
    assert (tmp_path / "page.html").stat().st_size < 1e6


def test_a_page_that_would_be_too_large_is_coarsened_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "_ROOM", (100, 200))
    monkeypatch.setattr(page, "MOST_BYTES", 1_400_000)
    made = report_of(noise_result(100, 200), tmp_path)
    assert (tmp_path / "page.html").stat().st_size <= 1_400_000
    assert "Coarsened: each cell shows the worst of 2 × 2 pixels" in made.parts["coarsened"]


@pytest.mark.usefixtures("small_pieces")
def test_the_spread_counts_every_judged_pixel_on_its_side_of_zero():
    result = noise_result(10, 20)
    result["margin"][0], result["flag"][0] = 0, 0
    resolved, rounded = count_margins(result)
    assert resolved[: resolved.size // 2].sum() == (result.flag == 0).sum()
    assert rounded[rounded.size // 2 :].sum() == (result.flag == 1).sum()


@pytest.mark.parametrize("suffix", ["nc", "tif"])
def test_a_comparison_opens_with_what_the_copy_lost(cli, tmp_path, suffix):
    values = np.random.default_rng(0).normal(size=(48, 2, 3))
    cube = xr.DataArray(values, dims=["time", "y", "x"], name="tas")
    cube.to_netcdf("a.nc")
    cube.where(cube.y == 0).to_netcdf("b.nc")
    assert cli(f"compare a.nc b.nc -o harm.{suffix}").status == 0
    assert cli(f"report harm.{suffix}").status == 0
    finding = Page(tmp_path / "harm.html").parts["finding"]
    assert finding.startswith("The copy of tas changes which samples are missing in 50.0%")
    assert "harms nothing" not in finding
