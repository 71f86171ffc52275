"""Each way of reading gives the same result, within its promises."""

import errno
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from gpuscan import GpuscanWarning, InputError
from gpuscan._core.errors import RunError
from gpuscan._jobs.dry_run import dry_run
from gpuscan._jobs.run import run
from gpuscan._read.archive.reading import Reading
from gpuscan._store.formats import read_state
from gpuscan._store.ledger import Ledger
from gpuscan._store.results import open_results
from tests.jobs.support import (
    Interrupted,
    assert_right,
    hold,
    names_in,
    result_of,
    run_until,
    write_archive,
)

pytestmark = pytest.mark.usefixtures("small_tiles")


@pytest.fixture
def regions(monkeypatch):
    """The regions read from the input."""
    seen, read = [], Reading.__call__
    monkeypatch.setattr(Reading, "__call__", lambda self, r: (seen.append(r), read(self, r))[1])
    return seen


def stop_at_tile(patch, number, error=Interrupted):
    """Make the writing of every tile from this one on fail."""
    written, write = [], Ledger.write

    def failing(self, *args):
        if len(written) >= number:
            raise error
        written.append(write(self, *args))

    patch.setattr(Ledger, "write", failing)


@pytest.mark.parametrize(
    ("chunks", "tiles", "route", "reads"),
    [
        ((1, 24, 25), 99, "memory", 1),
        ((1, 24, 25), 3, "memory", 2),
        ((1, 24, 25), 2, "scratch", 1),
        ((40, 4, 5), 2, "direct", 1),
    ],
)
def test_routes(job, cube, out, regions, monkeypatch, chunks, tiles, route, reads):
    write_archive(job.inputs[0], cube, chunks)
    hold(monkeypatch, job, tiles, threads=2)
    assert dry_run(job)[0]["route"] == route
    run(job)
    counts = np.zeros(np.floor_divide(cube.shape, chunks), int)
    for region in regions:
        counts[
            tuple(slice(r.start // c, -(-r.stop // c)) for r, c in zip(region, chunks, strict=True))
        ] += 1
    assert (counts.min(), counts.max()) == (reads, reads)
    assert_right(job, cube)
    assert names_in(out) == ["flags.zarr"]
    assert not list(out.rglob(".progress"))


@pytest.mark.parametrize(
    ("order", "options"),
    [
        (("lon", "time", "lat"), {"by": "season", "curves": 3}),
        (("time", "lat", "lon"), {"block": {"lat": 5, "lon": 7}}),
        (("lat", "lon", "time"), {"dim": ("time", "lon")}),
    ],
)
def test_staging_any_layout(job, cube, monkeypatch, order, options):
    cube = cube.transpose(*order)
    write_archive(job.inputs[0], cube, [{"time": 3, "lat": 23, "lon": 24}[dim] for dim in order])
    job = replace(job, **options)
    hold(monkeypatch, job, 1)
    assert dry_run(job)[0]["route"] == "scratch"
    run(job)
    assert_right(job, cube, **options)


@pytest.mark.parametrize(("before", "after"), [(3, 99), (3, 1), (1, 3), (99, 2)])
def test_a_run_resumes_with_any_budget(job, cube, out, monkeypatch, before, after):
    with monkeypatch.context() as patch:
        hold(patch, job, before)
        stop_at_tile(patch, 2)
        with pytest.raises(Interrupted):
            run(job)
    with pytest.warns(GpuscanWarning, match="unfinished"):
        flags = result_of(job).flag.values
    assert (flags[:8] != 255).all()
    assert (flags[8:] == 255).all()
    kept = {path: path.stat().st_ino for path in out.glob("flags.zarr/margin/c.*")}
    hold(monkeypatch, job, after, threads=2)
    outcome = run(job)
    assert (outcome.tiles_kept, outcome.tiles_scanned) == (len(kept), 4) == (2, 4)
    assert kept == {path: path.stat().st_ino for path in kept}
    assert_right(job, cube)
    assert names_in(out) == ["flags.zarr"]


def test_staged_pieces_are_not_read_again(job, cube, tmp_path, regions, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    job = replace(job, scratch=str(scratch))
    hold(monkeypatch, job, 1)
    run_until(job, "staging", 3)
    assert list(scratch.glob("*/*/*"))
    run(job)
    assert sum(region[0].stop - region[0].start for region in regions) == 40
    assert_right(job, cube)
    assert names_in(scratch) == []


def test_too_little_scratch_is_refused_before_any_work(job, out, monkeypatch):
    hold(monkeypatch, job, 1)
    usage = shutil.disk_usage(out)._replace(free=1000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(InputError, match=r"takes 48kB .* 1kB free; give another --scratch"):
        run(job)
    with pytest.raises(InputError, match="not a writable folder"):
        run(replace(job, scratch=str(out / "absent")))
    assert names_in(out) == []


@pytest.mark.parametrize("name", ["flags.zarr", "flags.nc"])
def test_a_full_disk_leaves_a_store_that_resumes(job, cube, out, monkeypatch, name):
    job = replace(job, output=str(out / name))
    hold(monkeypatch, job, 1)
    with monkeypatch.context() as patch:
        stop_at_tile(patch, 3, OSError(errno.ENOSPC, "No space left on device"))
        with pytest.raises(RunError, match=r"is full .* make room, then run the same command"):
            run(job)
    (store,) = out.iterdir()
    assert store.suffix == ".zarr"
    assert not read_state(store).complete
    assert run(job).tiles_kept == 3
    assert_right(job, cube)


def test_a_failure_before_the_first_tile_leaves_nothing(job, out):
    damaged = bytearray(Path(job.inputs[0]).read_bytes())
    damaged[-3000:-2000] = bytes(1000)
    Path(job.inputs[0]).write_bytes(damaged)
    with pytest.raises(InputError, match=r"archive\.nc"):
        run(job)
    assert names_in(out) == []


def test_every_engine_that_ran_is_recorded(job, monkeypatch):
    with monkeypatch.context() as patch:
        stop_at_tile(patch, 5)
        with pytest.raises(Interrupted):
            run(replace(job, engine="cpu", workers=1))
    run(replace(job, engine="numpy"))
    assert open_results(job.output)["t"].attrs["gpuscan_engine"] == "cpu numpy"


def test_an_undeclared_fill_is_noticed(job, cube):
    write_archive(job.inputs[0], cube.clip(-9, 9).where(cube != 1, -99))
    with pytest.warns(GpuscanWarning, match="--missing -99"):
        run(job)
