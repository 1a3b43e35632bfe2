"""Real Slurm, real MPIs and other Pythons. Nothing here is skipped: what is missing is named."""

import contextlib
import os
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest

from support.cluster import Cluster
from support.jobs import poresweep

ROOT = Path(__file__).parents[2]
SLURM = "slurmctld slurmd slurm-client munge iproute2 libpmix-dev"

# Every method that draws random numbers, and one that doesn't.
REAL = """
seed = 5

[axes]
T = [0.8, 1.5]
mu = { from = -4, to = -1, step = 1 }

[medium]
kind = "random-graph"
cells = 2000
degrees = { 3 = 0.5, 5 = 0.5 }
wmf = { law = "normal", mean = 0.2, width = 0.3 }

[runs.mc]
method = "metropolis"
replicas = 4
equilibrate = 100
measure = 20_000

[runs.bethe]
method = "bethe"
"""


def require(program, packages):
    if not shutil.which(program):
        pytest.fail(f"{program} is missing: apt-get install {packages}", pytrace=False)


@pytest.fixture(scope="session")
def root():
    if os.geteuid() != 0:
        pytest.fail("making network namespaces needs root", pytrace=False)
    require("ip", "iproute2")


@pytest.fixture(scope="session")
def real_study(tmp_path_factory):
    path = tmp_path_factory.mktemp("real") / "real.toml"
    path.write_text(REAL)
    return path


@pytest.fixture(scope="session")
def one_process(real_study):
    """The store that one uninterrupted process writes."""
    poresweep("run", real_study)
    return real_study.with_suffix(".zarr")


def _environment(folder, python, *options):
    """A virtual environment with this source tree and its dependencies.

    It loads Debian's Open MPI, unless the options install another.
    """
    uv = Path(sys.executable).with_name("uv")
    subprocess.run([uv, "venv", "--quiet", "--python", python, folder], check=True)
    python = folder / "bin" / "python"
    install = [uv, "pip", "install", "--quiet", "--python", python]
    subprocess.run([*install, "--requirements", ROOT / "pyproject.toml", *options], check=True)
    (next(folder.glob("lib/*/site-packages")) / "poresweep.pth").write_text(str(ROOT / "src"))
    # mpi4py looks here first. The system's libmpi.so may be MPICH's, where both are installed.
    if not (library := folder / "lib" / "libmpi.so").exists():
        require("mpirun.openmpi", "openmpi-bin")
        library.symlink_to(next(Path("/usr/lib").glob("*/libmpi.so.40")))
    return python


def _own_versions():
    return [f"{name}=={metadata.version(name)}" for name in ("numpy", "scipy", "numba")]


@pytest.fixture(scope="session")
def system_mpi_python(tmp_path_factory):
    """A Python with this environment's versions, that loads Debian's MPI."""
    folder = tmp_path_factory.mktemp("system-mpi")
    return _environment(folder / "venv", sys.executable, *_own_versions())


@pytest.fixture(scope="session")
def intel_python(tmp_path_factory):
    """The same with Intel MPI, whose mpirun is beside it."""
    folder = tmp_path_factory.mktemp("intel-mpi")
    return _environment(folder / "venv", sys.executable, *_own_versions(), "impi-rt")


@pytest.fixture(scope="session")
def newest_python(tmp_path_factory):
    """The Python that NEWEST_PYTHON names, or 3.13 or later, with the newest libraries."""
    folders = [*os.get_exec_path(), *map(str, Path.home().glob(".pyenv/versions/*/bin"))]
    folders = [folder for folder in folders if not folder.endswith("shims")]
    found = (shutil.which(f"python3.{n}", path=os.pathsep.join(folders)) for n in range(19, 12, -1))
    if not (python := os.getenv("NEWEST_PYTHON") or next(filter(None, found), None)):
        pytest.fail("install Python 3.13 or later, or name one in NEWEST_PYTHON", pytrace=False)
    return _environment(tmp_path_factory.mktemp("newest") / "venv", python, "--upgrade")


@pytest.fixture
def site(root, tmp_path):
    """Starts a `Cluster` with the given options, which ends with the test."""
    for program in ("slurmctld", "slurmd", "sbatch", "munged"):
        require(program, SLURM)
    with contextlib.ExitStack() as started:
        yield lambda *settings, **options: started.enter_context(
            contextlib.closing(Cluster(tmp_path, *settings, **options))
        )


@pytest.fixture
def cluster(site):
    return site()


@pytest.fixture
def debian_mpich(tmp_path):
    """Variables that make mpi4py load it. Debian gives the library a name of its own."""
    require("mpiexec.mpich", "mpich")
    link = tmp_path / "libmpi.so.12"
    link.symlink_to(next(Path("/usr/lib").glob("*/libmpich.so.12")))
    return [f"LD_LIBRARY_PATH={tmp_path}", f"MPI4PY_LIBMPI={link}"]
