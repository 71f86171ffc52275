"""What the commands print: results on stdout; notes, warnings and errors on stderr."""

import contextlib
import io
import json
import logging
import math
import os
import re
import sys
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TextIO

# Control characters other than the line feed, and those that reorder text.
_CONTROLS = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def say(text: str = "") -> None:
    """Print a result. Names from files cannot send codes to the terminal."""
    _print(printable(text), sys.stdout)


def say_json(value: Any) -> None:
    """Print strict JSON: NumPy numbers as plain ones, and null for NaN and infinities."""
    _print(json.dumps(_plain(value), indent=2, allow_nan=False), sys.stdout)


def note(text: str) -> None:
    """Print a line on stderr, with the time unless that is a terminal."""
    stamp = "" if on_terminal() else time.strftime("%Y-%m-%dT%H:%M:%SZ ", time.gmtime())
    _print(stamp + printable(text).replace("\n", "\n" + stamp), sys.stderr)


def on_terminal() -> bool:
    """Whether a person is watching stderr."""
    return os.isatty(2) and os.environ.get("TERM") != "dumb"


def printable(text: str) -> str:
    """The text with its control characters spelled out."""
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], text)


def table(rows: Sequence[Sequence[str]], align: str) -> list[str]:
    """Indented lines of columns, each aligned as its character in ``align`` says: < or >."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    formats = [f"{side}{width}" for side, width in zip(align, widths, strict=True)]
    return [("  " + "  ".join(map(format, row, formats))).rstrip() for row in rows]


@contextlib.contextmanager
def plain_messages() -> Iterator[None]:
    """Show warnings and the ``gpuscan`` logger's records as notes, once each."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # °, on a console that lacks it
    logger, handler = logging.getLogger("gpuscan"), _Notes()
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: handler.once(f"warning: {message}")
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


class _Notes(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._shown: set[str] = set()

    def once(self, text: str) -> None:
        if text not in self._shown:
            self._shown.add(text)
            note(text)

    def emit(self, record: logging.LogRecord) -> None:
        prefix = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        self.once(prefix + record.getMessage())


def _print(text: str, stream: TextIO) -> None:
    """A reader that has had enough, as ``head`` does, stops neither the work nor its status."""
    try:
        print(text, file=stream, flush=True)
    except BrokenPipeError:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)
