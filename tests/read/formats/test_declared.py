"""What files declare of their precision reaches the source as numbers."""

import h5py
import numcodecs
import numpy as np
import pytest
import zarr

from gpuscan import GpuscanWarning
from gpuscan._read.files import open_source
from tests.read.files import levels, read, write_netcdf

NOISE = np.random.default_rng(0).normal(10, 0.3, (400, 3, 4))


def least_gap(values):
    return np.diff(np.unique(values)).min()


def in_zarr(codec):
    return lambda path: zarr.create_array(path, data=NOISE, filters=[codec], zarr_format=2)


@pytest.mark.parametrize(
    "write",
    [
        lambda path: write_netcdf(path, NOISE, storage={"least_significant_digit": 2}),
        lambda path: write_netcdf(path, NOISE, storage={"least_significant_digit": 0}),
        in_zarr(numcodecs.Quantize(1, "f8")),
        in_zarr(numcodecs.FixedScaleOffset(10, 20, "f8", "i2")),
    ],
)
def test_a_declared_step_is_the_step_of_the_values(write, tmp_path):
    write(tmp_path / "a")
    source, values, _ = read(tmp_path / "a")
    assert [each.step for each in source.quantization] == [pytest.approx(least_gap(values))]


def test_hdf5s_scale_offset_filter_declares_the_step_within_a_chunk(tmp_path):
    with h5py.File(tmp_path / "a", "w") as file:
        file.create_dataset("v", data=NOISE, scaleoffset=2, chunks=NOISE.shape)
    with pytest.warns(GpuscanWarning, match="differs from block to block"):
        source, values, _ = read(tmp_path / "a")
    assert [each.step for each in source.quantization] == [pytest.approx(least_gap(values))]


@pytest.mark.parametrize(
    "write",
    [
        lambda path: write_netcdf(
            path, NOISE, storage={"significant_digits": 6, "quantize_mode": "BitRound"}
        ),
        in_zarr(numcodecs.BitRound(6)),
    ],
)
def test_declared_bits_are_those_of_the_values(write, tmp_path):
    write(tmp_path / "a")
    with pytest.warns(GpuscanWarning, match="relative to the value"):
        source, values, _ = read(tmp_path / "a")
    assert [each.bits for each in source.quantization] == [6]
    assert least_gap(values[values > 8]) == 8 / 2**6


def test_a_declaration_in_any_file_counts(tmp_path):
    write_netcdf(tmp_path / "a.nc", NOISE[:2])
    write_netcdf(tmp_path / "b.nc", NOISE[:2], times=[2, 3], quantization_nsd=3)
    with pytest.warns(GpuscanWarning, match="declares 3 significant digits"):
        source = open_source(tmp_path)
    assert [each.digits for each in source.quantization] == [3]
    assert source.declared_step((0, 0, 0)) is None


def test_each_file_declares_the_step_of_its_fields(tmp_path):
    for day, scale in enumerate([0.5, -0.3, 2.0]):
        write_netcdf(tmp_path / f"{2 - day}.nc", levels()[:1], times=[day], scale_factor=scale)
    with pytest.warns(GpuscanWarning, match="The packing of v varies"):
        source = read(tmp_path, sel={"time": "2000-01-02:", "lat": "0"})[0]
    assert [source.declared_step((step, 0)) for step in range(2)] == [0.3, 2.0]
