"""What the user may say about how an input is read."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class ReadOptions:
    """The command line's and the config's options for reading; docs/inputs.md explains them."""

    valid_range: tuple[float, float] | None = None
    missing: tuple[float, ...] = ()
    where: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    """Companion variable -> the values at which samples are kept."""
    sel: Mapping[str, str] = field(default_factory=dict)
    """Coordinate or dimension -> a value or a range, as the user typed it."""
    skip_unreadable: bool = False
