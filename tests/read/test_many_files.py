"""Joining files in time, and selecting from the whole."""

import shutil
import subprocess
import sys

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import gpuscan
from gpuscan import GpuscanWarning, InputError
from gpuscan._read.times import dates_in_names, to_dates, to_ticks
from tests.read.files import DIMS, levels, read, write_geotiff, write_hdf5, write_netcdf
from tests.support import assert_same_figures

SHORT = levels().astype("i2")
pytestmark = pytest.mark.filterwarnings("error::gpuscan.GpuscanWarning")


def test_lists_globs_and_folders_are_put_in_time_order(tmp_path):
    (tmp_path / "sub").mkdir()
    late = write_netcdf(tmp_path / "a.nc", SHORT[25:], since="2000-01-26", _FillValue=-1)
    early = write_netcdf(tmp_path / "sub/b.nc", SHORT[:25], format="NETCDF3_CLASSIC", _FillValue=-1)
    for name in "README", "a.nc.md5", "a.nc.aux.xml", ".hidden.nc":
        (tmp_path / name).write_text("notes")
    gpuscan.scan(xr.DataArray(SHORT, dims=DIMS), engine="numpy").to_netcdf(tmp_path / "flags.nc")
    for paths in [late, early], tmp_path, f"{tmp_path}/**/?.nc*":
        source, got, _ = read(paths)
        assert_array_equal(got, SHORT)
        assert source.files == (str(early), str(late))
        assert source.header.dtype.kind == "i"
        assert (np.diff(source.header.time) == np.timedelta64(1, "D")).all()
    assert_array_equal(source.read(np.s_[20:30, 1:2, 0:4])[0], SHORT[20:30, 1:2])


def test_each_file_has_its_own_packing(tmp_path):
    packings = [(0.5, 3.0), (0.4973, -7.1)]
    for part, (scale, offset) in enumerate(packings):
        times = np.arange(40) + 40 * part
        write_netcdf(
            tmp_path / f"{part}.nc", SHORT, times=times, scale_factor=scale, add_offset=offset
        )
    with pytest.warns(GpuscanWarning, match=r"0\.nc and .*1\.nc.*gpuscan fields"):
        data = gpuscan.open_variable(tmp_path)
    decoded = xr.DataArray(np.concatenate([SHORT * s + o for s, o in packings]), dims=DIMS)
    rule = {"engine": "numpy", "max_bins": 300}
    assert_same_figures(gpuscan.scan(data, **rule).compute(), gpuscan.scan(decoded, **rule))


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_zero_stays_zero_in_every_packing(kind, tmp_path):
    for day, scale in enumerate([31.214319503151085, 31.84520835, 32.28468119]):
        terms = {"scale_factor": kind(scale), "add_offset": kind(scale * 32766)}
        write_netcdf(tmp_path / f"{day}.nc", np.int16([-32766]), times=[day], **terms)
    with pytest.warns(GpuscanWarning, match="packing"):
        assert read(tmp_path)[1].ravel().tolist() == [0, 0, 0]


def test_offsets_a_whole_number_of_steps_apart_are_one_packing(tmp_path):
    write_netcdf(tmp_path / "a.nc", SHORT[:20], scale_factor=0.1, add_offset=-10.0)
    write_netcdf(tmp_path / "b.nc", SHORT[20:] - 100, since="2001-1-1", scale_factor=0.1)
    source, got, _ = read(tmp_path)
    assert source.header.dtype.kind == "i"
    assert_allclose(got, SHORT * 0.1 - 10, atol=1e-12)


def test_one_files_fill_is_anothers_data(tmp_path):
    write_netcdf(tmp_path / "a.nc", np.uint8([0, 255]), _FillValue=255)
    write_netcdf(tmp_path / "b.nc", np.uint8([0, 255]), _FillValue=0, since="2001-1-1")
    with pytest.warns(GpuscanWarning, match="fills differ"):
        assert_array_equal(read(tmp_path)[1].ravel(), [0, np.nan, np.nan, 255])


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        ({"units": "degC"}, "units"),
        ({"lat": [0, 2.5, 5.1]}, "values of lat"),
        ({"lat": [10, 12.5, 15]}, "values of lat"),
        ({"values": SHORT[:, :2], "lat": [0, 5]}, "lat=3.*lat=2"),
    ],
)
def test_files_that_differ_are_refused_by_name(other, cause, tmp_path):
    write_netcdf(tmp_path / "a.nc", SHORT, units="K")
    write_netcdf(tmp_path / "b.nc", **{"values": SHORT, "units": "K", "since": "2001-1-1"} | other)
    with pytest.raises(InputError, match=rf"a\.nc and .*b\.nc differ in .*{cause}"):
        read(tmp_path, skip_unreadable=True)


def test_files_that_differ_only_in_their_calendars_are_refused(tmp_path):
    write_netcdf(tmp_path / "a.nc", SHORT)
    with netCDF4.Dataset(write_netcdf(tmp_path / "b.nc", SHORT, since="2001-1-1"), "a") as file:
        file["time"].calendar = "noleap"
    with pytest.raises(InputError, match=r"calendars \(standard and noleap\)"):
        read(tmp_path)


@pytest.mark.parametrize("other", [{"west": 500_010}, {"epsg": 32634}])
def test_rasters_of_other_places_are_refused(other, tmp_path):
    write_geotiff(tmp_path / "a1.tif", SHORT[0])
    write_geotiff(tmp_path / "a2.tif", SHORT[1], **other)
    with pytest.raises(InputError, match="differ in their grids"):
        read(tmp_path)


def test_float_noise_and_spellings_of_units_are_accepted(tmp_path):
    lat = np.array([10.1, 10.2, 10.3])
    write_netcdf(tmp_path / "a.nc", SHORT, lat=lat, units="W/m^2")
    write_netcdf(tmp_path / "b.nc", SHORT, lat=np.float32(lat), units="W m**-2", since="2001-1-1")
    assert read(tmp_path)[0].header.shape == (80, 3, 4)


def test_a_repeated_step_is_kept_once(tmp_path):
    first = write_netcdf(tmp_path / "a.nc", SHORT[:3], times=[0, 1, 2])
    write_netcdf(tmp_path / "b.nc", SHORT[3:6], times=[0, 1, 1], since="2000-01-03")
    with pytest.warns(GpuscanWarning, match=r"2 time steps are repeated.*b\.nc.*a\.nc"):
        assert_array_equal(read(tmp_path)[1], SHORT[[0, 1, 2, 4]])
    with pytest.warns(GpuscanWarning, match="given twice"):
        assert_array_equal(read([first, first])[1], SHORT[:3])


def test_scenes_are_stacked_by_their_scalar_times(tmp_path):
    for name, step in zip("cab", range(3), strict=True):
        time = np.datetime64("2020-01-01") + np.timedelta64(step, "h")
        xr.DataArray(SHORT[step], {"t": time}, ("y", "x"), "v").to_netcdf(tmp_path / f"{name}.nc")
    source, got, _ = read(tmp_path)
    assert_array_equal(got, SHORT[:3])
    assert source.header.time.dt.hour.values.tolist() == [0, 1, 2]


def test_names_order_files_that_have_no_times(tmp_path):
    paths = [write_hdf5(tmp_path / f"step{n}.h5", SHORT[n]) for n in (10, 2, 1)]
    assert_array_equal(read(paths)[1], SHORT[[1, 2, 10]])


def test_counters_that_restart_are_not_repeats(tmp_path):
    for year, part in (2002, SHORT[20:]), (2001, SHORT[:20]):
        xr.DataArray(part, {"time": range(20)}, DIMS, "v").to_netcdf(tmp_path / f"{year}.nc")
    assert_array_equal(read(tmp_path)[1], SHORT)


def test_rasters_by_date_by_year_and_with_spectral_bands(tmp_path):
    for prefix, day in ("a", 2), ("b", 1):
        write_geotiff(tmp_path / f"{prefix}_2020-01-0{day}.tif", SHORT[day])
        write_geotiff(tmp_path / f"rgb_2020010{day}.tif", SHORT[3 * day - 3 : 3 * day])
        write_geotiff(tmp_path / f"year_200{day}.tif", SHORT[20 * day - 20 : 20 * day])
    shutil.copy(tmp_path / "a_2020-01-02.tif", tmp_path / "c_2020-01-02.tif")
    with pytest.warns(GpuscanWarning, match="repeated"):
        assert_array_equal(read(f"{tmp_path}/?_*")[1], SHORT[1:3])
    assert_array_equal(read(f"{tmp_path}/year*")[1], SHORT)
    assert dict(read(f"{tmp_path}/rgb*")[0].header.sizes) == {"time": 2, "band": 3, "y": 3, "x": 4}


@pytest.mark.parametrize(
    ("names", "first"),
    [
        (
            [
                "MOD13.A2017049.h18v03.061.2021001120000.hdf",
                "MOD13.A2017065.h18v03.061.2020333010101.hdf",
            ],
            "2017-02-18",
        ),
        (
            ["ISCCP.v01r00.2015.02.99.9999.GPC.nc", "ISCCP.v01r00.2015.03.99.9999.GPC.nc"],
            "2015-02-01",
        ),
        (["a_20200102T0630.tif", "a_20200102T0700.tif"], "2020-01-02T06:30"),
        (["2019/12/31/a.tif", "2020/01/01/a.tif"], "2019-12-31"),
        (["v2020_1998.tif", "v2020_1999.tif"], "1998-01-01"),
        (
            [
                "OR_G16_s20172982052189_e20172982054562.nc",
                "OR_G16_s20172982057189_e20172982059562.nc",
            ],
            "2017-10-25T20:52:18",
        ),
    ],
)
def test_dates_in_names(names, first):
    assert to_dates(dates_in_names(names))[0] == np.datetime64(first)


@pytest.mark.parametrize(
    ("units", "calendar", "value", "date"),
    [
        ("months since 1979-1-1 0", "", 13, "1980-02-01"),
        ("years since 1850", "noleap", 2.5, "1852-07-01"),
        ("hours since 1-1-1 00:00:0.0", "standard", 17067072, "1948-01-01"),
        ("days since 0000-01-01", "360_day", 59, "0000-02-30"),
        ("days since 2000-01-01", "gregorian", 146097, "2400-01-01"),
        ("days since launch", "", 1, None),
        ("days since 2000-01-01", "martian", 1, None),
        ("days since 2000-01-01", "", 1e30, None),
    ],
)
def test_times_decode_or_are_left_alone(units, calendar, value, date):
    ticks = to_ticks(np.array([value]), {"units": units, "calendar": calendar})
    assert (ticks and str(to_dates(ticks)[0])[:10]) == date


def test_times_that_will_not_decode_do_not_stop_a_scan(tmp_path):
    write_netcdf(tmp_path / "a.nc", SHORT[20:], since="launch", times=range(20, 40))
    write_netcdf(tmp_path / "b.nc", SHORT[:20], since="launch")
    assert_array_equal(read(tmp_path)[1], SHORT)


def test_an_unreadable_file_stops_the_run_unless_skipped(tmp_path):
    for year in range(3):
        path = tmp_path / f"{year}.nc"
        write_netcdf(path, SHORT, since=f"200{year}-1-1", storage={"zlib": True})
    (tmp_path / "0.nc").write_bytes(b"")
    with h5py.File(path) as file:
        start = file["v"].id.get_chunk_info(7).byte_offset
    with path.open("r+b") as stream:
        stream.seek(start)
        stream.write(b"\xff" * 8)
    with pytest.raises(InputError, match=r"0\.nc: it is empty.*--skip-unreadable"):
        read(tmp_path)
    with pytest.raises(InputError, match=r"2\.nc: it is damaged"):
        read(f"{tmp_path}/[12].nc")
    with pytest.warns(GpuscanWarning, match="Left out"):
        source, got, _ = read(tmp_path, skip_unreadable=True)
    assert list(source.skipped) == [str(tmp_path / "0.nc"), str(path)]
    assert_array_equal(got, SHORT)


def test_more_files_than_descriptors(tmp_path):
    pytest.importorskip("resource")
    for step in range(300):
        write_hdf5(tmp_path / f"{step}.h5", np.full((2, 2), step))
    script = (
        "import resource, sys; resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64));"
        "from gpuscan._read.files import open_source; source = open_source(sys.argv[1]);"
        "print(source.read((slice(0, 300), slice(0, 1), slice(0, 1)))[0].ravel().tolist());"
        "assert not {'zarr', 'cfgrib', 'rasterio', 'pyhdf', 'netCDF4'} & sys.modules.keys()"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, tmp_path], text=True)
    assert printed.strip() == str(list(range(300)))


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("archive")
    for year, part in enumerate(np.split(SHORT, 2)):
        times = np.arange(20) * 6.25
        write_netcdf(
            folder / f"{year}.nc", part, times=times, since=f"200{year}-1-1", lat=[5, 2.5, 0]
        )
    return folder


@pytest.mark.parametrize(
    ("sel", "cut"),
    [
        ({"time": "2001"}, np.s_[20:]),
        ({"time": ":2000-02"}, np.s_[:10]),
        ({"time": "2000-04:2001-01-07"}, np.s_[15:22]),
        ({"time": "2000-01-07T06:00:2000-01-13T11:59"}, np.s_[1:2]),
        ({"time": "2000-01-01,2001-01-01"}, np.s_[[0, 20]]),
        ({"lat": "0:2.5"}, np.s_[:, 1:]),
        ({"lat": "2.4"}, np.s_[:, 1]),
        ({"lon": "-100:100"}, np.s_[:, :, [3, 0, 1]]),
        ({"lon": "260:10", "lat": "5", "time": "2001:"}, np.s_[20:, 0, [3, 0]]),
    ],
    ids=str,
)
def test_sel(archive, sel, cut):
    source, got, _ = read(archive, sel=sel)
    assert_array_equal(got, SHORT[cut])
    assert tuple(map(sum, source.chunks)) == got.shape
    assert (np.diff(source.header.lon) == 90).all()


@pytest.mark.parametrize(
    ("sel", "message"),
    [
        ({"tim": "2000"}, "did you mean 'time'"),
        ({"time": "1990"}, "selects nothing; time runs from 2000-01-01 to 2001-04-29"),
        ({"time": "May"}, "takes dates"),
        ({"lat": "40"}, "lat runs from 0 to 5"),
        ({"lat": "north"}, "takes a number"),
    ],
)
def test_bad_sel(archive, sel, message):
    with pytest.raises(InputError, match=message):
        read(archive, sel=sel)


def test_sel_by_label_index_and_curvilinear_box(tmp_path):
    lat = np.add.outer(np.arange(3) * 10.0, np.arange(4))
    coords = {"lat": (("y", "x"), lat), "site": ("x", ["a", "b", "c:d", "e"])}
    data = xr.DataArray(SHORT, coords, ("time", "y", "x"), "v")
    data.to_netcdf(tmp_path / "a.nc", format="NETCDF3_CLASSIC")
    assert_array_equal(read(tmp_path, sel={"site": "c:d"})[1], SHORT[:, :, 2])
    assert_array_equal(read(tmp_path, sel={"site": "a,e", "time": "2:4"})[1], SHORT[2:5, :, ::3])
    assert_array_equal(read(tmp_path, sel={"site": "1"})[1], SHORT[:, :, 1])
    assert_array_equal(read(tmp_path, sel={"lat": "11:12"})[1], SHORT[:, 1:2, 1:3])
