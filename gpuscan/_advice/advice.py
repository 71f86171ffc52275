"""What ``advise`` returns, and how it reads."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from gpuscan._advice.ladder import MOST_BITS
from gpuscan._core.words import counted, worth_saying

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from gpuscan.plot._advice import Ladder


@dataclass(frozen=True, repr=False, eq=False)
class Advice:
    """What precision is enough. docs/precision.md describes each attribute; print it for words."""

    step: float | None
    bits: int | None
    encoding: dict[str, Any]
    keepbits: int | None
    digits: int | None
    sizes: dict[str, float]
    recipes: dict[str, dict[str, str]]
    table: pd.DataFrame
    levels: pd.DataFrame | None
    keep: str
    record_length: int
    median_valid: int
    tolerance: float
    flagged_share: float
    harmed_share: float
    rounded_step: float | None
    source_step: float | None
    for_source: bool
    n_pixels: int
    n_sampled: int
    units: str

    @property
    def estimated(self) -> bool:
        """Whether the data is too coarse as it is, so that ``bits_short`` rests on dithering it."""
        return self.rounded_step is not None

    @property
    def bits_short(self) -> float | None:
        """An estimate of the bits that the data lacks: 0 if it passes, None if no step does."""
        if self.rounded_step is None:
            return 0.0
        if self.source_step is None:
            return None
        return max(0.0, math.log2(self.rounded_step / self.source_step))

    @property
    def smallest(self) -> str | None:
        """Which of ``packing``, ``keepbits`` and ``digits`` compressed the sample best."""
        return min(self.recipes, key=self.sizes.__getitem__, default=None)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the share of pixels that count against each step."""
        from gpuscan.plot._advice import draw_ladder

        return draw_ladder(ladder_of(self), ax)

    def __repr__(self) -> str:
        return "\n".join([*self._as_it_is(), *self._what_is_enough(), *self._scope()])

    def _as_it_is(self) -> Iterator[str]:
        share, word = self.flagged_share, "flagged"
        if self.keep != "paper":
            share, word = self.harmed_share, f"harmed in their {self.keep}"
        elif self.estimated and not self.for_source:
            word = f"flagged and {self.harmed_share:.1%} harmed"
        found = f"As it is, {share:.1%} of the judged pixels are {word}"
        if self.rounded_step is None:
            within = f"within the tolerance of {100 * self.tolerance:g}%"
            yield f"{found}, {within if share <= self.tolerance else 'for a value that repeats'}."
            return
        step = self._amount(self.rounded_step, 3)
        yield f"{found}: the data is already rounded, to about {step}."
        if self.bits_short:
            yield f"It is about {self.bits_short:.1f} bits short (an estimate, made by dithering)."
        yield "Storing the rounded values again more finely restores nothing."

    def _what_is_enough(self) -> Iterator[str]:
        limit = f"at most {100 * self.tolerance:g}% {spoilt_word(self)}"
        limit += " on any level" * (self.levels is not None)
        if self.step is None:
            yield (
                f"No step that fits its range into {MOST_BITS} bits leaves {limit}; "
                f"store {self.encoding['dtype']}."
            )
        else:
            step = f"step of {self._amount(self.step)} (2^{math.log2(self.step):.0f})"
            size = f"{self.bits} bits, stored as {self.encoding['dtype']}"
            if self.for_source:
                yield f"The unrounded source would need a {step}: {size}."
            else:
                yield f"A {step} is enough, with {limit}: {size}."
        floats = [f"keepbits={self.keepbits} (mantissa bits)"] * (self.keepbits is not None)
        floats += [counted(self.digits, "significant digit")] if self.digits else []
        if floats:
            yield f"As floats, it needs {' or '.join(floats)}."
        if self.smallest:
            sizes = ", ".join(f"{way} {self.sizes[way]:.2f}" for way in self.recipes)
            yield f"Deflated bytes per value: {sizes}; lossless {self.sizes['lossless']:.2f}."
            if self.for_source or self.sizes[self.smallest] < self.sizes["lossless"]:
                yield f"The smallest is {self.smallest}."
            else:
                yield "None is smaller than lossless, so leave the values as they are."

    def _scope(self) -> Iterator[str]:
        if self.keep == "paper":
            scope = f"This is for records of {self.record_length:,} samples"
            if self.median_valid < self.record_length:
                scope += f", of which a median of {self.median_valid:,} are valid"
            yield scope + "; other lengths may need other steps."
        if self.n_sampled < self.n_pixels:
            yield f"It rests on a sample: {self.n_sampled:,} of {self.n_pixels:,} pixels."

    def _amount(self, value: float, digits: int = 6) -> str:
        return f"{value:.{digits}g} {worth_saying(self.units)}".rstrip()


def spoilt_word(advice: Advice) -> str:
    """What the pixels are that count against a rounding."""
    if advice.estimated and not advice.for_source:
        return "made worse"
    return "flagged" if advice.keep == "paper" else "harmed"


def ladder_of(advice: Advice) -> Ladder:
    """The values that the plot shows."""
    from gpuscan.plot._advice import Ladder

    spoilt = advice.flagged_share if advice.for_source else advice.harmed_share
    own: dict[str, Any] = {"spoilt": spoilt_word(advice), "spoilt_share": spoilt}
    return Ladder(*(own[name] if name in own else getattr(advice, name) for name in Ladder._fields))
