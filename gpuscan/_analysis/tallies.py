"""Counts and medians over a set of pixels that come in parts: a whole map, a level or a window."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gpuscan._analysis.median import RunningMedian
from gpuscan._core.flag import Cause, Flag, Impact

Figures = Mapping[str, np.ndarray]
"""Some figures of the pixels that were judged."""

_TELLING_SHARE = 0.01
"""Fewer harmed pixels than this may be false alarms, and do not speak for the data."""

_OF_A_STEP = ("effective_step", "step_share", "coarseness")


@dataclass(frozen=True)
class Precision:
    """The judged pixels by impact, and their median figures."""

    impacts: dict[str, int]
    effective_step: float | None
    coarseness: float | None


@dataclass(frozen=True)
class Finding:
    """The commonest cause, among the harmed pixels if they are enough, and its median figures."""

    harmed: bool
    cause: str
    pixels: int
    effective_step: float
    step_share: float
    coarseness: float
    rms_error: float
    alike: bool
    """Whether nearly all of the pixels that it speaks for have this cause and this step."""


class Tally:
    """What a row of a summary needs."""

    def __init__(self) -> None:
        self.judged = self.rounded = 0
        self._impacts = np.zeros(Impact.moments + 1, np.int64)
        self._medians: dict[str, RunningMedian] = defaultdict(RunningMedian)

    def add(self, figures: Figures) -> None:
        """Count some more pixels."""
        self.judged += figures["flag"].size
        self.rounded += int(np.count_nonzero(figures["flag"] == Flag.rounded))
        for name in {"step", "effective_step", "coarseness"} & figures.keys():
            self._medians[name].add(figures[name])
        if "impact" in figures:
            self._impacts += np.bincount(figures["impact"].astype(np.uint8), minlength=256)[:3]

    def settle(self) -> None:
        """Free what only more pixels would need."""
        for median in self._medians.values():
            median.settle()

    def median(self, name: str) -> float | None:
        """Of ``step``, ``effective_step`` or ``coarseness``."""
        return self._medians[name].value()

    def precision(self) -> Precision:
        """The figures of precision."""
        impacts = {Impact(code).name: int(count) for code, count in enumerate(self._impacts)}
        return Precision(impacts, self.median("effective_step"), self.median("coarseness"))


class Causes:
    """The medians of each cause, for harmed pixels and for the others."""

    def __init__(self) -> None:
        self._groups: dict[tuple[bool, Cause], dict[str, RunningMedian]] = {}

    def add(self, figures: Figures) -> None:
        """Count some more pixels."""
        keys = 2 * figures["cause"].astype(np.intp) + (figures["impact"] != Impact.negligible)
        for key in np.flatnonzero(np.bincount(keys)).tolist():
            empty = {name: RunningMedian() for name in _OF_A_STEP}
            chosen = keys == key
            for name, median in self._groups.setdefault(_group(key), empty).items():
                median.add(figures[name][chosen])

    def counts(self) -> dict[str, int]:
        """The pixels of each cause that occurs, commonest first."""
        counts: dict[str, int] = defaultdict(int)
        for group in sorted(self._groups, key=lambda group: group[1]):
            counts[group[1].name] += self._size(group)
        return dict(sorted(counts.items(), key=lambda item: -item[1]))

    def finding(self) -> Finding | None:
        """None if nothing was judged."""
        if not self._groups:
            return None
        harmed = sum(self._size(group) for group in self._groups if group[0])
        telling = harmed >= _TELLING_SHARE * sum(map(self._size, self._groups))
        return self._of([group for group in self._groups if group[0] == telling])

    def _of(self, groups: list[tuple[bool, Cause]]) -> Finding:
        group = max(sorted(groups), key=self._size)
        step, share, coarseness = (median.value() or 0.0 for median in self._groups[group].values())
        figures = step, share, coarseness, rms_error(step, share)
        low, high = (self._groups[group]["effective_step"].value(q) or 0.0 for q in (0.05, 0.95))
        alike = high <= 1.1 * low and self._size(group) >= 0.9 * sum(map(self._size, groups))
        return Finding(group[0], group[1].name, self._size(group), *figures, alike)

    def _size(self, group: tuple[bool, Cause]) -> int:
        return self._groups[group]["coarseness"].size


def rms_error(step: float, share: float) -> float:
    """What rounding a share of the samples to a step adds to a record."""
    return step * math.sqrt(share / 12)


def _group(key: int) -> tuple[bool, Cause]:
    return bool(key % 2), Cause(key // 2)
