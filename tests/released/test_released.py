"""Programs written against a release keep working, and what it stored keeps opening."""

import tarfile

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot

import gpuscan
from gpuscan._core.figures import PRECISION
from gpuscan._read.archive.paths import Listing
from gpuscan._store.results import open_results
from tests.released import surface
from tests.released.record import FOLDER, HERE, RESULTS, UNFINISHED
from tests.support import assert_same_figures


@pytest.fixture(params=sorted(path.stem for path in HERE.glob("format-*.txt")))
def release(request, cli, tmp_path, monkeypatch):
    """Unpacks a release's files, untouched, as if the current folder were where they were made."""
    with tarfile.open(HERE / f"{request.param}.tar.gz") as tar:
        tar.extractall(tmp_path, filter="data")
    here, real = str(tmp_path.resolve()), Listing.real.func

    def as_then(files):
        return {file: path.replace(here, str(FOLDER)) for file, path in real(files).items()}

    monkeypatch.setattr(Listing, "real", property(as_then))
    return set((HERE / f"{request.param}.txt").read_text().splitlines())


def fresh(variable, by=None):
    return gpuscan.scan(gpuscan.open_variable("archive.nc", variable), by=by).compute()


def loaded(name):
    return {variable: result.load() for variable, result in open_results(name).items()}


def test_every_name_parameter_flag_and_json_key_remains(release):
    today = surface.python_surface() | surface.command_surface() | surface.json_surface()
    assert len(release) > 400
    assert release - today == set()


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_opens_whole_and_updates(release, cli, name):
    by = "year" if "year" in RESULTS[name] else None
    stored = loaded(name)
    assert list(stored) == (["t", "u"] if "several" in name else ["t"])
    for variable, result in stored.items():
        assert len(result.data_vars) >= 10
        assert_same_figures(fresh(variable, by), result)
        assert result.lat[0] == 50
    assert cli(f"scan archive.nc -o {name} {RESULTS[name]} --update").status == 0
    for variable, result in loaded(name).items():
        assert_same_figures(result, fresh(variable, by))


@pytest.mark.parametrize("name", ["plain.zarr", "windows.tif", "several.nc"])
def test_a_result_plots_and_reports(release, cli, tmp_path, name):
    result = loaded(name)["t"]
    rounded = int((result.flag == gpuscan.Flag.rounded).sum())
    legend = gpuscan.plot.flag_map(result).get_legend()
    assert f"rounded ({rounded})" in [text.get_text() for text in legend.get_texts()]
    assert gpuscan.plot.margin_map(result).has_data()
    pyplot.close("all")
    assert cli(f"report {name} --var t --input archive.nc -o page.html").status == 0
    page = (tmp_path / "page.html").read_text()
    assert f"is rounded in {rounded} of" in page
    assert 'id="curves"' in page


@pytest.mark.parametrize("name", UNFINISHED)
def test_an_unfinished_store_opens_and_resumes(release, cli, name):
    by = UNFINISHED[name]
    store = name if name.endswith(".zarr") else f"{name}.partial.zarr"
    with pytest.warns(gpuscan.GpuscanWarning, match="unfinished"):
        flags = loaded(store)["t"].flag
    assert 0 < int((flags == gpuscan.Flag.not_scanned).sum()) < flags.size
    ran = cli(f"scan archive.nc --var t -o {name}" + " --by year" * bool(by))
    assert ran.status == 0, ran.err
    assert "Resuming" in ran.err
    assert_same_figures(loaded(name)["t"], fresh("t", by), but=PRECISION)  # still format 1
    assert cli(f"scan archive.nc --var t -o {name} --update" + " --by year" * bool(by)).status == 0
    assert_same_figures(loaded(name)["t"], fresh("t", by))


def test_a_config_with_every_key_gives_what_it_gave(release, cli, tmp_path):
    before = loaded("configured.nc")["t"]
    ran = cli("scan --config config.yaml --overwrite")
    assert ran.status == 0, ran.err
    assert_same_figures(loaded("configured.nc")["t"], before)
    assert (tmp_path / "configured.png").exists()
    assert "--qos=low" in cli("submit config.yaml --print").out


def test_geotiff_bands_keep_their_numbers(release, cli):
    import rasterio

    for name in (name for name in RESULTS if name.endswith(".tif")):
        assert cli(f"scan archive.nc -o new.tif {RESULTS[name]} --overwrite").status == 0
        with rasterio.open(name) as old, rasterio.open("new.tif") as new:
            assert new.descriptions[: old.count] == old.descriptions
            assert (new.transform, new.crs) == (old.transform, old.crs)
            np.testing.assert_allclose(new.read()[: old.count], old.read(), atol=1e-6)


def test_xarray_finds_a_result_where_it_was(release, cli):
    for name, group in ("plain.nc", None), ("several.nc", "u"), ("windows.zarr", None):
        assert cli(f"scan archive.nc -o new_{name} {RESULTS[name]}").status == 0
        old, new = (xr.open_dataset(path, group=group) for path in (name, f"new_{name}"))
        assert all(new[key].dims == old[key].dims for key in old.variables)
        assert old.attrs.keys() <= new.attrs.keys()
