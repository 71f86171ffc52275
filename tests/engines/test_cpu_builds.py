"""How the cpu engine is compiled and cached, seen from fresh processes."""

import os
import platform
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from gpuscan._core.caches import cache_folders
from gpuscan._engines import ahead, cpu
from gpuscan._engines.cpu import compiling, products
from gpuscan._engines.cpu.intrinsics import pointers

# One small kernel, by the way that all of them take.
TABLE = """
import logging, math
from gpuscan._engines.cpu.tables import tables_for
logging.basicConfig(level=logging.INFO)
assert abs(tables_for(10, 10).gain[3] - math.log(15)) < 1e-14
"""

SCAN = """
import logging, numpy
from gpuscan._core.rule import Rule
from gpuscan._engines import cpu
if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO)
assert cpu.judge(numpy.arange(400, dtype="f4")[:, None] // 40, Rule())["flag"] == 1
"""

AGREEMENT = """
import numpy
from hypothesis import given, settings
from gpuscan._core.rule import Rule
from gpuscan._engines import cpu, reference
from tests import conftest, strategies, support

@settings(max_examples=150)
@given(strategies.blocks(400, 2, types=["u1", "f4"]), strategies.rules((256, 2000)))
def check(block_and_missing, rule):
    block, missing = block_and_missing
    figures = [engine.judge(block, rule, missing, 20) for engine in (cpu, reference)]
    support.assert_same_figures(*figures)
check()

# Abreast, with sums of 16 and of 32 bits in runs, through the sieve, and alone by intervals.
for size, pixels, most in (400, 34, 900), (4500, 1, 2500), (12_001, 1, 200):
    block = numpy.random.default_rng(size).random((size, pixels), "f4")
    block[:9] = block[9:18]
    figures = [engine.judge(block, Rule(max_bins=most)) for engine in (cpu, reference)]
    support.assert_same_figures(*figures)
"""


def run(script, **variables):
    unset = {"GPUSCAN_CACHE_DIR", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"}
    env = {name: value for name, value in os.environ.items() if name not in unset}
    done = subprocess.run(
        [sys.executable, "-c", script],
        env=env | {name: str(value) for name, value in variables.items()},
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stderr


def test_kernels_are_compiled_once_and_a_damaged_cache_is_survived(tmp_path):
    places = {"GPUSCAN_CACHE_DIR": tmp_path / "kept", "HOME": tmp_path}
    assert "Compiling" in run(TABLE, **places)
    assert "Compiling" not in run(TABLE, **places)
    [code] = (tmp_path / "kept").rglob("*.nbc")
    code.write_bytes(code.read_bytes()[:100])
    assert "Compiling" in run(TABLE, **places)
    assert "Compiling" not in run(TABLE, **places)


def test_a_second_process_scans_without_compiling():
    exec(SCAN)
    kept = next(cache_folders("kernels")).parent
    assert "Compiling" not in run(SCAN, GPUSCAN_CACHE_DIR=kept)


def test_a_change_to_anything_that_kernels_import_renews_the_cache():
    kernels = Path(compiling.__file__).parent.glob("*.py")
    text = "".join(path.read_text(encoding="utf-8") for path in kernels)
    modules = set(re.findall(r"^from (gpuscan\.\S+) import", text, re.MULTILINE))
    assert {"gpuscan._core.rule", "gpuscan._method.lattice"} < modules
    folders = tuple(f"gpuscan.{folder.replace('/', '.')}" for folder in ahead.SOURCES)
    assert {name for name in modules if not name.startswith(folders)} == {ahead.__name__}


def test_what_is_compiled_ahead_is_what_a_scan_calls():
    exec(SCAN)
    for name in ahead.LARGE_KERNELS:
        [kernel] = [found for (f, _), found in compiling._ready.items() if f.__name__ == name]
        getattr(cpu, f"compile_{name}")()
        assert len(kernel.signatures) == 1


@pytest.fixture
def afresh(tmp_path, monkeypatch):
    monkeypatch.setenv("GPUSCAN_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(ahead, "_helpers", {})
    monkeypatch.setattr(ahead, "_may_start", lambda: True)


@pytest.mark.parametrize(
    ("cores", "sparingly", "started"),
    [
        (3, False, [["search"], ["measure"]]),
        (2, False, [["search"]]),
        (1, False, []),
        (8, True, [["search", "measure"]]),
    ],
)
def test_kernels_share_a_process_under_a_budget(afresh, monkeypatch, cores, sparingly, started):
    asked = []
    monkeypatch.setattr(ahead, "usable_cores", lambda: cores)
    monkeypatch.setattr(ahead, "_start", lambda kernels, _: asked.append(kernels))
    ahead.compile_ahead(sparingly)
    ahead.compile_ahead()
    assert asked == started


def test_another_process_fills_the_cache_and_one_that_fails_is_let_be(afresh, monkeypatch):
    monkeypatch.setattr(ahead, "LARGE_KERNELS", ("measure", "nothing"))
    monkeypatch.setattr(ahead, "usable_cores", lambda: 3)
    ahead.compile_ahead()
    ahead.wait_for("measure", "nothing")
    assert [ahead._is_wanted(name) for name in ahead.LARGE_KERNELS] == [False, True]


def test_an_unwritable_home_leaves_the_temporary_folder(tmp_path):
    (tmp_path / "file").touch()  # not even root can make a folder in it
    places = {"HOME": tmp_path / "file", "TMPDIR": tmp_path}
    assert "Compiling" in run(TABLE, **places)
    assert "Compiling" not in run(TABLE, **places)


def test_with_nowhere_to_cache_it_compiles_each_time(tmp_path):
    (tmp_path / f"gpuscan-kernels-{os.getuid()}").touch()
    (tmp_path / "file").touch()
    for _ in range(2):
        assert "Compiling" in run(TABLE, HOME=tmp_path / "file", TMPDIR=tmp_path)


def test_a_temporary_folder_that_others_can_write_to_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    *_, folder = cache_folders("kernels")
    assert folder.parent == tmp_path
    folder.chmod(0o777)
    assert folder not in cache_folders("kernels")


def test_no_index_is_out_of_bounds_and_any_processor_will_do(tmp_path):
    portable = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    assert "Traceback" not in run(AGREEMENT, NUMBA_BOUNDSCHECK=1, HOME=tmp_path, **portable)


@pytest.mark.skipif(platform.machine() not in ("x86_64", "aarch64", "arm64"), reason="no pattern")
def test_a_bound_is_made_of_vector_instructions():
    @compiling.kernel
    def kernel(places, first, sums):
        products.bound_by_products(len(places), pointers(places), first, pointers(sums))

    kernel(np.zeros(64, "u4"), 1, np.zeros(32, "u4"))
    [assembly] = kernel.inspect_asm().values()
    assert re.search(r"pmulhuw\s.*[xyz]mm|umull2?(\.4s|\s+v\d+\.4s)", assembly)
