"""Reduce a result of any size to the cells of a picture, reading it piece by piece.

Each cell shows the worst of its pixels, the one with the highest margin or coarseness, and counts
how many are rounded, so that coarsening neither hides a pixel nor passes one off as a region.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from gpuscan._analysis.pieces import pieces_of
from gpuscan._core.boxes import NamedBox, named_boxes
from gpuscan._core.errors import InputError
from gpuscan._core.figures import FIGURES
from gpuscan._core.flag import Flag
from gpuscan._geo.geometry import Geometry, eastward, geometry_of
from gpuscan._geo.rows import runs_in_rows
from gpuscan._scan.provenance import stored
from gpuscan.plot._text import code_words

_MOST_POINTS = 20_000
_ELONGATED = 4
_NEWER = {name for name, figure in FIGURES.items() if figure.since > 1}


@dataclass(frozen=True)
class Overview:
    """A result as a grid of ``shape`` cells, or as points. Arrays hold one entry per cell."""

    result: xr.Dataset
    geometry: Geometry
    shape: tuple[int, int]
    block: tuple[int, int]
    """The rows and columns of pixels in a cell of a grid."""
    pixel: np.ndarray
    """The flat index in ``result.flag`` of the cell's worst pixel."""
    figures: dict[str, np.ndarray]
    """The figures of that pixel."""
    rank: np.ndarray
    """Higher for a worse pixel."""
    rounded: np.ndarray
    judged: np.ndarray
    counts: dict[str, np.ndarray]
    """For each figure that is a code, the pixels per code in the whole result."""
    in_rows: bool
    """Whether the cells are blocks along a list of points that runs row by row."""

    @property
    def coarsened(self) -> bool:
        """Whether a cell covers several places."""
        return self.pixel.size < math.prod(self.geometry.sizes.values())

    @property
    def stacked(self) -> dict[Hashable, int]:
        """The dimensions, such as levels and windows, that lie behind each place."""
        sizes = self.result.flag.sizes
        return {dim: n for dim, n in sizes.items() if n > 1 and dim not in self.geometry.sizes}

    def indices(self) -> dict[Hashable, xr.Variable]:
        """Indexers that select each cell's worst pixel."""
        flag = self.result.flag
        along = np.unravel_index(self.pixel, flag.shape) if flag.ndim else ()
        return {dim: xr.Variable("cell", at) for dim, at in zip(flag.dims, along, strict=True)}

    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """The longitude and latitude of each cell's worst pixel."""
        geometry, at = self.geometry, self.indices()
        lon, lat = np.empty((2, self.pixel.size))
        if geometry.x.dims != geometry.y.dims or not geometry.x.ndim:
            lon[:], lat[:] = geometry.locate(at)
            return lon, lat
        # Picking scattered pixels from stored coordinates would read all of them at once.
        for box in named_boxes(geometry.sizes):
            within = {dim: at[dim].values - cut.start for dim, cut in box.items()}
            ends = [cut.stop - cut.start for cut in box.values()]
            here = np.all(
                [(i >= 0) & (i < n) for i, n in zip(within.values(), ends, strict=True)], 0
            )
            chosen = tuple(i[here] for i in within.values())
            lon[here], lat[here] = (axis[chosen] for axis in geometry.locate(box))
        return lon, lat


def make_overview(
    result: xr.Dataset, room: tuple[float, float], names: tuple[str, ...] = (), by: str = "margin"
) -> Overview:
    """Reduce a result to at most (rows, columns) cells, keeping flag, ``names`` and ``by``."""
    names = tuple(dict.fromkeys(("flag", *names, by)))
    check_result(result, names)
    sizes = result.flag.sizes
    if result.flag.size == 0:
        raise InputError(f"The result has no pixels to draw ({dict(sizes)}); select some.")
    geometry = geometry_of(result.flag)
    in_rows = _is_in_rows(result, geometry, room)
    if geometry.kind == "points":
        block, (shape, cells_in) = (1, 1), _point_cells(geometry, room, in_rows)
    else:
        block, shape, cells_in = _grid_cells(geometry, room)
    size = math.prod(shape) + 1  # the last collects points that have no place
    worst, pixel = np.full(size, -np.inf), np.full(size, -1)
    rounded, judged = np.zeros(size, int), np.zeros(size, int)
    counts = {name: np.zeros(256, int) for name in names if codes_of(result[name])}
    figures = {name: np.full(size, np.nan) for name in names}
    for box, piece in pieces_of(result[list(names)].transpose(*sizes)):
        cells = cells_in(box).set_dims(piece.flag.sizes).values.ravel()
        values = {name: piece[name].values.ravel() for name in names}
        for name, count in counts.items():
            values[name] = _as_bytes(values[name])
            count += np.bincount(values[name], minlength=256)
        flag = values["flag"]
        is_judged = flag <= Flag.rounded
        judged += np.bincount(cells[is_judged], minlength=size)
        rounded += np.bincount(cells[flag == Flag.rounded], minlength=size)
        # Pixels that were not judged come last, in the order of their flags.
        size_of = values[by] if by == "margin" else np.abs(values[by])
        is_known = size_of < 255 if by in counts else ~np.isnan(size_of)
        rank = np.where(is_judged & is_known, size_of, -1e300 * (flag + 1.0))
        before = worst.copy()
        np.maximum.at(worst, cells, rank)
        won = np.flatnonzero((rank == worst[cells]) & (worst > before)[cells])
        first = np.full(size, rank.size)
        np.minimum.at(first, cells[won], won)
        changed = np.flatnonzero(first < rank.size)
        pixel[changed] = _flat_index(first[changed], box, result.flag.shape)
        for name in names:
            figures[name][changed] = values[name][first[changed]]
    kept = np.flatnonzero(pixel[:-1] >= 0)
    if geometry.kind == "points":
        kept = kept[np.argsort(worst[kept], kind="stable")]  # the worst are drawn last
    return Overview(
        result,
        geometry,
        shape,
        block,
        pixel[kept],
        {name: values[kept] for name, values in figures.items()},
        worst[kept],
        rounded[kept],
        judged[kept],
        counts,
        in_rows,
    )


def check_result(result: xr.Dataset, names: tuple[str, ...] = ()) -> None:
    """Refuse what is not a result with a flag and ``names``."""
    names = tuple(dict.fromkeys(("flag", *names)))
    held = set(result.data_vars) if isinstance(result, xr.Dataset) else set()
    lacking = [name for name in names if name not in held]
    if lacking and lacking[0] in FIGURES and held == held - _NEWER >= FIGURES.keys() - _NEWER:
        raise InputError(
            f"This result is of format 1, which has no {lacking[0]}; run the scan that made it "
            "again with --update."
        )
    if lacking:
        raise InputError(
            f"Drawing needs the Dataset that gpuscan.scan returns, with {', '.join(names)}; "
            "pass the whole result, of one variable."
        )


def codes_of(data: xr.DataArray) -> dict[int, str]:
    """The words for each code of a variable; none if it holds quantities."""
    if data.name in FIGURES and (codes := FIGURES[str(data.name)].codes):
        return {code: code_words(code) for code in codes}
    words = [word.replace("_", " ") for word in str(data.attrs.get("flag_meanings", "")).split()]
    return dict(zip(np.ravel(data.attrs.get("flag_values", [])).tolist(), words, strict=False))


def _as_bytes(values: np.ndarray) -> np.ndarray:
    """Codes as bytes. Masking, or decoding the fill, has made NaN of those that are 255."""
    if values.dtype.kind == "f":
        values = np.nan_to_num(values, nan=255)
    return values.astype(np.uint8, copy=False)


def _is_in_rows(result: xr.Dataset, geometry: Geometry, room: tuple[float, float]) -> bool:
    if geometry.kind != "points" or len(geometry.sizes) != 1:
        return False
    ((dim, count),) = geometry.sizes.items()
    block = stored(result, "layout", {}).get("block", {}).get(dim, 1)
    return block > 1 and count <= room[0] * room[1] and runs_in_rows(geometry.locate({})[1])


def map_axes(geometry: Geometry) -> tuple[np.ndarray, np.ndarray]:
    """The position of each row and each column of a grid; cells follow their ascending order."""
    if geometry.kind == "latlon":
        return geometry.y.values.astype(np.float64), eastward(geometry.x.values)
    if geometry.kind == "projected":
        return geometry.y.values, geometry.x.values
    rows, columns = (1, 1, *geometry.sizes.values())[-2:]
    return np.arange(rows), np.arange(columns)


def _grid_cells(
    geometry: Geometry, room: tuple[float, float]
) -> tuple[tuple[int, int], tuple[int, int], Callable[[NamedBox], xr.Variable]]:
    y, x = map_axes(geometry)
    down, across = (math.ceil(axis.size / max(1, n)) for axis, n in zip((y, x), room, strict=True))
    if geometry.kind != "plain" or not is_elongated(y.size, x.size):
        down, across = min(y.size, max(down, across)), min(x.size, max(down, across))
    shape = -(-y.size // down), -(-x.size // across)
    rows, columns = (np.argsort(np.argsort(axis, kind="stable")) for axis in (y, x))
    terms = (rows // down * shape[1], columns // across)[2 - len(geometry.sizes) :]
    parts = [xr.Variable(dim, term) for dim, term in zip(geometry.sizes, terms, strict=True)]

    def cells_in(box: NamedBox) -> xr.Variable:
        return sum((part[box[part.dims[0]]] for part in parts), xr.Variable((), 0))

    return (down, across), shape, cells_in


def is_elongated(rows: int, columns: int) -> bool:
    """Whether a grid with square cells would be a sliver."""
    return max(rows, columns) > _ELONGATED * min(rows, columns)


def _point_cells(
    geometry: Geometry, room: tuple[float, float], in_rows: bool
) -> tuple[tuple[int, int], Callable[[NamedBox], xr.Variable]]:
    """A cell for each point or, when they are many, for each box of longitude and latitude."""
    dims, sizes = tuple(geometry.sizes), tuple(geometry.sizes.values())
    if (count := math.prod(sizes)) <= min(_MOST_POINTS, room[0] * room[1]) or in_rows:
        numbers = xr.Variable(dims, np.arange(count).reshape(sizes))
        return (1, count), lambda box: numbers.isel(box, missing_dims="ignore")
    low, high = np.full(3, np.nan), np.full(3, np.nan)
    for box in named_boxes(geometry.sizes):
        lon, lat = geometry.locate(box)
        trial = np.stack([lat, (lon + 180) % 360 - 180, lon % 360]).reshape(3, -1)
        low = np.fmin(low, np.fmin.reduce(trial, axis=1))
        high = np.fmax(high, np.fmax.reduce(trial, axis=1))
    spans = np.nan_to_num(high - low) + 1e-9
    east = 1 if spans[1] <= spans[2] else 2
    shape = max(1, int(room[0]) // 3), max(1, int(room[1]) // 3)
    side = max(spans[0] / shape[0], spans[east] / shape[1])

    def cells_in(box: NamedBox) -> xr.Variable:
        lon, lat = geometry.locate(box)
        row = np.minimum((lat - low[0]) // side, shape[0] - 1)
        column = np.minimum((lon - low[east] + side * 1e-6) % 360 // side, shape[1] - 1)
        cells = np.nan_to_num(row * shape[1] + column, nan=math.prod(shape))
        return xr.Variable(dims, cells.astype(int))

    return shape, cells_in


def _flat_index(in_piece: np.ndarray, box: NamedBox, shape: tuple[int, ...]) -> np.ndarray:
    if not shape:
        return in_piece
    cuts = list(box.values())
    along = np.unravel_index(in_piece, [cut.stop - cut.start for cut in cuts])
    return np.ravel_multi_index([i + cut.start for i, cut in zip(along, cuts, strict=True)], shape)
