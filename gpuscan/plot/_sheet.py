"""Lay the cells of an overview out on a plane."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pyproj
from scipy.spatial import KDTree

from gpuscan._geo.axes import cell_edges
from gpuscan._geo.geometry import cell_sides, eastward, from_degrees, unit_vectors
from gpuscan._geo.rows import cover_rows
from gpuscan.plot._overview import Overview, map_axes

_RASTER = 1000
_QUERIES_AT_ONCE = 1 << 16


@dataclass(frozen=True)
class Sheet:
    """A mesh with edges ``x`` and ``y`` whose ``cells`` number the overview's, or -1 for none.

    Without ``cells``, ``x`` and ``y`` place the overview's cells as points. They are in the units
    of ``crs``; without one they are degrees or, for a plain grid, indices.
    """

    x: np.ndarray
    y: np.ndarray
    cells: np.ndarray | None
    crs: pyproj.CRS | None = None
    on_earth: bool = True
    homes: np.ndarray | None = None
    """In a mesh that only samples the cells, the flat index of each one's centre, or -1."""

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """Left, right, bottom and top of the view, which gives points and strips surroundings."""
        x, y = self.x[np.isfinite(self.x)], self.y[np.isfinite(self.y)]
        if not x.size:
            return -180, 180, -90, 90
        width, height = np.ptp(x), np.ptp(y)
        span = max(width, height) or (40 if self.crs is None else 4e6)
        rim, wide, tall = (0.08, 1.0, 0.6) if self.cells is None else (0, 0.5, 0.12)
        across = max(rim * span, (wide * span - width) / 2) * self.on_earth
        up = max(rim * span, (tall * span - height) / 2) * self.on_earth
        if self.crs is not None or not self.on_earth:
            return x.min() - across, x.max() + across, y.min() - up, y.max() + up
        across = min(across, max(0, (360 - width) / 2))
        return x.min() - across, x.max() + across, max(-90, y.min() - up), min(90, y.max() + up)


def make_sheet(view: Overview, polar: bool = True, like: Sheet | None = None) -> Sheet:
    """Lay an overview out; what surrounds a pole is seen from above it, if ``polar``.

    ``like`` is the sheet of another overview with the same grid and room, and saves the work.
    """
    sheet = _lay_out(view, polar) if like is None or view.geometry.kind == "points" else like
    if sheet.homes is None or sheet.cells is None:
        return sheet
    # A cell may be smaller than the mesh, or have no neighbours to give it a size.
    cells = sheet.cells.copy()
    worse = (sheet.homes >= 0) & (
        view.rank > np.append(view.rank, -np.inf)[cells.flat[sheet.homes]]
    )
    lost = np.flatnonzero(worse)[np.argsort(view.rank[worse])]
    cells.flat[sheet.homes[lost]] = lost
    return replace(sheet, cells=cells)


def _lay_out(view: Overview, polar: bool) -> Sheet:
    geometry = view.geometry
    if geometry.kind == "points":
        lon, lat = view.places()
        if view.in_rows:
            (along,) = (view.indices()[dim].values for dim in geometry.sizes)
            order = np.argsort(along)
            x, y, blocks = cover_rows(lon[order], lat[order], _RASTER)
            return Sheet(x, y, order[blocks], homes=_homes(x, y, lon, lat, True))
        crs = _polar_crs(lon, lat) if polar else None
        return Sheet(*_project(lon, lat, crs), None, crs)
    if geometry.kind == "curvilinear":
        middles = {
            dim: np.minimum(np.arange(0, size, block) + (block - 1) // 2, size - 1)
            for (dim, size), block in zip(geometry.sizes.items(), view.block, strict=True)
        }
        lon, lat = geometry.locate(middles)
        return _resample(lon, lat, _polar_crs(lon, lat) if polar else None)
    y, x = (
        np.append(edges[:-1:block], edges[-1])
        for axis, block in zip(map_axes(geometry), view.block, strict=True)
        for edges in [cell_edges(np.sort(axis))]
    )
    if geometry.kind == "latlon":
        y = np.clip(y, -90, 90)
        lon, lat = np.meshgrid((x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2)
        if polar and min(view.shape) > 1 and (crs := _polar_crs(lon, lat)):
            return _resample(lon, lat, crs)
    cells = np.arange(math.prod(view.shape)).reshape(view.shape)
    return Sheet(x, y, cells, geometry.crs, on_earth=geometry.kind != "plain")


def _polar_crs(lon: np.ndarray, lat: np.ndarray) -> pyproj.CRS | None:
    """A polar projection for places that keep to high latitudes and go all round."""
    lon, lat = lon[np.isfinite(lat)], lat[np.isfinite(lat)]
    for sign in 1, -1:
        high = lat.size and (sign * lat).min() > 25 and (sign * lat).max() > 75
        if high and np.median(sign * lat) > 50 and np.unique(lon % 360 // 45).size >= 8:
            return pyproj.CRS(proj="stere", lat_0=sign * 90, lon_0=0, ellps="WGS84")
    return None


def _project(
    lon: np.ndarray, lat: np.ndarray, crs: pyproj.CRS | None
) -> tuple[np.ndarray, np.ndarray]:
    if crs is None:
        run = eastward(lon)
        is_global = np.fmax.reduce(run, axis=None) - np.fmin.reduce(run, axis=None) > 330
        return ((lon + 180) % 360 - 180 if is_global else run), lat
    x, y = from_degrees(crs).transform(lon, lat)
    return np.where(np.isfinite(x), x, np.nan), np.where(np.isfinite(y), y, np.nan)


def _resample(lon: np.ndarray, lat: np.ndarray, crs: pyproj.CRS | None) -> Sheet:
    """A fine regular mesh in which each point takes the cell that it falls in.

    Unlike quadrilaterals, this needs no care at the date line, poles, folds or missing coordinates.
    """
    x, y = (axis.ravel() for axis in _project(lon, lat, crs))
    known = np.flatnonzero(np.isfinite(x))
    if known.size < 2 or not (np.ptp(x[known]) and np.ptp(y[known])):
        return Sheet(x, y, None, crs)
    centres = unit_vectors(lon, lat)
    sides = np.stack([cell_sides(centres, axis).reshape(-1, 3) for axis in (0, 1)], axis=1)[known]
    sides = np.nan_to_num(sides)
    lengths = np.linalg.norm(sides, axis=2).sum(axis=1)
    pad = np.median(lengths) / 2 * (180 / np.pi if crs is None else 6.4e6)
    left, right, bottom, top = (
        end(axis[known]) + sign * pad for axis in (x, y) for end, sign in ((min, -1), (max, 1))
    )
    if crs is None:
        bottom, top = max(-90, bottom), min(90, top)
        left, right = (-180, 180) if right - left > 358 else (left, right)
    fine = max(right - left, top - bottom) / _RASTER
    x_edges = np.linspace(left, right, math.ceil((right - left) / fine) + 1)
    y_edges = np.linspace(bottom, top, math.ceil((top - bottom) / fine) + 1)
    cells = np.full((y_edges.size - 1, x_edges.size - 1), -1, np.int32)

    tree = KDTree(centres.reshape(-1, 3)[known])
    to_steps = np.linalg.pinv(sides)
    # Inside the grid the nearest centre decides. At its rim a cell ends half a step out.
    placed = np.pad(np.isfinite(lon), 1)
    behind = np.stack([placed[:-2, 1:-1], placed[1:-1, :-2]], axis=-1).reshape(-1, 2)[known]
    ahead = np.stack([placed[2:, 1:-1], placed[1:-1, 2:]], axis=-1).reshape(-1, 2)[known]
    # A grid may meet itself there, at a seam or a fold, and then the cell beyond decides.
    for is_inner, sign in (behind, -1), (ahead, 1):
        cell, axis = np.nonzero(~is_inner & _is_at_edge(lon.shape, known, sign))
        _, met = tree.query(tree.data[cell] + 1.5 * sign * sides[cell, axis])
        beyond = np.einsum("pi,pi->p", tree.data[met] - tree.data[cell], to_steps[cell, :, axis])
        is_inner[cell, axis] = (sign * beyond > 0.4) & (sign * beyond < 2.1)
    least, most = np.where(behind, -np.inf, -0.52), np.where(ahead, np.inf, 0.52)
    for start in range(0, cells.size, _QUERIES_AT_ONCE):
        flat = np.arange(start, min(cells.size, start + _QUERIES_AT_ONCE))
        row, column = np.unravel_index(flat, cells.shape)
        place = (x_edges[column] + x_edges[column + 1]) / 2, (y_edges[row] + y_edges[row + 1]) / 2
        if crs is not None:
            place = from_degrees(crs).transform(*place, direction="INVERSE")
        points = unit_vectors(*place)
        distance, near = tree.query(points, distance_upper_bound=np.percentile(lengths, 99))
        near = np.minimum(near, known.size - 1)
        steps = np.einsum("pi,pij->pj", points - tree.data[near], to_steps[near])
        inside = ((steps >= least[near]) & (steps <= most[near])).all(axis=1)
        cells.flat[flat] = np.where(inside & (distance <= lengths[near]), known[near], -1)
    return Sheet(x_edges, y_edges, cells, crs, homes=_homes(x_edges, y_edges, x, y, crs is None))


def _is_at_edge(shape: tuple[int, ...], flat: np.ndarray, sign: int) -> np.ndarray:
    """Whether cells are the first (-1) or the last (1) along each of two axes."""
    return np.column_stack(np.unravel_index(flat, shape)) == (sign > 0) * (np.array(shape) - 1)


def _homes(
    x_edges: np.ndarray, y_edges: np.ndarray, x: np.ndarray, y: np.ndarray, wraps: bool
) -> np.ndarray:
    x = (x - x_edges[0]) % 360 + x_edges[0] if wraps else x
    row, column = np.searchsorted(y_edges[1:-1], y), np.searchsorted(x_edges[1:-1], x)
    return np.where(np.isfinite(x), row * (x_edges.size - 1) + column, -1)
