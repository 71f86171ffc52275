import re
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from gpuscan import InputError
from gpuscan._core.boxes import boxes, regular
from gpuscan._core.sizes import format_size, parse_size
from gpuscan._pools import budget as budgets
from gpuscan._pools.budget import Budget, worker_budget
from gpuscan._read.source import Source
from gpuscan._scan.plan import chunk_grid, least_room, make_plan
from gpuscan._scan.scan import make_scan

GB = 10**9


def target_of(shape, chunk, dtype="int16", compressed=True, files=1):
    header = xr.DataArray(np.broadcast_to(np.zeros((), dtype), shape), dims=["time", "y", "x"])
    chunks = tuple(tuple(np.diff(edges)) for edges in regular(shape, chunk).edges)
    source = Source(header, None, None, chunks, compressed, ("f",) * files)
    return make_scan(source)


@pytest.mark.parametrize(
    ("chunk", "memory", "route", "reads"),
    [
        ((1, 1000, 2000), 8, "memory", 1),
        ((1, 1000, 2000), 3, "memory", 2),
        ((1, 1000, 2000), 1, "scratch", 1),
        ((1, 250, 500), 1, "direct", 1),
        ((1000, 50, 50), 1, "direct", 1),
    ],
)
def test_the_route_follows_the_chunks_and_the_budget(chunk, memory, route, reads):
    plan = make_plan(target_of((1000, 1000, 2000), chunk), Budget(memory * GB, GB // 3, 2))
    assert (plan.route, plan.reads, plan.bytes_read) == (route, reads, reads * 4 * GB)
    assert plan.scratch == (4 * GB if route == "scratch" else 0)


@pytest.mark.parametrize(
    ("rows", "threads", "memory", "on_host", "on_device"),
    [(50, 2, 8, 2, 22), (50, 8, 8, 2, 6), (50, 2, 0.6, 2, 4), (1000, 64, 64, 8, 14)],
)
def test_a_device_gets_larger_tiles_if_each_reader_still_has_two(
    rows, threads, memory, on_host, on_device
):
    target = target_of((1000, rows, 2000), (1000, 1, 100), "float32")
    budget = Budget(int(memory * GB), GB // 3, threads)
    plans = [make_plan(replace(target, engine=name), budget) for name in ("cpu", "cuda")]
    assert [np.prod(plan.tile) // 1000 for plan in plans] == [on_host, on_device]
    assert [plan.threads for plan in plans] == [threads, threads]


@pytest.mark.parametrize("files", [1, 1000])
def test_uncompressed_data_is_never_staged(files):
    target = target_of((1000, 1000, 2000), (1000 // files, 1000, 2000), "int16", False, files)
    plan = make_plan(target, Budget(GB, GB // 3, 2))
    assert (plan.scratch, plan.bytes_read) == (0, 4 * GB)


@given(st.data())
def test_every_plan_keeps_its_budget_and_reads_no_chunk_thrice(data):
    shape = [data.draw(st.integers(low, 1500)) for low in (10, 1, 1)]
    target = target_of(shape, [data.draw(st.integers(1 + n // 30, n)) for n in shape])
    room = int(least_room(target) * data.draw(st.sampled_from([1, 1.5, 4, 30, 1000])))
    plan = make_plan(target, Budget(room, 0, data.draw(st.integers(1, 16))))
    assert 0 < plan.memory <= room
    if plan.route != "scratch":
        slabs = regular(shape[1:], np.multiply(plan.tile, plan.slab))
        chunks = replace(chunk_grid(target), edges=chunk_grid(target).edges[1:])
        assert max(len(slabs.clip(chunk)) for chunk in chunks) == plan.reads <= 2


def test_a_billion_pixels_need_few_tiles():
    target = target_of((216, 25_000, 40_000), (1, 25_000, 400), "uint8")
    plan = make_plan(target, worker_budget(2 * GB, 2, 100))
    assert len(regular((25_000, 40_000), plan.tile)) <= 216 * 10**9 / 2**23


@pytest.mark.parametrize("workers", [0, 4])
def test_a_refusal_names_the_smallest_budget(workers):
    target, budget = (
        target_of((99, 4000, 4000), (1, 4000, 4000)),
        Budget(GB // 3, GB // 3, 8, workers),
    )
    with pytest.raises(InputError, match="smallest") as refusal:
        make_plan(target, budget)
    least = parse_size(re.search(r"--memory (\S+)\.$", str(refusal.value))[1])
    assert make_plan(target, replace(budget, memory=least)).threads == 1
    with pytest.raises(InputError):
        make_plan(target, replace(budget, memory=least - 20_000_000))


@given(arrays(bool, array_shapes(min_dims=0, max_dims=3, max_side=5)))
def test_boxes_cover_a_mask_exactly_once(mask):
    covered = np.zeros(mask.shape, int)
    for box in boxes(mask, tuple(slice(0, size) for size in mask.shape)):
        covered[box] += 1
    np.testing.assert_array_equal(covered, mask)


def test_sizes():
    texts = {"2GB": 2 * GB, "1.5 GiB": 3 << 29, "500m": GB // 2, "12": 12}
    assert {text: parse_size(text) for text in texts} == texts
    assert [format_size(n) for n in (0, 999_900, 1_230_000_000)] == ["0B", "1MB", "1.23GB"]
    for text in "", "lots", "-1GB", "0GB", "nan", "1e999":
        with pytest.raises(InputError, match="2GB"):
            parse_size(text)


def test_the_default_budget_follows_slurm(monkeypatch):
    monkeypatch.delenv("SLURM_MEM_PER_NODE", raising=False)
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "10")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "5")
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert (budgets.default_memory(), budgets.allowed_cores()) == (40 << 20, 1)
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "100")
    assert budgets.default_memory() == 80 << 20


@pytest.mark.parametrize(
    ("line", "top", "name"),
    [("0::/job/step", "", "memory.max"), ("4:memory:/job/step", "memory", "memory.limit_in_bytes")],
)
def test_the_limit_of_a_parent_cgroup_is_found(tmp_path, line, top, name):
    (tmp_path / top / "job/step").mkdir(parents=True)
    (tmp_path / top / "job/step" / name).write_text("max\n")
    (tmp_path / top / "job" / name).write_text("12345\n")
    (tmp_path / "own").write_text(f"3:cpu:/\n{line}\n")
    assert list(budgets._cgroup_memory(tmp_path / "own", tmp_path)) == [12345]


def test_a_cgroups_share_of_time_is_rounded_up_to_cores(tmp_path):
    (tmp_path / "own").write_text("0::/job/step\n3:cpu,cpuacct:/job\n")
    for name, text in {
        "job/step/cpu.max": "max 100000",
        "job/cpu.max": "250000 100000",
        "cpu,cpuacct/job/cpu.cfs_quota_us": "-1",
        "cpu,cpuacct/job/cpu.cfs_period_us": "1000",
        "cpu,cpuacct/cpu.cfs_quota_us": "5000",
        "cpu,cpuacct/cpu.cfs_period_us": "1000",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert list(budgets._cgroup_cores(tmp_path / "own", tmp_path)) == [3, 5]
