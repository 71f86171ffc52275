"""What a run does with an output that exists, and the paths that it refuses."""

import os
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from gpuscan import InputError
from gpuscan._core.rule import Rule
from gpuscan._jobs import run as prepare
from gpuscan._jobs.run import run
from gpuscan._options.job import Job
from gpuscan._options.reading import ReadOptions
from gpuscan._store.formats import read_state
from tests.jobs.support import assert_right, make_cube, names_in, run_until, write_archive

OPTIONS = {"none": {}, "update": {"update": True}, "overwrite": {"overwrite": True}}
TABLE = {
    ("unfinished", "same"): ("resume", "resume", "scan"),
    ("complete", "same"): ("complete already", "nothing", "scan"),
    ("unfinished", "other"): ("min_samples was 11 and is now 10", "scan", "scan"),
    ("complete", "other"): ("min_samples was 11 and is now 10", "scan", "scan"),
}


@pytest.fixture
def cube():
    return make_cube((20, 4, 5))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("name", ["flags.zarr", "flags.nc"])
@pytest.mark.parametrize(("state", "rule"), TABLE)
def test_the_table(job, cube, out, tmp_path, name, state, rule):
    job = replace(job, output=str(out / name))
    first = job if rule == "same" else replace(job, rule=Rule(min_samples=11))
    run(first) if state == "complete" else run_until(first, "scanning", 1)
    shutil.copytree(out, tmp_path / "before")
    for options, expected in zip(OPTIONS.values(), TABLE[state, rule], strict=True):
        shutil.rmtree(out)
        shutil.copytree(tmp_path / "before", out)
        before = contents(out)
        if expected in ("resume", "scan", "nothing"):
            outcome = run(replace(job, **options))
            did = outcome.tiles_kept, outcome.tiles_scanned, outcome.up_to_date
            assert did == (expected == "resume", expected == "scan", expected == "nothing")
            assert_right(job, cube)
            assert names_in(out) == [name]
        else:
            with pytest.raises(InputError, match=expected):
                run(replace(job, **options))
        assert expected in ("resume", "scan") or contents(out) == before


def test_what_is_not_a_result(job, cube, out):
    (out / "flags.zarr").mkdir()
    (out / "flags.zarr/notes").write_text("mine")
    cube.to_zarr(out / "data.zarr", consolidated=False)
    cube.to_netcdf(out / "data.nc")
    (out / "text.tif").write_text("mine")
    before = contents(out)
    for name in names_in(out):
        for option in OPTIONS if name.endswith("zarr") else ("none", "update"):
            with pytest.raises(InputError, match="not a gpuscan result"):
                run(replace(job, output=str(out / name), **OPTIONS[option]))
    assert contents(out) == before
    job = replace(job, output=str(out / "data.nc"), overwrite=True)
    run(job)
    assert_right(job, cube)


def test_the_refusal_says_what_changed(job, cube, tmp_path):
    run(job)
    later = write_archive(
        tmp_path / "later.nc", cube.assign_coords(time=cube.time + np.timedelta64(999, "D"))
    )
    for change, words in [
        ({"inputs": (*job.inputs, later)}, r"later\.nc is new"),
        ({"inputs": (later,)}, r"archive\.nc is no longer among"),
        ({"by": "year"}, 'by was unset and is now "year"'),
        ({"dim": ("time", "lat")}, "dim was"),
        ({"reading": ReadOptions(missing=(3,))}, r"missing was unset and is now \[3\]"),
    ]:
        with pytest.raises(InputError, match=words):
            run(replace(job, **change))
    os.utime(job.inputs[0], (0, 0))
    with pytest.raises(InputError, match=r"archive\.nc has changed"):
        run(job)


def test_update_sees_a_change_deep_in_a_zarr_input(job, cube, tmp_path):
    cube.to_zarr(tmp_path / "in.zarr", consolidated=False)
    job = replace(job, inputs=(str(tmp_path / "in.zarr"),), update=True)
    assert [run(job).up_to_date for _ in range(2)] == [False, True]
    os.utime(tmp_path / "in.zarr/t/c/0/0/0", (0, 0))
    assert not run(job).up_to_date


def test_nothing_to_do_opens_no_input(job, monkeypatch):
    run(job)
    spelt_out = replace(job, var=("t",), dim=("time",), engine="numpy", memory="1TB")
    assert run(replace(spelt_out, update=True)).up_to_date
    monkeypatch.setattr(prepare, "open_scans", None)
    assert run(replace(job, update=True)).up_to_date


@pytest.mark.parametrize("name", ["flags.zarr", "flags.nc"])
def test_a_result_stays_until_its_replacement_is_whole(job, cube, out, name):
    job = replace(job, output=str(out / name))
    run(job)
    run_until(replace(job, rule=Rule(min_margin=1e3), overwrite=True), "scanning", 1)
    assert_right(job, cube)
    job = replace(job, rule=Rule(min_margin=1e3), update=True)
    assert run(job).tiles_kept == 1
    assert_right(job, cube, min_margin=1e3)
    assert names_in(out) == [name]


def test_inputs_are_never_written(job, cube, tmp_path):
    cube.to_zarr(tmp_path / "in.zarr", consolidated=False)
    (tmp_path / "link.nc").symlink_to(job.inputs[0])
    os.link(job.inputs[0], tmp_path / "hard.nc")
    before = contents(tmp_path)
    for source, output in [
        ("archive.nc", "out/../archive.nc"),
        ("archive.nc", "link.nc"),
        ("archive.nc", "hard.nc"),
        ("a*.nc", "archive.nc"),
        ("in.zarr", "in.zarr"),
        ("in.zarr", "in.zarr/t/flags.zarr"),
    ]:
        with pytest.raises(InputError, match="the input"):
            run(Job((str(tmp_path / source),), str(tmp_path / output), overwrite=True))
    assert contents(tmp_path) == before
    run(job)
    with pytest.raises(InputError, match="the input"):
        run(replace(job, inputs=(job.output,), var=("margin",), overwrite=True))


def test_results_may_lie_in_the_folder_that_is_scanned(job, tmp_path):
    jobs = [Job((str(tmp_path),), str(tmp_path / name), update=True) for name in ("a.nc", "b.zarr")]
    assert [run(job).up_to_date for job in jobs * 2] == [False, False, True, True]


@pytest.mark.parametrize(
    ("output", "words"),
    [
        ("absent/flags.zarr", "no folder"),
        ("flags.txt", r"end its name with \.zarr"),
        ("f" * 250 + ".nc", "too long"),
        ("s3://bucket/flags.zarr", "on this machine"),
    ],
    ids=["no folder", "no format", "too long", "URL"],
)
def test_unusable_paths(job, out, monkeypatch, output, words):
    monkeypatch.chdir(out)
    with pytest.raises(InputError, match=words):
        run(replace(job, output=output))
    assert names_in(out) == []


@pytest.mark.parametrize(
    "options", [{"workers": 0}, {"memory": "much"}, {"overwrite": True, "update": True}]
)
def test_bad_options(options):
    with pytest.raises(InputError, match=f"--{next(iter(options))}"):
        Job(("a.nc",), "b.nc", **options)


def test_a_kill_between_the_two_renames_loses_nothing(job, out):
    run(job)
    Path(job.output).rename(out / ".flags.zarr.gpuscan-old")
    assert run(replace(job, update=True)).up_to_date
    assert read_state(Path(job.output)).complete
