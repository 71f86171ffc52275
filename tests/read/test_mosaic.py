"""Files that differ in more than time: stacked, placed on one lattice, or refused."""

import glob
import shlex

import h5py
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from gpuscan import GpuscanWarning, InputError
from gpuscan._read.archive.reading import Part, Placing, Reading
from gpuscan._read.decoding.decoder import Target
from gpuscan._read.files import list_variables, open_source
from gpuscan._read.formats.location import Location
from tests.read.files import DIMS, levels, read, write_geotiff, write_netcdf

SHORT = levels().astype("i2")
DAYS = np.datetime64("2020-01-01", "ns") + np.arange(40) * np.timedelta64(1, "D")
pytestmark = pytest.mark.filterwarnings("error::gpuscan.GpuscanWarning")


def suggested(paths):
    """The names that the refusal's pattern matches."""
    with pytest.raises(InputError, match="scan them separately, as with") as caught:
        read(paths)
    (pattern,) = shlex.split(str(caught.value).partition("as with ")[2].removesuffix("."))
    return sorted(path.rpartition("/")[2] for path in glob.glob(pattern))


def test_channels_are_stacked_though_their_times_differ_by_a_second(tmp_path):
    for step in range(5):
        for late, band in enumerate([8, 13]):
            time = DAYS[step] + np.timedelta64(late, "s")
            scene = xr.Dataset({"v": (("y", "x"), SHORT[step] + band)}, {"t": time})
            scene["band_id"] = "band", [band]
            scene.v.encoding["coordinates"] = "t band_id"
            scene.to_netcdf(tmp_path / f"C{band:02}_{step}.nc")
    source, got, _ = read(tmp_path)
    assert source.header.band_id.values.tolist() == [8, 13]
    assert_array_equal(got, np.stack([SHORT[:5] + 8, SHORT[:5] + 13], axis=1))
    assert_array_equal(read(tmp_path, sel={"band_id": "13"})[1], SHORT[:5] + 13)


@pytest.mark.parametrize("as_dimension", [False, True])
@pytest.mark.parametrize("name", ["realization", "level", "nameless"])
def test_members_and_levels_are_stacked_along_what_they_name(name, as_dimension, tmp_path):
    for number in 3, 1:
        for half in np.s_[:20], np.s_[20:]:
            data = xr.DataArray(SHORT + number, {"time": DAYS, name: number}, DIMS, "v")[half]
            data = data.expand_dims(name, 1) if as_dimension else data
            data.to_netcdf(tmp_path / f"{number}_{half.start}.nc")
    source, got, _ = read(tmp_path)
    assert source.header.dims == ("time", name, "lat", "lon")
    assert_array_equal(got, np.stack([SHORT + 1, SHORT + 3], axis=1))


def test_members_that_only_names_tell_apart_are_refused_with_a_pattern(tmp_path):
    for member in 1, 2:
        for year in 2001, 2002:
            write_netcdf(tmp_path / f"v_r{member}_{year}.nc", SHORT + member, since=f"{year}-1-1")
    assert suggested(tmp_path) == ["v_r1_2001.nc", "v_r1_2002.nc"]


@pytest.mark.parametrize("bands", [("B03", "B04"), ("nir", "red")])
def test_bands_by_name_are_refused_with_a_pattern(bands, tmp_path):
    for day in range(1, 4):
        for number, band in enumerate(bands):
            write_geotiff(tmp_path / f"T33_2020010{day}_{band}.tif", SHORT[day] + number)
    assert suggested(tmp_path) == [f"T33_2020010{day}_{bands[0]}.tif" for day in range(1, 4)]


@pytest.mark.parametrize(("more", "words"), [(0, "false ties"), (1, "the values differ")])
def test_a_partial_overlap_says_whether_values_differ(more, words, tmp_path):
    write_netcdf(tmp_path / "a.nc", SHORT[:25])
    write_netcdf(tmp_path / "b.nc", SHORT[20:] + more, times=range(20, 40))
    with pytest.warns(GpuscanWarning, match=f"5 time steps are repeated.*{words}"):
        assert_array_equal(read(tmp_path)[1], np.r_[SHORT[:25], SHORT[25:] + more])


def test_a_reversed_latitude_and_renamed_axes_are_joined(tmp_path):
    lat = ("lat", [0, 2.5, 5], {"units": "degrees_north"})
    data = xr.DataArray(SHORT, {"time": DAYS, "lat": lat}, DIMS, "v")
    data[:20].to_netcdf(tmp_path / "a.nc")
    data[20:, ::-1].rename(time="valid_time", lat="latitude").to_netcdf(tmp_path / "b.nc")
    source, got, _ = read(tmp_path)
    assert_array_equal(got, SHORT)
    assert_array_equal(source.header.time, DAYS)
    assert_array_equal(source.read(np.s_[18:22, 0:2, 1:3])[0], SHORT[18:22, :2, 1:3])


def test_extents_on_one_lattice_are_joined(tmp_path):
    wanted = np.full((4, 3, 5), np.nan)
    for day in range(4):
        east = 1 - day % 2
        write_geotiff(tmp_path / f"2020010{day + 1}.tif", SHORT[day], west=500_000 + 30 * east)
        wanted[day, :, east : east + 4] = SHORT[day]
    source, got, masked = read(tmp_path)
    assert_array_equal(got, wanted)
    assert masked == {"no file": 12}
    assert source.header.x.values[0] == 500_015
    assert float(source.header.spatial_ref.GeoTransform.split()[0]) == 500_000


def test_positions_with_gaps_complete_each_other(tmp_path):
    lat, lon = np.meshgrid([1.0, 2, 3], [5.0, 6, 7, 8], indexing="ij")
    for day in range(3):
        with h5py.File(tmp_path / f"2020010{day + 1}.h5", "w") as file:
            for name, values in {"v": SHORT[day], "latitude": lat, "longitude": lon}.items():
                file[name] = np.where(np.arange(4) == day, -9999, values)
                file[name].attrs["_FillValue"] = -9999
    header = open_source(tmp_path).header
    assert header.shape == (3, 3, 4)
    assert_array_equal(header.latitude, lat)


def test_files_of_other_variables_are_left_out_with_a_note(tmp_path, caplog):
    for name in "tas", "pr":
        for year, half in enumerate([np.s_[:20], np.s_[20:]], 2001):
            data = xr.DataArray(SHORT + len(name), {"time": DAYS}, DIMS, name)
            data[half].to_netcdf(tmp_path / f"{name}_{year}.nc")
    assert list_variables(tmp_path) == ["pr", "tas"]
    with caplog.at_level("INFO", "gpuscan"):
        assert_array_equal(read(tmp_path, "tas")[1], SHORT + 3)
    assert "pr_2001.nc and 1 more" in caplog.text
    with pytest.raises(InputError, match="choose one with --var"):
        read(tmp_path)
    write_netcdf(tmp_path / "tas_2003.nc", SHORT)
    with pytest.warns(GpuscanWarning, match=r"for lack of tas: .*tas_2003\.nc"):
        read(tmp_path, "tas")


def test_the_files_behind_a_box_change_only_with_its_values(tmp_path):
    def behind(start):
        return open_source(tmp_path).files_behind(np.s_[start : start + 15, 0:3, 0:4])

    for first in 10, 20, 30:
        write_netcdf(tmp_path / f"{first}.nc", SHORT[:10], times=range(first, first + 10))
    before = behind(0)
    assert list(before) == [str(tmp_path / "10.nc"), str(tmp_path / "20.nc")]
    write_netcdf(tmp_path / "0.nc", SHORT[:10])
    assert behind(10) == before != behind(11)
    write_netcdf(tmp_path / "40.nc", SHORT[:10] / 2, times=range(40, 50))
    assert behind(10) != before


def test_the_digests_of_files_are_those_in_released_results():
    """Otherwise an update would keep nothing of them."""
    placings = {"a": Placing(range(4), range(4)), "b": Placing(range(4, 7), np.array([2, 0, 1]))}
    across = Placing(range(3), range(3))
    parts = [
        Part(Location(name, ""), "t", None, (), False, None, (0, 1), (along, across))
        for name, along in placings.items()
    ]
    behind = Reading(tuple(parts), Target(np.dtype("f4"), None)).files_behind
    assert behind(np.s_[0:7, 0:3]) == {"a": "dc69e28b4c399f19", "b": "4d2898e61547504a"}
    assert behind(np.s_[1:7, 0:3]) == {"a": "95700e8240d4b5a9", "b": "476c321ad904e8f2"}


def write_turns(folder, names, apart):
    for day in range(8):
        for number, name in enumerate(names):
            path = folder / f"{name}_202001{day + 1:02}.nc"
            write_netcdf(path, SHORT[[2 * day + number]], times=[day + number * apart])


@pytest.mark.parametrize("names", [("M6C13", "M6C08"), ("WV062", "IR108")])
def test_channels_that_only_names_tell_apart_are_refused(names, tmp_path):
    write_turns(tmp_path, names, 1e-4)
    assert suggested(tmp_path) == [f"{names[0]}_2020010{day}.nc" for day in range(1, 9)]


def test_products_that_take_turns_are_pooled_with_a_warning(tmp_path):
    write_turns(tmp_path, ("terra", "aqua"), 0.3)
    with pytest.warns(GpuscanWarning, match="take turns in time"):
        assert_array_equal(read(tmp_path)[1], SHORT[:16])


@pytest.mark.parametrize(("names", "apart"), [(("f000", "f001"), 0.01), (("LC08", "LC09"), 0.5)])
def test_hours_and_numbered_satellites_are_one_series(names, apart, tmp_path):
    write_turns(tmp_path, names, apart)
    assert_array_equal(read(tmp_path)[1], SHORT[:16])


def test_other_standard_names_are_warned_of(tmp_path):
    write_netcdf(tmp_path / "a.nc", SHORT, standard_name="air_temperature")
    write_netcdf(tmp_path / "b.nc", SHORT, since="2001-1-1", standard_name="surface_temperature")
    with pytest.warns(GpuscanWarning, match="a.nc holds air_temperature and .*b.nc holds surface"):
        read(tmp_path)


def test_era5s_levels_are_joined_under_either_name(tmp_path):
    for n, (name, units, order) in enumerate([("level", "millibars", 1), ("plev", "hPa", -1)]):
        coords = {"time": DAYS[20 * n :][:20], name: (name, [500, 700, 850], {"units": units})}
        data = xr.DataArray(SHORT[20 * n :][:20], coords, ["time", name, "x"], "v")
        data[:, ::order].to_netcdf(tmp_path / f"{n}.nc")
    assert_array_equal(read(tmp_path)[1], SHORT)


def test_a_rare_stand_in_is_no_other_channel(tmp_path):
    for name, days in (
        ("final", np.arange(700)[np.arange(700) % 100 > 0]),
        ("nrt", range(0, 700, 100)),
    ):
        write_netcdf(tmp_path / f"{name}.nc", levels((len(days), 1, 1)), times=days)
    with pytest.warns(GpuscanWarning, match="take turns in time"):
        assert read(tmp_path)[1].size == 700
