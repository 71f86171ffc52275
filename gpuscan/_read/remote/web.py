"""HTTP, with every reply checked and every passing fault tried again.

fsspec's own HTTP does neither. requests brings proxies, redirects and the cookies of a login.
Its errors quote whole URLs, so none of them is shown or chained.
"""

import contextlib
import fnmatch
import functools
import html
import netrc
import os
import random
import re
import ssl
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar
from urllib.parse import unquote, urljoin, urlsplit

import requests

from gpuscan._core import zarr_files
from gpuscan._core.errors import warn
from gpuscan._read.remote.contract import (
    AbsentError,
    RefusedError,
    ServerError,
    Stat,
    UnreachableError,
)
from gpuscan._read.remote.url import Url

T = TypeVar("T")

_WAITS = (0.25, 0.5, 1, 2, 4, 8, 16, 32)  # seconds, after each failure in a row
_WAITS_FOR_STRANGERS = 2
_LONGEST_WAIT = 120  # whatever Retry-After asks for
_PATIENCE = 20, 60  # seconds to connect, and of silence; the whole transfer has no deadline
_PIECE = 1 << 18
_MOST_DEPTH = 32

_answering: set[str] = set()


class _PassingError(Exception):
    """Another try may succeed."""

    def __init__(self, reason: str, wait: float = 0) -> None:
        super().__init__(reason)
        self.wait = wait


def stat(url: Url) -> Stat:
    """Asks for the first byte: signed URLs refuse HEAD, and Accept-Ranges is optional."""

    def once() -> Iterator[Stat]:
        with _get(url, "0-0") as reply:
            if reply.status_code == 206:
                _ = reply.content  # frees the connection for the next request
            found = _stat_of(reply)
        if found.size is None and reply.status_code != 200:
            with _get(url) as reply:
                found = _stat_of(reply)._replace(ranged=False)
        yield found

    return next(_retrying(url, once))


def stream(url: Url, start: int, stop: int | None, known: Stat | None) -> Iterator[bytes]:
    """The bytes from ``start`` to ``stop`` or the end, going on from where a transfer broke."""
    at = start
    if stop is None and known:
        stop = known.size

    def once() -> Iterator[bytes]:
        nonlocal at, known
        while stop is None or at < stop:  # a server may send less than was asked for
            by_range = known.ranged if known else at > 0 or stop is not None
            span = f"{at}-{'' if stop is None else stop - 1}" if by_range else None
            with _get(url, span) as reply:
                first, end = _extent(reply, at)
                _check_same(url, known, found := _stat_of(reply))
                known = known or found
                for piece in reply.iter_content(_PIECE):
                    wanted = piece[at - first :][: None if stop is None else stop - at]
                    first += len(piece)
                    if end is not None and first > end:
                        raise _PassingError("its reply is longer than it says")
                    if wanted:
                        at += len(wanted)
                        yield wanted
                    if stop is not None and first > stop:
                        return
                if first < (at if end is None else end):
                    raise _PassingError("the transfer breaks off")
                if end in (None, known.size):
                    return

    return _retrying(url, once)


def names(folder: Url) -> list[str]:
    """What a folder's page links to directly below it. Folders end in a slash."""

    def once() -> Iterator[tuple[str, str]]:
        with _get(folder.child("/")) as reply:
            is_page = "html" in reply.headers.get("Content-Type", "html")
            yield reply.url, reply.content.decode(errors="replace") if is_page else ""

    address, page = next(_retrying(folder, once))
    links = re.findall(r"""(?i)<a\s[^>]*?href=["']([^"']+)""", page)
    # Without the scheme, as a server behind a proxy may not know its own.
    base = re.escape(Url(address).stem.partition("://")[2].rstrip("/"))
    urls = (Url(urljoin(address, html.unescape(link))) for link in links)
    below = (re.fullmatch(rf"\w+://{base}/([^/?]+/?)", url) for url in urls)
    return list(dict.fromkeys(match[1] for match in below if match))


def is_pattern(url: Url) -> bool:
    """Only by a star: the other wildcards are common in URLs."""
    return "*" in url.stem


def is_folder(url: Url) -> bool:
    """Only by its slash."""
    return url.endswith("/")


def glob(pattern: Url) -> list[Url]:
    """The files and folders that match."""
    parts = pattern.stem.rstrip("/").split("/")
    fixed = next(index for index, part in enumerate(parts) if "*" in part)
    return list(_matches(Url("/".join(pattern.whole.split("/")[:fixed])), parts[fixed:]))


def walk(folder: Url, depth: int = 0) -> Iterator[Url]:
    """Every file below a folder, and every Zarr store."""
    for name in names(folder):
        if not name.endswith("/") or name.endswith(".zarr/"):
            yield folder.child(name.rstrip("/"))
        elif depth < _MOST_DEPTH:
            yield from walk(folder.child(name), depth + 1)


def marks(url: Url) -> dict[str, dict[str, Any]]:
    """What changes with a file, or with a Zarr store's metadata, since nothing can be listed."""
    is_file = os.path.splitext(url.stem)[1] not in ("", ".zarr")
    found = {}
    for name in [""] if is_file else ["", *zarr_files.WATCHED]:
        with contextlib.suppress(AbsentError, RefusedError):
            size, _, etag, modified = stat(url.child(name))
            found[name and f"/{name}"] = {"size": size, "ETag": etag, "Last-Modified": modified}
    return found


def _matches(folder: Url, parts: list[str], depth: int = 0) -> Iterator[Url]:
    part, *rest = parts
    if part == "**":
        yield from _matches(folder, rest or ["*"], depth)
        part, rest = "*", parts
    for name in names(folder):
        if fnmatch.fnmatchcase(unquote(name.rstrip("/")), unquote(part)):
            if not rest:
                yield folder.child(name.rstrip("/"))
            elif name.endswith("/") and depth < _MOST_DEPTH:
                yield from _matches(folder.child(name), rest, depth + 1)


def _retrying(url: Url, attempt: Callable[[], Iterator[T]]) -> Iterator[T]:
    """All that one attempt after another yields. Failures are counted since the last progress."""
    failures = 0
    while True:
        try:
            for item in attempt():
                failures = 0
                yield item
            return
        except _PassingError as error:
            reason, asked = str(error), error.wait
        except requests.RequestException as error:
            reason, asked = _cause(error), 0
        if _host(url) not in _answering and failures >= _WAITS_FOR_STRANGERS:
            raise UnreachableError(
                url, f"the server does not answer ({reason}); check the URL and the network"
            )
        if failures >= len(_WAITS):
            raise ServerError(
                url, f"the server failed {failures + 1} times ({reason}); try again later"
            )
        time.sleep(max(_WAITS[failures] * random.uniform(0.75, 1.25), min(asked, _LONGEST_WAIT)))
        failures += 1


def _cause(error: BaseException) -> str:
    """The system's own words, which hold no URL."""
    where = "at the proxy: " if isinstance(error, requests.exceptions.ProxyError) else ""
    while deeper := error.__cause__ or error.__context__:
        error = deeper
    if isinstance(error, TimeoutError):
        return f"{where}timed out"
    tunnel = re.fullmatch(r"Tunnel connection failed: (\d+).*", str(error))
    said = f"status {tunnel[1]}" if tunnel else getattr(error, "strerror", None)
    return where + (said or "the connection broke")


@contextlib.contextmanager
def _get(url: Url, span: str | None = None) -> Iterator[requests.Response]:
    headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={span}"} if span else {})
    try:
        reply = _session(os.getpid()).get(
            url.whole, headers=headers, auth=_log_in, stream=True, timeout=_PATIENCE
        )
    except requests.TooManyRedirects:
        raise RefusedError("the server redirects without end; check your login") from None
    except ValueError:
        raise UnreachableError(url, "its address, or the proxy's, is malformed") from None
    with reply:
        _answering.add(_host(url))
        _check_status(url, reply)
        yield reply


def _check_status(url: Url, reply: requests.Response) -> None:
    status, host = reply.status_code, urlsplit(reply.url).hostname
    is_page = "html" in reply.headers.get("Content-Type", "") and not url.stem.endswith("/")
    if status in (408, 425, 429) or status >= 500:
        wait = reply.headers.get("Retry-After", "")
        raise _PassingError(f"status {status}", int(wait) if wait.isdecimal() else 0)
    if status in (404, 410):
        raise AbsentError
    if status == 407:
        raise UnreachableError(url, "the proxy asks for a login; put it in the proxy's URL")
    if status in (401, 403) or (is_page and host != urlsplit(url).hostname):
        if "Authorization" in reply.request.headers:
            remedy = f"check your login for {host}, and that it may have this file"
        elif url.whole != url and not reply.history:
            remedy = "the URL's signature or token may have expired"
        else:
            remedy = f"if it needs a login, add 'machine {host} login … password …' to ~/.netrc"
        raise RefusedError(f"the server refuses access; {remedy}")
    if status not in (200, 206, 416):
        raise RefusedError(f"the server refuses it, with status {status}; check the URL")


def _content_range(reply: requests.Response) -> tuple[int, int, int] | None:
    """Where a partial reply starts and ends, and the size of the file."""
    told = re.fullmatch(r"bytes[ =](\d+)-(\d+)/(\d+)", reply.headers.get("Content-Range", ""))
    if reply.status_code != 206 or not told or _is_encoded(reply):
        return None
    return int(told[1]), int(told[2]) + 1, int(told[3])


def _is_encoded(reply: requests.Response) -> bool:
    return reply.headers.get("Content-Encoding", "") not in ("", "identity")


def _stat_of(reply: requests.Response) -> Stat:
    part, length = _content_range(reply), reply.headers.get("Content-Length", "")
    is_whole = reply.status_code == 200 and length.isdecimal() and not _is_encoded(reply)
    size = part[2] if part else int(length) if is_whole else None
    return Stat(size, bool(part), reply.headers.get("ETag"), reply.headers.get("Last-Modified"))


def _extent(reply: requests.Response, wanted: int) -> tuple[int, int | None]:
    """Where in the file a reply starts, and ends if that is told. Any may be the whole file."""
    if reply.status_code == 200:
        return 0, _stat_of(reply).size
    part = _content_range(reply)
    if not part or not part[0] <= wanted < part[1]:
        raise _PassingError("it sends other bytes than those asked for")
    if reply.headers.get("Content-Length") not in (None, str(part[1] - part[0])):
        raise _PassingError("its reply is not as long as it says")
    return part[0], part[1]


def _check_same(url: Url, known: Stat | None, found: Stat) -> None:
    if known is None:
        return
    if known.size is not None and found.size != known.size:
        raise _PassingError("the file's size has changed since it was opened")
    # Either alone may differ between the machines behind one name.
    pairs = [pair for pair in zip(known[2:], found[2:], strict=True) if all(pair)]
    if known.ranged and pairs and all(old != new for old, new in pairs):
        raise ServerError(url, "it has changed on the server since it was opened; run again")


def _host(url: str) -> str:
    return url.split("/")[2]


def _log_in(request: Any) -> Any:
    """With the URL's own login, or else the one that .netrc names for this very host."""
    login: tuple[str, str] = requests.utils.get_auth_from_url(request.url)
    if not any(login):
        path = os.environ.get("NETRC") or os.path.expanduser("~/.netrc")
        try:
            entry = netrc.netrc(path).hosts.get(urlsplit(request.url).hostname)
        except OSError:
            entry = None
        except (netrc.NetrcParseError, UnicodeError):  # its message may quote a password
            warn(f"{path} cannot be parsed, so its logins are not used.")
            entry = None
        login = (entry[0], entry[2]) if entry else login
    if any(login):
        requests.auth.HTTPBasicAuth(*(part.encode() for part in login))(request)
    return request


class _Session(requests.Session):
    def rebuild_auth(self, prepared_request: Any, response: Any) -> None:
        """A redirect gets its own host's login, unless it leads from HTTPS to plain HTTP."""
        old, new = response.request.url, prepared_request.url
        if self.should_strip_auth(old, new):
            prepared_request.headers.pop("Authorization", None)
            if new.startswith("https") or not old.startswith("https"):
                _log_in(prepared_request)


@functools.cache
def _session(process: int) -> requests.Session:
    session = _Session()
    session.verify = ssl.get_default_verify_paths().cafile or True  # a site's own authorities
    for scheme in "http://", "https://":
        session.mount(scheme, requests.adapters.HTTPAdapter(pool_maxsize=64))
    return session
