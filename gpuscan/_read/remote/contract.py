"""What the two kinds of server, ``web`` and ``buckets``, both give and raise."""

from typing import NamedTuple

from gpuscan._core.errors import InputError, RunError


class Stat(NamedTuple):
    """What a server says of a file."""

    size: int | None
    ranged: bool
    """Whether it sends parts of the file."""
    etag: str | None = None
    modified: str | None = None


class ServerError(RunError):
    """The fault is the server's or the network's, so the file is neither damaged nor skipped."""

    def __init__(self, url: str, reason: str) -> None:
        super().__init__(url[:], reason)

    def __str__(self) -> str:
        return "Cannot read {}: {}.".format(*self.args)


class UnreachableError(ServerError, InputError):
    """The server has never answered, so the URL or the set-up is probably wrong."""


class AbsentError(InputError):
    """The server has no such file."""

    def __str__(self) -> str:
        return "the server has no such file; check the URL"


class RefusedError(InputError):
    """The server will not give this file to this user."""
