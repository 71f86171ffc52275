"""Find where gridded data has been rounded so coarsely that information is lost.

The names in ``__all__`` here and in ``gpuscan.plot`` are the public interface. They load on first
use, so that the command line starts without NumPy or xarray.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from gpuscan._accessor import register_accessor as _register_accessor
from gpuscan._errors import GpuscanWarning, InputError
from gpuscan._flag import Flag
from gpuscan._version import __version__

if TYPE_CHECKING:
    from gpuscan import plot
    from gpuscan._advice import advise
    from gpuscan._io.variable import open_variable
    from gpuscan._raster.dither import dither
    from gpuscan._raster.scan import scan
    from gpuscan._series import assess, density, log_posterior, optimal_bins

__all__ = [
    "Flag",
    "GpuscanWarning",
    "InputError",
    "__version__",
    "advise",
    "assess",
    "density",
    "dither",
    "log_posterior",
    "open_variable",
    "optimal_bins",
    "plot",
    "scan",
]

_HOMES = {
    "advise": "_advice",
    "assess": "_series",
    "density": "_series",
    "dither": "_raster.dither",
    "log_posterior": "_series",
    "open_variable": "_io.variable",
    "optimal_bins": "_series",
    "scan": "_raster.scan",
}


def __getattr__(name: str) -> Any:
    if name == "plot":
        return _import_module("gpuscan.plot")
    if name in _HOMES:
        return getattr(_import_module(f"gpuscan.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'gpuscan' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


_register_accessor()
