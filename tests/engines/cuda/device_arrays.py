"""CuPy arrays on the stand-in driver, whose memory is the host's."""

import ctypes

import numpy as np
import xarray as xr


def to_device(values):
    import cupy

    array = cupy.empty(values.shape, values.dtype)
    if values.size:
        _as_host(array)[...] = values
    return array


def view_on_device(host, view):
    """Each chunk goes up by itself, since Dask would cut them with a kernel of CuPy's."""
    if (viewed := view(host)).chunks is None:
        return view(host.copy(data=to_device(host.values)))
    return viewed.copy(
        data=viewed.data.map_blocks(to_device, meta=to_device(host.values[:0, :0, :0]))
    )


def _as_host(array):
    if not array.size:
        return np.empty(array.shape, array.dtype)
    memory = array.data.mem
    held = (ctypes.c_char * memory.size).from_address(memory.ptr)
    return np.ndarray(array.shape, array.dtype, held, array.data.ptr - memory.ptr, array.strides)


def replace_cupys_kernels():
    """The emulator runs only ours, so NumPy stands in for CuPy's, in the device's memory.

    Whatever is then taken to the host passes through the driver, which counts it.
    """
    import cupy

    def hosted(given):
        if isinstance(given, list | tuple):
            return type(given)(map(hosted, given))
        return _as_host(given) if isinstance(given, cupy.ndarray) else given

    def by_numpy(function):
        return lambda *args, **options: to_device(np.asarray(function(*hosted(args), **options)))

    def dispatched(function, *args, **options):
        assert hasattr(cupy, function.__name__)
        return by_numpy(function)(*args, **options)

    def picked(array, cut):
        is_view = all(isinstance(each, int | slice) for each in np.index_exp[cut])
        return view(array, cut) if is_view else by_numpy(np.ndarray.__getitem__)(array, cut)

    array, view, fetch = cupy.ndarray, cupy.ndarray.__getitem__, cupy.ndarray.get
    operators = "lt", "le", "gt", "ge", "eq", "and", "or", "invert", "add", "sub", "mul"
    for name in "astype", *(f"__{name}__" for name in (*operators, "truediv", "mod")):
        setattr(array, name, by_numpy(getattr(np.ndarray, name)))
    array.__array_ufunc__ = lambda _, ufunc, method, *args: dispatched(ufunc, *args)
    array.__array_function__ = lambda _, function, types, args, kw: dispatched(
        function, *args, **kw
    )
    array.__getitem__, array.get = picked, lambda self, *how: fetch(to_device(_as_host(self)), *how)
    cupy.concatenate, cupy.take = by_numpy(np.concatenate), by_numpy(np.take)


def device_cases():
    """An array on the host, how to view it, and the options of its scan."""
    rng = np.random.default_rng(0)
    levels = np.rint(rng.normal(0, 20, (48, 3, 5))).astype("i2")
    levels[::7, 0], levels[:, 1, 1] = -99, -99
    days = {"time": xr.date_range("2001", periods=48, freq="MS")}

    def cube(values, encoding=(), **attrs):
        data = xr.DataArray(values, days, ["time", "y", "x"], "v", attrs)
        data.encoding |= encoding
        return data

    def whole(data):
        return data

    packing = {"scale_factor": -0.25, "add_offset": 3.0}
    packed = cube(levels, _FillValue=np.int16(-99), valid_max=np.int16(40), **packing)
    yield packed, whole, {"curves": 5}
    yield packed, lambda data: data.transpose("x", "time", "y")[::-2, ::-1], {}
    yield packed, lambda data: data.chunk(y=2), {}
    yield packed, whole, {"step": 1.0}
    yield packed, whole, {"by": "season", "block": {"y": 2, "x": 2}}
    yield cube(levels.astype("i1"), _Unsigned="true", _FillValue=np.int8(-99)), whole, {}
    yield cube(levels > 0), whole, {}
    yield cube(np.where(levels == -99, np.int16(-9999), levels)), whole, {}

    unpacked = np.where(levels == -99, np.nan, levels * -0.25 + 3).astype("f4")
    unpacked[5, 2, 2] += 0.1
    yield cube(unpacked, {"dtype": "int16", **packing}), whole, {}
    yield cube(unpacked.astype("f2"), valid_range=[-4.0, 9.0]), whole, {}
    yield cube(levels.astype("f8"), missing_value=-99.0, **packing), whole, {}
    by_field = (levels * rng.uniform(1, 2, (48, 1, 1))).astype("f4")
    yield cube(by_field, valid_min=-90.0), lambda data: data.chunk(x=3), {}
    yield cube(by_field + 300, valid_range=[-50.0, 50.0]), whole, {}
    halved = {"dtype": "int8", "scale_factor": 0.5, "_Unsigned": "True"}
    yield cube((levels / 2).astype("f4"), halved), whole, {}

    # An undeclared fill behind thousands of masked values, and fields with a hidden step.
    wide = rng.normal(0, 9, (48, 6, 50))
    wide[:9], wide[20, 0, 0] = wide[:9] - 1e6, -9999
    yield cube(wide, valid_min=-1e5), whole, {"max_bins": 9}
    steps = rng.uniform(1, 2, (48, 1, 1))
    hidden = np.round(np.rint(rng.normal(0, 5, (48, 6, 50))) * steps, 1)
    yield cube(hidden), whole, {"max_bins": 9}
