"""Tell a file's variables from its coordinates, and choose one."""

import math
import posixpath
import re
from collections.abc import Iterator

from gpuscan._core.errors import InputError, suggestion
from gpuscan._geo.axes import TIME_NAMES, marks_time
from gpuscan._read.decoding.masks import is_categorical
from gpuscan._read.formats.contract import AmbiguousError, Array, File, is_anonymous, join_path

POSITION = re.compile(r"(nav_|x)?(lat(itude)?|lon(g|gitude)?)s?", re.IGNORECASE)
_POSITION_NAMES = ("lat", "lon", "latitude", "longitude", "nav_lat", "nav_lon")
_POSITION_GROUPS = ("", "geolocation", "Geolocation", "navigation_data", "Geolocation Fields")
_HELPER = re.compile(r"(time|lat|lon)\w*_(bounds|bnds|vectors?)|vertices_\w+", re.IGNORECASE)


def look_up(file: File, name: str, near: Array) -> Array | None:
    """The array that a name in another's attributes means: in its group or one above."""
    group = near.group
    while True:
        path = posixpath.normpath(posixpath.join("/", group, name)).lstrip("/")
        if (found := file.arrays.get(path)) is not None or not group:
            return found
        group = group.rpartition("/")[0]


def coordinates_of(file: File, array: Array) -> Iterator[tuple[Array, tuple[str, ...]]]:
    """Each coordinate of an array, with the array's dimensions that it lies along."""
    named = f"{array.attrs.get('coordinates', '')} {array.attrs.get('grid_mapping', '')}"
    names = [*(f"/{path}" for path in array.coords), *array.dims, *re.findall(r"[^\s,:]+", named)]
    names += ["spatial_ref", "crs"]
    found = [other for name in names if (other := look_up(file, name, array))]
    single = {other.path for other in found if other.shape == (1,)}  # as GOES's band_id is
    if sum(bool(POSITION.fullmatch(other.name)) for other in found) < 2:
        guesses = (
            look_up(file, join_path(group, spelling), array)
            for group in _POSITION_GROUPS
            for name in _POSITION_NAMES
            for spelling in (name, name.title())
        )
        found += filter(None, guesses)
    seen = {array.name}
    for other in found:
        dims: tuple[str, ...] | None
        if other.name in ("spatial_ref", "crs") or "grid_mapping_name" in other.attrs:
            dims = () if {"grid_mapping_name", "crs_wkt", "spatial_ref"} & {*other.attrs} else None
        else:
            dims = shared_dims(other, array)
            dims = () if dims is None and other.path in single else dims
        if other.name not in seen and dims is not None:
            seen.add(other.name)
            yield other, dims


def shared_dims(other: Array, array: Array) -> tuple[str, ...] | None:
    """The dimensions of ``array`` that ``other`` lies along, or None if it has any besides."""
    own, shape = other.dims, other.shape
    if other.dtype == "S1" and own and own[-1] not in array.dims:  # the letters of labels
        own, shape = own[:-1], shape[:-1]
    sizes = dict(zip(array.dims, array.shape, strict=True))
    if not any(map(is_anonymous, own)):
        fits = all(sizes.get(dim) == size for dim, size in zip(own, shape, strict=True))
        return own if fits and len(set(own)) == len(own) else None
    if sizes.get(other.name) == math.prod(shape) and len(shape) == 1:
        return (other.name,)
    starts = [n for n in range(len(array.shape)) if array.shape[n : n + len(shape)] == shape]
    if not starts or (len(shape) == 1 and len(starts) > 1):
        return None
    return array.dims[starts[-1] :][: len(shape)]


def measurements(file: File) -> list[Array]:
    """The numeric arrays that are not coordinates, bounds or grid mappings."""
    arrays = [array for array in file.arrays.values() if array.shape]
    used = {dim for array in arrays for dim in array.dims}
    helpers: set[str] = set()
    for array in arrays:
        helpers.update(array.coords if len(array.shape) > 1 else ())
        for key in ("coordinates", "bounds", "climatology", "grid_mapping"):
            names = re.findall(r"[^\s,]+", str(array.attrs.get(key, "")))
            found = (look_up(file, name, array) for name in names)
            helpers.update(other.path for other in found if other and other.path != array.path)
    return [
        array
        for array in arrays
        if array.dtype.kind in "iufb"
        and array.path not in helpers
        and array.values is None
        and not (array.name in used and len(array.shape) == 1)
        and not (POSITION.fullmatch(array.name) or _HELPER.fullmatch(array.name))
        and not (array.name.lower() == "time" and len(arrays) > 1)
        and "Geolocation Fields/" not in array.path
    ]


def worth_scanning(file: File) -> list[str]:
    """The measurements, less flags, times and fixed fields, as long as others remain."""
    arrays = [] if is_result(file) else measurements(file)
    for fits in (
        lambda array: not is_categorical(array.attrs),
        lambda array: " since " not in str(array.attrs.get("units", "")),
        lambda array: len(array.shape) > 1,
        lambda array: any(_runs_in_time(file, dim, array) for dim in array.dims),
    ):
        arrays = list(filter(fits, arrays)) or arrays
    return [array.path for array in arrays]


def _runs_in_time(file: File, dim: str, array: Array) -> bool:
    axis = look_up(file, dim, array)
    return bool(TIME_NAMES.fullmatch(dim) or (axis and marks_time(axis.attrs)))


def find_variable(file: File, name: str | None) -> Array:
    """The array with a path or a unique name; for None, the only one that is worth scanning."""
    if name is not None:
        if (array := file.arrays.get(name.strip("/"))) is not None:
            return array
        choices = [path for path in file.arrays if path.endswith("/" + name.strip("/"))]
        if not choices:
            known = [array.path for array in measurements(file)] or list(file.arrays)
            near = suggestion(name, known if len(known) < 50 else worth_scanning(file))
            raise AbsentError(f"it has no variable {name!r}; {near}")
    elif not (choices := worth_scanning(file)):
        raise InputError(nothing_to_scan(file))
    else:
        named = " ".join(
            str(file.arrays[path].attrs.get("ancillary_variables")) for path in choices
        )
        main = [path for path in choices if file.arrays[path].name not in named.split()]
        choices = main if len(main) == 1 else choices
    if len(choices) > 1:
        raise AmbiguousError(choices)
    return file.arrays[choices[0]]


def is_result(file: File) -> bool:
    """Whether gpuscan wrote the file; an earlier result may lie in the folder that is scanned.

    The steps of ``gpuscan fields`` have their warnings, but no format version.
    """
    return "gpuscan_format_version" in file.attrs or "gpuscan_warnings" in file.attrs


def nothing_to_scan(file: File) -> str:
    """Why a file has no measurements."""
    if is_result(file):
        report = ", or open it with gpuscan report" * ("gpuscan_format_version" in file.attrs)
        return f"it is a result of gpuscan; give the data itself{report}"
    arrays = [array for array in file.arrays.values() if array.shape]
    for array in arrays:
        if array.dtype.kind not in "iufbM" and array.name not in array.dims:
            held = "complex numbers" if array.dtype.kind == "c" else "text or records"
            return f"{array.path} holds {held}, not real numbers; give a file with numeric data"
    held = "only coordinates and no data arrays" if arrays else "no arrays"
    return f"it holds {held}, so there is nothing to scan; give a file with gridded data"


class AbsentError(InputError):
    """A file has no such variable."""
