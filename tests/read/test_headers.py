"""Headers that are kept from one run to the next."""

import os

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gpuscan._core.packing import unpack
from gpuscan._options.reading import ReadOptions
from gpuscan._read.archive import agreement, headers
from gpuscan._read.files import open_source
from tests.read.files import levels, write_geotiff, write_netcdf

VALUES = levels((17, 3, 4))


@pytest.fixture
def opened(tmp_path, monkeypatch):
    """The names of the files whose headers are read, with a cache that starts empty."""
    monkeypatch.setenv("GPUSCAN_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(headers, "_SETTLED_NS", -(10**10))
    names, open_member = [], headers.open_member

    def noting(location, *others):
        names.append(os.path.basename(location.path))
        return open_member(location, *others)

    monkeypatch.setattr(headers, "open_member", noting)
    return names


@pytest.fixture
def archive(tmp_path):
    (folder := tmp_path / "days").mkdir()
    for day in range(16):
        write_day(folder, day)
    return folder


def write_day(folder, day, **attrs):
    write_netcdf(folder / f"v_200001{day + 1:02}.nc", VALUES[[day]], times=[day], **attrs)


def reopen(folder, opened, name=None, cache="yes", **options):
    opened.clear()
    source = open_source(folder, name, ReadOptions(**options), cache=cache)
    values, _ = source.read(tuple(slice(0, size) for size in source.header.shape))
    return source.header, unpack(values, source.packing)


def test_only_new_and_changed_files_are_opened_again(archive, opened):
    reopen(archive, opened)
    write_day(archive, 16)
    write_day(archive, 3, add_offset=1000.0)
    header, values = reopen(archive, opened)
    assert opened == ["v_20000104.nc", "v_20000117.nc"]
    assert_array_equal(values - VALUES, np.where(np.indices(VALUES.shape)[0] == 3, 1000, 0))
    assert header.identical(reopen(archive, opened)[0])
    assert opened == []
    assert header.identical(reopen(archive, opened, cache="afresh")[0])
    assert len(opened) == 17


def test_many_headers_are_not_all_written_again_for_one_more(archive, opened, monkeypatch):
    monkeypatch.setattr(headers, "_WRITES_AN_OPENING", 4)
    reopen(archive, opened)
    counts = []
    for day in range(16, 20):
        write_netcdf(archive / f"v_200001{day + 1}.nc", VALUES[:1], times=[day])
        assert reopen(archive, opened)[0].sizes["time"] == day + 1
        counts.append(len(opened))
    assert counts == [1, 2, 3, 1]


def test_a_result_in_the_folder_does_not_keep_the_cache_from_use(archive, opened, cli):
    command = "scan", archive, "--update --min-samples 16 -o", archive / "flags.zarr"
    assert cli(*command).status == 0
    write_day(archive, 16)
    opened.clear()
    assert cli(*command).status == 0
    assert opened == ["v_20000117.nc"]


def test_files_on_the_very_same_grid_are_not_compared_further(archive, opened, monkeypatch):
    reopen(archive, opened)
    write_day(archive, 16)
    monkeypatch.setattr(agreement, "_difference", None)
    header, values = reopen(archive, opened)
    assert_array_equal(values, VALUES)
    assert_array_equal(header.time.dt.day, range(1, 18))


def test_the_command_uses_the_cache_unless_it_overwrites(archive, opened, cli):
    for options, count in ("", 16), ("", 0), ("--overwrite", 16):
        opened.clear()
        assert cli("scan", archive, "-o o.zarr --dry-run", options).status == 0
        assert len(opened) == count


def test_other_masks_are_not_taken_from_the_cache(archive, opened):
    reopen(archive, opened)
    _, values = reopen(archive, opened, missing=(100,))
    assert_array_equal(np.isnan(values), VALUES[:16] == 100)


def test_a_new_sidecar_counts_as_a_change(tmp_path, opened):
    (folder := tmp_path / "scenes").mkdir()
    for day in range(16):
        write_geotiff(folder / f"s_200001{day + 1:02}.tif", VALUES[day])
    reopen(folder, opened)
    (folder / "s_20000105.tif.aux.xml").write_text("<PAMDataset></PAMDataset>")
    reopen(folder, opened)
    assert opened == ["s_20000105.tif"]


@pytest.mark.parametrize("harm", [lambda f: f.write_bytes(b"junk"), lambda f: f.chmod(0o666)])
def test_a_cache_that_is_damaged_or_open_to_others_is_not_used(harm, archive, opened, tmp_path):
    reopen(archive, opened)
    (kept,) = (tmp_path / "cache/gpuscan-headers").iterdir()
    harm(kept)
    assert_array_equal(reopen(archive, opened)[1], VALUES[:16])
    assert len(opened) == 16


def test_a_file_just_written_is_not_kept(archive, opened, monkeypatch):
    monkeypatch.setattr(headers, "_SETTLED_NS", 10**12)
    reopen(archive, opened)
    reopen(archive, opened)
    assert len(opened) == 16
