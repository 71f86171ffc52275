"""The attributes of an HDF5 object. h5py's own ``attrs`` costs twice as much."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import lru_cache
from typing import Any

import h5py
import numpy as np

from gpuscan._read.decoding.attrs import canonical, plain

_INTERNAL = {"CLASS", "NAME", "DIMENSION_LIST", "DIMENSION_NAMELIST", "DIMENSION_LABELS"}
_UNUSED = {b"REFERENCE_LIST", b"_Netcdf4Dimid", b"_Netcdf4Coordinates"}
_SIMPLE = h5py.h5t.INTEGER, h5py.h5t.FLOAT, h5py.h5t.STRING


class NodeAttrs(Mapping[str, Any]):
    """Each is read when it is asked for: a product has dozens, and a scan needs few or none."""

    def __init__(
        self, node: Any, owner: object = None, lock: AbstractContextManager | None = None
    ) -> None:
        self._node, self._lock = node, lock or nullcontext()
        self._owner = owner  # which keeps the file open

    def __getitem__(self, name: str) -> Any:
        with self._lock:
            exists = h5py.h5a.exists(self._node, name.encode())
            values = _read(self._node, name.encode()) if exists else None
        if values is None or not _is_plain(values):
            raise KeyError(name)
        return plain(values)

    def __iter__(self) -> Iterator[str]:
        with self._lock:
            names = [name.decode(errors="replace") for name in _names(self._node)]
        return (name for name in names if name in self)

    def __len__(self) -> int:
        return sum(1 for _ in self)


def stored_attrs(node: Any) -> dict[str, np.ndarray]:
    """Those of a dataset's identifier that h5py can read, in the order written."""
    found = {name.decode(errors="replace"): _read(node, name) for name in _names(node)}
    return {name: values for name, values in found.items() if values is not None}


def public_attrs(stored: dict[str, np.ndarray]) -> dict[str, Any]:
    """The numbers and texts among them, less those of the dimension scales."""
    return canonical(
        {
            name: values
            for name, values in stored.items()
            if name not in _INTERNAL and _is_plain(values)
        }
    )


def _is_plain(values: np.ndarray) -> bool:
    return values.dtype.kind in "iufbS" or bool(h5py.check_string_dtype(values.dtype))


def _names(node: Any) -> list[bytes]:
    names: list[bytes] = []
    tracked = node.get_create_plist().get_attr_creation_order()
    order = h5py.h5.INDEX_CRT_ORDER if tracked else h5py.h5.INDEX_NAME
    h5py.h5a.iterate(node, names.append, index_type=order)
    return [name for name in names if name not in _UNUSED]


def _read(node: Any, name: bytes) -> np.ndarray | None:
    try:
        attr = h5py.h5a.open(node, name)
        if (shape := attr.shape) is None:
            return None
        dtype, in_memory = _types(attr.get_type())
        values = np.zeros(shape, dtype)
        attr.read(values, mtype=in_memory)
    except (KeyError, OSError, TypeError, ValueError):
        return None
    return values


def _types(stored: Any) -> tuple[np.dtype, Any]:
    """NumPy's type and HDF5's for values in memory. A reference's does not survive encoding."""
    if stored.get_class() in _SIMPLE:
        return _simple_types(stored.encode())
    return (dtype := stored.dtype), h5py.h5t.py_create(dtype)


@lru_cache(maxsize=1 << 10)
def _simple_types(encoded: bytes) -> tuple[np.dtype, Any]:
    return (dtype := h5py.h5t.decode(encoded).dtype), h5py.h5t.py_create(dtype)
