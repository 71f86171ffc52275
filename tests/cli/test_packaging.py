"""The package as users install it. Run by `make test-packaging`."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.packaging

ROOT = Path(__file__).resolve().parents[2]


def call(*command, cwd, status=0):
    env = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == status, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built from the source distribution, so that both are checked."""
    folder = tmp_path_factory.mktemp("dist")
    call(sys.executable, "-m", "build", "--outdir", folder, ROOT, cwd=folder)
    return next(folder.glob("*.whl"))


@pytest.fixture
def scripts(tmp_path):
    """The bin folder of an empty environment."""
    call(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    yield tmp_path / "env" / "bin"
    shutil.rmtree(tmp_path / "env")


def test_the_wheel_holds_the_whole_package_and_nothing_else(wheel):
    names = zipfile.ZipFile(wheel).namelist()
    sources = {
        path.relative_to(ROOT).as_posix()
        for path in (ROOT / "gpuscan").rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    assert {name for name in names if ".dist-info/" not in name} == sources
    assert any(name.endswith("licenses/LICENSE") for name in names)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_package_runs_the_demo_from_another_folder(source, request, scripts, tmp_path):
    if source == "git" and not (ROOT / ".git").exists():
        pytest.skip("this copy is not a git repository")
    package = request.getfixturevalue("wheel") if source == "wheel" else f"git+{ROOT.as_uri()}"
    call(scripts / "pip", "install", "--quiet", "--no-compile", package, cwd=tmp_path)
    folder = tmp_path / "another folder"
    folder.mkdir()
    where = call(scripts / "python", "-c", "import gpuscan; print(gpuscan.__file__)", cwd=folder)
    assert Path(where.stdout.strip()).is_relative_to(scripts.parent)

    demo = call(scripts / "gpuscan", "demo", cwd=folder)
    assert "warning" not in demo.stderr
    for picture in "flags.png", "posteriors.png":
        assert (folder / "gpuscan-demo" / picture).read_bytes().startswith(b"\x89PNG")

    scan = scripts / "gpuscan", "scan", "gpuscan-demo/synthetic_cloud.nc"
    done = call(*scan, "-o", "a.nc", "--report", "a.html", "--json", cwd=folder)
    assert json.loads(done.stdout)["variables"]["synthetic_cloud"]["flags"]["rounded"] > 100
    assert "[geotiff]" in call(*scan, "-o", "a.tif", cwd=folder, status=2).stderr
