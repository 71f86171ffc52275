"""What is known of an array is taken from other files only where its header is the same."""

import ctypes
import pickle

import h5py
import netCDF4
import numpy as np
import pytest

from gpuscan._read.files import open_source
from gpuscan._read.formats import hdf5_alike
from gpuscan._read.formats.contract import read_whole
from gpuscan._read.formats.hdf5 import Hdf5File
from gpuscan._read.formats.location import Location

USUAL = {"scale": 0.01, "units": "K", "fill": -32768, "kind": "i2", "rows": 40, "day": 0}
USUAL |= {"since": "2001", "south": 0, "comment": "one", "dim": "lat", "name": "t"}
USUAL |= {"history": "Monday"}
OTHER_HEADERS = {"scale": 0.02, "units": "C", "fill": -32767, "kind": "i4", "rows": 41}
OTHER_HEADERS |= {"since": "2002", "comment": "two", "dim": "row", "name": "u"}


def write(path, more_attrs, **changes):
    it = USUAL | changes
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts({f"note_{n}": n for n in range(more_attrs)} | {"history": it["history"]})
        for name, values in ("time", [it["day"]]), (it["dim"], it["south"] + np.arange(it["rows"])):
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", name)[:] = values
        file["time"].units = f"days since {it['since']}-01-01"
        dims = "time", it["dim"]
        data = file.createVariable(it["name"], it["kind"], dims, "zlib", fill_value=it["fill"])
        data.setncatts({f"note_{n}": n for n in range(more_attrs)})
        data.setncattr_string("comment", it["comment"])
        data[0] = np.random.default_rng(it["day"]).integers(9 ** (it["day"] + 1), size=it["rows"])
        data.setncatts({"scale_factor": it["scale"], "units": it["units"]})
    return Location.of(str(path))


def told(location):
    file = Hdf5File(location)
    arrays = [file.get(name) for name in ("t", "u", "time", "lat", "row")]
    return arrays, repr([(each, each and read_whole(file, each).tolist()) for each in arrays])


def forget():
    hdf5_alike._lessons.clear()
    hdf5_alike._missed.clear()


def after_learning(first, second):
    """What is told of each. That of the second must be what it is alone."""
    forget()
    alone = told(second)[1]
    forget()
    told(first)
    before, after = told(first), told(second)
    assert after[1] == alone
    return before, after


@pytest.mark.parametrize("more_attrs", [0, 20], ids=["in the header", "in a heap"])
@pytest.mark.parametrize("key", [*OTHER_HEADERS, "day", "south"])
def test_each_file_is_told_as_it_would_be_alone(tmp_path, key, more_attrs):
    first = write(tmp_path / "a.nc", more_attrs)
    second = write(tmp_path / "b.nc", more_attrs, **{key: OTHER_HEADERS.get(key, 3)})
    before, after = after_learning(first, second)
    assert after[1] != before[1]
    assert (after[0][0] is before[0][0]) == (key not in OTHER_HEADERS)


@pytest.mark.parametrize("more_attrs", [0, 20], ids=["in the header", "in a heap"])
def test_a_history_costs_no_answer_and_a_packing_only_its_own(tmp_path, more_attrs):
    first = write(tmp_path / "a.nc", more_attrs)
    for changes, same in ({"history": "Friday"}, [0, 2, 3]), ({"scale": 0.02}, [2, 3]):
        second = write(tmp_path / "b.nc", more_attrs, **changes)
        (before, _), (after, _) = after_learning(first, second)
        assert [n for n in range(5) if before[n] and before[n] is after[n]] == same


def write_plain(path, libver, scale=0.5, names=("t", "u"), soft=None):
    with h5py.File(path, "w", libver=libver) as file:
        file.attrs["Scale t"] = scale
        made = [file.create_dataset(None, data=np.full((30, 9), n, f"i{n}")) for n in (2, 4)]
        file.update(zip(names, made, strict=True))
        if soft:
            file["lat"] = h5py.SoftLink(soft)
    return Location.of(str(path))


@pytest.mark.parametrize("libver", ["earliest", "latest"])
@pytest.mark.parametrize(
    ("one", "other"),
    [({}, {"scale": 0.25}), ({}, {"names": ("u", "t")}), ({"soft": "/t"}, {"soft": "/u"})],
    ids=str,
)
def test_what_the_root_says_of_an_array_is_each_files_own(tmp_path, libver, one, other):
    first = write_plain(tmp_path / "a", libver, **one)
    before, after = after_learning(first, write_plain(tmp_path / "b", libver, **other))
    assert after[1] != before[1]


def test_attributes_in_a_table_of_shared_messages_are_each_files_own(tmp_path):
    settings, library = h5py.h5p.create(h5py.h5p.FILE_CREATE), ctypes.CDLL(h5py.h5p.__file__)
    assert library.H5Pset_shared_mesg_nindexes(ctypes.c_int64(settings.id), 1) == 0
    assert library.H5Pset_shared_mesg_index(ctypes.c_int64(settings.id), 0, 1 << 12, 1) == 0
    for name in "ab":
        with h5py.File(h5py.h5f.create(bytes(tmp_path / name), fcpl=settings)) as file:
            file["t"] = np.arange(9)
            file.attrs["units"] = file["t"].attrs["units"] = np.bytes_(name)
    before, after = after_learning(*(Location.of(str(tmp_path / name)) for name in "ab"))
    assert [told[0][0].attrs["units"] for told in (before, after)] == ["a", "b"]


def test_a_file_is_read_without_its_header_only_while_it_is_unchanged(tmp_path, monkeypatch):
    path, box = tmp_path / "a.nc", (slice(0, 1), slice(3, 40))
    write(path, 0)
    source = pickle.loads(pickle.dumps(open_source(path, "t")))
    with monkeypatch.context() as patch:
        patch.delattr(Hdf5File, "read")
        values = source.read(box)[0]
    with netCDF4.Dataset(path) as file:
        file.set_auto_maskandscale(False)
        assert values.tolist() == file["t"][box].tolist()
    write(tmp_path / "b.nc", 20)  # the same values, in another place
    (tmp_path / "b.nc").replace(path)
    assert source.read(box)[0].tolist() == values.tolist()


def test_a_file_that_is_cut_short_is_refused_though_its_header_is_whole(tmp_path):
    told(write(tmp_path / "a.nc", 0))
    (tmp_path / "b.nc").write_bytes((tmp_path / "a.nc").read_bytes()[:-1])
    with pytest.raises(OSError, match="truncated"):
        told(Location.of(str(tmp_path / "b.nc")))
