"""Real processes, really killed."""

import itertools
import multiprocessing
import random
import re
import shutil
import signal
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import gpuscan
from gpuscan._core.rule import Rule
from gpuscan._jobs.run import run
from gpuscan._store.formats import read_state
from tests.jobs import victim
from tests.jobs.support import assert_right, hold, make_cube, names_in, result_of, write_archive

pytestmark = pytest.mark.usefixtures("small_tiles")

A_CHUNK = re.compile(r"\.zarr/\w+/\w+\.partial$")


@pytest.fixture
def scan(job, tmp_path, monkeypatch):
    """Runs ``victim.scan``, and returns its exit status and its log's lines."""
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([victim.__name__])

    def start(output, *args, archive=job.inputs[0]):
        log = tmp_path / "log"
        process = context.Process(target=victim.scan, args=(archive, output, log, *args))
        process.start()
        process.join()
        return process.exitcode, log.read_text().splitlines()

    return start


def phases(log):
    """The numbers of the changes that make the store, stage, store tiles, and finish."""
    changes = [line for line in log if line.startswith("change ")]
    staging = next(n for n, line in enumerate(changes) if "-staging-" in line)
    tiles = [n for n, line in enumerate(changes) if A_CHUNK.search(line) and n > staging]
    edges = [0, staging, tiles[0], tiles[-1], len(changes)]
    return [range(*ends) for ends in itertools.pairwise(edges)]


@pytest.mark.parametrize(
    ("name", "replacing"), [("a.zarr", False), ("b.zarr", True), ("c.nc", False)]
)
def test_kill_9_at_seeded_points_resumes_to_the_same_result(
    job, cube, out, tmp_path, scan, monkeypatch, name, replacing
):
    """Eight points a case, two in each phase."""
    job, rng = replace(job, output=str(out / name), update=True), random.Random(name)
    if replacing:
        with pytest.warns(gpuscan.GpuscanWarning, match="99 are needed"):
            run(replace(job, rule=Rule(min_samples=99)))
    shutil.copytree(out, tmp_path / "start")
    status, log = scan(job.output)
    assert status == 0, log
    flags = gpuscan.scan(cube).flag.values
    for point in [point for phase in phases(log) for point in rng.sample(phase, 2)]:
        shutil.rmtree(out)
        shutil.copytree(tmp_path / "start", out)
        assert scan(job.output, point)[0] == -signal.SIGKILL
        if state := read_state(Path(job.output)):
            with warnings.catch_warnings(action="ignore"):
                left = result_of(job).flag.values
            is_old = replacing and (left == gpuscan.Flag.too_few_samples).all()
            assert is_old or np.all((left == flags) | ((left == 255) & (not state.complete)))
        with monkeypatch.context() as patch:
            hold(patch, job, tiles=rng.choice([1, 3, 99]), threads=rng.choice([1, 2]))
            run(job)
        assert_right(job, cube)
        assert names_in(out) == [name], point
        assert not list(out.rglob(".progress")), point


@pytest.mark.parametrize("name", ["a.zarr", "a.nc"])
def test_kill_9_in_an_update_leaves_one_whole_result_or_the_other(job, out, tmp_path, scan, name):
    cube, folder = make_cube((36, 16, 20)), tmp_path / "years"
    job = replace(job, inputs=(str(folder),), output=str(out / name), by="year", update=True)
    folder.mkdir()
    for year in range(3):
        if year == 2:
            run(job)
        write_archive(folder / f"{year}.nc", cube[12 * year : 12 * year + 12])
    shutil.copytree(out, tmp_path / "start")
    rest = signal.SIGKILL, ("--by", "year")
    status, log = scan(job.output, None, *rest, archive=str(folder))
    assert status == 0, log
    assert any("2 tiles are finished already" in line for line in log)
    changes = sum(line.startswith("change ") for line in log)
    for point in np.linspace(0, changes - 1, 7, dtype=int)[1:].tolist():
        shutil.rmtree(out)
        shutil.copytree(tmp_path / "start", out)
        assert scan(job.output, point, *rest, archive=str(folder))[0] == -signal.SIGKILL
        if Path(job.output).exists():  # but for the instant between two renames
            assert_right(job, cube[: 12 * result_of(job).sizes["window"]], by="year")
        run(job)
        assert_right(job, cube, by="year")
        assert names_in(out) == [name], point


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_stops_the_run_and_keeps_its_work(job, cube, out, scan, number):
    tiles = phases(scan(job.output)[1])[2]
    shutil.rmtree(job.output)
    status, log = scan(job.output, tiles[1], number)
    assert status == 1
    assert any(f"Stopped by {number.name}; run the same command" in line for line in log)
    assert not any("Traceback" in line for line in log)
    assert not list(out.glob("*lock"))
    outcome = run(job)
    assert outcome.tiles_kept > 0 < outcome.tiles_scanned
    assert_right(job, cube)
    assert names_in(out) == ["flags.zarr"]
