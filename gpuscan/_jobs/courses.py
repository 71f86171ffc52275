"""What is left to do on each variable, span by span, and how the budget allows it to be done."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from gpuscan._core.boxes import regular
from gpuscan._pools.budget import Budget
from gpuscan._read.archive.paths import Listing
from gpuscan._scan.plan import Plan, choose_tile, least_room, make_plan, too_small
from gpuscan._scan.scan import Scan
from gpuscan._scan.spans import Span, span_length, split
from gpuscan._store.formats.zarr import Chunk, finished_tiles, stored_chunks
from gpuscan._store.record import Record, span_digests


@dataclass(frozen=True)
class Course:
    """One variable. The lists have an entry for each span."""

    scan: Scan
    chunk: Chunk
    spans: list[Span]
    digests: list[str]
    budget: Budget
    finished: list[int]
    """The tiles that an unfinished store has, or that the last result can give."""

    @property
    def span_tiles(self) -> int:
        """The tiles in one span."""
        return len(regular(list(self.scan.layout.map_sizes.values()), self.chunk.tile))

    def plan(self, span: int) -> Plan:
        """How to read what is left of a span."""
        left = self.span_tiles - self.finished[span]
        return make_plan(self.spans[span].scan, self.budget, self.chunk.tile, left)

    @property
    def plans_left(self) -> list[Plan]:
        """Those of the spans that are not finished; if all are, the last."""
        tiles = self.span_tiles
        left = [span for span, done in enumerate(self.finished) if done < tiles]
        return [*map(self.plan, left or [-1])]


def make_courses(
    scans: Sequence[Scan],
    record: Record,
    files: Listing,
    budget: Budget,
    resumed: Path | None,
    earlier: Mapping[str, Container[str]],
) -> list[Course]:
    """Refuses too little memory. ``earlier`` has the digests of each variable's reusable spans."""
    stored = stored_chunks(resumed, scans) if resumed else [None] * len(scans)
    lengths = [c.windows if c else span_length(s) for s, c in zip(scans, stored, strict=True)]
    every = list(map(split, scans, lengths))
    longest = [max((s.scan for s in spans), key=lambda s: s.source.header.size) for spans in every]
    needs = (
        least_room(scan, chunk.tile if chunk else None, len(spans))
        for scan, chunk, spans in zip(longest, stored, every, strict=True)
    )
    if budget.room < (least := max(*needs, budget.afterwards)):
        raise too_small(budget, least)
    done = finished_tiles(resumed, scans) if resumed else None
    courses = []
    for number, (scan, spans) in enumerate(zip(scans, every, strict=True)):
        chunk = stored[number] or Chunk(
            lengths[number], choose_tile(longest[number], budget, len(spans))
        )
        tiles = len(regular(list(scan.layout.map_sizes.values()), chunk.tile))
        digests, kept = span_digests(record, scan, spans, files), earlier.get(scan.name, ())
        finished = done[number] if done else [tiles * (digest in kept) for digest in digests]
        courses.append(Course(scan, chunk, spans, digests, budget, finished))
    return courses
