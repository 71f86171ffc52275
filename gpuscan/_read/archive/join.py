"""Make one source of its files' members: place them, select, and describe the whole."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr

from gpuscan._core.boxes import grown
from gpuscan._core.errors import InputError, warn
from gpuscan._options.reading import ReadOptions
from gpuscan._read.archive.agreement import open_dim
from gpuscan._read.archive.member import Member
from gpuscan._read.archive.mosaic import Mosaic, make_mosaic
from gpuscan._read.archive.names import not_one_series
from gpuscan._read.archive.reading import Part, Placing, Reading, size_of
from gpuscan._read.archive.selection import select, selected_coords
from gpuscan._read.archive.timeline import (
    BAND,
    make_timeline,
    running_dim,
    with_dates,
    with_one_time,
)
from gpuscan._read.decoding.attrs import STORAGE
from gpuscan._read.decoding.decoder import Target, common_target, same_lattice
from gpuscan._read.decoding.masks import FILLS
from gpuscan._read.formats import UnreadableError
from gpuscan._read.formats.limits import check_size
from gpuscan._read.formats.quantization import Quantization
from gpuscan._read.source import Source, Stored

_USED_UP = STORAGE | {"coordinates", "grid_mapping", "actual_range"}
_COMPARED_VALUES = 1 << 21
_LEAST_FILLED = 0.02


def join(members: Sequence[Member], options: ReadOptions) -> Source:
    """The source of members that agree."""
    members = with_one_time(members)
    mosaic = make_mosaic(members)
    time = running_dim(members, mosaic.strands)
    sizes, coords, parts = _placed(members, mosaic, time)
    array, dims = members[0].array, list(sizes)
    if time == BAND:  # a raster's bands are its times
        time = dims[dims.index(BAND)] = "time"
        coords |= {
            name: xr.Variable(time, each.values, each.attrs)
            for name, each in coords.items()
            if each.dims == (BAND,)
        }
    attrs = {key: value for key, value in array.attrs.items() if key not in _USED_UP}
    shape, coords = list(sizes.values()), with_dates(coords)

    dropped: set[int] = set()
    if options.sel:
        whole = xr.DataArray(np.broadcast_to(np.uint8(0), shape), coords, dims, array.path, attrs)
        whole, kept, singles = select(whole, options.sel)
        for dim, places in kept.items():
            axis = dims.index(dim)
            parts, shape[axis] = _selected(parts, axis, places, shape[axis]), places.size
        dropped = {dims.index(dim) for dim in singles - {time}}
        coords = selected_coords(whole, kept, {dims[axis] for axis in dropped})
    sizes = {dim: shape[axis] for axis, dim in enumerate(dims) if axis not in dropped}
    check_size(array.path, sizes, time)  # type: ignore[arg-type]

    # Only the files that are still wanted decide the type, and the order they are read in.
    samples = [*map(size_of, parts)]
    used = [number for number, count in enumerate(samples) if count]
    if not used:
        raise InputError("No file holds what --sel asks for; widen the selection.")
    if time is not None:
        used.sort(key=lambda number: parts[number].placings[dims.index(time)].at[0])
    strands = [[members[n] for n in own if samples[n]] for own in mosaic.strands]
    members, parts = [members[number] for number in used], [parts[number] for number in used]
    repacked = any(map(_warn_of_repacking, filter(None, strands)))
    quantization = tuple(dict.fromkeys(each for m in members for each in m.quantization))
    _warn_of_uneven_rounding(members[0].array.path, quantization)
    any(map(_warn_of_other_fills, filter(None, strands)))
    any(map(_warn_of_other_quantities, filter(None, strands)))
    _pass_on_notes(members)
    gaps = sum(samples) < math.prod(shape)
    decoders = {id(member.decoder): member.decoder for member in members}
    target = common_target([*decoders.values()], bool(options.where) or gaps)
    placeholder = np.broadcast_to(target.dtype.type(0), list(sizes.values()))
    header = xr.DataArray(placeholder, coords, list(sizes), array.path, attrs)
    for name, coordinate in header.coords.items():
        if {"grid_mapping_name", "crs_wkt", "spatial_ref"} & coordinate.attrs.keys():
            header.encoding.setdefault("grid_mapping", name)

    first, axes = members[0], [axis for axis in range(len(dims)) if axis not in dropped]
    reading = Reading(tuple(parts), target, frozenset(dropped))
    return Source(
        header,
        reading,
        target.packing,
        tuple(_chunks(members, parts, axis, shape[axis]) for axis in axes),
        any(member.array.chunks is not None for member in members),
        tuple(member.path for member in members),
        stored=Stored(first.format, first.array, first.decoder, repacked),
        quantization=quantization,
        declared_step=reading.declared_step,
    )


def _placed(
    members: Sequence[Member], mosaic: Mosaic, time: str | None
) -> tuple[dict[str, int], dict[str, xr.Variable], list[Part]]:
    """The sizes and coordinates of the joined variable, and each member's part in it."""
    first = members[0]
    dims = [time] if time and time not in first.array.dims else []
    dims += first.array.dims
    dims[(time in dims[:1]) : (time in dims[:1])] = mosaic.layers
    sizes, coords, placings = dict(mosaic.sizes), dict(mosaic.coords), dict(mosaic.placings)
    if (spare := open_dim(first)) and spare != time:
        sizes[spare] = length = first.array.shape[0]
        placings[spare] = [Placing(range(length), range(length))] * len(members)
        coords |= {name: each for name, each in first.coords.items() if spare in each.dims}

    def part(number: int, step: int | None = None) -> Part:
        member = members[number]
        own = [
            placings[dim][number]
            if step is None or dim != time
            else Placing(range(1), range(step, step + 1))
            for dim in dims
        ]
        axes = tuple(map(dims.index, member.array.dims))
        reading = member.array.path, member.decoder, member.companions, member.is_view
        return Part(member.location, *reading, member.direct, axes, tuple(own))

    _check_filled(first, sizes)
    if time is not None:
        timeline = make_timeline(
            members, time, mosaic.strands, lambda a, i, b, j: _differ(part(a, i), part(b, j))
        )
        sizes[time], placings[time] = timeline.size, timeline.placings
        if time not in first.array.dims:
            coords.pop(first.time_name or time, None)
        coords |= {
            name: each
            for name, each in timeline.coords.items()
            if all(sizes[str(dim)] == size for dim, size in each.sizes.items())
        }
    _check_filled(first, sizes)
    parts = [part(number) for number in range(len(members))]
    if sum(map(size_of, parts)) < _LEAST_FILLED * math.prod(sizes.values()):
        other = members[mosaic.strands[-1][-1]]
        apart = [d for d in mosaic.sizes if len({*map(id, placings[d])}) > 1]
        what = f"{' and '.join(apart)}, and hardly any files agree"
        raise not_one_series(first.path, other.path, what, [member.path for member in members])
    order = {name: place for place, name in enumerate(first.coords)}
    coords = dict(sorted(coords.items(), key=lambda item: order.get(item[0], len(order))))
    return {dim: sizes[dim] for dim in dims}, coords, parts


def _check_filled(first: Member, sizes: dict[str, int]) -> None:
    if empty := [dim for dim, size in sizes.items() if not size]:
        raise InputError(
            f"{first.array.path} in {first.path} is empty, as {empty[0]} has length 0; "
            "give a file that holds data."
        )


def _differ(one: Part, other: Part) -> bool:
    """Whether two fields differ by more than float32's error; of large ones, in the middle."""
    extent = [int(at[-1] - at[0]) + 1 for at, _ in one.placings]
    window = grown([1] * len(extent), extent, _COMPARED_VALUES)
    starts = [
        at[0] + (n - w) // 2 for (at, _), n, w in zip(one.placings, extent, window, strict=True)
    ]
    box = tuple(slice(start, start + size) for start, size in zip(starts, window, strict=True))
    try:
        a, b = (Reading((part,), Target(np.dtype(float), None))(box)[0] for part in (one, other))
    except UnreadableError:  # for the scan, or the search for damage, to report
        return False
    return not (np.isclose(a, b, rtol=2e-7, atol=0) | np.isnan(a) | np.isnan(b)).all()


def _selected(parts: Sequence[Part], axis: int, kept: np.ndarray, size: int) -> list[Part]:
    """The parts once only these places along an axis are kept, in this order."""
    moves = np.full(size, -1)
    moves[kept] = np.arange(kept.size)
    new = {}
    for key, (at, taken) in {id(p.placings[axis]): p.placings[axis] for p in parts}.items():
        places = moves[np.asarray(at, int)]
        new[key] = Placing.of(places[places >= 0], np.asarray(taken)[places >= 0])
    return [
        part._replace(placings=(*own[:axis], new[id(own[axis])], *own[axis + 1 :]))
        for part in parts
        for own in [part.placings]
    ]


def _chunks(
    members: Sequence[Member], parts: Sequence[Part], axis: int, size: int
) -> tuple[int, ...]:
    """The stored chunks along an axis, of the first part in each place. A plain file is one."""
    found: dict[int, tuple[Placing, int]] = {}
    for member, part in zip(members, parts, strict=True):
        lengths = dict(zip(part.axes, member.array.chunks or member.array.shape, strict=True))
        placing = part.placings[axis]
        longest = found.get(id(placing), (placing, 1))[1]
        found[id(placing)] = placing, max(longest, lengths.get(axis, 1))
    (at, taken), length = next(iter(found.values()))
    if isinstance(at, range) and isinstance(taken, range) and at == taken == range(size):
        return (length,) * (size // length) + (size % length,) * bool(size % length)
    owners, chunks = np.full(size, -1), np.zeros(size, int)
    for key, ((at, taken), length) in reversed(list(enumerate(found.values()))):
        owners[np.asarray(at)], chunks[np.asarray(at)] = key, np.asarray(taken) // length
    breaks = np.flatnonzero(np.diff(owners) | np.diff(chunks)) + 1
    return tuple(np.diff(np.r_[0, breaks, size]).tolist())


def _pass_on_notes(members: Sequence[Member]) -> None:
    """What the readers warn of, once for all the files."""
    for note, path in {note: m.path for m in reversed(members) for note in m.array.notes}.items():
        warn(f"{path} {note}.")
    periods = {names for member in members for names in member.array.periods}
    if periods and not set.intersection(*map(set, periods)):
        path, names = members[0].array.path, sorted({names[-1] for names in periods})
        warn(
            f"{path} mixes statistics over different periods ({', '.join(names[:6])}); for one "
            f"alone, give for example --var {path}/{names[0]}."
        )


def _warn_of_other_fills(members: Sequence[Member]) -> bool:
    """A fill that only some files declare is probably in the others too."""
    kinds = {member.decoder: member for member in reversed(members)}
    fills = {
        (mask.low, decoder.dtype): member
        for decoder, member in kinds.items()
        for mask in decoder.masks
        if mask.rule in FILLS and not math.isnan(mask.low)
    }
    for (code, dtype), member in fills.items():
        for decoder, other in kinds.items():
            if decoder.dtype == dtype and not any(m.hits(np.array(code)) for m in decoder.masks):
                typed = str(dtype.type(code)).removesuffix(".0")
                warn(
                    f"The files' fills differ: {member.path} masks {typed} and {other.path} does "
                    f"not. Each is read by its own; if it is a fill in all, use --missing {typed}."
                )
                return True
    return False


def _warn_of_other_quantities(members: Sequence[Member]) -> bool:
    """No refusal, as a new version of a product may only put it more exactly."""
    names = {str(m.array.attrs.get("standard_name", "")): m.path for m in reversed(members)}
    names.pop("", None)
    if len(names) > 1:
        (one, first), (other, second), *_ = reversed(names.items())
        warn(f"{first} holds {one} and {second} holds {other}; they are judged as one series.")
    return len(names) > 1


def _warn_of_uneven_rounding(name: str, declared: Sequence[Quantization]) -> None:
    uneven = [each for each in declared if each.step is None or each.in_blocks]
    if sized := [each for each in uneven if each.step or each.bits is not None or each.digits]:
        how = "differs from block to block" if sized[0].in_blocks else "is relative to the value"
        warn(
            f"{name} declares {sized[0].words}. That rounding {how}, so the paper's test and its "
            "step understate it; go by the impact."
        )
    elif uneven:
        warn(
            f"{name} declares {uneven[0].words}, which may do harm and leave no step to find; "
            "'gpuscan compare' measures it against the original."
        )


def _warn_of_repacking(members: Sequence[Member]) -> bool:
    first = members[0]
    packings = [member.array.lattice or member.decoder.packing for member in members]
    other = next(
        (
            m
            for m, each in zip(members, packings, strict=True)
            if not same_lattice(each, packings[0])
        ),
        None,
    )
    if other is not None:
        where = f"between files ({first.path} and {other.path})"
    elif inner := next((member for member in members if member.array.repacked), None):
        where = f"between the {'messages' if inner.format == 'GRIB' else 'bands'} of {inner.path}"
    else:
        return False
    warn(
        f"The packing of {first.array.path} varies {where}, which hides rounding from the "
        "paper's test; go by the impact, and see 'gpuscan fields' for each field's step."
    )
    return True
