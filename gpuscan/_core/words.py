"""Numbers and users' text as words, the same on a terminal, in a figure and on a page."""

import re

# Control characters other than the line feed, and those that reorder text.
_CONTROLS = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")

NO_UNITS = {"", "1", "-", "n/a", "none", "unitless", "nounits", "dimensionless"}

IMPACT_MEANINGS = {
    "negligible": "no step, or one too fine to matter",
    "quantiles": "thresholds, records, ranks and histograms suffer",
    "moments": "the variance is also inflated, by 1% or more",
}

FLAG_MEANINGS = {
    "rounded": "the rounding is a stronger feature than the distribution",
    "resolved": "the distribution is the stronger feature",
    "saturated": "nearly all samples sit at the lowest or highest value",
    "constant": "all samples are equal",
    "too_few_samples": "fewer valid samples than --min-samples",
    "no_data": "no valid sample",
    "not_scanned": "the run has not reached them",
}


def plain(text: object, longest: int = 70) -> str:
    """A user's text on one line, without control characters, shortened if need be."""
    start = str(text)[: 20 * longest]
    words = " ".join("".join(c if c.isprintable() else " " for c in start).split())
    return words if len(words) <= longest else words[: longest - 1] + "…"


def printable(text: str) -> str:
    """The text with its control characters spelled out."""
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], text)


def figure(value: float | None) -> str:
    """A figure to about four digits."""
    if value is None:
        return "-"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"


def quantity(value: float, units: str, digits: int = 4) -> str:
    """A figure and its units."""
    return f"{figure(float(f'{value:.{digits}g}'))} {worth_saying(units)}".rstrip()


def worth_saying(units: str) -> str:
    """Units, or nothing where they only say that there are none."""
    return "" if units.lower() in NO_UNITS else units


def percent(share: float | None) -> str:
    """A share, which reads as 0% or 100% only when it is exactly that."""
    if share is None:
        return "-"
    if 0 < share < 0.001:
        return "<0.1%"
    return ">99.9%" if 0.999 < share < 1 else f"{share:.1%}"


def counted(count: int, noun: str) -> str:
    """1 bin, or 1,024 bins."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def degrees_north(lat: float, decimals: int = 4) -> str:
    """A latitude as 45.5°N."""
    lat = round(lat, decimals)
    return f"{abs(lat):.7g}°" + ("N" if lat > 0 else "S" if lat < 0 else "")


def degrees_east(lon: float, decimals: int = 4) -> str:
    """A longitude in either convention as 30°W."""
    lon = round((lon + 180) % 360 - 180, decimals)
    return f"{abs(lon):.7g}°" + ("" if abs(lon) in (0, 180) else "E" if lon > 0 else "W")
