"""Values that look like fills which the file does not declare."""

from gpuscan._io.source import Source


def warn_of_undeclared_fill(source: Source) -> None:
    """Warn if a bounded sample holds a well-known fill far from the other values."""
