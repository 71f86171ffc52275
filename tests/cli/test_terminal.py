"""The command as a process: its start, and its progress on a terminal and in a log."""

import contextlib
import os
import pty
import subprocess
import sys

import pytest

from gpuscan import __version__
from gpuscan._cli.app import COMMANDS
from gpuscan._jobs import progress

HEAVY = {"numpy", "xarray", "dask", "numba", "matplotlib", "rich", "yaml", "pandas"}


def imported_by(*arguments, cwd=None):
    command = [sys.executable, "-X", "importtime", "-m", "gpuscan", *arguments]
    log = subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=True).stderr
    return {line.rpartition("|")[2].strip() for line in log.splitlines()}


@pytest.mark.parametrize("arguments", ["--help", "scan --help"])
def test_help_imports_nothing_heavy(arguments):
    modules = imported_by(*arguments.split())
    assert "typer" in modules
    assert not modules & HEAVY


def test_a_plain_scan_loads_only_what_it_needs(cube, cli, tmp_path):
    assert cli("scan cube.nc -o first.zarr").status == 0  # compiling needs more
    modules = imported_by("scan", "cube.nc", "-o", "a.zarr", cwd=tmp_path)
    assert {"xarray", "numba"} <= modules
    assert not modules & {"matplotlib", "cartopy", "distributed", "netCDF4", "jinja2", "rich"}
    assert not modules & {"dask.base", "scipy.linalg", "scipy.sparse", "numba.np.arraymath"}


def test_info_loads_neither_dask_nor_numba(cube, tmp_path):
    modules = imported_by("info", "cube.nc", cwd=tmp_path)
    assert "xarray" in modules
    assert not modules & {"dask.base", "numba"}


def test_a_map_and_a_report_are_drawn_by_the_command_in_its_own_process(cube, tmp_path):
    for option, name in ("--map", "a.png"), ("--report", "a.html"):
        imported_by("scan", "cube.nc", "-o", "a.nc", "--overwrite", option, name, cwd=tmp_path)
        assert (tmp_path / name).is_file()


def test_a_closed_pipe_loses_neither_the_result_nor_the_status(cube, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "gpuscan", "scan", "cube.nc", "-o", "a.nc", "--fail-above=0"]
    done = subprocess.run(command, cwd=tmp_path, stdout=writer, stderr=writer)
    os.close(writer)
    assert done.returncode == 3
    assert (tmp_path / "a.nc").is_file()


def test_version_and_no_command(cli):
    assert cli("--version")[:2] == (0, f"gpuscan {__version__}\n")
    assert cli().status == 2
    assert "'scan'" in cli("scna").refusal


def test_a_terminal_gets_a_bar_and_stdout_stays_clean(cube, tmp_path):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "gpuscan", "scan", "cube.nc", "-o", "a.nc", "--json"]
    env = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(
        command, cwd=tmp_path, env=env, stdout=subprocess.PIPE, stderr=theirs
    ) as process:
        os.close(theirs)
        shown = b""
        with contextlib.suppress(OSError), open(ours, "rb", 0) as screen:
            while more := screen.read(4096):
                shown += more
        out = process.stdout.read()
    assert process.returncode == 0
    assert "━".encode() in shown
    assert b"\x1b[?25h" in shown  # the cursor is given back
    assert out.startswith(b"{")
    assert b"\x1b" not in out


@pytest.mark.parametrize(("seconds_a_step", "lines"), [(0.001, 2), (1, 11), (30, 101)])
def test_a_log_gets_few_lines_but_never_a_long_silence(monkeypatch, seconds_a_step, lines):
    notes, log = [], progress.LogLines()
    monkeypatch.setattr(progress._log, "info", notes.append)
    monkeypatch.setattr(progress, "monotonic", (n * seconds_a_step for n in range(1001)).__next__)
    for done in range(1001):
        log("scanning", done, 1000)
    assert len(notes) == lines
    assert notes[-1] == "scanning: 1,000 of 1,000 (100%)"


def test_the_list_of_commands_says_what_each_one_says(cli):
    for name, line in COMMANDS.items():
        assert line in " ".join(cli(name, "--help").out.split())
