"""Masks and packing for arrays that the user opened, from the attributes that they still have."""

import math
import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gpuscan._errors import GpuscanWarning, InputError
from gpuscan._io.attrs import STORAGE, canonical
from gpuscan._io.decoder import Decoder, Target, common_target, make_decoder
from gpuscan._io.masks import Mask, Number, netcdf_fill
from gpuscan._io.variable import lazy_values, source_of
from gpuscan._packing import Packing

_PACKING = ("scale_factor", "add_offset")
_IN_STORED_UNITS = ("valid_range", "valid_min", "valid_max", "flag_values")


def as_stored(data: xr.DataArray) -> tuple[xr.DataArray, Packing | None]:
    """Apply, lazily, the masks that an array's attributes still declare; see ``Packing``."""
    source = source_of(data)
    if source is not None and not STORAGE & data.attrs.keys():
        return _with(data, lazy_values(source, physical=False)), source.packing
    attrs = canonical(data.attrs)
    try:
        if data.dtype.kind == "f" and not attrs.keys() & _PACKING:
            return _as_decoded(data, attrs)
        encoding = {key: data.encoding[key] for key in ("_Unsigned",) if key in data.encoding}
        default_fill = _default_fill(data, data.dtype)
        decoder = make_decoder(data.dtype, encoding | attrs, None, default_fill)
    except InputError as error:
        raise InputError(f"Cannot decode {data.name or 'the data'}: {error}.") from error
    target = common_target([decoder])
    if not decoder.masks and decoder.packing == Packing() and decoder.dtype.kind == data.dtype.kind:
        return data, None
    return _mapped(
        data, partial(_decode, decoder=decoder, target=target), target.dtype
    ), target.packing


def _as_decoded(data: xr.DataArray, attrs: dict[str, Any]) -> tuple[xr.DataArray, Packing | None]:
    """Floats, which xarray may have unpacked and partly masked."""
    encoding = {key: value for key, value in data.encoding.items() if key in STORAGE}
    written = np.dtype(
        data.encoding.get("rasterio_dtype") or data.encoding.get("dtype", data.dtype)
    )
    if written.kind not in "iuf":
        written = data.dtype
    from_file = "dtype" in data.encoding or bool(encoding.keys() & _PACKING)
    if not from_file:
        attrs = _without_stale_masks(data, attrs)
    # xarray unpacks in CF's sense whatever the file meant, and has applied _FillValue.
    declared = {key: value for key, value in (encoding | attrs).items() if key != "calibrated_nt"}
    default_fill = None if encoding.get("_FillValue") is not None else _default_fill(data, written)
    if "_FillValue" not in attrs:
        declared.pop("_FillValue", None)
    decoder = make_decoder(written, declared, None, default_fill)
    packing = decoder.packing if written.kind != "f" else None
    if packing is not None:
        _warn_of_merged_levels(data, packing)
    # xarray heeds only the lower-case "true".
    wrapped = decoder.dtype.kind == "u" != written.kind and encoding.get("_Unsigned") != "true"
    floats = np.dtype(np.float32 if data.dtype.itemsize <= 4 else np.float64)
    masks = [_physical(mask, decoder, floats) for mask in decoder.masks if not math.isnan(mask.low)]
    if not masks and not wrapped:
        return data, packing
    remask = Decoder(floats, Packing(), tuple(masks))
    function = partial(
        _decode,
        decoder=remask,
        target=Target(floats, None),
        wrap=decoder if wrapped else None,
        doubtful=not from_file,
    )
    return _mapped(data, function, floats), packing


def _default_fill(data: xr.DataArray, written: np.dtype) -> Number | None:
    """Integers have one only in a netCDF file; elsewhere -32767 and 65535 may be data."""
    encoding = data.encoding
    if written.kind == "f":
        return netcdf_fill(written) if "dtype" in encoding or data.attrs else None
    from_netcdf = "source" in encoding and "rasterio_dtype" not in encoding
    return netcdf_fill(written) if from_netcdf else None


def _without_stale_masks(data: xr.DataArray, attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Arithmetic drops the packing but keeps ranges in packed units, which would mask wrongly."""
    packed = [
        key
        for key in _IN_STORED_UNITS
        if getattr(attrs.get(key), "dtype", None) in (np.int8, np.uint8, np.int16, np.uint16)
    ]
    if not packed or (data.chunks is None and not (data.values % 1 > 0).any()):
        return dict(attrs)
    warnings.warn(
        f"The {packed[0]} of {data.name or 'the data'} is in packed units, but the array has lost "
        "its packing, so it is not applied; open the file with gpuscan.open_variable, which masks "
        "first.",
        GpuscanWarning,
        stacklevel=5,
    )
    return {key: value for key, value in attrs.items() if key not in packed}


def _warn_of_merged_levels(data: xr.DataArray, packing: Packing) -> None:
    if data.dtype == np.float32 and np.spacing(np.float32(abs(packing.offset))) > abs(
        packing.scale
    ):
        warnings.warn(
            f"{data.name or 'The data'} was unpacked to float32, which merges levels "
            f"{abs(packing.scale):g} apart near {packing.offset:g}; open it with "
            "gpuscan.open_variable, or with mask_and_scale=False.",
            GpuscanWarning,
            stacklevel=5,
        )


def _physical(mask: Mask, decoder: Decoder, floats: np.dtype) -> Mask:
    """A mask on stored values as one on the floats that they were unpacked to."""
    scale, offset, _ = decoder.packing
    low, high = sorted((mask.low * scale + offset, mask.high * scale + offset))
    slack = [0.0, 0.0]
    if decoder.packing != Packing():
        error = 2 * float(np.finfo(floats).eps)
        slack = [
            error * (abs(end) + abs(offset)) if math.isfinite(end) else 0 for end in (low, high)
        ]
    if decoder.dtype.kind != "f":
        slack = [abs(scale) / 2 if mask.outside else min(each, abs(scale) / 2) for each in slack]
    with np.errstate(over="ignore"):
        low, high = (float(floats.type(end)) for end in (low - slack[0], high + slack[1]))
    return mask._replace(low=low, high=high)


def _decode(
    values: Any,
    decoder: Decoder,
    target: Target,
    wrap: Decoder | None = None,
    doubtful: bool = False,
) -> np.ndarray:
    if hasattr(values, "__cuda_array_interface__"):
        values = values.get()
    values = np.asarray(values)
    if wrap is not None:
        scale, offset, _ = wrap.packing
        levels = np.rint((values.astype(np.float64) - offset) / scale)
        values = (levels % 2 ** (8 * wrap.dtype.itemsize) * scale + offset).astype(target.dtype)
    decoded, masked = decoder.decode(values, target)
    if doubtful and masked["valid_range"] > 0.9 * np.count_nonzero(np.isfinite(values)):
        warnings.warn(
            "Nearly all of the data lies outside its valid_range and is masked; if its units were "
            "changed, delete that attribute, and valid_min and valid_max.",
            GpuscanWarning,
            stacklevel=2,
        )
    return decoded


def _mapped(data: xr.DataArray, function: Any, dtype: np.dtype) -> xr.DataArray:
    if data.chunks is None:
        return _with(data, function(data.data))
    meta = np.empty((0,) * data.ndim, dtype)
    return _with(data, data.data.map_blocks(function, meta=meta))


def _with(data: xr.DataArray, values: Any) -> xr.DataArray:
    """The array with decoded values, and without the attributes that must not apply twice."""
    decoded = data.copy(deep=False, data=values)
    decoded.attrs = {
        key: value for key, value in canonical(data.attrs).items() if key not in STORAGE
    }
    decoded.encoding = {
        key: data.encoding[key] for key in ("grid_mapping",) if key in data.encoding
    }
    return decoded
