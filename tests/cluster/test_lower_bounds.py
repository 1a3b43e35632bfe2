"""The oldest version of every dependency that pyproject.toml allows, with warnings as errors."""

import json
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import xarray as xr
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

from support.batch import instead
from support.jobs import opened, poresweep

pytestmark = pytest.mark.cluster

ROOT = Path(__file__).parents[2]
UV = Path(sys.executable).with_name("uv")
STRICT = {"PYTHONWARNINGS": "error"}
STUDY = """
[axes]
T = [0.8, 1.5]
mu = { from = -4, to = -1, step = 1 }

[fluid]
name = "argon"
energy_scale = 100

[medium]
kind = "random-graph"
cells = 200
degrees = { 3 = 0.5, 5 = 0.5 }
wmf = { law = "normal", mean = 0.2, width = 0.3 }

[runs]
mc = { method = "metropolis", replicas = 2, equilibrate = 100, measure = 1000 }
loop = { method = "ramp", from = -5, legs = [{ to = 0, rate = 0.1 }, { to = -5, rate = 0.1 }] }
theory = { method = "cavity" }
bethe = { method = "bethe" }
dft = { method = "mean-field" }
cold = { method = "ground-state" }
"""


@pytest.fixture(scope="module")
def oldest(tmp_path_factory):
    """A Python with this source tree on the lowest versions. Their own needs are the newest."""
    folder = tmp_path_factory.mktemp("oldest") / "venv"
    subprocess.run([UV, "venv", "--quiet", "--python", sys.executable, folder], check=True)
    python = folder / "bin" / "python"
    install = [UV, "pip", "install", "--quiet", "--compile-bytecode", "--python", python]
    lowest = ["--resolution", "lowest-direct", "--only-binary", ":all:", "--extra", "mpich"]
    subprocess.run([*install, *lowest, "--requirements", ROOT / "pyproject.toml"], check=True)
    subprocess.run([*install, "pytest"], check=True)
    (next(folder.glob("lib/*/site-packages")) / "poresweep.pth").write_text(str(ROOT / "src"))
    return python


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "study.toml"
    path.write_text(STUDY)
    return path


@pytest.fixture(scope="module")
def old_store(oldest, study):
    two_ranks = [oldest.with_name("mpiexec"), "-n", 2, *instead(oldest)]
    assert "Warning:" not in poresweep("run", study, env=STRICT, wrapper=two_ranks).err
    return study.with_suffix(".zarr")


def test_the_bounds_can_be_installed_together(oldest):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    needs = map(Requirement, project["dependencies"] + project["optional-dependencies"]["mpich"])
    bounds = {need.name: Version(next(iter(need.specifier)).version) for need in needs}
    listed = subprocess.check_output([UV, "pip", "list", "--format=json", "--python", oldest])
    found = {canonicalize_name(p["name"]): Version(p["version"]) for p in json.loads(listed)}
    assert {name: found[name] for name in bounds} == bounds


def test_the_results_are_those_of_the_pinned_versions(old_store, study, tmp_path):
    poresweep("run", study, "--store", tmp_path / "pinned.zarr")
    for run in tomllib.loads(STUDY)["runs"]:
        old, pinned = opened(old_store, run), opened(tmp_path / "pinned.zarr", run)
        xr.testing.assert_allclose(old, pinned, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(
    "command",
    [
        "plan study.toml --set mu=[0]",
        "status study.zarr",
        "verify study.zarr",
        "pack study.zarr -o packed.zip",
        "report study.zarr -o report.html",
        "export study.zarr --format csv -o tables",
        "export study.zarr --format netcdf -o all.nc",
        "export study.zarr --format aif -o isotherms",
    ],
)
def test_each_command_works(oldest, old_store, command):
    job = poresweep(*command.split(), env=STRICT, wrapper=instead(oldest), cwd=old_store.parent)
    assert "Warning:" not in job.err


def test_the_readers_and_the_checks_of_a_study_pass_their_tests(oldest):
    tests = ["tests/sweep/readers", "tests/sweep/study/test_schema.py", "tests/test_tabular.py"]
    command = [oldest, "-m", "pytest", "-q", "-W", "error", "-p", "no:cacheprovider", *tests]
    command += ["-k", "not fax"]  # which needs newer codecs, as docs/images.md says
    ended = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stdout
