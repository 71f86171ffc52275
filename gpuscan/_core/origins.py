"""Name the habit or the setting that most likely left a step."""

import math
import re

from gpuscan._core.flag import Cause
from gpuscan._core.words import counted

_TOLERANCES = {Cause.stored: 1e-3, Cause.hidden: 0.02}
"""How closely a step is measured. Any looser, and a packing's scale would fit a habit by chance."""

_KNOT, _MILE = 1852 / 3600, 1609.344 / 3600
# Each quantity has its units, by size in the first of them, and the steps people round it to.
_TEMPERATURES = {
    "whole °F": 5 / 9,
    "half °F": 5 / 18,
    "tenths of °F": 1 / 18,
    "whole °C": 1,
    "half °C": 0.5,
    "tenths of °C": 0.1,
}
# A step cannot tell whole kelvins from whole °C.
_KELVINS = {name.replace("°C", "degrees"): step for name, step in _TEMPERATURES.items()}
_KELVINS["tenths of a degree"] = _KELVINS.pop("tenths of degrees")
_SPEEDS = {
    "whole knots": _KNOT,
    "5 knots": 5 * _KNOT,
    "whole mph": _MILE,
    "whole km/h": 1 / 3.6,
    "whole m/s": 1,
    "half m/s": 0.5,
}
_LENGTHS = {
    "hundredths of an inch": 0.254,
    "tenths of an inch": 2.54,
    "whole inches": 25.4,
    "whole feet": 304.8,
    "hundreds of feet": 30480,
    "whole millimetres": 1,
    "whole centimetres": 10,
}
_PRESSURES = {"whole hPa": 100, "hundredths of an inch of mercury": 33.8639, "whole mmHg": 133.322}
_FRACTIONS = {"oktas": 1 / 8, "tenths": 0.1, "whole percent": 0.01}
_DIRECTIONS = {"tens of degrees": 10, "16 compass points": 22.5, "8 compass points": 45}
_UNITS: dict[str, tuple[float, dict[str, float]]] = {
    r"(°|deg(rees?)?)?celsius|(°|deg(rees?)?)c": (1, _TEMPERATURES),
    r"(°|deg(rees?)?)?(k|kelvins?)": (1, _KELVINS),
    r"(°|deg(rees?)?)f|(deg(rees?)?)?fahrenheit": (5 / 9, _TEMPERATURES),
    r"(m|met(er|re)s?)(/s(ec(ond)?)?|s-1)": (1, _SPEEDS),
    r"km(/hr?|hr?-1)": (1 / 3.6, _SPEEDS),
    r"kn|kts?|knots?": (_KNOT, _SPEEDS),
    r"mph": (_MILE, _SPEEDS),
    r"(mm|millimet(er|re)s?|kgm-2|kg/m2)(/(d|day|hr?|month)|(d|day|hr?|month)-1)?": (1, _LENGTHS),
    r"kgm-2s-1|kg/m2/s|mm/s|mms-1": (86400, _LENGTHS),  # as daily totals
    r"cm": (10, _LENGTHS),
    r"m|met(er|re)s?": (1000, _LENGTHS),
    r"in|inch(es)?": (25.4, _LENGTHS),
    r"pa": (1, _PRESSURES),
    r"hpa|mb|mbar|millibars?": (100, _PRESSURES),
    r"kpa": (1000, _PRESSURES),
    r"%|percent": (0.01, _FRACTIONS),
    r"1|\(?0-1\)?|fraction": (1, _FRACTIONS),
    r"°|deg(rees?)?(true)?": (1, _DIRECTIONS),
}


def likely_origin(
    step: float, cause: Cause | int, units: str | None = None, magnitude: float | None = None
) -> str | None:
    """A few words for where an effective step came from, or None if nothing fits.

    ``magnitude`` is the root mean square of the values, pile-ups and far values aside. Bits and
    digits are counted from it.

    >>> likely_origin(0.556, Cause.hidden, "degC")
    'whole °F'
    >>> likely_origin(0.11, Cause.bits, "mm", magnitude=5.0)
    '5 mantissa bits'
    """
    if not 0 < step < math.inf:
        return None
    if cause in (Cause.bits, Cause.digits):
        return _significant(step, cause == Cause.bits, abs(magnitude or 0.0))
    if (tolerance := _TOLERANCES.get(Cause(cause))) is None:
        return None
    habit = _habit(step, re.sub(r"[\s_*^.]", "", str(units or "")).lower(), tolerance)
    if habit is None and cause == Cause.stored:
        places = round(-math.log10(step))
        if 0 <= places <= 15 and math.isclose(step, 10.0**-places, rel_tol=tolerance):
            return counted(places, "decimal place") if places else "whole numbers"
    return habit


def _significant(step: float, binary: bool, magnitude: float) -> str | None:
    """With b bits a value is 2^b to 2^(b+1) steps; with d digits, 10^(d−1) to 10^d."""
    if not 1 <= (steps := magnitude / step) < math.inf:
        return None
    if binary:
        return counted(math.floor(math.log2(steps)), "mantissa bit")
    return counted(math.floor(math.log10(steps)) + 1, "significant digit")


def _habit(step: float, units: str, tolerance: float) -> str | None:
    for pattern, (size, habits) in _UNITS.items():
        if re.fullmatch(pattern, units):
            miss, name = min((abs(step * size / each - 1), name) for name, each in habits.items())
            return name if miss <= tolerance else None
    return None
