"""Choose an engine by name, in the process that will run it."""

import math
import sys
import threading
from functools import cache
from importlib.util import find_spec

from gpuscan._core.cores import usable_cores
from gpuscan._core.errors import InputError, suggestion, warn
from gpuscan._engines.contract import Engine

ENGINE_NAMES = ("auto", "cpu", "cuda", "numpy")

SAMPLES_A_CORE = 1 << 26
"""What a core judges in the two seconds or so that are allowed for starting and checking CUDA."""

LONGEST_ON_DEVICE = 1 << 21
"""One block takes a whole series, so longer ones would make a launch last, and use little else."""

_deciding = threading.Lock()


def check_engine_name(name: str) -> None:
    """Refuse an unknown name. Touches no device, so it is safe while building a graph."""
    if name not in ENGINE_NAMES:
        raise InputError(f"There is no engine {name!r}; {suggestion(name, ENGINE_NAMES)}")


def callers_device() -> int | None:
    """The CUDA device that this thread has turned to, if not the first. It does not start CUDA."""
    if (cupy := sys.modules.get("cupy")) is None:
        return None
    try:
        return (cupy.cuda.driver.ctxGetCurrent() and cupy.cuda.runtime.getDevice()) or None
    except Exception:  # CUDA has not been started, or there is no driver
        return None


def may_use_device(name: str, samples: float) -> bool:
    """Whether so many samples go to a device if there is one. It does not start CUDA."""
    large = samples >= SAMPLES_A_CORE * usable_cores()
    return name == "cuda" or (name == "auto" and large and find_spec("cupy") is not None)


def choose_engine(
    name: str, device: int | None = None, samples: float = math.inf
) -> tuple[str, Engine]:
    """The engine that ``name`` stands for in this process for so many samples, and its own name."""
    check_engine_name(name)
    if name == "auto" and not may_use_device(name, samples):
        name = "cpu"
    if name == "auto":
        with _deciding:
            name = _automatic(device)
    if name == "cuda":
        from gpuscan._engines.cuda import trusted_engine

        try:
            return name, trusted_engine(device)
        except InputError as error:
            raise InputError(f"The cuda engine cannot run: {error}.") from error
    if name == "numpy":
        from gpuscan._engines import reference

        return name, reference.judge
    from gpuscan._engines import cpu

    return name, cpu.judge


@cache
def _automatic(device: int | None = None) -> str:
    """``cuda`` if a device works. Having none is no news; having one that fails is."""
    from gpuscan._engines.cuda import trusted_engine
    from gpuscan._engines.cuda.device import NoDeviceError

    try:
        trusted_engine(device)
    except NoDeviceError:
        return "cpu"
    except InputError as error:
        warn(f"Using the cpu engine, as {error}.")
        return "cpu"
    return "cuda"
