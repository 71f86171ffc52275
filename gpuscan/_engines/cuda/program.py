"""The kernels' source and how it is compiled."""

import hashlib
import math
from pathlib import Path

from gpuscan._core.figures import RECORD, figures_dtype
from gpuscan._core.flag import MOMENTS_FROM, QUANTILES_FROM, Cause, Flag
from gpuscan._core.rule import FIRST_BINS
from gpuscan._method import comb, hidden, lattice, levels, mantissa, precision, reach, table

SOURCE = Path(__file__).with_name("kernels") / "scan.cu"
KERNELS = (
    *("gather", "tally", "tally_wide", "tally_long", "sort_long", "select_levels"),
    *("find_reach", "list_reach", "find_mantissa", "find_table", "find_comb", "find_period"),
    *("search_first", "bound_widths", "bound_cuts", "screen", "search_rest", "settle"),
    *("trace_curves", "report"),
)
MOST_THREADS = 256
LEAST_TIES_TO_CUT = 1024
C_TYPES = {"u1": "u8", "i4": "int", "u4": "u32", "i8": "i64", "u8": "u64", "f8": "double"}


def definitions() -> list[str]:
    """The method's constants as macros, so that they are written down once."""
    constants: dict[str, object] = {
        "CHUNK_BINS": FIRST_BINS,
        "LEAST_TIES_TO_CUT": LEAST_TIES_TO_CUT,
        "LOOSE_TOLERANCE": lattice.LOOSE_TOLERANCE,
        "MOST_LEVELS": lattice.MOST_LEVELS,
        "MOST_MISS": lattice.MOST_MISS,
        "MOST_STEPS_IN_GAP": lattice.MOST_STEPS_IN_GAP,
        "MOST_THREADS": MOST_THREADS,
        "PILEUP_COUNT": levels.PILEUP_COUNT,
        "PILEUP_RATIO": levels.PILEUP_RATIO,
        "QUANTILES_FROM": QUANTILES_FROM,
        "MOMENTS_FROM": MOMENTS_FROM,
        "MANTISSA_LOG_BASES": tuple(map(math.log, mantissa.BASES)),
        **{f"FLAG_{flag.name.upper()}": flag.value for flag in Flag},
        **{f"CAUSE_{cause.name.upper()}": cause.value for cause in Cause},
    }
    for module in reach, mantissa, table, comb, hidden, precision:
        prefix = module.__name__.rpartition(".")[2].upper()
        for name, value in vars(module).items():
            if name.isupper() and isinstance(value, int | float | tuple):
                constants[f"{prefix}_{name}"] = value
    macros = [f"-D{name}={repr(value).strip('()')}" for name, value in constants.items()]
    return [*macros, _figure_fields()]


def _figure_fields() -> str:
    """The members of ``struct Figures``, each blank to begin with."""
    members = []
    for name in figures_dtype().names or ():
        dtype, blank = RECORD[name][:2]
        value = "not_a_number()" if math.isnan(blank) else repr(dtype.type(blank).item())
        members.append(f"{C_TYPES[dtype.str[1:]]} {name} = {value};")
    return f"-DFIGURE_FIELDS={' '.join(members)}"


def compiler_options() -> tuple[str, ...]:
    """NVRTC's options."""
    # CuPy keys its disk cache on the main file and the options, and would miss a changed header.
    headers = b"".join(path.read_bytes() for path in sorted(SOURCE.parent.glob("*.cuh")))
    version = f"-DHEADERS_{hashlib.sha256(headers).hexdigest()}"
    return ("--std=c++17", "--fmad=false", f"-I{SOURCE.parent}", version, *definitions())
