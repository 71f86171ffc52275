"""The corners of HDF5 and HDF-EOS."""

import ctypes
import itertools
from unittest.mock import MagicMock, call

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuscan
from gpuscan._geo.axes import latitude, longitude
from gpuscan._read.files import list_variables, open_source
from gpuscan._read.formats.hdf5 import Hdf5File
from gpuscan._read.formats.location import Location
from tests.read.files import levels, read, write_hdf5

SHORT = levels().astype("i2")


def test_a_group_that_is_absent_is_asked_for_once(tmp_path, monkeypatch):
    file = Hdf5File(Location.of(str(write_hdf5(tmp_path / "a", SHORT, "a/v"))))
    assert "a/v" in file
    library = MagicMock()
    library.id.__contains__.side_effect = file._file.id.__contains__
    with monkeypatch.context() as patch:
        patch.setattr(file, "_file", library)
        assert not any(f"{group}/{name}" in file for group in ("a/b", "c") for name in "xyz")
    assert library.id.__contains__.mock_calls == [call("a/b")]


@pytest.mark.parametrize("size", [512, 4096, 8192, 1 << 17])
def test_a_user_block_may_have_any_size(size, tmp_path):
    with h5py.File(tmp_path / "a", "w", userblock_size=size) as file:
        file["v"] = SHORT
        file.create_dataset("w", data=np.tile(SHORT, 20), compression="gzip", chunks=(40, 3, 80))
    with open(tmp_path / "a", "r+b") as stream:
        stream.write(b"<notes>".ljust(size))
    assert_array_equal(read(tmp_path / "a", "v")[1], SHORT)
    assert_array_equal(read(tmp_path / "a", "w")[1], np.tile(SHORT, 20))


@pytest.mark.parametrize("filters", [["shuffle"], ["deflate"], ["shuffle", "fletcher32"]], ids=str)
def test_edge_chunks_may_be_stored_unfiltered(filters, tmp_path):
    values = levels((70, 11, 13)).astype("i2")
    settings = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    settings.set_chunk((70, 8, 8))
    for name in filters:
        getattr(settings, f"set_{name}")()
    # h5py has no wrapper for H5D_CHUNK_DONT_FILTER_PARTIAL_CHUNKS.
    assert ctypes.CDLL(h5py.h5p.__file__).H5Pset_chunk_opts(ctypes.c_int64(settings.id), 2) == 0
    with h5py.File(tmp_path / "a", "w", libver="latest") as file:
        space = h5py.h5s.create_simple(values.shape)
        made = h5py.h5d.create(file.id, b"v", h5py.h5t.STD_I16LE, space, settings)
        h5py.Dataset(made)[:] = values
    assert_array_equal(read(tmp_path / "a")[1], values)


def test_a_dataset_is_found_under_any_of_its_names_and_listed_once(tmp_path):
    write_hdf5(tmp_path / "other", SHORT + 1, "data/raw")
    path = write_hdf5(tmp_path / "a", SHORT, "data/raw", scale_factor=0.5)
    with h5py.File(path, "a") as file:
        file["hard"], file["soft"] = file["data/raw"], h5py.SoftLink("/data/raw")
        file["shelf"], file["lat"] = h5py.SoftLink("/data"), h5py.SoftLink("/nowhere")
        file["far"] = h5py.ExternalLink(tmp_path / "other", "/data/raw")
    assert list_variables(path) == ["data/raw"]
    for name in "hard", "soft", "shelf/raw":
        assert_array_equal(read(path, name)[1], SHORT / 2)
    with pytest.raises(gpuscan.InputError, match="no variable 'far'"):
        read(path, "far")


def test_attributes_of_every_type(tmp_path):
    attrs = {"text": "é", "texts": ["a", "b"], "fixed": np.bytes_("K"), "pair": [1.5, 2]}
    path = write_hdf5(tmp_path / "a", SHORT, nothing=h5py.Empty("f4"), **attrs)
    with h5py.File(path, "a") as file:
        file["a group/v"].attrs.create("record", np.zeros(1, "i4,f4"))
        file["a group/v"].attrs.create("rows", np.ones((2, 3)), dtype=("f8", 3))
    found = open_source(path).header.attrs
    assert_array_equal(found.pop("rows"), np.ones((2, 3)))
    assert_array_equal(found.pop("pair"), [1.5, 2])
    assert found == {"text": "é", "texts": ["a", "b"], "fixed": "K"}


@pytest.mark.parametrize(("origin", "north_west"), [("UL", 0), ("UR", 3), ("LL", 12), ("LR", 15)])
def test_grid_origin_is_the_corner_of_the_first_value(origin, north_west, tmp_path):
    """The values are those that HDF-EOS 2.20's GDextractregion and GDgetpixvalues give."""
    path = write_hdf5(tmp_path / "a", np.arange(16).reshape(4, 4), "HDFEOS/GRIDS/G/Data Fields/v")
    text = f"""GridName="G"
        XDim=4
        YDim=4
        UpperLeftPointMtrs=(0.0,40000000.0)
        LowerRightMtrs=(40000000.0,0.0)
        Projection=HE5_GCTP_GEO
        GridOrigin=HE5_HDFE_GD_{origin}
        DataFieldName="v"
        DimList=("YDim","XDim")"""
    with h5py.File(path, "a") as file:
        for number, start in enumerate(range(0, len(text), 20)):  # more than ten pieces
            file[f"HDFEOS INFORMATION/StructMetadata.{number}"] = np.bytes_(text[start:][:20])
    source, got, _ = read(path)
    row, column = np.argwhere(got == north_west)[0]
    assert_allclose([latitude(source.header)[row], longitude(source.header)[column]], [35, 5])


@pytest.mark.parametrize("libver", ["earliest", "latest"])
def test_chunks_that_are_read_without_hdf5_hold_what_it_reads(libver, tmp_path):
    """Each choice of chunks and unlimited axes has its own kind of index in the latest format."""
    rng, values = np.random.default_rng(1), levels((5, 7, 9))
    choices = itertools.product(
        [(5, 7, 9), (2, 4, 9), (5, 3, 4)],
        [(5, 7, 9), (None, 7, 9), (5, None, 9), (None, None, 9), (8, 12, 20)],
        [{}, {"compression": "gzip", "shuffle": True}, {"compression": "gzip", "fletcher32": True}],
        [5, 2],  # the steps that are written
    )
    with h5py.File(tmp_path / "a", "w", libver=libver) as file:
        for name, (chunks, most, filters, steps) in enumerate(choices):
            dtype, options = rng.choice(["<i2", ">i2", "u1", ">f4"]), {"maxshape": most, **filters}
            made = file.create_dataset(str(name), values.shape, dtype, chunks=chunks, **options)
            made[:steps] = values[:steps]
    ours, direct = Hdf5File(Location.of(str(tmp_path / "a"))), 0
    with h5py.File(tmp_path / "a") as file:
        for name, dataset in file.items():
            direct += ours.direct(name) is not None
            for box in np.s_[0:5, 0:7, 0:9], np.s_[1:4, 3:7, 2:5], np.s_[2:4, 0:4, 0:9]:
                assert_array_equal(got := ours.read(name, box), dataset[box], name)
                assert got.flags.writeable
    assert 50 < direct < 90
