"""A GeoTIFF result lies where the maps put the same grid."""

import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr

from gpuscan._geo.geometry import geometry_of

BRITISH = {
    "grid_mapping_name": "transverse_mercator",
    "longitude_of_central_meridian": -2.0,
    "latitude_of_projection_origin": 49.0,
    "scale_factor_at_central_meridian": 0.9996012717,
    "false_easting": 400.0,
    "false_northing": -100.0,
}
GOES = {
    "grid_mapping_name": "geostationary",
    "perspective_point_height": 35786023.0,
    "longitude_of_projection_origin": -75.0,
    "latitude_of_projection_origin": 0.0,
    "sweep_angle_axis": "x",
}
RADAR = "+proj=stere +lat_0=90 +lat_ts=60 +lon_0=10 +R=6370040"


@pytest.mark.parametrize(
    ("mapping", "units", "x", "y", "cell", "place"),
    [
        (BRITISH, "km", 400, 311, 1, (-2.0, 52.70)),
        (pyproj.CRS(RADAR).to_cf(), "km", -523, -4658, 1, (3.59, 46.96)),
        (pyproj.CRS(f"{RADAR} +units=km").to_cf(), "km", -523, -4658, 1, (3.59, 46.96)),
        (GOES, "microradian", 0, 50_000, 56, (-75.0, 16.54)),
        (GOES, "rad", 0, 0.05, 56e-6, (-75.0, 16.54)),
    ],
)
def test_axes_and_false_origins_in_any_units(cli, mapping, units, x, y, cell, place):
    coords = {
        name: (name, first + cell * np.arange(size, dtype=float), {"units": units})
        for name, first, size in (("y", y, 4), ("x", x, 6))
    }
    values = np.random.default_rng(0).normal(size=(20, 4, 6))
    data = xr.DataArray(values, coords | {"crs": ((), 0, mapping)}, ["time", "y", "x"], "v")
    data.assign_attrs(grid_mapping="crs").to_netcdf("in.nc")
    assert cli("scan in.nc -o out.tif").status == 0
    with rasterio.open("out.tif") as file:
        crs = pyproj.CRS(file.crs.to_wkt())
        to_degrees = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True)
        written = to_degrees.transform(*file.xy(0, 0))
    assert written == pytest.approx(place, abs=0.02)
    mapped = geometry_of(data).locate({"y": 0, "x": 0})
    assert written == pytest.approx([*map(float, mapped)], abs=1e-6)
