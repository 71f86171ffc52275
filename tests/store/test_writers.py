import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr
from xarray.backends.file_manager import FILE_CACHE

import gpuscan
from gpuscan import InputError
from gpuscan._core.rule import Rule
from gpuscan._jobs.run import run
from gpuscan._options.reading import ReadOptions
from gpuscan._store.results import open_results
from tests.jobs.support import make_cube, names_in, result_of, run_until, write_archive
from tests.support import assert_same_figures

FORMATS = pytest.mark.parametrize("suffix", [".zarr", ".nc", ".tif"])
UTM = rasterio.Affine(30.1, 0, 500_000.3, 0, -30.1, 4_100_000.7)
ROTATED = rasterio.Affine(24, 18, 500_000, 18, -24, 4_100_000)


@pytest.fixture
def cube():
    return make_cube((24, 4, 6))


def stations(cube):
    places = {
        "station": ["Åre", "Oslo", "a b", "d"],
        "lat": ("station", [63.4, 59.9, 1, 2], {"units": "degrees_north"}),
        "lon": ("station", [13.1, 10.7, 1, 2], {"units": "degrees_east"}),
    }
    return cube.isel(lon=0, drop=True).drop_vars("lat").rename(lat="station").assign_coords(places)


def curvilinear(cube):
    lat, lon = (axis.variable.to_base_variable() for axis in xr.broadcast(cube.lat, cube.lon))
    bare = cube.drop_vars(["lat", "lon"]).rename(lat="j", lon="i")
    return bare.assign_coords(lat=(("j", "i"), (lat + lon).data), lon=(("j", "i"), lon.data))


def write_raster(path, cube, transform=UTM):
    profile = {"count": 24, "height": 4, "width": 6, "dtype": "int16", "nodata": -32768}
    with rasterio.open(
        path, "w", "GTiff", crs="EPSG:32633", transform=transform, **profile
    ) as file:
        file.write(cube.values)
    return str(path)


@FORMATS
def test_a_result_reads_back_as_scan_gives_it(job, cube, out, suffix, small_tiles):
    cube = make_cube((24, 15, 16)).transpose("lon", "time", "lat").assign_coords(height=2.0)
    write_archive(job.inputs[0], cube)
    job = replace(job, output=str(out / f"flags{suffix}"), by="year", curves=2)
    assert run(job).tiles_scanned == 2
    result, expected = result_of(job), gpuscan.scan(cube, by="year", curves=2)
    xr.testing.assert_equal(result, expected)
    assert result.dtypes == expected.dtypes
    assert result.attrs["gpuscan_engine"] in ("cpu", "cuda")
    assert result["step"].attrs == expected["step"].attrs
    assert list(result.flag.attrs["flag_values"]) == list(gpuscan.Flag)
    assert names_in(out) == [f"flags{suffix}"]
    assert run(replace(job, update=True)).up_to_date


@pytest.mark.filterwarnings("error::RuntimeWarning", "error::zarr.errors.ZarrUserWarning")
@pytest.mark.parametrize("suffix", [".zarr", ".nc"])
@pytest.mark.parametrize("reshape", [stations, curvilinear])
def test_plain_xarray_finds_the_coordinates(job, cube, out, suffix, reshape):
    reshape(cube).to_netcdf(job.inputs[0])
    job = replace(job, output=str(out / f"flags{suffix}"))
    run(job)
    with xr.open_dataset(job.output, engine="zarr" if suffix == ".zarr" else "netcdf4") as result:
        xr.testing.assert_equal(result, gpuscan.scan(reshape(cube)))
        assert result.flag.dtype == np.uint8


@pytest.mark.parametrize("suffix", [".zarr", ".nc"])
def test_the_whole_field_is_one_pixel(job, cube, out, suffix):
    job = replace(job, output=str(out / f"flags{suffix}"), dim=cube.dims)
    run(job)
    assert_same_figures(result_of(job), gpuscan.scan(cube, cube.dims))


@FORMATS
def test_several_variables(job, cube, out, suffix):
    other = make_cube(cube.shape, seed=1)
    xr.Dataset({"t": cube, "sea ice": other, "height": cube[0].drop_vars("time")}).to_netcdf(
        job.inputs[0]
    )
    job = replace(job, output=str(out / f"flags{suffix}"), all_vars=True)
    run_until(job, "scanning", 1)
    assert run(job).tiles_kept == 1
    results = open_results(job.output)
    assert set(results) == {"t", "sea ice"}
    assert_same_figures(results["t"], gpuscan.scan(cube))
    assert_same_figures(results["sea ice"], gpuscan.scan(other))
    if suffix != ".tif":
        engine = "zarr" if suffix == ".zarr" else "netcdf4"
        assert set(xr.open_datatree(job.output, engine=engine).children) == {"t", "sea_ice"}


def test_netcdf_passes_the_compliance_checker(job, cube, out):
    cases = {
        "grid": (cube, {}),
        "years": (cube, {"by": "year"}),
        "seasons": (stations(cube), {"by": "season", "rule": Rule(min_samples=3)}),
        "curvilinear": (curvilinear(cube), {}),
    }
    for name, (data, options) in cases.items():
        data.to_netcdf(job.inputs[0])
        run(replace(job, output=str(out / f"{name}.nc"), **options))
    raster = write_raster(out.parent / "in.tif", cube)
    run(replace(job, inputs=(raster,), output=str(out / "utm.nc")))
    checker = Path(sys.executable).with_name("compliance-checker")
    done = subprocess.run(
        [checker, "-t", "cf:1.11", *out.iterdir()], capture_output=True, text=True
    )
    assert (done.returncode, done.stdout.count("All tests passed")) == (0, 5), (
        done.stdout + done.stderr
    )


@pytest.mark.parametrize(
    ("given", "options", "expected"),
    [
        (UTM, {}, UTM),
        (
            UTM,
            {"block": {"y": 3, "x": 4}},
            rasterio.Affine(120.4, 0, 500_000.3, 0, -90.3, 4_100_000.7),
        ),
        (
            UTM,
            {"reading": ReadOptions(sel={"x": "500061:500200"})},
            rasterio.Affine(30.1, 0, 500_060.5, 0, -30.1, 4_100_000.7),
        ),
        (ROTATED, {}, ROTATED),
    ],
    ids=["plain", "blocks", "selection", "rotated"],
)
def test_geotiff_has_the_inputs_crs_and_transform(job, cube, out, given, options, expected):
    raster = write_raster(out.parent / "in.tif", cube, given)
    job = replace(job, inputs=(raster,), output=str(out / "flags.tif"), **options)
    run(job)
    with rasterio.open(job.output) as file:
        assert file.crs.to_epsg() == 32633
        assert file.transform.almost_equals(expected, 1e-8)
        assert set(file.descriptions) == set(result_of(job).data_vars)
        assert file.descriptions[0] == "flag"
        assert "rounded" in file.tags(1)["flag_meanings"]


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")  # rioxarray's, from affine
def test_geotiff_puts_each_pixel_at_its_latitude_and_longitude(job, cube, out):
    cube = cube.isel(lat=slice(None, None, -1)).transpose("lon", "lat", "time")
    write_archive(job.inputs[0], cube)
    run(replace(job, output=str(out / "flags.tif")))
    with rioxarray.open_rasterio(out / "flags.tif", band_as_variable=True) as bands:
        assert bands.rio.crs.to_epsg() == 4326
        margin = bands.band_2.sel(y=cube.lat, x=cube.lon).transpose("lon", "lat")
        np.testing.assert_array_equal(margin, gpuscan.scan(cube).margin)


@pytest.mark.parametrize(
    ("reshape", "words"),
    [
        (stations, "has one dimension"),
        (curvilinear, "curvilinear"),
        (lambda cube: cube.isel(lon=[0, 1, 5]), "not evenly spaced along lon"),
    ],
)
def test_what_no_geotiff_holds_is_refused_before_the_scan(job, cube, out, reshape, words):
    reshape(cube).to_netcdf(job.inputs[0])
    with pytest.raises(InputError, match=words):
        run(replace(job, output=str(out / "flags.tif")))
    assert names_in(out) == []


@pytest.mark.parametrize("name", ["flags.nc", "flags.tif"])
def test_a_file_appears_only_when_whole(job, cube, out, name):
    job = replace(job, output=str(out / name))
    run_until(job, "writing", 3)
    assert names_in(out) == [f"{name}.partial.zarr"]
    assert run(job).tiles_scanned == 0
    assert_same_figures(result_of(job), gpuscan.scan(cube))


@FORMATS
def test_a_dimension_may_be_named_like_a_figure(job, out, suffix, small_tiles):
    cube = make_cube((24, 15, 16)).expand_dims(step=[1, 2], axis=1)
    write_archive(job.inputs[0], cube)
    job = replace(job, output=str(out / f"flags{suffix}"))
    assert run(job).tiles_scanned == 4
    xr.testing.assert_equal(result_of(job), gpuscan.scan(cube))


def test_only_results_open(job, out):
    for path, words in (job.inputs[0], "not a gpuscan result"), (out / "absent.nc", "not exist"):
        with pytest.raises(InputError, match=words):
            open_results(path)


def test_a_netcdf_result_is_read_without_hoarding_its_chunks(job, out):
    run(replace(job, output=str(out / "a.nc")))
    usual, result = netCDF4.get_chunk_cache(), open_results(out / "a.nc")["t"]
    (file,) = (it for key, it in FILE_CACHE._cache.items() if str(out / "a.nc") in repr(key))
    assert file["margin"].get_var_chunk_cache()[0] <= 1 << 20 < usual[0]
    assert netCDF4.get_chunk_cache() == usual
    result.close()
