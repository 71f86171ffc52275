"""A file's header is taken from the file before only where it is the same."""

import netCDF4
import numpy as np
import pytest

from gpuscan._read.formats.contract import read_whole
from gpuscan._read.formats.hdf5 import Hdf5File
from gpuscan._read.formats.hdf5_alike import Answers
from gpuscan._read.formats.location import Location

USUAL = {"scale": 0.01, "units": "K", "fill": -32768, "kind": "i2", "rows": 40, "day": 0}
USUAL |= {"since": "2001", "south": 0, "comment": "one", "dim": "lat", "name": "t"}
OTHER_HEADERS = {"scale": 0.02, "units": "C", "fill": -32767, "kind": "i4", "rows": 41}
OTHER_HEADERS |= {"since": "2002", "comment": "two", "dim": "row", "name": "u"}


def write(path, more_attrs, **changes):
    it = USUAL | changes
    with netCDF4.Dataset(path, "w") as file:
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


@pytest.mark.parametrize("more_attrs", [0, 20], ids=["in the header", "in a heap"])
@pytest.mark.parametrize("key", [*OTHER_HEADERS, "day", "south"])
def test_each_file_is_told_as_it_would_be_alone(tmp_path, monkeypatch, key, more_attrs):
    first = write(tmp_path / "a.nc", more_attrs)
    second = write(tmp_path / "b.nc", more_attrs, **{key: OTHER_HEADERS.get(key, 3)})
    before, after = told(first), told(second)
    monkeypatch.setattr(Answers, "_last", None)
    assert after[1] == told(second)[1] != before[1]
    assert (after[0][0] is before[0][0]) == (key not in OTHER_HEADERS)


def test_a_file_that_is_cut_short_is_refused_though_its_header_is_whole(tmp_path):
    told(write(tmp_path / "a.nc", 0))
    (tmp_path / "b.nc").write_bytes((tmp_path / "a.nc").read_bytes()[:-1])
    with pytest.raises(OSError, match="truncated"):
        told(Location.of(str(tmp_path / "b.nc")))
