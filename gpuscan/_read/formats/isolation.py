"""Call a C library in a child process, where a damaged file can crash it or hang it harmlessly.

Children are kept for the next call. They also let threads read at once through libraries that
allow only one.
"""

import atexit
import contextlib
import functools
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any, TypeVar

from gpuscan._core.cores import usable_cores
from gpuscan._core.errors import InputError, RunError, require

T = TypeVar("T")

_MOST_CHILDREN = 4
# What a call may use: so much, and so much more for each byte that it is to handle.
SECONDS, _SECONDS_PER_BYTE = 20.0, 1e-6
_MEMORY, _MEMORY_PER_BYTE = 1 << 30, 16
_FAULTS = "SIGSEGV", "SIGABRT", "SIGBUS", "SIGFPE", "SIGILL"
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


def check_installed(package: str, extra: str, purpose: str) -> None:
    """As ``require``, without loading the package into this process."""
    if find_spec(package) is None:
        require(package, extra, purpose)


def isolated(size: int, function: Callable[..., T], *args: Any) -> T:
    """``function(*args)``, which handles about ``size`` bytes. Its module should import little."""
    pool = _pool(os.getpid())
    allowed = min(1e8, SECONDS + _SECONDS_PER_BYTE * size), _MEMORY + _MEMORY_PER_BYTE * size
    with pool.places:
        while True:
            try:
                child, fresh = pool.idle.pop(), False
            except IndexError:
                child, fresh = _start(), True
            try:
                result, error = _ask(child, (allowed, function, args))
            except (EOFError, BrokenPipeError, pickle.UnpicklingError):
                status = _stop(child, patience=5)
                if fresh:
                    raise _death(status) from None
                continue  # it may have died of an earlier file, or been killed while idle
            except BaseException:
                _stop(child)
                raise
            if error is None:
                pool.idle.append(child)
                return result
            _stop(child)  # a library that has failed may be left in any state
            raise error


class _Pool:
    def __init__(self) -> None:
        self.places = threading.Semaphore(min(_MOST_CHILDREN, usable_cores()))
        self.idle: list[subprocess.Popen[bytes]] = []

    def close(self) -> None:
        while self.idle:
            _stop(self.idle.pop())


@functools.cache
def _pool(process: int) -> _Pool:
    pool = _Pool()
    atexit.register(lambda: pool.close() if os.getpid() == process else None)
    return pool


def _start() -> subprocess.Popen[bytes]:
    try:
        return subprocess.Popen(
            [sys.executable, "-c", _START, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
            start_new_session=True,  # Ctrl-C is for the parent
        )
    except OSError as error:
        raise RunError(f"Cannot start a process to read in ({error}).") from error


def _ask(child: Any, request: Any) -> tuple[Any, BaseException | None]:
    pickle.dump(request, child.stdin, pickle.HIGHEST_PROTOCOL)
    child.stdin.flush()
    return pickle.load(child.stdout)


def _stop(child: Any, patience: float = 0) -> int:
    with contextlib.suppress(subprocess.TimeoutExpired):
        child.wait(patience)
    child.kill()
    for pipe in child.stdin, child.stdout:
        with contextlib.suppress(OSError):
            pipe.close()
    return child.wait()


def _death(status: int) -> Exception:
    """Only a fault in the library is the file's; a process that was killed says nothing of it."""
    if os.name == "posix" and -status == signal.SIGPROF:
        return InputError(
            "it is damaged, and hangs its format's library; copy or download it again"
        )
    if -status in [getattr(signal, name, None) for name in _FAULTS]:
        return InputError(
            "it is damaged, and crashes its format's library; copy or download it again"
        )
    return RunError(f"A reading process ended with status {status}; memory may have run out.")


def _confiner() -> Callable[[float, int], None]:
    """What sets the CPU seconds and the bytes that the next call may use, on systems that can."""
    if os.name != "posix":
        return lambda seconds, memory: None
    import resource

    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    signal.signal(signal.SIGPROF, signal.SIG_DFL)
    given, hard = resource.getrlimit(resource.RLIMIT_DATA)

    def confine(seconds: float, memory: int) -> None:
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(
                resource.RLIMIT_DATA, (min(memory, given) if given > 0 else memory, hard)
            )
        signal.setitimer(signal.ITIMER_PROF, seconds)

    return confine


def serve() -> None:
    """The child's loop, which ends when its parent closes the pipe or dies."""
    requests, replies = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # libraries print
    confine = _confiner()
    while requests.peek(1):  # type: ignore[union-attr]
        reply: tuple[Any, Exception | None]
        try:
            allowed, function, args = pickle.load(requests)
            confine(*allowed)
            reply = function(*args), None
        except MemoryError:
            reply = None, InputError("it asks for more memory than there is, and may be damaged")
        except Exception as error:
            # A library's own classes would make the parent import it.
            ours = isinstance(error, InputError | OSError | ImportError)
            reply = None, error if ours else ValueError(str(error) or type(error).__name__)
        pickle.dump(reply, replies, pickle.HIGHEST_PROTOCOL)
        replies.flush()
        del reply
