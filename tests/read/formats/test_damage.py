"""No file takes the process down with it."""

import ctypes
import os
import signal
import subprocess
import sys
import tracemalloc
from importlib.util import find_spec
from pathlib import Path

import netCDF4
import numpy as np
import pytest

from gpuscan import InputError
from gpuscan._core.errors import RunError
from gpuscan._read.formats import isolation
from gpuscan._read.formats.isolation import isolated
from tests.read import files
from tests.read.formats import fuzz


def test_seeded_damage_is_read_or_refused():
    if not all(map(find_spec, ["eccodes", "pyhdf", "rasterio"])):
        pytest.skip("needs every format's extra")
    command = [sys.executable, "-m", fuzz.__name__, "3"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[3])
    assert done.returncode == 0, done.stderr[-3000:]
    assert [line.split()[0] for line in done.stdout.splitlines()] == list(fuzz.WRITERS)


def test_a_crash_or_a_hang_is_blamed_on_the_file(monkeypatch):
    with pytest.raises(InputError, match="crashes"):
        isolated(0, ctypes.string_at, 0)
    with pytest.raises(InputError, match="more memory"):
        isolated(0, bytearray, 1 << 31)
    monkeypatch.setattr(isolation, "SECONDS", 0.05)
    with pytest.raises(InputError, match="hangs"):
        isolated(0, sum, range(1 << 60))


def test_a_killed_reader_is_replaced_and_says_nothing_of_the_file():
    child = isolated(0, os.getpid)
    assert isolated(0, os.getpid) == child != os.getpid()
    os.kill(child, signal.SIGKILL)
    assert isolated(0, os.getpid) != child
    with pytest.raises(RunError, match="status -9"):
        isolated(0, signal.raise_signal, signal.SIGKILL)


def test_hdf4_with_a_zeroed_tail_is_named_or_skipped(cli):
    for day in 1, 2, 3:
        path = files.write_hdf4(Path(f"{day}.hdf"), files.levels((180, 360), day), dims="yx")
    whole = path.read_bytes()
    path.write_bytes(whole[: len(whole) * 6 // 10].ljust(len(whole), b"\0"))
    assert "3.hdf: it is damaged" in cli("info .").refusal
    with pytest.warns(match="Left out .*3.hdf"):
        assert len(files.read(".", skip_unreadable=True)[0].files) == 2


def test_a_zeroed_heap_does_not_hang_hdf5(tmp_path):
    whole = files.write_netcdf(tmp_path / "a.nc", files.levels()).read_bytes()
    at = whole.index(b"GCOL") + 16
    (tmp_path / "b.nc").write_bytes(whole[:at] + bytes(512) + whole[at + 512 :])
    with pytest.raises(InputError, match=r"b\.nc: it is damaged"):
        files.read(tmp_path / "b.nc")


def test_hdf5_objects_that_outlive_python_do_not_crash_it(tmp_path):
    whole = files.write_netcdf(tmp_path / "a.nc", files.levels()).read_bytes()
    (tmp_path / "b.nc").write_bytes(whole[:999])
    script = """
import ctypes, sys
from gpuscan._read.formats import Location, open_file
file = open_file(Location.of(sys.argv[1]))
file.read("v", (slice(0, 1),) * 3)
kept = [file, file.attrs, file._node("v").dataset, file._node("v").dataset.file]
try:
    open_file(Location.of(sys.argv[2]))
except OSError as error:
    kept.append(error)
ctypes.pythonapi.Py_IncRef(ctypes.py_object(kept))
print(len(kept))
"""
    command = [sys.executable, "-c", script, tmp_path / "a.nc", tmp_path / "b.nc"]
    assert subprocess.check_output(command, text=True) == "5\n"


def with_times(path, length):
    with netCDF4.Dataset(path, "w") as file:
        for dim, size in ("time", length), ("x", 2):
            file.createDimension(dim, size)
            file.createVariable(dim, "f8", dim, chunksizes=(2,))
        file.createVariable("v", "f4", ("time", "x"), chunksizes=(2, 1))
    return path


def test_a_time_axis_that_would_not_fit_is_refused_unread(cli):
    with_times("long.nc", 2**28 - 1)
    tracemalloc.start()
    try:
        assert "of memory where 1GB" in cli("scan long.nc --memory 1GB --dry-run").refusal
        assert tracemalloc.get_traced_memory()[1] < 1e8
    finally:
        tracemalloc.stop()


def test_many_small_chunks_are_read_in_parts(tmp_path):
    values = np.arange(18_002).reshape(-1, 2)
    with netCDF4.Dataset(with_times(tmp_path / "a.nc", len(values)), "a") as file:
        file["time"][:], file["v"][:] = values[:, 0], values
    source, got, _ = files.read(tmp_path / "a.nc")
    np.testing.assert_array_equal(got, values)
    np.testing.assert_array_equal(source.read(np.s_[3:9000, 1:2])[0], values[3:9000, 1:])


def test_an_empty_dimension_beside_repeated_times(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("time", 3), file.createDimension("x", None)
        file.createVariable("time", "f8", "time")[:] = [1, 1, 2]
        file.createVariable("v", "f4", ("time", "x"))
    with pytest.raises(InputError, match="x has length 0"):
        files.read(tmp_path / "a.nc")


def test_no_more_children_read_at_once_than_the_affinity_mask_has_cores(monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 64)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: {5}, raising=False)
    places = isolation._Pool().places
    assert [places.acquire(blocking=False) for _ in range(2)] == [True, False]
