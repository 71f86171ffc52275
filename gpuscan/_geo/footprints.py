"""The ground that each cell of a grid covers, worked out for a few rows at a time."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial

import numpy as np

from gpuscan._geo.axes import cell_edges
from gpuscan._geo.geometry import EARTH_RADIUS, Geometry, cell_sides, eastward, unit_vectors


@dataclass(frozen=True)
class Cells:
    """Some rows of cells: their middles, their extents in those units, and their areas.

    ``lon`` has no jumps along a row. ``closed`` says which rows end beside their own start.
    """

    lat: np.ndarray
    lon: np.ndarray
    tall: np.ndarray
    wide: np.ndarray
    area: np.ndarray
    closed: np.ndarray


@dataclass(frozen=True)
class Footprints:
    """A grid's rows and columns, the order in which its columns adjoin, and their cells.

    A grid with no place has indices for latitude and longitude, on a ``period`` it never reaches.
    """

    dims: tuple[Hashable, Hashable]
    columns: np.ndarray
    period: float
    cells: Callable[[slice], Cells]


def footprints_of(geometry: Geometry) -> Footprints:
    """The footprints of a geometry that has two dimensions."""
    (down, height), (across, width) = geometry.sizes.items()
    if geometry.kind == "plain":
        edges = np.arange(height + 1.0), np.arange(width + 1.0)
        cells = partial(_boxes, *edges, np.ones(height), False)
        return Footprints((down, across), np.arange(width), 4.0 * width, cells)
    if geometry.kind == "latlon":
        lon = eastward(geometry.x.values)
        columns = np.argsort(lon, kind="stable")
        y, x = np.clip(cell_edges(geometry.y.values), -90, 90), cell_edges(lon[columns])
        per_degree = EARTH_RADIUS**2 * np.radians(np.abs(np.diff(np.sin(np.radians(y)))))
        closed = x[-1] - x[0] > 360 - 0.75 * np.median(np.diff(x))
        return Footprints((down, across), columns, 360, partial(_boxes, y, x, per_degree, closed))
    if _quadrilaterals(geometry, across, slice(width // 2, width // 2 + 1)).closed.any():
        down, across = across, down
    cells = partial(_quadrilaterals, geometry, down)
    return Footprints((down, across), np.arange(geometry.sizes[across]), 360, cells)


def _boxes(y: np.ndarray, x: np.ndarray, weights: np.ndarray, closed: bool, rows: slice) -> Cells:
    y = y[rows.start : rows.stop + 1, None]
    middles, extents = (
        [(y[1:] + y[:-1]) / 2, (x[1:] + x[:-1]) / 2],
        [abs(y[1:] - y[:-1]), np.diff(x)],
    )
    lat, lon, tall, wide = np.broadcast_arrays(*middles, *extents)
    return Cells(lat, lon, tall, wide, weights[rows, None] * wide, np.full(len(lat), closed))


def _quadrilaterals(geometry: Geometry, down: Hashable, rows: slice) -> Cells:
    """Cells that reach half-way to their neighbours, for which a row more is read on each side."""
    first = max(0, rows.start - 1)
    lon, lat = geometry.locate({down: slice(first, rows.stop + 1)})
    if next(iter(geometry.sizes)) != down:
        lon, lat = lon.T, lat.T
    own = slice(rows.start - first, rows.stop - first)
    centres = unit_vectors(lon, lat)
    up, along = (np.nan_to_num(cell_sides(centres, axis)[own]) for axis in (0, 1))
    lon, lat, centres = lon[own], lat[own], centres[own]
    area = EARTH_RADIUS**2 * np.linalg.norm(np.cross(up, along), axis=-1)
    tall, wide = (
        np.degrees(sum(np.abs(np.vecdot(side, direction)) for side in (up, along)))
        for direction in (unit_vectors(lon, lat + 90), unit_vectors(lon + 90, 0 * lat))
    )
    tall = np.minimum(tall, 2 * (90 - np.abs(lat)))
    wide = wide / np.maximum(np.cos(np.radians(lat)), 1e-9)
    known = np.isfinite(lon)
    lon[known] = np.unwrap(lon[known], period=360)
    # Models repeat a column or two at the seam, so the ends may overlap as well as adjoin.
    apart = np.linalg.norm(centres[:, 0] - centres[:, -1], axis=-1)
    closed = (apart < 1.5 * np.linalg.norm(along[:, 0], axis=-1)) & (lon.shape[1] > 3)
    return Cells(lat, lon, tall, wide, area, closed)
