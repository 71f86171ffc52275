"""What a raster's bands each have of their own."""

from contextlib import nullcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gpuscan import GpuscanWarning
from tests.read.files import levels, read, write_geotiff

rasterio = pytest.importorskip("rasterio")
VALUES = levels((3, 3, 4)).astype("i2")


def stack(folder, values, kinds, fills):
    write_geotiff(folder / "source.tif", values)
    bands = "".join(
        f'<VRTRasterBand dataType="{kind}" band="{band}">'
        + f"<NoDataValue>{fill}</NoDataValue>" * (fill is not None)
        + '<SimpleSource><SourceFilename relativeToVRT="1">source.tif</SourceFilename>'
        f"<SourceBand>{band}</SourceBand></SimpleSource></VRTRasterBand>"
        for band, (kind, fill) in enumerate(zip(kinds, fills, strict=True), 1)
    )
    (folder / "a.vrt").write_text(
        f'<VRTDataset rasterXSize="4" rasterYSize="3">{bands}</VRTDataset>'
    )
    return folder / "a.vrt"


@pytest.mark.parametrize("kinds", [["Int16"] * 3, ["Byte", "Int16", "Float32"]])
def test_each_band_has_its_own_nodata(kinds, tmp_path):
    values, fills = VALUES.copy(), [0, -3000, 7]
    values[:, 0, 0], values[1, 1, 1] = fills, 0
    _, got, masked = read(stack(tmp_path, values, kinds, fills))
    assert masked == {"nodata": 3}
    assert_array_equal(got, np.where(values == np.reshape(fills, (3, 1, 1)), np.nan, values))


def test_nodata_that_only_some_bands_declare(tmp_path):
    with pytest.warns(GpuscanWarning, match="only some of its bands.*--missing -9"):
        read(stack(tmp_path, VALUES, ["Int16"] * 3, [None, -9, -9]))


def test_a_mask_band_and_nodata_both_count(tmp_path):
    fill, seen = int(VALUES[1, 0, 0]), np.arange(12).reshape(3, 4) < 6
    with rasterio.open(write_geotiff(tmp_path / "a.tif", VALUES, nodata=fill), "r+") as raster:
        raster.write_mask(seen)
    assert_array_equal(
        read(tmp_path / "a.tif")[1], np.where(seen & (fill != VALUES), VALUES, np.nan)
    )


@pytest.mark.filterwarnings("ignore:The packing of")
def test_each_band_declares_its_step(tmp_path):
    source = read(write_geotiff(tmp_path / "a.tif", VALUES, scales=[0.5, 0.3, 2]))[0]
    assert [source.declared_step((band, 0, 0)) for band in range(3)] == [0.5, 0.3, 2]


@pytest.mark.parametrize(
    ("shared", "tags"),
    [
        ({"time#units": "days since 2001-01-01"}, lambda n: {"NETCDF_DIM_time": n}),
        ({}, lambda n: {"GRIB_REF_TIME": n, "GRIB_VALID_TIME": f"{978307200 + 86400 * n} sec UTC"}),
        (
            {},
            lambda n: {
                "PROCESSING_DATE": f"2020-05-0{n}",
                "start_time": f"2001-01-0{n + 1}T00:00Z",
            },
        ),
        ({}, lambda n: {"DATE": f"2001010{n + 1}"}),
    ],
)
def test_dates_in_the_bands_metadata(shared, tags, tmp_path):
    with rasterio.open(write_geotiff(tmp_path / "a.tif", VALUES), "r+") as raster:
        raster.update_tags(**shared)
        for band in raster.indexes:
            raster.update_tags(band, **tags(band))
    assert_array_equal(read(tmp_path / "a.tif", sel={"time": "2001-01-03:"})[1], VALUES[1:])


@pytest.mark.parametrize(
    ("dtype", "error", "step"), [("f4", 0.25, 0.5), ("i2", 2, 4), ("f4", 0, 0)]
)
def test_lerc_declares_the_step_within_its_blocks(dtype, error, step, tmp_path):
    values = np.random.default_rng(0).normal(0, 9, (8, 8)).astype(dtype)
    path = write_geotiff(tmp_path / "a", values, compress="lerc", max_z_error=error)
    with pytest.warns(GpuscanWarning, match="declares LERC") if step else nullcontext():
        source, got, _ = read(path)
    assert [each.step for each in source.quantization] == [step] * bool(step)
    if step:
        assert_allclose(np.diff(np.unique(got)).min(), step, rtol=1e-4)
