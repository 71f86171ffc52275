import math

import pytest

from gpuscan._core.flag import Cause
from gpuscan._core.origins import likely_origin


@pytest.mark.parametrize(
    ("step", "cause", "units", "magnitude", "origin"),
    [
        (0.556, Cause.hidden, "degrees_Celsius", None, "whole °F"),
        (0.277, Cause.hidden, "K", None, "half °F"),
        (1.8, Cause.hidden, "degF", None, "whole °C"),
        (0.514, Cause.hidden, "m s**-1", None, "whole knots"),
        (0.501, Cause.hidden, "m/s", None, "half m/s"),
        (0.254, Cause.hidden, "mm day-1", None, "hundredths of an inch"),
        (0.254 / 86400, Cause.hidden, "kg m-2 s-1", None, "hundredths of an inch"),
        (12.5, Cause.stored, "%", None, "oktas"),
        (0.01, Cause.stored, "K", None, "2 decimal places"),
        (1, Cause.stored, None, None, "whole numbers"),
        (0.25, Cause.bits, "K", 285, "10 mantissa bits"),
        (0.1, Cause.digits, "mm", 4.2, "2 significant digits"),
        (0.556, Cause.hidden, "m s-1", None, "nothing"),
        (0.3048, Cause.stored, "m", None, "whole feet"),
        (20_000 / 65_530, Cause.stored, "m", None, "nothing"),  # GOES's cloud heights
        (0.556, Cause.table, "K", None, "nothing"),
        (0.25, Cause.bits, "K", None, "nothing"),
        (0, Cause.none, "K", 1, "nothing"),
        (math.nan, Cause.not_judged, "K", math.nan, "nothing"),
    ],
)
def test_an_origin_is_named_only_where_units_and_number_fit(step, cause, units, magnitude, origin):
    assert (likely_origin(step, cause, units, magnitude) or "nothing") == origin
