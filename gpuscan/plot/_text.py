"""Words and numbers for figures and pages."""

import textwrap
from enum import IntEnum
from typing import Any

from gpuscan._core.words import figure, plain, worth_saying


def literal(text: object, longest: int = 70) -> str:
    """A user's text for Matplotlib, which would read what is between two $ as mathematics."""
    return plain(text, longest).replace("$", r"\$")


def wrapped(text: object, letters: int) -> str:
    """A user's text as a title of at most two lines."""
    lines = textwrap.wrap(plain(text, 2 * letters), letters, max_lines=2, placeholder="…")
    return "\n".join(literal(line, letters) for line in lines)


def subject_of(result: Any) -> str:
    """The variable that a result is about: its name first, so that a short title keeps it."""
    name, title = (plain(result.attrs.get(key, ""), 200) for key in ("gpuscan_variable", "title"))
    described = title.partition(": ")[2] or title
    return ": ".join(dict.fromkeys(filter(None, [name, described])))


def code_words(code: IntEnum) -> str:
    """The name of a flag, an impact or a cause in running text."""
    return code.name.replace("_", " ")


def number(value: float) -> str:
    """A figure to about four digits, with a true minus sign."""
    return figure(value).replace("-", "−")


def units_of(data: Any) -> str:
    """An array's units, or nothing where it has none or is dimensionless."""
    return worth_saying(plain(getattr(data, "attrs", {}).get("units", ""), 30))


def with_units(label: str, units: str) -> str:
    """An axis label."""
    return f"{label} ({units})" if units else label
