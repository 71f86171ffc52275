"""The figures of a pixel, declared once.

The records that engines return, a result's variables, the CUDA struct, a GeoTIFF's bands and the
report's hover text are all made from this table. Append rows only.
"""

import math
from dataclasses import dataclass, field, fields
from enum import IntEnum
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpuscan._core.flag import MOMENTS_FROM, QUANTILES_FROM, Cause, Flag, Harm, Impact

CURVE = "log_posterior"
SIGMA = "reach_sigma"
ORIGINAL, COPY = "original", "copy"


class Figure(NamedTuple):
    """How one per-pixel number is stored and described."""

    dtype: np.dtype
    blank: Any
    """Its value in a pixel that was not judged."""
    long_name: str
    physical: bool = False
    """Whether it is a difference in the data's units. Engines give it in those of their block."""
    since: int = 1
    """The first format version that stores it."""

    @property
    def codes(self) -> type[IntEnum] | None:
        """The names of its values, if it is a code."""
        return type(self.blank) if isinstance(self.blank, IntEnum) else None


def _figure(dtype: str, blank: Any, long_name: str, **more: Any) -> Any:
    figure = Figure(np.dtype(dtype), blank, long_name, **more)
    return field(default=blank, metadata={"figure": figure})


@dataclass(frozen=True)
class Assessment:
    """The verdict on one series. docs/output.md describes each figure."""

    flag: Flag = _figure("u1", Flag.not_scanned, "verdict of the test for excessive rounding")
    margin: float = _figure("f8", math.nan, "asymptote less peak of the log posterior, in nats")
    asymptote: float = _figure("f8", math.nan, "limit of the log posterior for many bins, in nats")
    peak: float = _figure(
        "f8", math.nan, "highest log posterior for bins wider than the step, in nats"
    )
    best_bins: int = _figure("i4", 0, "number of bins at the peak")
    n_distinct: int = _figure("i4", 0, "number of distinct values judged")
    step: float = _figure("f8", math.nan, "smallest gap between the values judged", physical=True)
    relative_step: float = _figure(
        "f8", math.nan, "step over the standard deviation of the values judged"
    )
    n_valid: int = _figure("i4", 0, "number of valid samples")
    n_piled: int = _figure("i4", 0, "number of samples set aside as pile-ups")
    effective_step: float = _figure(
        "f8", math.nan, "step that the values really have", physical=True, since=2
    )
    step_share: float = _figure(
        "f8", math.nan, "share of the record that keeps to the effective step", since=2
    )
    coarseness: float = _figure(
        "f8",
        math.nan,
        "effective step over the standard deviation, allowing for its share",
        since=2,
    )
    impact: Impact = _figure("u1", Impact.not_judged, "what the effective step harms", since=2)
    cause: Cause = _figure("u1", Cause.not_judged, "cause of the effective step", since=2)


FIGURES: dict[str, Figure] = {row.name: row.metadata["figure"] for row in fields(Assessment)}

_U1, _F8 = np.dtype("u1"), np.dtype("f8")
COMPARED = {
    "harm": Figure(_U1, Harm.not_judged, "what the copy made worse"),
    "max_error": Figure(_F8, math.nan, "largest difference from the original", physical=True),
    "rms_error": Figure(_F8, math.nan, "rms difference from the original", physical=True),
    "relative_error": Figure(_F8, math.nan, "rms error over the original's standard deviation"),
    "bias": Figure(_F8, math.nan, "mean of the copy less the original", physical=True),
    "n_mask_changed": Figure(np.dtype("i4"), 0, "number of samples missing in only one of the two"),
    "original_flag": Figure(_U1, Flag.not_scanned, "verdict of the test on the original"),
    "original_impact": Figure(_U1, Impact.not_judged, "what the original's effective step harms"),
}
"""What a comparison holds beside the figures of the copy."""

STORED = FIGURES | COMPARED
STORED[CURVE] = Figure(_F8, math.nan, "log posterior of the number of bins, in nats")
"""All that a result may hold."""

RECORD = FIGURES | {
    SIGMA: Figure(np.dtype("f8"), math.nan, "standard deviation within reach", physical=True)
}
"""What engines return. No result holds σ: it lets a scan apply a step that only fields show."""

PRECISION = (*(name for name, figure in FIGURES.items() if figure.since == 2), SIGMA)
"""The fields on which engines may differ by 0.1%."""

FORMAT_VERSION = max(figure.since for figure in FIGURES.values())


@lru_cache
def figures_dtype(curves: int = 0) -> np.dtype:
    """One pixel's record as a C struct, widest fields first; then L(1..curves) if asked for."""
    names = sorted(RECORD, key=lambda name: -RECORD[name].dtype.itemsize)
    curve = [(CURVE, STORED[CURVE].dtype, (curves,))] if curves else []
    return np.dtype([*((name, RECORD[name].dtype) for name in names), *curve], align=True)


def compared_dtype() -> np.dtype:
    """A comparison's record: the copy's, the errors, and within it the original's."""
    rows = [(name, row.dtype) for name, row in (RECORD | COMPARED).items()]
    return np.dtype([(ORIGINAL, figures_dtype()), *rows], align=True)


def unscanned(shape: int | tuple[int, ...], curves: int = 0, compared: bool = False) -> np.ndarray:
    """Records of pixels that have not been judged."""
    blank = _blank(curves, compared)
    return np.full(shape, whole_records(blank)).view(blank.dtype)


@lru_cache(maxsize=8)
def _blank(curves: int, compared: bool) -> np.ndarray:
    blank = np.zeros((), compared_dtype() if compared else figures_dtype(curves))
    for name, row in (RECORD | STORED).items():
        if name in (blank.dtype.names or ()):
            blank[name] = row.blank
    return blank


def whole_records(records: np.ndarray) -> np.ndarray:
    """A view without the fields, which copies five times as fast."""
    return records.view((np.void, records.itemsize))


def assessment_of(record: Any) -> Assessment:
    """One record, with its codes by name."""
    values = {name: record[name].item() for name in FIGURES}
    codes: dict[str, Any] = {
        name: row.codes(values[name]) for name, row in FIGURES.items() if row.codes
    }
    return Assessment(**values | codes)


def impact_of(coarseness: ArrayLike) -> np.ndarray:
    """The ``Impact`` code of each coarseness; ``not_judged`` for NaN."""
    codes = np.digitize(np.asarray(coarseness), [QUANTILES_FROM, MOMENTS_FROM])
    return np.where(np.isnan(coarseness), Impact.not_judged, codes).astype(np.uint8)
