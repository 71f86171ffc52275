"""Sum up a comparison, in figures, in a sentence and for a gate."""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gpuscan._analysis import verdict
from gpuscan._analysis.gate import Count, exceeded
from gpuscan._analysis.median import RunningMedian
from gpuscan._analysis.pieces import pieces_of
from gpuscan._analysis.summary import Summary
from gpuscan._core.figures import COMPARED
from gpuscan._core.flag import Flag, Harm, Impact
from gpuscan._core.words import counted, percent, quantity
from gpuscan._geo.axes import WINDOW
from gpuscan._geo.places import naming_coordinate, plain_value
from gpuscan._geo.planes import plane_dims
from gpuscan._options.gate import Gate
from gpuscan._scan.provenance import layout_options_of, stored

HARM_WORDS = {
    "mask": "changes which samples are missing",
    "moments": "harms moments",
    "quantiles": "harms quantiles",
    "rounded": "is newly flagged by the paper's test",
}


@dataclass(frozen=True)
class Errors:
    """Some pixels of a comparison. The errors are None where no sample is valid in both."""

    judged: int
    harms: dict[str, int]
    max_error: float | None
    rms_error: float | None
    bias: float | None
    """Like ``rms_error``, with each pixel weighing the same."""
    relative_error: float | None
    """The median over the judged pixels."""
    mask_changed: int
    unjudged_changed: int
    """Pixels that differ, but whose original has no σ to weigh that against."""
    before: dict[str, int]
    after: dict[str, int]
    """The judged pixels that are ``rounded``, and those of each impact."""


@dataclass(frozen=True)
class Findings:
    """A whole comparison, and each of its windows and levels."""

    units: str
    sizes: dict[str, float] | None
    whole: Errors
    windows: dict[Any, Errors] | None
    levels: dict[str, Errors] | None


def findings_of(result: xr.Dataset) -> Findings:
    """Read a comparison, a piece at a time."""
    windowed, plane = layout_options_of(result)["by"] is not None, plane_dims(result.flag)
    along: dict[Hashable, dict[int, _Sums]] = {
        dim: defaultdict(_Sums)
        for dim, size in result.flag.sizes.items()
        if (dim == WINDOW and windowed) or (dim not in plane and size > 1)
    }
    whole = _Sums()
    for box, piece in pieces_of(result[["flag", "impact", *COMPARED]]):
        maps = {str(name): variable.values for name, variable in piece.data_vars.items()}
        whole.add(maps)
        for dim, sums in along.items():
            axis = piece.flag.dims.index(dim)
            for place, at in enumerate(range(box[dim].start, box[dim].stop)):
                sums[at].add({name: values.take(place, axis) for name, values in maps.items()})
    rows = {
        dim: [
            (plain_value(label), sums[at].errors())
            for at, label in enumerate(naming_coordinate(result.flag, dim).values)
        ]
        for dim, sums in along.items()
    }
    windows = dict(rows.pop(WINDOW)) if windowed else None
    levels = {f"{dim}={label}": errors for dim, each in rows.items() for label, errors in each}
    units = str(result["max_error"].attrs.get("units", ""))
    return Findings(units, stored(result, "sizes", None), whole.errors(), windows, levels or None)


def answer(name: str, findings: Findings) -> str:
    """One plain sentence."""
    whole = findings.whole
    if not (whole.max_error or whole.mask_changed):
        if whole.max_error is None:
            return f"Neither {name} nor its copy has a valid sample."
        return f"The copy of {name} is exact."
    harms = [
        f"{words} in {percent(whole.harms[harm] / whole.judged)}"
        for harm, words in HARM_WORDS.items()
        if whole.harms[harm]
    ]
    if harms:
        *others, last = harms
        effect = f"{', '.join(others)}{' and ' * bool(others)}{last} of the judged pixels"
    else:
        effect = "makes no judged pixel worse" if whole.judged else "has no pixel to judge"
    if whole.rms_error:
        effect += f"; its rms error is {quantity(whole.rms_error, findings.units, 3)}"
    if whole.unjudged_changed:
        effect += f"; it also changes {counted(whole.unjudged_changed, 'pixel')} not judged"
    return f"The copy of {name} {effect}."


def opening(name: str, result: xr.Dataset, summary: Summary) -> str | None:
    """The answer of any result. A copy may have lost much, and still look clean by itself."""
    if "harm" in result:
        return answer(name, findings_of(result))
    return verdict.answer(name, summary)


def failure(name: str, findings: Findings, gate: Gate) -> str | None:
    """A sentence if too many pixels have the harm that the gate names, or a graver one."""
    least = Harm[gate.fail_on]
    counts = [
        Count(window, sum(n for harm, n in part.harms.items() if Harm[harm] >= least), part.judged)
        for window, part in (findings.windows or {None: findings.whole}).items()
    ]
    return exceeded(name, counts, gate, "are worse in the copy")


class _Sums:
    def __init__(self) -> None:
        self._counts: Counter[tuple[str, str]] = Counter()
        self._relative = RunningMedian()
        self._pixels = self._mask = self._unjudged = 0
        self._largest = self._norm = self._bias = 0.0

    def add(self, maps: Mapping[str, Any]) -> None:
        maps = {name: np.ravel(values) for name, values in maps.items()}
        judged, known = maps["harm"] != Harm.not_judged, ~np.isnan(maps["rms_error"])
        for harm in Harm:
            self._counts["harms", harm.name] += int((maps["harm"] == harm).sum())
        for side, prefix in ("before", "original_"), ("after", ""):
            flags, impacts = maps[f"{prefix}flag"][judged], maps[f"{prefix}impact"][judged]
            self._counts[side, "rounded"] += int((flags == Flag.rounded).sum())
            for impact in Impact:
                self._counts[side, impact.name] += int((impacts == impact).sum())
        self._relative.add(maps["relative_error"][~np.isnan(maps["relative_error"])])
        self._pixels += int(known.sum())
        self._mask += int(maps["n_mask_changed"].sum())
        self._unjudged += int((maps["max_error"][~judged] > 0).sum())
        self._largest = float(maps["max_error"][known].max(initial=self._largest))
        self._norm = float(np.hypot.reduce(maps["rms_error"][known], initial=self._norm))
        self._bias += float(maps["bias"][known].sum())

    def errors(self) -> Errors:
        def counts(of: str, *names: str) -> dict[str, int]:
            return {name: self._counts[of, name] for name in names}

        harms, pixels = counts("harms", "none", *HARM_WORDS), self._pixels
        kinds = "rounded", "negligible", "quantiles", "moments"
        return Errors(
            judged=sum(harms.values()),
            harms=harms,
            max_error=self._largest if pixels else None,
            rms_error=self._norm / math.sqrt(pixels) if pixels else None,
            bias=self._bias / pixels if pixels else None,
            relative_error=self._relative.value(),
            mask_changed=self._mask,
            unjudged_changed=self._unjudged,
            before=counts("before", *kinds),
            after=counts("after", *kinds),
        )
