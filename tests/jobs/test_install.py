"""The package as users get it: a wheel, built from a clone that has no links."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from support.jobs import opened, poresweep

ROOT = Path(__file__).parents[2]
FOLDERS = ("kernels", "sweep", "analysis", "jobs")
LITTER = shutil.ignore_patterns("__pycache__")


def files_in(folder):
    found = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder) for path in found if "__pycache__" not in path.parts}


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    source, target = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("installed")
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, source / folder, ignore=LITTER)
    no_links = shutil.ignore_patterns("__pycache__", *FOLDERS)
    shutil.copytree(ROOT / "src/poresweep", source / "src/poresweep", ignore=no_links)
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    install = [sys.executable, "-m", "uv", "pip", "install", "--python", sys.executable]
    options = ["--no-deps", "--no-build-isolation", "--no-cache", "--offline", "--target", target]
    subprocess.run([*install, *options, source], check=True)
    return target


def test_the_wheel_holds_every_file(installed):
    for folder in FOLDERS:
        assert files_in(installed / "poresweep" / folder) == files_in(ROOT / folder)


def test_new_and_run_work_with_no_home_and_write_nothing_into_the_install(installed, tmp_path):
    nowhere = str(installed / "poresweep" / "py.typed" / "home")  # below a file, so never made
    env = {"PYTHONPATH": str(installed), "TMPDIR": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
    env |= dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], nowhere)
    options = {"env": env, "cwd": tmp_path}
    before = set(installed.rglob("*"))
    assert "demo" in poresweep("new", **options).out
    poresweep("new", "demo", **options)
    assert "already here" in poresweep("new", "demo", expect=2, **options).err
    quickest_to_compile = ["--set", 'runs.t={method="mean-field", axes={mu=-3}}', "--only", "t"]
    poresweep("run", "demo.toml", *quickest_to_compile, "--set", "medium.cells=100", **options)
    assert opened(tmp_path / "demo.zarr", "t").done.all()
    assert any(tmp_path.glob("poresweep-*/*"))  # the compile cache
    assert set(installed.rglob("*")) == before
