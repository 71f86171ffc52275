"""The errors and warnings that users see, and the messages that several layers share."""

import contextlib
import errno
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from importlib import import_module
from types import FrameType, ModuleType

NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

_listeners: ContextVar[tuple[list[str], ...]] = ContextVar("listeners", default=())
_quiet = ContextVar("quiet", default=False)


class InputError(ValueError):
    """The data, an option or the set-up cannot be used. The message names the cause."""


class RunError(RuntimeError):
    """A run that started well could not finish. The message names the cause."""


class GpuscanWarning(UserWarning):
    """Something about the data or the set-up may change how a verdict should be read."""


def warn(message: str) -> None:
    """The one source of warnings. A scan that is listening hears each once, and keeps it."""
    listeners = _listeners.get()
    said = any(message in heard for heard in listeners)
    for heard in listeners:
        if message not in heard:
            heard.append(message)
    if said or _quiet.get():
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("gpuscan."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, GpuscanWarning, stacklevel=level)


@contextlib.contextmanager
def listening(*, quiet: bool = False) -> Iterator[list[str]]:
    """The warnings given in this block, whatever Python's filters do with them.

    With ``quiet`` they are neither shown nor heard further out, so the caller may drop them or give
    them again. Another thread is heard only in a copy of this context.
    """
    heard: list[str] = []
    outer = () if quiet else _listeners.get()
    tokens = _listeners.set((*outer, heard)), _quiet.set(quiet or _quiet.get())
    try:
        yield heard
    finally:
        _listeners.reset(tokens[0])
        _quiet.reset(tokens[1])


def suggestion(word: object, choices: Iterable[object]) -> str:
    """Return "did you mean 'x'?" for a near miss, and otherwise list the choices."""
    from difflib import get_close_matches

    names = [str(choice) for choice in choices]
    if near := get_close_matches(str(word), names, n=1):
        return f"did you mean {near[0]!r}?"
    return f"choose from {', '.join(names)}." if names else "there are none to choose from."


def install_command(extra: str) -> str:
    """The command that installs an extra."""
    return f'pip install ".[{extra}]" in a clone of gpuscan'


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra provides it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {module}, which cannot be imported ({error}); "
            f"run {install_command(extra)}."
        ) from error
