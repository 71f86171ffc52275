"""Run a job: lock its output, fill a store tile by tile, and put the result in place."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from gpuscan._core.errors import NO_SPACE, InputError, RunError, listening, warn
from gpuscan._engines.ahead import LARGE_KERNELS, compile_ahead, wait_for
from gpuscan._engines.choice import check_engine_name, choose_engine
from gpuscan._jobs import staging
from gpuscan._options.job import Comparison, Job, Progress
from gpuscan._pools.batch import granted_memory
from gpuscan._pools.budget import Budget, release_freed_memory
from gpuscan._pools.signals import Stopped, check_stop, stoppable
from gpuscan._pools.threads import Pool, Threads
from gpuscan._read.archive.paths import Listing, find_files
from gpuscan._read.decoding.suspects import warn_of_undeclared_fill
from gpuscan._scan.pairs import open_pairs
from gpuscan._scan.scan import Scan, open_scans
from gpuscan._store.formats import read_state
from gpuscan._store.lock import Lock
from gpuscan._store.output import Output, remove
from gpuscan._store.record import (
    Record,
    changed_since,
    make_record,
    plainly_same,
    warn_of_vanished,
    with_scans,
)

if TYPE_CHECKING:
    from gpuscan._jobs.courses import Course
    from gpuscan._store.carry import Earlier
    from gpuscan._store.ledger import Ledger

_ON_CPU = ("auto", "cpu")

_log = logging.getLogger("gpuscan")


@dataclass(frozen=True)
class Prepared:
    """A job that has something to do."""

    files: Listing
    record: Record
    scans: list[Scan]
    resume: bool


@dataclass(frozen=True)
class Outcome:
    """How a run ended. The result itself is in ``open_results(output)``."""

    output: Path
    up_to_date: bool = False
    """``update`` found nothing to do."""
    tiles_scanned: int = 0
    tiles_kept: int = 0
    """The tiles that an earlier run had finished."""
    updated: bool = False
    """This run took those from the result that it replaced."""


def run(job: Job, progress: Progress | None = None) -> Outcome:
    """Scan the job's inputs into its output, going on from where an earlier run stopped."""
    output = Output(job.output)
    with stoppable(), listening() as heard:
        try:
            files = check_paths(job, output)
            with Lock(output.lock, output.name) as lock:
                output.recover()
                if job.engine in _ON_CPU and not job.on_cluster:
                    compile_ahead(sparingly=bool(job.memory))
                if (prepared := prepare(job, output, files)) is None:
                    return Outcome(output.name, up_to_date=True)
                return _Run(job, output, prepared, lock, progress, heard).to_the_end()
        except Stopped as signal:
            raise RunError(f"Stopped by {signal}; {_way_on(job, output)}.") from None
        except OSError as error:
            if error.errno not in NO_SPACE:
                raise RunError(f"{error}; {_way_on(job, output)}.") from error
            raise RunError(
                f"The disk or the quota is full ({error.strerror}) while writing "
                f"{error.filename or output.name}; make room, then {_way_on(job, output)}."
            ) from error


def _way_on(job: Job, output: Output) -> str:
    if not read_state(output.store()):
        return "run the same command again"
    again = "with --update in place of --overwrite" if job.overwrite else "the same command"
    return f"run {again} to go on from the tiles that are kept in {output.store()}"


class _Run:
    """The part of a run that writes."""

    def __init__(
        self,
        job: Job,
        output: Output,
        prepared: Prepared,
        lock: Lock,
        progress: Progress | None,
        heard: list[str],
    ) -> None:
        self.job, self.output, self.prepared, self.lock = job, output, prepared, lock
        self._progress, self._heard = progress, heard

    def to_the_end(self) -> Outcome:
        output = self.output
        with contextlib.closing(open_pool(self.job, output)) as pool:
            with planned(self.job, output, self.prepared, pool.budget()) as (courses, earlier):
                store = self._open_store(courses, earlier)
            kept = sum(sum(course.finished) for course in courses)
            if kept:
                way = "Resuming" if self.prepared.resume else "Updating"
                _log.info("%s: %s tiles are finished already", way, f"{kept:,}")
            try:
                if self.job.memory:  # which has no room for that process beside the data
                    wait_for(*LARGE_KERNELS)
                tiles = self._fill(store, pool, courses)
            except Exception as error:
                pool.close()
                self._clear_up(store, error)
                raise
        release_freed_memory()
        if store != output.path:
            self._publish(store)
        updated = bool(kept) and not self.prepared.resume
        return Outcome(output.name, False, max(0, tiles - kept), kept, updated)

    def progress(self, stage: str, done: int, total: int) -> None:
        check_stop()
        self.lock.check()
        if self._progress:
            self._progress(stage, done, total)

    def _open_store(self, courses: Sequence[Course], earlier: dict[str, Earlier]) -> Path:
        from gpuscan._store.carry import carry_over
        from gpuscan._store.formats.zarr import create_store, open_ledgers

        output, scans = self.output, self.prepared.scans
        if self.prepared.resume:
            return output.store()
        self.lock.check(afresh=True)
        try:
            chunks = [course.chunk for course in courses]
            deflated = output.format.name == "netcdf"
            create_store(output.new, self.job, self.prepared.record, scans, chunks, deflated)
            for course, ledgers in zip(courses, open_ledgers(output.new, scans), strict=True):
                if any(course.finished):
                    carry_over(earlier[course.scan.name], output.new, ledgers, course.digests)
            while (store := output.store()).exists():
                staging.clean(store)
                output.discard(store)
            output.new.rename(store)
        finally:
            remove(output.new)
        return store

    def _fill(self, store: Path, pool: Pool, courses: Sequence[Course]) -> int:
        """Finish the store, and return the number of its tiles."""
        from gpuscan._jobs.routes import scan_spans
        from gpuscan._store.formats.zarr import finish_store, open_ledgers

        if (state := read_state(store)) and state.complete:
            return 0
        ledgers = open_ledgers(store, self.prepared.scans)
        scratch, before = staging.scratch_folder(self.output, self.job.scratch), list(self._heard)
        with self._inputs_unchanged():
            for course, spans in zip(courses, ledgers, strict=True):
                with self._keeping_warnings(spans[0], before) as progress:
                    scan_spans(course, spans, pool, progress, store, scratch)
                    sketches = [sketch for ledger in spans for sketch in ledger.sketches()]
                    warn_of_undeclared_fill(course.scan.source, sketches)
        staging.clean(store)
        self.lock.check(afresh=True)
        finish_store(store, ledgers, [course.digests for course in courses])
        return sum(course.span_tiles * len(course.spans) for course in courses)

    @contextlib.contextmanager
    def _inputs_unchanged(self) -> Iterator[None]:
        """A file that was replaced meanwhile gives a mixed result, or seems to be damaged."""
        failure = None
        try:
            yield
        except InputError as error:
            failure = error
        if found := changed_since(self.prepared.record, self.prepared.scans, self.prepared.files):
            raise RunError(
                f"While the scan ran, {'; '.join(found)}, so the result is not marked complete; "
                "run again with --update."
            ) from failure
        if failure:
            raise failure

    @contextlib.contextmanager
    def _keeping_warnings(self, ledger: Ledger, before: list[str]) -> Iterator[Progress]:
        """Note a variable's warnings at each step, so that they outlast an interrupted run."""
        kept = ledger.warnings()

        def keep() -> None:
            if heard != kept:
                kept[:] = heard
                ledger.keep_warnings(kept)

        def progress(stage: str, done: int, total: int) -> None:
            keep()
            self.progress(stage, done, total)

        with listening() as heard:
            for text in (*kept, *before):
                warn(text)
            yield progress
            keep()

    def _clear_up(self, store: Path, error: Exception) -> None:
        """Free the scratch space. An empty store goes too, or it would refuse a mended input."""
        from gpuscan._store.formats.zarr import finished_tiles

        with contextlib.suppress(OSError, RunError, ValueError):
            self.lock.check(afresh=True)
            staging.clean(store)
            started = any(map(any, finished_tiles(store, self.prepared.scans)))
            if not started and not isinstance(error, OSError):
                self.output.discard(store)

    def _publish(self, store: Path) -> None:
        output = self.output
        try:
            if not output.format.is_store:
                scans = self.prepared.scans
                output.format.module.write(store, output.new, scans, self.job, self.progress)
            self.lock.check(afresh=True)
            output.publish(store if output.format.is_store else output.new)
        finally:
            remove(output.new)


def open_pool(job: Job, output: Output) -> Pool:
    """The threads or the cluster that a job asks for."""
    if job.on_cluster:
        from gpuscan._pools.cluster import Workers

        return Workers(job, output.keys)
    if job.engine == "cuda":
        choose_engine("cuda")  # refuses before anything is written
    return Threads(job.memory, job.workers, bool(job.map or job.report), granted_memory(job))


def check_paths(job: Job, output: Output) -> Listing:
    """Refuse paths that cannot work, and return the input files."""
    check_engine_name(job.engine)
    output.check_folder()
    if job.flat and output.format.name != "netcdf":
        raise InputError(f"--flat is a layout of netCDF, and {output.name} is not; write .nc.")
    # A glob or a folder may take in the last run's result.
    files = output.less_own(find_files(job.inputs))
    output.refuse_inputs(files)
    if job.scratch:
        staging.check_folder(staging.scratch_folder(output, job.scratch), files)
    return files


def prepare(job: Job, output: Output, files: Listing) -> Prepared | None:
    """Apply the rules on existing outputs, and open the inputs. None if there is nothing to do."""
    output.refuse_strangers(job.overwrite)
    record, state = make_record(job, files), read_state(output.path)
    finished = state and state.complete and state.flat == job.flat
    if state and finished and not job.overwrite and plainly_same(state.record, record):
        if job.update:
            return None
        raise output.finished_already()
    scans = (
        open_pairs(job) if isinstance(job, Comparison) else open_scans(replace(job, inputs=files))
    )
    record = with_scans(record, scans, files)
    if output.is_current(job, record):
        return None
    if job.update and state:
        warn_of_vanished(state.record, record)
    if not output.format.is_store:
        output.format.module.check_fits(scans)
    return Prepared(files, record, scans, output.may_resume(job, record))


@contextlib.contextmanager
def planned(
    job: Job, output: Output, prepared: Prepared, budget: Budget
) -> Iterator[tuple[list[Course], dict[str, Earlier]]]:
    """Each variable's course, and what an update can keep. Refuses too little memory or scratch."""
    from gpuscan._jobs.courses import make_courses
    from gpuscan._store.carry import earlier_results

    with contextlib.ExitStack() as stack:
        earlier = {}
        if job.update and job.by is not None and not prepared.resume:
            earlier = stack.enter_context(earlier_results(output.path))
        resumed = output.store() if prepared.resume else None
        kept = {name: each.spans for name, each in earlier.items()}
        courses = make_courses(
            prepared.scans, prepared.record, prepared.files, budget, resumed, kept
        )
        if needed := max(plan.scratch for course in courses for plan in course.plans_left):
            staging.check_space(staging.scratch_folder(output, job.scratch), needed)
        yield courses, earlier
