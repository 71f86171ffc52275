"""netCDF-4, HDF5 and HDF-EOS5.

All are read by h5py: the netCDF library crashes on some ordinary HDF5 files, and cannot read
through fsspec.
"""

import traceback
import weakref
from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any, BinaryIO

import h5py
import numpy as np
from xarray.backends.locks import HDF5_LOCK

from gpuscan._core.boxes import Box
from gpuscan._read.decoding.attrs import plain
from gpuscan._read.decoding.masks import netcdf_fill
from gpuscan._read.formats import hdfeos, odim
from gpuscan._read.formats.contract import Array, Direct, anonymous_dim, join_path
from gpuscan._read.formats.hdf5_alike import Lesson, Reads, Root, recall, root_of
from gpuscan._read.formats.hdf5_attrs import NodeAttrs, public_attrs, stored_attrs
from gpuscan._read.formats.hdf5_chunks import Storage, lossy_filters, read_dataset, storage_of
from gpuscan._read.formats.hdf5_heap import Guarded
from gpuscan._read.formats.location import Location

_NO_VARIABLE = "This is a netCDF dimension but not a netCDF variable"
_RENAMED = "_nc4_non_coord_"


_Answer = tuple[Array | None, Storage | None]


class _Node:
    """A dataset, opened once, with its attributes read once."""

    def __init__(self, name: str, identifier: Any) -> None:
        self.name = name
        self.dataset = h5py.Dataset(identifier, readonly=True)

    @cached_property
    def stored(self) -> dict[str, np.ndarray]:
        return stored_attrs(self.dataset.id)

    @cached_property
    def is_bare_dimension(self) -> bool:
        return str(NodeAttrs(self.dataset.id).get("NAME")).startswith(_NO_VARIABLE)


class Hdf5File(Mapping[str, Array]):
    """Describes an array only when asked: a product's hundred others would cost far more.

    A dataset with several names is listed under the first, and is found under any.
    """

    def __init__(self, location: Location) -> None:
        with HDF5_LOCK:
            self._open(location, lambda at, content: None)

    def _open(self, location: Location, saw: Callable[[int, memoryview], None]) -> None:
        self._location = location
        # Given a stream, HDF5 takes no lock on the file, which the user may have open too.
        self._stream = stream = location.open()
        close = weakref.finalize(self, _close, self.__dict__, stream)
        try:
            self._file = _opened(Guarded(stream, saw))
            self._root = h5py.h5g.open(self._file.id, b"/")
        except BaseException as error:
            traceback.clear_frames(error.__traceback__)  # h5py's hold the stream, through HDF5
            close()
            raise
        self._known: dict[str, _Answer] = {}
        self._direct: dict[str, Direct | None] = {}
        self._nodes: dict[str, _Node] = {}
        self._present: dict[str, bool] = {}
        self._links: dict[str, dict[int, str]] = {}

    @property
    def format(self) -> str:
        with HDF5_LOCK:
            if self._structures:
                return "HDF-EOS5"
            marks = b"_NCProperties", b"Conventions"
            netcdf = any(h5py.h5a.exists(self._root, mark) for mark in marks) or any(
                "_Netcdf4Dimid" in self._file[name].attrs for name in self._datasets.values()
            )
        return "netCDF-4" if netcdf else "HDF5"

    @property
    def arrays(self) -> Mapping[str, Array]:
        return self

    @property
    def attrs(self) -> Mapping[str, Any]:
        return NodeAttrs(self._root, self, HDF5_LOCK)

    def read(self, path: str, box: Box) -> np.ndarray:
        if self._location.is_unchanged() and (direct := self.direct(path)):
            return direct(box)
        with HDF5_LOCK:
            dataset = self._node(path).dataset
        return read_dataset(dataset, box, self._location)

    def direct(self, path: str) -> Direct | None:
        """See ``contract.direct_read``."""
        with HDF5_LOCK:
            if path not in self._direct:
                storage = None if path in self._made else self._answer(path)[1]
                self._direct[path] = storage and storage.direct(self._file.id, self._location)
            return self._direct[path]

    def __iter__(self) -> Iterator[str]:
        with HDF5_LOCK:
            paths = [*self._datasets, *self._made]
        return (path for path in paths if path in self)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __getitem__(self, path: str) -> Array:
        with HDF5_LOCK:
            if path in self._made:
                return self._made[path]
            if (array := self._answer(path)[0]) is None:
                raise KeyError(path)
            return array

    def _answer(self, path: str) -> _Answer:
        if path not in self._known:
            answer, start = None, self._start
            if start and path.partition("/")[0].encode(errors="replace") in start.links:
                answer = recall(path, start, self._stream, partial(self._learn, path))
            array, storage = answer or self._look_up(path)
            self._known[path] = array and self._with_inherited_attrs(array), storage
        return self._known[path]

    @cached_property
    def _start(self) -> Root | None:
        if self._location.by_ranges:
            return None
        return root_of(self._stream, self._root)

    def _learn(self, path: str) -> Lesson:
        """Ask in a file that is opened afresh, where HDF5 must read all that it needs."""
        fresh, reads = Hdf5File.__new__(Hdf5File), Reads()
        fresh._open(self._location, reads.saw)
        start = fresh._start
        reads.start()
        return Lesson(fresh._look_up(path), start, reads)

    def _look_up(self, path: str) -> _Answer:
        """It must not depend on the global attributes, which ``recall`` does not compare."""
        try:
            node = self._node(path)
            if node.dataset.shape is None or node.is_bare_dimension:
                return None, None
            array = self._describe(path, node)
        except KeyError:
            return None, None
        return array, storage_of(
            node.dataset, node.name
        ) if array.shape == node.dataset.shape else None

    def _with_inherited_attrs(self, array: Array) -> Array:
        attrs = {}
        if len(array.shape) > 1:
            attrs = hdfeos.misr_attrs(array.name, self._group_attrs(array.group))
        if groups := odim.what_groups(array.path):
            what = [_quietly(partial(self._group_attrs, group)) or {} for group in groups]
            attrs = odim.cf_attrs(ChainMap(*reversed(what))) | attrs
        return replace(array, attrs={**attrs, **array.attrs}) if attrs else array

    def _node(self, path: str) -> _Node:
        if path not in self._nodes:
            name = next(filter(self._exists, _spellings(path)), "")
            found = h5py.h5o.open(self._file.id, name.encode(), _link_access()) if name else None
            if not isinstance(found, h5py.h5d.DatasetID) or found.fileno != self._file.id.fileno:
                raise KeyError(path)
            self._nodes[path] = _Node(name, found)
        return self._nodes[path]

    def _exists(self, name: str) -> bool:
        if self._start and "/" not in name:
            return name.encode() in self._start.links
        if name not in self._present:  # coordinates are guessed at in groups that few files have
            group = name.rpartition("/")[0]
            possible = self._exists(group) if group else bool(name)
            self._present[name] = possible and name in self._file.id
        return self._present[name]

    def _group(self, path: str) -> Any:
        return h5py.h5g.open(self._root, path.encode()) if path else self._root

    def _group_attrs(self, group: str) -> Mapping[str, Any]:
        return NodeAttrs(self._group(group))

    def _name_at(self, address: int, near: str) -> str:
        """A group's links are cheap to list, and a dimension is nearly always in one above."""
        names = near.split("/")
        for group in ("/".join(names[:depth]) for depth in reversed(range(len(names)))):
            if group not in self._links:
                self._links[group] = _hard_links(self._group(group))
            if name := self._links[group].get(address):
                return join_path(group, name)
        return self._addresses[address]

    @cached_property
    def _addresses(self) -> dict[int, str]:
        """The name of the dataset at each address; HDF5 would search the file for each."""
        found = {}

        def note(name: bytes, info: Any) -> None:
            if info.type == h5py.h5o.TYPE_DATASET:
                found[info.addr] = plain(name)

        h5py.h5o.visit(self._file.id, note, info=True)
        return found

    @cached_property
    def _datasets(self) -> dict[str, str]:
        names = sorted(self._addresses.values(), key=lambda name: _RENAMED in name)
        return {name.replace(_RENAMED, ""): name for name in names}

    @cached_property
    def _structures(self) -> dict[str, hdfeos.Structure]:
        if not self._root.links.exists(b"HDFEOS INFORMATION"):
            return {}
        pieces = [name for name in self._datasets if "INFORMATION/StructMetadata." in name]
        return hdfeos.parse({name: plain(self._file[name][()]) for name in pieces})

    @cached_property
    def _made(self) -> dict[str, Array]:
        return {
            array.path: array
            for name, structure in self._structures.items()
            for array in structure.grid_coords(f"HDFEOS/GRIDS/{name}")
        }

    def _describe(self, path: str, node: _Node) -> Array:
        dataset, attrs, scales = node.dataset, public_attrs(node.stored), self._scales(node)
        dims = [scale.name.rpartition("/")[2] if scale else "" for scale in scales]
        coords = [scale.name for scale in scales if scale]
        if not all(dims):
            others = self._other_dim_names(path, node, attrs)
            dims = [dim or other for dim, other in zip(dims, others, strict=True)]
        parts = path.split("/")
        if len(parts) > 3 and (structure := self._structures.get(parts[2])):
            root = "/".join(parts[:3])
            coords += [name for name in self._made if name.startswith(f"{root}/")]
            coords += [f"{root}/Geolocation Fields/{name}" for name in structure.geolocation]
        shape = [
            max(size, _longest(scale)) if scale else size
            for size, scale in zip(dataset.shape, scales, strict=True)
        ]
        return Array(
            path,
            tuple(dims),
            tuple(shape),
            dataset.dtype,
            attrs,
            dataset.chunks,
            tuple(coords),
            _default_fill(dataset, any(scales)),
            dataset.maxshape[:1] == (None,),
            lossy_filters(dataset),
        )

    def _scales(self, node: _Node) -> list[_Node | None]:
        """The dimension scale of each axis. h5py's own ``dims`` crashes on old conventions."""
        scales: list[_Node | None] = [None] * len(node.dataset.shape)
        if scales and plain(node.stored.get("CLASS")) == "DIMENSION_SCALE":
            scales[0] = node
        listed = np.ravel(node.stored.get("DIMENSION_LIST", []))
        for axis, references in enumerate(listed[: len(scales)]):
            scales[axis] = _quietly(partial(self._scale, references, node)) or scales[axis]
        return scales

    def _scale(self, references: Any, user: _Node) -> _Node | None:
        found = h5py.h5r.dereference(np.ravel(references)[0], self._file.id)
        name = self._name_at(h5py.h5o.get_info(found).addr, user.name)
        node = _Node(name, found)
        if not self._exists(_spellings(name)[0]):  # no variable took its name
            node = self._nodes.setdefault(name, node)
        return node if node.dataset.shape else None

    def _other_dim_names(self, path: str, node: _Node, attrs: Any) -> list[str]:
        """Names from HDF-EOS metadata, from attributes, or from 1-D neighbours of that length."""
        dataset, parts = node.dataset, path.split("/")
        structure = self._structures.get(parts[2]) if len(parts) > 3 else None
        for names in (
            structure.fields.get(parts[-1], ()) if structure else (),
            str(attrs.get("DimensionNames", "")).split(","),
            [plain(label) for label in np.ravel(node.stored.get("DIMENSION_LABELS", []))],
        ):
            if len(names) == dataset.ndim and all(names):
                return list(names)
        group = "/".join(parts[:-1])
        found = [anonymous_dim(axis) for axis in range(dataset.ndim)]
        for usual, words in (0, "time"), (-2, "lat latitude y"), (-1, "lon longitude x"):
            for name in (*words.split(), *words.title().split()):
                other = _quietly(lambda: self._node(join_path(group, name)).dataset)  # noqa: B023
                if other is None or other.ndim != 1 or name in found:
                    continue
                axes = [axis for axis, size in enumerate(dataset.shape) if size == len(other)]
                if len(axes) > 1:
                    axes = [axis for axis in axes if axis == usual % dataset.ndim]
                if axes and found[axes[0]] == anonymous_dim(axes[0]) and dataset.ndim > 1:
                    found[axes[0]] = name
        return found


def _spellings(path: str) -> tuple[str, str]:
    """netCDF renames a variable that has a dimension's name without being its coordinate."""
    group, _, name = path.rpartition("/")
    return join_path(group, _RENAMED + name), path


def _hard_links(group: Any) -> dict[int, str]:
    """The first name that a group gives each address."""
    found: dict[int, str] = {}

    def note(name: bytes, info: Any) -> None:
        if info.type == h5py.h5l.TYPE_HARD:
            found.setdefault(info.u, plain(name))

    group.links.iterate(note, info=True)
    return found


def _opened(stream: Guarded) -> h5py.File:
    """With no cache of chunks. ``h5py.File(stream)`` takes nearly twice as long."""
    access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    access.set_fileobj_driver(h5py.h5fd.fileobj_driver, stream)
    access.set_cache(0, 1, 0, 0.0)
    return h5py.File(h5py.h5f.open(b"stream", h5py.h5f.ACC_RDONLY, access))


def _close(held: dict[str, Any], stream: BinaryIO) -> None:
    """What is still open when Python ends makes HDF5 call the stream, and crash.

    h5py's ``close`` looks at every object of every file, so it is called only if one outlives ours.
    """
    file = held.get("_file")
    held.clear()
    if file is not None and file.id.valid:
        if h5py.h5f.get_obj_count(file.id) == 1:
            identifier, file = weakref.ref(file.id), None
            file = identifier()
        if file is not None:
            file.close()
    stream.close()


def _quietly(get: Callable[[], Any]) -> Any:
    """None for metadata that is absent or of a type that h5py cannot read."""
    try:
        return get()
    except (KeyError, IndexError, OSError, TypeError, ValueError):
        return None


@cache
def _link_access() -> Any:
    """Without this, HDF5 would follow a link to another file within this one's stream."""
    access = h5py.h5p.create(h5py.h5p.LINK_ACCESS)
    access.set_elink_fapl(h5py.h5p.create(h5py.h5p.FILE_ACCESS))
    return access


def _longest(scale: _Node) -> int:
    """An unlimited dimension is as long as the longest variable written along it."""
    dataset = scale.dataset
    if dataset.maxshape[0]:
        return 0
    if dataset.shape[0] and not scale.is_bare_dimension:
        return int(dataset.shape[0])
    users = _quietly(
        lambda: [dataset.file[user].shape[axis] for user, axis in dataset.attrs["REFERENCE_LIST"]]
    )
    return max(users or [0])


def _default_fill(dataset: h5py.Dataset, netcdf: bool) -> int | float | None:
    if dataset.dtype.kind not in "iuf":
        return None
    fill = dataset.fillvalue.item()
    if not fill or (netcdf and dataset.dtype.itemsize == 1):
        return netcdf_fill(dataset.dtype) if netcdf or dataset.dtype.kind == "f" else None
    return fill
