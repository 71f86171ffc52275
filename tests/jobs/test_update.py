"""A growing archive: only the windows whose files changed are read, and nothing else differs."""

import json
import os
import shutil
from dataclasses import replace
from pathlib import Path
from unittest.mock import Mock

import pytest
import xarray as xr

import gpuscan
from gpuscan._analysis import summary
from gpuscan._core.errors import RunError
from gpuscan._jobs import courses, routes
from gpuscan._jobs.dry_run import dry_run
from gpuscan._jobs.files import do_job
from gpuscan._jobs.run import run
from gpuscan._options.job import Job
from gpuscan._scan import spans
from gpuscan._store import record
from gpuscan._store.formats import EARLIER, netcdf, read_state, zarr
from gpuscan._store.ledger import Ledger
from gpuscan._store.output import Output
from gpuscan._store.results import open_results
from tests.jobs.support import (
    Interrupted,
    assert_right,
    make_cube,
    names_in,
    result_of,
    run_until,
    write_archive,
)
from tests.support import assert_same_figures

pytestmark = pytest.mark.usefixtures("small_tiles")

CUBE = make_cube((60, 16, 25))
SOME = ["<i2", [1, 2]]


def add(folder, first, last, cube=CUBE):
    """A file for each half-year."""
    for number in range(first, last):
        write_archive(folder / f"{number}.nc", cube[6 * number : 6 * number + 6])


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in").mkdir()
    add(tmp_path / "in", 0, 7)
    return tmp_path / "in"


@pytest.fixture
def judged(monkeypatch):
    """The samples that runs have judged since this list was cleared."""
    sizes, judge = [], routes.judge_tile
    monkeypatch.setattr(routes, "judge_tile", lambda v, s: sizes.append(v.size) or judge(v, s))
    return sizes


def steps(judged):
    return sum(judged) / CUBE[0].size


@pytest.mark.parametrize(
    ("name", "by", "redone"),
    [("a.zarr", "year", 12), ("a.nc", 18, 12), ("a.tif", "year", 12), ("a.zarr", "season", 48)],
)
def test_a_new_file_costs_only_its_window(folder, out, judged, name, by, redone):
    job = Job((str(folder),), str(out / name), by=by, update=True, curves=2)
    run(job)
    add(folder, 7, 8)
    judged.clear()
    (plan,) = dry_run(job)
    outcome = run(job)
    assert steps(judged) == redone
    assert plan["tiles_finished"] == outcome.tiles_kept == plan["tiles"] - outcome.tiles_scanned
    assert_right(job, CUBE[:48], by=by, curves=2)
    assert names_in(out) == [name]


@pytest.mark.parametrize(("name", "flat"), [("a.zarr", False), ("a.nc", False), ("a.nc", True)])
def test_what_is_kept_is_neither_encoded_nor_summed_up_again(folder, out, monkeypatch, name, flat):
    curves = 0 if flat else 2  # whose axes it would reorder
    job = Job((str(folder),), str(out / name), by="year", update=True, flat=flat, curves=curves)
    assert len(do_job(job).summaries["t"].windows) == 4
    put, store, read, add_up = [], Ledger.put, [], summary._Totals.read
    monkeypatch.setattr(Ledger, "put", lambda it, *args: put.append(it.span) or store(it, *args))
    monkeypatch.setattr(summary._Totals, "read", lambda *it: read.append(it[2:]) or add_up(*it))
    for last, window in (8, 3), (9, 4):  # one adds to the last window, and one begins another
        add(folder, last - 1, last)
        put.clear()
        read.clear()
        done = do_job(job)
        found = done.summaries["t"]
        assert (set(put), read) == ({window}, [(slice(window, window + 1),)])
        assert_right(job, CUBE[: 6 * last], by="year", curves=curves)
        whole = summary.summarize(done.results["t"])
        for key in "area_shares", "rounded_area_share":  # which are summed in another order
            assert getattr(found, key) == pytest.approx(getattr(whole, key))
            whole = replace(whole, **{key: getattr(found, key)})
        assert found == whole
        done.results["t"].close()


@pytest.mark.parametrize("overwrite", [False, True])
def test_no_sum_outlives_its_figures(folder, out, overwrite, monkeypatch):
    job = Job((str(folder),), str(out / "a.zarr"), by="year", update=True)
    if overwrite:  # of a change that nothing shows
        monkeypatch.setattr(record, "_stamp", lambda file: "same")
        monkeypatch.setattr(
            Ledger, "facts", lambda _: {"masked": {}, "engines": [], "sketch": SOME}
        )
    before = do_job(job).summaries["t"]
    add(folder, 2, 4, CUBE // 8 * 8)
    done = do_job(replace(job, update=not overwrite, overwrite=overwrite))
    assert done.summaries["t"].windows == summary.summarize(done.results["t"]).windows
    assert done.summaries["t"].windows != before.windows


def test_a_changed_and_a_vanished_file(folder, out, judged):
    job = Job((str(folder),), str(out / "a.zarr"), by="year", update=True)
    run(job)
    changed = CUBE.copy()
    changed[24:30] = make_cube((6, 16, 25), seed=1).values
    add(folder, 4, 5, changed)
    for name in "0.nc", "1.nc":
        (folder / name).unlink()
    judged.clear()
    with pytest.warns(gpuscan.GpuscanWarning, match=r"0\.nc and 1 more files were among"):
        run(job)
    assert steps(judged) == 12
    assert_right(job, changed[12:42], by="year")


def test_another_rule_keeps_nothing(folder, out, judged):
    job = Job((str(folder),), str(out / "a.zarr"), by="year", update=True)
    run(job)
    assert run(replace(job, rule=replace(job.rule, min_samples=5))).tiles_kept == 0
    assert_right(job, CUBE[:42], by="year", min_samples=5)


def test_an_update_that_is_stopped_goes_on_and_the_old_result_stands_meanwhile(folder, out):
    job = Job((str(folder),), str(out / "a.zarr"), by="year", update=True)
    kept = run(job).tiles_scanned * 3 // 4
    add(folder, 7, 10)
    run_until(job, "scanning", kept + 1)
    assert_right(job, CUBE[:42], by="year")
    assert run(job).tiles_kept > kept
    assert_right(job, CUBE, by="year")


@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize("name", ["a.zarr", "a.nc"])
def test_what_is_kept_outlasts_the_old_result(folder, out, judged, monkeypatch, name, links):
    job = Job((str(folder),), str(out / name), by="year", update=True)
    with monkeypatch.context() as patch:
        patch.setattr(zarr, "_SEPARATOR", "/")  # as older releases wrote
        kept = run(job).tiles_scanned * 3 // 4
    if not links:
        monkeypatch.setattr(os, "link", no_links_to(job.output, os.link))
    add(folder, 7, 8)
    judged.clear()
    run_until(job, "scanning", kept + 1)
    shutil.rmtree(job.output) if name == "a.zarr" else os.unlink(job.output)
    run(job)
    assert steps(judged) == 12
    assert_right(job, CUBE[:48], by="year")


@pytest.mark.parametrize(("name", "flat"), [("a.zarr", False), ("a.nc", False), ("a.nc", True)])
def test_each_variable_keeps_its_own_spans_as_they_move(tmp_path, out, judged, name, flat):
    cubes = {"t": CUBE, "u": make_cube(CUBE.shape, seed=1)}
    paths = [str(tmp_path / f"{year}.nc") for year in range(4)]
    for year, path in enumerate(paths):
        xr.Dataset(cubes).isel(time=slice(12 * year, 12 * year + 12)).to_netcdf(path)
    job = Job(tuple(paths[1:]), str(out / name), by="year", update=True, flat=flat, all_vars=True)
    run(job)
    judged.clear()
    run(replace(job, inputs=tuple(paths)))
    assert steps(judged) == 2 * 12
    results = open_results(job.output)
    for variable, cube in cubes.items():
        assert_same_figures(results[variable].load(), gpuscan.scan(cube[:48], by="year"))


def no_links_to(output, link):
    def refuse(old, new):
        if str(old).startswith(output):
            raise PermissionError
        link(old, new)

    return refuse


def test_a_span_that_has_lost_a_chunk_of_flags_is_scanned_again(folder, out, judged):
    job = Job((str(folder),), str(out / "a.zarr"), by="year", update=True)
    run(job)
    (out / "a.zarr/flag/c.1.0.0").unlink()
    add(folder, 7, 8)
    judged.clear()
    run(job)
    assert steps(judged) == 24
    assert_right(job, CUBE[:48], by="year")


def test_kept_chunks_may_go_into_a_layout_that_reorders_them(folder, out, judged):
    job = Job((str(folder),), str(out / "a.nc"), by="year", update=True, curves=2)
    run(job)
    add(folder, 7, 8)
    judged.clear()
    run(replace(job, flat=True))
    assert steps(judged) == 12
    assert_right(job, CUBE[:48], by="year", curves=2)


def test_a_store_that_has_lost_its_link_to_the_old_file_is_not_published(folder, out, monkeypatch):
    job = Job((str(folder),), str(out / "a.nc"), by="year", update=True)
    run(job)
    add(folder, 7, 8)
    with monkeypatch.context() as patch:
        patch.setattr(netcdf, "write", Mock(side_effect=Interrupted))
        with pytest.raises(Interrupted):
            run(job)
    (out / "a.nc.partial.zarr" / EARLIER).unlink()
    with pytest.raises(RunError, match="has lost the last result's figures"):
        run(job)
    assert_right(job, CUBE[:42], by="year")


def test_small_windows_share_a_span(folder, out, judged, monkeypatch):
    monkeypatch.setattr(spans, "_FEW_SPANS", 2)
    job = Job((str(folder),), str(out / "a.zarr"), by=12, update=True)
    run(job)
    add(folder, 7, 8)
    judged.clear()
    run(job)
    assert steps(judged) == 24
    assert_right(job, CUBE[:48], by=12)


def test_a_fill_in_a_window_that_is_kept_is_still_warned_of(folder, out):
    filled = CUBE.copy()
    filled[0, 0, 0] = 32767
    add(folder, 0, 7, filled // 8)
    add(folder, 0, 1, (filled // 8).where(filled != 32767, 32767))
    job = Job((str(folder),), str(out / "a.nc"), by="year", update=True)
    for _ in range(2):
        with pytest.warns(gpuscan.GpuscanWarning, match="32767"):
            outcome = run(job)
        add(folder, 7, 8, filled // 8)
    assert outcome.tiles_kept
    assert "32767" in json.loads(result_of(job).attrs["gpuscan_warnings"])[0]


@pytest.mark.parametrize("damaged", [False, True])
def test_a_file_that_changes_during_the_scan_is_named(folder, out, damaged):
    job = Job((str(folder),), str(out / "a.zarr"), by="year", workers=1)

    def replace_a_file(stage, done, total):
        if done == 1:
            add(folder, 6, 7, -CUBE)
            if damaged:
                os.truncate(folder / "6.nc", 100)

    with pytest.raises(RunError, match=r"6\.nc has changed"):
        run(job, replace_a_file)
    assert not read_state(Path(job.output)).complete


def test_a_link_that_is_turned_to_another_file_during_the_scan_is_noticed(folder, out, tmp_path):
    (folder / "6.nc").rename(tmp_path / "first.nc")
    (folder / "6.nc").symlink_to(tmp_path / "first.nc")
    write_archive(tmp_path / "second.nc", CUBE[36:42] // 8)

    def turn_the_link(stage, done, total):
        if done == 1:
            (folder / "6.nc").unlink()
            (folder / "6.nc").symlink_to(tmp_path / "second.nc")

    with pytest.raises(RunError, match=r"first\.nc has changed"):
        run(Job((str(folder),), str(out / "a.zarr"), by="year", workers=1), turn_the_link)


def test_a_file_that_arrives_as_a_run_starts_waits_for_the_next(folder, out, monkeypatch):
    job = Job((str(folder),), str(out / "a.zarr"), by="year", update=True)
    with monkeypatch.context() as patch:
        patch.setattr(Output, "recover", lambda _: add(folder, 7, 8))
        run(job)
    assert_right(job, CUBE[:42], by="year")
    run(job)
    assert_right(job, CUBE[:48], by="year")


def test_kept_spans_are_not_planned(folder, out, monkeypatch):
    job = Job((str(folder),), str(out / "a.zarr"), by="year", update=True)
    run(job)
    add(folder, 7, 9)
    monkeypatch.setattr(courses, "make_plan", plan := Mock(wraps=courses.make_plan))
    run(job)
    years = {int(call.args[0].source.header.time.dt.year[0]) for call in plan.call_args_list}
    assert years == {2003, 2004}


def test_a_tile_is_on_the_disk_before_its_flags_appear(job, monkeypatch):
    flushed, placed, fsync, rename = set(), [], os.fsync, os.replace

    def note_rename(old, new):
        if "/c." in str(new) and str(new).startswith(job.output):
            placed.append((Path(new).relative_to(job.output).parts[0], str(old) in flushed))
        rename(old, new)

    monkeypatch.setattr(os, "replace", note_rename)
    monkeypatch.setattr(
        os, "fsync", lambda file: flushed.add(os.path.realpath(f"/dev/fd/{file}")) or fsync(file)
    )
    tiles = run(replace(job, workers=1)).tiles_scanned
    assert all(durable for _, durable in placed)
    names = [name for name, _ in placed]
    assert names[len(names) // tiles - 1 :: len(names) // tiles] == ["flag"] * tiles
