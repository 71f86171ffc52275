"""What the names of files say of which of them belong together."""

import fnmatch
import itertools
import re
import shlex
from collections import Counter
from collections.abc import Sequence

from gpuscan._core.errors import InputError

_DATES = re.compile(r"\d{6,}(T\d+)?|(?<!\d)(1[89]|2[0-2])\d\d([-_./:T]\d\d(?!\d))*(?!\d)")
_WORD = re.compile(r"[^\W_]+")
_STRAND = re.compile(
    r"B\d\d?A?|r\d+i\d+p\d+(f\d+)?|(?i:(band|ch|channel|mem|member|ens|lev|level)\d+|\d+hpa)"
)
_COUNT = re.compile(
    r"(f|t|h|d|m|n|o|p|step|part|hour|day|week|month|scan|frame|orbit)?\d+(z|h|utc)?|day|night|am|pm"
    r"|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*|djf|mam|jja|son|gz|bz2",
    re.IGNORECASE,
)
_MOST_KINDS = 24


def short_names(paths: Sequence[str]) -> list[str]:
    """The paths, less the folders that all share."""
    ends = min(paths, default=""), max(paths, default="")  # what these share, all do
    folders = zip(*(path.split("/")[:-1] for path in ends), strict=False)
    shared = sum(1 for _ in itertools.takewhile(lambda names: len(set(names)) == 1, folders))
    return [path.split("/", shared)[-1] for path in paths]


def undated(name: str) -> str:
    """A name with a star for each date or long number."""
    return _DATES.sub("*", name)


def unnumbered(name: str) -> str:
    """A name without its digits, which the files of one product share."""
    return re.sub(r"\d+", "", name)


def kinds_of(paths: Sequence[str]) -> list[list[str]]:
    """The paths in a few sets that differ only in dates or, if those are too many, in numbers."""
    names = short_names(paths)
    for key in undated, unnumbered:
        kinds: dict[str, list[str]] = {}
        for path, name in zip(paths, names, strict=True):
            kinds.setdefault(key(name), []).append(path)
        if len(kinds) <= _MOST_KINDS:
            break
    return list(kinds.values())


def first_and_more(paths: Sequence[str]) -> str:
    """Such as "a.nc and 3 more"."""
    return paths[0] + f" and {len(paths) - 1:,} more" * (len(paths) > 1)


def differ_in_kind(one: str, other: str) -> bool:
    """Whether two names differ by more than dates and counters, as red and nir or v1 and v2 do."""
    words = _words(one) ^ _words(other)
    counted = len(words) == 2 and len({*map(unnumbered, words)}) == 1
    if counted and len(unnumbered(min(words))) > 1:  # as in scene1 and scene2
        return False
    return not differ_in_counters(one, other)


def differ_in_counters(one: str, other: str) -> bool:
    """Whether two names differ only in dates, hours, leads and the like."""
    return all(map(_COUNT.fullmatch, _words(one) ^ _words(other)))


def other_strand(names: Sequence[str]) -> int | None:
    """The first name that gives another band, level or ensemble member than the first does."""
    strands = [{*filter(_STRAND.fullmatch, _words(name))} for name in names]
    return next((n for n, own in enumerate(strands) if own and strands[0] - own), None)


def not_one_series(one: str, other: str, what: str, paths: Sequence[str]) -> InputError:
    """The refusal of two files, with a pattern for the like of one of them if names tell."""
    return InputError(f"{one} and {other} differ in {what}; {separately(one, other, paths)}.")


def separately(one: str, other: str, paths: Sequence[str]) -> str:
    """The advice to scan the like of each of two files alone."""
    pattern = _pattern(one, other, paths) or _pattern(other, one, paths)
    return "scan them separately" + (f", as with {shlex.quote(pattern)}" if pattern else "")


def _words(name: str) -> set[str]:
    return {*_WORD.findall(undated(name))}


def _pattern(one: str, other: str, paths: Sequence[str]) -> str | None:
    name, rival, *names = short_names([one, other, *paths])
    words = [_words(each) for each in names]
    counts = Counter(word for own in words for word in own)
    if not (telling := _words(name) - _words(rival)):
        return None
    mark = max(
        sorted(telling),
        key=lambda w: (bool(_STRAND.fullmatch(w)), not _COUNT.fullmatch(w), counts[w]),
    )
    common = _words(name).intersection(*(own for own in words if mark in own))
    pattern = _WORD.sub(lambda word: word[0] if word[0] in common else "*", undated(name))
    pattern = re.sub(r"\*([-_.]*\*)+", "*", pattern)
    return None if fnmatch.fnmatchcase(rival, pattern) else one.removesuffix(name) + pattern
