"""Put the steps of one or many files in time order, each once."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from gpuscan._core.errors import warn
from gpuscan._read.archive.agreement import open_dim, same_values
from gpuscan._read.archive.member import Member
from gpuscan._read.archive.names import not_one_series, other_strand, short_names, unnumbered
from gpuscan._read.archive.paths import natural_key
from gpuscan._read.archive.reading import Placing
from gpuscan._read.archive.repeats import Differ, Steps
from gpuscan._read.times import Ticks, dates_in_names, to_dates, to_ticks

BAND = "band"
_ENCODING = ("units", "calendar")


@dataclass(frozen=True)
class Timeline:
    """The dimension that files run on along."""

    size: int
    placings: list[Placing]
    """Each member's."""

    coords: dict[str, xr.Variable]
    """Those that lie along it in the files."""


def with_one_time(members: Sequence[Member]) -> list[Member]:
    """The members with one name for time, and one that has it as a dimension first if any has."""
    lead = next((member for member in members if member.time_dim), members[0])
    renamed = []
    for member in [lead, *(member for member in members if member is not lead)]:
        pairs = (member.time_name, lead.time_name), (member.time_dim, lead.time_dim)
        renamed.append(member.renamed({old: new for old, new in pairs if old and new}))
    return renamed


def running_dim(members: Sequence[Member], strands: Sequence[Sequence[int]]) -> str | None:
    """The files' time dimension, or a new one if each is a step; None if there is no series."""
    first, dim = members[0], open_dim(members[0])
    if first.time_dim:
        return first.time_dim
    if len(members) == len(strands):
        return dim if dim == BAND else None
    # Bands and unlimited dimensions run on through the files, unless each file is one date.
    lengths = {member.array.shape[:1] for member in members}
    if dim and not (
        len(lengths) == 1
        and (all(m.ticks for m in members) or dates_in_names(_names(members), daily=True))
    ):
        return dim
    return "time" if "time" not in first.array.dims else "file"


def make_timeline(
    members: Sequence[Member], dim: str, strands: Sequence[Sequence[int]], differ: Differ
) -> Timeline:
    """Order each strand's steps, and line the strands up."""
    first, names = members[0], _names(members)
    lengths = [dict(zip(m.array.dims, m.array.shape, strict=True)).get(dim, 1) for m in members]
    owners = np.repeat(np.arange(len(members), dtype=np.int32), lengths)
    starts = np.cumsum([0, *lengths])
    steps = Steps(members, owners, np.arange(owners.size) - starts[owners], differ)
    coords = _joined_coords(members, dim)
    ticks, keys = _stated_times(members, lengths, coords)
    name = first.time_name if dim in first.array.dims and first.time_name else dim
    dates = _named_dates(members, names) if keys is None and len(members) > 1 else None
    orders = []
    for files in strands:
        if odd := other_strand([names[number] for number in files]):
            pair = members[files[0]].path, members[files[odd]].path
            what = "the band, level or member that their names give"
            raise not_one_series(*pair, what, [member.path for member in members])
        if keys is None:
            files = steps.by_name(_name_order(files, names, dates), names, dates)
        chosen = np.concatenate([np.arange(starts[n], starts[n + 1]) for n in files])
        orders.append(chosen if keys is None else steps.by_time(chosen, keys, name == dim))
    if dates is not None and set(lengths) == {1} and np.ptp(dates.values):
        ticks, keys = dates, dates.values
    if keys is not None and len(members) > 1:
        for order in orders:
            steps.check_turns(order, keys[order], names)
    if ticks is not None:
        attrs = first.coords[first.time_name].attrs if first.time_name else {}
        attrs = {key: value for key, value in attrs.items() if key not in _ENCODING}
        coords[name] = xr.Variable(dim, to_dates(ticks), attrs)

    at = np.full(owners.size, -1)
    lined_up = _lined_up([keys[order] for order in orders]) if keys is not None else None
    for number, order in enumerate(orders):
        at[order] = np.arange(order.size) if lined_up is None else lined_up[number]
    kept = np.flatnonzero(at >= 0)
    shown = kept[np.unique(at[kept], return_index=True)[1]]
    if len(orders) > 1:  # the others are each strand's own
        coords = {name: coords[name]} if lined_up and name in coords else {}
    if not np.array_equal(shown, np.arange(owners.size)):
        coords = {key: c.isel({dim: shown}, missing_dims="ignore") for key, c in coords.items()}
    placings = [_placing(at[start:stop]) for start, stop in itertools.pairwise(starts.tolist())]
    return Timeline(shown.size, placings, coords)


def _placing(at: np.ndarray) -> Placing:
    """Of a member whose steps stand at these places, or at -1 if they are left out."""
    if at.size == 1 and (place := at.item()) >= 0:
        return Placing(range(place, place + 1), range(1))
    return Placing.of(at[at >= 0], np.flatnonzero(at >= 0))


def with_dates(coords: dict[str, xr.Variable]) -> dict[str, xr.Variable]:
    """Decode whichever coordinates are still CF times and will decode."""
    decoded = dict(coords)
    for name, coordinate in coords.items():
        if coordinate.dtype.kind != "M" and (
            ticks := to_ticks(coordinate.values, coordinate.attrs)
        ):
            attrs = {key: value for key, value in coordinate.attrs.items() if key not in _ENCODING}
            decoded[name] = xr.Variable(coordinate.dims, to_dates(ticks), attrs)
    return decoded


def _names(members: Sequence[Member]) -> list[str]:
    return short_names([member.path for member in members])


def _joined_coords(members: Sequence[Member], dim: str) -> dict[str, xr.Variable]:
    coords, lead = {}, members[0]
    for name, first in lead.coords.items():
        parts = [member.coords[name] for member in members if name in member.coords]
        if dim not in lead.array.dims and name == lead.time_name:
            if len(parts) == len(members):
                coords[dim] = xr.Variable(dim, [part.values for part in parts], first.attrs)
        elif dim not in first.dims or any(part.dims != first.dims for part in parts):
            continue
        elif first.ndim > 1 and first.sizes[dim] and _is_fixed(parts, dim):  # as WRF's XLAT is
            coords[name] = first.isel({dim: 0})
        elif len(parts) == len(members):
            axis = first.get_axis_num(dim)
            kinds = {
                (
                    str(p.attrs.get("units")),
                    p.dtype.kind in "iuf",
                    p.shape[:axis],
                    p.shape[axis + 1 :],
                )
                for p in parts
            }
            if len(kinds) == 1:
                values = np.concatenate([part.values for part in parts], axis)
                coords[name] = xr.Variable(first.dims, values, first.attrs)
    return coords


def _is_fixed(parts: Sequence[xr.Variable], dim: str) -> bool:
    first = parts[0].isel({dim: 0}).values
    ends = [part.isel({dim: -1}).values for part in parts if part.sizes[dim]]
    return all(same_values(first, end) for end in ends)


def _stated_times(
    members: Sequence[Member], lengths: list[int], coords: dict[str, xr.Variable]
) -> tuple[Ticks | None, np.ndarray | None]:
    """The dates of all steps, and keys to sort and compare them by, where the files tell."""
    first = members[0]
    dated = [m.ticks for m, n in zip(members, lengths, strict=True) if m.ticks and n]
    ticks, keys = None, None
    if dated and sum(each.values.size for each in dated) == sum(lengths):
        keys = np.concatenate([each.values for each in dated])
        calendars = sorted({each.calendar for each in dated})
        ticks = Ticks(keys, calendars[0])
    elif first.time_dim and first.time_name in coords:
        values = coords[first.time_name].values
        starts = {member.coords[first.time_name].values[:1].tobytes() for member in members}
        # Counters that start again in every file are no times.
        if values.dtype.kind in "iuf" and (len(starts) > 1 or len(members) == 1):
            keys = values
    if keys is not None and keys.size > 2 and (keys == keys[0]).all():
        if ticks is not None:
            warn(
                f"Every step of {first.path} has the same time, so times are ignored and all kept."
            )
        return None, None
    return ticks, keys


def _named_dates(members: Sequence[Member], names: Sequence[str]) -> Ticks | None:
    """The date of each file, from its global attributes or else its name."""
    starts = [int(member.start.values[0]) for member in members if member.start]
    if len(set(starts)) == len(members):
        return Ticks(np.array(starts))
    return dates_in_names(names) or dates_in_names(names, daily=True)


def _name_order(files: Sequence[int], names: Sequence[str], dates: Ticks | None) -> list[int]:
    order = list(files)
    if len({unnumbered(names[number]) for number in files}) == 1:
        order.sort(key=lambda number: natural_key(names[number]))
    return order if dates is None else sorted(order, key=lambda number: dates.values[number])


def _lined_up(strands: Sequence[np.ndarray]) -> list[np.ndarray] | None:
    """The place of each strand's times among those of all; None if some do not ascend.

    Times count as one if they differ by far less than a step, as those of a scene's channels do.
    """
    gaps = np.concatenate([np.diff(times) for times in strands])
    if len(strands) == 1 or not (gaps > 0).all():
        return None
    times = np.unique(np.concatenate(strands))
    merged = times[np.r_[True, np.diff(times) > (gaps.min() / 10 if gaps.size else 0)]]
    places = [np.searchsorted(merged, own, "right") - 1 for own in strands]
    if all((np.diff(own) > 0).all() for own in places):
        return places
    return [np.searchsorted(times, own) for own in strands]
